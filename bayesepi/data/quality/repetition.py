"""Writing out the options with which files were read, so that the user can copy them."""

import datetime as dt
import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from typing import Any

from bayesepi.core.setting_names import flags_wanted

_REPEATED = ("where", "reporting_change")


def how_to_repeat(options: Mapping[str, Any]) -> str:
    """Return text with a shell command, or in Python a call, that reads with these options."""
    if flags_wanted():
        words = ["bayesepi", "check", *_flags(options)]
        line = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    else:
        keywords = (f"{name}={_plain(value)!r}" for name, value in options.items())
        line = f"be.check_data({', '.join(keywords)})"
    return f"These options repeat this reading, and work for a fit too:\n  {line}"


def _flags(options: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in options.items():
        flag = f"--{prefix}{name.replace('_', '-')}"
        if name == "streams":
            for stream, own in value.items():
                yield from _flags(own, f"streams.{stream}.")
            continue
        if isinstance(value, bool):
            yield from [flag] * value
            continue
        if name == "covariates":
            given = [(f"{flag}.{covariate}", file) for covariate, file in value.items()]
        else:
            given = [(flag, item) for item in (value if name in _REPEATED else [value])]
        for flag, item in given:
            text = ",".join(item) if isinstance(item, tuple) else str(_plain(item))
            yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return str(value) if isinstance(value, os.PathLike | dt.date) else value
