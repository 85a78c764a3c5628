"""A table as the report shows it, with the numbers behind it."""

from typing import NamedTuple

import pandas as pd


class Shown(NamedTuple):
    text: pd.DataFrame
    numbers: pd.DataFrame
    """What its download holds."""
