"""The generation time's interval in SIR simulations that are rougher than the model.

    python -m benchmarks.generation_time [--regions 10 100 400] [--days 3.5 5 7] [--repeats 1]

The cases are simulated in whole people over the commuters of the first so many German districts.
Each district's transmission has noise from day to day and from week to week, some of which it
shares with those it exchanges commuters with, and each reports its own share of infections. The
model has none of that. No disease is named, so the prior's median is 5 days.
"""

import argparse
import itertools
from dataclasses import replace

import numpy as np

import bayesepi as be
from bayesepi.data.data import LEAD_IN_DAYS
from bayesepi.data.stream import Stream
from benchmarks.workloads import german_districts

KAPPA, STEPS_A_DAY = 1.0, 8


def simulated(real: be.Data, generation_time: float, rng: np.random.Generator) -> be.Data:
    population, days = real.population[0], len(real.dates) + LEAD_IN_DAYS
    mixing = KAPPA * real.commuters.toarray() / population[:, None]
    mixing += np.diag(1 - mixing.sum(axis=1))
    gamma, shape = 1 / generation_time, (days, len(population))
    weekly = rng.normal(0, 0.2, (days // 7 + 1, shape[1])).repeat(7, axis=0)[:days] @ mixing.T
    trend = 1 + generation_time * (0.01 + 0.04 * np.sin(2 * np.pi * np.arange(days) / days))
    beta = gamma * trend[:, None] * np.exp(weekly + rng.normal(-0.045, 0.3, shape))
    infectious = np.round(population * 1e-3 * rng.lognormal(-0.5, 1, shape[1])).astype(int)
    susceptible, infections = population.astype(int) - infectious, np.zeros(shape)
    for day in np.repeat(np.arange(days), STEPS_A_DAY):
        force = mixing @ (beta[day] * (mixing.T @ infectious) / (mixing.T @ population))
        new = rng.binomial(susceptible, force / STEPS_A_DAY)
        infectious += new - rng.binomial(infectious, gamma / STEPS_A_DAY)
        susceptible -= new
        infections[day] += new
    reported = infections * rng.uniform(0.5, 1, shape[1]) * rng.gamma(11, 1 / 11, shape)
    before, during = np.split(rng.poisson(reported)[:, None].astype(float), [LEAD_IN_DAYS])
    cases = Stream(during, np.ones(during.shape, dtype=int))
    return replace(real, streams={"cases": cases}, lead_in=before.mean(0), notes=(), simulated=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", type=int, nargs="+", default=[10, 100, 400])
    parser.add_argument("--days", type=float, nargs="+", default=[3.5, 5, 7])
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    germany = german_districts(None, "2020-09-01", 56)
    cases = itertools.product(options.regions, range(options.repeats), options.days)
    for count, repeat, days in cases:
        rng = np.random.default_rng([count, round(10 * days), repeat])
        data = simulated(germany.select(germany.regions[:count]), days, rng)
        fit = be.fit(data, method="approximate", progress=False)
        rows = fit.summary().loc[["generation_time", "kappa"], ["q2.5", "q50", "q97.5"]].round(2)
        print(
            f"{count} regions, truly {days} days: {rows.iloc[0].tolist()}, kappa "
            f"{rows.iloc[1].tolist()}, {'passed' if fit.verdict.passed else 'failed'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
