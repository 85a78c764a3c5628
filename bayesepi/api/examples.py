"""The examples that need no network: their input files and their studies."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import stats

from bayesepi.api.example_signals import SIGNAL_DATES, SIGNAL_DELAYS, signal_tables
from bayesepi.core.bundled import bundled_file
from bayesepi.core.types import Floats
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.solving.simulation import simulate
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.readers.core.sources import Sources

# The rates lie off the centres of their priors, so that only the data can lead the fit to them.
# One district starts far ahead, which shows kappa, and the wave passes its peak, which shows gamma.
_TRUTH = {"beta": 0.4, "gamma": 0.16, "R0": 2.5, "kappa": 0.6, "overdispersion": 0.15}
_INFECTIOUS = {"Ahrweiler": 500.0}
_INFECTIOUS_ELSEWHERE = 10.0
_REPORTING_FROM_MONDAY = (0.8, 1.1, 1.25, 1.2, 1.15, 0.95, 0.7)
_DATES = pd.date_range("2021-03-01", periods=56, name="date")
_SEED = 0
_DISTRICT_FILES: dict[str, Any] = {
    "cases": Path("cases.csv"),
    "population": Path("population.csv"),
    "mobility": Path("commuters.csv"),
}

_WAVE_TRUTH, _WAVE_NOISE = {"kappa": 0.8}, 0.1
_WAVE_R = {0: 1.4, 18: 1.4, 34: 0.8}
"""The reproduction number on these days, which is interpolated linearly between them."""
_WAVE_REBOUND = {"Westerwaldkreis": 0.6, "Rhein-Lahn-Kreis": 0.45, "Neuwied": 0.25}
_WAVE_START, _WAVE_START_ELSEWHERE = {"Koblenz": 90.0}, 0.3
"""The daily infections at the start."""
_WAVE_GENERATION = stats.gamma(2.6, scale=1.8).pdf(np.arange(1, 21))
"""The generation-time density on days 1 to 20, with about the mean and sd of COVID-19's."""
_ARRIVING_BY_DAY = (0.45, 0.27, 0.14, 0.08, 0.04, 0.02)
_SIGNALS_R = {0: 1.3, 20: 1.25, 34: 0.9, 48: 0.95, 60: 1.3}
_SIGNALS_START = 2e-4
"""The daily infections at the start, for each person."""
_CENTRES = {
    "Koblenz": (7.59, 50.35),
    "Ahrweiler": (7.05, 50.48),
    "Mayen-Koblenz": (7.33, 50.32),
    "Neuwied": (7.47, 50.55),
    "Rhein-Hunsrück-Kreis": (7.50, 50.04),
    "Rhein-Lahn-Kreis": (7.85, 50.26),
    "Westerwaldkreis": (7.85, 50.55),
}
"""Rough longitudes and latitudes."""


class Example(NamedTuple):
    files: dict[str, str]
    """The text of each input file, by name."""
    sources: Sources
    options: dict[str, Any]
    truth: dict[str, float] | None = None
    """For simulated cases, the values behind them."""


def wave() -> Example:
    """A wave that begins in one district, is broken by measures, and comes back in some."""
    table, population = _districts()
    rng, days = np.random.default_rng(_SEED), np.arange(len(_DATES))[:, None]
    everywhere = np.interp(days, list(_WAVE_R), list(_WAVE_R.values()))
    rebound = np.array([_WAVE_REBOUND.get(name, 0.0) for name in population.index])
    reproduction = everywhere + rebound * np.interp(days, (36, 50), (0, 1))
    infections = _renewal(table, reproduction, rng, _WAVE_START)
    size = _WAVE_NOISE**-2
    weekday = np.array(_REPORTING_FROM_MONDAY)[_DATES.day_of_week, None]
    counts = rng.poisson(infections * weekday * rng.gamma(size, 1 / size, infections.shape))
    files = _district_files(_releases(counts, population.index, rng), table, population)
    return Example(
        files | {"boundaries.geojson": _schematic_outlines()},
        Sources(**_DISTRICT_FILES, boundaries=Path("boundaries.geojson")),
        {
            "title": "A simulated wave among the real commuters of Koblenz",
            "disease": "covid19",
            "weekday": "shared",
            "method": "approximate",
        },
        _WAVE_TRUTH,
    )


def koblenz() -> Example:
    """Real commuters and populations of seven districts, with simulated cases."""
    table, population = _districts()
    return Example(
        _district_files(_simulated_cases(table, population), table, population),
        Sources(**_DISTRICT_FILES),
        {
            "title": "Simulated cases among the real commuters of Koblenz",
            "transmission": "constant",
        },
        _TRUTH,
    )


def school() -> Example:
    """A real outbreak, with the model and priors of a Stan case study: see data/README.md."""
    return Example(
        {"in_bed.csv": bundled_file("school_influenza_1978.csv").read_text("utf-8")},
        Sources(cases=Path("in_bed.csv"), kind="prevalence", population=763),
        {
            "title": "Influenza in a boarding school, 1978",
            "transmission": "constant",
            "initial": {"I": 1},
            "priors": {
                "beta": "Normal(2, 1)",
                "gamma": "Normal(0.4, 0.5)",
                "inverse_size": "Exponential(5)",
            },
        },
    )


def signals() -> Example:
    """A wave during which free testing ends, seen in cases, admissions, visits and wastewater."""
    table, population = _districts()
    rng, days = np.random.default_rng(_SEED), np.arange(len(SIGNAL_DATES))[:, None]
    reproduction = np.interp(days, list(_SIGNALS_R), list(_SIGNALS_R.values()))
    start = dict(population * _SIGNALS_START * np.geomspace(0.25, 4, len(population)))
    reproduction = reproduction + np.linspace(0.1, -0.1, len(population)) * np.sin(days / 12)
    infections = _renewal(table, reproduction, rng, start)
    files = {"population.csv": population, "commuters.csv": table}
    files |= signal_tables(
        pd.DataFrame(infections, SIGNAL_DATES, population.index), population, rng
    )
    streams = {
        "admissions": {"file": "admissions.csv"},
        "visits": {"file": "visits.csv", "kind": "percent"},
        "wastewater": {"file": "wastewater.csv", "kind": "wastewater", "sites": "plants.csv"},
    }
    return Example(
        {name: one.to_csv(lineterminator="\n") for name, one in files.items()},
        Sources.model_validate(_DISTRICT_FILES | {"streams": streams}),
        {
            "title": "Four simulated signals, while free testing ends",
            "disease": "covid19",
            "method": "approximate",
            "commuting_test": False,
            "observation": {"delay": SIGNAL_DELAYS["cases"], "weekday": "shared"},
            "streams": {name: {"delay": SIGNAL_DELAYS[name]} for name in streams},
        },
        _WAVE_TRUTH,
    )


EXAMPLES = {"wave": wave, "signals": signals, "koblenz": koblenz, "school": school}


def _districts() -> tuple[pd.DataFrame, pd.Series]:
    table = pd.read_csv(bundled_file("koblenz_commuters_2019.csv"), index_col="home")
    return table, table.sum(axis=1).rename("population").rename_axis("region")


def _district_files(cases: pd.Series, commuters: pd.DataFrame, people: pd.Series) -> dict[str, str]:
    tables = {"cases.csv": cases, "population.csv": people, "commuters.csv": commuters}
    return {name: table.to_csv(lineterminator="\n") for name, table in tables.items()}


def _renewal(
    commuters: pd.DataFrame, reproduction: Floats, rng: np.random.Generator, first: dict[str, float]
) -> Floats:
    """Simulate (day, region) infections by a Poisson renewal process with commuting."""
    people = commuters.sum(axis=1).to_numpy(float)
    kappa, weights = _WAVE_TRUTH["kappa"], _WAVE_GENERATION / _WAVE_GENERATION.sum()
    where = kappa * commuters.to_numpy() / people[:, None] + (1 - kappa) * np.eye(len(people))
    start = [first.get(name, _WAVE_START_ELSEWHERE) for name in commuters.index]
    days = list(np.outer(np.exp(-0.06 * np.arange(len(weights), 0, -1)), start))
    for today in reproduction:
        infectious = weights @ days[: -len(weights) - 1 : -1]
        risk = where @ (today * (infectious @ where) / (people @ where))
        days.append(rng.poisson((people - np.sum(days, axis=0)) * risk))
    return np.array(days[len(weights) :], float)


def _releases(counts: Any, regions: pd.Index, rng: np.random.Generator) -> pd.Series:
    """Return each count as it stood in each daily release until it was complete."""
    so_far = rng.multinomial(counts, _ARRIVING_BY_DAY).cumsum(axis=-1)
    day, region, delay = np.indices(so_far.shape).reshape(3, -1)
    out = day + delay < len(_DATES)
    labels = [_DATES[(day + delay)[out]], _DATES[day[out]], regions[region[out]]]
    index = pd.MultiIndex.from_arrays(labels, names=["as_of", "date", "region"])
    return pd.Series(so_far.ravel()[out], index, name="simulated_cases").sort_index()


def _schematic_outlines() -> str:
    """Return GeoJSON in which each district has the land that is nearest to its centre."""
    square = np.array([np.cos(np.radians(50)), 1.0])
    centres = shapely.multipoints(np.array(list(_CENTRES.values())) * square)
    land = centres.buffer(0.19, quad_segs=6).buffer(0.1, quad_segs=6).buffer(-0.14, quad_segs=6)
    cells = shapely.voronoi_polygons(centres, extend_to=land, ordered=True).geoms
    outlines = shapely.transform(land.intersection(list(cells)), lambda xy: (xy / square).round(3))
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": outline.__geo_interface__}
        for name, outline in zip(_CENTRES, shapely.orient_polygons(outlines), strict=True)
    ]
    about = {"type": "FeatureCollection", "attribution": "Schematic outlines, not the real borders"}
    return json.dumps(about | {"features": features}, ensure_ascii=False) + "\n"


def _simulated_cases(commuters: pd.DataFrame, population: pd.Series) -> pd.Series:
    people = population.to_numpy(float)
    infectious = np.array(
        [_INFECTIOUS.get(name, _INFECTIOUS_ELSEWHERE) for name in population.index]
    )
    epidemic = simulate(
        "sir",
        {name: _TRUTH[name] for name in ("beta", "gamma", "kappa")},
        {"S": people - infectious, "I": infectious},
        days=len(_DATES),
        network=Network.of(commuters.to_numpy(float), people),
        solver=Solver(steps_per_day=8),
    )
    weekday = np.log(_REPORTING_FROM_MONDAY) - np.log(_REPORTING_FROM_MONDAY).mean()
    mean = np.asarray(epidemic.incidence) * np.exp(weekday)[_DATES.day_of_week, None]
    size = _TRUTH["overdispersion"] ** -2
    counts = np.random.default_rng(_SEED).negative_binomial(size, size / (size + mean))
    return pd.DataFrame(counts, _DATES, population.index).stack().rename("simulated_cases")
