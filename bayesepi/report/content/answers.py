"""The briefing that a report opens with: questions, answered no more firmly than the fit allows."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bayesepi.analysis.comparison.commuting.finding import commuting_answer
from bayesepi.analysis.comparison.commuting.patterns import is_testable
from bayesepi.analysis.forecasting.forecast import writer_of
from bayesepi.analysis.forecasting.variants import Variants
from bayesepi.analysis.posterior.measure_effects import CAUTION, InterventionEffects
from bayesepi.analysis.posterior.trend import (
    LIKELY,
    QUESTION,
    SURE,
    TRENDS,
    in_a_sentence,
    overall_answer,
)
from bayesepi.core import wording
from bayesepi.core.types import WEEK
from bayesepi.core.verdict import OVERALL, without
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.estimates import pace
from bayesepi.report.content.forecast_tables import forecast_sentence

WHERE, FOR_WHOM, CHANGED = "Where?", "At what ages?", "What has changed?"
VARIANT = "Which variant is taking over?"
_WITHHELD = "This fit cannot say."
_ASSUMPTIONS = ("generation-time", "late-reports", "level", "season", "sudden-changes", "variants")
_SMALL_SHARE = 0.05
_RISING = ("growing", "probably growing")
_MOST_ON_REPORTS = 2


class Answer(NamedTuple):
    question: str
    answer: str
    reasons: list[str]
    tone: Literal["plain", "pass", "warn", "fail"] = "plain"


def answers(material: Material, *, in_full: bool = True) -> list[Answer]:
    """Return the answers that apply. If the fit failed, all but the one on trust are withheld.

    Unless they are wanted `in_full`, the costly one on commuting is left out.
    """
    found = [_growing(material)] if material.shows_total else []
    if material.variants is not None:
        found.append(_variants(material.variants))
    if material.several_regions and material.shows_total:
        found.append(_where(material))
    if material.by_age is not None:
        found.append(_ages(material))
    if material.changes is not None:
        lead, *others = material.changes.sentences
        first, _, rest = lead.partition(". ")
        reasons = [rest, *others, *material.changes.warnings]
        found.append(
            Answer(CHANGED, f"{first}.", reasons, "warn" if material.changes.warnings else "plain")
        )
    if ahead := _ahead(material):
        found.append(ahead)
    if in_full and material.commuting and material.runnable and material.shows_total:
        found.append(_commuting(material))
    if material.signals is not None:
        lead, *changes = material.signals.sentences
        conflicts = material.signals.conflicts
        tone: Literal["plain", "warn"] = "warn" if conflicts else "plain"
        found.append(Answer("What do the signals say?", lead, [*conflicts, *changes], tone))
    if material.interventions is not None:
        found.append(_interventions(material.interventions))
    if material.run.verdict.passed:
        return [*found, _assumed(material), _trust(material)]
    why = ["Its numbers are unreliable until the failed checks are dealt with."]
    return [_trust(material), *(Answer(one.question, _WITHHELD, why, "warn") for one in found)]


def _growing(material: Material) -> Answer:
    verdict, now = material.run.verdict, material.latest.iloc[0]
    chance, trend = now["p_growing"], now["trend"]
    rt = wording.between(now["Rt_q2.5"], now["Rt_q97.5"], wording.fixed)
    rt = f"{now['Rt_q50']:.2f} (95% credible interval {rt})"
    if doubts := verdict.doubts():
        reasons = _few([check.message for check in doubts])
        reasons.append(f"If the reports are right, the reproduction number (Rt) is {rt}.")
        return Answer(QUESTION, overall_answer(chance, verdict), reasons, "warn")
    growth = [now["growth_q50"], now["growth_q2.5"], now["growth_q97.5"]]
    speed = (
        f"The daily change is {wording.estimate(np.expm1(growth), write=wording.change)}."
        if trend == "unclear"
        else f"At this rate, the number infected {pace(*growth)}."
    )
    reasons = [
        f"The chance of growth is {wording.probability(chance)}. The reproduction number (Rt), or "
        f"infections per infection, is {rt}. {speed}"
    ]
    by_rt = (now["Rt_q2.5"] > 1, now["Rt_q97.5"] < 1)
    if by_rt != (trend == "growing", trend == "shrinking") and not material.constant:
        reasons[0] += " That chance is for the lasting trend, while Rt has passing swings too."
    reasons += [check.message for check in verdict.concerns("few-cases")]
    infections = material.run.model.infections
    if material.constant:
        reasons.append(
            "This fit holds transmission constant, so it would miss a recent turn. "
            "Weekly transmission follows changes."
        )
    elif not infections.drifts and (material.interventions or infections.compartments.timed_flows):
        reasons.append(
            "In this fit transmission changes only as the model prescribes, so it would miss any "
            "other recent turn."
        )
    return Answer(QUESTION, overall_answer(chance, verdict), reasons)


def _where(material: Material) -> Answer:
    regions = material.latest.iloc[1:].sort_values("growth_q50", ascending=False)
    total, counts = len(regions), regions["trend"].value_counts()
    phrases = {
        trend: f"{trend} in {counts[trend]}" for trend in reversed(TRENDS) if trend in counts
    }
    rising = [phrases.pop(trend) for trend in _RISING if trend in phrases]
    sentences = []
    if counts.index[0] != "unclear" and len(counts) == 1:
        every = "both" if total == 2 else f"all {total}"
        answer, phrases = f"{counts.index[0].capitalize()} in {every} regions.", {}
        answer = answer.replace("Cannot tell in", "The trend cannot be told in")
    elif rising:
        answer = f"{wording.joined(rising).capitalize()} of {total} regions."
    else:
        answer = "No region is clearly growing."
    # A region without cases has the most people left to infect, but nothing there is growing yet.
    recent = material.run.data.main_stream.with_midpoints().values[-2 * WEEK :]
    has_cases = np.nansum(recent, axis=(0, 1))[regions.index - 1] > 0
    growing = regions[regions["trend"].isin(_RISING) & has_cases]
    if fastest := list(growing["name"].head(3 if total > 3 else 1)):
        sentences.append(f"Growth looks fastest in {wording.joined(fastest)}.")
    if phrases:
        sentences.append(f"The trend is {wording.joined(list(phrases.values()))}.")
    if 0 < len(doubted := regions.loc[regions["trend"] == "cannot tell", "name"]) < total:
        sentences.append(f"The reports cannot tell the trend in {wording.joined(list(doubted))}.")
    if "probably" in f"{answer}{sentences}".lower():
        sentences.append(
            f"“Probably” means a chance of {LIKELY:.0%} or more, but under {SURE:.1%}."
        )
    reasons = [" ".join(sentences)] if sentences else []
    infections = material.run.model.infections
    transmission, history = infections.transmission, infections.history
    if has_cases.any():
        top = regions.loc[regions["incidence"].idxmax()]
        reasons.append(
            f"By the fit, the last 7 days brought the most {material.incidence.what} per "
            f"100,000 people in {top['name']}: {wording.number(top['incidence'])}, against "
            f"{wording.number(material.latest['incidence'][0])} overall."
        )
    regional = any(term.regional for term in transmission.terms) or history.varying
    if material.runnable and not regional:
        reasons.append("In this fit all regions share one trend, which hides differences.")
    return Answer(WHERE, answer, reasons)


def _ages(material: Material) -> Answer:
    rows = material.latest_by_age.sort_values("p_growing", ascending=False)
    phrases = [
        f"{in_a_sentence(str(trend))} at ages {wording.joined(list(own['age']), 99)}"
        for trend, own in rows.groupby("trend", sort=False)
    ]
    if len(phrases) == 1:
        phrases = [f"{in_a_sentence(rows['trend'].iloc[0])} at all ages"]
    reasons = []
    if material.run.model.infections.transmission.age_trends is None:
        reasons.append("In this fit all ages share one trend, which hides differences.")
    answer = "; ".join(phrases)
    return Answer(FOR_WHOM, f"{answer[0].upper()}{answer[1:]}.", reasons)


def _ahead(material: Material) -> Answer | None:
    if (forecast := material.forecast) is None or not (first := material.next_week):
        return None
    about = writer_of(forecast)(float(f"{np.median(first.paths[:, 0]):.2g}"))
    answer = f"About {about} {forecast.stream()} {first.name}."
    if not forecast.data.main_stream.measure.is_count:
        answer = f"About {about} for {forecast.stream()} {first.name}."
    reasons = [forecast_sentence(material, forecast) or ""]
    doubts = material.run.verdict.doubts()
    if material.run.verdict.concerns("late-reports"):
        reasons.append("It is too low if reports are still to come.")
    elif doubts:
        reasons.append("It holds only if the latest reports are right.")
    return Answer("What comes next?", answer, reasons, "warn" if len(reasons) > 1 else "plain")


def _variants(result: Variants) -> Answer:
    question, (lead, *others) = VARIANT, result.sentences
    if (turning := result.turning) is not None:
        answer, _, reason = turning.partition(": ")
        return Answer(
            question, f"{answer}.", [reason[0].upper() + reason[1:], lead, *others], "warn"
        )
    alone = "Sequences alone do not show whether the epidemic is growing."
    return Answer(question, lead, [*others, *[alone] * (not result.shows_total)])


def _interventions(effects: InterventionEffects) -> Answer:
    first, *others = effects.sentences
    reasons = [*others, *effects.warnings, CAUTION]
    tone: Literal["plain", "warn"] = "warn" if effects.warnings else "plain"
    return Answer("What did the interventions do?", first, reasons, tone)


def _commuting(material: Material) -> Answer:
    question, mixing = "Does commuting matter?", material.mixing
    share = _share(material)
    if mixing is None:
        fixed = material.run.model.infections.mixing.name in material.run.model.fixed
        answer = "That was assumed." if fixed else "Estimated, but not tested."
        why = "The test is turned off."
        if not is_testable(material.run.data):
            why = "A test needs commuters among three regions or more."
        elif not material.run.model.main.counts_people:
            why = "A test needs counts of people."
        caution = f"A trend that the regions share can pass for commuting. {why}"
        return Answer(question, answer, [share, caution], "warn")
    answer = commuting_answer(mixing) if mixing["passed"] else "The test of it failed."
    # Pareto k concerns cross-validation, on which the finding does not rest.
    caveats = without("pareto-k", mixing["warnings"])
    decided = mixing["passed"] and mixing["finding"] != "cannot tell" and not caveats
    reasons = [mixing["sentence"], share, *filter(None, [mixing.get("advice")]), *caveats]
    return Answer(question, answer, reasons, "plain" if decided else "warn")


def _share(material: Material) -> str:
    whole = material.attribution.shares.query("origin == 'commuting'").iloc[0]
    write = wording.percent if whole["q50"] >= _SMALL_SHARE else "{:.1%}".format
    interval = wording.between(whole["q2.5"], whole["q97.5"], write)
    lead = "In the fit" if material.commuting_shown else "If it does matter"
    sentence = (
        f"{lead}, {write(whole['q50'])} of infections came by commuting (95% credible interval "
        f"{interval})."
    )
    fixed, scale = material.run.model.fixed, material.run.model.infections.mixing.name
    if scale in fixed:
        value = "by region or age" if np.ndim(fixed[scale]) else f"at {float(fixed[scale]):g}"
        return f"{sentence} That follows from {scale}, which was fixed {value}."
    weak = " That rests on the prior more than on the counts."
    return sentence + weak * (scale in material.mostly_prior)


def _assumed(material: Material) -> Answer:
    run = material.run
    checks = [check for check in run.verdict.checks if check.code in _ASSUMPTIONS]
    days = np.median(run.results["posterior"]["generation_time"])
    answer = f"A generation time of about {days:.1f} days."
    # The card on growth opens with any warning on late reports.
    reasons = [c.message for c in checks if c.level == "pass" or c.code != "late-reports"]
    if run.model.main.takes_counts and not run.model.main.mean_delay:
        reasons.append("Dates are those of the counts, so infections were some days earlier.")
    warned = any(check.level == "warn" for check in checks)
    return Answer("What was assumed?", answer, reasons, "warn" if warned else "plain")


def _trust(material: Material) -> Answer:
    question, verdict = "Can this fit be trusted?", material.run.verdict
    if not verdict.passed:
        failed = [check.message for check in verdict.checks if check.level == "fail"]
        return Answer(question, verdict.headline, failed, "fail")
    limit = (
        "The checks test the computation and the match to the data. They cannot prove the model."
    )
    limits = [limit]
    if material.run.study.method in ("approximate", "laplace"):
        limits.append(
            "The computation was a quick approximation. If much rests on it, ask for an exact fit."
        )
    caveats = list(_caveats(material))
    return Answer(question, verdict.headline, [*caveats, *limits], "warn" if caveats else "pass")


def _caveats(material: Material) -> Iterator[str]:
    if names := [check.subject or "" for check in material.run.verdict.concerns("mostly-prior")]:
        names.sort()
        verb = "is" if len(names) == 1 else "are"
        weak = f"{wording.joined(names)} {verb} weakly identified by the data, and so mostly prior."
        described = [material.run.model.described.get(name) for name in names]
        yield " ".join([weak, *(one.consequence for one in described if one and one.consequence)])
    warned = [check for check in material.run.verdict.checks if check.level == "warn"]
    shown_elsewhere = ("mostly-prior", "reporting", *_ASSUMPTIONS)
    if material.signals is not None and material.signals.conflicts:
        yield "Mind what is said here of the signals."
        warned = [check for check in warned if check.code != "conflict"]
    yield from (
        check.message
        for check in warned
        if check.code not in shown_elsewhere and check.name != "Interventions"
    )
    if any(check.name == "Interventions" for check in warned):
        yield "Mind what is said here of the interventions."
    on_reports = [check for check in warned if check.code == "reporting"]
    yield from _few([check.message for check in on_reports if OVERALL not in check.obscures])
    if any(OVERALL in check.obscures for check in on_reports):
        yield "Mind what is said here of the latest reports."
    if doubted := dict.fromkeys(c.name.lower() for c in warned if c.code in _ASSUMPTIONS):
        yield f"Mind what is said here of the {wording.joined(list(doubted))}."


def _few(remarks: list[str]) -> list[str]:
    """Return the first remarks on the reports, and say where the others are."""
    if (more := len(remarks) - _MOST_ON_REPORTS) <= 0:
        return remarks
    rest = f"The section on suspect reports has {wording.counted(more, 'more remark')}."
    return [*remarks[:_MOST_ON_REPORTS], rest]
