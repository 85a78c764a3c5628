"""Fitting the transport to a posterior.

Each round takes the normal approximation of the latent values at fixed hyperparameters, and
measures how it follows them. It then moves the hyperparameters to where the density, averaged over
that approximation, is highest. This integrates the latent values out, as TMB and INLA do; the
joint mode would put kappa and the scales far too low.
"""

import numpy as np

from bayesepi.inference.core.timing import Deadline
from bayesepi.inference.reparam.arrays import on_device
from bayesepi.inference.reparam.coordinates import Layout
from bayesepi.inference.reparam.curvature import correct_blocks, whiten
from bayesepi.inference.reparam.extent import SMALL_MOVE, Extent
from bayesepi.inference.reparam.mode_search import Probe, descend
from bayesepi.inference.reparam.response import measure_response, origin_of
from bayesepi.inference.reparam.transport import Transport
from bayesepi.inference.reparam.walls import Walls
from bayesepi.io.core.data import Floats

_MOST_ROUNDS = 8
_MOST_SEARCHES, _SEARCH_STEPS = 12, 40
# In posterior standard deviations:
_SETTLED = 1.0
_LATENT_SETTLED = 3.0
# On the hyperparameters' logarithmic scale:
_FIRST_SD = 0.2
_WIDEST_SD = 1.5
_LONGEST_MOVE = 1.0
_RISES = (0.0, 2.0, 4.0, 6.0, 8.0)

# Of noise to average over. Its error adds up over the latent values, and stiffens the posterior.
_PAIRS, _PAIRS_IF_LARGE = 8, 16
_DIFFERENCE = 1e-3
_LEAST_STIFFNESS = 1.0


def fit_transport(
    probe: Probe, start: Floats, rng: np.random.Generator, deadline: Deadline
) -> Transport:
    """The `deadline` ends the search only between rounds, as half a round is of no use."""
    layout, count = probe.layout, len(probe.layout.hyper)
    transport = probe.identity._replace(
        centre=start[:count],
        spread=_FIRST_SD * np.eye(count),
        mode=start[count:],
    )
    noise = _paired_noise(layout, rng)
    # A scale's effect has a closed form, which holds further than a measured one.
    settled = _SETTLED * (1 + layout.scales)
    latent_settled = max(_LATENT_SETTLED, layout.latent_size**0.5 / 10)
    travelling = True
    for index in range(_MOST_ROUNDS if count else 1):
        if index and deadline.stops("search"):
            break
        latent = transport.forward(np.zeros(layout.size))[0][count:]
        transport = transport._replace(anchor=transport.centre, mode=latent)
        transport = _approximate_latent(
            probe, transport, rng, first=not index, from_mode=travelling
        )
        transport, latent_move = _follow_hyperparameters(probe, transport, noise, rng)
        if index < _MOST_ROUNDS - 1 and (higher := _beyond_a_plateau(probe, transport)):
            transport, travelling = higher, True
            continue
        moved = np.abs(transport.centre - transport.anchor)
        tolerated = np.maximum(settled * transport.sds, SMALL_MOVE)
        if not travelling and (moved < tolerated).all() and latent_move < latent_settled:
            break
        travelling = bool((moved > 0.99 * _LONGEST_MOVE).any())
        # In a large model the chains find the rest of the way in far fewer gradients than a round.
        if layout.is_large and not travelling:
            break
    return _with_walls(probe, transport)


def _with_walls(probe: Probe, transport: Transport) -> Transport:
    walls = Walls.around(
        transport.centre,
        transport.sds,
        used=probe.reach_limits,
        bounded=transport.bounded,
        scales=probe.layout.scales,
    )
    return transport._replace(walls=walls)


def _beyond_a_plateau(probe: Probe, transport: Transport) -> Transport | None:
    """The transport anchored higher up, if a hyperparameter that seems not to matter does there.

    A rate such as the importation has no effect while it is small, so no slope leads away.
    """
    flat = transport.sds > 0.99 * _WIDEST_SD
    if not flat.any():
        return None
    ways = np.kron(np.eye(len(flat), probe.layout.size)[flat], np.vstack(_RISES))
    energies, _ = probe.energies(np.append(transport.anchor, transport.mode) + ways)
    if not energies.min() < energies[0] - 1:
        return None
    higher = transport.anchor + ways[energies.argmin(), : len(flat)]
    return transport._replace(centre=higher, anchor=higher)


def refit(
    probe: Probe, transport: Transport, extent: Extent, rng: np.random.Generator
) -> Transport:
    """One more round, for the extent that the chains have found."""
    hyper, latent = np.split(extent.centre, [len(transport.centre)])
    there = probe.identity._replace(
        centre=hyper,
        anchor=hyper,
        mode=latent,
        spread=extent.widened(transport.spread),
        whitening=transport.whitening,
    )
    there = _approximate_latent(probe, there, rng, first=False, from_mode=False)
    there, _ = _follow_hyperparameters(probe, there, _paired_noise(probe.layout, rng), rng, 0.0)
    return _with_walls(probe, there._replace(spread=extent.widened(there.spread)))


def _paired_noise(layout: Layout, rng: np.random.Generator) -> Floats:
    pairs = _PAIRS_IF_LARGE if layout.is_large else _PAIRS
    noise = rng.standard_normal((pairs, layout.latent_size))
    return np.vstack([noise, -noise])


def _follow_hyperparameters(
    probe: Probe,
    transport: Transport,
    noise: Floats,
    rng: np.random.Generator,
    furthest: float = _LONGEST_MOVE,
) -> tuple[Transport, float]:
    if not len(transport.anchor):
        return transport, 0.0
    # Where the approximation is poor, wide draws land on failed solves or absurd epidemics.
    lowest, _ = probe.energy(np.append(transport.anchor, transport.mode))
    for _ in range(8):
        energies, _ = probe.energies_given(transport.anchor, transport.around_mode(noise))
        if energies.max() < lowest + 2 * probe.layout.size + 20:
            break
        noise = noise * 0.7
    if probe.layout.latent_size:
        transport = transport._replace(response=measure_response(probe, transport, noise[::2], rng))
    return _place_hyperparameters(probe, transport, noise, furthest)


def _approximate_latent(
    probe: Probe, transport: Transport, rng: np.random.Generator, *, first: bool, from_mode: bool
) -> Transport:
    """The mode is the quick way to get near, but typical draws can lie far from it."""
    hyper, mode, whitening = transport.anchor, transport.mode, transport.whitening
    if not len(mode):
        return transport
    root = probe.prior_root(hyper)
    if first:
        # Some axes are very steep, and differences along them must be small.
        small = whitening._replace(core=0.1 * whitening.core, blocks=0.1 * whitening.blocks)
        whitening = whiten(probe.fisher(hyper, mode), small, probe.layout, root, rng)
    # Whitening again takes a gradient for each axis of the core, so a large one searches on.
    steps = max(_SEARCH_STEPS, probe.layout.core_size // 2)
    for search in range(_MOST_SEARCHES):
        arrived = True
        if from_mode:
            way, arrived = probe.latent_mode(hyper, mode, whitening, steps=steps)
            if search and arrived and way @ way < 1:
                break  # The last whitening was made as good as here.
            mode = mode + whitening.times(way)
        whitening = whiten(probe.fisher(hyper, mode), whitening, probe.layout, root, rng)
        if arrived:
            break
    if rank := len(probe.identity.whitening.correction.excess):
        whitening = correct_blocks(probe.fisher(hyper, mode), whitening, rank, rng)
    spill = transport.spill.fitted(probe.origins(hyper, mode), probe.regions, whitening)
    return transport._replace(mode=mode, whitening=whitening, spill=spill)


def _place_hyperparameters(
    probe: Probe, transport: Transport, noise: Floats, furthest: float
) -> tuple[Transport, float]:
    """Centre and scale the hyperparameters by the energy, averaged over the latent `noise`.

    The latent centre is fitted with them. Growth compounds, so typical draws need a lower trend
    than the mode does, and by more the wider they spread. Also returns how far it moved.
    """
    count, size = len(transport.anchor), probe.layout.size
    sds, whitening, response = transport.sds, transport.whitening, transport.response
    unmixed = on_device(transport._replace(spread=np.diag(sds)))
    noise = np.pad(response.turned(noise), ((0, 0), (count, 0)))

    def mean_energy(position: Floats) -> tuple[float, Floats]:
        energies, slopes = probe.energies_through(unmixed, position + noise)
        return energies.mean(), slopes.mean(axis=0)

    reach = np.append(furthest / sds, np.full(size - count, np.inf))
    best, _ = descend(mean_energy, np.zeros(size), steps=20, tolerance=0.1, reach=reach)
    slope = mean_energy(best)[1]

    def hessian_times(rows: Floats) -> Floats:
        changes = [mean_energy(best + _DIFFERENCE * row)[1] - slope for row in rows]
        return np.reshape(changes, rows.shape) / _DIFFERENCE

    hessian, drag = np.hsplit(hessian_times(np.eye(count, size)) / sds[:, None], [count])
    hessian = (hessian / sds + (hessian / sds).T) / 2

    # The latent values follow what still drags on them, which frees the hyperparameters.
    ways = np.linalg.qr(drag.T)[0].T
    stiffness = hessian_times(np.pad(ways, ((0, 0), (count, 0))))[:, count:] @ ways.T
    values, vectors = np.linalg.eigh((stiffness + stiffness.T) / 2)
    ways = vectors.T @ ways
    follow = drag @ ways.T / np.maximum(values, _LEAST_STIFFNESS) @ ways
    centre = transport.anchor + sds * best[:count]
    followed = response.turned(follow, back=True) / transport.distance_slope(centre)[:, None]
    values, vectors = np.linalg.eigh(hessian - follow @ drag.T)
    moved = response.turned(best[count:], back=True)
    mode = transport.mode + whitening.times(moved + transport.distance(centre) @ followed)
    placed = transport._replace(
        centre=centre,
        spread=(vectors * np.maximum(np.abs(values), _WIDEST_SD**-2) ** -0.5) @ vectors.T,
        mode=mode,
        response=response._replace(
            origin=origin_of(whitening, mode, probe.layout),
            linear_shift=response.linear_shift - whitening.corrected(followed),
        ),
    )
    return placed, float(np.linalg.norm(best[count:]))
