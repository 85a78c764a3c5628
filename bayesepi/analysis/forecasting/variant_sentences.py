"""What the variants are doing, in sentences."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesepi.core import wording
from bayesepi.core.types import WEEK, Floats
from bayesepi.core.verdict import OVERALL

if TYPE_CHECKING:
    from bayesepi.analysis.forecasting.variants import Variants

_MOST_RISING, _LEAST_SHARE = 3, 0.001
_TURN_DAYS, _LIKELY_TURN = 4 * WEEK, 0.5


def sentences_on(result: "Variants") -> list[str]:
    """Return a sentence on the commonest variant, and one on each that is gaining on it."""
    dates, names = result.data.dates, result.names
    shares = result._draws.shares[:, len(dates) - 1, :, 0]
    ends = np.quantile(shares, [0.5, 0.025, 0.975], axis=0).T
    leader = names[int(ends[:, 0].argmax())]
    gains, ratios, passing = (
        table[table["region"] == OVERALL].set_index("variant")
        for table in (
            result.advantages(leader),
            result.advantages(leader, ratio=True),
            result.passing(),
        )
    )

    def share_of(name: str) -> str:
        return wording.estimate(ends[names.index(name)], write=_share)

    found = [f"The commonest variant is {leader}, at {share_of(leader)} of samples."]
    rising = [n for n in gains.index[gains["q2.5"] > 0] if ends[names.index(n), 0] > _LEAST_SHARE]
    for name in sorted(rising, key=lambda one: -ends[names.index(one), 0])[:_MOST_RISING]:
        gain = wording.estimate(gains.loc[name, ["q50", "q2.5", "q97.5"]], _per_day)
        found.append(
            f"{name} is at {share_of(name)}, and gains on it by {gain} a day, as if its R were "
            f"{wording.percent(ratios.loc[name, 'q50'] - 1)} higher. {_when(passing.loc[name])}"
        )
    ahead = gains[(gains["q97.5"] < 0) & (gains.index == result.reference)]
    for name, behind in ahead.iterrows():
        gain = wording.estimate(-behind[["q50", "q97.5", "q2.5"]], _per_day)
        found.insert(1, f"It gains on {name} by {gain} a day.")
    if not rising:
        found.append("No other is clearly gaining on it.")
    if not passing["p_before"][leader] > 0.5 and pd.notna(since := passing["date_q50"][leader]):
        found[0] += f" It passed half around {wording.day(since)}." * (since <= dates[-1])
    return found


def turning_sentence(
    names: tuple[str, ...], shares: Floats, growth: Floats, today: pd.Timestamp
) -> str | None:
    """Return a warning if a falling total will likely rise within four weeks, by its mix alone.

    `shares` and `growth` are each strain's on the last day, as (draw, strain).
    """
    sizes = shares[:, None] * np.exp(growth[:, None] * np.arange(_TURN_DAYS + 1)[:, None])
    rises = (sizes * growth[:, None]).sum(axis=-1) > 0
    if rises[:, 0].mean() >= 0.5 or (chance := rises[:, -1].mean()) < _LIKELY_TURN:
        return None
    cause = int(np.median(sizes[:, -1] * growth, axis=0).argmax())
    day = today + pd.Timedelta(days=int(np.median(rises.argmax(axis=1)[rises[:, -1]])))
    return (
        f"{names[cause]} is about to turn the curve: its infections grow by "
        f"{wording.percent(np.expm1(WEEK * np.median(growth[:, cause])))} a week, while the total "
        "is more likely falling than not. If nothing else changes, the total is rising within "
        f"four weeks with a chance of {wording.probability(chance)}, most likely from about "
        f"{wording.day(day)}."
    )


def _when(passing: pd.Series) -> str:
    if pd.isna(middle := passing["date_q50"]):
        chance = wording.probability(passing["p_ahead"])
        return f"The chance that it passes half within eight weeks is {chance}."
    first, last = (passing[f"date_q{end}"] for end in (2.5, 97.5))
    span = "" if pd.isna(first) else f", no sooner than {wording.day(first)}"
    if pd.notna(first) and pd.notna(last):
        span = f" ({wording.day(first)} to {wording.day(last)})"
    return f"It should pass half around {wording.day(middle)}{span}."


def _share(share: float) -> str:
    return f"{share:.1%}" if share < 0.095 or share > 0.99 else wording.percent(share)


def _per_day(gain: float) -> str:
    return wording.fixed(gain, 3)
