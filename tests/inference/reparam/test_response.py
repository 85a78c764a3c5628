"""The closed forms by which the transport follows its hyperparameters, against exact Gaussians."""

import numpy as np
import pytest
from scipy import linalg

from bayesepi.inference.reparam.coordinates import Layout
from bayesepi.inference.reparam.transport import Response
from bayesepi.inference.reparam.turn import Turn
from bayesepi.inference.reparam.walls import Walls
from bayesepi.model.parameters import Site

WEEKS = 12
LAYOUT = Layout(
    (
        Site("regional_sd"),
        Site("persistence"),
        Site("regional_steps", ("week", "region"), (WEEKS, 1), "regional_sd"),
    )
)


def autoregression(persistence):
    return linalg.toeplitz(persistence ** np.arange(WEEKS)) / (1 - persistence**2)


@pytest.mark.parametrize("persistence", [-0.5, 0.1, 0.85])
def test_without_counts_the_turn_nearly_gives_the_covariance_of_any_autoregression(persistence):
    anchor, rng = 0.5, np.random.default_rng(0)
    root = np.linalg.cholesky(autoregression(anchor)) @ linalg.orth(rng.normal(size=(WEEKS, WEEKS)))
    distances = np.array([0, -0.3, 0.2])
    whitened = [[root.T @ np.linalg.solve(autoregression(anchor + d), root)] for d in distances]
    turn = Turn.none(LAYOUT).fitted(np.array(whitened), distances[1:])

    precision = turn.precision(np.array([0, persistence - anchor]), np.zeros(2), 1.0)
    draws = turn.back(np.diag(precision**-0.5)) @ root.T
    turned, unturned = (
        np.sort(np.abs(np.log(linalg.eigvalsh(covariance, autoregression(persistence)))))
        for covariance in (draws.T @ draws, autoregression(anchor))
    )
    # Only the two ends of the series keep the precisions of any two persistences from commuting.
    assert turned[:-2].max() < 0.25 and turned.sum() < unturned.sum() / 4


def test_a_scale_and_an_overdispersion_give_a_normal_observation_its_precision():
    def precision(scale, overdispersion):
        return scale**-2 + 1 / (1 / 400 + overdispersion**2)

    anchor, moved = np.array([0.3, 0.2]), np.array([0.5, 0.01])
    response = Response.none(LAYOUT)._replace(
        prior_share=np.array([[0.3**-2 / precision(*anchor)], [0]]),
        noise_share=np.array([[0], [0.2**2 / (1 / 400 + 0.2**2)]]),
    )
    found = response.weights(np.log(moved / anchor))[2]
    assert found == pytest.approx(precision(*moved) / precision(*anchor))


def test_between_its_walls_a_parameter_moves_linearly():
    flags = {"used": [True, True, False], "bounded": [True, False, False], "scales": [False] * 3}
    flags = {name: np.array(each) for name, each in flags.items()}
    walls = Walls.around(np.zeros(3), np.full(3, 0.05), **flags)
    for way in (-0.6, 0.0, 0.7):
        logit, logarithm, plain = walls.forward(np.full(3, way))[0]
        assert 1 / (1 + np.exp(-logit)) == pytest.approx(0.5 + way / 4, abs=1e-4)
        assert (np.exp(logarithm), plain) == pytest.approx((1 + way, way), abs=1e-3)
    assert np.isfinite(walls.forward(np.full(3, -4.0))[1])
