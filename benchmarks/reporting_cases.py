"""Windows of real and simulated counts, and artefacts of reporting to plant in them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import csr_array

import bayesepi as be
from bayesepi.core.types import Floats
from bayesepi.data.stream import Stream
from bayesepi.readers.public_data.fetch import data_folder
from benchmarks.workloads import district_files

# Windows end between these days. The screening's settings were chosen on the first period alone.
TUNING, HELD_OUT = ("2020-04-20", "2021-05-31"), ("2021-06-01", "2022-05-15")
WHOLE = (TUNING[0], HELD_OUT[1])
DAYS, WEEKS = 56, 12
_STATES = ("SL", "MV", "SN", "ST", "SH", "BB", "TH", "HE", "RP", "BW", "NI")


@functools.cache
def _germany() -> tuple[be.Data, pd.Series]:
    files = district_files(data_folder(None) / "germany")
    states = pd.read_csv(files["population"], dtype=str).set_index("region")["state"]
    data = be.read_data(**files)
    return data, states[list(data.regions)]


class Window(NamedTuple):
    name: str
    daily: be.Data
    weekly: bool

    @property
    def data(self) -> be.Data:
        return by_week(self.daily) if self.weekly else self.daily


def real_window(rng: np.random.Generator, period: tuple[str, str]) -> Window:
    """Return German counts: of a district, a state's total, its districts, or the 16 states."""
    data, states = _germany()
    weekly, end = rng.random() < 1 / 3, pd.Timestamp(rng.choice(pd.date_range(*period)))
    if weekly:
        end -= pd.Timedelta(days=(end.weekday() + 1) % 7)
    state, scope = rng.choice(_STATES), rng.choice(["district", "total", "districts", "states"])
    groups = {
        "district": states.index.to_series()[[rng.choice(states.index)]],
        "total": states[states == state],
        "districts": states.index.to_series()[states == state],
        "states": states,
    }[scope]
    first = max(end - pd.Timedelta(days=(7 * WEEKS if weekly else DAYS) - 1), data.dates[0])
    data = _merged(data.select(list(groups.index)).window(first, end), groups)
    place = {"district": groups.iloc[0], "states": "16 states"}.get(scope, f"{state} {scope}")
    return Window(f"{place} to {end:%F}{', weekly' * weekly}", data, weekly)


def simulated_window(rng: np.random.Generator) -> Window:
    """Return a renewal process in whole people, whose log R wanders, in 1 to 50 regions."""
    weekly, regions = rng.random() < 1 / 3, int(rng.choice([1, 1, 3, 3, 10, 50]))
    days, population = 7 * WEEKS if weekly else DAYS, rng.lognormal(np.log(3e6), 0.5, regions)
    generation = np.diff(stats.gamma(2.6, scale=4.7 / 2.6).cdf(np.append(0, np.arange(1.5, 21))))
    log_r = rng.normal(0, 0.1) + rng.normal(0, 0.012, days + 7).cumsum()
    own = rng.normal(0, 0.04, (days // 7 + 1, regions)).repeat(7, axis=0)
    first = rng.lognormal(np.log(150), 1) * rng.lognormal(0, 0.6, regions)
    infections = np.tile(first, (len(generation), 1))
    for r in np.exp(log_r[:, None] + own):
        expected = r * (generation[::-1] @ infections[-len(generation) :])
        expected *= (1 - infections.sum(axis=0) / population).clip(0)
        infections = np.vstack([infections, rng.poisson(expected)])
    weekdays = np.exp(rng.choice([0, 0.3]) * np.cos(2 * np.pi * np.arange(days + 7) / 7))[:, None]
    size = rng.uniform(0.05, 0.25) ** -2
    mean = infections[-days - 7 :] * weekdays / weekdays.mean()
    counts = rng.poisson(mean * rng.gamma(size, 1 / size, mean.shape)).astype(float)[:, None]
    names = tuple(f"R{index + 1}" for index in range(regions))
    data = be.Data(
        dates=pd.date_range(end="2021-11-14", periods=days + 7),
        regions=names,
        names=names,
        population=population[None].round(),
        streams={"cases": Stream(counts, np.ones(counts.shape, int))},
        simulated=True,
    )
    name = f"simulated, {regions} regions{', weekly' * weekly}"
    return Window(name, data.window(data.dates[7]), weekly)


def _merged(data: be.Data, groups: pd.Series) -> be.Data:
    table = pd.get_dummies(groups).astype(float)
    sums, names = table.to_numpy(), tuple(table.columns)
    commuters = sums.T @ data.commuters.toarray() @ sums * (1 - np.eye(len(names)))
    values = data.main_stream.values @ sums
    return be.Data(
        dates=data.dates,
        regions=names,
        names=names,
        population=data.population @ sums,
        streams={"cases": Stream(values, np.ones(values.shape, int))},
        commuters=csr_array(commuters) if len(names) > 1 else None,
        lead_in=None if data.lead_in is None else data.lead_in @ sums,
    )


def by_week(data: be.Data) -> be.Data:
    """Return the daily counts summed to weeks that end on the last day."""
    data = data.window(data.dates[len(data.dates) % 7])
    daily = data.main_stream.values
    values = np.full(daily.shape, np.nan)
    values[6::7] = daily.reshape(-1, 7, *daily.shape[1:]).sum(axis=1)
    return replace(data, streams={"cases": Stream(values, np.where(np.isnan(values), 1, 7))})


def _some_regions(counts: Floats, rng: np.random.Generator, *, all_in: float) -> np.ndarray:
    """Return all regions with the chance `all_in`, and otherwise one, chosen by its cases."""
    sizes = counts.clip(0).sum(axis=0) + 1
    one = rng.choice(len(sizes), 1, p=sizes / sizes.sum())
    return np.arange(len(sizes)) if rng.random() < all_in else one


def stopped(counts: Floats, rng: np.random.Generator) -> None:
    """Write zeros for 2 to 14 days: at the end, or in three runs of ten up to a week before it."""
    stop = len(counts) - (rng.random() < 0.3) * rng.integers(1, 8)
    counts[stop - rng.integers(2, 15) : stop, _some_regions(counts, rng, all_in=0.15)] = 0


def spike(counts: Floats, rng: np.random.Generator) -> None:
    """Multiply one day by 2 to 8: the last, or in half of the runs one of the six before it."""
    day, regions = (
        -1 - (rng.random() < 0.5) * rng.integers(1, 7),
        _some_regions(counts, rng, all_in=0.15),
    )
    counts[day, regions] = np.round(counts[day, regions] * rng.uniform(2, 8))


def backlog(counts: Floats, rng: np.random.Generator) -> None:
    """Hold back half to all of the cases of 1 to 10 days, until one of the last eight."""
    day, regions = len(counts) - rng.integers(1, 9), _some_regions(counts, rng, all_in=0.15)
    days, share = slice(day - rng.integers(1, 11), day), min(rng.uniform(0.5, 1.5), 1)
    held = np.round(share * counts[days, regions])
    counts[days, regions] -= held
    counts[day, regions] += held.sum(axis=0)


def holiday(counts: Floats, rng: np.random.Generator) -> None:
    """Keep 30 to 80% of the cases on each of 1 to 5 days, which end within the last six."""
    stop, length = len(counts) - rng.integers(6), rng.integers(1, 6)
    days = slice(stop - length, stop)
    counts[days] = np.round(counts[days] * rng.uniform(0.3, 0.8, (length, 1)))


def step(counts: Floats, rng: np.random.Generator) -> None:
    """Keep 30 to 70% of the last 3 to 21 days, or in one run of four raise them by as much."""
    days, regions = slice(-rng.integers(3, 22), None), _some_regions(counts, rng, all_in=0.7)
    factor = rng.uniform(0.3, 0.7) ** (-1 if rng.random() < 0.25 else 1)
    counts[days, regions] = np.round(counts[days, regions] * factor)


def schedule(counts: Floats, rng: np.random.Generator) -> None:
    """Report on 1 to 5 fixed days of the week, and write zeros on the others."""
    regions, weekdays = _some_regions(counts, rng, all_in=0.3), rng.permutation(7)
    for day in np.flatnonzero(np.isin(np.arange(len(counts)) % 7, weekdays[: rng.integers(2, 7)])):
        counts[day + 1 : day + 2, regions] += counts[day, regions]
        counts[day, regions] = 0


PLANTERS: dict[str, Callable[[Floats, np.random.Generator], None]] = {
    planter.__name__: planter for planter in (stopped, spike, backlog, holiday, step, schedule)
}
ARTEFACTS = (*PLANTERS, "suppressed")


def planted(window: Window, artefact: str, rng: np.random.Generator) -> tuple[be.Data, be.Data]:
    """Return the clean data, and the same with the artefact."""

    def with_counts(counts: Floats) -> be.Data:
        stream = replace(window.daily.main_stream, values=counts[:, None])
        return window._replace(daily=replace(window.daily, streams={"cases": stream})).data

    counts = window.daily.main_stream.values[:, 0].copy()
    if artefact in PLANTERS:
        PLANTERS[artefact](counts, rng)
        return window.data, with_counts(counts)
    # Only small counts are suppressed, so the cases are thinned until the last weeks have such.
    limit = int(rng.choice([3, 5, 10]))
    days = 7 if window.weekly else 1
    recent = np.median(counts[-14:].mean(axis=0)) * days
    kept = min(limit * rng.uniform(0.4, 1.5) / max(recent, 1e-9), 1)
    clean = with_counts(rng.binomial(counts.clip(0).astype(int), kept).astype(float))
    clean = replace(clean, lead_in=None if clean.lead_in is None else kept * clean.lead_in)
    stream = clean.main_stream
    limit = min(limit, int(np.nanmax(stream.values)))  # A file without any number is refused.
    hidden = stream.values < limit
    bounds = [Stream(np.where(hidden, end, np.nan), stream.spans) for end in (0, limit - 1)]
    values, spans = np.where(hidden, np.nan, stream.values), np.where(hidden, 1, stream.spans)
    suppressed = Stream(values, spans, bounds=(bounds[0], bounds[1]) if hidden.any() else None)
    return clean, replace(clean, streams={"cases": suppressed})
