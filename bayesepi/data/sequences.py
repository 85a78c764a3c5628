"""Sequences or typed samples, counted by day, region and variant."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesepi.core import wording
from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import Floats

COLUMNS = ("day", "region", "variant", "count", "released")
OTHER = "other"
_LEAST_SEQUENCES, _MOST_VARIANTS, _RECENT_DAYS = 10, 12, 28


class Typed(NamedTuple):
    """The sequences as a model takes them."""

    names: tuple[str, ...]
    counts: Floats
    """(day, variant, region), on the last day that each report covers."""
    grouped: tuple[str, ...]
    """The variants that are counted under `OTHER`."""

    @property
    def note(self) -> str:
        if not self.grouped:
            return ""
        return (
            f"{wording.counted(len(self.grouped), 'variant')} went into “{OTHER}”: "
            f"{wording.joined(list(self.grouped))}. To follow one, list the strains' `names`."
        )


@dataclass(frozen=True, eq=False)
class Sequences:
    """A row for each `count` of a `variant`, with the positions of its `day` and `region`.

    A row is what one release added, on the day `released`. So it is negative where a release
    renamed or withdrew sequences.
    """

    table: pd.DataFrame

    def totals(self, days: int, regions: int) -> Floats:
        """Return the number of sequences by (day, 1, region), with NaN where there is none."""
        cells = self.table["day"] * regions + self.table["region"]
        totals = np.bincount(cells, self.table["count"], days * regions).round(6)
        return np.where(totals > 0, totals, np.nan).reshape(days, 1, regions)

    def until(self, date: dt.date | str) -> Self:
        """Return the sequences as they were known on that day."""
        return type(self)(self.table[~(self.table["released"] > pd.Timestamp(date))])

    def moved(self, column: str, origins: Any) -> Self:
        """Return the sequences with new days or regions, given each one's old position or -1."""
        new = {old: at for at, old in enumerate(origins)}
        table = self.table[self.table[column].isin(new)]
        return type(self)(table.assign(**{column: table[column].map(new).astype(np.intp)}))

    def typed(self, reported: Any, names: Sequence[str] | None = None) -> Typed:
        """Return the counts on the `reported` (day, region), with all but `names` as `OTHER`.

        By default those are the dozen commonest, of all time or of late, that have ten sequences.
        Variants come in the order of their mean dates, and `OTHER` last.
        """
        table = self.table
        variant, every = pd.factorize(table["variant"], sort=True)
        counts = np.zeros((len(reported), len(every), reported.shape[-1]))
        np.add.at(counts, (table["day"], variant, table["region"]), table["count"])
        counts = counts.round(6) * reported[:, None]
        by_day = pd.DataFrame(counts.sum(axis=2), columns=list(every))
        seen = by_day.loc[:, by_day.sum() > 0]
        kept = _commonest(seen) if names is None else _named(names, list(every))
        rest = [name for name in seen if name not in kept]
        groups = {name: [name] for name in kept if name.casefold() != OTHER}
        if others := rest + [name for name in kept if name.casefold() == OTHER]:
            groups[OTHER] = others
        members = np.array([every.isin(group) for group in groups.values()], float)
        grouped = tuple(name for name in rest if name.casefold() != OTHER)
        return Typed(tuple(groups), members.reshape(-1, len(every)) @ counts, grouped)


def _commonest(by_day: pd.DataFrame) -> list[str]:
    totals = by_day.sum()
    recent = by_day[by_day.sum(axis=1) > 0].pipe(
        lambda days: days[days.index > days.index.max() - _RECENT_DAYS].sum()
    )
    rank = np.maximum(totals / totals.sum(), recent / recent.sum())
    rank = rank[rank.index.str.casefold() != OTHER]
    common = rank[totals >= _LEAST_SEQUENCES].nlargest(_MOST_VARIANTS).index
    mean_day = by_day[common].T @ np.arange(len(by_day)) / totals[common]
    return list(mean_day.sort_values(kind="stable").index)


def _named(names: Sequence[str], every: list[str]) -> list[str]:
    spelt = {name.casefold(): name for name in every} | {OTHER: OTHER}
    for name in names:
        if name.casefold() not in spelt:
            raise unknown("variant", name, every, "Among the strains' names: ")
    if len({name.casefold() for name in names}) < len(names):
        raise InputError("A variant is listed twice among the strains' names. Keep one.")
    return [spelt[name.casefold()] for name in names]
