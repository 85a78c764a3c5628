import numpy as np
import pandas as pd
import pytest

from bayesepi.analysis.forecasting.hub.plan import make_plan
from bayesepi.analysis.forecasting.hub.submission import submission
from bayesepi.analysis.forecasting.hub.tasks import read_hub
from bayesepi.analysis.forecasting.hub.validation import faults
from bayesepi.core.errors import InputError
from tests.hubs import LEVELS, hub_round, optional, output, required, samples, task, write_hub

pytestmark = pytest.mark.slow

OUTPUTS = {
    "quantile": output(required(*LEVELS)),
    "mean": output(required("NA"), "integer"),
    "median": output({"required": None}, is_required=False),
    "sample": samples(20, is_required=True, compound_taskid_set=["location"]),
}


def submitted(run, folder, *tasks, **options):
    return submission(
        run, make_plan(read_hub(write_hub(folder, hub_round(*tasks))), run.data), **options
    )


@pytest.fixture(scope="module")
def made(weekly_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hub")
    result = submitted(weekly_run, folder, task(outputs=OUTPUTS), task("peak", time_unit=None))
    path = result.save(folder / "model-output", "a-b")
    return result, path, pd.read_csv(path, dtype=str, keep_default_na=False)


def test_the_file_holds_the_forecast_under_the_hubs_names(made):
    result, path, rows = made
    assert path.parts[-2:] == ("a-b", "2021-04-17-a-b.csv")
    assert rows["output_type"].value_counts().to_dict() == {
        "sample": 300,
        "quantile": 75,
        "mean": 15,
    }
    assert rows["value"].str.isdecimal().all()
    days = pd.to_datetime(rows["target_end_date"]) - pd.to_datetime(rows["reference_date"])
    assert (days.dt.days == 7 * rows["horizon"].astype(int)).all()
    paths = result.forecast.paths["cases"]
    for row in rows.query("output_type == 'quantile'").itertuples():
        drawn = paths.sel(date=row.target_end_date, region=row.location.replace("US", "overall"))
        level, value = float(row.output_type_id), int(row.value)
        assert (drawn < value).mean() <= level <= (drawn <= value).mean()
    assert "cannot forecast 'peak'" in str(result) and "(horizon -1) are left out" in str(result)


def test_a_sample_is_one_locations_path(made):
    paths = made[2].query("output_type == 'sample'").groupby("output_type_id")
    assert (paths["location"].nunique() == 1).all() and (paths["horizon"].nunique() == 3).all()


def test_a_required_past_horizon_comes_from_the_nowcast(weekly_run, tmp_path):
    table = submitted(weekly_run, tmp_path, task(horizon=required(-1, 0, 1, 2))).table
    week = weekly_run.data.window("2021-04-04", "2021-04-10").main_stream.values[:, 0].sum(axis=0)
    found = table.query("horizon == -1 and output_type_id == '0.5'")["value"]
    np.testing.assert_array_equal(found, [week.sum(), *week])


def test_a_file_that_the_hub_would_reject_is_not_made(weekly_run, tmp_path):
    with pytest.raises(InputError, match=r"would reject.*lacks the horizon -9"):
        submitted(weekly_run, tmp_path, task(horizon=required(-9, 0, 1, 2)))
    with pytest.raises(InputError, match="takes 20 to 20 samples"):
        submitted(weekly_run, tmp_path, task(outputs=OUTPUTS), samples=5)


def changed(rows, **cells):
    return pd.concat([rows[:1].assign(**cells), rows[1:]])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda rows: rows.drop(columns="horizon"), "columns must be"),
        (lambda rows: rows[1:], "lacks the quantile 0.025"),
        (lambda rows: rows[:-1], "20 to 20 samples"),
        (lambda rows: rows[rows["output_type"] != "mean"], "lacks the mean output"),
        (lambda rows: pd.concat([rows, rows[:1]], ignore_index=True), "repeated"),
        (lambda rows: changed(rows, value="-1"), "not numbers from 0"),
        (lambda rows: changed(rows, value="1e9"), "fall as the level rises"),
        (lambda rows: rows.assign(value="0.5"), "not whole"),
        (lambda rows: changed(rows, location="1"), "no task for the row"),
        (lambda rows: changed(rows, reference_date="2021-04-10"), "not of the round"),
    ],
)
def test_each_fault_is_found(made, damage, message):
    result, _, rows = made
    assert message in " ".join(faults(damage(rows), result._plan.round))


def test_another_target_that_is_required_is_missed(made, tmp_path):
    other = task("rsv", horizon=optional(), location=required("US"))
    other["task_ids"]["target"] = required("rsv")
    hub = read_hub(write_hub(tmp_path, hub_round(task(outputs=OUTPUTS), other)))
    (round,) = (one for one in hub.rounds if one.name == "2021-04-17")
    assert "output of rsv" in " ".join(faults(made[2], round))
