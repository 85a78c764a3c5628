import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.core.display import Displayed, Formatted
from tests.epidemics import small_data
from tests.saved_runs import FORMAT_1

PEOPLE = {"S": 990, "I": 10}
MARKUP = "<script>alert(1)</script>"


@pytest.mark.slow
def test_a_figure_shows_itself_in_a_notebook_and_can_still_be_pickled():
    for figure in (be.plot(small_data()), be.load(FORMAT_1).figures()["model"]):
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert len(pickle.loads(pickle.dumps(figure)).axes) == len(figure.axes)


def test_a_trajectory_is_drawn_by_compartment_and_stochastic_runs_by_run():
    run = be.simulate("sir", {}, PEOPLE, days=60)
    drawn = {axes.get_title(): axes.lines[0].get_ydata() for axes in be.plot(run).axes}
    np.testing.assert_allclose(drawn["I"], run.states["I"])
    runs = be.simulate_stochastic("sir", {}, PEOPLE, days=60, runs=5)
    np.testing.assert_allclose([x.get_ydata() for x in be.plot(runs).axes[0].lines], runs.incidence)


def test_a_sweep_and_a_bifurcation_name_their_parameter():
    runs = be.sweep("sir", {}, PEOPLE, values={"beta": [0.3, 0.6]}, days=60)
    assert be.plot(runs).axes[-1].get_ylabel() == "beta"
    branches = be.bifurcation("sir", {}, 1e6, vary="gamma", values=[0.1, 0.5])
    assert be.plot(branches).axes[0].get_xlabel() == "gamma"


def test_elasticities_get_a_panel_for_each_outcome():
    table = pd.DataFrame({"parameter": ["beta"], "R0": 1.0, "peak": 2.0, "infections": 0.5})
    assert [axes.patches[0].get_width() for axes in be.plot(table).axes] == [1.0, 2.0, 0.5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: be.plot([1, 2]), "no figure of a list"),
        (lambda: be.plot(pd.DataFrame({"a": [1]})), "Only the tables of"),
        (lambda: be.plot(be.load(FORMAT_1), name="rtt"), "Did you mean 'rt'"),
    ],
)
def test_what_has_no_figure_is_refused(call, message):
    with pytest.raises(be.InputError, match=message):
        call()


def test_users_text_stays_text_in_a_notebook():
    class Result(Displayed):
        def _parts(self):
            return [MARKUP, Formatted(pd.DataFrame({MARKUP: [MARKUP]}, index=[MARKUP]))]

    data = small_data()
    checked = be.check_data(dataclasses.replace(data, names=(MARKUP, *data.names[1:])))
    for page in (Result()._repr_html_(), checked._repr_html_()):
        assert "<script" not in page
        assert "&lt;script&gt;" in page
    assert "<table" in be.load(FORMAT_1)._repr_html_()
