"""Whether the counts support commuting, as against no mixing or mixing of another pattern."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from bayesepi.analysis.comparison.commuting.evidence import Evidence, evidence, exchange
from bayesepi.analysis.comparison.commuting.patterns import (
    NEIGHBOURS,
    NONE,
    POPULATION,
    SHUFFLED,
    SHUFFLES,
    TABLE,
    Table,
    is_testable,
    known_borders,
    mixing_patterns,
)
from bayesepi.analysis.comparison.commuting.periods import Periods
from bayesepi.analysis.posterior.trend import LIKELY, SURE
from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.inference.runs.run import Run
from bayesepi.presets.editions import CURRENT, Edition
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.methods import gives_draws

Finding = Literal["supported", "not supported", "cannot tell"]

STRONG, MODERATE, CAUTIOUS = math.log(10), math.log(3), math.log(7)
_FEW_TO_GUESS = 12
_CALLED = {
    NONE: "no mixing",
    TABLE: "the commuter table",
    POPULATION: "mixing by population alone",
    NEIGHBOURS: "spread to neighbours alone",
}
_LEAST_PERIODS = 3
_MOST_REGIONS = 450  # Each pattern is a dense matrix.
_FEW_DAYS, _FEW_REGIONS, _FEW_A_WEEK, _SLIGHT_CONTRAST = 42, 16, 10, 10


@dataclass(frozen=True, eq=False, repr=False)
class CommutingTest(Displayed):
    """The result of the test of commuting: its finding, in words too, and the Bayes factors."""

    finding: Finding
    sentence: str
    advice: str
    """If the finding is "cannot tell", which further data could decide. Otherwise empty."""
    table: pd.DataFrame
    """Each pattern's `log_bayes_factor` against no mixing."""

    def _parts(self) -> Parts:
        table = Formatted(self.table.rename_axis(None), float_format="{:.1f}".format, na_rep="")
        return [table, "", *filter(None, (self.sentence, self.advice))]

    def record(self) -> dict[str, Any]:
        """Return the result as JSON values, which a run keeps under "mixing" in its record."""
        table = self.table.reset_index()
        return {
            "finding": self.finding,
            "sentence": self.sentence,
            "advice": self.advice,
            "passed": True,
            "warnings": [],
            "patterns": table.astype(object).where(table.notna(), None).to_dict("records"),
        }


def with_commuting_test(run: Run) -> Run:
    """Return the run with the test under "mixing" in its record, if it is wanted and missing."""
    study = run.study
    wanted = (
        study.commuting_test and study.epidemic.coupling != "none" and gives_draws(study.method)
    )
    if "mixing" in run.record or not (wanted and is_testable(run.data)):
        return run
    if run.model.missing_functions() or not run.model.main.counts_people:
        return run
    return replace(
        run,
        record=run.record
        | {"mixing": commuting_test(study, run.data, edition=run.edition).record()},
    )


def commuting_test(
    study: Study, data: Data, shuffles: int = SHUFFLES, *, edition: Edition = CURRENT
) -> CommutingTest:
    """Test whether the counts favour the commuter table over no mixing and rival patterns.

    The study gives the coupling, the generation time and how counts are reported.
    """
    kept = _tested_regions(data)
    periods, whole = (
        Periods.of(build_model(study, data, edition=edition)).select(kept),
        len(data.regions),
    )
    data = data.select([data.regions[index] for index in kept])
    patterns = mixing_patterns(data, shuffles)
    factors = log_bayes_factors(periods, patterns, study.epidemic.coupling)
    finding, sentence = judge(factors, lead_needed(data))
    if len(kept) < whole:
        sentence += f" This is of the {len(kept)} regions with the most commuters."
    advice = _advice(periods, data, factors) if finding == "cannot tell" else ""
    table = pd.DataFrame({"log_bayes_factor": factors}).rename_axis("pattern")
    return CommutingTest(finding, sentence, advice, table)


def _tested_regions(data: Data) -> list[int]:
    """Return the indices of the regions to test, keeping those with the most commuters.

    They are sorted by id, since the filter's approximation error depends on their order.
    """
    flows = np.zeros((len(data.regions),) * 2) if data.commuters is None else data.commuters
    busiest = np.argsort(-(flows + flows.T).sum(axis=1), kind="stable")[:_MOST_REGIONS]
    return sorted(busiest, key=data.regions.__getitem__)


def log_bayes_factors(
    periods: Periods, patterns: Mapping[str, list[Table]], coupling: str
) -> dict[str, float]:
    """Return each pattern's log Bayes factor against no mixing, or NaN if it cannot be found."""

    def exchanges(name: str) -> list[Floats]:
        return [exchange(table, periods.residents, coupling) for table in patterns[name]]

    unknown = dict.fromkeys([NONE, *patterns], math.nan)
    if len(periods.counts) < _LEAST_PERIODS or not periods.counts.any():
        return unknown
    [background] = exchanges(POPULATION)

    def weigh(name: str, start: Floats, leader: float) -> Evidence:
        return evidence(periods, exchanges(name), background, start, leader)

    try:
        with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
            table, start = evidence(periods, exchanges(TABLE), background)
            none = evidence(periods, [0 * background], 0 * background, start, table).log_evidence
            factors, shuffled_start = {NONE: 0.0, TABLE: table - none}, start
            for name in (name for name in patterns if name != TABLE):
                if name.startswith(SHUFFLED):  # They all fit much alike.
                    rival, shuffled_start = weigh(name, shuffled_start, table)
                else:
                    rival, _ = weigh(name, start, table)
                factors[name] = rival - none
            return factors
    except np.linalg.LinAlgError:
        return unknown


def lead_needed(data: Data) -> float:
    """Return the log Bayes factor by which the commuter table must beat every rival.

    It is higher for few regions with guessed borders, as one wrong guess can pass for commuting.
    """
    guessed = len(data.regions) < _FEW_TO_GUESS and known_borders(data) is None
    return CAUTIOUS if guessed else MODERATE


def judge(factors: Mapping[str, float], needed: float = MODERATE) -> tuple[Finding, str]:
    """Return the finding and its sentence, given the log Bayes factors against no mixing."""
    cannot = "The data cannot tell whether commuting matters"
    if any(map(math.isnan, factors.values())):
        return "cannot tell", f"{cannot}: they are too few or too irregular to weigh the patterns."

    def favours(winner: str, loser: str) -> str:
        odds = _odds(factors[winner] - factors[loser])
        return f"they favour {_called(winner)} over {_called(loser)} by {odds}"

    table, rival = factors[TABLE], _closest_rival(factors)
    lead = table - factors[rival]
    if table >= STRONG and lead >= needed:
        return "supported", (
            f"The data {_firmly('support', min(lead, table))} commuting: {favours(TABLE, NONE)}, "
            f"and over its closest rival, {_called(rival)}, by {_odds(lead)}."
        )
    if factors[rival] >= STRONG and -lead >= STRONG:
        return "not supported", (
            f"The data do not support commuting as in the table: {favours(rival, TABLE)}."
        )
    if -table >= STRONG:
        return "not supported", f"The data do not support commuting: {favours(NONE, TABLE)}."
    if table >= STRONG:
        return "cannot tell", (
            f"{cannot}: {favours(TABLE, NONE)}, but {_called(rival)} does "
            f"{'nearly as well' if lead > 0 else 'as well or better'}."
        )
    leaning = favours(TABLE, NONE) if table > 0 else favours(NONE, TABLE)
    return "cannot tell", f"{cannot}: {leaning}, which is too weak."


def commuting_answer(record: Mapping[str, Any]) -> str:
    """Return whether commuting matters, from a test's record, as firmly as its odds allow."""
    factors = {row["pattern"]: row["log_bayes_factor"] for row in record["patterns"]}
    if record["finding"] == "cannot tell":
        return "These data cannot tell."
    if record["finding"] == "not supported":
        return "The data do not support it."
    rivals = [value for name, value in factors.items() if name != TABLE and value is not None]
    chance = special.expit(factors[TABLE] - max(rivals))
    if chance >= SURE:
        return "The data say that it does."
    return "It probably does." if chance >= LIKELY else "The data lean that way, but only just."


def _firmly(verb: str, lead: float) -> str:
    return verb if special.expit(lead) >= SURE else f"tend to {verb}"


def _advice(periods: Periods, data: Data, factors: Mapping[str, float]) -> str:
    """Return a sentence on which further data would be most likely to decide the test."""
    wanted = []
    days = periods.exposure.sum(axis=0)
    if len(periods.counts) < _LEAST_PERIODS or len(data.dates) < _FEW_DAYS:
        wanted.append("a longer period")
    if len(data.regions) < _FEW_REGIONS:
        wanted.append(f"more regions than these {len(data.regions)}")
    if np.median(7 * periods.counts.sum(axis=0) / days.clip(1)) < _FEW_A_WEEK:
        wanted.append("more cases in each region")
    if factors[TABLE] >= STRONG and _closest_rival(factors) == NEIGHBOURS:
        borders = "the regions' real borders (--boundaries)"
        distant = "regions that many commute between but that do not touch"
        wanted.append(borders if known_borders(data) is None else distant)
    if not wanted or _contrast(periods) < _SLIGHT_CONTRAST:
        wanted.append("the start of a wave, when some regions are far ahead of others")
    listed = " or ".join(filter(None, [", ".join(wanted[:-1]), wanted[-1]]))
    return f"What could tell: {listed}."


def _contrast(periods: Periods) -> float:
    """Return the largest ratio, in any period, of the 90th to the 10th centile of incidence."""
    rates = (periods.counts + 1) / (periods.exposure.clip(1e-9) * periods.residents)
    known = [row[days > 0] for row, days in zip(rates, periods.exposure, strict=True)]
    return max((np.divide(*np.quantile(row, [0.9, 0.1])) for row in known), default=1.0)


def _closest_rival(factors: Mapping[str, float]) -> str:
    return max((name for name in factors if name not in (NONE, TABLE)), key=factors.__getitem__)


def _called(pattern: str) -> str:
    return _CALLED.get(pattern, "a shuffled table")


def _odds(log_factor: float) -> str:
    if log_factor > math.log(100):
        return "more than 100 to 1"
    return f"{float(f'{math.exp(log_factor):.2g}'):g} to 1"
