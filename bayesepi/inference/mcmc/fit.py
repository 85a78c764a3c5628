"""A Bayesian fit from end to end: sample, label, summarise and judge."""

import time
from collections.abc import Iterator
from dataclasses import replace

from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.progress import Progress
from bayesepi.core.runtime import runtime
from bayesepi.core.verdict import Check, Verdict
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.network import holds_commuting
from bayesepi.inference.diagnostics.assumptions import assumption_checks
from bayesepi.inference.diagnostics.checks import (
    prior_checks,
    prior_influence,
    step_error_check,
)
from bayesepi.inference.diagnostics.count_checks import count_checks
from bayesepi.inference.diagnostics.fit_checks import posterior_fit_checks
from bayesepi.inference.diagnostics.summary import summarise, tail_ess_by_row
from bayesepi.inference.mcmc.inference_data import posterior_results
from bayesepi.inference.mcmc.posterior import Posterior, draw_posterior
from bayesepi.inference.mcmc.warm_start import Record
from bayesepi.inference.runs.fingerprint import versions
from bayesepi.inference.runs.run import Run
from bayesepi.inference.step_size import step_error
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.diagnostics.approximation import approximation_check
from bayesepi.sampling.diagnostics.importance import accuracy_checks
from bayesepi.sampling.diagnostics.sampler_checks import (
    restart_checks,
    sampler_checks,
    time_limit_check,
)

_STEP_ERROR_DRAWS = 25


def fit_bayesian(
    study: Study,
    data: Data,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
    start: Record | None = None,
) -> Run:
    progress, started = progress or Progress(), time.perf_counter()
    with runtime(study.device) as machine:
        posterior = draw_posterior(study, data, machine, progress, checkpoint, start)
        progress.stage("Checking the fit")
        results = posterior_results(posterior, study.seed)
        error = _step_error(posterior)
    infections, sample = posterior.model.infections, posterior.sample
    summary = summarise(results["posterior"].to_dataset())

    # Setting the step rules out once-a-day commuting, and the saved study must repeat the draws.
    steps = None if holds_commuting(infections.network) else infections.solver.steps_per_day
    solver = study.solver.model_copy(update={"steps_per_day": steps})
    resolved = study.model_copy(update={"solver": solver, "chains": len(sample.moves.lp)})
    record = {
        "versions": versions(),
        "seed": study.seed,
        "chain_layout": posterior.chain_layout,
        "step_error": error,
        "discarded": [attempt._asdict() for attempt in posterior.discarded],
        "sampling_seconds": posterior.sampling_seconds,
        "cut_short": posterior.cut_short,
        "learnt": posterior.learnt,
        "warm_start": posterior.warm,
    }
    run = Run(resolved, data, results, summary, Verdict(()), record)
    computation = list(_computation_checks(run, posterior))
    if posterior.cut_short:
        draws = sample.moves.lp.shape[1]
        computation.insert(0, time_limit_check(posterior.cut_short, draws, summary, computation))
    verdict = Verdict((*input_checks(run), *computation))
    seconds = time.perf_counter() - started
    return replace(run, verdict=verdict, record=record | {"seconds": seconds})


def input_checks(run: Run) -> Iterator[Check]:
    """Yield the checks on counts, model and priors. They go first, as causes of other faults."""
    on_counts = Verdict(tuple(count_checks(run.model, run.study.method)))
    yield from on_counts.checks
    yield from posterior_fit_checks(run)
    # Without cases, the priors move only because any growth would have produced some.
    if not on_counts.lacks_cases:
        posterior = run.results["posterior"].to_dataset()
        yield from run.model.checks(run.model, posterior)
        yield from assumption_checks(run.model)
        yield from prior_checks(run.model, prior_influence(run.model, posterior))


def _computation_checks(run: Run, posterior: Posterior) -> Iterator[Check]:
    draws, stats = (run.results[group].to_dataset() for group in ("posterior", "sample_stats"))
    if posterior.accuracy is not None:
        yield from accuracy_checks(posterior.accuracy)
    else:
        tails, cut_short = tail_ess_by_row(draws), bool(posterior.cut_short)
        yield from sampler_checks(run.summary, tails, stats, run.study.method, cut_short=cut_short)
    yield from restart_checks(posterior.discarded)
    if posterior.sample.bias:
        yield approximation_check(posterior.sample.bias)
    yield step_error_check(run.record["step_error"], posterior.model)


def _step_error(posterior: Posterior) -> float:
    every = -(-posterior.sample.moves.lp.size // _STEP_ERROR_DRAWS)
    draws = {n: v.reshape(-1, *v.shape[2:])[::every] for n, v in posterior.sample.values.items()}
    return step_error(posterior.model, draws)
