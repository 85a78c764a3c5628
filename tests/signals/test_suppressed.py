import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats

from bayesepi.data.stream import Stream
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.signals.likelihoods import NegativeBinomial
from bayesepi.signals.suppressed import Suppressed
from tests.artefacts import read, steady_means, suppressed, table_of


@pytest.mark.slow
@pytest.mark.parametrize(("high", "tolerance"), [([4, 9, 14], 1e-9), ([4, 9, 130], 0.01)])
def test_the_probability_of_an_interval_is_a_difference_of_distribution_functions(high, tolerance):
    low, means = np.array([0.0, 1, 10]), np.array([3, 20, 40.0])
    ends = (
        Stream(np.reshape(end, (3, 1, 1)) * 1.0, np.ones((3, 1, 1), int)) for end in (low, high)
    )
    scatter = NegativeBinomial(jnp.reshape(means, (3, 1, 1)), 1.0, {"overdispersion": 0.5})
    found = Suppressed.of(*ends).log_probabilities(scatter)
    counts = stats.nbinom(4, 4 / (4 + means))
    expected = np.log(counts.cdf(high) - counts.cdf(low - 1))
    np.testing.assert_allclose(found, [*expected, 0], atol=tolerance + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", ["deterministic", "stochastic"])
@pytest.mark.parametrize("by_week", [False, True])
def test_suppressed_counts_speak_for_a_low_r(dynamics, by_week):
    table = table_of(steady_means(0.5, (8,), days=42))
    table = suppressed(table.resample("W").sum() if by_week else table)
    data = read(table, kind="weekly" if by_week else "daily")
    model = build_model(Study(transmission="constant", dynamics=dynamics), data).padded

    def of_intervals(r):
        _, trace = log_density(model, (), {}, prior_medians(model) | {"R0": r})
        return float(trace["cases/suppressed"]["fn"].log_factor)

    assert 0 > of_intervals(0.5) > of_intervals(1.5) > -np.inf
