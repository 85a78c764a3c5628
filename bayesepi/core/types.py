"""The type aliases, constants and conversions that all packages share."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat

WEEK = 7

Floats = NDArray[np.float64]
Values = Mapping[str, Any]
"""Parameter values by name."""
Value = FiniteFloat | tuple[FiniteFloat, ...] | dict[str, FiniteFloat]
"""A value as a user gives it: one number for all, a list in order, or a number for each label."""
InitialValue = Annotated[
    Value | str | dict[str, FiniteFloat | str], Field(union_mode="left_to_right")
]
"""A `Value`, the text of a prior, or a number or a prior for each of some regions."""


def as_mapping(given: Any) -> Any:
    """Return a pandas Series as a dictionary with text for keys, and all else as it is."""
    if hasattr(given, "items") and getattr(given, "ndim", None) == 1:
        return {str(key): item for key, item in given.items()}
    return given


Share = Annotated[float, Field(gt=0, le=1)]

# The choices that both a part and a study file offer.
Coupling = Literal["commute", "visitors", "net-flow", "none"]
SeasonKind = Literal["auto", "yearly", "none"]
Likelihood = Literal["negative-binomial", "poisson", "robust"]
Drifting = Literal["auto", "none", "steady", "slow", "fast"]
Weekday = Literal["auto", "none", "shared", "regional"]
Negatives = Literal["pool", "drop", "zero"]
