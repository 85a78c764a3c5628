"""Sequences or typed samples: counts by variant, long or wide, or a list with a row for each."""

import datetime as dt
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesepi.core.errors import listing
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.releases import count_until
from bayesepi.data.sequences import COLUMNS, OTHER, Sequences
from bayesepi.readers.cells.date_cell import is_period
from bayesepi.readers.cells.region_names import key
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.core.vocabulary import Words
from bayesepi.readers.inputs.count_kinds import period_of
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.periods import DAY, dated_by_first_day, month_ends
from bayesepi.readers.inputs.release_column import find_release_column, release_days
from bayesepi.readers.inputs.samples import Sampled
from bayesepi.readers.layout.date_axis import Timeline, find_timeline
from bayesepi.readers.layout.duplicates import without_subtotals
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import (
    WHOLE_AREA,
    Places,
    amount_columns,
    finest,
    numbers_rows,
    read_places,
)
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.sums import exact_sums, near_sum
from bayesepi.readers.layout.table import Table

_VARIANT = Words(r"varian|clade|lineage|pango|strain|linie|linaje|lignage|type?\b|\b(voc|who)\b")
_COUNT = Words(
    r"sequen|sampl|specimen|genom|detect|isolat|cases|anzahl|^(n|nb|counts?|number|value)$"
)
_NO_VARIANT = Words(rf"{_COUNT.pattern}|total|\btest|share|percent|proportion|anteil|\brate")
_UNTYPED = Words(r"^(none|na|n a|)$|unassign|unclassif|unknown|un(sub)?typ|not (sub)?typ|not perf")
# A release that repeats earlier counts has at least this share of the last one's, on their days.
_REPEATED = 0.9


def read_sequences(
    table: Table, reading: Reading, as_of: dt.date | None, known: Callable[[], Known]
) -> Sampled:
    released = pd.Series(pd.NaT, table.lines, "datetime64[us]")
    if (column := find_release_column(table, reading)) is not None:
        released[:] = release_days(table, column, reading).astype("datetime64[us]")
        days = pd.DatetimeIndex(released.unique()).sort_values()
        last = days[count_until(days, as_of) - 1]
        table.note(f"It is read as of {last:%Y-%m-%d}.", as_of_column=table.header[column])
        table = table.rows((released <= last).to_numpy()).hiding(column)
    table, timeline = find_timeline(table, reading)
    if timeline.across:
        raise table.error("Sequences need their dates in a column, and not along the header.")
    free = [column for column in table.columns if column not in timeline.columns]
    variant = _variant_column(table, reading, free)
    region = _region_column(table, reading, [c for c in free if c != variant], known)
    positions, places = read_places(table, region)
    rows = pd.DataFrame({"date": timeline.days, "region": positions})
    rows["released"] = released[table.lines].to_numpy()
    amounts = {*amount_columns(table), *table.called(_COUNT)}
    numeric = [
        c for c in free if c in amounts - {variant, region} and table.holds(c) == Sort.NUMBER
    ]
    numeric = [c for c in numeric if table.header[c] not in vocabulary.POPULATION]
    numeric = [c for c in numeric if not numbers_rows(table, c)] or numeric
    if variant is None:
        frame, listed = _wide(table, reading, rows, numeric), False
    else:
        frame, listed = _long(table, reading, rows.assign(variant=table.cells(variant)), numeric)
    groups = [c for c in free if c not in (variant, region, *numeric)] * (not listed)
    slots = frame.groupby(["date", "region", "variant", "released"], dropna=False).ngroup()
    if slots.duplicated().any():
        counts = frame["count"].to_numpy()
        frame = frame[
            without_subtotals(table, groups, frame.index.to_numpy(), slots.to_numpy(), counts)
        ]
    frame = _as_additions(
        _typed(frame.reset_index(drop=True), table), table, reading, listed=listed
    )
    return _on_a_calendar(frame, table, timeline, places, reading)


def _variant_column(table: Table, reading: Reading, free: list[int]) -> int | None:
    if reading.variant_column is not None or reading.variant_columns is not None:
        table.note("", variant_column=reading.variant_column)
        return None if reading.variant_column is None else table.find(reading.variant_column)
    # A "strain" may be each sequence's own name, and a "type" the same for all.
    found = [c for c in table.called(_VARIANT, free) if table.holds(c) == Sort.WORD]
    found = [c for c in found if 1 < len(table.distinct(c)[1]) < len(table)] or found
    found = table.one_of(found, "variant_column")
    for column in found:
        table.note(f"Variants are in {table.listed(found)}.", variant_column=table.option(column))
    return found[0] if found else None


def _region_column(
    table: Table, reading: Reading, free: list[int], known: Callable[[], Known]
) -> int | None:
    if reading.region_column is not None:
        column: int | None = table.find(reading.region_column)
    else:
        worded = [c for c in free if table.holds(c) == Sort.WORD]
        matching = [c for c in worded if {*map(key, table.distinct(c)[1])} & {*known().places}]
        column = finest(table, matching or table.called(vocabulary.REGION, free))
    table.note("", region_column=table.option(column))
    return column


def _numbers(table: Table, columns: list[int], reading: Reading) -> Floats:
    values = table.numbers(columns, "measures", reading.decimal)[0]
    table.refuse(values < 0, columns, "is no number of sequences. Correct it")
    return values


def _wide(table: Table, reading: Reading, rows: pd.DataFrame, numeric: list[int]) -> pd.DataFrame:
    """Return a row for each variant's column, and for what is left of any denominator."""
    total = reading.denominator_column and table.find(reading.denominator_column)
    if named := reading.variant_columns or reading.value_column:
        columns = [table.find(name) for name in named.split(",")]
    else:
        columns = [column for column in numeric if column != total]
        values = np.nan_to_num(_numbers(table.unnoted(), columns, reading))
        sums = {*exact_sums(values), near_sum(values, 0)}
        columns = [column for at, column in enumerate(columns) if at not in sums]
        if table.called(_NO_VARIANT, columns) or len(columns) + (total is not None) < 2:
            raise table.error(
                f"It is not clear which of {table.listed(table.columns)} tell the variants apart. "
                "Name the column that lists them with --variant-column. If each has a column of "
                "its own, name those with --variant-columns 'A,B', and any total with "
                "--denominator-column."
            )
    names = [table.header[column] for column in columns]
    table.note(f"The variants are {table.listed(columns)}.", variant_columns=",".join(names))
    values = _numbers(table, columns, reading)
    known = np.isnan(values).sum(axis=1) < len(columns)
    values = np.nan_to_num(values)
    if isinstance(total, int):
        totals = np.nan_to_num(_numbers(table, [total], reading)[:, 0]) * known
        values = values * _unit(table, reading, values.sum(axis=1), values, totals)[:, None]
        rest = (totals - values.sum(axis=1)).round(6)
        table.refuse(rest < -0.01 * totals, [total], "is less than its variants' sum. Correct it")
        values, names = np.column_stack([values, rest.clip(0)]), [*names, OTHER]
    else:
        _unit(table, reading, values.sum(axis=1), values, None)
    parts = [rows.assign(variant=name, count=values[:, at]) for at, name in enumerate(names)]
    return pd.concat(parts)


def _long(
    table: Table, reading: Reading, rows: pd.DataFrame, numeric: list[int]
) -> tuple[pd.DataFrame, bool]:
    """Return the rows with their counts, and whether each is one sequence."""
    total = reading.denominator_column and table.find(reading.denominator_column)
    numeric = [c for c in numeric if c != total and table.header[c] not in vocabulary.CASE_ID]
    repeats = rows.duplicated().any()
    # A number that all the variants of a date share is their total.
    cells = pd.DataFrame(table.codes[:, numeric], columns=numeric)
    by_date = cells.groupby([rows["date"], rows["region"]])
    shared = [c for c in numeric if by_date.ngroups < len(rows) and by_date[c].nunique().max() == 1]
    numeric = [column for column in numeric if column not in shared] or numeric
    counts = table.called(_COUNT, numeric) or ([] if repeats else numeric)
    if reading.value_column is not None:
        counts = [table.find(reading.value_column)]
    counts = table.one_of(counts, "value_column")
    if not counts:
        say = table.warn if numeric else table.note
        say("Each row is taken for one sequence. If a column counts them, give --value-column.")
        return rows.assign(count=1.0), True
    table.note(f"Counts are in {table.listed(counts)}.", value_column=table.option(counts[0]))
    rows = rows.assign(count=np.nan_to_num(_numbers(table, counts, reading)[:, 0]))
    sums = rows.groupby(["date", "region", "released"], dropna=False)["count"].transform("sum")
    totals = _numbers(table, [total], reading)[:, 0] if isinstance(total, int) else None
    unit = _unit(table, reading, sums.to_numpy(), rows["count"].to_numpy(), totals)
    if repeats:
        table.note("Rows of the same date, region and variant were added up.")
    rows["count"], sums = np.nan_to_num(rows["count"] * unit), sums * unit
    first = ~rows.duplicated(["date", "region", "released"])
    for column in shared if totals is None else ():
        own = table.unnoted().numbers([column], "measures", reading.decimal)[0][:, 0]
        if (own >= sums).all() and (own > sums).any() and (own < 10 * sums).any():
            name = table.listed([column])
            table.warn(f"If {name} counts all the sequences, give --denominator-column {name}.")
    if totals is not None and (rest := first & (totals - sums >= 0.5)).any():
        rows = pd.concat([rows, rows.assign(variant=OTHER, count=totals - sums)[rest]])
    return rows, False


def _unit(
    table: Table, reading: Reading, sums: Floats, values: Floats, totals: Floats | None
) -> Floats:
    """Return the sequences that a value of 1 stands for in each row. Shares need `totals`."""
    table.note("", denominator_column=reading.denominator_column, per=reading.per)
    filled, per = sums[sums > 0], reading.per
    hundreds = len(filled) > 1 and np.mean(np.abs(filled - 100) < 2) > 0.9
    if per is None and ((values % 1).any() or totals is not None):
        per = 100.0 if hundreds else 1.0 if (filled < 1.02).all() else None
    elif per is None and hundreds:
        table.warn("Each date's numbers add up to 100. If percentages, give --denominator-column.")
    if per is None:
        return np.ones(len(sums))
    if totals is None:
        raise table.error(
            f"Its numbers are shares of {per:g}, which do not say how much they rest on. Name the "
            "column of the number sequenced with --denominator-column, or give counts."
        )
    table.note(f"The numbers are shares of {per:g}, and were multiplied by the total (--per).")
    return totals / per


def _typed(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return the rows that name a variant, with one spelling for each."""
    labels = frame["variant"].unique()
    left = [name for name in labels if name in _UNTYPED or name in vocabulary.TOTAL]
    grid = frame.pivot_table("count", ["date", "region"], "variant", "sum", 0.0, sort=False)
    left += [name for name in grid.columns[[*exact_sums(grid.to_numpy())]] if name not in left]
    if left:
        table.note(f"Left out, as they name no variant: {listing([repr(one) for one in left])}.")
    spelt = {key(name): name for name in frame["variant"].value_counts().index[::-1]} | {
        "others": OTHER
    }
    frame = frame[~frame["variant"].isin(left) & (frame["count"] > 0)]
    if frame.empty:
        raise table.error("It holds no sequence. Check --variant-column and --value-column.")
    return frame.assign(variant=frame["variant"].map({n: spelt[key(n)] for n in labels}))


def _as_additions(
    frame: pd.DataFrame, table: Table, reading: Reading, *, listed: bool
) -> pd.DataFrame:
    """Return what each release added. One that gives totals replaces the one before, whole."""
    cells = ["date", "region", "variant"]
    if frame["released"].nunique() < 2:
        return frame.groupby([*cells, "released"], dropna=False, as_index=False)["count"].sum()
    by_day = frame.pivot_table("count", "date", "released", "sum")
    again = by_day.shift(-1, axis=1)
    repeated = again.where(by_day.notna()).sum().sum() / by_day.where(
        again.notna()
    ).sum().sum().clip(1)
    spanned = (
        again.notna().sum().sum()
        and (by_day.notna() & again.notna()).sum().sum() / by_day.iloc[:, :-1].notna().sum().sum()
    )
    evident = "totals" if repeated > _REPEATED and spanned > 0.5 and not listed else "increments"
    meaning = reading.release_counts or evident
    what = "all that is known" if meaning == "totals" else "only what it adds"
    table.note(f"Each release lists {what} (--release-counts).", release_counts=meaning)
    if meaning == "increments":
        return frame.groupby([*cells, "released"], as_index=False)["count"].sum()
    releases = frame.pivot_table("count", cells, "released", "sum", fill_value=0.0)
    before, newest = (releases.iloc[:, at].groupby("variant").sum() > 0 for at in (-2, -1))
    for changed, how in ((before & ~newest, "no longer"), (newest & ~before, "newly")):
        if changed.any():
            table.note(f"The newest release {how} has {listing(list(changed.index[changed]))}.")
    added = (releases - releases.shift(axis=1, fill_value=0.0)).stack().rename("count")
    return added[added != 0].reset_index()


def _on_a_calendar(
    frame: pd.DataFrame, table: Table, timeline: Timeline, places: Places, reading: Reading
) -> Sampled:
    """Return the sequences by the last day that each count covers, with a panel of their totals."""
    daily = (np.diff(np.unique(timeline.days)) == DAY).any()
    if daily and is_period(table.cells(timeline.columns[-1])[0]):
        table.note("The weeks overlap, so only those that do not are used.")
        frame = frame[(frame["date"].max() - frame["date"]).dt.days % WEEK == 0]
        timeline = timeline._replace(week_label="last")
    totals = frame.groupby("date")["count"].sum().round(6)
    dates = totals.index[totals > 0].to_numpy("datetime64[D]")
    frame = frame[frame["date"] >= dates[0]]
    frame = frame[frame["date"] <= dates[-1]]
    panel = Panel.empty(table, timeline, dates, places, one_series=places.ids == [WHOLE_AREA])
    panel.values[:], panel.gaps[:] = 1, False
    ends = frame["date"].to_numpy("datetime64[D]")
    spans = np.ones(len(ends), np.intp)
    if (period := period_of(panel, reading)) == "weekly":
        first = dated_by_first_day(panel, period, reading, by_week=True)
        ends, spans = ends + first * (WEEK - 1) * DAY, WEEK * spans
    elif period == "monthly":
        ends = month_ends(ends)
        spans = pd.DatetimeIndex(ends).day.to_numpy()
    days = np.arange((ends - (spans - 1) * DAY).min(), ends.max() + DAY)
    frame = frame.assign(day=(ends - days[0]).astype(np.intp))
    sequences = Sequences(frame[list(COLUMNS)].reset_index(drop=True))
    panel, grid = panel.blank(days), sequences.totals(len(days), len(places))
    panel.values[:], panel.gaps[:] = np.nan_to_num(grid), np.isnan(grid)
    panel.parts[frame["day"], 0, frame["region"]] = spans
    panel.parts[panel.gaps] = 0
    _note_on(sequences, panel, by_month=period == "monthly")
    return Sampled(panel, sequences=sequences)


def _note_on(sequences: Sequences, panel: Panel, *, by_month: bool) -> None:
    counts = sequences.table.groupby("variant")["count"].sum().round()
    panel.table.note(f"{counts.sum():,.0f} sequences of {(counts > 0).sum():,} variants.")
    panel.table.note(sequences.typed(~panel.gaps[:, 0]).note)
    weeks = pd.DataFrame(panel.values[::-1, 0]).groupby(lambda day: day // WEEK).sum()
    if (empty := int((weeks == 0).sum().sum())) and not by_month:
        panel.table.note(
            f"{empty:,} of {weeks.size:,} weeks, over all regions, have no sequences. Their shares "
            "follow from the other weeks and regions."
        )
