"""Every check can fail: each is given the fault that it is meant to catch, and sound input too."""

import ast
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import bayesepi
import bayesepi as be
from bayesepi.core.parameters import Site
from bayesepi.core.verdict import Check, Verdict
from bayesepi.data.notes import Note
from bayesepi.inference.diagnostics.checks import step_error_check
from bayesepi.inference.diagnostics.count_checks import count_checks
from bayesepi.inference.diagnostics.fit_checks import gross_misfits
from bayesepi.inference.diagnostics.summary import summarise, tail_ess_by_row
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.mcmc.fit import input_checks
from bayesepi.inference.point.checks import residual_check, search_checks
from bayesepi.inference.point.plan import point_study
from bayesepi.inference.point.problem import pose
from bayesepi.inference.point.search import Found
from bayesepi.inference.step_size import step_error
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.diagnostics.approximation import approximation_check, measure_bias
from bayesepi.sampling.diagnostics.importance import Accuracy, accuracy_checks
from bayesepi.sampling.diagnostics.sampler_checks import (
    restart_checks,
    sampler_checks,
    time_limit_check,
)
from bayesepi.sampling.methods import Attempt
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.signals.drift_checks import drift_checks
from tests.epidemics import POPULATION, as_data, noisy, small_data

BY_DRAW = ("chain", "draw")
DAYS = np.arange(42)[:, None]
WAVE = np.exp(1 - ((DAYS - 21) / 12) ** 2)
WEEKDAYS = np.array([2.9, 1, 1, 1, 1, 0.05, 0.05])[DAYS % 7]
# The packages that may add a check to a fit's verdict.
JUDGES = ("infections", "inference", "model", "prefit", "processes", "sampling", "signals")
# These only describe a fit.
STATEMENTS = {"estimated", "informed", "level", "season", "sudden-changes", "variants"}
# Every default fit of counts says what it assumed.
ASSUMED = {"mostly-prior", "generation-time"}


def cut_short(run):
    arrived = np.append(np.ones(38), [0.9, 0.75, 0.5, 0.3])[:, None]
    return replace(run, data=as_data((run.data.main_stream.values[:, 0] * arrived).round()))


def begun_with(factor):
    model = build_model(Study(), small_data())
    draws = factor * prior_medians(model)["initial_cases"] * np.ones((2, 5, 1))
    posterior = xr.Dataset({"initial_cases": ((*BY_DRAW, "region"), draws)})
    return model.infections.seeding.checks(model, posterior)


def rng(seed=0):
    return np.random.default_rng(seed)


def normal(correlation=0.0):
    return signal.lfilter([1], [1, -correlation], rng().standard_normal((4, 1000)))


def chains(draws=None, *, diverged=0, energy=None, deepest=0):
    draws, place = normal() if draws is None else draws, np.arange(4000).reshape(4, 1000)
    stats = {
        "diverging": place < diverged,
        "failed_solve": place < 0,
        "energy": normal() if energy is None else energy,
        "n_steps": np.where(place < deepest, 1023, 511),
    }
    posterior = xr.Dataset({"x": (BY_DRAW, draws)})
    stats = xr.Dataset({name: (BY_DRAW, values) for name, values in stats.items()})
    return sampler_checks(summarise(posterior), tail_ess_by_row(posterior), stats, "nuts")


def stopped(draws, stage="sampling", **faults):
    summary = summarise(xr.Dataset({"x": (BY_DRAW, draws)}))
    return [time_limit_check(stage, 1000, summary, list(chains(draws, **faults)))]


def sticky_tail():
    """Each chain makes all of its lowest draws in one visit."""
    draws = normal()
    order = np.argsort(draws > np.quantile(draws, 0.05), axis=1, kind="stable")
    return np.take_along_axis(draws, order, axis=1)


def approximate(*, shift=0.0, variance=1.0, at=slice(None), seed=0, draws=200):
    """Draws of a standard normal, distorted, with its gradient where they then lie."""
    layout = ParameterPacking((Site("gamma", (), ()), Site("steps", ("step",), (20,))))
    positions = rng(seed).standard_normal((2, draws, layout.size))
    positions[..., at] = positions[..., at] * np.sqrt(variance) + shift
    return [approximation_check(measure_bias(positions, -positions, layout))]


def doubtfully_read(_):
    doubt = Note.on("cases.csv", "Its dates may begin or end their weeks.", warns=True)
    return count_checks(build_model(Study(), replace(small_data(), notes=(doubt,))), "nuts")


def counted(counts):
    data = as_data(np.reshape(counts, (-1, 1)).astype(float), population=[1e7], commuters=None)
    return count_checks(build_model(Study(), data), "nuts")


def poisson(mean=30, days=60, seed=0):
    return rng(seed).poisson(mean, days)


def rolling(counts):
    return np.convolve(counts, np.ones(7), "valid")


def distorted(run, counts=lambda mean: mean, *, noise=0.15, fitted_noise=0.15, **study):
    """The run, as if its curve had been fitted to other counts with this overdispersion."""
    results = run.results.copy()
    mean = results["trajectories"].dataset["expected_cases"].median(BY_DRAW).to_numpy()
    observed = noisy(counts(mean.astype(float)), rng(), noise)
    shape = results["posterior_predictive"].dataset["cases"].shape
    for group, name, values in (
        ("observed_data", "cases", observed),
        ("posterior_predictive", "cases", noisy(mean + np.zeros(shape), rng(1), fitted_noise)),
        ("posterior", "overdispersion", fitted_noise),
    ):
        dataset = results[group].to_dataset()
        results[group] = dataset.assign({name: dataset[name] * 0 + values})
    study = Study(transmission="constant", **study)
    return replace(run, study=study, data=as_data(observed), results=results)


def with_backlogs(mean):
    held = mean.copy()
    for first in (3, 16, 29):
        held[first : first + 9], held[first + 9] = 1e-9, mean[first : first + 10].sum(axis=0)
    return held


def with_gamma(run, change):
    results, posterior = run.results.copy(), run.results["posterior"].to_dataset()
    results["posterior"] = posterior.assign(gamma=change(posterior["gamma"]))
    return input_checks(replace(run, results=results))


def too_few_people(run):
    """The curve stays within the population, as any fitted one must."""
    run = distorted(run, lambda mean: 10 * mean)
    people = np.nansum(run.data.main_stream.values, axis=0) / 5
    return replace(run, data=replace(run.data, population=people, commuters=None))


def point_problem():
    return pose(point_study(Study(method="least-squares")), small_data())


def searched(*, place=0.5, converged=True, confounded=()):
    problem = point_problem()
    fields = dict.fromkeys(Found._fields) | {"converged": converged, "confounded": confounded}
    found = Found(**fields | {"place": np.full(len(problem.owners), place)})
    return search_checks(found, problem, pd.DataFrame())


def coarse_solve(run):
    fast = {"gamma": 1.0, "R0": 2.2}
    draw = {n: np.asarray(v)[None] for n, v in (prior_medians(run.model) | fast).items()}
    return [step_error_check(step_error(run.model, draw), run.model)]


def misfit(counts=lambda mean: mean, **options):
    return lambda run: input_checks(distorted(run, counts, **options))


def close_measures(_):
    periods = {"schools": "2021-03-15", "bars": "2021-03-18", "masks": "2020-01-01"}
    model = build_model(Study(interventions=periods), small_data())
    return model.infections.transmission.log_R.of[0].checks(model, None)


def few_sequences(_):
    typed = pd.DataFrame({"date": small_data().dates, "old": 9, "new": DAYS[:, 0] % 3 == 0}).astype(
        {"new": int}
    )
    model = build_model(Study(), be.read_data(typed, kind="sequences"))
    values = prior_medians(model) | {"variant_level": np.array([-3.3])}
    return model.main.checks(model, {name: pd.Series(np.ravel(x)) for name, x in values.items()})


def drifted(fall, *others):
    data = small_data()
    data = replace(data, streams=dict.fromkeys(["cases", *others], data.main_stream))
    logs = -fall * (DAYS > 30) + np.random.default_rng(0).normal(0, 0.05, (200, 42, 1))
    return drift_checks(build_model(Study(), data), "cases", logs, steady=False)


POISSON = {"fitted_noise": 1e-3, "observation": {"likelihood": "poisson"}}
NO_WEEKDAYS = {"fitted_noise": 1.1, "observation": {"weekday": "none"}}
FAULTS = [
    ("r-hat", "fail", "not converged", lambda _: chains(normal() + np.arange(4)[:, None])),
    ("r-hat", "fail", "not converged", lambda _: chains(normal() * [[1], [1], [1], [3]])),
    ("r-hat", "fail", "never moved", lambda _: chains(np.ones((4, 1000)))),
    ("ess-bulk", "fail", "Raise --draws", lambda _: chains(normal(0.95))),
    ("ess-tail", "fail", "Raise --draws", lambda _: chains(sticky_tail())),
    ("divergences", "warn", "3 of 4000", lambda _: chains(diverged=3)),
    ("divergences", "fail", "20 of 4000", lambda _: chains(diverged=20)),
    ("energy", "fail", "E-BFMI", lambda _: chains(energy=normal(0.95))),
    ("tree-depth", "warn", "200 of 4000", lambda _: chains(deepest=200)),
    ("tree-depth", "fail", "3000 of 4000", lambda _: chains(deepest=3000)),
    ("restarts", "warn", "400 e", lambda _: restart_checks([Attempt("diverged", 200, 9, 1)] * 2)),
    ("time-limit", "warn", "enough to use", lambda _: stopped(normal())),
    ("time-limit", "fail", "first look", lambda _: stopped(normal(0.9))),
    ("time-limit", "fail", "even for rough", lambda _: stopped(normal(0.999))),
    ("time-limit", "fail", "even for rough", lambda _: stopped(normal(), "restart", diverged=99)),
    ("time-limit", "fail", "no estimates", lambda _: stopped(normal(), "warm-up")),
    ("approximation", "fail", "mean of gamma", lambda _: approximate(shift=3, at=0)),
    ("approximation", "fail", "mean of steps", lambda _: approximate(shift=-1, at=7)),
    ("approximation", "fail", "too large", lambda _: approximate(variance=1.3)),
    ("approximation", "fail", "too small", lambda _: approximate(variance=0.7)),
    ("approximation", "fail", "of gamma", lambda _: approximate(variance=1.4, at=0, draws=800)),
    ("solver", "fail", "steps_per_day", coarse_solve),
    ("reading", "warn", "begin or end", doubtfully_read),
    ("reporting", "warn", "no report", lambda _: counted([*poisson(), *[np.nan] * 9])),
    ("whole-numbers", "fail", "not counts", lambda _: counted(poisson() + 0.4)),
    ("few-cases", "fail", "add up to 0", lambda _: counted(np.zeros(40))),
    ("few-cases", "fail", "add up to 3", lambda _: counted(np.arange(45) % 15 == 0)),
    ("few-cases", "warn", "last 14 days", lambda _: counted([*poisson(), *[0] * 14])),
    ("sparse-counts", "warn", "--dynamics stochastic", lambda _: counted(poisson(1))),
    ("corrections", "fail", "--kind daily", lambda _: counted(np.diff(poisson()))),
    ("corrections", "warn", "1 pooled .* 1 left out", lambda _: counted([*poisson(), -2, 9, -900])),
    ("kind", "fail", "--kind cumulative", lambda _: counted(poisson().cumsum())),
    ("kind", "warn", "--kind cumulative", lambda _: counted(poisson(5000).cumsum())),
    ("kind", "fail", "rolling", lambda _: counted(rolling(poisson()))),
    ("kind", "fail", "rolling", lambda _: counted(rolling(noisy(np.full(150, 900), rng())))),
    ("population", "fail", "thousands", lambda run: input_checks(too_few_people(run))),
    ("population", "fail", "thousands", lambda run: gross_misfits(too_few_people(run))),
    (
        "coverage",
        "fail",
        "Susceptibles are depleted",
        lambda run: input_checks(too_few_people(run)),
    ),
    ("coverage", "fail", "negative-binomial", misfit(noise=0.7, **POISSON)),
    ("trend", "fail", "--transmission weekly", misfit(lambda mean: mean * WAVE, fitted_noise=0.8)),
    ("trend", "fail", "Constant", lambda run: gross_misfits(distorted(run, lambda m: m * WAVE))),
    ("regions", "fail", "of District 03,", misfit(lambda mean: mean * [1, 1, 3, 1])),
    ("overdispersion", "warn", "--weekday", misfit(lambda mean: mean * WEEKDAYS, **NO_WEEKDAYS)),
    ("overdispersion", "warn", "--likelihood robust", misfit(with_backlogs, fitted_noise=2.5)),
    ("generation-time", "warn", "No disease was named.*growth rates do not", input_checks),
    ("late-reports", "warn", "fall away.*--as-of-column", lambda run: input_checks(cut_short(run))),
    ("mostly-prior", "warn", "^gamma", lambda run: with_gamma(run, lambda gamma: gamma)),
    ("prior-conflict", "warn", "a trend", lambda run: with_gamma(run, lambda gamma: 4 * gamma)),
    ("initial-cases", "warn", "10 times as many", lambda _: begun_with(10)),
    (
        "laplace",
        "fail",
        "not to be trusted",
        lambda _: accuracy_checks(Accuracy(0.3, 500, 0.2, {})),
    ),
    ("few-sequences", "warn", "largely on the prior", few_sequences),
    ("close-interventions", "warn", "schools and bars came too close", close_measures),
    ("interventions", "warn", "left out.*masks", close_measures),
    ("interventions-without-delay", "warn", "--delay", close_measures),
    ("ascertainment", "warn", "no other signal", lambda _: drifted(0)),
    ("conflict", "warn", "fallen by [45][09]% against deaths", lambda _: drifted(0.69, "deaths")),
    ("search", "fail", "before it reached", lambda _: searched(converged=False)),
    ("identification", "warn", "cannot tell", lambda _: searched(confounded=[(0, 1)])),
    ("bounds", "warn", "R0 .* upper bound", lambda _: searched(place=1.0)),
    (
        "residuals",
        "warn",
        "miss the shape",
        lambda _: [residual_check(point_problem(), np.repeat(WAVE - 1, 4), 50)],
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "level", "words", "broken"), FAULTS, ids=[" ".join(row[:3]) for row in FAULTS]
)
def test_each_fault_is_caught_and_named(constant_run, code, level, words, broken):
    found = Verdict(tuple(broken(constant_run))).concerns(code)
    assert [check.level for check in found if re.search(words, check.message)] == [level], found


def codes_in_the_source():
    root = Path(bayesepi.__file__).parent
    for path in (path for package in JUDGES for path in (root / package).rglob("*.py")):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            if not isinstance(call, ast.Call) or not call.args:
                continue
            if ast.unparse(call).startswith("partial(Check,"):
                yield from (given.value.value for given in call.keywords if given.arg == "code")
            elif ast.unparse(call.func) == "Check":
                name, *code = (argument.value for argument in call.args[::3][:2])
                yield Check(name, "pass", "", *code).code


def test_every_code_has_a_fault_and_is_documented():
    codes = set(codes_in_the_source())
    assert codes - STATEMENTS == {code for code, *_ in FAULTS}
    manual = (Path(__file__).parents[3] / "docs/guides/diagnostics.md").read_text("utf-8")
    assert not [code for code in codes if f"| `{code}` |" not in manual]


def troubles(checks):
    return [c.message for c in checks if c.level != "pass" and c.code not in ASSUMED]


@pytest.mark.slow
def test_sound_fits_raise_no_concern(constant_run, weekly_run):
    assert not troubles(chains())
    assert not troubles(begun_with(3))
    assert not troubles(input_checks(distorted(constant_run)))
    assert not troubles(input_checks(distorted(constant_run, noise=0.7, fitted_noise=0.7)))
    assert not troubles(constant_run.verdict.checks)
    assert weekly_run.verdict.passed


def test_exact_draws_seldom_fail_as_an_approximation():
    assert sum(approximate(seed=seed)[0].level == "fail" for seed in range(100)) <= 2


@pytest.mark.parametrize("level", [0.5, 5, 50, 5000])
def test_ordinary_counts_are_taken_for_what_they_are(level):
    shapes = (WAVE, WAVE * WEEKDAYS, np.exp(0.05 * DAYS), np.exp(-0.02 * DAYS))
    for seed in range(20):
        for shape in shapes:
            for counts in (noisy(level * shape, rng(seed)), rng(seed).poisson(level * shape)):
                assert not [c for c in counted(counts) if c.code == "kind" and c.level == "fail"]
    assert not troubles(counted(np.round(10 * level * np.exp(0.05 * DAYS))))


@pytest.mark.slow
def test_a_wrong_curve_can_hide_inside_its_intervals(constant_run):
    checks = misfit(lambda mean: mean * WAVE, fitted_noise=0.8)(constant_run)
    levels = {check.code: check.level for check in checks}
    assert (levels["coverage"], levels["trend"]) == ("pass", "fail")


@pytest.mark.slow
def test_without_cases_nothing_is_said_to_be_informed(constant_run):
    verdict = Verdict(tuple(input_checks(replace(constant_run, data=as_data(np.zeros((42, 4)))))))
    assert verdict.lacks_cases and "inform" not in str(verdict)


@pytest.mark.slow
def test_a_fit_of_more_cases_than_people_fails_and_names_the_population():
    counts = rng().poisson(64, (42, 4)).astype(float)
    data = as_data(counts, population=POPULATION / 200, commuters=small_data().commuters / 200)
    verdict = fit_study(Study(transmission="constant", draws=20), data).verdict
    assert [check.subject for check in verdict.concerns("population")] == ["03"]
    assert not verdict.passed
