import numpy as np
import pytest
from scipy import special, stats

from bayesepi.analysis.priors.predictive import prior_predictive
from bayesepi.analysis.priors.sensitivity import prior_sensitivity, sensitivity, sensitivity_table
from bayesepi.presets.study.schema import Study
from bayesepi.report.figures.checks import prior_predictive_figure
from tests.epidemics import as_data, small_data


def test_the_default_priors_allow_an_ordinary_epidemic_with_gaps():
    counts = small_data().main_stream.values.copy()
    counts[6::7] //= 3  # Fewer are reported on Sundays.
    counts[5::7], counts[10, 0, 2] = np.nan, np.nan
    result = prior_predictive(Study(transmission="constant"), as_data(counts))
    assert [check.level for check in result.verdict.checks] == ["pass"]
    assert result.features.set_index("feature").loc["total", "observed"] == np.nansum(counts)
    reported = prior_predictive_figure(result).axes[0].lines[-1]
    assert reported.get_ydata().sum() == np.nansum(counts)


def test_a_prior_that_rules_out_growth_is_reported():
    study = Study(transmission="constant", priors={"R0": "LogNormal(log(0.5), 0.1)"})
    result = prior_predictive(study, small_data())
    (message,) = (c.message for c in result.verdict.checks if "growth of cases" in c.message)
    assert "above 99%" in message
    assert "R0" in message


def test_sensitivity_is_that_of_the_exact_power_scaled_posteriors():
    def posterior(power):
        precision = power + 4  # The prior is N(0, 1), and the likelihood N(2, 0.5).
        return stats.norm(8 / precision, precision**-0.5)

    draws = posterior(1).ppf((np.arange(40_000) + 0.5) / 40_000)
    grid = np.linspace(draws[0], draws[-1], 5000)

    def distance(p, q):
        divergence = special.xlogy(p, 2 * p / (p + q)) + special.xlogy(q, 2 * q / (p + q))
        return np.sqrt(divergence.sum() / np.log(2) / (p + q).sum())

    base = posterior(1)
    exact = np.mean(
        [
            max(distance(base.cdf(grid), other.cdf(grid)), distance(base.sf(grid), other.sf(grid)))
            for other in (posterior(1.01), posterior(1 / 1.01))
        ]
    )
    found = sensitivity(draws, stats.norm.logpdf(draws))
    assert found == pytest.approx(exact / np.log2(1.01), rel=0.01)


@pytest.mark.parametrize(
    ("estimate", "error", "finding"),
    [(0.1, 0.05, "robust"), (0, 100, "prior"), (5, 1, "prior and data")],
)
def test_each_kind_of_dependence_is_named(estimate, error, finding):
    variance = 1 / (1 + error**-2)
    rng = np.random.default_rng(0)
    x, other = (
        rng.normal(variance * estimate / error**2, variance**0.5, 4000),
        rng.normal(size=4000),
    )
    priors = {"other": stats.norm.logpdf(other), "x": stats.norm.logpdf(x)}
    row = sensitivity_table({"x": x}, priors, stats.norm(estimate, error).logpdf(x)).loc["x"]
    assert row["finding"] == finding
    assert finding == "robust" or row["strongest_prior"] == "x"


def test_noisy_weights_are_not_taken_for_robustness():
    x, noise = np.random.default_rng(0).standard_normal((2, 200))
    row = sensitivity_table({"x": x}, {"many": 30 * noise}, -(x**2) / 2).loc["x"]
    assert row["finding"] == "unclear"


@pytest.mark.slow
def test_counts_leave_the_generation_time_to_the_prior_of_gamma(constant_run):
    table = prior_sensitivity(constant_run).table
    assert table.loc["generation_time", "strongest_prior"] == "gamma"
    assert table.loc["generation_time", "finding"].startswith("prior")
    assert table.loc["overdispersion", "finding"] == "robust"
