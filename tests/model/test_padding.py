"""A padded model has the same posterior as the model itself, and one shape for many lengths."""

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats

from bayesepi.core.batches import over_draws
from bayesepi.model.predictive import prior_draws, prior_medians
from bayesepi.model.quantities import quantities, quantities_of
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import POPULATION, as_data, small_data

BY_WEEK = ("trend_steps", "trend_within", "regional_steps")
COUNTS = small_data().main_stream.values[:, 0]


def one_region(days):
    return as_data(COUNTS[:days, :1], population=POPULATION[:1], commuters=None)


def with_known_inputs(days):
    rng = np.random.default_rng(0)
    return as_data(
        COUNTS[:days],
        mobility_index=rng.uniform(0.5, 1, (days, 4)),
        covariates={"rain": rng.random((days, 4))},
        imported=rng.random((days, 1, 4)),
    )


CHANGES = {"change_points": ["2021-03-12"], "sudden_changes": ["2021-03-20"]}
CASES = {
    "one region": (Study(observation={"delay": {"mean": 3, "sd": 2}}), one_region(40)),
    "renewal": (Study(disease="influenza", transmission=CHANGES), with_known_inputs(36)),
    "no trend": (Study(model="seir", fixed={"trend_sd": 0.0}), as_data(COUNTS[:23])),
    "constant": (Study(transmission="constant"), small_data()),
}


def plausible_draws(model, count):
    drawn, medians = prior_draws(model, np.random.default_rng(1), count), prior_medians(model)
    return {name: medians[name] + 0.3 * (drawn[name] - medians[name]) for name in drawn}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_padding_changes_no_result(case):
    model = build_model(*CASES[case])
    assert model.padded.days > model.days
    draws = plausible_draws(model, 3)
    ours, plain = quantities_of(model, draws), over_draws(quantities, model, draws)
    assert np.isfinite(plain.log_likelihood[0]).all()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-9, 1e-11), ours, plain)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["one region", "renewal"])
def test_the_added_weeks_add_their_prior_and_nothing_else(case):
    model = build_model(*CASES[case])
    longer, draws = model.padded, plausible_draws(model, 1)
    short, long = ({n: v[0] for n, v in each.items()} for each in (draws, longer.resized(draws)))
    added = 0.0
    for site in model.sites:
        if site.name in BY_WEEK:
            # Steps this large would overwhelm the solver, if they acted on anything.
            extra = long[site.name][site.shape[0] :]
            extra[:] = np.random.default_rng(2).normal(3, 1, extra.shape)
            added += stats.norm(0, short[site.scale]).logpdf(extra).sum()
    density = jax.jit(lambda model, values: log_density(model, (), {}, values)[0])
    assert float(density(longer, long) - density(model, short)) == pytest.approx(added, abs=1e-6)


def test_one_region_has_one_shape_for_any_length_up_to_some_months():
    def shape(days):
        model = build_model(Study(), one_region(days)).padded
        return jax.tree.structure(model), list(map(np.shape, jax.tree.leaves(model)))

    assert shape(15) == shape(30) == shape(42)
