"""Whether a fit can be trusted, in plain words."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from bayesepi.core.setting_names import Message

Level = Literal["pass", "warn", "fail"]

OVERALL = "overall"
"""The label of the total over all regions."""
LOOK_INCOMPLETE = "the last days look incomplete"
_MOST_PRINTED_ON_REPORTS = 12

# Patterns of messages saved without a code, and their codes. A regex group captures the subject.
_UNCODED = {
    r"(\S+) is mostly prior:": "mostly-prior",
    r"(\S+) conflicts with its prior:": "prior-conflict",
    r"The data inform these": "informed",
    r"The chains (?:dis)?agree: .*? for (.+?)(?:, above|\.$)": "r-hat",
    r"There are .*? sample size is \d+, for (.+?)(?:, and \d+ are|\.$)": "ess-bulk",
    r"The 90% predictive bands hold \d+% of the reports of (.+?)(?:, so the|\.$)": "coverage",
    r"Negative corrections to (.+): \d+,": "corrections",
    r"The root mean square error of (.+?) is ": "residuals",
    r"(\S+) sits on its \w+ bound": "bounds",
    r"Of \d+ reports, some have a Pareto k": "pareto-k",
    r"The fit failed its checks, so do not rely on this result": "fit-failed",
}


@dataclass(frozen=True)
class Check:
    """One finding. A warning limits what the fit can say; a failure means not to use it."""

    name: str
    level: Level
    message: str
    code: str = ""
    """An identifier listed in docs/guides/diagnostics.md. By default it derives from the name."""
    subject: str | None = None
    """The parameter, stream or region that the finding is about, if it is about one."""
    obscures: tuple[str, ...] = ()
    """The regions whose latest trend this finding leaves in doubt. "overall" is their total."""
    doubt: str = ""
    """The reason for that doubt, as a clause such as "the last days look incomplete"."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "obscures", tuple(self.obscures))
        object.__setattr__(self, "message", Message(str.__str__(self.message)))
        if not self.code:
            object.__setattr__(self, "code", self.name.lower().replace(" ", "-"))


class Caveat(Message):
    """A warning on a result: its text, with a `code` for programs."""

    code: str

    def __new__(cls, message: str, code: str = "") -> Self:
        caveat = super().__new__(cls, message)
        caveat.code = code
        return caveat


FIT_FAILED = Caveat("The fit failed its checks, so do not rely on this result.", "fit-failed")


def without(code: str, warnings: Iterable[str]) -> list[str]:
    """Return the warnings that lack this code. For plain text, as saved, the code is inferred."""
    return [
        warning
        for warning in warnings
        if code != (warning.code if isinstance(warning, Caveat) else _inferred(warning).get("code"))
    ]


def _inferred(message: str) -> dict[str, Any]:
    for pattern, code in _UNCODED.items():
        if found := re.match(pattern, message):
            return {"code": code, "subject": next(iter(found.groups()), None)}
    return {}


@dataclass(frozen=True)
class Verdict:
    """All the checks of a fit. It passes unless one of them fails."""

    checks: tuple[Check, ...]

    @classmethod
    def from_saved(cls, checks: Iterable[Mapping[str, Any]]) -> Self:
        """Rebuild a saved verdict, inferring the codes and `obscures` that older formats lack."""

        def completed(saved: Mapping[str, Any]) -> Check:
            inferred = _inferred(saved["message"])
            if saved.get("code") == "late-reports" and saved["level"] == "warn":
                inferred |= {"obscures": (OVERALL,), "doubt": LOOK_INCOMPLETE}
            return Check(**{**inferred, **saved})

        return cls(tuple(map(completed, checks)))

    def concerns(self, code: str) -> tuple[Check, ...]:
        """Return the warnings and failures with this code."""
        return tuple(c for c in self.checks if c.code == code and c.level != "pass")

    def doubts(self, region: str = OVERALL) -> tuple[Check, ...]:
        """Return the checks that leave this region's latest trend in doubt."""
        return tuple(check for check in self.checks if region in check.obscures)

    @property
    def passed(self) -> bool:
        return all(check.level != "fail" for check in self.checks)

    @property
    def lacks_cases(self) -> bool:
        """Whether there are too few cases for any estimate of transmission to be a finding."""
        return any(check.level == "fail" for check in self.concerns("few-cases"))

    @property
    def headline(self) -> str:
        if not self.passed:
            return "Do not rely on this fit: it failed its checks."
        if doubts := self.doubts():
            return (
                "The fit passed its checks, but cannot tell whether the epidemic is growing, as "
                f"{doubts[0].doubt}."
            )
        if any(check.level == "warn" for check in self.checks):
            return "The fit passed its checks, with caveats."
        return "The fit passed all its checks."

    def __str__(self) -> str:
        on_reports = [check for check in self.checks if check.code == "reporting"]
        hidden = set(on_reports[_MOST_PRINTED_ON_REPORTS:])
        lines = [f"  {c.level:<4}  {c.message}" for c in self.checks if c not in hidden]
        if hidden:
            lines.append(
                f"The report and `bayesepi check` list {len(hidden):,} more remarks on the reports."
            )
        return "\n".join([self.headline, *lines])
