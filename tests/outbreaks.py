"""Outbreaks simulated exactly, person by person, without any of the package's dynamics."""

import heapq
from typing import NamedTuple

import numpy as np

from bayesepi.data.stream import Stream
from tests.epidemics import COMMUTERS, POPULATION, as_data


class Case(NamedTuple):
    time: float
    region: int
    source: int
    """The region of the person who infected them; -1 for a seed."""


def sir_contacts(reproduction, rng, gamma=0.2):
    """The days after infection on which one person would infect: Gillespie's SIR, in law."""
    period = rng.exponential(1 / gamma)
    return period * rng.random(rng.poisson(reproduction * gamma * period))


def superspreading_contacts(reproduction, rng, k=0.3, mean=8.0, sd=3.0):
    """Negative binomial offspring, after a gamma-distributed generation time."""
    count = rng.poisson(reproduction * rng.gamma(k) / k)
    return rng.gamma((mean / sd) ** 2, sd**2 / mean, count)


def outbreak(
    reproduction,
    kappa,
    days,
    rng,
    *,
    contacts=sir_contacts,
    seeds=5,
    population=POPULATION,
    commuters=COMMUTERS,
):
    """Every case in the order of infection. The seeds are infected in region 0 on the first day."""
    time_in = kappa * commuters / population[:, None]
    time_in += np.diag(1 - time_in.sum(axis=1))
    crowd = time_in * population[:, None]
    meets = (time_in @ (crowd / crowd.sum(axis=0)).T).cumsum(axis=1)
    susceptible, cases = population.copy(), []
    waiting = sorted(Case(time, 0, -1) for time in rng.random(seeds))
    while waiting and (case := heapq.heappop(waiting)).time < days:
        if rng.random() * population[case.region] >= susceptible[case.region]:
            continue
        susceptible[case.region] -= 1
        cases.append(case)
        for delay in contacts(reproduction, rng):
            region = int(np.searchsorted(meets[case.region, :-1], rng.random()))
            heapq.heappush(waiting, Case(case.time + delay, region, case.region))
    return cases


def counted(cases, days, *, span=1, population=POPULATION, commuters=COMMUTERS):
    """The data, with one report every `span` days."""
    counts = np.full((days, 1, len(population)), np.nan)
    counts[span - 1 :: span] = 0
    for case in cases:
        counts[int(case.time) // span * span + span - 1, 0, case.region] += 1
    stream = Stream(counts, np.where(np.isnan(counts), 1, span), "incidence")
    return as_data(counts, population=population, commuters=commuters, streams={"cases": stream})
