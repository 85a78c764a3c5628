"""Limits on the size of the input. They lie far above real use, and refuse a wrong file quickly."""

from typing import NamedTuple

from bayesepi.core.errors import InputError


class Limit(NamedTuple):
    """An upper limit on some size of the input, with the advice to give if it is exceeded."""

    most: int
    unit: str
    remedy: str

    def check(self, amount: int, origin: str) -> None:
        if amount > self.most:
            raise InputError(
                f"{origin} has more than the limit of {self.most:,} {self.unit}. {self.remedy}"
            )


_CUT = "Keep only the rows and columns that you need."

FILE_SIZE = Limit(1_000_000_000, "bytes", _CUT)
UNPACKED_SIZE = Limit(1_000_000_000, "bytes when unpacked", _CUT)
CELLS = Limit(100_000_000, "cells", f"{_CUT} Look for a stray cell far from the table.")
REGIONS = Limit(50_000, "regions", "Check that --region-column names the column of regions.")
DAYS = Limit(50_000, "days from first to last", "Look for a mistyped year.")
VALUES = Limit(100_000_000, "combinations of day, age group and region", _CUT)
