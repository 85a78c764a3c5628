"""Numbers and lists as a reader wants them: few digits, real minus signs, no false certainty."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Sequence

NOTHING = "–"


def number(value: float, digits: int = 3) -> str:
    """Format a number to `digits` significant digits, keeping every digit before the point."""
    if math.isnan(value):
        return NOTHING
    if abs(value) >= 1e12 or 0 < abs(value) < 1e-5:
        return _signed(f"{value:.{digits}g}").replace("inf", "∞")
    rounded = float(f"{value:.{digits}g}")
    places = digits - 1 - math.floor(math.log10(abs(rounded))) if value else 0
    return fixed(value, max(places, 0))


def fixed(value: float, places: int = 2) -> str:
    return NOTHING if math.isnan(value) else _signed(f"{value:z,.{places}f}")


def whole(value: float) -> str:
    return fixed(value, 0)


def percent(share: float) -> str:
    return f"{whole(100 * share)}%"


def change(share: float) -> str:
    """Format a relative change as a signed percentage, such as +2.5%."""
    return _signed(f"{100 * share:+z.1f}%")


def probability(share: float) -> str:
    """Format a probability, never as 0% or 100%, since draws cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else percent(share)


def between(low: float, high: float, write: Callable[[float], str] = number) -> str:
    return NOTHING if math.isnan(low) else f"{write(low)} to {write(high)}"


def estimate(quantiles: Iterable[float], write: Callable[[float], str] = number) -> str:
    """Format a median and the two ends of its interval, as "1.20 (1.10 to 1.30)"."""
    middle, low, high = quantiles
    return f"{write(middle)} ({between(low, high, write)})"


def day(date: dt.date) -> str:
    return f"{date.day} {date:%B %Y}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(items: Sequence[str], most: int = 5) -> str:
    """Join items as "a, b and c", or as "a, b and 7 others" if there are more than `most`."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _signed(text: str) -> str:
    return text.replace("-", "−")
