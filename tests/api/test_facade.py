import inspect

import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density

import bayesepi as be
from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.scenario import scenario
from bayesepi.api import many_fits as refitting
from bayesepi.api import result
from tests.epidemics import small_data
from tests.saved_runs import FORMAT_1


@pytest.fixture(scope="module")
def fit():
    return be.load(FORMAT_1)


def test_a_loaded_fit_shows_itself(fit):
    assert f"{fit.summary().loc['R0', 'mean']:.4g}" in repr(fit)
    assert fit.verdict.headline in repr(fit)
    assert fit.idata.posterior["R0"].mean() == pytest.approx(fit.summary().loc["R0", "mean"])
    assert list(fit.rt()["region"].unique()) == ["overall", "01001", "NA"]
    assert "rt" in fit.figures()


def test_a_run_of_format_1_still_forecasts(fit):
    dates = fit.forecast(days=3).quantiles()["date"].unique()
    assert list(dates) == list(pd.date_range("2021-03-15", periods=3))


def test_changing_the_summary_leaves_the_fit_alone(fit):
    changed = fit.summary()
    changed.iloc[:] = 0
    assert fit.summary().loc["R0", "mean"] > 0


def test_a_failed_report_costs_no_saved_run(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesepi.report.pages.fit_page.write_report", lambda run, path: 1 / 0)
    with pytest.warns(UserWarning, match="bayesepi report"):
        fit.save(tmp_path)
    assert be.load(tmp_path).summary().equals(fit.summary())


@pytest.mark.parametrize("function", [forecast, scenario], ids=["forecast", "scenario"])
def test_a_method_has_the_defaults_of_its_function_and_passes_everything_on(
    fit, function, monkeypatch
):
    def defaults(of):
        parameters = inspect.signature(of).parameters.values()
        return {p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY}

    method = getattr(fit, function.__name__)
    assert defaults(method) == defaults(function)
    monkeypatch.setattr(result, function.__name__, lambda run, **options: options)
    distinct = {name: name for name in defaults(function)}
    assert method(**distinct) == distinct


@pytest.mark.slow
def test_the_numpyro_model_is_the_one_that_fit_samples(constant_run):
    model = be.numpyro_model(small_data(), transmission="constant")
    draw = {name: values[0] for name, values in constant_run.draws(1).items()}
    _, trace = log_density(model, (), {}, draw)
    first = constant_run.results["log_likelihood"]["cases"][0, 0]
    pointwise = trace["cases"]["fn"].log_prob(trace["cases"]["value"])
    np.testing.assert_allclose(pointwise[:, 0], first, rtol=1e-5)


@pytest.mark.slow
def test_fit_and_fit_many_give_the_draws_of_the_same_study(constant_run):
    data = small_data()
    many = be.fit_many(
        {"b": {"seed": 1}, "a": {}}, data=data, transmission="constant", progress=False
    )
    assert list(many) == ["b", "a"]
    assert many["a"].summary().equals(constant_run.summary)
    assert many["b"].summary().equals(be.fit(data, study=constant_run.study, seed=1).summary())
    assert not many["b"].summary().equals(constant_run.summary)


@pytest.mark.slow
def test_fits_and_their_folders_are_compared_alike(constant_run, weekly_run, tmp_path):
    be.Fit(weekly_run).save(tmp_path, report=False)
    found = be.compare({"constant": be.Fit(constant_run), "weekly": tmp_path}, holdout=0)
    direct = refitting.comparison.compare(
        {"constant": constant_run, "weekly": weekly_run}, holdout=0
    )
    pd.testing.assert_frame_equal(found.table, direct.table)


@pytest.mark.parametrize(
    ("name", "module", "own"),
    [
        ("backtest", "backtests", {"origins": "a:b", "horizons": 3, "window": 20, "damping": 0.1}),
        ("calibrate", "calibration", {"simulations": 3, "out": "folder", "client": "a client"}),
        ("compare_mixing", "mixing", {"method": "nuts", "shuffles": 1, "holdout": 2}),
        ("three_way", "variants", {"beta": 0.3, "days": 9}),
    ],
)
def test_a_job_gets_its_own_options_and_a_study_from_the_rest(name, module, own, monkeypatch):
    signature = inspect.signature(getattr(getattr(refitting, module), name))
    monkeypatch.setattr(getattr(refitting, module), name, signature.bind)
    data = small_data()
    given = getattr(be, name)(data, model="seir", **own).arguments
    assert (given["study"].model, given["data"]) == ("seir", data)
    assert "method" not in given["study"].model_fields_set  # Some jobs have their own default.
    assert own.items() <= given.items()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: be.fit(), "no data"),
        (lambda: be.fit("cases.csv"), "read_data"),
        (lambda: be.fit(pd.DataFrame()), "read_data"),
        (lambda: be.fit(small_data(), resume=True), "needs `out`"),
        (lambda: be.fit(small_data(), method="NUTS"), "Did you mean 'nuts'"),
        (lambda: be.fit(small_data(), out=FORMAT_1), "replace=True"),
        (lambda: be.numpyro_model(small_data(), prior={}), "Did you mean 'priors'"),
        (lambda: be.prior_predictive(small_data(), fixed={"gama": 1}), "Did you mean 'gamma'"),
        (lambda: be.fit_many({"a": {"model": "x"}}, data=small_data()), "For the fit 'a'"),
        (lambda: be.compare([FORMAT_1]), "Name the fits"),
    ],
)
def test_a_mistaken_call_names_its_remedy(call, message):
    with pytest.raises(be.InputError, match=message):
        call()
