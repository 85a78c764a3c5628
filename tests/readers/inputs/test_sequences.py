"""Sequences by variant: long, wide, a row for each, weekly, and in several releases."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.data.netcdf import from_dataset, to_dataset

DAYS = pd.date_range("2022-03-07", periods=21, name="date")
INDEX = pd.MultiIndex.from_product([DAYS, ["North", "South"]], names=["date", "region"])
WIDE = pd.DataFrame({"BA.1": 50 - np.arange(42), "BA.2": 1 + np.arange(42) // 2}, INDEX)
LONG = WIDE.rename_axis(columns="lineage").stack().rename("sequences").reset_index()
PEOPLE = {"North": 1e5, "South": 2e5}


def read(table, **options):
    return be.read_data(table, kind="sequences", population=PEOPLE, **options)


def typed(data, names=None):
    stream = list(data.streams.values())[-1]
    return stream.sequences.typed(stream.reported[:, 0], names)


def assert_counts(data, expected=WIDE):
    found = typed(data)
    assert sorted(found.names) == sorted(expected.columns)
    wanted = expected[list(found.names)].to_numpy().reshape(-1, 2, expected.shape[1])
    np.testing.assert_allclose(found.counts, wanted.swapaxes(1, 2), atol=1e-6)


def one_row_each():
    rows = LONG.loc[LONG.index.repeat(LONG["sequences"])].drop(columns="sequences")
    return rows.assign(strain=[f"hCoV-19/{at}" for at in range(len(rows))])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LONG, {}),
        (LONG.sample(frac=1, random_state=0).sort_values("region", kind="stable"), {}),
        (LONG.rename(columns={"lineage": "what", "sequences": "x"}), {"variant_column": "what"}),
        (WIDE.reset_index(), {}),
        (WIDE.assign(Summe=WIDE.sum(axis=1)).reset_index(), {}),
        (WIDE.assign(cases=999).reset_index(), {"variant_columns": "BA.1,BA.2"}),
        (pd.concat([LONG, LONG.assign(lineage="Unassigned"), LONG.assign(lineage="Total")]), {}),
        (one_row_each(), {}),
    ],
)
def test_each_layout_gives_the_same_counts(table, options, tmp_path):
    table.to_csv(tmp_path / "typed.csv", index=False, sep=";")
    assert_counts(read(tmp_path / "typed.csv", **options))


def test_what_a_total_leaves_is_other():
    table = WIDE[["BA.2"]].assign(sequenced=WIDE.sum(axis=1)).reset_index()
    with pytest.raises(be.InputError, match="denominator_column="):
        read(table)
    assert_counts(
        read(table, denominator_column="sequenced"), WIDE.rename(columns={"BA.1": "other"})
    )


@pytest.mark.parametrize("per", [1, 100])
def test_shares_need_the_number_sequenced(per):
    totals = LONG.groupby(["date", "region"])["sequences"].transform("sum")
    table = LONG.assign(sequences=per * LONG["sequences"] / totals).rename(
        columns={"sequences": "x"}
    )
    with pytest.raises(be.InputError, match=f"shares of {per},.*denominator_column="):
        read(table)
    assert_counts(read(table.assign(all=totals), denominator_column="all"))


def test_a_negative_count_is_refused_with_its_place():
    with pytest.raises(be.InputError, match="'sequences': '-1' is no number of sequences"):
        read(LONG.assign(sequences=LONG["sequences"].mask(LONG.index == 5, -1)))


def test_rare_variants_are_grouped_with_a_note():
    data = read(pd.concat([LONG, LONG[:3].assign(lineage="XE", sequences=2)]))
    assert typed(data).names == ("BA.1", "BA.2", "other")
    assert typed(data).counts[:, -1].sum() == 6
    assert any("1 variant went into “other”: XE" in note for note in data.notes)
    assert typed(data, ["xe"]).counts.sum(axis=(0, 2)).tolist() == [6, WIDE.sum().sum()]


def test_of_many_variants_a_recent_one_is_kept():
    days = pd.date_range("2022-01-01", periods=100)
    old = [(day, "North", f"V{at}", 5) for day in days for at in range(20)]
    table = pd.DataFrame(
        [*old, *((day, "North", "New", 30) for day in days[-7:])], columns=LONG.columns
    )
    names = typed(read(table)).names
    assert len(names) == 13 and names[-2:] == ("New", "other")


def test_a_week_without_sequences_is_no_report():
    data = read(LONG[~((LONG["region"] == "South") & LONG["date"].isin(DAYS[7:14]))])
    assert data.main_stream.reported[:, 0].sum(axis=0).tolist() == [21, 14]
    assert any("1 of 6 weeks" in note for note in data.notes)


def test_weeks_are_dated_by_their_last_day():
    table = LONG[LONG["date"].isin(DAYS[::7])].rename(columns={"date": "week starting"})
    data = read(table)
    assert data.dates.equals(DAYS.as_unit("us").rename(None))
    assert (data.main_stream.spans[6::7] == 7).all()
    assert typed(data).counts[6, :, 0].tolist() == [50, 1]


def releases():
    first = LONG[LONG["date"] <= DAYS[13]].assign(as_of="2022-03-25")
    first["lineage"] = first["lineage"].replace("BA.2", "B.1.1.529.2")
    return pd.concat([first, LONG.assign(as_of="2022-04-01")])


def test_a_renamed_variant_is_not_counted_twice():
    data = read(releases())
    assert_counts(data)
    assert any("no longer has B.1.1.529.2" in note for note in data.notes)
    assert_counts(
        read(releases(), as_of="2022-03-28"), WIDE[:28].rename(columns={"BA.2": "B.1.1.529.2"})
    )


def test_a_list_holds_only_what_was_submitted_by_then():
    rows = one_row_each()
    rows["submitted"] = rows["date"] + pd.to_timedelta(
        np.where(rows["region"] == "South", 30, 0), "D"
    )
    data = read(rows, as_of_column="submitted", as_of="2022-03-27")
    assert data.regions == ("North",)
    assert typed(data).counts.sum() == WIDE.xs("North", level="region").sum().sum()


def test_counts_come_first_and_may_be_later():
    days = pd.date_range(DAYS[0], periods=35)
    cases = pd.DataFrame({"date": days, "North": 90 + days.day % 3, "South": 80 + days.day % 4})
    data = read(LONG, label="sequences", streams={"cases": cases})
    assert list(data.streams) == ["cases", "sequences"] and data.dates[-1] == days[-1]


def test_sequences_survive_saving_cutting_and_selecting():
    data = from_dataset(to_dataset(read(releases())))
    assert_counts(data)
    part = data.window("2022-03-10").select(["South"])
    assert (
        typed(part).counts.sum() == WIDE.loc["2022-03-10":].xs("South", level="region").sum().sum()
    )
    earlier = data.main_stream.sequenced_by("2022-03-25")
    assert np.nansum(earlier.values) == WIDE[:28].sum().sum()
