"""What moved between two runs, on counts whose changes were planted."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.analysis.comparison.changes import Changes
from bayesepi.cli.main import main
from bayesepi.core.verdict import Check, Verdict
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.answers import answers
from bayesepi.report.content.glance import glance

pytestmark = pytest.mark.slow
DAYS = pd.date_range("2023-01-02", periods=56, name="date")
RISING = 300 * np.exp(0.04 * np.arange(56))
TURNING = RISING * np.exp(-0.12 * np.maximum(np.arange(56) - 48, 0))


def data(mean, days, people=1e9, **options):
    noise = np.random.default_rng(0).normal(1, 0.03, 56)
    counts = pd.Series((mean * noise).round(), DAYS, name="cases")[:days]
    return be.read_data(counts, population=people, kind="daily", **options)


def fitted(*arguments):
    return be.fit(data(*arguments), disease="covid19", method="laplace", progress=False)


@pytest.fixture(scope="module")
def old():
    return fitted(RISING, 49)


def test_a_turn_in_the_new_days_is_put_down_to_them(old):
    found = be.changes(old, new := fitted(TURNING, 56))
    total = found.table.iloc[0]
    assert (total["trend_before"], total["by_revisions"]) == ("growing", 0)
    assert "shrinking" in total["trend_now"] and total["by_new_days"] < -0.2
    assert total["Rt_now"] == new.rt().query("region == 'overall'")["Rt_q50"].iloc[-1]
    week = found.forecast.iloc[0]
    assert week["come"] == new.data.main_stream.values[-7:].sum() and not week["inside"]
    assert week["mean"] == pytest.approx(old.forecast().paths["cases"][:, :7, 0].sum("date").mean())
    assert "the new days moved it" in str(found) and "below its interval" in str(found)


def test_late_reports_that_undo_a_fall_are_put_down_to_revisions():
    late = np.concatenate([np.ones(42), np.linspace(0.95, 0.55, 7), np.ones(7)])
    found = be.changes(fitted(RISING * late, 49), fitted(RISING, 56))
    total = found.table.iloc[0]
    assert total["by_revisions"] > 0.2 and abs(total["by_new_days"]) < 0.1
    again = Changes.from_record(found.record())
    pd.testing.assert_frame_equal(again.table, found.table, check_dtype=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: replace(run, data=data(RISING, 49, people=3e8)), "different places"),
        (
            lambda run: replace(run, data=replace(run.data, regions=("Elsewhere",))),
            "different places",
        ),
        (lambda run: replace(run, data=data(RISING, 49, label="deaths")), "different things"),
        (lambda run: replace(run, data=data(RISING / 5, 49)), "different diseases or sources"),
        (lambda run: replace(run, data=data(RISING, 42)), "Swap them"),
        (
            lambda run: replace(run, study=run.study.model_copy(update={"disease": "rsv"})),
            "different diseases",
        ),
    ],
)
def test_runs_that_do_not_belong_together_are_refused(old, change, message):
    with pytest.raises(be.InputError, match=message):
        be.changes(old, be.Fit(change(old.run)))


def test_an_update_has_the_changes_in_its_briefing_and_tables(old, tmp_path):
    old.save(tmp_path / "old", report=False)
    new = old.update(data(TURNING, 56), out=tmp_path / "new", progress=False)
    page = (tmp_path / "new/report.html").read_text("utf-8")
    assert "Since 19 February 2023, the trend has gone from growing to" in page
    tables = tmp_path / "new/tables"
    for name, table in {"rt": new.rt(), "forecast": new.forecast().quantiles()}.items():
        written = pd.read_csv(tables / f"{name}.csv", parse_dates=["date"])
        pd.testing.assert_frame_equal(written, table, check_dtype=False)
    assert main(["changes", str(tmp_path / "old"), str(tmp_path / "new")]) == 0
    commanded, kept = (pd.read_csv(at / "changes.csv") for at in (tmp_path / "new", tables))
    pd.testing.assert_frame_equal(commanded, kept)
    (tables / "mine.csv").write_text("Not the run's")
    old.save(tmp_path / "new", replace=True, report=False)
    assert [path.name for path in tables.iterdir()] == ["mine.csv"]


@pytest.mark.parametrize(("level", "unsettled"), [("warn", False), ("fail", True)])
def test_only_a_failed_computation_is_called_unsettled_on_the_first_screen(old, level, unsettled):
    material = Material(replace(old.run, verdict=Verdict((Check("Divergences", level, "Some."),))))
    trust = glance(material, answers(material)).trust
    assert ("has not settled" in trust, "less exact" in trust) == (unsettled, not unsettled)


def test_the_first_screen_says_if_the_earlier_run_failed(old):
    failed = be.Fit(replace(old.run, verdict=Verdict((Check("R-hat", "fail", "Too high."),))))
    material = Material(failed.update(data(TURNING, 56), progress=False).run)
    lines = dict(glance(material, answers(material)).lines)
    assert "The earlier run failed its checks" in lines["Change"]
