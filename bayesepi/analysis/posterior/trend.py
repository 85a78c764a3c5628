"""Whether the epidemic is growing, in the words that the console, the report and the maps share."""

from typing import Any, Literal

import numpy as np

from bayesepi.core.verdict import OVERALL, Verdict

SURE, LIKELY = 0.975, 0.8
"""The posterior probabilities from which something is stated outright, and as probable."""

Trend = Literal[
    "shrinking", "probably shrinking", "unclear", "probably growing", "growing", "cannot tell"
]
TRENDS: tuple[Trend, ...] = (
    "shrinking",
    "probably shrinking",
    "unclear",
    "probably growing",
    "growing",
)
"""The trends by rising chance of growth, without "cannot tell", which is for suspect reports."""
EDGES = (1 - SURE + 1e-9, 1 - LIKELY + 1e-9, LIKELY, SURE)
"""The chances of growth at which one of `TRENDS` gives way to the next."""

_ANSWERS: dict[Trend, str] = {
    "shrinking": "No, it is shrinking.",
    "probably shrinking": "It is probably shrinking.",
    "unclear": "It could be growing or shrinking.",
    "probably growing": "It is probably growing.",
    "growing": "Yes, it is growing.",
}
QUESTION = "Is the epidemic growing?"


def latest_trend(chance: Any, region: str, verdict: Verdict) -> Trend:
    """Return the word for a region's chance of growth on the last day. The total is "overall"."""
    return "cannot tell" if verdict.doubts(region) else TRENDS[int(np.digitize(chance, EDGES))]


def overall_answer(chance: float, verdict: Verdict) -> str:
    """Return the answer to `QUESTION`, given the total's chance of growth on the last day."""
    if doubts := verdict.doubts(OVERALL):
        return f"These data cannot tell, as {doubts[0].doubt}."
    return _ANSWERS[latest_trend(chance, OVERALL, verdict)]


def in_a_sentence(trend: str) -> str:
    """Return a trend as it can follow "it is"."""
    return "in doubt" if trend == "cannot tell" else trend
