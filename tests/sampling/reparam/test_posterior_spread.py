"""When the draws call for the transport to be fitted again."""

import numpy as np
import pytest

from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.posterior_spread import PosteriorSpread, covers
from bayesepi.sampling.reparam.transport import Transport
from tests.epidemics import small_data

MODEL = build_model(Study(transmission="constant"), small_data())
NAMES = [site.name for site in ParameterPacking(MODEL.sites).hyper]
TRANSPORT = Transport.identity(MODEL)._replace(spread=0.1 * np.eye(len(NAMES)))


def draws(name, shift, share):
    positions = np.random.default_rng(0).standard_normal((1000, ParameterPacking(MODEL.sites).size))
    positions[: round(1000 * share), NAMES.index(name)] += shift
    return positions


def missed_spread(positions):
    assert not covers(TRANSPORT, positions, strict=False)
    return PosteriorSpread.of(TRANSPORT, positions)


def test_standard_normal_draws_are_covered():
    assert covers(TRANSPORT, draws("gamma", 0, 0), strict=True)


@pytest.mark.parametrize("name", NAMES)
def test_draws_that_have_settled_elsewhere_give_the_new_centre(name):
    found = missed_spread(draws(name, 8, 1))
    assert found.centre[NAMES.index(name)] == pytest.approx(0.8, abs=0.03)


def test_a_small_second_mode_of_the_overdispersion_widens_its_spread_alone():
    positions = draws("overdispersion", -8, 0.1)
    spread = missed_spread(positions).widened(TRANSPORT.spread)
    np.testing.assert_allclose(np.diag(spread), 0.1 * positions[:, :3].std(axis=0), rtol=0.05)


def test_a_long_tail_of_kappa_widens_nothing():
    positions = draws("kappa", -8, 0.1)
    assert covers(TRANSPORT, positions, strict=False)
    spread = PosteriorSpread.of(TRANSPORT, positions).widened(TRANSPORT.spread)
    np.testing.assert_allclose(spread, TRANSPORT.spread, atol=0.01)


@pytest.mark.parametrize(("length", "expected"), [(3.0, 3.0), (0.1, 2.0)])
def test_a_spread_is_widened_and_never_narrowed(length, expected):
    rotation = np.array([[0.6, -0.8], [0.8, 0.6]])
    spread = PosteriorSpread(np.zeros(2), length * rotation[:, 0]).widened(2 * np.eye(2))
    np.testing.assert_allclose(spread, rotation @ np.diag([expected, 2.0]) @ rotation.T, atol=1e-12)
