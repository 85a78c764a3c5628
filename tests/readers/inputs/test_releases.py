import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesepi.core.errors import InputError
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.readers.inputs.read import read_data

PEOPLE = {"North": 100_000, "South": 200_000}
DAYS = pd.date_range("2021-03-01", periods=24, unit="us")


def triangle(seed=0):
    """(release, date, region): what was known each day, with downward revisions; NaN before."""
    rng = np.random.default_rng(seed)
    delays = np.subtract.outer(np.arange(len(DAYS)), np.arange(len(DAYS)))[..., None]
    added = rng.poisson(40 * 0.55 ** np.abs(delays) * np.ones(2)) * (delays >= 0)
    added -= (delays > 3) & (rng.random(added.shape) < 0.05)
    return np.where(delays >= 0, added.cumsum(axis=0), np.nan)


def long(known, releases=DAYS, days=DAYS):
    index = pd.MultiIndex.from_product([releases, days, PEOPLE], names=["as_of", "date", "region"])
    return pd.Series(known.ravel(), index, name="count").dropna().reset_index()


def changes(known):
    return np.diff(np.nan_to_num(known), axis=0, prepend=0)


def read(cases, **options):
    return read_data(cases, population=PEOPLE, **options)


def assert_same(one, other):
    assert one.dates.equals(other.dates)
    for name in ("lead_in", "imported", "mobility_index", "holidays"):
        np.testing.assert_equal(getattr(one, name), getattr(other, name))
    for mine, theirs in zip(one.streams.values(), other.streams.values(), strict=True):
        np.testing.assert_array_equal(mine.values, theirs.values)
        np.testing.assert_array_equal(mine.spans, theirs.spans)
        assert (mine.releases is None) == (theirs.releases is None)
        if mine.releases is not None:
            assert mine.releases.as_of.equals(theirs.releases.as_of)
            assert mine.releases.dates.equals(theirs.releases.dates)
            np.testing.assert_array_equal(mine.releases.values, theirs.releases.values)


KNOWN = triangle()
LONG = long(KNOWN)


def layouts(known, releases, folder):
    table = long(known, releases)
    by_report = {"as_of": "report_date", "date": "reference_date"}
    added = long(np.where(changes(known) != 0, changes(known), np.nan), releases)
    yield table.sample(frac=1, random_state=0).sort_values("region")
    yield long(np.where(changes(known) != 0, known, np.nan), releases)
    yield table.set_index("as_of")
    yield table.pivot(index=["as_of", "date"], columns="region", values="count")
    yield table.pivot(index=["as_of", "region"], columns="date", values="count")
    yield table.rename(columns=by_report | {"count": "confirm"})
    yield added.rename(columns=by_report)
    table.to_parquet(folder / "all.parquet")
    yield folder / "all.parquet"
    (folder / "daily").mkdir()
    for number, (day, rows) in enumerate(table.groupby("as_of")):
        rows = rows.drop(columns="as_of")
        if number % 2:
            rows = rows.pivot(index="date", columns="region", values="count").iloc[:, ::-1]
            # The regions take their order from the newest release that is read.
            is_newest = day in (releases[-1], releases[releases <= DAYS[15]][-1])
            rows = rows.iloc[:, :: -1 if is_newest else 1].reset_index()
        rows.to_csv(folder / "daily" / f"cases_{day:%Y%m%d}.csv.gz", index=False)
    (folder / "daily" / "README.md").write_text("Counts")
    yield folder / "daily"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_every_layout_gives_the_same_triangle(tmp_path, seed):
    published = np.random.default_rng(seed).random(len(DAYS)) < 0.8
    published[[0, -1]] = True
    known, days = triangle(seed)[published], DAYS[published]
    for cases in layouts(known, days, tmp_path):
        data = read(cases)
        releases = data.main_stream.releases
        assert data.regions == tuple(PEOPLE)
        assert releases.as_of.equals(days)
        assert releases.dates.equals(DAYS)
        np.testing.assert_array_equal(releases.values[:, :, 0], known)
        np.testing.assert_array_equal(data.main_stream.values[:, 0], known[-1])
        assert_same(data.as_of(DAYS[15]), read(cases, as_of=DAYS[15]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "window", [{}, {"last_days": 7}, {"start": DAYS[8]}, {"end": DAYS[14], "last_days": 8}]
)
@pytest.mark.parametrize("kind", ["daily", "cumulative", "incidence7", "prevalence"])
def test_going_back_is_like_reading_again(window, kind):
    known = KNOWN.cumsum(axis=1) if kind == "cumulative" else KNOWN
    table = long(known).assign(abroad=lambda t: t["count"] // 9, deaths=lambda t: t["count"] // 5)
    options = window | {"kind": kind, "value_column": "count", "imported_column": "abroad"}
    options["streams"] = {"deaths": {}}
    data = read(table, **options)
    for day in DAYS[[16, 19, 23]]:
        again = read(table, as_of=day, **options)
        assert_same(data.as_of(day), again)
        assert_same(again, read(table[table.as_of <= day], **options))
        assert {note for note in data.as_of(day).notes if "There are" in note} <= set(again.notes)


def test_an_earlier_release_has_its_own_calendar_and_lead_in():
    data = read(LONG, last_days=5).as_of("2021-03-16")
    assert data.dates.equals(DAYS[11:16])
    np.testing.assert_array_equal(data.main_stream.values[:, 0], KNOWN[15, 11:16])
    np.testing.assert_allclose(data.lead_in[0], KNOWN[15, 4:11].mean(axis=0))
    np.testing.assert_array_equal(data.main_stream.releases.values[:, :, 0], KNOWN[:16, :16])
    assert data.as_of(DAYS[0]).main_stream.releases is None


def test_a_window_cuts_late_dates_but_no_history_and_no_release():
    data = read(LONG).window(DAYS[10], DAYS[19]).select(["South"])
    np.testing.assert_array_equal(data.main_stream.releases.values[:, :, 0], KNOWN[:, :20, 1:])
    assert_same(data.as_of(DAYS[14]), read(LONG, regions="South", start=DAYS[10], as_of=DAYS[14]))


def test_old_dates_are_left_out_of_the_array_unless_they_are_fitted():
    days = pd.date_range("2020-01-01", periods=600)
    known = np.random.default_rng(0).poisson(9, (1, 600, 2)) + np.arange(2.0)[:, None, None]
    table = long(known, days[-2:] + pd.Timedelta(days=1), days)
    assert read(table, last_days=30).main_stream.releases.values.shape == (2, 450, 1, 2)
    assert read(table, last_days=500).main_stream.releases.values.shape == (2, 500, 1, 2)


def test_running_totals_and_rolling_sums_are_dated_like_the_counts():
    releases = read(long(KNOWN.cumsum(axis=1)), kind="cumulative").main_stream.releases
    np.testing.assert_array_equal(releases.values[:, :, 0], KNOWN[1:, 1:])
    releases = read(LONG, kind="weekly").main_stream.releases
    expected = np.where((np.arange(24) % 7 == 2)[:, None], KNOWN, np.nan)
    np.testing.assert_array_equal(releases.values[:, 6:, 0], expected)


def test_a_release_may_revise_one_group_only():
    old = triangle(1)
    table = pd.concat(
        long(np.where(changes(known) != 0, known, np.nan)).assign(age=age)
        for age, known in {"0-59": KNOWN, "60+": old}.items()
    )
    np.testing.assert_array_equal(read(table).main_stream.releases.values[:, :, 0], KNOWN + old)
    people = pd.DataFrame(50_000, list(PEOPLE), ["0-59", "60+"])
    data = read_data(table, population=people, age_column="age")
    np.testing.assert_array_equal(data.main_stream.releases.values, np.stack([KNOWN, old], axis=2))


def test_a_count_that_falls_to_zero_may_just_vanish_where_zeros_are_not_written(tmp_path):
    known = np.ones((3, 24, 2)) + (np.arange(24) % 3 == 0)[:, None]
    known[:, 5, 0], known[1:, 9, 1], known[1, 12, 0] = 0, 0, 0
    table = long(known, DAYS[-1] + pd.to_timedelta(range(3), "D")).query("count > 0")
    for day, rows in table.groupby("as_of"):
        rows.to_csv(tmp_path / f"{day:%Y-%m-%d}.csv", index=False)
    for cases in (table, tmp_path):
        np.testing.assert_array_equal(read(cases).main_stream.releases.values[:, :, 0], known)


def test_a_row_of_totals_is_no_release():
    total = pd.DataFrame({"as_of": ["Total"], "count": [LONG["count"].sum()]})
    assert_same(read(pd.concat([LONG, total], ignore_index=True)), read(LONG))


def test_a_hubverse_time_series_is_read_as_published():
    weeks = pd.date_range("2024-11-02", periods=7, freq="7D")
    rows = [
        (weeks[release] + pd.Timedelta(days=4), target, weeks[week], code, name, value, 0.37)
        for release, listed in {4: range(5), 5: (4, 5), 6: (5, 6)}.items()
        for week in listed
        for code, name, size in (("US", "US", 900), ("01", "Alabama", 50), ("02", "Alaska", 20))
        for target, value in (
            ("wk inc flu hosp", size - week + 2 * (release - week)),
            ("wk inc flu prop ed visits", 0.013),
        )
    ]
    columns = "as_of target target_end_date location location_name observation weekly_rate"
    table = pd.DataFrame(rows, columns=columns.split())
    data = read_data(table, population={"01": 5e6, "02": 7e5})
    assert data.regions == ("01", "02")
    assert data.names == ("Alabama", "Alaska")
    alabama = [
        [58, 55, 52, 49, 46, np.nan, np.nan],
        [58, 55, 52, 49, 48, 45, np.nan],
        [58, 55, 52, 49, 48, 47, 44],
    ]
    np.testing.assert_array_equal(data.main_stream.releases.values[:, 6::7, 0, 0], alabama)
    with pytest.raises(InputError, match=r"several targets.*where="):
        read_data(table.assign(observation=3), population=1e6)


def test_a_list_of_cases_with_report_dates_is_counted():
    onsets, reports = DAYS[[0, 0, 0, 2, 2]], DAYS[[1, 1, 3, 3, 4]]
    table = pd.DataFrame({"onset": onsets, "report_date": reports})
    releases = read_data(table, population=1e4, duplicates="sum").main_stream.releases
    expected = [[2, np.nan, np.nan, np.nan], [3, 0, 1, np.nan], [3, 0, 2, 0]]
    np.testing.assert_array_equal(releases.values[:, :, 0, 0], expected)


def test_totals_or_increments_must_be_said_where_both_are_possible():
    table = LONG[LONG.as_of - LONG.date <= pd.Timedelta(days=1)]
    table = table.rename(columns={"as_of": "reported"})
    with pytest.raises(InputError, match='release_counts="totals"'):
        read(table, as_of_column="reported")
    data = read(table, as_of_column="reported", release_counts="increments")
    np.testing.assert_array_equal(data.main_stream.values[3, 0], KNOWN[3, 3] + KNOWN[4, 3])


@pytest.mark.parametrize(
    "dress",
    [
        lambda table: table.assign(as_of="2021-04-01"),
        lambda table: table.assign(as_of="provisional"),
        lambda table: table.rename(columns={"date": "as_of"}),
        lambda table: table.rename(columns={"date": "report_date"}).assign(made="2021-04-01"),
        lambda table: table.assign(week=table.date.dt.strftime("%G-W%V")).rename(
            columns={"date": "report_date"}
        ),
    ],
)
def test_a_column_that_only_sounds_like_releases_changes_nothing(dress):
    table = LONG[LONG.as_of == DAYS[-1]].drop(columns="as_of")
    assert_same(read(dress(table)), read(table))


def test_releases_are_never_added_up():
    assert_same(read(LONG, duplicates="sum"), read(LONG))
    with pytest.raises(InputError, match="'soon' is not a date"):
        read(LONG.astype({"as_of": str}).replace("2021-03-24", "soon"), duplicates="sum")


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        (LONG, {"as_of": "2021-02-01"}, "first release is of 2021-03-01"),
        (LONG[-48:].drop(columns="as_of"), {"as_of": "2021-03-20"}, "as_of_column="),
        (pd.concat([LONG, LONG[-1:]]), {}, "duplicates"),
        (LONG, {"last_days": 5, "start": "2021-03-05"}, "start= and last_days="),
        (LONG, {"last_days": 0}, "last_days"),
    ],
)
def test_mistakes_are_named(cases, options, message):
    with pytest.raises(InputError, match=message):
        read(cases, **options)


def test_other_series_follow_or_are_asked_for():
    index = pd.Series(np.linspace(0.7, 1, 24), DAYS)
    assert_same(
        read(LONG, mobility_index=index).as_of(DAYS[9]),
        read(LONG, mobility_index=index, as_of=DAYS[9]),
    )
    with pytest.raises(InputError, match="Read the data again"):
        read(LONG, mobility_index=index, last_days=5).as_of(DAYS[9])


def test_a_folder_needs_one_dated_file_a_day(tmp_path):
    (tmp_path / "cases.csv").write_text("date,cases\n2021-03-01,4\n")
    with pytest.raises(InputError, match="no file in it has a date"):
        read(tmp_path)
    for name in ("a-2021-03-02.csv", "b-02.03.2021.csv"):
        (tmp_path / name).write_text("date,cases\n2021-03-01,4\n")
    with pytest.raises(InputError, match="same day"):
        read(tmp_path)


def test_the_note_says_how_much_the_last_days_grew():
    known = np.where(np.eye(24, dtype=bool)[..., None], 50, KNOWN * 0 + 100)
    notes = " ".join(read(long(known), kind="daily").notes)
    assert "24 releases from 2021-03-01 to 2021-03-24" in notes
    assert "newest count by +100%" in notes


def test_releases_survive_netcdf(tmp_path):
    table = LONG.assign(abroad=LONG["count"] // 9)
    data = read(table, last_days=6, end=DAYS[20], imported_column="abroad", holidays="DE")
    to_dataset(data).to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    loaded = from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"))
    assert_same(loaded, data)
    assert_same(loaded.as_of(DAYS[12]), data.as_of(DAYS[12]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "region", "value", "people", "day"),
    [
        ("nowcast", "region", "count", "hub/states.csv", "2021-11-10"),
        ("flusight", "location", "admissions", "flusight/population.csv", "2024-12-04"),
    ],
)
def test_real_releases(real_data, name, region, value, people, day):
    file = real_data / name / "vintages.csv.gz"
    table = pd.read_csv(file, dtype={region: str}, parse_dates=["as_of", "date"])
    data = read_data(file, population=real_data / people, last_days=56)
    assert len(data.main_stream.releases) == table.as_of.nunique()
    then = data.as_of(day)
    expected = table[table.as_of == day].pivot(index="date", columns=region, values=value)
    assert then.dates[-1] == expected.index[-1]
    expected = expected.reindex(index=then.dates, columns=data.regions)
    np.testing.assert_array_equal(then.main_stream.values[:, 0], expected)
    assert_same(then, read_data(file, population=real_data / people, last_days=56, as_of=day))
