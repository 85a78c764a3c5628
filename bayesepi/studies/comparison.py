"""What a study published, set beside what the package computes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

NEEDS_DATA = "needs data"
BAYESIAN, FAILED_CHECKS = "bayesian", "bayesian (failed its checks)"

_NEAR = 0.01
_ROUNDING = 1e-11  # What the order of sums alone may change, as a share.


class Row(NamedTuple):
    study: str
    quantity: str
    published: Decimal | None
    computed: float | None
    status: str


@dataclass
class Results:
    """What was computed, by quantity. A published quantity that is absent lacked its data."""

    values: dict[str, float] = field(default_factory=dict)
    """The values that the study's own method gives."""
    corrected: dict[str, float] = field(default_factory=dict)
    """The values with the errors in that method corrected."""
    figures: dict[str, Callable[[], Figure]] = field(default_factory=dict)
    """Functions that draw the figures, by file name."""
    rows: list[Row] | None = None
    """Finished rows, for a study that is not judged by matching its printed digits."""


@dataclass(frozen=True, kw_only=True)
class OriginalStudy:
    """A published study: its credit, its printed results, and how to compute them again."""

    name: str
    credit: str
    published: Mapping[str, str]
    """The published values, as text because the printed digits decide what counts as a match."""
    compute: Callable[[Path], Results]
    """A function of the folder of public data sets, which need not exist."""
    notes: tuple[str, ...] = ()

    def rows(self, results: Results) -> list[Row]:
        """Return rows for the published quantities, other computed ones, and corrected ones."""
        if results.rows is not None:
            return results.rows
        rows = []
        for quantity, printed in self.published.items():
            value = results.values.get(quantity)
            status = NEEDS_DATA if value is None else agreement(printed, value)
            rows.append(Row(self.name, quantity, Decimal(printed), value, status))
        for status, values in (("computed", results.values), ("corrected", results.corrected)):
            rows += [
                Row(self.name, quantity, None, float(value), status)
                for quantity, value in values.items()
                if quantity not in self.published
            ]
        return rows


def agreement(published: str, computed: float) -> str:
    """Return "match" (to the printed digits, rounded or cut), "near miss" (1%) or "differs"."""
    printed = float(published)
    last_digit = 10.0 ** int(Decimal(published).as_tuple().exponent)
    excess = (computed - printed) * math.copysign(1, printed)
    if -last_digit / 2 <= excess < last_digit or abs(excess) <= _ROUNDING * abs(printed):
        return "match"
    share = excess / abs(printed) if printed else math.inf
    size = f"{share:+.2%}" if not abs(share) < 1e-4 else f"{100 * share:+.0e}%"
    return f"near miss ({size})" if abs(share) < _NEAR else f"differs ({size})"
