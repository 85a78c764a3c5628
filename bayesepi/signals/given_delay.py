"""A reporting delay as a user gives it. Nothing here imports JAX."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

LONGEST_DELAY = 400
_SUM_TOLERANCE = 0.02


class Delay(BaseModel):
    """A gamma distribution's mean and sd, or a table of `probabilities` that then gives both."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    mean: float = Field(gt=0, le=90)
    sd: float = Field(gt=0, le=45)
    probabilities: tuple[float, ...] | None = Field(default=None, repr=False)
    """Those of 0, 1, 2, ... days."""

    @model_validator(mode="before")
    @classmethod
    def _accept_pair_or_table(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and len(given) == 2:
            return {"mean": given[0], "sd": given[1]}
        if isinstance(given, Mapping) and given.get("probabilities") is not None:
            return {**given, **_moments(given["probabilities"])}
        return given


def _as_list(given: Any) -> Any:
    listed = (
        given["probabilities"] if isinstance(given, Mapping) and "probabilities" in given else given
    )
    return listed.tolist() if hasattr(listed, "tolist") else listed


def _some_after_day_0(chances: tuple[float, ...]) -> tuple[float, ...]:
    if not any(chances[1:]):
        raise ValueError("give the chance of a positive test for day 0 and the days after it")
    return chances


Detection = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1)], ...],
    BeforeValidator(_as_list),
    AfterValidator(_some_after_day_0),
    Field(max_length=LONGEST_DELAY + 1),
]
"""The chance of testing positive on each day after infection, from day 0."""


def _moments(given: Any) -> dict[str, Any]:
    try:
        shares = [float(share) for share in given]
    except (TypeError, ValueError):
        raise ValueError("give the probabilities as a list of numbers, from day 0") from None
    if len(shares) > LONGEST_DELAY + 1 or not all(share >= 0 for share in shares):
        raise ValueError(f"give probabilities from 0 up, for at most {LONGEST_DELAY} days")
    if abs((total := sum(shares)) - 1) > _SUM_TOLERANCE:
        raise ValueError(f"the probabilities add up to {total:.3g}, not to 1")
    mean = sum(day * share for day, share in enumerate(shares)) / total
    variance = sum((day - mean) ** 2 * share for day, share in enumerate(shares)) / total
    if not mean:
        raise ValueError("all its probability is on day 0, which is no delay. Leave it out")
    # A delay of exactly so many days has no spread.
    return {"probabilities": shares, "mean": mean, "sd": max(math.sqrt(variance), 1e-6)}
