"""Fitting the transport map to a posterior.

Each round makes a normal approximation to the latent values at fixed hyperparameters, and measures
how it depends on them. It then moves the hyperparameters to where the log density, averaged over
that approximation, is highest. This integrates the latent values out, as TMB and INLA do; the joint
mode would put the scales far too low.
"""

import numpy as np

from bayesepi.core.timing import Deadline
from bayesepi.core.types import Floats
from bayesepi.sampling.reparam.arrays import on_device
from bayesepi.sampling.reparam.conditional_moments import measure_moments, origin_of
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.curvature import correct_blocks, whiten
from bayesepi.sampling.reparam.mode_search import PotentialEnergy, descend
from bayesepi.sampling.reparam.posterior_spread import SMALL_MOVE, PosteriorSpread
from bayesepi.sampling.reparam.softplus_bijection import SoftplusBijection
from bayesepi.sampling.reparam.transport import Transport

_MOST_ROUNDS = 8
_MOST_SEARCHES, _SEARCH_STEPS = 12, 40
# Changes small enough to end the search, in posterior standard deviations:
_SETTLED = 1.0
_LATENT_SETTLED = 3.0
# On the hyperparameters' logarithmic scale:
_FIRST_SD = 0.2
_WIDEST_SD = 1.5
_LONGEST_MOVE = 1.0
_RISES = (0.0, 2.0, 4.0, 6.0, 8.0)

# Antithetic pairs of draws to average over. Their Monte Carlo error adds up over the latent
# values, and inflates the estimated curvature.
_PAIRS, _PAIRS_IF_LARGE = 8, 16
_DIFFERENCE = 1e-3
_LEAST_STIFFNESS = 1.0


def fit_transport(
    potential: PotentialEnergy,
    start: Floats,
    rng: np.random.Generator,
    deadline: Deadline,
    spread: Floats | None = None,
) -> Transport:
    """Return a transport map fitted to the posterior, searching from the vector `start`.

    `spread` is a first guess of the root of the hyperparameters' covariance.
    The `deadline` ends the search only between rounds, as half a round is of no use.
    """
    layout, count = potential.layout, len(potential.layout.hyper)
    transport = potential.identity._replace(
        centre=start[:count],
        spread=_FIRST_SD * np.eye(count) if spread is None else spread,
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
        transport = transport._replace(expansion_point=transport.centre, mode=latent)
        transport = _approximate_latent(
            potential, transport, rng, first=not index, from_mode=travelling
        )
        transport, latent_move = _follow_hyperparameters(potential, transport, noise, rng)
        if index < _MOST_ROUNDS - 1 and (higher := _beyond_a_plateau(potential, transport)):
            transport, travelling = higher, True
            continue
        moved = np.abs(transport.centre - transport.expansion_point)
        tolerated = np.maximum(settled * transport.sds, SMALL_MOVE)
        if not travelling and (moved < tolerated).all() and latent_move < latent_settled:
            break
        travelling = bool((moved > 0.99 * _LONGEST_MOVE).any())
        # In a large model a round costs a gradient for each region and more. Once the search is
        # near, the chains cover the remaining distance in far fewer.
        if layout.is_large and not travelling:
            break
    return _with_softplus(potential, transport)


def _with_softplus(potential: PotentialEnergy, transport: Transport) -> Transport:
    """Add the softplus bijection for hyperparameters that may lie at their prior's lower bound."""
    softplus = SoftplusBijection.around(
        transport.centre,
        transport.sds,
        used=potential.reach_limits,
        bounded=transport.bounded,
        scales=potential.layout.scales,
    )
    return transport._replace(softplus=softplus)


def _beyond_a_plateau(potential: PotentialEnergy, transport: Transport) -> Transport | None:
    """Return the map centred on a far higher value of a flat hyperparameter, if that fits better.

    A rate may have no effect while it is small, so no gradient leads away.
    """
    flat = transport.sds > 0.99 * _WIDEST_SD
    if not flat.any():
        return None
    displacements = np.kron(np.eye(len(flat), potential.layout.size)[flat], np.vstack(_RISES))
    energies, _ = potential.energies(
        np.append(transport.expansion_point, transport.mode) + displacements
    )
    if not energies.min() < energies[0] - 1:
        return None
    higher = transport.expansion_point + displacements[energies.argmin(), : len(flat)]
    return transport._replace(centre=higher, expansion_point=higher)


def refit(
    potential: PotentialEnergy,
    transport: Transport,
    posterior_spread: PosteriorSpread,
    rng: np.random.Generator,
) -> Transport:
    """Return the map after one more round, at the location and spread that the chains found."""
    hyper, latent = np.split(posterior_spread.centre, [len(transport.centre)])
    there = potential.identity._replace(
        centre=hyper,
        expansion_point=hyper,
        mode=latent,
        spread=posterior_spread.widened(transport.spread),
        whitening=transport.whitening,
    )
    there = _approximate_latent(potential, there, rng, first=False, from_mode=False)
    there, _ = _follow_hyperparameters(
        potential, there, _paired_noise(potential.layout, rng), rng, 0.0
    )
    return _with_softplus(potential, there._replace(spread=posterior_spread.widened(there.spread)))


def _paired_noise(layout: ParameterPacking, rng: np.random.Generator) -> Floats:
    pairs = _PAIRS_IF_LARGE if layout.is_large else _PAIRS
    noise = rng.standard_normal((pairs, layout.latent_size))
    return np.vstack([noise, -noise])


def _follow_hyperparameters(
    potential: PotentialEnergy,
    transport: Transport,
    noise: Floats,
    rng: np.random.Generator,
    furthest: float = _LONGEST_MOVE,
) -> tuple[Transport, float]:
    """Measure the conditional moments, and return the result of `_place_hyperparameters`."""
    if not len(transport.expansion_point):
        return transport, 0.0
    # Where the approximation is poor, wide draws land on failed solves or absurd values.
    lowest, _ = potential.energy(np.append(transport.expansion_point, transport.mode))
    for _ in range(8):
        energies, _ = potential.energies_given(
            transport.expansion_point, transport.around_mode(noise)
        )
        if energies.max() < lowest + 2 * potential.layout.size + 20:
            break
        noise = noise * 0.7
    if potential.layout.latent_size:
        transport = transport._replace(
            moments=measure_moments(potential, transport, noise[::2], rng)
        )
    return _place_hyperparameters(potential, transport, noise, furthest)


def _approximate_latent(
    potential: PotentialEnergy,
    transport: Transport,
    rng: np.random.Generator,
    *,
    first: bool,
    from_mode: bool,
) -> Transport:
    """Return the map with the latent values' whitening and shear refitted at its expansion point.

    With `from_mode`, the centre first moves to the conditional mode, which is a quick way to get
    near. Otherwise it stays among typical draws: the mode can be many sds from those, and its
    curvature far too tight.
    """
    hyper, mode, whitening = transport.expansion_point, transport.mode, transport.whitening
    if not len(mode):
        return transport
    root = potential.prior_root(hyper)
    if first:
        # Some axes are very steep, so finite differences along them must be small.
        small = whitening._replace(core=0.1 * whitening.core, blocks=0.1 * whitening.blocks)
        whitening = whiten(potential.fisher(hyper, mode), small, potential.layout, root, rng)
    # Whitening costs a gradient for each global value, so with many, search longer in between.
    steps = max(_SEARCH_STEPS, potential.layout.core_size // 2)
    for search in range(_MOST_SEARCHES):
        arrived = True
        if from_mode:
            displacement, arrived = potential.latent_mode(hyper, mode, whitening, steps=steps)
            if search and arrived and displacement @ displacement < 1:
                break  # The last whitening was measured within one sd of here.
            mode = mode + whitening.times(displacement)
        whitening = whiten(potential.fisher(hyper, mode), whitening, potential.layout, root, rng)
        if arrived:
            break
    if rank := len(potential.identity.whitening.correction.excess):
        curvature, confounded = potential.fisher(hyper, mode), potential.layout.summands > 0
        whitening = correct_blocks(curvature, whitening, rank, rng, confounded=confounded)
    shares = potential.target.seed_shares(np.append(hyper, mode))
    shear = transport.shear.fitted(shares, whitening)
    return transport._replace(mode=mode, whitening=whitening, shear=shear)


def _place_hyperparameters(
    potential: PotentialEnergy, transport: Transport, noise: Floats, furthest: float
) -> tuple[Transport, float]:
    """Centre and scale the hyperparameters by the potential energy, averaged over latent `noise`.

    The latent centre is fitted with them. Growth compounds, so typical draws need a lower trend
    than the mode does, and by more the wider they spread. No hyperparameter moves by more than
    `furthest`. Return the new map, and how far the latent centre moved in whitened units.
    """
    count, size = len(transport.expansion_point), potential.layout.size
    sds, whitening, moments = transport.sds, transport.whitening, transport.moments
    unmixed = on_device(transport._replace(spread=np.diag(sds)))
    noise = np.pad(moments.rotated(noise), ((0, 0), (count, 0)))

    def mean_energy(position: Floats) -> tuple[float, Floats]:
        energies, slopes = potential.energies_through(unmixed, position + noise)
        return energies.mean(), slopes.mean(axis=0)

    reach = np.append(furthest / sds, np.full(size - count, np.inf))
    best, _ = descend(mean_energy, np.zeros(size), steps=20, tolerance=0.1, reach=reach)
    slope = mean_energy(best)[1]

    def hessian_times(rows: Floats) -> Floats:
        changes = [mean_energy(best + _DIFFERENCE * row)[1] - slope for row in rows]
        return np.reshape(changes, rows.shape) / _DIFFERENCE

    hessian, drag = np.hsplit(hessian_times(np.eye(count, size)) / sds[:, None], [count])
    hessian = (hessian / sds + (hessian / sds).T) / 2

    # `drag` is the Hessian's remaining block between hyperparameters and latent values. The latent
    # mean absorbs it, which leaves the Schur complement as the hyperparameters' precision.
    displacements = np.linalg.qr(drag.T)[0].T
    stiffness = (
        hessian_times(np.pad(displacements, ((0, 0), (count, 0))))[:, count:] @ displacements.T
    )
    values, vectors = np.linalg.eigh((stiffness + stiffness.T) / 2)
    displacements = vectors.T @ displacements
    follow = drag @ displacements.T / np.maximum(values, _LEAST_STIFFNESS) @ displacements
    centre = transport.expansion_point + sds * best[:count]
    followed = moments.rotated(follow, back=True) / transport.distance_slope(centre)[:, None]
    values, vectors = np.linalg.eigh(hessian - follow @ drag.T)
    moved = moments.rotated(best[count:], back=True)
    mode = transport.mode + whitening.times(moved + transport.distance(centre) @ followed)
    placed = transport._replace(
        centre=centre,
        spread=(vectors * np.maximum(np.abs(values), _WIDEST_SD**-2) ** -0.5) @ vectors.T,
        mode=mode,
        moments=moments._replace(
            origin=origin_of(whitening, mode, potential.layout),
            linear_shift=moments.linear_shift - whitening.corrected(followed),
        ),
    )
    return placed, float(np.linalg.norm(best[count:]))
