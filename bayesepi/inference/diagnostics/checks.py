"""The checks on the solver's step, and on what the data did to the priors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesepi.core.verdict import Check
from bayesepi.dynamics.compartmental.network import holds_commuting
from bayesepi.infections.generation_time import MEAN, SD
from bayesepi.model.joint import EpidemicModel

_LARGEST_STEP_ERROR = 0.01
# A parameter is mostly prior if the data have not halved its variance, nor moved it by an sd.
_MOSTLY_PRIOR_WIDTH, _MOSTLY_PRIOR_SHIFT = 0.5**0.5, 1.0
_CONFLICTING_SHIFT = 3.0
_MOST_INITIAL_EXCESS = 6.0

_CONSEQUENCES = {
    "gamma": "Counts fix the growth rate, not the infectious period, so beta and R0 rest on it.",
    "kappa": "These data say little about how much commuting matters.",
}
_CONFLICTS = {
    "gamma": (
        "Counts rarely fix the infectious period, so it is probably making up for a trend that the "
        "model cannot follow, and R0 and Rt are off with it. Use weekly transmission, change "
        "points or the negative binomial likelihood, and give gamma the disease's own value."
    ),
}


def step_error_check(error: float, model: EpidemicModel) -> Check:
    found = f"a much finer solve changes expected counts by up to {100 * error:.2g}%"
    if holds_commuting(model.network):
        found = f"commuting was worked out once a day, and {found}"
    if error <= _LARGEST_STEP_ERROR:
        return Check("Solver", "pass", f"The solver is accurate: {found}.")
    return Check(
        "Solver",
        "fail",
        f"The solver is too coarse: {found}, which biases the rates. Raise steps_per_day above "
        f"{model.solver.steps_per_day}, or use --solver tsit5.",
    )


def initial_cases_checks(model: EpidemicModel, posterior: xr.Dataset) -> Iterator[Check]:
    """Warn if the fit begins with far more infectious people than the early counts suggest.

    Many people who hardly infect anyone give the same first counts as a few who infect many.
    """
    prior = model.priors.get("initial_cases")
    # Only the weekly default rests on the early counts, and with a delay those tell little.
    if not prior or not prior.shared_sd or model.stochastic or model.streams[0].longest_delay:
        return
    totals = posterior["initial_cases"].to_numpy().reshape(-1, model.population.size).sum(axis=1)
    if (excess := np.median(totals) / prior.quantile(0.5).sum()) > _MOST_INITIAL_EXCESS:
        message = (
            f"The fit begins with {excess:.0f} times as many infectious people as the early counts "
            "suggest. Unless cases were falling steeply then, Rt is too low in the first weeks, "
            "and forecasts are too wide. Give the week before --start too, or begin on another day."
        )
        yield Check("Initial cases", "warn", message)


def prior_influence(model: EpidemicModel, posterior: xr.Dataset) -> pd.DataFrame:
    """Return how far the data moved each scalar parameter from its prior.

    `shift` and `width` are the posterior mean and sd, on the scale on which the prior is N(0, 1).
    """
    rows = {}
    for site in model.sites:
        if site.dims:
            continue
        draws = posterior[site.name].to_numpy().ravel()
        if site.scale is None:
            scores = special.ndtri(np.clip(model.priors[site.name].cdf(draws), 1e-15, 1 - 1e-15))
        else:
            scores = draws / site.scale
        shift, width = scores.mean(), scores.std()
        mostly = width > _MOSTLY_PRIOR_WIDTH and abs(shift) < _MOSTLY_PRIOR_SHIFT
        rows[site.name] = (shift, width, mostly)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["shift", "width", "mostly_prior"])
    return table.rename_axis("parameter")


def prior_checks(influence: pd.DataFrame, *, weekly: bool = False) -> Iterator[Check]:
    """Yield checks for weak identification and prior-data conflict, from `prior_influence`.

    `weekly` says that transmission varies by week, so that R0 is an average.
    """
    informed = []
    # These priors are there to carry outside knowledge, or doubt, into the other estimates.
    carried = (MEAN, SD, "superspreading", "clustering", "volatility")
    for name, (shift, width, mostly_prior) in influence.iterrows():
        moved = f"moved it by {abs(shift):.1f} prior sd and left {width:.0%} of the prior's width"
        if mostly_prior and name in carried:
            continue
        if mostly_prior:
            consequence = _CONSEQUENCES.get(str(name), "Check that the prior says what you know.")
            found = f"{name} is mostly prior, or weakly identified: the data {moved}."
            message = f"{found} {consequence}"
            yield Check("Prior", "warn", message, "mostly-prior", str(name))
        elif abs(shift) > _CONFLICTING_SHIFT:
            advice = _CONFLICTS.get(str(name), "Check the prior, its units, and the population.")
            message = f"{name} conflicts with its prior: the data {moved}. {advice}"
            yield Check("Prior", "warn", message, "prior-conflict", str(name))
        else:
            label = "R0 averaged over the period" if weekly and name == "R0" else name
            informed.append(f"{label} ({shift:+.1f} sd, {width:.0%})")
    if informed:
        message = "The data inform these (move from the prior, width left): " + ", ".join(informed)
        yield Check("Prior", "pass", f"{message}.", "informed")
