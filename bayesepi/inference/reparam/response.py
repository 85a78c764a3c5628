"""Measuring how the latent values' centre and spread follow each hyperparameter."""

from functools import partial

import numpy as np

from bayesepi.inference.reparam.arrays import by_block
from bayesepi.inference.reparam.coordinates import Layout
from bayesepi.inference.reparam.curvature import signs
from bayesepi.inference.reparam.mode_search import Probe, descend
from bayesepi.inference.reparam.transport import Response, Transport
from bayesepi.inference.reparam.whitening import Whitening
from bayesepi.io.core.data import Floats

_SECANT = 1.5  # In posterior standard deviations.
# A poor round makes the spread too small, and a secant as short would measure only noise.
# A longer one spared a large stochastic fit restarts. For deterministic fits no gain is known.
_SHORTEST_SECANT, _SHORTEST_STOCHASTIC_SECANT, _LONGEST_SECANT = 0.15, 0.45, 1.0
_SECANT_STEPS = 5
_SLOPE_PATTERNS = 16


def measure_response(
    probe: Probe, transport: Transport, noise: Floats, rng: np.random.Generator
) -> Response:
    response = Response.none(probe.layout)
    variances = _variances(probe, transport.whitening, transport.anchor)
    scales = probe.scales(transport.anchor)
    for index, scaled in enumerate(probe.layout.scaled_by()):
        if scaled.any():
            # The likelihood can curve the wrong way, but the prior's share cannot exceed the whole.
            response.prior_share[index] = scaled * np.minimum(variances / scales[index] ** 2, 1)
        elif index == probe.layout.persistence:
            slope, bend, response.turn[:] = _prior_shape(probe, transport, index)
            response.prior_slope[index], response.prior_bend[index] = slope, bend
            response.turned_by[index] = 1
        else:
            (
                response.linear_shift[index],
                response.quadratic_shift[index],
                response.precision_slope[index],
            ) = _secants(probe, transport, index, noise, rng)
    return response._replace(origin=origin_of(transport.whitening, transport.mode, probe.layout))


def _variances(probe: Probe, whitening: Whitening, hyper: Floats) -> Floats:
    """Along each whitened axis, the variance of the trend or regional effects that it moves."""
    core = (whitening.core[: probe.layout.walk_size] ** 2).sum(axis=0)
    return np.append(core, ((probe.prior_root(hyper) @ whitening.blocks) ** 2).sum(axis=1))


def _prior_shape(probe: Probe, transport: Transport, index: int) -> tuple[Floats, Floats, Floats]:
    """The prior's precision is a parabola in the persistence: along each axis, and between them."""
    step, blocks = np.eye(len(transport.anchor))[index], transport.whitening.blocks
    sides = [transport.anchor - step, transport.anchor + step]
    here, *there = (_variances(probe, transport.whitening, h) for h in (transport.anchor, *sides))
    distances = np.array([transport.distance(hyper)[index] for hyper in sides])
    slope, bend = _parabola(distances, (np.array(there) - here) / np.where(here > 0, here, 1))

    roots = np.array([probe.prior_root(hyper) @ blocks for hyper in (transport.anchor, *sides)])
    here, *there = (roots.swapaxes(-1, -2) @ roots).reshape(3, -1)
    between = _parabola(distances, np.array(there) - here)[0].reshape(blocks.shape)
    return slope, bend, -np.tril(between, -1) / probe.step_scale(transport.anchor) ** 2


def _parabola(distances: Floats, changes: Floats) -> Floats:
    """The linear and quadratic coefficients of a parabola through zero and two more points."""
    return np.linalg.lstsq(np.stack([distances, distances**2], axis=1), changes)[0]


def origin_of(whitening: Whitening, mode: Floats, layout: Layout) -> Floats:
    core, regional = whitening.parts(mode)
    walk = slice(layout.walk_size)
    origin = np.zeros_like(core)
    origin[walk] = np.linalg.solve(whitening.core[walk, walk], core[walk])
    return np.append(origin, by_block(np.linalg.inv(whitening.blocks), regional))


def _secants(
    probe: Probe, transport: Transport, index: int, noise: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """A parabola through the latent centres on either side, and the slope of the log precisions."""
    whitening: Whitening = transport.whitening
    step = np.zeros_like(transport.anchor)
    shortest = _SHORTEST_STOCHASTIC_SECANT if probe.stochastic else _SHORTEST_SECANT
    sd = np.linalg.norm(transport.spread[index])
    step[index] = np.clip(_SECANT * sd, shortest, _LONGEST_SECANT)
    sides = [transport.anchor - step, transport.anchor + step]
    around, here = transport.around_mode(noise), np.zeros_like(transport.mode)

    def mean_energy(hyper: Floats, level: Floats, white: Floats) -> tuple[float, Floats]:
        energies, slopes = probe.energies_given(hyper, around + whitening.times(white))
        slope = whitening.transposed_times(slopes.mean(axis=0))
        return energies.mean() - level @ white, slope - level

    # The slope that is left at the anchor is no effect of the hyperparameter.
    level = mean_energy(transport.anchor, here, here)[1]
    ways = [
        descend(partial(mean_energy, hyper, level), here, steps=_SECANT_STEPS, tolerance=0.1)[0]
        for hyper in sides
    ]
    pattern = signs(rng, _SLOPE_PATTERNS, len(transport.mode))
    below, above = (
        (
            pattern * probe.fisher(hyper, transport.mode + whitening.times(way))(whitening, pattern)
        ).mean(axis=0)
        for hyper, way in zip(sides, ways, strict=True)
    )
    distances = np.array([transport.distance(hyper)[index] for hyper in sides])
    linear, quadratic = _parabola(distances, whitening.corrected(np.array(ways)))
    log_ratio = np.log(np.maximum(above, 0.1) / np.maximum(below, 0.1))
    return linear, quadratic, log_ratio / max(np.ptp(distances), 1e-9)
