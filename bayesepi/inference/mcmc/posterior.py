"""From a study and its data to draws from the posterior."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesepi.core import timing
from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.errors import InputError
from bayesepi.core.progress import Progress
from bayesepi.core.runtime import Runtime, usable_cores
from bayesepi.core.runtime import runtime as on_device_of
from bayesepi.core.timing import Deadline, Stage
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.network import holds_commuting
from bayesepi.dynamics.solving.solvers import ADAPTIVE
from bayesepi.inference.mcmc.warm_start import Record, laid_out, recorded
from bayesepi.inference.step_size import coarsest, finer, step_error, with_steps
from bayesepi.inference.target import ModelTarget, explain_no_start
from bayesepi.model.joint import JointModel
from bayesepi.model.quantities import quantities_of
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.diagnostics.importance import Accuracy
from bayesepi.sampling.laplace import draw_laplace
from bayesepi.sampling.mcmc.chains import choose_layout
from bayesepi.sampling.mcmc.draws import Sample
from bayesepi.sampling.mcmc.job import Job, Outcome
from bayesepi.sampling.mcmc.kernels import KERNELS
from bayesepi.sampling.mcmc.outlook import duration_notice, gradient_seconds, usual_gradients
from bayesepi.sampling.mcmc.sampler import chains_for, sample_through
from bayesepi.sampling.mcmc.stock import sample_with_numpyro
from bayesepi.sampling.methods import METHODS, Attempt
from bayesepi.sampling.reparam.fit_transport import fit_transport
from bayesepi.sampling.reparam.initial_values import NoStartError, find_start
from bayesepi.sampling.reparam.mode_search import PotentialEnergy
from bayesepi.sampling.reparam.transport import Transport


@dataclass(frozen=True)
class Posterior:
    """The draws of a fit, and how they were obtained."""

    model: JointModel
    """The model, with the solver's step size that was used."""
    sample: Sample
    chain_layout: str
    sampling_seconds: float
    """The time for warm-up and sampling, without the first fit of the transport map."""
    discarded: tuple[Attempt, ...] = ()
    cut_short: Stage | None = None
    """The stage that the time limit stopped or prevented, if any."""
    accuracy: Accuracy | None = None
    learnt: Record | None = None
    """What a later fit of newer data can start from."""
    warm: bool = False
    """Whether this one started from an earlier one."""


def draw_posterior(
    study: Study,
    data: Data,
    runtime: Runtime,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
    start: Record | None = None,
) -> Posterior:
    """Settle the solver's step, and sample the model. `start` is what an earlier fit has learnt."""
    checkpoint = replace(checkpoint or Checkpoint(), deadline=Deadline(study.time_limit))
    model = coarsest(study, build_model(study, data))
    if not model.sites:
        raise InputError("Every parameter is fixed, so there is nothing to infer. Use `simulate`.")
    chains = study.chains or METHODS[study.method].chains
    layout = choose_layout(study.chain_layout, chains, runtime.devices)
    layout = layout if study.method in KERNELS else "threads"
    job = Job(
        runtime,
        study.method,
        chains,
        study.draws,
        study.seed,
        layout,
        checkpoint,
        progress or Progress(),
        study.target_accept,
        laid_out(start, model) if start and study.method != "numpyro" else None,
    )
    try:
        return (_stock if study.method == "numpyro" else _own)(study, model, job)
    except NoStartError:
        raise explain_no_start(model) from None


def with_settled_step(study: Study, model: JointModel) -> JointModel:
    """Return the model with the solver's step that a fit would sample it with."""
    if not model.sites or model.infections.solver.name in ADAPTIVE or study.solver.steps_per_day:
        return model
    with on_device_of(study.device) as runtime:
        try:
            return _search(study, coarsest(study, model), Job(runtime, seed=study.seed))[0]
        except NoStartError:
            return model


def _own(study: Study, model: JointModel, job: Job) -> Posterior:
    """Fit the transport map, and sample through it."""
    progress, search_began, search_seconds = job.progress, 0.0, 0.0

    def compile_ahead(potential: PotentialEnergy) -> None:
        progress.stage("Compiling")
        if job.name in KERNELS:
            chains = chains_for(job, potential.target, potential.identity)
            job.runtime.ahead(chains.compile, job.chains)
        # The other core would be idle during the search, so it compiles what comes after.
        job.runtime.ahead(quantities_of, potential.target.density, _any_draw(potential))

    def on_start(potential: PotentialEnergy, start: Floats) -> None:
        nonlocal search_began
        if progress.display and not search_began and job.name in KERNELS:
            in_turn = 1 if job.runtime.has_accelerator else -(-job.chains // usable_cores())
            gradients = usual_gradients(job.method, potential.layout.size, job.draws, in_turn)
            seconds = gradients * gradient_seconds(potential, start)
            progress.tell(duration_notice(job.method, seconds, job.deadline.left))
        progress.stage("Finding the shape of the posterior")
        search_began = timing.now()

    def explore() -> tuple[int, bool, Transport]:
        nonlocal model, search_seconds
        model, transport = _search(study, model, job, compile_ahead, on_start)
        search_seconds, infections = timing.now() - search_began, model.infections
        return infections.solver.steps_per_day, holds_commuting(infections.network), transport

    like = (0, False, Transport.identity(model.padded))
    steps, held, transport = job.checkpoint.step("transport", explore, like=like)
    if not search_began:  # The step was loaded.
        model = with_steps(model, int(steps), held=bool(held))
    potential, started = PotentialEnergy(ModelTarget(model), job.runtime), time.perf_counter()
    if job.name in KERNELS:
        outcome = sample_through(job, potential, transport, search_seconds)
    else:
        outcome = draw_laplace(job, potential, transport)
    learnt = recorded(model, transport, outcome.sample.step_size)
    return replace(_posterior(model, job, outcome, started), learnt=learnt)


def _any_draw(potential: PotentialEnergy) -> dict[str, Floats]:
    return {site.name: np.ones((1, *site.shape)) for site in potential.layout.sites}


def _posterior(model: JointModel, job: Job, outcome: Outcome, started: float) -> Posterior:
    seconds, (sample, discarded, accuracy) = time.perf_counter() - started, outcome
    found = (job.layout, seconds, discarded, job.deadline.cut, accuracy)
    return Posterior(model, sample, *found, warm=job.start is not None)


def _stock(study: Study, model: JointModel, job: Job) -> Posterior:
    """Sample with NumPyro. The search gives it the solver's step and a start, and nothing else."""
    job.progress.stage("Finding a starting point")
    model, transport = _search(study, model, job, padded=False)
    potential = PotentialEnergy(ModelTarget(model, padded=False), job.runtime)
    start, started = transport.forward(np.zeros(potential.layout.size))[0], time.perf_counter()
    return _posterior(model, job, sample_with_numpyro(job, potential, start), started)


def _search(
    study: Study,
    model: JointModel,
    job: Job,
    on_model: Callable[[PotentialEnergy], None] = lambda _: None,
    on_start: Callable[[PotentialEnergy, Floats], None] = lambda *_: None,
    *,
    padded: bool = True,
) -> tuple[JointModel, Transport]:
    """Fit the transport map, refining the solver's step until it is accurate at the map's centre.

    Return the refined model and the map. The callbacks get each model tried, and its start.
    """
    while True:
        target, rng = ModelTarget(model, padded=padded), np.random.default_rng([job.seed, 0])
        on_model(potential := PotentialEnergy(target, job.runtime))
        try:
            start = find_start(potential, rng)
        except NoStartError:
            # A step that is too long for the rates makes every solve blow up.
            if (shorter := finer(study, model, np.inf)) is None:
                raise
        else:
            spread = None
            if job.start is not None:
                starts = job.start.starts(potential.layout, start)
                if np.isfinite(energies := potential.energies(starts)[0]).any():
                    start, spread = starts[energies.argmin()], job.start.spread
            on_start(potential, start)
            transport = fit_transport(potential, start, rng, job.deadline, spread)
            centre, _ = transport.forward(np.zeros(target.layout.size))
            error = step_error(model, target.values(centre[None]))
            if (shorter := finer(study, model, error)) is None or job.deadline.stops("search"):
                return model, transport
        model = shorter
