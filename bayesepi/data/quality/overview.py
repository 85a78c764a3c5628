"""Data described in plain text: how they were read, their statistics, and their flags."""

import re
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bayesepi.core.errors import listing
from bayesepi.core.setting_names import worded
from bayesepi.data.data import Data
from bayesepi.data.notes import by_file
from bayesepi.data.quality.flags import Flag, Problem, over_ages
from bayesepi.data.quality.remarks import remarks_on
from bayesepi.data.stream import Stream

_WIDTH = 100
_MOST_REGIONS = 40
_MOST_EXAMPLES = 3
_SHORT_NAMES = {"standard error": "s.e.", "excess kurtosis": "ex. kurt.", "skewness": "skew"}
_PROBLEMS: dict[Problem, tuple[str, str]] = {
    "excess": ("Counts above the population", "check that both are numbers of persons"),
    "gap": ("Gaps", "days that no report covers; they are not taken as zeros"),
    "revision": ("Data revisions", "negative counts, which correct earlier ones"),
    "batch": ("Batch reports", "a backlog: a high count just after a zero or a gap"),
    "outlier": ("Outliers", "over three times any count nearby"),
}


def overview(data: Data, flags: Mapping[str, list[Flag]]) -> str:
    """Return the text that describes screened `data`. `flags` has each stream's flags by name."""
    lines = [*_contents(data), "", *_notes(data)]
    for name, stream in data.streams.items():
        lines += [
            "",
            f"Statistics of {name}, per report",
            _statistics(data, over_ages(stream.as_read)),
        ]
        lines += ["", f"Flags in {name}", *(list(_flags(data, flags[name])) or ["  None."])]
        if remarks := [remark for remark in remarks_on(data, name) if remark.warns]:
            lines += ["", f"Suspect reports of {name}, and what a fit does with them"]
            lines += [_wrapped(str(remark.text), 2) for remark in remarks]
    return "\n".join(lines)


def describe(series: pd.Series) -> dict[str, float]:
    """Return a spreadsheet's summary statistics of the values that are not missing.

    The sd, skewness and excess kurtosis have the small-sample corrections of STDEV, SKEW and KURT.
    The mode is the earliest of the most frequent values. What is undefined is NaN.
    """
    values = series.dropna().astype(float)
    frequencies = values.value_counts(sort=False)
    varies = len(frequencies) > 1
    undefined = float("nan")
    statistics = {
        "mean": values.mean(),
        "standard error": values.sem(),
        "median": values.median(),
        "mode": frequencies.idxmax() if len(frequencies) < len(values) else undefined,
        "sd": values.std(),
        "excess kurtosis": values.kurt() if varies else undefined,
        "skewness": values.skew() if varies else undefined,
        "min": values.min(),
        "max": values.max(),
        "sum": values.sum(),
    }
    return {name: float(value) for name, value in statistics.items()}


def _wrapped(text: str, indent: int) -> str:
    """Wrap the text, keeping each option on one line with its value so that it can be copied."""
    joined = re.sub(r"(--[a-z-]+) ", "\\1\0", text)
    return textwrap.fill(
        joined,
        _WIDTH,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + 2),
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")


def _contents(data: Data) -> Iterator[str]:
    people = data.population.sum()
    yield f"Days:        {len(data.dates):,}, {data.dates[0]:%Y-%m-%d} to {data.dates[-1]:%Y-%m-%d}"
    yield f"Regions:     {len(data.regions):,}"
    if len(data.ages) > 1:
        yield f"Age groups:  {listing(data.ages)}"
    known = worded("not known; a fit needs --population") if np.isnan(people) else f"{people:,.0f}"
    yield f"Population:  {known}"
    if data.commuters is not None:
        yield f"Commuters:   {data.commuters.sum():,.0f} on {data.commuters.nnz:,} routes"
    if data.travel is not None:
        totals = [matrix.sum() for matrix in data.travel.matrices]
        yield f"Travellers:  {np.mean(totals):,.0f} a day, who move and stay"
    if (index := data.mobility_index) is not None:
        yield f"Travel:      {index.min():.2f} to {index.max():.2f} times the usual"
    for name, values in data.covariates.items():
        yield f"Covariate:   {name}, from {values.min():g} to {values.max():g}"


def _notes(data: Data) -> Iterator[str]:
    for file, sentences in by_file(data.notes).items():
        yield file
        yield from (_wrapped(worded(sentence), 2) for sentence in sentences)


def _statistics(data: Data, stream: Stream) -> str:
    counts = pd.DataFrame(stream.values[:, 0], columns=data.names)
    series = [counts[name] for name in data.names[:_MOST_REGIONS]]
    if len(data.names) > 1:
        series.append(counts.sum(axis=1, skipna=False).rename("(all together)"))
    rows = [{"reports": one.count(), **describe(one)} for one in series]
    table = pd.DataFrame(rows, [one.name for one in series]).rename(columns=_SHORT_NAMES)
    text = table.map(_number).to_string()
    hidden = len(data.names) - _MOST_REGIONS
    return text + worded(f"\n{hidden:,} regions are not shown; choose with --regions.") * (
        hidden > 0
    )


def _number(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _flags(data: Data, flags: list[Flag]) -> Iterator[str]:
    for problem, (title, meaning) in _PROBLEMS.items():
        found = [flag for flag in flags if flag.problem == problem]
        if not found:
            continue
        regions = len({flag.region for flag in found})
        yield f"  {title}: {len(found):,} in {regions:,} region{'s' * (regions > 1)} ({meaning})"
        for flag in sorted(found, key=lambda flag: -abs(flag.size))[:_MOST_EXAMPLES]:
            size = _number(flag.size) + (f" day{'s' * (flag.size > 1)}" if problem == "gap" else "")
            yield f"    {data.dates[flag.day]:%Y-%m-%d}  {data.names[flag.region]}: {size}"
