"""An outbreak of a fitter variant among commuters, simulated without any of the package's code."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

GENERATION = (5.0, 2.0)


class Outbreak(NamedTuple):
    reading: dict
    """The keywords of `read_data`, for the fitted days."""
    advantage: float
    """The true gain per day in the variant's log odds, in a region on its own."""
    shares: pd.DataFrame
    """The variant's true share of infections by date and region, to four weeks past the data."""
    cases: pd.DataFrame


def simulate(seed, regions=5, days=70, arrival=14, ratio=1.6, old_r=0.85, typed=0.2):
    """Return a branching process in which the variant is brought to the first region alone.

    It reaches the others with commuters. Its R is `ratio` times that of the old variant.
    """
    rng, lags = np.random.default_rng(seed), np.arange(1, 21)
    mean, sd = GENERATION
    kernel = stats.gamma.pdf(lags, (mean / sd) ** 2, scale=sd**2 / mean)
    kernel /= kernel.sum()
    people = rng.uniform(5e6, 1e7, regions).round()
    apart = np.abs(np.subtract.outer(*[np.arange(regions)] * 2))
    commuters = (people[:, None] * 0.03 * 0.2 ** (apart - 1.0) * (apart > 0)).round()
    time_in = commuters / people[:, None] + np.diag(1 - commuters.sum(axis=1) / people)
    mixing = (people[:, None] * time_in / (people @ time_in)) @ time_in.T

    def growth(reproduction):
        rates = np.linspace(-0.3, 0.5, 8001)
        return np.interp(reproduction, 1 / (np.exp(-np.outer(rates, lags)) @ kernel), rates)

    new = np.zeros((len(lags) + days + 28, 2, regions))
    new[: len(lags), 0] = 2e-4 * people * np.exp(-growth(old_r) * lags[::-1, None])
    for day in range(len(lags), len(new)):
        pressure = np.tensordot(kernel, new[day - lags], 1) @ mixing.T
        new[day] = rng.poisson(old_r * np.array([[1], [ratio]]) * pressure)
        new[day, 1, 0] += 40 * (0 <= day - len(lags) - arrival < 5)
    new, names = new[len(lags) :], [f"Region {at + 1}" for at in range(regions)]
    dates = pd.date_range("2021-01-04", periods=len(new), name="date")
    cases = rng.negative_binomial(100, 100 / (100 + new.sum(axis=1)))
    sampled = rng.binomial(cases, typed * rng.uniform(0.3, 1, regions))
    shares = new[:, 1] / new.sum(axis=1)
    found = rng.binomial(sampled, shares)
    cases, shares = (
        pd.DataFrame(x, dates, pd.Index(names, name="region")) for x in (cases, shares)
    )
    typed_samples = pd.DataFrame(
        {"Old": (sampled - found)[:days].ravel(), "New": found[:days].ravel()},
        pd.MultiIndex.from_product([dates[:days], names], names=["date", "region"]),
    )
    reading = {
        "cases": cases[:days].stack().rename("cases").reset_index(),
        "population": dict(zip(names, people, strict=True)),
        "mobility": pd.DataFrame(commuters, names, names),
        "streams": {"sequences": {"file": typed_samples.reset_index(), "kind": "sequences"}},
    }
    return Outbreak(reading, growth(ratio * old_r) - growth(old_r), shares, cases)
