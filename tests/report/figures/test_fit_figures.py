"""The bands behind the figures of a fit, and the figures as Python sees them."""

from dataclasses import replace

import numpy as np
import pytest

from bayesepi.core.errors import InputError
from bayesepi.report.content.predictive_intervals import predictive_bands
from bayesepi.report.figures.gallery import figures
from tests.pages import with_hostile_text

pytestmark = pytest.mark.slow


def test_a_weekly_report_covers_its_week_and_keeps_its_unit(ragged_run):
    bands = predictive_bands(ragged_run, "deaths")
    weeks = ragged_run.data.streams["deaths"].values[6::7, :, 0]
    draws = ragged_run.results["posterior_predictive"]["deaths"].isel(date=6, region=0).sum("age")
    assert bands.unit == "deaths per week"
    assert np.flatnonzero(np.isfinite(bands.observed[:, 0, 0])).tolist() == [3, 10, 17, 24]
    np.testing.assert_allclose(bands.observed[3::7, :, 0], np.c_[weeks.sum(axis=1), weeks])
    np.testing.assert_allclose(bands.predicted[2, :7, 0, 0], float(draws.median()), atol=1)


def test_a_gap_is_blank_and_a_pooled_correction_is_a_daily_rate(ragged_run):
    bands, cases = predictive_bands(ragged_run, "cases"), ragged_run.data.streams["cases"].values
    assert np.flatnonzero(np.isnan(bands.predicted[2, :, 0, 0])).tolist() == [9, 10]
    assert np.nansum(bands.observed[19:21, 1, 1]) == pytest.approx((cases[19, 0, 0] - 5) / 2)
    before, *during, after = bands.predicted[2, 18:22, 1, 1]
    assert during[0] == during[1] == pytest.approx((before + after) / 2, rel=0.1)


def test_the_band_of_a_sum_is_not_the_sum_of_the_bands(constant_run):
    low, *_, high = predictive_bands(constant_run, "cases").predicted[:, :, 0]
    width = high - low
    assert (width[:, 0] < 0.8 * width[:, 1:].sum(axis=1)).all()


def test_only_figures_that_apply_are_offered(constant_run, ragged_run):
    common = {"rt", "fit", "forecast", "scenario_contact", "prior_posterior", "model"}
    common |= {"glance", "trace", "rank", "pair"}
    assert set(figures(constant_run)) - common == {
        *("map", "map_incidence", "map_rt", "map_growth", "map_routes"),
        "rt_by_region",
        "scenario_commuting",
        "routes",
        "energy",
    }
    by_age = {"fit_by_age", "deaths_fit", "deaths_fit_by_age", "deaths_forecast"}
    by_age |= {"growth_by_age", "forecast_by_age"}
    assert set(figures(ragged_run)) == common | by_age


def test_figures_carry_the_truth_and_the_word_simulated(constant_run):
    gallery = figures(with_hostile_text(constant_run))
    figure = gallery["prior_posterior"]
    kappa = next(axes for axes in figure.axes if axes.get_title() == "kappa")
    marks = [line.get_xdata()[0] for line in kappa.lines if line.get_label() == "true value"]
    assert (marks, figure.get_suptitle()) == ([1.0], "Simulated data")
    with pytest.raises(KeyError, match="Did you mean 'trace'"):
        gallery["traces"]


def test_a_point_estimate_has_no_such_figures(constant_run):
    study = constant_run.study.model_copy(update={"method": "swarm"})
    with pytest.raises(InputError, match="swarm gives point estimates"):
        figures(replace(constant_run, study=study))
