"""Monthly counts through the likelihood, the forecast and its tables, against SciPy's epidemic."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.nowcast import nowcast
from bayesepi.presets.study.schema import Study
from bayesepi.report.content.forecast_tables import periods
from bayesepi.report.figures.forecast import forecast_figure
from tests.epidemics import as_data, commuting_sir
from tests.known_runs import known_run

SEEDS, BETA = np.array([300.0, 20.0, 10.0, 10.0]), 0.22
INFECTIONS, _ = commuting_sir(BETA, 0.2, 1.0, SEEDS, 275)
MONTHS = pd.DataFrame(INFECTIONS, pd.date_range("2021-03-01", periods=275)).resample("ME").sum()


@pytest.fixture(scope="module")
def run():
    daily = as_data(INFECTIONS[:184])
    counts = MONTHS[:6].round().set_axis(daily.regions, axis=1).rename_axis("month")
    stream = be.read_data(counts, population=dict.fromkeys(counts, 1e7), kind="monthly").main_stream
    study = Study(transmission="constant", initial={"I": tuple(SEEDS)}, fixed={"gamma": 0.2})
    data = as_data(INFECTIONS[:184], streams={"cases": stream})
    return known_run(study, data, R0=BETA / 0.2, kappa=1.0, overdispersion=0.05)


def test_the_forecast_is_of_calendar_months(run):
    result = forecast(run, days=62, draws=500)
    paths = result.paths["cases"]
    assert paths.indexes["date"].strftime("%F").tolist() == [
        "2021-09-30",
        "2021-10-31",
        "2021-11-30",
    ]
    np.testing.assert_allclose(paths.mean("draw")[:, 1:], MONTHS[6:], rtol=0.01)
    assert [period.days for period in periods(result)] == [30, 31, 30]
    assert set(result.hubverse()["target"]) == {"month inc cases"}
    reported = forecast_figure(result).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(reported, MONTHS[:6].round().sum(axis=1))
    rate = MONTHS.iloc[7].sum() * 7 / 31 / run.data.population.sum() * 1e5
    for factor, chance in ((0.98, 1), (1.02, 0)):
        above = result.exceedance(factor * rate, incidence7=True).query("region == 'overall'")
        assert above["p_above"].iloc[1] == pytest.approx(chance, abs=0.05)


def test_the_nowcast_is_of_calendar_months(run):
    reported = nowcast(run, days=40, draws=50).reported["cases"]
    np.testing.assert_array_equal(reported[:, 1:], MONTHS[4:6].round())
