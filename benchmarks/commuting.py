"""How often the test of commuting finds it, and how often it claims it, in simulated epidemics.

Run as ``python -m benchmarks.commuting``. The epidemics are of whole people, in NumPy, and share no
code with the model. Transmission follows a trend that wanders daily and is common to all districts,
times noise of each district's own. The districts start far apart in incidence. They mix by the
commuter table, not at all, by population alone, or with the districts that they touch.

Each epidemic is tested with the districts' outlines and without. The test needs no fit, so what is
run here is all that a report runs. The districts are German ones, and come from
BAYESEPI_DATA, which must hold ``germany/`` and ``boundaries/``.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

import bayesepi as be
from bayesepi.analysis.comparison.commuting import evidence
from bayesepi.analysis.comparison.commuting.finding import judge, lead_needed, log_bayes_factors
from bayesepi.analysis.comparison.commuting.patterns import NEIGHBOURS, SHUFFLES, mixing_patterns
from bayesepi.analysis.comparison.commuting.periods import Periods
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.readers.public_data.fetch import data_folder

DAYS, STEPS_A_DAY, GAMMA = 43, 8, 0.2
WEEKDAYS = np.array([0.9, 1.15, 1.25, 1.2, 1.1, 0.8, 0.6])
TRUTHS = ("commuting", "shared trend", "population", "neighbours")
FINDINGS = ("supported", "cannot tell", "not supported")
GUESSED = "guessed neighbours"
DISTRICTS = {
    7: ("07111", "07131", "07137", "07138", "07140", "07141", "07143"),
    16: ("071", "072"),
    36: ("07",),
    140: ("08", "09"),
}


def germany() -> Data:
    folder = data_folder(None)
    if not (outlines := folder / "boundaries" / "germany_districts.geojson").is_file():
        sys.exit(f"This needs {outlines}. Set BAYESEPI_DATA.")
    files = [folder / "germany" / f"{name}.csv" for name in ("cases", "districts", "commuters")]
    return be.read_data(files[0], population=files[1], mobility=files[2], boundaries=outlines)


def districts(country: Data, prefixes: tuple[str, ...]) -> Data:
    return country.select([region for region in country.regions if region.startswith(prefixes)])


def whereabouts(truth: str, data: Data) -> Floats:
    """(home, place): the share of each district's residents who spend the day in each place."""
    population, commuters = data.population[0], data.commuters.toarray()
    pull = {"population": np.tile(population, (len(population), 1)), "shared trend": 0 * commuters}
    if truth == "commuting":
        away = commuters / population[:, None]
    else:
        weights = pull.get(truth, data.geography.borders())
        away = commuters.sum() / population.sum() * weights / weights.sum(axis=1)[:, None].clip(1)
    return away + np.diag(1 - away.sum(axis=1))


def infections(where: Floats, population: Floats, rng: np.random.Generator, latent: bool) -> Floats:
    regions = len(population)
    # From a few cases a day to some hundreds, as when a wave has reached only some districts.
    infectious = rng.poisson(population * 10 ** rng.uniform(-4.5, -2.3, regions))
    exposed = infectious // 2 * latent
    susceptible = population.astype(int) - infectious - exposed
    trend, local = rng.normal(0.1, 0.1), rng.normal(0, 0.06, regions)
    by_day = np.zeros((DAYS, regions), int)
    for day in range(DAYS):
        trend += rng.normal(0, 0.03)
        local = 0.9 * local + rng.normal(0, 0.06 * np.sqrt(1 - 0.9**2), regions)
        for _ in range(STEPS_A_DAY):
            risk = GAMMA * np.exp(trend + local) * (infectious @ where) / (population @ where)
            new = rng.binomial(susceptible, -np.expm1(-(where @ risk) / STEPS_A_DAY))
            onset = rng.binomial(exposed, -np.expm1(-0.4 / STEPS_A_DAY)) if latent else new
            recovered = rng.binomial(infectious, -np.expm1(-GAMMA / STEPS_A_DAY))
            susceptible, exposed = susceptible - new, exposed + new - onset
            infectious = infectious + onset - recovered
            by_day[day] += new
    return by_day


def simulate(where: Floats, data: Data, rng: np.random.Generator, *, messy: bool) -> Data:
    """`messy` adds what the test is not told of, and leaves weekly counts only."""
    events = infections(where, data.population[0], rng, latent=messy)
    days, regions = events.shape
    mean = events * np.resize(WEEKDAYS, days)[:, None] * rng.gamma(25, 1 / 25, events.shape)
    if messy:
        # Each district finds its own share of the cases, and has clusters that lead nowhere.
        clusters = rng.exponential(30, mean.shape) * (rng.random(mean.shape) < 1 / 60)
        mean = (mean + clusters) * rng.lognormal(np.log(0.5), 0.25, regions)
    counts, spans = rng.poisson(mean).astype(float), np.ones(mean.shape, int)
    if messy:
        weeks = counts[: days // 7 * 7].reshape(-1, 7, regions).sum(axis=1)
        counts[:] = np.nan
        counts[6::7], spans[6::7] = weeks, 7
    return replace(
        data,
        dates=pd.date_range("2021-03-01", periods=days),
        streams={"cases": Stream(counts[:, None], spans[:, None])},
        simulated=True,
    )


def findings(cases: Data, patterns: dict[str, list]) -> tuple[str, str]:
    """With outlines and without. Only the neighbours differ, so the rest is weighed once."""
    study = Study()
    factors = log_bayes_factors(Periods.of(build_model(study, cases)), patterns, study.coupling)
    guessed = factors.pop(GUESSED)
    without = judge(factors | {NEIGHBOURS: guessed}, lead_needed(replace(cases, geography=None)))
    return judge(factors, lead_needed(cases))[0], without[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="for each truth and size")
    parser.add_argument("--sizes", type=int, nargs="+", default=[7, 16, 36], choices=DISTRICTS)
    parser.add_argument("--truths", nargs="+", default=TRUTHS, choices=TRUTHS)
    parser.add_argument("--seed", type=int, default=7000)
    parser.add_argument("--messy", action="store_true", help="see `simulate`")
    parser.add_argument("--most-joint", type=int, default=evidence.MOST_JOINT, help="regions")
    options = parser.parse_args()
    evidence.MOST_JOINT = options.most_joint
    country = germany()
    print(f"Of {options.runs} runs: {' / '.join(FINDINGS)}")
    print(f"districts  {'truth':<13} {'with outlines':<15} without")
    for size in options.sizes:
        data = districts(country, DISTRICTS[size])
        patterns = mixing_patterns(data, SHUFFLES)
        patterns[GUESSED] = mixing_patterns(replace(data, geography=None), SHUFFLES)[NEIGHBOURS]
        for truth in options.truths:
            where, tallies = whereabouts(truth, data), (Counter[str](), Counter[str]())
            for run in range(options.runs):
                rng = np.random.default_rng([options.seed, size, TRUTHS.index(truth), run])
                cases = simulate(where, data, rng, messy=options.messy)
                for tally, finding in zip(tallies, findings(cases, patterns), strict=True):
                    tally[finding] += 1
            shown = [" / ".join(str(tally[one]) for one in FINDINGS) for tally in tallies]
            print(f"{size:>9}  {truth:<13} {shown[0]:<15} {shown[1]}", flush=True)


if __name__ == "__main__":
    main()
