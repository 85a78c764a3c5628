"""Independent draws from the nested Laplace approximation, and how far they are from the posterior.

The transport map takes a standard normal to nearly the posterior: the latent values are normal
given the hyperparameters, whose marginal is normal after a bijection. So draws need no chain.
"""

from typing import Any

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.diagnostics.importance import Accuracy, by_gradient, by_weights, smoothed
from bayesepi.sampling.mcmc.draws import Sample
from bayesepi.sampling.mcmc.job import Job, Outcome
from bayesepi.sampling.mcmc.kernels import TransitionStats
from bayesepi.sampling.reparam.arrays import on_device
from bayesepi.sampling.reparam.initial_values import NoStartError
from bayesepi.sampling.reparam.mode_search import PotentialEnergy, vectors_at
from bayesepi.sampling.reparam.transport import Transport

_NUDGED_DRAWS, _NUDGE = 200, 0.01


def draw_laplace(job: Job, potential: PotentialEnergy, transport: Transport) -> Outcome:
    """Return `job.chains` rows of independent draws, with their `Accuracy`."""
    target, transport, layout = potential.target, on_device(transport), potential.layout
    rng = np.random.default_rng([job.seed, 1])
    draws = job.draws or job.method.draws // (4 if layout.is_large else 1)
    job.progress.stage("Drawing from the approximation")
    positions = rng.standard_normal((job.chains * draws, layout.size))
    energies, slopes = potential.energies_through(transport, positions)
    if not (solved := np.isfinite(energies)).any():
        raise NoStartError
    # The posterior has no mass where the solver fails, so other draws take the place of those.
    rows = np.where(solved, range(len(solved)), rng.choice(np.flatnonzero(solved), len(solved)))
    positions, energies, slopes = positions[rows], energies[rows], slopes[rows]

    def quantities(at: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
        values = target.values(vectors_at(job.runtime, transport, at))
        return values, target.derived(values)

    values, derived = quantities(positions)
    judged = _judged(values, derived)
    weights, pareto_k = smoothed((positions**2).sum(axis=1) / 2 - energies)
    accuracy = Accuracy(pareto_k, 1 / (weights**2).sum(), 1 - solved.mean(), {})
    if accuracy.weights_are_reliable:
        errors = {name: by_weights(rows, weights) for name, rows in judged.items()}
    else:
        few = slice(_NUDGED_DRAWS)
        nudged = _judged(*quantities(positions[few] - _NUDGE * (slopes - positions)[few]))
        errors = {
            name: by_gradient(rows[few], (nudged[name] - rows[few]) / _NUDGE)
            for name, rows in judged.items()
        }

    def by_chain(flat: Any) -> Any:
        return flat.reshape(job.chains, draws, *flat.shape[1:])

    lp, none = by_chain(-energies), np.zeros((job.chains, draws), bool)
    moves = TransitionStats(lp, -lp, 1.0 + none, 0 + none, none, none)
    values, derived = ({n: by_chain(x) for n, x in part.items()} for part in (values, derived))
    return Outcome(
        Sample(values, derived, moves, 0.0, ()), accuracy=accuracy._replace(errors=errors)
    )


def _judged(values: dict[str, Floats], derived: dict[str, Floats]) -> dict[str, Floats]:
    """Return the scalar parameters and all derived quantities that vary, as (draw, element)."""
    every = {name: rows for name, rows in values.items() if rows.ndim == 1} | derived
    flat = {name: rows.reshape(len(rows), -1) for name, rows in every.items()}
    return {
        n: rows
        for n, rows in flat.items()
        if np.ptp(rows, axis=0).min() > 1e-9 * np.abs(rows).max()
    }
