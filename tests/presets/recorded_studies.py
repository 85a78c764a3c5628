"""Small studies of made-up counts that together use every keyword, edition and saved format.

tests/fixtures/recorded-densities.npz holds what commit 0bc20a1 computes for each, at 20 points.
"""

import datetime as dt
from dataclasses import replace

import numpy as np

import bayesepi as be
from bayesepi.data.reporting import Reporting, ReportingChange
from bayesepi.data.stream import Stream
from bayesepi.presets.study.toml import make_study
from tests.epidemics import COMMUTERS, POPULATION, as_data, stream
from tests.saved_runs import FORMAT_1, FORMAT_2, FORMAT_3

DAYS = 24
MARCH_10, MARCH_14 = dt.date(2021, 3, 10), dt.date(2021, 3, 14)


def wiggle(*shape):
    """Irregular numbers from -1 to 1, which no random generator's version can change."""
    return np.sin(np.arange(np.prod(shape)) ** 2 * 0.7).reshape(shape)


def counts(regions=3, level=40.0, days=DAYS):
    curve = level * np.exp(0.03 * np.arange(days))[:, None] / (1 + np.arange(regions) % 3)
    return np.round(curve * (1 + 0.3 * wiggle(days, regions)))


def weekly(daily):
    values = np.full((len(daily), 1, daily.shape[1]), np.nan)
    values[6::7, 0] = daily[: len(daily) // 7 * 7].reshape(-1, 7, daily.shape[1]).sum(axis=1)
    return Stream(values, np.where(np.isnan(values), 1, 7))


def regions(count=3, level=40.0, days=DAYS, **more):
    fields = {
        "population": POPULATION[:count],
        "commuters": COMMUTERS[:count, :count] if count > 1 else None,
    }
    return as_data(counts(count, level, days), **fields | more)


def many_regions():
    commuters = 900 * (1 + wiggle(17, 17)) * (1 - np.eye(17))
    return as_data(counts(17, days=15), population=np.full(17, 2e5), commuters=commuters)


def aged(**more):
    by_age = np.stack([counts(2), counts(2, 15.0)], axis=1)
    population = np.outer([0.7, 0.3], POPULATION[:2])
    return as_data(
        by_age, population=population, commuters=COMMUTERS[:2, :2], ages=("young", "old"), **more
    )


def with_deaths(count=3):
    cases, deaths = stream(counts(count)), weekly(counts(count, 2.0))
    return regions(count, streams={"cases": cases, "deaths": deaths})


def untidy():
    values = counts()
    values[5, 0], values[9, 1] = -3, np.nan
    changes = ReportingChange(MARCH_10), ReportingChange(MARCH_14, "02")
    cases = replace(stream(values), reporting=Reporting(changes=changes))
    return regions(streams={"cases": cases}, holidays=("DE-BE",) * 3)


OWN = be.CompartmentModel(
    name="own",
    compartments=("S", "I", "R"),
    flows=(be.Infection("S", "I", "beta * I / N + leak"), be.Flow("I", "R", "cure * I")),
    parameters={"beta": 0.3, "cure": 0.2, "leak": 1e-6},
    infected=("I",),
)
BEFORE = np.array([[38.0, 20.0, np.nan]])
MOBILITY = 0.8 + 0.2 * wiggle(DAYS, 3)
COVARIATES = {"temperature": wiggle(DAYS, 3)}
CHANGES = {"change_points": [MARCH_10], "sudden_changes": [MARCH_14]}
STOCHASTIC = {"dynamics": "stochastic"}

# Each has its data, its keywords of `fit`, and perhaps an earlier edition.
_STUDIES = {
    "default": (regions(lead_in=BEFORE), {}),
    "one-region": (regions(1), {}),
    "regional-weekdays": (regions(level=90.0, days=30), {"transmission": {"persistence": 0.4}}),
    "constant": (regions(), {"transmission": "constant", "likelihood": "poisson"}),
    "seir-visitors": (regions(), {"model": "seir", "coupling": "visitors", "weekday": "none"}),
    "net-flow": (regions(), {"coupling": "net-flow", "transmission": "constant"}),
    "isolated": (regions(), {"coupling": "none", "importation": True, "likelihood": "robust"}),
    "disease": (regions(), {"disease": "influenza", "delay": {"mean": 4, "sd": 2}}),
    "generation-table": (
        regions(1),
        {"generation_time": {"probabilities": [0, 0.2, 0.5, 0.3]}, "fixed": {"immune": 0.3}},
    ),
    "changes": (regions(covariates=COVARIATES), {"transmission": CHANGES}),
    "given-beta": (
        regions(covariates=COVARIATES),
        {"transmission": CHANGES, "priors": {"beta": "Gamma(9, 30)", "immune": "Beta(2, 8)"}},
    ),
    "given-values": (
        regions(),
        {
            "priors": {"R0": "Uniform(0.8, 2)", "inverse_size": "Exponential(20)"},
            "fixed": {"gamma": 0.25, "regional_sd": 0, "ascertainment": [0.5, 0.4, 0.6]},
            "initial": {"I": [400, 200, 150], "R": 1000},
        },
    ),
    "mobility": (regions(mobility_index=MOBILITY), {"generation_time": (5, 2)}),
    "ages": (
        aged(contacts=np.array([[8.0, 2], [4, 3]])),
        {"commuting_ages": ["young"], "transmission": {"by_age": False}},
    ),
    "two-streams": (
        with_deaths(),
        {
            "model": "sird",
            "disease": "covid19",
            "observation": {"drift": "none"},
            "streams": {"deaths": {"of": "I->D", "delay": {"mean": 3, "sd": 2}, "drift": "none"}},
        },
    ),
    "prevalence": (regions(1, kind="prevalence"), {"transmission": "constant"}),
    "weekly": (regions(1, streams={"cases": weekly(counts(1, days=42))}, days=42), {}),
    "untidy": (untidy(), {"observation": {"holidays": [MARCH_14], "completeness": [0.9, 0.6]}}),
    "imported": (
        regions(imported=counts(3, 2.0)[:, None]),
        {"generation_time": (4, 2), "delay": {"mean": 2, "sd": 1}},
    ),
    "doses": (
        regions(covariates={"doses": 100 + 50 * wiggle(DAYS, 3)}),
        {"model": "sir-vaccination", "solver": {"name": "euler", "steps_per_day": 3}},
    ),
    "own-model": (regions(1), {"model": OWN, "priors": {"cure": "LogNormal(log(0.2), 0.1)"}}),
    "adaptive": (regions(1), {"solver": "tsit5", "transmission": "constant"}),
    "many-regions": (many_regions(), {"disease": "covid19"}),
    "stochastic": (regions(level=2.0), STOCHASTIC),
    "stochastic-weekly": (
        regions(commuters=None, streams={"cases": weekly(counts(days=28))}, days=28),
        STOCHASTIC | {"generation_time": (8, 3), "delay": {"mean": 3, "sd": 1}},
    ),
    "stochastic-two-streams": (
        with_deaths(1),
        STOCHASTIC | {"likelihood": "poisson", "initial": {"I": 100}, "transmission": "constant"},
    ),
    "edition-1": (aged(), {"transmission": CHANGES, "delay": {"mean": 2, "sd": 1}}, 1),
    "edition-2": (
        with_deaths(),
        {"generation_time": (3, 1), "weekday": "none", "priors": {"R0": "Gamma(20, 16)"}},
        2,
    ),
}
_SAVED = {folder.name: folder for folder in (FORMAT_1, FORMAT_2, FORMAT_3)}
NAMES = [*_STUDIES, *_SAVED]


def recorded_study(name):
    """Return the study, its data and the number of its edition."""
    if name in _SAVED:
        run = be.load(_SAVED[name]).run
        return run.study, run.data, run.edition.number
    data, options, *edition = _STUDIES[name]
    return make_study(**options), data, *(edition or [3])


def by_day(array):
    """Weigh the ages and regions unequally and add them up, which keeps the record small."""
    cells = np.reshape(array, (*np.shape(array)[:2], -1))
    return cells @ (2 + wiggle(cells.shape[-1] + 1)[1:])
