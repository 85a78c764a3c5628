"""The checks on the solver's step, and on what the data did to the priors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesepi.core.verdict import Check
from bayesepi.dynamics.compartmental.network import holds_commuting
from bayesepi.model.joint import JointModel

_LARGEST_STEP_ERROR = 0.01
# A parameter is mostly prior if the data have not halved its variance, nor moved it by an sd.
_MOSTLY_PRIOR_WIDTH, _MOSTLY_PRIOR_SHIFT = 0.5**0.5, 1.0
_CONFLICTING_SHIFT = 3.0


def step_error_check(error: float, model: JointModel) -> Check:
    size = "less than 0.01%" if error < 1e-4 else f"up to {100 * error:.2g}%"
    found = f"a much finer solve changes expected counts by {size}"
    if holds_commuting(model.infections.network):
        found = f"commuting was worked out once a day, and {found}"
    if error <= _LARGEST_STEP_ERROR:
        return Check("Solver", "pass", f"The solver is accurate: {found}.")
    return Check(
        "Solver",
        "fail",
        f"The solver is too coarse: {found}, which biases the rates. Raise steps_per_day above "
        f"{model.infections.solver.steps_per_day}, or use --solver tsit5.",
    )


def prior_influence(model: JointModel, posterior: xr.Dataset) -> pd.DataFrame:
    """Return how far the data moved each scalar parameter from its prior.

    `shift` and `width` are the posterior mean and sd, on the scale on which the prior is N(0, 1).
    """
    rows = {}
    for site in model.sites:
        if site.dims or site.conditional is not None or isinstance(site.scale, str):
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


def prior_checks(model: JointModel, influence: pd.DataFrame) -> Iterator[Check]:
    """Yield checks for weak identification and prior-data conflict, from `prior_influence`."""
    informed = []
    for name, (shift, width, mostly_prior) in influence.iterrows():
        moved = f"moved it by {abs(shift):.1f} prior sd and left {width:.0%} of the prior's width"
        parameter = model.described[str(name)]
        if mostly_prior and parameter.if_weak is None:
            continue
        if mostly_prior:
            found = f"{name} is mostly prior, or weakly identified: the data {moved}."
            message = f"{found} {parameter.if_weak}"
            yield Check("Prior", "warn", message, "mostly-prior", str(name))
        elif abs(shift) > _CONFLICTING_SHIFT:
            message = f"{name} conflicts with its prior: the data {moved}. {parameter.if_conflict}"
            yield Check("Prior", "warn", message, "prior-conflict", str(name))
        else:
            informed.append(f"{parameter.label or name} ({shift:+.1f} sd, {width:.0%})")
    if informed:
        message = "The data inform these (move from the prior, width left): " + ", ".join(informed)
        yield Check("Prior", "pass", f"{message}.", "informed")
