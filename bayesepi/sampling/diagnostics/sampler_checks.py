"""Whether the chains explored the posterior."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.timing import Stage
from bayesepi.core.verdict import Check, Level
from bayesepi.sampling.methods import DEEPEST_TREE, METHODS, MOST_RESTARTS, Attempt, Method

_LOW_BFMI, _LEAST_BFMI = 0.3, 0.2
_MANY_DEEPEST, _MOST_DEEPEST = 0.01, 0.5
# Draws that miss the method's thresholds but meet these still give rough posterior medians.
_ROUGH_R_HAT, _ROUGH_ESS = 1.1, 50
_CURED_BY_DRAWS = {"r-hat", "ess-bulk", "ess-tail"}
_CUT_SHORT: dict[Stage, str] = {
    "search": "came before the shape of the posterior was found",
    "warm-up": "came before warm-up had ended",
    "restart": "left no time to start again with a better tuned sampler",
    "sampling": "stopped the sampling",
}
_SIMPLIFY = (
    "Use tighter priors, fix a parameter that the data cannot identify, or simplify the model."
)


def sampler_checks(
    summary: pd.DataFrame,
    ess_tail: pd.Series,
    stats: xr.Dataset,
    method: str,
    *,
    cut_short: bool = False,
) -> Iterator[Check]:
    standard = METHODS[method]
    varying = summary.dropna(subset=["r_hat"])
    if not set(varying.index) & set(summary.index[summary["sd"] > 0]):
        yield Check("R-hat", "fail", "The chains never moved. Check the priors and the solver.")
        return
    more = "Raise --draws" + ("." if standard.exact else ", or use --method nuts.")
    if cut_short:
        more = "Raise --time-limit."
    yield _r_hat_check(varying["r_hat"], standard, more)
    yield _bulk_check(varying["ess_bulk"], standard, more)
    yield _tail_check(ess_tail[varying.index].fillna(0), standard, more)
    yield _divergence_check(stats, standard)
    if standard.exact:
        yield _energy_check(stats["energy"].to_numpy())
        yield _depth_check(stats["n_steps"].to_numpy())


def restart_checks(discarded: Sequence[Attempt]) -> Iterator[Check]:
    if not discarded:
        return
    diverged = sum(attempt.divergences for attempt in discarded)
    found = (
        f"Sampling began again {'once' if len(discarded) == 1 else f'{len(discarded)} times'}, and "
        f"{sum(attempt.draws for attempt in discarded)} earlier draws were discarded, of which "
        f"{diverged} had diverged."
    )
    if sum(attempt.reason == "diverged" for attempt in discarded) < MOST_RESTARTS:
        yield Check("Restarts", "pass", found)
    else:
        doubt = "The posterior has a sharply curved part, which the kept draws may have missed."
        yield Check("Restarts", "warn", f"{found} {doubt} See whether another --seed agrees.")


def time_limit_check(
    stage: Stage, draws: int, summary: pd.DataFrame, others: Sequence[Check]
) -> Check:
    """Say what a fit that was cut short is good for, given the `others` checks on its sampling."""
    found = f"The time limit {_CUT_SHORT[stage]}, and each chain has {draws} draws."
    more = "Raise --time-limit; a fit with --out goes on if you add --resume and --replace."
    failed = {check.code for check in others if check.level == "fail"}
    r_hat, ess = summary["r_hat"].max(), summary["ess_bulk"].min()
    level: Level = "fail"
    if stage in ("search", "warm-up"):
        found += " The fit ran over to make these few."
        use = f"They show that the model runs, but are no estimates. {more}"
    elif not failed:
        level, use = "warn", "They are enough to use, but another run may stop at other draws."
    elif failed <= _CURED_BY_DRAWS and r_hat <= _ROUGH_R_HAT and ess >= _ROUGH_ESS:
        use = (
            f"They give a first look at the medians, to within about {2.5 / ess**0.5:.1g} "
            f"posterior sd, but no credible intervals or probabilities. {more}"
        )
    else:
        use = f"They cannot be trusted even for rough estimates. {more}"
    return Check("Time limit", level, f"{found} {use}")


def bfmi(energy: np.ndarray) -> np.ndarray:
    """Return each chain's estimated Bayesian fraction of missing information (Betancourt 2016)."""
    return np.square(np.diff(energy, axis=1)).mean(axis=1) / energy.var(axis=1, ddof=1)


def _r_hat_check(r_hat: pd.Series, standard: Method, more: str) -> Check:
    worst = str(r_hat.idxmax())
    found = f"the largest R-hat is {r_hat.max():.3f}, for {worst}"
    if r_hat.max() <= standard.highest_r_hat:
        return Check("R-hat", "pass", f"The chains agree: {found}.", subject=worst)
    limit = f"above the limit of {standard.highest_r_hat}"
    message = f"The chains have not converged: {found}, {limit}. {more}"
    return Check("R-hat", "fail", message, subject=worst)


def _bulk_check(ess: pd.Series, standard: Method, more: str) -> Check:
    worst = str(ess.idxmin())
    found = f"the smallest effective sample size is {ess.min():.0f}, for {worst}"
    if ess.min() >= standard.least_ess:
        return Check("ESS", "pass", f"There are enough draws: {found}.", "ess-bulk", worst)
    need = f"and {standard.least_ess} are needed for stable estimates"
    message = f"There are too few draws: {found}, {need}. {more}"
    return Check("ESS", "fail", message, "ess-bulk", worst)


def _tail_check(ess: pd.Series, standard: Method, more: str) -> Check:
    worst = str(ess.idxmin())
    found = f"the smallest tail effective sample size is {ess.min():.0f}, for {worst}"
    if ess.min() >= standard.least_ess:
        return Check("Tail ESS", "pass", f"The intervals are stable: {found}.", "ess-tail", worst)
    level: Level = "warn" if 2 * ess.min() >= standard.least_ess else "fail"
    need = f"and {standard.least_ess} are needed"
    message = f"The ends of the credible intervals are unstable: {found}, {need}. {more}"
    return Check("Tail ESS", level, message, "ess-tail", worst)


def _divergence_check(stats: xr.Dataset, standard: Method) -> Check:
    count, failed = int(stats["diverging"].sum()), int(stats["failed_solve"].sum())
    if not count:
        return Check("Divergences", "pass", "No draw diverged, and no solve failed.")
    found = f"{count} of {stats['diverging'].size} draws diverged, {failed} through a failed solve"
    if count < standard.most_divergences * stats["diverging"].size:
        return Check("Divergences", "warn", f"{found}: too few to matter, except in the far tails.")
    message = f"{found}, so part of the posterior went unexplored. {_SIMPLIFY}"
    return Check("Divergences", "fail", message)


def _energy_check(energy: np.ndarray) -> Check:
    with np.errstate(invalid="ignore"):
        lowest = np.nan_to_num(bfmi(energy)).min()
    found = f"the lowest E-BFMI is {lowest:.2f}"
    if lowest >= _LOW_BFMI:
        return Check("Energy", "pass", f"The chains move freely between energies: {found}.")
    return Check(
        "Energy",
        "warn" if lowest >= _LEAST_BFMI else "fail",
        f"The chains change energy too slowly to reach the posterior's tails: {found}, below "
        f"{_LOW_BFMI}. {_SIMPLIFY}",
    )


def _depth_check(steps: np.ndarray) -> Check:
    deepest = steps >= 2**DEEPEST_TREE - 1
    found = f"{deepest.sum()} of {deepest.size} draws reached the largest tree depth"
    if deepest.mean() < _MANY_DEEPEST:
        return Check("Tree depth", "pass", f"{found}.")
    return Check(
        "Tree depth",
        "warn" if deepest.mean() < _MOST_DEEPEST else "fail",
        f"{found}, {DEEPEST_TREE}, so the chains crawl along a narrow ridge. {_SIMPLIFY}",
    )
