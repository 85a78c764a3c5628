"""The closed forms by which the transport follows its hyperparameters, against exact Gaussians."""

import numpy as np
import pytest
from scipy import linalg

from bayesepi.core.parameters import Site
from bayesepi.sampling.reparam.ar1_rotation import Ar1Rotation
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.softplus_bijection import SoftplusBijection
from bayesepi.sampling.reparam.transport import ConditionalMoments

WEEKS = 12
LAYOUT = ParameterPacking(
    (
        Site("regional_sd"),
        Site("persistence"),
        Site(
            "regional_steps",
            ("week", "region"),
            (WEEKS, 1),
            "regional_sd",
            correlation="persistence",
        ),
    )
)


def autoregression(persistence):
    return linalg.toeplitz(persistence ** np.arange(WEEKS)) / (1 - persistence**2)


@pytest.mark.parametrize("persistence", [-0.5, 0.1, 0.85])
def test_without_counts_the_rotation_nearly_gives_the_covariance_of_any_autoregression(persistence):
    expansion_point, rng = 0.5, np.random.default_rng(0)
    root = np.linalg.cholesky(autoregression(expansion_point)) @ linalg.orth(
        rng.normal(size=(WEEKS, WEEKS))
    )
    distances = np.array([0, -0.3, 0.2])
    whitened = [
        [root.T @ np.linalg.solve(autoregression(expansion_point + d), root)] for d in distances
    ]
    rotation = Ar1Rotation.none(LAYOUT).fitted(np.array(whitened), distances[1:])

    precision = rotation.precision(np.array([0, persistence - expansion_point]), np.zeros(2), 1.0)
    draws = rotation.back(np.diag(precision**-0.5)) @ root.T
    rotated, unrotated = (
        np.sort(np.abs(np.log(linalg.eigvalsh(covariance, autoregression(persistence)))))
        for covariance in (draws.T @ draws, autoregression(expansion_point))
    )
    # Only the two ends of the series keep the precisions of any two persistences from commuting.
    assert rotated[:-2].max() < 0.25 and rotated.sum() < unrotated.sum() / 4


def test_a_scale_and_an_overdispersion_give_a_normal_observation_its_precision():
    def precision(scale, overdispersion):
        return scale**-2 + 1 / (1 / 400 + overdispersion**2)

    expansion_point, moved = np.array([0.3, 0.2]), np.array([0.5, 0.01])
    moments = ConditionalMoments.none(LAYOUT)._replace(
        prior_share=np.array([[0.3**-2 / precision(*expansion_point)], [0]]),
        noise_share=np.array([[0], [0.2**2 / (1 / 400 + 0.2**2)]]),
    )
    found = moments.weights(np.log(moved / expansion_point))[2]
    assert found == pytest.approx(precision(*moved) / precision(*expansion_point))


def test_between_its_bounds_a_parameter_moves_linearly():
    flags = {"used": [True, True, False], "bounded": [True, False, False], "scales": [False] * 3}
    flags = {name: np.array(each) for name, each in flags.items()}
    softplus = SoftplusBijection.around(np.zeros(3), np.full(3, 0.05), **flags)
    for displacement in (-0.6, 0.0, 0.7):
        logit, logarithm, plain = softplus.forward(np.full(3, displacement))[0]
        assert 1 / (1 + np.exp(-logit)) == pytest.approx(0.5 + displacement / 4, abs=1e-4)
        assert (np.exp(logarithm), plain) == pytest.approx(
            (1 + displacement, displacement), abs=1e-3
        )
    assert np.isfinite(softplus.forward(np.full(3, -4.0))[1])
