"""Two posteriors that were computed independently, through the public interface."""

import pandas as pd
import pytest

import bayesepi as be

pytestmark = pytest.mark.slow

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]


def assert_matches(fit, reference):
    for name, (mean, sd) in reference.items():
        row = fit.summary().loc[name]
        assert row["mean"] == pytest.approx(mean, abs=0.15 * sd), name
        assert row["sd"] == pytest.approx(sd, rel=0.15), name
    assert fit.summary()["r_hat"].max() <= 1.01
    assert fit.summary()["ess_bulk"].min() >= 400
    assert not fit.run.results["sample_stats"]["diverging"].any()


def test_the_boarding_school_matches_quadrature():
    cases = pd.DataFrame({"date": pd.date_range("1978-01-22", periods=14), "in_bed": IN_BED})
    fit = be.fit(
        be.read_data(cases, population=763, kind="prevalence"),
        transmission="constant",
        initial={"I": 1},
        priors={
            "beta": "Normal(2, 1)",
            "gamma": "Normal(0.4, 0.5)",
            "inverse_size": "Exponential(5)",
        },
    )
    assert_matches(
        fit,
        {
            "beta": (1.7349, 0.0528),
            "gamma": (0.5420, 0.0454),
            "R0": (3.2224, 0.2759),
            "inverse_size": (0.1375, 0.0748),
        },
    )
    assert fit.study.solver.steps_per_day > 1, "one step a day is too coarse for these rates"


def test_the_seven_districts_match_stan(real_data):
    germany = real_data / "germany"
    data = be.read_data(
        germany / "cases.csv",
        population=germany / "districts.csv",
        mobility=germany / "commuters.csv",
        regions="07111,07131,07137,07138,07140,07141,07143",
        start="2021-01-01",
        end="2021-02-14",
    )
    fit = be.fit(data, transmission="constant", priors={"R0": "LogNormal(0.2, 0.4)"})
    assert_matches(
        fit,
        {
            "kappa": (1.96, 0.70),
            "gamma": (0.191, 0.046),
            "R0": (0.909, 0.026),
            "overdispersion": (0.513, 0.027),
        },
    )
    assert "gamma is mostly prior" in str(fit.verdict)
