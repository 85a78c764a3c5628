"""The generation time as a user gives it: a mean and an sd, or a probability for each day."""

import math
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

LEAST_MEAN = 1.05
LONGEST = 200
_SUM_TOLERANCE = 0.02


class GenerationTime(BaseModel):
    """The days from a person's infection to the infections that they cause."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    mean: float | None = Field(default=None, ge=LEAST_MEAN, le=60)
    """Of a gamma distribution that starts at one day."""
    sd: float | None = Field(default=None, gt=0, le=30)
    """Its standard deviation."""
    probabilities: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = Field(
        default=None, max_length=LONGEST + 1
    )
    """In place of both, the probabilities of 0, 1, 2, ... days."""

    @model_validator(mode="before")
    @classmethod
    def _accept_shorthands(cls, given: Any) -> Any:
        if isinstance(given, str | int | float):
            given = str(given).split(",")
        if not isinstance(given, list | tuple):
            return given
        if len(given) != 2:
            raise ValueError("give the mean and the sd, as in 5,2, or a file of day,probability")
        return dict(zip(("mean", "sd"), given, strict=True))

    @model_validator(mode="after")
    def _is_one_distribution(self) -> Self:
        tabulated = self.probabilities is not None
        if (self.mean is None) != tabulated or (self.sd is None) != tabulated:
            raise ValueError("give either `mean` and `sd`, or `probabilities`")
        if self.probabilities is not None and abs(sum(self.probabilities) - 1) > _SUM_TOLERANCE:
            raise ValueError(f"the probabilities add up to {sum(self.probabilities):.3g}, not to 1")
        return self

    @property
    def by_day(self) -> list[float]:
        """The probabilities of 1, 2, ... days. An infection on day 0 counts as one on day 1."""
        same_day, next_day, *later = (*(self.probabilities or ()), 0.0, 0.0)
        shares = [same_day + next_day, *later]
        while shares[-1] == 0:
            shares.pop()
        return [share / sum(shares) for share in shares]

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and the sd."""
        if self.mean is not None and self.sd is not None:
            return self.mean, self.sd
        mean = sum(day * share for day, share in enumerate(self.by_day, 1))
        squares = sum((day - mean) ** 2 * share for day, share in enumerate(self.by_day, 1))
        return mean, math.sqrt(squares)
