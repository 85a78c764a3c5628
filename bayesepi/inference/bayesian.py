"""A Bayesian fit from end to end: sample, label, summarise and judge."""

import time

from bayesepi.inference import diagnostics
from bayesepi.inference.checkpoint import Checkpoint
from bayesepi.inference.posterior import Posterior, draw_posterior
from bayesepi.inference.progress import Progress
from bayesepi.inference.results import posterior_results
from bayesepi.inference.run import Run, versions
from bayesepi.inference.runtime import runtime
from bayesepi.inference.summary import summarise
from bayesepi.inference.verdict import Verdict
from bayesepi.io.data import Data
from bayesepi.model.observation import stream_options
from bayesepi.model.quantities import step_error
from bayesepi.model.study import Study

_STEP_ERROR_DRAWS = 25


def fit_bayesian(
    study: Study, data: Data, progress: Progress | None = None, checkpoint: Checkpoint | None = None
) -> Run:
    progress, started = progress or Progress(), time.perf_counter()
    with runtime(study.device) as machine:
        posterior = draw_posterior(study, data, machine, progress, checkpoint)
        progress.stage("Checking the fit")
        results = posterior_results(study, data, posterior)
        error = _step_error(posterior)
    model, sample = posterior.model, posterior.sample
    summary = summarise(results["posterior"].to_dataset())

    checks = list(
        diagnostics.convergence_checks(summary, results["sample_stats"].to_dataset(), study.method)
    )
    if study.method == "approximate":
        bias = diagnostics.temperature_bias(sample.temperature, model)
        checks.append(diagnostics.approximation_check(bias))
    checks.append(diagnostics.step_error_check(error, model))
    checks += diagnostics.data_checks(results, data, stream_options(study, data))
    checks += diagnostics.prior_checks(
        diagnostics.prior_influence(model, results["posterior"].to_dataset())
    )

    solver = study.solver.model_copy(update={"steps_per_day": model.solver.steps_per_day})
    resolved = study.model_copy(update={"solver": solver, "chains": len(sample.moves.lp)})
    record = {
        "versions": versions(),
        "seed": study.seed,
        "chain_layout": posterior.chain_layout,
        "step_error": error,
        "seconds": time.perf_counter() - started,
        "sampling_seconds": posterior.sampling_seconds,
    }
    return Run(resolved, data, results, summary, Verdict(tuple(checks)), record)


def _step_error(posterior: Posterior) -> float:
    every = -(-posterior.sample.moves.lp.size // _STEP_ERROR_DRAWS)
    draws = {n: v.reshape(-1, *v.shape[2:])[::every] for n, v in posterior.sample.values.items()}
    return step_error(posterior.model, draws)
