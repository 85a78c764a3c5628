"""The time that a fit may take, the pace at which it goes, and durations in words."""

import math
import time
from dataclasses import dataclass
from typing import Literal

Stage = Literal["search", "warm-up", "restart", "sampling"]

# Anything quicker is not worth a line of its own.
LONG_WAIT = 30.0


def now() -> float:
    """Return the time in seconds, by the clock that all deadlines and progress bars use."""
    return time.monotonic()


class Deadline:
    """A time limit that runs from its creation. Without `minutes`, there is no limit."""

    def __init__(self, minutes: float | None = None) -> None:
        self._end = math.inf if minutes is None else now() + 60 * minutes
        self.cut: Stage | None = None
        """The stage first cut short. Until then, the fit is the same as one without a limit."""

    @property
    def left(self) -> float:
        return max(self._end - now(), 0.0)

    def stops(self, stage: Stage, needing: float = 0.0) -> bool:
        """Return whether at most `needing` seconds are left. If so, record the stage as cut."""
        if self.left > needing:
            return False
        self.cut = self.cut or stage
        return True


@dataclass
class Pace:
    """A moving average of seconds per step. It favours recent steps, so compiling is forgotten."""

    seconds: float = 0.0
    steps: float = 0.0

    def record(self, steps: int, seconds: float) -> None:
        self.seconds, self.steps = self.seconds / 2 + seconds, self.steps / 2 + steps

    def time_for(self, steps: float) -> float:
        """Return the expected seconds for so many steps, or zero if nothing has been timed yet."""
        return steps * self.seconds / self.steps if self.steps else 0.0

    def steps_within(self, seconds: float, most: int) -> int:
        """Return how many steps fit in `seconds`, from 1 to `most`. Untimed, a limit allows 1."""
        if seconds == math.inf or 0 < self.time_for(most) <= seconds:
            return most
        return max(int(seconds / self.time_for(1)), 1) if self.seconds else 1


def rough_duration(seconds: float) -> str:
    """Return a rounded duration in words, such as "40 seconds", "3 minutes" or "25 minutes"."""
    if seconds < 55:
        return f"{max(round(seconds / 10), 1) * 10} seconds"
    if (minutes := round(seconds / 60)) < 100:
        return (
            "1 minute"
            if minutes == 1
            else f"{minutes if minutes < 15 else 5 * round(minutes / 5)} minutes"
        )
    return f"{round(seconds / 3600)} hours"
