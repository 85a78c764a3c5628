"""Measuring how the latent values' conditional mean and scale depend on each hyperparameter."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.ar1_rotation import Ar1Rotation, parabola
from bayesepi.sampling.reparam.arrays import by_block
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.curvature import signs
from bayesepi.sampling.reparam.mode_search import PotentialEnergy, descend
from bayesepi.sampling.reparam.transport import ConditionalMoments, Transport
from bayesepi.sampling.reparam.whitening import Whitening

_SECANT = 1.5  # The finite-difference step, in posterior standard deviations.
# A poor round underestimates the sds, and so short a step would measure only noise.
_SHORTEST_SECANT, _LONGEST_SECANT = 0.45, 1.0
_SECANT_STEPS = 5
_SLOPE_PATTERNS = 16
# Candidates stay below 1: Poisson noise always remains, so the likelihood's weight is finite.
_NOISE_SHARES = 1 - np.geomspace(1, 0.02, 40)


def measure_moments(
    potential: PotentialEnergy, transport: Transport, noise: Floats, rng: np.random.Generator
) -> ConditionalMoments:
    """Return the conditional moments around the expansion point, averaging over latent `noise`."""
    layout = potential.layout
    moments = ConditionalMoments.none(layout)._replace(
        origin=origin_of(transport.whitening, transport.mode, layout),
        rotation=_rotation(potential, transport),
    )
    variances = _variances(potential, transport.whitening, transport.expansion_point)
    shares = variances / potential.scales(transport.expansion_point)[:, None] ** 2
    # The likelihood's curvature can be negative, but the prior's share must not exceed one.
    moments.prior_share[:] = layout.scaled_by() * np.minimum(shares, 1)
    for index in np.flatnonzero(~layout.scales).tolist():
        if index != layout.persistence:
            _follow(moments, index, _secant(potential, transport, index, noise, rng), layout)
    return moments


def _variances(potential: PotentialEnergy, whitening: Whitening, hyper: Floats) -> Floats:
    """Return the variance that each whitened axis gives the innovations that it belongs to."""
    core = np.zeros(len(whitening.core))
    for part in potential.layout.scaled_parts:
        core[part] = (whitening.core[part, part] ** 2).sum(axis=0)
    squares = (potential.prior_root(hyper) @ whitening.blocks) ** 2
    regional = np.zeros(squares.shape[:2])
    for places in potential.layout.block_groups:
        regional[:, places] = squares[:, places[:, None], places].sum(axis=1)
    return np.append(core, regional)


def _rotation(potential: PotentialEnergy, transport: Transport) -> Ar1Rotation | None:
    if (rotation := Ar1Rotation.none(potential.layout)) is None:
        return None
    places = transport.expansion_point + np.outer([0, -1, 1], rotation.persistence)
    steps = potential.layout.block_parts[potential.layout.regional.index(potential.layout.series)]
    roots = np.array(
        [potential.prior_root(at)[steps] @ transport.whitening.blocks for at in places]
    )
    precisions = (
        roots.swapaxes(-1, -2) @ roots / potential.step_scale(transport.expansion_point) ** 2
    )
    return rotation.fitted(precisions, transport.distance(places[1:]) @ rotation.persistence)


def origin_of(whitening: Whitening, mode: Floats, layout: ParameterPacking) -> Floats:
    """Return `ConditionalMoments.origin`: the mode's scaled and regional effects, whitened."""
    core, regional = whitening.parts(mode)
    origin = np.zeros_like(core)
    for part in layout.scaled_parts:
        origin[part] = np.linalg.solve(whitening.core[part, part], core[part])
    return np.append(origin, by_block(np.linalg.inv(whitening.blocks), regional))


class _Secant(NamedTuple):
    """Measurements below and above the expansion point. The first axis is the side."""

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
    """Measure the whitened latent mean and precision at two values of hyperparameter `index`."""
    whitening: Whitening = transport.whitening
    steps = np.zeros((2, len(transport.expansion_point)))
    length = np.clip(_SECANT * transport.sds[index], _SHORTEST_SECANT, _LONGEST_SECANT)
    steps[:, index] = -length, length
    sides = transport.expansion_point + steps
    around, here = transport.around_mode(noise), np.zeros_like(transport.mode)

    def mean_energy(hyper: Floats, level: Floats, white: Floats) -> tuple[float, Floats]:
        energies, slopes = potential.energies_given(hyper, around + whitening.times(white))
        slope = whitening.transposed_times(slopes.mean(axis=0))
        return energies.mean() - level @ white, slope - level

    # Subtract the gradient that remains at the expansion point: the step did not cause it.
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
    """Fill in row `index` of `moments` in place, to match the measured means and precisions."""
    log_ratio = np.log(secant.precisions[1] / secant.precisions[0])
    if layout.hyper[index].acts_as == "dispersion":
        moments.noise_share[index] = _noise_share(moments, index, secant.steps, log_ratio)
    _, trust, precision = moments.weights(secant.steps)
    shifts = (secant.centres + moments.origin) * precision / trust - moments.origin
    moments.linear_shift[index], moments.quadratic_shift[index] = parabola(secant.distances, shifts)
    unexplained = log_ratio - np.log(precision[1] / precision[0])
    moments.precision_slope[index] = unexplained / max(np.ptp(secant.distances), 1e-9)


def _noise_share(
    moments: ConditionalMoments, index: int, steps: Floats, log_ratio: Floats
) -> Floats:
    """Return each latent value's `noise_share` that best explains its log ratio of precisions."""
    # Several dispersions share one variance. Beyond all of it, the precision would have a pole.
    left, misses = 1 - np.delete(moments.noise_share, index, axis=0).sum(axis=0), []
    for share in _NOISE_SHARES:
        moments.noise_share[index] = np.minimum(share, left)
        below, above = moments.weights(steps)[2]
        misses.append(np.abs(np.log(above / below) - log_ratio))
    return np.minimum(_NOISE_SHARES[np.argmin(misses, axis=0)], left)
