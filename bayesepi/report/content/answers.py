"""The briefing that a report opens with: questions, answered no more firmly than the fit allows."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bayesepi.analysis.comparison.commuting.patterns import is_testable
from bayesepi.inference.diagnostics.verdict import without
from bayesepi.report.content import wording
from bayesepi.report.content.analyses import LIKELY, SURE, Material
from bayesepi.report.content.estimates import pace
from bayesepi.report.content.forecast_tables import forecast_sentence, periods

_WITHHELD = "This fit cannot say."
_ASSUMPTIONS = ("generation-time", "late-reports", "season", "sudden-changes")
_SMALL_SHARE = 0.05
_FINDINGS = {
    "supported": "The data say that it does.",
    "not supported": "The data do not support it.",
    "cannot tell": "These data cannot tell.",
}


class Answer(NamedTuple):
    question: str
    answer: str
    reasons: list[str]
    tone: Literal["plain", "pass", "warn", "fail"] = "plain"


def answers(material: Material) -> list[Answer]:
    """Those that apply. After a failed verdict, only the one on trust says anything."""
    found = [_growing(material)]
    if material.several_regions:
        found.append(_where(material))
    if ahead := _ahead(material):
        found.append(ahead)
    if material.commuting:
        found.append(_commuting(material))
    if material.run.verdict.passed:
        return [*found, _assumed(material), _trust(material)]
    why = ["Its numbers are unreliable until the failed checks are dealt with."]
    return [_trust(material), *(Answer(one.question, _WITHHELD, why, "warn") for one in found)]


def _growing(material: Material) -> Answer:
    run, now = material.run, material.latest.iloc[0]
    chance = now["p_growing"]
    clear = max(chance, 1 - chance) >= LIKELY
    if max(chance, 1 - chance) >= SURE:
        answer = "Yes, it is growing." if chance > 0.5 else "No, it is shrinking."
    elif clear:
        answer = f"It is probably {'growing' if chance > 0.5 else 'shrinking'}."
    else:
        answer = "It could be growing or shrinking."
    late = [check.message for check in run.verdict.concerns("late-reports")]
    if late:
        answer = "That is unclear, as the last days look incomplete."
    rt = wording.between(now["Rt_q2.5"], now["Rt_q97.5"], wording.fixed)
    growth = [now["growth_q50"], now["growth_q2.5"], now["growth_q97.5"]]
    speed = (
        f"At this rate, the number infected {pace(*growth)}."
        if clear
        else f"The daily change is {wording.estimate(np.expm1(growth), write=wording.change)}."
    )
    reasons = [
        f"The chance of growth is {wording.probability(chance)}. The reproduction number (Rt), or "
        f"infections per infection, is {now['Rt_q50']:.2f} (95% credible interval {rt}). {speed}"
    ]
    by_rt, by_trend = (
        (now["Rt_q2.5"] > 1, now["Rt_q97.5"] < 1),
        (chance >= SURE, chance <= 1 - SURE),
    )
    if by_rt != by_trend and not material.constant:
        reasons[0] += " That chance is for the lasting trend, while Rt has passing swings too."
    reasons += [check.message for check in run.verdict.concerns("few-cases")]
    if material.constant:
        reasons.append(
            "This fit holds transmission constant, so it would miss a recent turn. "
            "Weekly transmission follows changes."
        )
    return Answer("Is the epidemic growing?", answer, late + reasons, "warn" if late else "plain")


def _where(material: Material) -> Answer:
    regions = material.latest.iloc[1:].sort_values("growth_q50", ascending=False)
    growing = regions[regions["p_growing"] >= LIKELY]
    shrinking = int((regions["p_growing"] <= 1 - LIKELY).sum())
    unclear, total = len(regions) - len(growing) - shrinking, len(regions)
    sure = (np.abs(regions["p_growing"] - 0.5) >= SURE - 0.5).all()
    if total in (len(growing), shrinking):
        every = "both" if total == 2 else f"all {total}"
        trend = f"{'probably ' * (not sure)}{'shrinking' if shrinking else 'growing'}"
        answer = f"{trend.capitalize()} in {every} regions."
    elif len(growing):
        answer = f"Probably growing in {len(growing)} of {total} regions."
    else:
        answer = "No region is clearly growing."
    sentences = []
    # A region without cases has the most people left to infect, but nothing there is growing yet.
    if fastest := list(growing.loc[growing["incidence"] > 0, "name"].head(3 if total > 3 else 1)):
        sentences.append(f"Growth looks fastest in {wording.joined(fastest)}.")
    if total not in (len(growing), shrinking):
        counts = {"probably shrinking": shrinking, "unclear": unclear}
        parts = [f"{state} in {count}" for state, count in counts.items() if count]
        sentences.append(f"The trend is {wording.joined(parts)}.")
    if "probably" in f"{answer}{sentences}".lower():
        sentences.append(f"“Probably” means a chance of {LIKELY:.0%} or more.")
    reasons = [" ".join(sentences)] if sentences else []
    if regions["incidence"].max() > 0:
        top = regions.loc[regions["incidence"].idxmax()]
        reasons.append(
            f"The last 7 days brought the most {next(iter(material.run.data.streams))} per "
            f"100,000 people in {top['name']}: {wording.number(top['incidence'])}, against "
            f"{wording.number(material.latest['incidence'][0])} overall."
        )
    if "regional_steps" not in material.run.results["posterior"].dataset:
        reasons.append("In this fit all regions share one trend, which hides differences.")
    return Answer("Where?", answer, reasons)


def _ahead(material: Material) -> Answer | None:
    if (forecast := material.forecast) is None or not (first := next(periods(forecast), None)):
        return None
    now = material.latest.iloc[0]
    clear = max(now["p_growing"], 1 - now["p_growing"]) >= LIKELY
    about = wording.whole(float(f"{np.median(first.paths[:, 0]):.2g}"))
    answer = f"About {about} {forecast.stream()} {first.name}."
    sentence = forecast_sentence(forecast, now["growth_q50"] if clear else None)
    late = material.run.verdict.concerns("late-reports")
    reasons = [sentence or "", *["It is too low if reports are still to come."] * bool(late)]
    return Answer("What comes next?", answer, reasons, "warn" if late else "plain")


def _commuting(material: Material) -> Answer:
    question, mixing = "Does commuting matter?", material.mixing
    share = _share(material)
    if mixing is None:
        fixed = "kappa" in material.run.model.fixed
        answer = "That was assumed." if fixed else "Estimated, but not tested."
        why = "The test is turned off."
        if not is_testable(material.run.data):
            why = "A test needs commuters among three regions or more."
        caution = f"A trend that the regions share can pass for commuting. {why}"
        return Answer(question, answer, [share, caution], "warn")
    answer = _FINDINGS[mixing["finding"]] if mixing["passed"] else "The test of it failed."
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
    if (kappa := material.run.model.fixed.get("kappa")) is not None:
        return f"{sentence} That follows from kappa, which was fixed at {float(kappa):g}."
    weak = " That rests on the prior more than on the counts."
    return sentence + weak * ("kappa" in material.mostly_prior)


def _assumed(material: Material) -> Answer:
    run = material.run
    checks = [check for check in run.verdict.checks if check.code in _ASSUMPTIONS]
    given, fitted = run.study.generation, run.results["posterior"].dataset["generation_time"]
    days = fitted.median() if given is None else given.moments[0]
    answer = f"A generation time of about {float(days):.1f} days."
    # The card on growth opens with any warning on late reports.
    reasons = [c.message for c in checks if c.level == "pass" or c.code != "late-reports"]
    if not run.model.streams[0].longest_delay:
        reasons.append("Dates are those of the counts, so infections were some days earlier.")
    warned = any(check.level == "warn" for check in checks)
    return Answer("What was assumed?", answer, reasons, "warn" if warned else "plain")


def _trust(material: Material) -> Answer:
    question, verdict = "Can this fit be trusted?", material.run.verdict
    if not verdict.passed:
        failed = [check.message for check in verdict.checks if check.level == "fail"]
        return Answer(question, "No: it failed its checks.", failed, "fail")
    limit = (
        "The checks test the computation and the match to the data. They cannot prove the model."
    )
    if caveats := list(_caveats(material)):
        return Answer(question, "It passed its checks, with caveats.", [*caveats, limit], "warn")
    return Answer(question, "It passed all its checks.", [limit], "pass")


def _caveats(material: Material) -> Iterator[str]:
    if names := [check.subject or "" for check in material.run.verdict.concerns("mostly-prior")]:
        names.sort()
        verb = "is" if len(names) == 1 else "are"
        follows = (
            " Counts fix the growth rate, not the infectious period, so beta, R0 and Rt rest on "
            "what was assumed about gamma. Whether the epidemic grows does not."
        )
        weak = f"{wording.joined(names)} {verb} weakly identified by the data, and so mostly prior."
        yield weak + follows * ("gamma" in names)
    warned = [check for check in material.run.verdict.checks if check.level == "warn"]
    yield from (c.message for c in warned if c.code not in ("mostly-prior", *_ASSUMPTIONS))
    if doubted := dict.fromkeys(c.name.lower() for c in warned if c.code in _ASSUMPTIONS):
        yield f"Mind what is said here of the {wording.joined(list(doubted))}."
    if material.run.study.method == "approximate":
        yield "The posterior is approximate. Confirm results that matter with --method nuts."
