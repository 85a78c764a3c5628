"""The map beside a posterior that is known in closed form, and the search for its centre."""

import numpy as np
import pytest

from bayesepi.inference.core.runtime import runtime
from bayesepi.inference.reparam.coordinates import Layout, vector_of
from bayesepi.inference.reparam.fit_transport import _beyond_a_plateau
from bayesepi.inference.reparam.mode_search import Probe
from bayesepi.inference.reparam.transport import Transport
from bayesepi.model.build import build_model
from bayesepi.model.prior_draws import prior_medians
from bayesepi.model.study.schema import Study
from tests.epidemics import POPULATION, as_data, small_data


def test_an_effect_follows_its_scale_and_the_noise_of_its_data_at_once():
    """A normal effect with prior precision 0.8, seen as 5 with precision 0.2, has the mode 1."""
    model = build_model(Study(), small_data())
    layout, identity = Layout(model.sites), Transport.identity(model)
    names = [site.name for site in layout.hyper]
    scale, noise = names.index("regional_sd"), names.index("overdispersion")
    identity.response.origin[-1] = identity.mode[-1] = 1.0
    identity.response.prior_share[scale, -1] = 0.8
    identity.response.precision_slope[noise, -1] = -2 * 0.2
    transport = identity._replace(vanishing=0 * identity.vanishing)

    position = np.zeros(layout.size)
    position[[scale, noise]] = np.log([3.0, 0.75])
    prior, data = 0.8 / 3.0**2, 0.2 / 0.75**2
    mean = transport.forward(position)[0][-1]
    position[-1] = 1.0
    sd = transport.forward(position)[0][-1] - mean
    assert mean == pytest.approx(5 * data / (prior + data), rel=0.01)
    assert sd == pytest.approx((prior + data) ** -0.5, rel=0.01)


@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_the_search_leaves_a_plateau_only_for_something_better(rate):
    """With nobody infected at first and hardly any spread, the cases are the importations."""
    counts = np.random.default_rng(0).poisson(rate * POPULATION / 1e5, (28, len(POPULATION)))
    study = Study(
        transmission="constant",
        initial={"I": 0},
        importation=True,
        priors={"importation": "LogNormal(-6, 2)"},
        fixed={"R0": 0.01, "gamma": 0.2, "kappa": 0.0},
        observation={"likelihood": "poisson", "weekday": "none"},
    )
    model = build_model(study, as_data(counts.astype(float)))
    start = vector_of(model, prior_medians(model), growth=0.0)
    with runtime("cpu") as machine:
        probe = Probe(model, machine)
        flat = probe.identity._replace(centre=start, anchor=start, spread=2 * np.eye(1))
        higher = _beyond_a_plateau(probe, flat)
    if rate:
        assert np.exp(higher.anchor) == pytest.approx(rate)
    else:
        assert higher is None
