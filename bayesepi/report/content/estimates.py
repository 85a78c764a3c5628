"""The report's tables of parameters: what each means, its estimate, and its prior."""

import math

import numpy as np
import pandas as pd

from bayesepi.analysis.posterior.reproduction import rt_milestones
from bayesepi.core import wording
from bayesepi.core.parameters import Site
from bayesepi.inference.diagnostics.summary import row_names
from bayesepi.inference.runs.run import Run
from bayesepi.report.content.analyses import Material

_INTERVAL = "95% credible interval"
_MOST_VALUES = 8
_LEVEL, _FEW_DAYS = math.log(2) / 365, 3


def meaning(run: Run, name: str) -> str:
    """Return a short description of the named parameter, for the report's tables."""
    parameter = run.model.described.get(name)
    return parameter.meaning if parameter else "A parameter of the model"


def scalars(run: Run) -> list[str]:
    """Return the names of the scalars that vary between draws, with the leading ones first."""
    posterior, first = run.results["posterior"].dataset, ("R0", *run.model.infections.leading)
    names = [str(name) for name, v in posterior.items() if v.ndim == 2 and np.ptp(v.values) > 0]
    return sorted(names, key=lambda name: first.index(name) if name in first else len(first))


def estimates_table(material: Material) -> pd.DataFrame:
    """Return the table of scalars, of effects such as covariates', and of all with a true value."""
    run, truth = material.run, material.truth
    rows = dict.fromkeys(scalars(run))
    for name, variable in run.results["posterior"].dataset.items():
        if variable.ndim == 3 and getattr(run.model.described.get(str(name)), "headline", False):
            rows |= dict.fromkeys(row_names(variable))
    rows |= dict.fromkeys(row for row in truth if row in run.summary.index)
    found = run.summary.loc[list(rows)]
    table = pd.DataFrame({"Parameter": found.index, "Median": found["q50"]})
    table[_INTERVAL] = list(map(wording.between, found["q2.5"], found["q97.5"]))
    if truth:
        known = found.index.map(lambda row: truth.get(row, math.nan)).to_numpy(float)
        inside = np.where((found["q2.5"] <= known) & (known <= found["q97.5"]), "yes", "no")
        table["True value"] = known
        table["Inside"] = np.where(np.isnan(known), wording.NOTHING, inside)
    return table.assign(
        Meaning=[_described(material, row.partition("[")[0]) for row in rows],
        **{"R‑hat": found["r_hat"].map(lambda value: wording.fixed(value, 3))},
        ESS=found["ess_bulk"].map(wording.whole),
    )


def rt_table(run: Run) -> pd.DataFrame:
    found = rt_milestones(run)
    table = {
        "Rt": ["At the start", "At its peak", "At the end"],
        "Date": pd.to_datetime(found["date"]).map(wording.day),
        "Median": found["Rt"].map(wording.fixed),
        _INTERVAL: found["q2.5"].map(wording.fixed) + " to " + found["q97.5"].map(wording.fixed),
    }
    return pd.DataFrame(table)


def growth_by_place(material: Material) -> pd.DataFrame:
    """Return Rt, growth and doubling time on the last day: overall, then by falling growth rate."""
    latest = material.latest
    regions = latest.iloc[1:].sort_values("growth_q50", ascending=False)
    rows = pd.concat([latest.head(1), regions]) if material.several_regions else latest.head(1)
    incidence = {"Last 7 days per 100,000": rows["incidence"]}
    return _growth_rows(rows, {"Region": rows["name"]}).assign(**incidence)


def growth_of_ages(material: Material) -> pd.DataFrame:
    """Return each age group's Rt, growth and doubling time on the last day."""
    return _growth_rows(material.latest_by_age, {"Age": material.latest_by_age["age"]})


def _growth_rows(rows: pd.DataFrame, labels: dict[str, pd.Series]) -> pd.DataFrame:
    rt, growth = (
        rows[[f"{x}_q50", f"{x}_q2.5", f"{x}_q97.5"]].to_numpy() for x in ("Rt", "growth")
    )
    table = {
        **labels,
        "Rt": [wording.estimate(values, wording.fixed) for values in rt],
        "Growth per day": [wording.estimate(values, wording.change) for values in np.expm1(growth)],
        "Trend (chance of growth)": [
            trend if trend == "cannot tell" else f"{trend} ({wording.probability(chance)})"
            for trend, chance in zip(rows["trend"], rows["p_growing"], strict=True)
        ],
        "Doubling time": [
            wording.NOTHING if trend in ("unclear", "cannot tell") else pace(*values)
            for trend, values in zip(rows["trend"], growth, strict=True)
        ],
    }
    return pd.DataFrame(table)


def pace(middle: float, low: float, high: float) -> str:
    """Describe a daily growth rate and its interval as a doubling or halving time."""
    if not abs(middle) > _LEVEL:
        return "stays about level"

    def days(growth: float) -> str:
        found = math.log(2) / abs(growth)
        return (
            wording.number(found, 2) if found < _FEW_DAYS else wording.whole(float(f"{found:.2g}"))
        )

    fastest, slowest = (high, low) if middle > 0 else (low, high)
    # Near zero growth, the days have no upper end that would mean anything.
    ends = slowest * middle > 0 and abs(slowest) > _LEVEL
    limits = f"{days(fastest)} to {days(slowest)}" if ends else f"{days(fastest)} at the soonest"
    return f"{'doubles' if middle > 0 else 'halves'} in {days(middle)} days ({limits})"


def priors_table(run: Run) -> pd.DataFrame:
    """Return the table of each unknown with its prior, and then of each fixed value."""
    model = run.model
    rows = {site.name: _prior(run, site) for site in model.sites}
    for name, value in model.fixed.items():
        rows[name] = f"fixed at {_values(value)}"
    rows |= {
        name: f"= {one.stated}"
        for name, one in model.described.items()
        if one.derived and one.stated
    }
    derived = run.results["posterior"].dataset
    for name, default in model.infections.compartments.parameters.items():
        if name in model.infections.history.daily:
            rows[name] = "given for each day"
        elif name not in rows and name not in derived:
            rows[name] = f"fixed at {default if isinstance(default, str) else _values(default)}"
    table = [(name, meaning(run, name), text) for name, text in rows.items()]
    table += [
        (f"{name}(0)", f"People in {name} at the start", f"fixed at {_values(people.sum(axis=0))}")
        for name, people in model.infections.seeding.start.known.items()
    ]
    return pd.DataFrame(table, columns=["Parameter", "Meaning", "Prior or value"])


def _described(material: Material, name: str) -> str:
    text = meaning(material.run, name)
    if name in material.mostly_prior:
        return f"{text}. Weakly identified: these data say little about it."
    for weak in sorted(material.mostly_prior):
        if name in material.run.model.described[weak].governs:
            return f"{text}. It rests on the prior of {weak}."
    return f"{text}."


def _prior(run: Run, site: Site) -> str:
    dims = dict.fromkeys(
        "element" if "_dim_" in dim else dim.replace("_", " ") for dim in site.dims
    )
    each = f", for each {' and '.join(dims)}" if dims else ""
    if site.scale is not None:
        return f"Normal(0, {site.scale}){each}{', summing to zero' * site.zero_sum}"
    if (prior := run.model.priors.get(site.name)) is None:
        return (run.model.described[site.name].stated or "As its function states it") + each
    if any(np.ndim(argument) for argument in prior.arguments):
        return f"{prior.uncut_text}{each}, set from its counts at the start"
    return f"{prior}{each}"


def _values(value: object) -> str:
    values = np.ravel(np.asarray(value, dtype=float))
    if np.ptp(values) == 0:
        return f"{values[0]:.6g}"
    if len(values) <= _MOST_VALUES:
        return ", ".join(f"{one:.6g}" for one in values)
    return f"{len(values)} values from {values.min():.6g} to {values.max():.6g}"
