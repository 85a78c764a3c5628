import io
from dataclasses import replace

import numpy as np
import pytest

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.scenario import scenario
from bayesepi.core.errors import InputError
from bayesepi.report.figures.forecast import forecast_figure, scenario_figure

pytestmark = pytest.mark.slow


def test_the_fan_follows_the_reports_in_their_own_units(weekly_run):
    result = forecast(weekly_run, weeks_end="Sunday", draws=50)
    figure = forecast_figure(result, regions=["District 03"])
    assert [axes.get_title() for axes in figure.axes] == ["All regions", "District 03"]
    reported, median, _ = figure.axes[1].lines
    weeks = weekly_run.data.main_stream.values[:, 0, 2].reshape(6, 7).sum(axis=1)
    np.testing.assert_array_equal(reported.get_ydata(), weeks)
    np.testing.assert_allclose(
        median.get_ydata(), result.quantiles().query("region == '03'")["q50"]
    )
    assert figure.get_supylabel() == "cases per week"
    assert "simulated" in figure.get_suptitle()
    with pytest.raises(InputError, match="Unknown stream"):
        forecast_figure(result, stream="deaths")


def test_the_scenario_shows_each_regions_change_under_its_plain_name(weekly_run):
    run = replace(weekly_run, data=replace(weekly_run.data, names=("$a^$", "b", "c", "d")))
    result = scenario(run, days=14, draws=25, contact={"$a^$": 0.8})
    figure = scenario_figure(result)
    figure.savefig(io.BytesIO(), format="svg")
    rows = result.summary().query("quantity == 'cases' and statistic == 'total'")
    np.testing.assert_allclose(figure.axes[2].lines[0].get_xdata(), rows["percent_q50"])
    assert figure.axes[2].get_yticklabels()[1].get_text() == "$a^$"
