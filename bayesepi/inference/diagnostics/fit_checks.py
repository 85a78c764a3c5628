"""Whether the fitted model matches the counts.

Coverage alone cannot tell: a large overdispersion widens the intervals until they hold any counts,
around any curve. So the curve is judged on its own, as is each region, and the overdispersion.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from bayesepi.core.errors import listing
from bayesepi.core.verdict import Check, Level
from bayesepi.data.data import curves_in
from bayesepi.data.places import as_counts
from bayesepi.inference.diagnostics.misfit_causes import in_region, likeliest_cause
from bayesepi.inference.diagnostics.residuals import BAND, Residuals, band_coverage

if TYPE_CHECKING:  # `Run` imports from this package, so avoid a cycle.
    from bayesepi.inference.runs.run import Run
_LOW_COVERAGE, _LEAST_COVERAGE, _BY_CHANCE = 0.8, 0.6, 0.01
# Factors by which weekly totals typically miss.
_POOR_TREND, _GROSS_TREND, _GROSS_REGION = 1.15, 1.4, 1.75
_MOST_REGIONS_MISSED = 0.2
_LARGE_SCATTER = 0.9


def posterior_fit_checks(run: "Run") -> Iterator[Check]:
    for residuals in _by_stream(run):
        if not (signal := run.model.signal(residuals.name)).counts_people:
            yield _coverage_check(run, residuals)
            if signal.measure.over_days != "last" and not signal.measure.is_count:
                yield _trend_check(run, residuals.times(as_counts(run.data, signal.name)))
            continue
        yield from _population_checks(run, residuals)
        yield _coverage_check(run, residuals)
        yield _trend_check(run, residuals)
        yield from _region_checks(run, residuals)
        yield from _overdispersion_checks(run, residuals)


def gross_misfits(run: "Run") -> Iterator[Check]:
    """Yield the failures that need no predictive distribution, and so apply to a point estimate."""
    for residuals in _by_stream(run):
        yield from _population_checks(run, residuals)
        if (trend := _trend_check(run, residuals)).level == "fail":
            yield trend


def _by_stream(run: "Run") -> Iterator[Residuals]:
    streams = (Residuals.of(run.results, run.data, name) for name in curves_in(run.data))
    return (residuals for residuals in streams if residuals.reported.any())


def _population_checks(run: "Run", residuals: Residuals) -> Iterator[Check]:
    data = run.data
    if not data.streams[residuals.name].measure.adds_up or data.streams[residuals.name].groups:
        return
    seen, fitted = (np.nansum(a, axis=0) for a in (residuals.observed, residuals.expected))
    # A model in which people are infected again can itself count more cases than people.
    excess = np.where(fitted <= 1.001 * data.population, seen / data.population, 0)
    age, region = np.unravel_index(excess.argmax(), excess.shape)
    if excess[age, region] > 1:
        place = in_region(data, int(region)) + (
            f" at age {data.ages[age]}" if len(data.ages) > 1 else ""
        )
        yield Check(
            "Population",
            "fail",
            f"There are {seen[age, region]:,.0f} {residuals.name}{place}, but a population of "
            f"only {data.population[age, region]:,.0f}. Check that the population is in people "
            "and not thousands, and that the counts are not cumulative or rolling sums (--kind).",
            subject=data.regions[region],
        )


def _coverage_check(run: "Run", residuals: Residuals) -> Check:
    name, count = residuals.name, int(residuals.reported.sum())
    coverage = band_coverage(
        *(run.results[group].dataset[name] for group in ("observed_data", "posterior_predictive"))
    )
    found = f"The {BAND:.0%} predictive intervals cover {coverage:.0%} of the reports of {name}"
    chance = stats.binom.cdf(round(coverage * count), count, BAND)
    if coverage >= _LOW_COVERAGE or chance > _BY_CHANCE:
        return Check("Fit", "pass", f"{found}.", "coverage", name)
    level: Level = "warn" if coverage >= _LEAST_COVERAGE else "fail"
    cause = likeliest_cause(run, residuals, in_runs=residuals.miss().in_runs)
    return Check("Fit", level, f"{found}, so they are too narrow. {cause}", "coverage", name)


def _trend_check(run: "Run", residuals: Residuals) -> Check:
    name, miss = residuals.name, residuals.miss()
    if miss.factor < _POOR_TREND or not miss.in_runs:
        message = f"The reports of {name} have no long, large departure from the fitted curve."
        return Check("Trend", "pass", message, subject=name)
    return Check(
        "Trend",
        "warn" if miss.factor < _GROSS_TREND else "fail",
        f"The fitted curve misses the course of {name}: reports stay on one side of it for long "
        f"runs, and weekly totals are typically off by a factor of {miss.factor:.2f}. "
        + likeliest_cause(run, residuals, in_runs=True),
        subject=name,
    )


def _region_checks(run: "Run", residuals: Residuals) -> Iterator[Check]:
    data = run.data
    if len(data.regions) < 2:
        return
    misses = {region: residuals.miss(region) for region in range(len(data.regions))}
    missed = [at for at, miss in misses.items() if miss.in_runs and miss.factor >= _GROSS_REGION]
    if not missed:
        return
    missed.sort(key=lambda region: -misses[region].factor)
    totals = np.nansum(residuals.observed, axis=(0, 1))
    names = data.streams[residuals.name].groups or data.names
    share = max(len(missed) / len(totals), totals[missed].sum() / max(totals.sum(), 1))
    yield Check(
        "Regions",
        "fail" if share >= _MOST_REGIONS_MISSED else "warn",
        f"The fit misses the {residuals.name} of {listing([names[at] for at in missed])}, "
        f"where weekly totals are typically off by a factor of up to {misses[missed[0]].factor:.1f}"
        f", so do not use its results there. {likeliest_cause(run, residuals, in_runs=True)}",
        subject=data.regions[missed[0]],
    )


def _overdispersion_checks(run: "Run", residuals: Residuals) -> Iterator[Check]:
    draws = run.results["posterior"].dataset.get(run.model.signal(residuals.name).dispersion)
    if draws is None:
        return
    scatter = float(draws.median()) / np.sqrt(np.median(residuals.spans[residuals.reported]))
    if scatter > _LARGE_SCATTER:
        yield Check(
            "Overdispersion",
            "warn",
            f"Reports of {residuals.name} scatter by {scatter:.0%} of their expected value, so the "
            "fit takes most of their changes for noise. "
            + likeliest_cause(run, residuals, in_runs=residuals.miss().in_runs),
            subject=residuals.name,
        )
