"""Published generation times by disease, each with its source."""

import functools
import tomllib
from typing import NamedTuple

from bayesepi.core.bundled import bundled_file
from bayesepi.core.errors import unknown


class Disease(NamedTuple):
    """A disease's published generation time, with its mean and sd in days."""

    name: str
    mean: float
    sd: float
    doubt: float
    """The log-sd of the prior on the mean."""
    source: str
    seasonal: bool = False


@functools.cache
def diseases() -> dict[str, Disease]:
    text = bundled_file("diseases.toml").read_text("utf-8")
    return {key: Disease(**entry) for key, entry in tomllib.loads(text).items()}


def get_disease(key: str) -> Disease:
    if (found := diseases().get(key.casefold())) is None:
        raise unknown("disease", key, diseases())
    return found
