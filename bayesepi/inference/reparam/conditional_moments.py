"""Measuring how the latent values' centre and spread follow each hyperparameter."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesepi.inference.reparam.ar1_rotation import Ar1Rotation, parabola
from bayesepi.inference.reparam.arrays import by_block
from bayesepi.inference.reparam.coordinates import ParameterPacking
from bayesepi.inference.reparam.curvature import signs
from bayesepi.inference.reparam.mode_search import PotentialEnergy, descend
from bayesepi.inference.reparam.transport import ConditionalMoments, Transport
from bayesepi.inference.reparam.whitening import Whitening
from bayesepi.io.core.data import Floats

_SECANT = 1.5  # In posterior standard deviations.
# A poor round makes the spread too small, and a secant as short would measure only noise.
# A longer one spared a large stochastic fit restarts. For deterministic fits no gain is known.
_SHORTEST_SECANT, _SHORTEST_STOCHASTIC_SECANT, _LONGEST_SECANT = 0.15, 0.45, 1.0
_SECANT_STEPS = 5
_SLOPE_PATTERNS = 16
# Poisson noise always remains, so the counts' weight stays finite.
_NOISE_SHARES = 1 - np.geomspace(1, 0.02, 40)


def measure_moments(
    potential: PotentialEnergy, transport: Transport, noise: Floats, rng: np.random.Generator
) -> ConditionalMoments:
    layout = potential.layout
    moments = ConditionalMoments.none(layout)._replace(
        origin=origin_of(transport.whitening, transport.mode, layout),
        rotation=_rotation(potential, transport),
    )
    variances = _variances(potential, transport.whitening, transport.expansion_point)
    shares = variances / potential.scales(transport.expansion_point)[:, None] ** 2
    # The likelihood can curve the wrong way, but the prior's share cannot exceed the whole.
    moments.prior_share[:] = layout.scaled_by() * np.minimum(shares, 1)
    for index in np.flatnonzero(~layout.scales).tolist():
        if index != layout.persistence:
            _follow(moments, index, _secant(potential, transport, index, noise, rng), layout)
    return moments


def _variances(potential: PotentialEnergy, whitening: Whitening, hyper: Floats) -> Floats:
    """Along each whitened axis, the variance of the trend or regional effects that it moves."""
    core = (whitening.core[: potential.layout.walk_size] ** 2).sum(axis=0)
    return np.append(core, ((potential.prior_root(hyper) @ whitening.blocks) ** 2).sum(axis=1))


def _rotation(potential: PotentialEnergy, transport: Transport) -> Ar1Rotation | None:
    if (rotation := Ar1Rotation.none(potential.layout)) is None:
        return None
    places = transport.expansion_point + np.outer([0, -1, 1], rotation.persistence)
    names = [site.name for site in potential.layout.regional]
    steps = potential.layout.block_parts[names.index("regional_steps")]
    roots = np.array(
        [potential.prior_root(at)[steps] @ transport.whitening.blocks for at in places]
    )
    precisions = (
        roots.swapaxes(-1, -2) @ roots / potential.step_scale(transport.expansion_point) ** 2
    )
    return rotation.fitted(precisions, transport.distance(places[1:]) @ rotation.persistence)


def origin_of(whitening: Whitening, mode: Floats, layout: ParameterPacking) -> Floats:
    core, regional = whitening.parts(mode)
    walk = slice(layout.walk_size)
    origin = np.zeros_like(core)
    origin[walk] = np.linalg.solve(whitening.core[walk, walk], core[walk])
    return np.append(origin, by_block(np.linalg.inv(whitening.blocks), regional))


class _Secant(NamedTuple):
    """What was found below and above the anchor, along a first axis."""

    steps: Floats
    distances: Floats
    centres: Floats
    precisions: Floats


def _secant(
    potential: PotentialEnergy,
    transport: Transport,
    index: int,
    noise: Floats,
    rng: np.random.Generator,
) -> _Secant:
    whitening: Whitening = transport.whitening
    shortest = _SHORTEST_STOCHASTIC_SECANT if potential.stochastic else _SHORTEST_SECANT
    steps = np.zeros((2, len(transport.expansion_point)))
    length = np.clip(_SECANT * transport.sds[index], shortest, _LONGEST_SECANT)
    steps[:, index] = -length, length
    sides = transport.expansion_point + steps
    around, here = transport.around_mode(noise), np.zeros_like(transport.mode)

    def mean_energy(hyper: Floats, level: Floats, white: Floats) -> tuple[float, Floats]:
        energies, slopes = potential.energies_given(hyper, around + whitening.times(white))
        slope = whitening.transposed_times(slopes.mean(axis=0))
        return energies.mean() - level @ white, slope - level

    # The slope that is left at the anchor is no effect of the hyperparameter.
    level = mean_energy(transport.expansion_point, here, here)[1]
    displacements = [
        descend(partial(mean_energy, hyper, level), here, steps=_SECANT_STEPS, tolerance=0.1)[0]
        for hyper in sides
    ]
    pattern = signs(rng, _SLOPE_PATTERNS, len(transport.mode))
    precisions = [
        pattern
        * potential.fisher(hyper, transport.mode + whitening.times(displacement))(
            whitening, pattern
        )
        for hyper, displacement in zip(sides, displacements, strict=True)
    ]
    return _Secant(
        steps,
        transport.distance(sides)[:, index],
        whitening.corrected(np.array(displacements)),
        np.maximum(np.mean(precisions, axis=1), 0.1),
    )


def _follow(
    moments: ConditionalMoments, index: int, secant: _Secant, layout: ParameterPacking
) -> None:
    """Fill in this hyperparameter's rows: a parabola through the centres, and so on."""
    log_ratio = np.log(secant.precisions[1] / secant.precisions[0])
    if layout.hyper[index].name.endswith("overdispersion"):
        moments.noise_share[index] = _noise_share(moments, index, secant.steps, log_ratio)
    _, trust, precision = moments.weights(secant.steps)
    shifts = (secant.centres + moments.origin) * precision / trust - moments.origin
    moments.linear_shift[index], moments.quadratic_shift[index] = parabola(secant.distances, shifts)
    unexplained = log_ratio - np.log(precision[1] / precision[0])
    moments.precision_slope[index] = unexplained / max(np.ptp(secant.distances), 1e-9)


def _noise_share(
    moments: ConditionalMoments, index: int, steps: Floats, log_ratio: Floats
) -> Floats:
    """The shares that best explain this change in precision between the steps."""
    misses = []
    for share in _NOISE_SHARES:
        moments.noise_share[index] = share
        below, above = moments.weights(steps)[2]
        misses.append(np.abs(np.log(above / below) - log_ratio))
    return _NOISE_SHARES[np.argmin(misses, axis=0)]
