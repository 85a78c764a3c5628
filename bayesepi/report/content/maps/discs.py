"""Regions as discs, where there are no outlines: how large, and where."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bayesepi.core.types import Floats

_ROUNDS = 60
_COVERED, _LARGEST, _SMALLEST_SHARE = 0.22, 0.11, 0.1
_SPACING = 1.08


def network_layout(commuters: sparse.csr_array) -> Floats:
    """Return (region, 2) coordinates that put regions close if many commute between them."""
    flows = (commuters + commuters.T).toarray()
    totals = np.maximum(flows.sum(axis=1), 1e-9)
    ties = flows / np.sqrt(np.outer(totals, totals))
    # Commuting falls off with about the third power of distance.
    lengths = np.where(ties > 0, np.maximum(ties, 1e-9) ** (-1 / 3), 0.0)
    wanted = shortest_path(sparse.csr_array(lengths), directed=False)
    wanted[np.isinf(wanted)] = 1.2 * max(wanted[np.isfinite(wanted)].max(), 1.0)

    # Classical scaling, and then stress majorisation, which attends to the short distances.
    centring = np.eye(len(wanted)) - 1 / len(wanted)
    values, vectors = np.linalg.eigh(-centring @ wanted**2 @ centring / 2)
    places = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 1e-3 * values[-1]))
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        push = weights * wanted / np.maximum(cdist(places, places), 1e-9)
        np.fill_diagonal(push, 0)
        places = solve @ (push.sum(axis=1, keepdims=True) * places - push @ places)
    return places


def discs(places: Floats, people: Floats) -> tuple[Floats, Floats]:
    """Return centres and radii, with areas that grow with population and overlaps pushed apart."""
    extent = np.ptp(places, axis=0)
    size = extent.max() or 1.0
    areas = np.maximum(people / people.max(), _SMALLEST_SHARE)
    room = size * max(extent.min(), size / 3)
    radii = np.sqrt(areas) * min(np.sqrt(_COVERED * room / np.pi / areas.sum()), _LARGEST * size)
    turns = np.arange(len(places))  # Two in the very same place need a direction to part in.
    centres = places + 1e-6 * size * np.column_stack([np.cos(turns), np.sin(turns)])
    for _ in range(_ROUNDS):
        one, other = (
            KDTree(centres).query_pairs(2 * _SPACING * radii.max(), output_type="ndarray").T
        )
        apart = centres[one] - centres[other]
        distance = np.hypot(*apart.T)
        overlap = np.maximum(_SPACING * (radii[one] + radii[other]) - distance, 0)
        push = apart * (overlap / distance / 2)[:, None]
        np.add.at(centres, one, push)
        np.add.at(centres, other, -push)
    return centres, radii
