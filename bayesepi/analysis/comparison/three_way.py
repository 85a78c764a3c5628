"""What mobility adds, and what fitting adds: a given and a fitted beta, with and without it.

This is the comparison that the Koblenz and two-district studies make. Each variant starts so as to
match the first reports, and every parameter but beta and kappa is the same in all.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.analysis.posterior.by_region import with_total
from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.errors import InputError
from bayesepi.core.progress import Progress
from bayesepi.core.runtime import runtime
from bayesepi.core.types import Floats, Values
from bayesepi.core.verdict import OVERALL, Check, Verdict
from bayesepi.data.data import Data
from bayesepi.inference.diagnostics.checks import step_error_check
from bayesepi.inference.point.fit import draw_at, fit_point, settled_at
from bayesepi.inference.point.plan import TRANSMISSION, held_values, point_study
from bayesepi.inference.point.problem import counts_as_read, pose
from bayesepi.inference.runs.run import Run
from bayesepi.inference.step_size import with_steps
from bayesepi.model.joint import JointModel
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.methods import POINT_METHODS

VARIANTS = (
    *("given beta, no mobility", "given beta, mobility"),
    *("fitted beta, no mobility", "fitted beta, mobility"),
)
INFECTIOUS = "all_infectious"
_LONGEST_PROJECTION = 3650


@dataclass(frozen=True, eq=False, repr=False)
class ThreeWay(Displayed):
    """A comparison of four variants: a given and a fitted beta, without and with mobility."""

    estimates: pd.DataFrame
    """For each variant: beta, its standard error where it was fitted, R0, kappa and the error."""
    observed: Floats
    """The main stream's counts, with shape (date, age, region)."""
    expected: Floats
    """Each report's expected value, as (variant, date, age, region); NaN without a report."""
    courses: xr.Dataset
    """The compartments, all infectious people and new infections, by (variant, date, region)."""
    fitted: Run
    """The fit with mobility."""
    verdict: Verdict

    def _parts(self) -> Parts:
        return [Formatted(self.estimates, float_format="{:.4g}".format), "", str(self.verdict)]

    def errors(self) -> pd.DataFrame:
        """Return the root mean square error of each variant, overall and in each region."""
        squares = (self.expected - self.observed) ** 2
        totals, counts = (with_total(np.nansum(x, axis=(1, 2))) for x in (squares, squares >= 0))
        errors = np.sqrt(totals / np.where(counts > 0, counts, np.nan))
        return self._tidy(xr.Dataset({"error": (("variant", "region"), errors)}))

    def curves(self) -> pd.DataFrame:
        """Return each report beside each variant's expected value, summed over the ages."""
        variables = {
            "observed": (("date", "region"), with_total(self.observed.sum(axis=-2))),
            "expected": (("variant", "date", "region"), with_total(self.expected.sum(axis=-2))),
        }
        table = self._tidy(xr.Dataset(variables, {"date": self.fitted.data.dates}))
        return table.dropna().reset_index(drop=True)

    def projection(self) -> pd.DataFrame:
        """Return the number of people in each compartment at the end of each day."""
        return self._tidy(self.courses)

    def peaks(self) -> pd.DataFrame:
        """Return the day and size of the peak in infectious people. The data begin on day 1."""
        people = self.courses[INFECTIOUS].to_numpy()
        at, by_region = people.argmax(axis=1), ("variant", "region")
        shape = np.select(
            [at == 0, at == people.shape[1] - 1], ["falling from the start", "still rising"], "peak"
        )
        columns = {
            "date": self.courses["date"].to_numpy()[at],
            "day": at + 1,
            "infectious": people.max(axis=1),
            "shape": shape,
        }
        return self._tidy(xr.Dataset({name: (by_region, v) for name, v in columns.items()}))

    def _tidy(self, dataset: xr.Dataset) -> pd.DataFrame:
        data = self.fitted.data
        labelled = dataset.assign_coords(
            variant=list(VARIANTS),
            region=[OVERALL, *data.regions],
            name=("region", [OVERALL, *data.names]),
        )
        dims = [dim for dim in ("variant", "region", "date") if dim in dataset.dims]
        table = labelled.to_dataframe(dims).reset_index()
        return table[["variant", "region", "name", *dims[2:], *dataset.data_vars]]


class _Variant(NamedTuple):
    values: dict[str, Any]
    expected: Floats
    courses: dict[str, Floats]
    solver_check: Check


def three_way(
    study: Study,
    data: Data,
    *,
    beta: float | None = None,
    days: int = 365,
    progress: Progress | None = None,
) -> ThreeWay:
    """Compare the four variants on the data, and run each on for `days` beyond them.

    Without `beta`, the given value is the beta or R0 that the study fixes.
    """
    if not 0 <= days <= _LONGEST_PROJECTION:
        raise InputError(f"Cannot project {days} days. Give 0 to {_LONGEST_PROJECTION}.")
    build_model(study, data)  # Refuses a fixed R0 where it does not determine beta.
    name, value = _given(study, beta)
    studies = _without_and_with_mobility(study, data)
    fits = [fit_point(each, data, progress, transmission_only=True) for each in studies]
    (progress or Progress()).stage("Projecting")
    with runtime(study.device):
        variants = [
            _variant(each, fit, name, value if given else fit.summary.loc[name, "mean"], days)
            for given in (True, False)
            for each, fit in zip(studies, fits, strict=True)
        ]

    observed = next(iter(counts_as_read(study, data).values()))
    expected = np.where(np.isnan(observed), np.nan, [variant.expected for variant in variants])
    columns = {n: [float(v.values[n]) for v in variants] for n in ("beta", "R0", "kappa")}
    estimates = pd.DataFrame(columns, pd.Index(VARIANTS, name="variant"))
    estimates.insert(1, "beta_sd", [np.nan, np.nan, *(f.summary.loc["beta", "sd"] for f in fits)])
    estimates["error"] = np.sqrt(np.nanmean((expected - observed) ** 2, axis=(1, 2, 3)))
    people = {part: np.array([v.courses[part] for v in variants]) for part in variants[0].courses}
    courses = xr.Dataset(
        {part: (("variant", "date", "region"), with_total(x)) for part, x in people.items()},
        {"date": pd.date_range(data.dates[0], periods=len(data.dates) + days)},
    )
    return ThreeWay(estimates, observed, expected, courses, fits[1], _verdict(variants, fits))


def _given(study: Study, beta: float | None) -> tuple[str, float]:
    if "beta" not in study.compartments.parameters:
        raise InputError("The comparison varies beta, but this model has no such parameter.")
    fixed = [(name, study.fixed[name]) for name in TRANSMISSION if name in study.fixed]
    if beta is None and not fixed:
        raise InputError(
            "The comparison needs a given beta, such as one from the literature. Give --beta, or "
            "fix beta or R0 in the study."
        )
    name, value = fixed[0] if beta is None else ("beta", beta)
    if not (isinstance(value, int | float) and 0 < value < math.inf):
        raise InputError(f"The given {name} is {value}. Give one number above zero.")
    return name, float(value)


def _without_and_with_mobility(study: Study, data: Data) -> list[Study]:
    """Return the study with kappa fixed at zero and at its value. Both share compiled code."""
    changes = {
        "method": study.method if study.method in POINT_METHODS else "bisection",
        "transmission": study.transmission.model_copy(update={"kind": "constant"}),
        "fixed": {name: v for name, v in study.fixed.items() if name not in TRANSMISSION},
    }
    study = point_study(study.model_copy(update=changes))
    model = build_model(study, data)
    kappa = (held_values(study, model) | model.fixed).get("kappa")
    if not kappa:
        raise InputError(
            "The comparison needs mobility to switch on and off. Give --mobility with commuters "
            "between two or more regions, a coupling other than none, and a kappa above zero."
        )
    priors = {name: prior for name, prior in study.priors.items() if name != "kappa"}
    return [
        study.model_copy(update={"priors": priors, "fixed": study.fixed | {"kappa": scale}})
        for scale in (0.0, float(kappa))
    ]


def _variant(study: Study, fit: Run, name: str, value: float, days: int) -> _Variant:
    """Simulate the fitted model with `name` (beta or R0) set to `value`."""
    problem, estimate = pose(fit.study, fit.data, transmission_only=True), fit.summary["mean"]
    searched = problem.searched[0].name
    # The two names differ only in a model whose R0 is proportional to beta.
    ratio = 1.0 if searched == name else estimate[searched] / estimate[name]
    place = problem.place_of({searched: value * ratio})
    problem, solver_error = settled_at(place, problem, study)
    longer = with_steps(
        build_model(fit.study, fit.data, horizon=days),
        problem.model.infections.solver.steps_per_day,
    )
    sampled = {site: rows[0] for site, rows in draw_at(place, problem).items()}
    values, expected, people = jax.device_get(_projected(longer, sampled))
    if not np.isfinite(people).all():
        raise InputError(
            f"With {name} = {value:.4g}, the model gives no valid numbers. Check that it is a rate "
            "per day that suits this model, or try --solver kvaerno5."
        )
    parts = (*longer.infections.compartments.compartments, INFECTIOUS, "new_infections")
    courses = dict(zip(parts, people, strict=True))
    solver_check = step_error_check(solver_error, problem.model)
    return _Variant(values, expected[: len(fit.data.dates)], courses, solver_check)


@jax.jit
def _projected(model: JointModel, sampled: Values) -> tuple[Any, Any, list[Any]]:
    values = model.complete(sampled)
    latent = model.latent(values)
    states = {name: people[1:] for name, people in latent.states.items()}
    parts = [states[name] for name in model.infections.compartments.compartments]
    first, *others = (states[name] for name in model.infections.compartments.infectious)
    parts += [sum(others, first), latent.infections]
    return (
        values,
        model.main.evaluate(values, latent).expected,
        [part.sum(axis=1) for part in parts],
    )


def _verdict(variants: list[_Variant], fits: list[Run]) -> Verdict:
    """Return the check on which values were held, and each variant's warnings and failures."""
    found = [(variant.solver_check,) for variant in variants[:2]]
    checks = [
        replace(check, message=f"{label.capitalize()}: " + check.message)
        for label, own in zip(VARIANTS, [*found, *(f.verdict.checks for f in fits)], strict=True)
        for check in own
        if check.level != "pass"
    ]
    return Verdict((fits[1].verdict.checks[0], *checks))
