"""The report's tables of parameters: what each means, its estimate, and its prior."""

import math

import numpy as np
import pandas as pd

from bayesepi.analysis.posterior.reproduction import rt_milestones
from bayesepi.core import wording
from bayesepi.inference.diagnostics.summary import row_names
from bayesepi.inference.runs.run import Run
from bayesepi.model.parameters import Site
from bayesepi.report.content.analyses import Material

_GROWTH = "growth rate per day"
_MEANINGS = {
    "R0": "Basic reproduction number: infections per case if everyone is susceptible",
    "beta": "Transmission rate, per day",
    "gamma": "Rate of recovery, per day; 1/gamma is the infectious period",
    "sigma": "Rate of becoming infectious, per day; 1/sigma is the latent period",
    "kappa": "Commuting that spreads infection: 0 is none, 1 is as in the commuting matrix",
    "generation_time": "Mean days from one infection to those that it causes",
    "generation_time_mean": "Mean of the generation time's distribution, in days",
    "generation_time_sd": "Standard deviation of the generation time, in days",
    "trend_within": f"Changes in the {_GROWTH} within each week",
    "sudden": f"A sudden change: in the {_GROWTH}, and in log transmission from each near day",
    "importation": "Imported infections, from outside, per day and 100,000 susceptible people",
    "travel": "Share of their time that people spend anywhere in the area, without commuter data",
    "superspreading": "Standard deviation of people's infectiousness, as a share of its mean",
    "clustering": "Further infections that come, on average, in the same event as any one",
    "volatility": "Share of the overdispersion's variance that lies in the infections themselves",
    "immune": "Share of people who are immune on the first day",
    "initial_cases": "Steady daily count that would keep as many infected as at the start",
    "trend_sd": f"Typical change from week to week in the shared {_GROWTH}",
    "trend_steps": f"Each week's change in the shared {_GROWTH}",
    "regional_sd": f"Typical weekly change in a region's own {_GROWTH}",
    "persistence": "AR(1) coefficient: share of a region's random effect left a week later",
    "regional_steps": f"Regional random effects: weekly changes in a region's own {_GROWTH}",
    "change": f"Change in the {_GROWTH} from that day on",
    "effect": f"Change in the {_GROWTH} for one standard deviation of the covariate",
    "susceptibility": "Relative susceptibility of the age group, as a logarithm",
}
_WEEKLY_MEANINGS = {
    "R0": "Reproduction number averaged over the period, not that at the start of the outbreak",
    "beta": "Transmission rate, per day, averaged over the period",
}
_STREAM_MEANINGS = {
    "inverse_size": "The square of the overdispersion of {}",
    "ascertainment": "Share of events that are reported as {}",
    "delay_mean": "Mean reporting delay of {}, in days",
    "delay_sd": "Standard deviation of the reporting delay of {}, in days",
    "weekday": "Day-of-week effect on reported {}, as a logarithm",
    "weekday_sd": "How much the day-of-week effects on {} differ between regions",
    "regional_weekday": "Each region's own day-of-week effects on {}, as logarithms",
    "earlier": "Events before the first day, against an epidemic under way, as a logarithm",
    "public_holiday": "Effect of a public holiday on reported {}, as a logarithm",
    "after_holiday": "Effect of the day after a public holiday on reported {}, as a logarithm",
    "truncation": "Shared error in the share of {} that is still to come, in standard deviations",
    "regional_truncation": "Each region's own error in the share of {} that is still to come",
    "holiday": "Effect of a holiday on reported {}, as a logarithm",
    "reporting_change": "Change in the share of {} that is reported from that day, as a logarithm",
}
_INTERVAL = "95% credible interval"
_FIRST = ("R0", "beta", "gamma", "kappa")
_HEADLINE_DIMS = ("change_point", "covariate", "age", "reporting_date")
_MOST_VALUES = 8
_LEVEL = math.log(2) / 365
# These follow from gamma wherever the counts fix only the growth rate.
_REST_ON_GAMMA = ("R0", "beta", "generation_time")


def meaning(run: Run, name: str) -> str:
    """Return a short description of the named parameter, for the report's tables."""
    for reports in run.model.streams:
        own = name.removeprefix(reports.prefix)
        noise = {key: parameter.meaning for key, parameter in reports.family.parameters.items()}
        if name.startswith(reports.prefix) and own in (meanings := _STREAM_MEANINGS | noise):
            return meanings[own].format(reports.name)
    model = run.model.compartments
    flows = [
        flow.label.replace("->", " → ") for flow in model.flows if name in flow.expression.names
    ]
    # In a model of the user's own, a familiar letter may mean anything.
    if name in _MEANINGS and (isinstance(run.study.model, str) or name not in model.parameters):
        weekly = run.study.transmission.kind == "weekly" and not run.model.variation.from_first_day
        return (_MEANINGS | _WEEKLY_MEANINGS if weekly else _MEANINGS)[name]
    return f"In the rate of {wording.joined(flows)}" if flows else "A parameter of the model"


def scalars(run: Run) -> list[str]:
    """Return the names of the scalars that vary between draws, R0, beta, gamma and kappa first."""
    posterior = run.results["posterior"].dataset
    names = [str(name) for name, v in posterior.items() if v.ndim == 2 and np.ptp(v.values) > 0]
    return sorted(names, key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))


def estimates_table(material: Material) -> pd.DataFrame:
    """Return the table of scalars, of effects such as covariates', and of all with a true value."""
    run, truth = material.run, material.truth
    rows = dict.fromkeys(scalars(run))
    for variable in run.results["posterior"].dataset.values():
        if variable.ndim == 3 and str(variable.dims[-1]).endswith(_HEADLINE_DIMS):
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
    rt, growth = (
        rows[[f"{x}_q50", f"{x}_q2.5", f"{x}_q97.5"]].to_numpy() for x in ("Rt", "growth")
    )
    table = {
        "Region": rows["name"],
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
        "Last 7 days per 100,000": rows["incidence"],
    }
    return pd.DataFrame(table)


def pace(middle: float, low: float, high: float) -> str:
    """Describe a daily growth rate and its interval as a doubling or halving time."""
    if not abs(middle) > _LEVEL:
        return "stays about level"

    def days(growth: float) -> str:
        return wording.number(math.log(2) / abs(growth), 2)

    fastest, slowest = (high, low) if middle > 0 else (low, high)
    # An interval that takes in zero growth has no upper end in days.
    limits = f"{days(fastest)} to {days(slowest) if slowest * middle > 0 else 'never'}"
    return f"{'doubles' if middle > 0 else 'halves'} in {days(middle)} days ({limits})"


def priors_table(run: Run) -> pd.DataFrame:
    """Return the table of each unknown with its prior, and then of each fixed value."""
    model = run.model
    rows = {site.name: _prior(run, site) for site in model.sites}
    for name, value in model.fixed.items():
        rows[name] = f"fixed at {_values(value)}"
    derived = run.results["posterior"].dataset
    for name, default in model.compartments.parameters.items():
        if name in model.daily:
            rows[name] = "given for each day"
        elif name not in rows and name not in derived:
            rows[name] = f"fixed at {default if isinstance(default, str) else _values(default)}"
    table = [(name, meaning(run, name), text) for name, text in rows.items()]
    table += [
        (f"{name}(0)", f"People in {name} at the start", f"fixed at {_values(people.sum(axis=0))}")
        for name, people in model.initial.items()
    ]
    return pd.DataFrame(table, columns=["Parameter", "Meaning", "Prior or value"])


def _described(material: Material, name: str) -> str:
    text = meaning(material.run, name)
    if name in material.mostly_prior:
        return f"{text}. Weakly identified: these data say little about it."
    if name in _REST_ON_GAMMA and "gamma" in material.mostly_prior:
        return f"{text}. It rests on the prior of gamma."
    return f"{text}."


def _prior(run: Run, site: Site) -> str:
    each = f", for each {' and '.join(site.dims).replace('_', ' ')}" if site.dims else ""
    if site.scale is not None:
        return f"Normal(0, {site.scale}){each}{', summing to zero' * site.zero_sum}"
    prior = run.model.priors[site.name]
    if any(np.ndim(argument) for argument in prior.arguments):
        spans = (
            dict.fromkeys(f"{end(one):.3g}" for end in (np.min, np.max)) for one in prior.arguments
        )
        ranges = ", ".join(" to ".join(span) for span in spans)
        return f"{prior.family}({ranges}){each}, set from its counts at the start"
    return f"{prior}{each}"


def _values(value: object) -> str:
    values = np.ravel(np.asarray(value, dtype=float))
    if np.ptp(values) == 0:
        return f"{values[0]:.6g}"
    if len(values) <= _MOST_VALUES:
        return ", ".join(f"{one:.6g}" for one in values)
    return f"{len(values)} values from {values.min():.6g} to {values.max():.6g}"
