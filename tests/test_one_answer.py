"""A run gives one number and one word for each quantity, wherever that is shown."""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.analysis.comparison.commuting.finding import commuting_answer
from bayesepi.cli.main import main
from bayesepi.core import wording
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.maps.layers import dated_layers
from tests.artefacts import GENERATION_TIME, read, steady_means, table_of
from tests.saved_runs import demo_folder

pytestmark = pytest.mark.slow


def in_doubt():
    means = steady_means() * np.where(np.arange(56) >= 49, 0.5, 1)[:, None]
    means[-10:, 1] = 0
    data = read(table_of(means))
    return be.fit(data, generation_time=GENERATION_TIME, method="approximate", progress=False)


def by_week():
    data = read(table_of(steady_means(0.9, (300,), days=84)).resample("W").sum(), kind="weekly")
    return be.fit(data, disease="influenza", progress=False)


@pytest.fixture(scope="module", params=["demo", "constant", "in doubt", "weekly"])
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-answer") / "run"
    if request.param == "demo":
        return shutil.copytree(demo_folder(tmp_path_factory), folder)
    fits = {
        "constant": lambda: be.Fit(request.getfixturevalue("constant_run")),
        "in doubt": in_doubt,
        "weekly": by_week,
    }
    fits[request.param]().save(folder)
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    return be.load(folder)


@pytest.fixture(scope="module")
def page(folder):
    return (folder / "report.html").read_text("utf-8")


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def card(page, question):
    found = re.search(rf"<h3>{re.escape(question)}</h3>(.*?)</article>", page, re.S)
    return text_of(found[1])


def table_with(page, heading):
    """The rows of the report's table that has this heading, by their first cell."""
    markup = next(one for one in re.findall(r"<table>.*?</table>", page, re.S) if heading in one)
    header, *rows = (
        [text_of(cell) for cell in re.findall(r"<t[hd][ >].*?</t[hd]>", row, re.S)]
        for row in re.findall(r"<tr>.*?</tr>", markup, re.S)
    )
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def test_rt_is_the_same_in_the_summary_the_table_the_console_and_the_report(folder, fit, page):
    summary = pd.read_csv(folder / "summary.csv", index_col="parameter")
    latest = fit.rt().groupby("region", sort=False).tail(1).set_index("region")
    rows = [f"Rt[{fit.data.dates[-1]:%F}]", *(f"Rt_latest[{r}]" for r in fit.data.regions)]
    saved = summary.loc[rows, ["q50", "q2.5", "q97.5"]].to_numpy()
    np.testing.assert_allclose(latest[["Rt_q50", "Rt_q2.5", "Rt_q97.5"]], saved, rtol=1e-12)

    shown = table_with(page, "Growth per day")["Rt"]
    for name, values in zip(fit.data.names, saved[1:], strict=True):
        assert shown[name] == wording.estimate(values, wording.fixed)
    middle, low, high = (f"{value:.2f}" for value in saved[0])
    assert f"{middle} (95% credible interval {low} to {high})" in card(
        page, "Is the epidemic growing?"
    )
    if fit.study.transmission.kind == "weekly":
        assert re.search(rf"end +\S+ +{middle} +{low} +{high}", repr(fit))
        assert table_with(page, "At the end").iloc[-1, -1] == f"{low} to {high}"


def test_the_console_and_the_report_judge_in_the_same_words(fit, page):
    [answer] = re.findall(r"Is the epidemic growing\? (.*)", repr(fit))
    assert card(page, "Is the epidemic growing?").startswith(answer)
    assert card(page, "Can this fit be trusted?").startswith(fit.verdict.headline)
    assert text_of(page).count(fit.verdict.headline) == 2 and fit.verdict.headline in repr(fit)
    for check in fit.verdict.checks:
        assert " ".join(check.message.split()) in text_of(page)


def test_each_region_has_one_trend_and_one_incidence(fit, page):
    table, layers = table_with(page, "Growth per day"), dated_layers(Material(fit.run))
    table["Trend"] = table.pop("Trend (chance of growth)").str.partition(" (")[0]
    growth, incidence = layers["growth"], layers["incidence"]
    words = [key.partition(" (")[0] for key in growth.keys] + ["cannot tell"]
    for place, name in enumerate(fit.data.names, 1):
        assert table.loc[name, "Trend"] == words[growth.classes()[place, -1]]
        assert table.loc[name, "Last 7 days per 100,000"] == wording.number(
            incidence.values[0, place, -1]
        )
    if len(fit.data.names) > 1:
        where, trends = card(page, "Where?").lower(), table["Trend"].iloc[1:].value_counts()
        for trend, count in trends.drop("cannot tell", errors="ignore").items():
            assert re.search(rf"(?<!probably ){trend} in (all )?{count}\b", where)


def test_the_generation_time_is_one_number(folder, page):
    days = pd.read_csv(folder / "summary.csv", index_col="parameter").loc["generation_time", "q50"]
    assert set(re.findall(r"about ([\d.]+) days", card(page, "What was assumed?"))) == {
        f"{days:.1f}"
    }


@pytest.mark.parametrize("days", ["7", "28"])
def test_next_week_is_the_same_in_the_report_and_in_any_forecast_file(
    folder, fit, page, days, tmp_path
):
    weekday = fit.data.dates[-1].day_name()
    main(["forecast", str(folder), "--days", days, "--weeks-end", weekday, "--out", str(tmp_path)])
    written = pd.read_csv(tmp_path / "forecast.csv", dtype={"region": str})
    week = written.query("date == date.min()").set_index("name")[["q50", "q2.5", "q97.5"]]
    shown = table_with(page, "In the 7 days to").iloc[:, 0]
    for name in fit.data.names:
        assert shown[name] == wording.estimate(week.loc[name], wording.whole)
    assert wording.estimate(week.loc["overall"], wording.whole) in card(page, "What comes next?")


def test_a_report_leaves_the_fit_as_it_was(constant_run, tmp_path):
    fit = be.Fit(constant_run)
    printed = repr(fit)
    fit.save(tmp_path / "before", report=False)
    fit.report(tmp_path / "report.html")
    fit.save(tmp_path / "after", report=False)
    assert repr(fit) == printed and fit.run is constant_run
    assert be.load(tmp_path / "before").run.record == be.load(tmp_path / "after").run.record


@pytest.mark.parametrize(
    ("odds", "answer"), [(3.5, "only just"), (5, "probably"), (38, "probably"), (40, "say that")]
)
def test_commuting_is_stated_as_firmly_as_a_trend_with_the_same_odds(odds, answer):
    factors = {"none": 0.0, "commuter table": 9.0, "neighbours": 9 - np.log(odds)}
    patterns = [{"pattern": name, "log_bayes_factor": value} for name, value in factors.items()]
    assert answer in commuting_answer({"finding": "supported", "patterns": patterns})


def test_the_numpyro_model_has_the_solver_step_of_the_fit():
    study = {"study": "examples/school.toml", "method": "approximate"}
    fitted = be.fit(**study, draws=10, progress=False).study.solver.steps_per_day
    assert be.numpyro_model(**study).infections.solver.steps_per_day == fitted > 1
