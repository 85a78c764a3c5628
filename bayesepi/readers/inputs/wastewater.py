"""Samples of wastewater: a row for each, with its site, laboratory, flow and detection limit."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.errors import listing
from bayesepi.core.types import Floats
from bayesepi.data.samples import COLUMNS, Samples
from bayesepi.readers.cells.region_names import key
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.core.vocabulary import Words
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.samples import Sampled
from bayesepi.readers.layout.date_axis import find_timeline
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import WHOLE_AREA, Places, merge_spellings
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table

_HEADINGS = {
    "site_column": Words(
        r"\b(site|plant|wwtp|sewershed|catchment|standort|klaranlage|rwzi|station)"
    ),
    "lab_column": Words(r"\blab(s|or\w*)?\b"),
    "flow_column": Words(r"\bflow|durchfluss|\bdebit\b"),
    "limit_column": Words(r"\blo[dq]\b|limit|nachweisgrenze"),
    "region_column": vocabulary.REGION,
}
_PEOPLE = Words(rf"{vocabulary.POPULATION.pattern}|people|served")
_LOGS = Words(r"\b(log|ln)")
_BELOW = re.compile(
    r"(?:<=?|≤)\s*(?P<limit>[\d.,]+(?: \d{3})*(?:e[+-]?\d+)?)?.*"
    r"|n\.?[dn]\.?|b[dq]l|b?l?o[dq]|no[nt][ -]?detect\w*|below .*",
    re.I,
)
# A smallest value that so many samples share is a limit, and no measurement.
_SHARED_LEAST, _SHARED_COUNT = 0.02, 3


def read_wastewater(
    table: Table, reading: Reading, sites: Source | None, known: Callable[[], Known]
) -> Sampled:
    table, timeline = find_timeline(table, reading)
    if timeline.across:
        raise table.error("Wastewater needs a row for each sample. Put the dates in a column.")
    columns = _columns(table, reading, [c for c in table.columns if c not in timeline.columns])
    labels: dict[str, Any] = dict.fromkeys(("site", "lab", "region"), "")
    for name in [name for name in labels if f"{name}_column" in columns]:
        positions, texts = table.distinct(columns[f"{name}_column"])
        merged, ids = merge_spellings(texts, None)
        labels[name] = np.array(ids, object)[merged[positions]]
    frame = pd.DataFrame({"date": timeline.days, **labels, **_measured(table, columns, reading)})
    frame = frame.assign(**_numbers(table, columns, reading, flow="flow_column", people="people"))
    if sites is not None:
        table.note("", sites=reading.sites)
        frame = _with_sites(frame, table, read_table(sites, "sites", reading.for_other_files()))
    frame = _at_usual_flow(frame, table).dropna(subset="value")
    if frame.empty:
        raise table.error("It holds no sample. Check --value-column.")
    region, ids = _regions(frame, table, known())
    frame = frame.assign(
        day=(frame["date"] - frame["date"].min()).dt.days,
        region=region,
        site=_site_names(frame),
    )
    samples, dates = Samples(frame[list(COLUMNS)].reset_index(drop=True)), frame["date"]
    days = pd.date_range(dates.min(), dates.max()).to_numpy("datetime64[D]")
    grid = samples.on_grid(len(days), len(ids))
    table.note(
        f"{len(frame):,} samples of {frame['site'].nunique():,} site(s), with values in "
        f"{table.listed([columns['value_column']])}. {(~samples.detected).sum():,} are at or below "
        "their limit of detection."
    )
    panel = Panel.empty(table, timeline, days, Places.called(ids), one_series=ids == [WHOLE_AREA])
    panel.values[:], panel.gaps[:], panel.parts[:] = np.nan_to_num(grid), np.isnan(grid), grid >= 0
    return Sampled(panel, samples=samples)


def _columns(table: Table, reading: Reading, free: list[int]) -> dict[str, int]:
    """Return the columns by their options' names. Those not named are found by their headings."""
    options = (*_HEADINGS, "value_column")
    found = {name: table.find(given) for name in options if (given := getattr(reading, name))}
    for name, words in {"people": _PEOPLE, **_HEADINGS}.items():
        among = [column for column in free if column not in found.values()]
        if name in ("people", "flow_column", "limit_column"):
            among = [column for column in among if table.holds(column) == Sort.NUMBER]
        called = table.called(words, among)
        if called and name not in found:
            found[name] = called[0] if name == "people" else table.one_of(called, name)[0]
    numeric = [c for c in free if c not in found.values() and table.holds(c) == Sort.NUMBER]
    numeric = (
        [c for c in numeric if table.header[c] not in vocabulary.ID and np.ptp(table.codes[:, c])]
        or numeric
        or [c for c in free if c not in found.values()]
    )
    if "value_column" not in found and len(numeric) != 1:
        raise table.error(
            f"Name the concentrations with --value-column: {table.listed(numeric or free)}."
        )
    found = {"value_column": numeric[0]} | found if numeric else found
    table.note("", **{name: table.option(at) for name, at in found.items() if name != "people"})
    return found


def _numbers(table: Table, columns: dict[str, int], reading: Reading, **wanted: str) -> Any:
    """Return columns of amounts from 0 up, under the `wanted` names. Absent ones are NaN."""
    found = dict.fromkeys(wanted, np.full(len(table), np.nan))
    for name, option in wanted.items():
        if (column := columns.get(option)) is not None:
            expected: Any = "people" if name == "people" else "measures"
            values = table.numbers([column], expected, reading.decimal)[0][:, 0]
            table.refuse(values < 0, [column], "is negative. Correct it")
            found[name] = np.where(values > 0, values, np.nan)
    return found


def _measured(table: Table, columns: dict[str, int], reading: Reading) -> dict[str, Floats]:
    """Return each sample's concentration and limit. One that is not detected is at its limit."""
    column, base = columns["value_column"], reading.log_base
    if base is None and table.header[column] in _LOGS:
        raise table.error(
            f"By its heading, {table.listed([column])} may hold logarithms. Give --log-base e "
            "or 10 if it does, and --log-base none if not."
        )
    positions, texts = table.distinct(column)
    marks = [_BELOW.fullmatch(text.strip()) for text in texts]
    below = np.array([mark is not None for mark in marks])[positions]
    bare = [mark["limit"] or "" if mark else text for mark, text in zip(marks, texts, strict=True)]
    plain = table.only([]).with_labels(table.header[column], bare, positions)
    numbers = plain.numbers([0], "measures", reading.decimal)[0][:, 0]
    values, limits = np.where(below, np.nan, numbers), np.where(below, numbers, np.nan)
    if "limit_column" in columns:
        own = table.numbers([columns["limit_column"]], "measures", reading.decimal)[0][:, 0]
        limits = np.where(np.isnan(own), limits, own)
    limits = np.where(np.isnan(limits), np.nan if reading.limit is None else reading.limit, limits)
    if base in ("e", "10"):
        values, limits = ((np.e if base == "e" else 10.0) ** logs for logs in (values, limits))
    table.refuse(
        values < 0, [column], "is no concentration. Correct it, or give a logarithm's --log-base"
    )
    table.note("", limit=reading.limit, log_base=base)
    if not (values > 0).any():
        raise table.error("Nothing was detected in any sample. Check --value-column.")
    values, least = np.where(below, 0.0, values), values[values > 0].min()
    shared = (values == least).sum() >= max(_SHARED_LEAST * (values > 0).sum(), _SHARED_COUNT)
    unstated = ~(limits > 0)
    if (unstated & ((values == 0) | ((values == least) & shared))).any():
        table.note(f"The smallest value, {least:g}, is taken for the limit of detection (--limit).")
        limits = np.where(unstated & (shared | (values != least)), least, limits)
    limits = np.nan_to_num(limits).clip(0)
    return {"value": np.maximum(values, limits), "limit": limits}


def _with_sites(frame: pd.DataFrame, table: Table, sites: Table) -> pd.DataFrame:
    """Return the samples with the region and the people that the table of sites gives them."""
    if not frame["site"].any():
        raise table.error("--sites needs each sample's site. Name that column with --site-column.")
    own = frame["site"].map({site: key(site) for site in frame["site"].unique()})
    keys = {c: pd.Index([key(cell) for cell in sites.cells(c)]) for c in sites.columns}
    named = max(sites.columns, key=lambda column: own.drop_duplicates().isin(keys[column]).sum())
    sites.refuse(keys[named].duplicated(), [named], "is listed twice. Keep one row")
    if (rows := keys[named].get_indexer(own)).min() < 0:
        absent = listing(list(frame["site"][rows < 0].unique()))
        raise sites.error(f"It lacks the site {absent}, which so has no region. Add a row for it.")
    free = [column for column in sites.columns if column != named]
    for column in sites.called(vocabulary.REGION, free)[:1]:
        frame = frame.assign(region=sites.cells(column)[rows])
    for column in sites.called(_PEOPLE, free)[:1]:
        people = _numbers(sites, {"people": column}, Reading(), people="people")["people"]
        frame = frame.assign(people=people[rows])
    return frame


def _at_usual_flow(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return the samples as they would be at the usual flow per person. Rain dilutes them."""
    by_site = frame.groupby(["region", "site"])
    flow = frame["flow"].fillna(by_site["flow"].transform("median"))
    people = frame["people"].fillna(by_site["people"].transform("median"))
    per_person = flow / people
    dilution = per_person / (per_person.median() if per_person.notna().any() else np.nan)
    dilution = dilution.fillna(flow / by_site["flow"].transform("median")).fillna(1.0)
    if flow.notna().any():
        table.note("Each concentration is multiplied by its flow, relative to the usual one.")
    return frame.assign(
        value=frame["value"] * dilution,
        limit=frame["limit"] * dilution,
        people=people.fillna(people.median() if people.notna().any() else 1.0),
    )


def _regions(frame: pd.DataFrame, table: Table, known: Known) -> tuple[Any, list[str]]:
    """Return each sample's position among the regions, and their labels."""
    positions, labels = pd.factorize(frame["region"])
    if not any(labels) or (known.one_region and not {*map(key, labels)} & {*known.places}):
        if len(known.needed) > 1 and frame["site"].nunique() > 1:
            raise table.error(
                "Its sites have no region. Give a table of each site's region with --sites, or "
                "name a column of regions with --region-column."
            )
        return 0, [WHOLE_AREA]
    if "" in labels:
        sites = listing(list(frame.loc[frame["region"] == "", "site"].unique()))
        raise table.error(f"The site {sites} has no region. Fill it in, or remove its samples.")
    merged, ids = merge_spellings(list(labels), None)
    return merged[positions], list(ids)


def _site_names(frame: pd.DataFrame) -> pd.Series:
    """Return a name for each pair of a site and a laboratory. A region's own is a site too."""
    site = frame["site"].where(frame["site"] != "", frame["region"]).replace("", WHOLE_AREA)
    ambiguous = frame.groupby(site)["region"].transform("nunique") > 1
    site = site.where(~ambiguous, site + " in " + frame["region"])
    return site.where(frame["lab"] == "", site + ", lab " + frame["lab"])
