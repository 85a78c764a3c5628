"""Public holidays by country and state, from the `holidays` package."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def public_holidays(codes: Sequence[str], calendar: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Return (date, region): whether the day is a public holiday under each region's code."""
    years = sorted(set(calendar.year))
    by_code = {c: calendar.isin(pd.to_datetime([*holidays_of(c, years)])) for c in set(codes)}
    return np.stack([by_code[code] for code in codes], axis=1)


def holidays_of(code: str, years: Sequence[int]) -> Any:
    """Return the holidays of a country or state, such as "DE-BY", in these years."""
    from holidays import country_holidays

    country, _, state = code.partition("-")
    return country_holidays(country, subdiv=state or None, years=years)
