"""When the draws call for the transport to be fitted again."""

import numpy as np
import pytest

from bayesepi.inference.reparam.coordinates import Layout
from bayesepi.inference.reparam.extent import Extent, covers
from bayesepi.inference.reparam.transport import Transport
from bayesepi.model.build import build_model
from bayesepi.model.study.schema import Study
from tests.epidemics import small_data

MODEL = build_model(Study(transmission="constant"), small_data())
NAMES = [site.name for site in Layout(MODEL.sites).hyper]
TRANSPORT = Transport.identity(MODEL)._replace(spread=0.1 * np.eye(len(NAMES)))


def draws(name, shift, share):
    positions = np.random.default_rng(0).standard_normal((1000, Layout(MODEL.sites).size))
    positions[: round(1000 * share), NAMES.index(name)] += shift
    return positions


def missed_extent(positions):
    assert not covers(TRANSPORT, positions, strict=False)
    return Extent.of(TRANSPORT, positions)


def test_standard_normal_draws_are_covered():
    assert covers(TRANSPORT, draws("gamma", 0, 0), strict=True)


@pytest.mark.parametrize("name", NAMES)
def test_draws_that_have_settled_elsewhere_give_the_new_centre(name):
    extent = missed_extent(draws(name, 8, 1))
    assert extent.middle[NAMES.index(name)] == pytest.approx(0.8, abs=0.03)


def test_draws_far_wider_than_expected_give_the_new_spread():
    extent = missed_extent(4 * draws("gamma", 0, 0))
    np.testing.assert_allclose(extent.widened(TRANSPORT.spread), 0.4 * np.eye(3), atol=0.03)


def test_a_small_second_mode_of_the_overdispersion_puts_the_centre_between_the_two():
    extent = missed_extent(draws("overdispersion", -8, 0.05))
    assert -0.5 < extent.middle[NAMES.index("overdispersion")] < -0.25
    assert covers(TRANSPORT, draws("kappa", -8, 0.05), strict=False)


def test_a_spread_is_widened_and_never_narrowed():
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    extent = Extent(np.zeros(2), turn @ np.diag([9.0, 0.01]) @ turn.T)
    np.testing.assert_allclose(extent.widened(2 * np.eye(2)), turn @ np.diag([3.0, 2.0]) @ turn.T)
