"""The four questions that a report opens with, answered in plain words and no more firmly than
the fit allows."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bayesepi.report import wording
from bayesepi.report.estimates import pace
from bayesepi.report.material import Material

_SURE, _LIKELY = 0.975, 0.8
_WITHHELD = "This fit cannot say."


class Answer(NamedTuple):
    question: str
    answer: str
    reasons: list[str]
    tone: Literal["plain", "pass", "warn", "fail"] = "plain"
    command: str | None = None
    """What to run next; the last reason introduces it."""


def answers(material: Material) -> list[Answer]:
    """Those that apply. After a failed verdict, only the one on trust says anything."""
    found = [_growing(material)]
    if material.several_regions:
        found.append(_where(material))
    if material.commuting:
        found.append(_commuting(material))
    if material.run.verdict.passed:
        return [*found, _trust(material)]
    why = ["Its numbers are unreliable until the failed checks are dealt with."]
    return [_trust(material), *(Answer(one.question, _WITHHELD, why, "warn") for one in found)]


def _growing(material: Material) -> Answer:
    run, now = material.run, material.latest.iloc[0]
    chance = now["p_growing"]
    if max(chance, 1 - chance) >= _SURE:
        answer = "Yes, it is growing." if chance > 0.5 else "No, it is shrinking."
    elif max(chance, 1 - chance) >= _LIKELY:
        answer = f"It is probably {'growing' if chance > 0.5 else 'shrinking'}."
    else:
        answer = "It could be growing or shrinking."
    rt = wording.between(now["Rt_q2.5"], now["Rt_q97.5"], wording.fixed)
    growth = np.expm1([now["growth_q50"], now["growth_q2.5"], now["growth_q97.5"]])
    speed = f", at which it {pace(now['growth_q50'])}" if max(chance, 1 - chance) >= _LIKELY else ""
    reasons = [
        f"On {wording.day(run.data.dates[-1])}, each infection led to {now['Rt_q50']:.2f} more "
        f"(Rt; 95% interval {rt}). The number infected changed by "
        f"{wording.estimate(*growth, wording.change)} a day{speed.replace('it about', 'it stays about')}. "
        f"The chance that it was growing is {wording.probability(chance)}."
    ]
    if material.constant:
        reasons.append(
            "This fit holds transmission constant, so it would miss a recent turn. "
            "Weekly transmission follows changes."
        )
    return Answer("Is the epidemic growing?", answer, reasons)


def _where(material: Material) -> Answer:
    regions = material.latest.iloc[1:].sort_values("growth_q50", ascending=False)
    growing = regions[regions["p_growing"] >= _LIKELY]
    shrinking = int((regions["p_growing"] <= 1 - _LIKELY).sum())
    unclear, total = len(regions) - len(growing) - shrinking, len(regions)
    if total in (len(growing), shrinking):
        every = "both" if total == 2 else f"all {total}"
        answer = f"Probably {'shrinking' if shrinking else 'growing'} in {every} regions."
    elif len(growing):
        answer = f"Probably growing in {len(growing)} of {total} regions."
    else:
        answer = "No region is clearly growing."
    sentences = []
    if len(growing):
        sentences.append(f"Growth is fastest in {wording.joined(list(growing['name'].head(3)))}.")
    if total not in (len(growing), shrinking):
        counts = {"probably shrinking": shrinking, "unclear": unclear}
        parts = [f"{state} in {count}" for state, count in counts.items() if count]
        sentences.append(f"The trend is {wording.joined(parts)}.")
    sentences.append(f"“Probably” means a chance of {_LIKELY:.0%} or more.")
    reasons = [" ".join(sentences)]
    if regions["incidence"].max() > 0:
        top = regions.loc[regions["incidence"].idxmax()]
        reasons.append(
            f"The last 7 days brought the most {next(iter(material.run.data.streams))} per "
            f"100,000 people in {top['name']}: {wording.number(top['incidence'])}, against "
            f"{wording.number(material.latest['incidence'][0])} overall."
        )
    if "regional_steps" not in material.run.results["posterior"].dataset:
        reasons.append("Regions have no trends of their own in this fit, so it hides differences.")
    return Answer("Where?", answer, reasons)


def _commuting(material: Material) -> Answer:
    question, run = "Does commuting matter?", material.run
    if "kappa" in run.model.fixed:
        reason = (
            f"kappa, the scale on the commuter table, was fixed at {run.model.fixed['kappa']:g}. "
            "What this report says about commuting follows from that assumption."
        )
        return Answer(question, "That was assumed, not estimated.", [reason], "warn")
    kappa = run.summary.loc["kappa"]
    estimate = (
        f"kappa is {wording.number(kappa['q50'], 2)} (95% interval "
        f"{wording.between(kappa['q2.5'], kappa['q97.5'], lambda v: wording.number(v, 2))}), "
        "where 0 is no spread by commuters and 1 is as much as the commuter table implies."
    )
    if "kappa" in material.mostly_prior:
        reasons = [estimate, "That is mostly the prior: the counts have hardly narrowed it."]
        return Answer(question, "These data cannot tell.", reasons, "warn")
    caution = (
        "That alone does not show whether commuting matters, because a trend that the regions "
        "share can pass for it. To test it against other patterns of mixing, run:"
    )
    return Answer(
        question, "Estimated, but not yet tested.", [estimate, caution], "warn", "bayesepi compare"
    )


def _trust(material: Material) -> Answer:
    question, verdict = "Can this fit be trusted?", material.run.verdict
    if not verdict.passed:
        failed = [check.message for check in verdict.checks if check.level == "fail"]
        return Answer(question, "No: it failed its checks.", failed, "fail")
    caveats = list(_caveats(material))
    limit = (
        "The checks test the computation and the match to the data. They cannot prove the model."
    )
    if caveats:
        return Answer(question, "It passed its checks, with caveats.", [*caveats, limit], "warn")
    return Answer(question, "It passed all its checks.", [limit], "pass")


def _caveats(material: Material) -> Iterator[str]:
    if material.mostly_prior:
        names = sorted(material.mostly_prior)
        verb = "is" if len(names) == 1 else "are"
        follows = (
            " Counts fix the growth rate, not the length of infection, so beta, R0 and Rt rest on "
            "what was assumed about gamma. Whether the epidemic grows does not."
        )
        yield f"{wording.joined(names)} {verb} mostly prior.{follows * ('gamma' in names)}"
    for check in material.run.verdict.checks:
        if check.level == "warn" and "mostly prior" not in check.message:
            yield check.message
    if material.run.study.method == "approximate":
        yield "The posterior is approximate. Confirm results that matter with --method nuts."
