"""A setting is `--start` in a terminal and `start=` in Python. Messages serve both.

Write the flag, with its value if any: "Use --kind daily". Messages are kept and saved that way, and
Python shows them with keywords. Text in quotes or backticks is left as it is.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FLAGS = """
    age-column aliases as-of as-of-column beta boundaries boundaries-credit cases chains
    commuters-column contacts data
    date-column days disease draws encoding end fix generation-time holdout holidays home-column
    imported-column index-column index-scale initial last-days mirror mixing mobility mobility-index
    origins out population population-column prior region-column regions replace resume scheduler
    seed sheet start sum time-limit value-column where work-column year
    reporting-change trust-reports
    denominator-column interventions label limit lower-column per site-column sites travel
    travel-columns travel-floor upper-column variant-column variant-columns
    damping delay every horizons hub peers reference-date samples stream target total truth
""".split()  # noqa: SIM905
"""Those that messages name alone, or with a number, a quoted value or COLUMN=VALUE."""
CHOICES = {
    "absent": "zero|missing|later",
    "date-order": "dmy|mdy|ymd",
    "decimal": "point|comma",
    "device": "cpu|gpu",
    "duplicates": "sum|last",
    "dynamics": "deterministic|stochastic",
    "kind": "daily|weekly|monthly|cumulative|incidence7|prevalence|linelist|survey|concentration"
    "|proportion|percent|rate|wastewater|sequences",
    "likelihood": "negative-binomial|robust",
    "log-base": "none|10|e",
    "method": "nuts|laplace|approximate|numpyro|least-squares|bisection|swarm",
    "release-counts": "totals|increments",
    "season": "yearly|none",
    "solver": "tsit5|kvaerno5",
    "transmission": "constant|weekly",
    "week-label": "first|last",
    "weekday": "shared",
    "weeks": "iso|mmwr",
}
"""Flags with the bare words that messages give as their values."""
_SPELLED_OTHERWISE = {
    "data": "folder={}",
    "fix": "fixed={}",
    "mixing": "compare_mixing()",
    "prior": "priors={}",
    "replace": "replace=True",
    "resume": "resume=True",
    "scheduler": "client={}",
    "trust-reports": "trust_reports=True",
}

_QUOTED = r"""(?<!\w)(?:'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`[^`]*`)"""
_END = r"(?![\w/\\=-]|\.\w)"  # What goes on is a longer word, or a path.
_STREAM = r"streams\.(?P<stream>[^.\n]+)\.(?P<option>[\w-]+)"


def _flag_pattern(flag: str) -> str:
    one = rf"(?:{CHOICES.get(flag) or rf'[0-9]+|COLUMN=VALUE|{_QUOTED}'}){_END}"
    return rf"{flag}{_END}(?: {one}(?:(?:,| or) {one})*)?"


_SETTING = rf"(?<![^\s(])--(?:{_STREAM}|(?P<setting>{{}}))"
_MARKS = f"{_QUOTED}|" + _SETTING.format("|".join(map(_flag_pattern, [*FLAGS, *CHOICES])))
_flags_wanted = ContextVar("flags_wanted", default=False)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Show messages as they are written: for a terminal, or a saved file."""
    token = _flags_wanted.set(True)
    try:
        yield
    finally:
        _flags_wanted.reset(token)


def flags_wanted() -> bool:
    return _flags_wanted.get()


def worded(message: str) -> str:
    """The message for its present reader."""
    plain = str.__str__(message)
    return plain if flags_wanted() else re.sub(_MARKS, _as_keyword, plain)


def _as_keyword(found: re.Match[str]) -> str:
    if found["stream"]:
        return f'streams={{"{found["stream"]}": {{"{found["option"].replace("-", "_")}": ...}}}}'
    if not found["setting"]:
        return found[0]
    flag, _, value = found["setting"].partition(" ")
    value = re.sub(CHOICES.get(flag, "^COLUMN=VALUE"), r'"\g<0>"', value)
    return _SPELLED_OTHERWISE.get(flag, flag.replace("-", "_") + "={}").format(value)


class Message(str):
    """A note, finding or warning. It compares and is saved as written, and prints as `worded`."""

    def __str__(self) -> str:
        return worded(self)

    def __repr__(self) -> str:
        return repr(str(self))
