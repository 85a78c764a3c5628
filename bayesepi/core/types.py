"""The type aliases and the one constant that all packages share."""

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
Share = Annotated[float, Field(gt=0, le=1)]

# The choices that both a part and a study file offer.
Coupling = Literal["commute", "visitors", "net-flow", "none"]
SeasonKind = Literal["auto", "yearly", "none"]
Likelihood = Literal["negative-binomial", "poisson", "robust"]
Weekday = Literal["auto", "none", "shared", "regional"]
Negatives = Literal["pool", "drop", "zero"]
