"""Which of several runs on the same counts predicts best: by cross-validation and by a hold-out."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesepi.analysis.comparison.holdout import score_holdout, weeks_to_spare, without_last
from bayesepi.analysis.parallel import Cluster, fit_batch
from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.errors import InputError, listing
from bayesepi.core.progress import Progress
from bayesepi.core.types import WEEK, Floats
from bayesepi.core.verdict import Caveat
from bayesepi.inference.diagnostics.arviz_compat import Loo, loo
from bayesepi.inference.runs.run import Run
from bayesepi.sampling.methods import require_draws

_USUAL_HOLDOUT = 2
# A smaller difference in elpd is slight whatever its standard error.
_SLIGHT, _CLEAR_ERRORS = 4.0, 2.0
_FORMATS = {
    **dict.fromkeys(("elpd", "elpd_diff", "diff_se", "p_loo", "log_bayes_factor"), "{:.1f}"),
    **dict.fromkeys(("kappa", "kappa_q2.5", "kappa_q97.5"), "{:.2f}"),
    "holdout_wis": "{:.3f}",
    "holdout_covered95": "{:.0%}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """A ranking of runs by predictive accuracy, with its conclusion in a sentence."""

    table: pd.DataFrame
    """A row for each run. docs/guides/commuting.md explains the columns."""
    sentence: str
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether every fit and refit passed its checks."""
        return bool(self.table["passed"].all())

    def _parts(self) -> Parts:
        formats = {name: form.format for name, form in _FORMATS.items()}
        table = Formatted(self.table.rename_axis(None), formatters=formats, na_rep="")
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [table, "", *warnings, self.sentence]


def compare(
    runs: Mapping[str, Run],
    *,
    holdout: int | None = None,
    client: Cluster = None,
    progress: Progress | None = None,
) -> Comparison:
    """Rank Bayesian runs on the same counts by leave-one-out cross-validation, the best first.

    Args:
        runs: By the names to show.
        holdout: Also refit each without this many last weeks, and score its forecast of them. By
            default 2, or fewer if the data are short; 0 makes no refits.
        client: A dask.distributed client to run the refits on.
        progress: Where to show how far it has got.
    """
    _check_comparable(runs)
    progress = progress or Progress()
    if holdout is None:
        holdout = min(_USUAL_HOLDOUT, *(weeks_to_spare(r.study, r.data) for r in runs.values()))
    refits = {n: without_last(r.study, r.data, holdout) for n, r in runs.items() if holdout}
    if len({len(data.dates) for _, data in refits.values()}) > 1:
        raise InputError(
            "The runs differ in how many last days they take as incomplete, so their hold-outs "
            "would differ. Use --holdout 0."
        )

    scores = {name: loo(run.results) for name, run in runs.items()}
    table = _ranking(scores, _report_weeks(next(iter(runs.values()))))
    passed = {name: run.verdict.passed for name, run in runs.items()}
    if refits:
        progress.stage(f"Refitting without the last {holdout} week(s)", len(refits))
    for name, refit in fit_batch(refits, client=client):
        score = score_holdout(refit, runs[name].data, holdout)
        table.loc[name, ["holdout_wis", "holdout_covered95"]] = list(score)
        passed[name] &= refit.verdict.passed
        progress.advance()
    table["passed"] = pd.Series(passed)
    return Comparison(table, _sentence(table), tuple(_warnings(table, scores)))


def _check_comparable(runs: Mapping[str, Run]) -> None:
    if not runs:
        raise InputError("There is nothing to compare. Name at least one run.")
    first = next(iter(runs))
    for name, run in runs.items():
        require_draws(run.study.method, f"a comparison with {name}")
        if what := _difference(runs[first], run):
            raise InputError(
                f"{first} and {name} differ in their {what}, and scores of different data cannot "
                "be compared. Fit both to the same counts, regions and days."
            )


def _difference(one: Run, other: Run) -> str | None:
    for what, label in (("days", "dates"), ("regions", "regions"), ("age groups", "ages")):
        mine, theirs = (list(getattr(run.data, label)) for run in (one, other))
        if mine != theirs:
            return f"order of {what}" if sorted(mine) == sorted(theirs) else what
    if list(one.data.streams) != list(other.data.streams):
        return "streams"
    for ours, others in zip(one.model.signals, other.model.signals, strict=True):
        parts = ("observed", "reported", "spans")
        alike = all(np.array_equal(getattr(ours, part), getattr(others, part)) for part in parts)
        if not (alike and np.array_equal(_fitted(one, ours.name), _fitted(other, ours.name))):
            return f"counts of {ours.name}"
    return None


def _fitted(run: Run, stream: str) -> np.ndarray:
    """Return a mask of the fitted reports. Saved runs may differ in how they pooled corrections."""
    return run.results["observed_data"].dataset[stream].notnull().to_numpy()


def _report_weeks(run: Run) -> Floats:
    """Return the week number of each fitted report, in the order of `Loo.pointwise`."""
    return np.concatenate([np.nonzero(_fitted(run, name))[0] for name in run.data.streams]) // WEEK


def _ranking(scores: Mapping[str, Loo], weeks: Floats) -> pd.DataFrame:
    best = max(scores.values(), key=lambda score: score.elpd)
    rows = {
        name: {
            "elpd": score.elpd,
            "elpd_diff": score.elpd - best.elpd,
            "diff_se": error_of_sum(score.pointwise - best.pointwise, weeks),
            "p_loo": score.p_loo,
            "high_pareto_k": int((~(score.pareto_k <= score.good_k)).sum()),
        }
        for name, score in scores.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("run")
    return table.sort_values("elpd", ascending=False, kind="stable")


def error_of_sum(differences: Floats, weeks: Floats) -> float:
    """Return the standard error of the sum, treating reports or weeks as independent: the larger.

    A model that misses a turn misses it for days on end, and in all regions at once.
    """
    by_week = pd.Series(differences).groupby(weeks).sum().to_numpy()
    parts = [part for part in (differences, by_week) if len(part) > 1]
    return max((float(np.sqrt(len(part) * part.var(ddof=1))) for part in parts), default=np.inf)


def _sentence(table: pd.DataFrame) -> str:
    best, others = table.index[0], table.iloc[1:]
    if others.empty:
        return "Scores mean little alone. Name another run of the same counts, or use --mixing."
    close = others.index[
        -others["elpd_diff"] < np.maximum(_CLEAR_ERRORS * others["diff_se"], _SLIGHT)
    ]
    if len(close):
        sentence = f"Cross-validation cannot tell {best} from {listing(close)}."
    else:
        sentence = f"{best} predicts single reports clearly best."
    if "holdout_wis" in table and table["holdout_wis"].notna().all():
        sentence += f" In the one hold-out, {table['holdout_wis'].idxmin()} forecast best."
    return sentence


def _warnings(table: pd.DataFrame, scores: Mapping[str, Loo]) -> Iterator[str]:
    if doubtful := [name for name in table.index if table.loc[name, "high_pareto_k"]]:
        counts = [f"{table.loc[name, 'high_pareto_k']} in {name}" for name in doubtful]
        limit = min(scores[name].good_k for name in doubtful)
        yield Caveat(
            f"Of {len(scores[doubtful[0]].pareto_k)} reports, some have a Pareto k above "
            f"{limit:.2f}: {listing(counts)}. They sway their fit, so its elpd may be too high. "
            "Use more draws or the robust likelihood, or go by the hold-out.",
            "pareto-k",
        )
    if failed := list(table.index[~table["passed"]]):
        yield Caveat(
            f"A fit or refit failed its checks for {listing(failed)}, so do not rely on this "
            "comparison. Use more draws, or --method nuts.",
            "comparison-failed",
        )
