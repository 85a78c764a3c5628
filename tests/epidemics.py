"""Simulated epidemics from SciPy, written without any of the package's dynamics."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

from bayesepi.data.data import Data
from bayesepi.data.stream import Stream

POPULATION = np.array([400_000.0, 250_000.0, 150_000.0, 200_000.0])
COMMUTERS = np.array(
    [
        [0, 20_000, 5_000, 2_000],
        [30_000, 0, 4_000, 1_000],
        [12_000, 6_000, 0, 3_000],
        [3_000, 1_000, 9_000, 0],
    ],
    dtype=float,
)


def commuting_sir(beta, gamma, kappa, infectious, days, population=POPULATION, commuters=COMMUTERS):
    """Daily new infections and end-of-day prevalence, each (day, region).

    `beta` is a number, or a function of time that gives one or an array by region.
    """
    mixing = kappa * commuters / population[:, None]
    mixing += np.diag(1 - mixing.sum(axis=1))
    rate = beta if callable(beta) else lambda t: beta

    def slope(t, y):
        s, i = np.split(y, 2)
        new = s * (mixing @ (rate(t) * (mixing.T @ i) / (mixing.T @ population)))
        return np.concatenate([-new, new - gamma * i])

    start = np.concatenate([population - infectious, infectious])
    path = solve_ivp(slope, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-9, atol=1e-9).y
    s, i = np.split(path.T, 2, axis=1)
    return -np.diff(s, axis=0), i[1:]


def noisy(mean, rng, overdispersion=0.15):
    size = overdispersion**-2
    return rng.negative_binomial(size, size / (size + mean)).astype(float)


def stream(counts, kind="incidence"):
    """From (day, region) or (day, age, region)."""
    values = counts[:, None, :] if counts.ndim == 2 else counts
    return Stream(values, np.ones(values.shape, dtype=int), kind)


def as_data(counts, *, kind="incidence", population=POPULATION, commuters=COMMUTERS, **more):
    regions = tuple(f"{index + 1:02d}" for index in range(counts.shape[-1]))
    fields = {
        "dates": pd.date_range("2021-03-01", periods=len(counts)),
        "regions": regions,
        "names": tuple(f"District {region}" for region in regions),
        "population": np.atleast_2d(population),
        "streams": {"cases": stream(counts, kind)},
        "commuters": None if commuters is None else csr_array(commuters),
        "simulated": True,
    }
    return Data(**fields | more)


def small_data(seed=0, beta=0.26, kappa=1.0):
    """Four regions over 42 days, starting on a Monday, with gamma 0.2."""
    infections, _ = commuting_sir(beta, 0.2, kappa, np.array([300.0, 20.0, 10.0, 10.0]), 42)
    return as_data(noisy(infections, np.random.default_rng(seed)))


def renewal_epidemic(r, generation, earlier, population, commuters=None, imported=None, rng=None):
    """(day, region): new infections for R by day, with `generation` from day 1.

    `earlier` are the infections before the first day, newest first. With `rng`, they are Poisson.
    """
    mixing = (
        np.zeros((len(population),) * 2) if commuters is None else commuters / population[:, None]
    )
    mixing += np.diag(1 - mixing.sum(axis=1))
    past, susceptible, days = list(earlier), population - earlier[0], []
    for day, reproduction in enumerate(r):
        potential = sum(share * people for share, people in zip(generation, past, strict=False))
        force = mixing @ (reproduction * (mixing.T @ potential) / (mixing.T @ population))
        new = susceptible * -np.expm1(-force)
        new = new if rng is None else rng.poisson(new)
        arriving = 0 if imported is None else imported[day]
        susceptible = susceptible - new - arriving
        past.insert(0, new + arriving)
        days.append(new)
    return np.array(days, dtype=float)


def whole_days(mean, sd, rng, first=1):
    """The shares of `first`, `first` + 1, ... days between the dates of simulated events."""
    waits = first + rng.gamma(((mean - first) / sd) ** 2, sd**2 / (mean - first), 200_000)
    return np.bincount((rng.random(len(waits)) + waits).astype(int))[first:] / len(waits)
