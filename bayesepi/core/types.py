"""The type aliases and the one constant that all packages share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Values = Mapping[str, Any]
"""Parameter values by name."""
WEEK = 7
