"""From a study and its data to draws from the posterior."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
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
from bayesepi.inference.step_size import coarsest, finer, with_steps
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.padding import padded
from bayesepi.model.quantities import over_draws, step_error
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.mcmc.chains import Chains, choose_layout
from bayesepi.sampling.mcmc.draws import Sample
from bayesepi.sampling.mcmc.kernels import KERNELS
from bayesepi.sampling.mcmc.outlook import duration_notice, gradient_seconds, usual_gradients
from bayesepi.sampling.mcmc.sampler import OffCentreError, Sampler, first_state
from bayesepi.sampling.methods import METHODS, Attempt
from bayesepi.sampling.reparam.arrays import on_device
from bayesepi.sampling.reparam.coordinates import constrain
from bayesepi.sampling.reparam.fit_transport import fit_transport, refit
from bayesepi.sampling.reparam.initial_values import NoStartError, explain_no_start, find_start
from bayesepi.sampling.reparam.mode_search import PotentialEnergy
from bayesepi.sampling.reparam.transport import Transport


@dataclass(frozen=True)
class Posterior:
    """The draws of a fit, and how they were obtained."""

    model: EpidemicModel
    """The model, with the solver's step size that was used."""
    sample: Sample
    chain_layout: str
    sampling_seconds: float
    """The time for warm-up and sampling, without the first fit of the transport map."""
    discarded: tuple[Attempt, ...] = ()
    cut_short: Stage | None = None
    """The stage that the time limit stopped or prevented, if any."""


def draw_posterior(
    study: Study,
    data: Data,
    runtime: Runtime,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    """Fit the transport map and sample through it, refitting it if it does not suit the draws."""
    progress, deadline = progress or Progress(), Deadline(study.time_limit)
    checkpoint = replace(checkpoint or Checkpoint(), deadline=deadline)
    given = coarsest(study, build_model(study, data))
    if not given.sites:
        raise InputError("Every parameter is fixed, so there is nothing to infer. Use `simulate`.")
    method = METHODS[study.method]
    count = study.chains or method.chains
    layout = choose_layout(study.chain_layout, count, runtime.devices)
    search_began = search_seconds = 0.0

    def chains_for(model: EpidemicModel, transport: Transport) -> Chains:
        model, transport = jax.device_put(model), on_device(transport)
        return Chains(KERNELS[study.method], layout, runtime, model, transport, study.seed)

    def announce(potential: PotentialEnergy, start: Floats) -> None:
        in_turn = -(-count // usable_cores()) if runtime.devices[0].platform == "cpu" else 1
        gradients = usual_gradients(method, potential.layout.size, study.draws, in_turn)
        seconds = gradients * gradient_seconds(potential, start)
        progress.tell(duration_notice(method, seconds, deadline.left))

    def compile_ahead(model: EpidemicModel, potential: PotentialEnergy) -> None:
        progress.stage("Compiling")
        runtime.ahead(chains_for(model, potential.identity).compile)

    def on_start(potential: PotentialEnergy, start: Floats) -> None:
        nonlocal search_began
        if progress.display and not search_began:
            announce(potential, start)
        progress.stage("Finding the shape of the posterior")
        search_began = timing.now()

    def explore(model: EpidemicModel) -> tuple[int, bool, Transport]:
        nonlocal search_seconds
        try:
            model, transport = _search(study, model, runtime, deadline, compile_ahead, on_start)
        except NoStartError:
            raise explain_no_start(given, data) from None
        search_seconds = timing.now() - search_began
        return model.solver.steps_per_day, holds_commuting(model.network), transport

    model = padded(given)
    steps, held, transport = checkpoint.step(
        "transport", partial(explore, model), like=(0, False, Transport.identity(model))
    )
    given, model = (with_steps(each, int(steps), held=bool(held)) for each in (given, model))
    potential, rng = PotentialEnergy(model, runtime), np.random.default_rng([study.seed, 1])
    sampler = Sampler(
        given,
        method,
        chains_for(model, transport),
        checkpoint,
        progress,
        deadline,
        study.draws,
        search_seconds,
    )
    started = time.perf_counter()
    while True:
        state = first_state(potential, sampler.chains.transport, count, rng)
        try:
            sample = sampler.sample(state)
            break
        except OffCentreError as off:
            progress.stage("Finding the shape of the posterior again")
            again = partial(
                refit,
                potential,
                transport,
                off.posterior_spread,
                np.random.default_rng([study.seed, 6]),
            )
            transport = checkpoint.step(f"transport-{sampler.refits}", again, like=transport)
            sampler.chains = chains_for(model, transport)
    seconds = time.perf_counter() - started
    return Posterior(given, sample, layout, seconds, tuple(sampler.discarded), deadline.cut)


def with_settled_step(study: Study, model: EpidemicModel) -> EpidemicModel:
    """Return the model with the solver's step that a fit would sample it with."""
    if not model.sites or model.solver.name in ADAPTIVE or study.solver.steps_per_day:
        return model
    with on_device_of(study.device) as runtime:
        try:
            found, _ = _search(study, padded(coarsest(study, model)), runtime, Deadline())
        except NoStartError:
            return model
    return with_steps(model, found.solver.steps_per_day, held=holds_commuting(found.network))


def _search(
    study: Study,
    model: EpidemicModel,
    runtime: Runtime,
    deadline: Deadline,
    on_model: Callable[[EpidemicModel, PotentialEnergy], None] = lambda *_: None,
    on_start: Callable[[PotentialEnergy, Floats], None] = lambda *_: None,
) -> tuple[EpidemicModel, Transport]:
    """Fit the transport map, refining the solver's step until it is accurate at the map's centre.

    Return the refined model and the map. The callbacks get each model tried, and its start.
    """
    while True:
        potential, rng = PotentialEnergy(model, runtime), np.random.default_rng([study.seed, 0])
        on_model(model, potential)
        try:
            start = find_start(model, potential, rng)
        except NoStartError:
            # A step that is too long for the rates makes every solve blow up.
            if (shorter := finer(study, model, np.inf)) is None:
                raise
        else:
            on_start(potential, start)
            transport = fit_transport(potential, start, rng, deadline)
            centre, _ = transport.forward(np.zeros(potential.layout.size))
            error = step_error(model, over_draws(constrain, model, centre[None]))
            if (shorter := finer(study, model, error)) is None or deadline.stops("search"):
                return model, transport
        model = shorter
