"""Simulated counts with a known, steady R, in which tests plant artefacts of reporting."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayesepi as be

POPULATION = {"North": 5e8, "East": 3e8, "South": 2e8}
GENERATION_TIME = (4.7, 2.9)


def growth_rate(r):
    """By the Euler-Lotka equation, for one day plus a gamma distribution."""
    mean, sd = GENERATION_TIME
    wait = stats.gamma(((mean - 1) / sd) ** 2, loc=1, scale=sd**2 / (mean - 1))
    return optimize.brentq(
        lambda g: r * wait.expect(lambda t: np.exp(-g * t), ub=80) - 1, -0.2, 0.5
    )


def steady_means(r=1.15, first=(60, 40, 25), days=56):
    rates = [growth_rate(each) for each in np.broadcast_to(r, len(first))]
    return np.array(first) * np.exp(np.arange(days)[:, None] * rates)


def table_of(means, seed=0, end="2021-11-14", noise=0.08):
    """Counts by date and region."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(means * rng.gamma(noise**-2, noise**2, means.shape))
    dates = pd.date_range(end=end, periods=len(means), name="date")
    return pd.DataFrame(counts, dates, list(POPULATION)[: means.shape[1]])


def read(table, **options):
    population = {name: POPULATION[name] for name in table}
    return be.read_data(table.reset_index(), population=population, **options)


def on_weekdays(counts, weekdays):
    """The series with each day's count moved to the next of these days of the week."""
    so_far = counts.cumsum()[counts.index.day_of_week.isin(weekdays)]
    return so_far.diff().fillna(so_far).reindex(counts.index, fill_value=0).astype(int)


def suppressed(table, below=5):
    return table.astype(str).where(table >= below, f"<{below}")
