"""What someone with two minutes needs of a fit, in words that name no option and no parameter."""

from typing import NamedTuple

import numpy as np

from bayesepi.analysis.forecasting.forecast import writer_for
from bayesepi.core import wording
from bayesepi.core.types import WEEK
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.answers import CHANGED, FOR_WHOM, VARIANT, WHERE, Answer

_INTERVAL = (0.5, 0.025, 0.975)
_PEOPLE = 100_000
_MOST_REASONS = 2
_SAMPLER_CODES = (
    "r-hat",
    "ess-bulk",
    "ess-tail",
    "divergences",
    "energy",
    "tree-depth",
    "time-limit",
)
# What a failed or doubtful check means, by its code. The first that apply are given.
_REASONS = {
    "few-cases": "there are very few cases",
    "few-sequences": "there are very few sequences",
    "late-reports": "the last days may be incomplete",
    "reporting": "some reports look irregular",
    "conflict": "the signals disagree",
    "reading": "a file could be read in two ways",
    "kind": "the numbers may not be new counts",
    "whole-numbers": "the numbers may not be counts",
    "population": "the counts exceed the population",
    "corrections": "many counts were taken back",
    **dict.fromkeys(["coverage", "trend", "regions"], "the model follows the reports poorly"),
    "overdispersion": "the reports are very noisy",
    "sparse-counts": "the counts are small, so chance plays a large part",
    "prior-conflict": "the data contradict an assumption",
    "generation-time": "no disease was named, which affects Rt but not the trend",
    "mostly-prior": "some details rest on assumptions more than on the data",
    **dict.fromkeys(_SAMPLER_CODES, "the computation has not settled"),
    **dict.fromkeys(["approximation", "laplace", "solver"], "the computation is not exact"),
}
_REASONS_IF_PASSED = _REASONS | dict.fromkeys(
    _SAMPLER_CODES, "the far ends of its intervals are less exact"
)


class Figure(NamedTuple):
    """A number with its heading, and a line under it."""

    heading: str
    number: str
    detail: str


class Glance(NamedTuple):
    lead: Answer
    """The trend or, with sequences alone, the variants. If the fit failed, that it did."""
    numbers: list[Figure]
    lines: list[tuple[str, str]]
    """Short labels, each with its sentence."""
    trust: str
    tone: str


def glance(material: Material, answers: list[Answer]) -> Glance:
    verdict = material.run.verdict
    concerns = [c for c in verdict.checks if c.level == ("warn" if verdict.passed else "fail")]
    codes = {check.code for check in concerns}
    meanings = _REASONS_IF_PASSED if verdict.passed else _REASONS
    reasons = list(dict.fromkeys(words for code, words in meanings.items() if code in codes))
    why = wording.joined(reasons[:_MOST_REASONS]) if reasons else "see the diagnostics"
    if not verdict.passed:
        lead = Answer(answers[0].question, answers[0].answer, [], "fail")
        return Glance(lead, [], [], f"It gives no answers, as {why}.", "fail")
    trust = f"It passed its checks, but {why}." if concerns else "It passed all its checks."
    labels = {CHANGED: "Change", VARIANT: "Variants", WHERE: "Where", FOR_WHOM: "Ages"}
    warnings = {} if material.changes is None else {CHANGED: material.changes.warnings}
    lines = [
        (
            labels[one.question],
            " ".join([one.answer, *_named_places(one), *warnings.get(one.question, ())]),
        )
        for one in answers[1:]
        if one.question in labels
    ]
    lead = answers[0]._replace(reasons=[] if material.shows_total else answers[0].reasons[:1])
    return Glance(lead, _numbers(material), lines, trust, "warn" if concerns else "pass")


def _named_places(answer: Answer) -> list[str]:
    fastest = [one for one in answer.reasons if one.startswith("Growth looks fastest")]
    return [
        one.partition(". The trend")[0].partition(". “")[0].rstrip(".") + "." for one in fastest
    ]


def _numbers(material: Material) -> list[Figure]:
    if (ahead := material.next_week) is None:
        return []
    data, found = material.run.data, []
    write, name = writer_for(data.main_stream), material.run.model.main.name
    if (last := material.last_week) is not None:
        middle, low, high = np.quantile(last.period.paths[:, 0], _INTERVAL)
        detail = f"{name} {last.period.name}"
        if not last.is_complete and write(middle) != write(last.reported[0]):
            detail += f"; {write(last.reported[0])} reported so far"
        elif data.main_stream.measure.is_count:
            detail += f"; {wording.number(middle * _PEOPLE / data.population.sum())} per 100,000"
        number = write(middle) if last.is_complete else f"about {write(_rounded(middle, 3))}"
        found.append(Figure("Last week" if ahead.days == WEEK else "Latest", number, detail))
    middle, low, high = (write(_rounded(x, 2)) for x in np.quantile(ahead.paths[:, 0], _INTERVAL))
    detail = f"{name} {ahead.name}; very likely {low} to {high}"
    return [
        *found,
        Figure("Next week" if ahead.days == WEEK else "Next", f"about {middle}", detail),
    ]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
