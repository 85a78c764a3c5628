from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.integrate import solve_ivp

from bayesepi.core.errors import InputError
from bayesepi.data.stream import Stream
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.dynamics.compartmental.network import COUPLINGS
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.point.plan import point_study
from bayesepi.inference.point.problem import evaluate, pose
from bayesepi.inference.runs.storage import load_run, save_run
from bayesepi.presets.study.schema import Study
from bayesepi.report.pages.fit_page import write_report
from tests.epidemics import as_data, commuting_sir, noisy, small_data, stream

pytestmark = pytest.mark.slow

INFECTIOUS = np.array([300.0, 20.0, 10.0, 10.0])
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4.0])


def fitted(data, method="least-squares", **options):
    return fit_study(Study(method=method, **{"observation": {"weekday": "none"}} | options), data)


def posed(data, method="least-squares", **options):
    return pose(point_study(Study(method=method, **options)), data)


def caveats(run):
    return {check.name: check.message for check in run.verdict.checks if check.level != "pass"}


def infections(beta=0.26, kappa=1.0, infectious=INFECTIOUS):
    return commuting_sir(beta, 0.2, kappa, np.asarray(infectious), 42)[0]


# Random noise can put a small region's best initial cases below zero, where only SciPy would go.
RIPPLED = np.round(infections() * (1 + 0.1 * np.sin(np.arange(42 * 4).reshape(42, 4))))


@pytest.fixture(scope="module")
def run():
    return fitted(as_data(RIPPLED))


def test_least_squares_finds_scipys_minimum(run):
    peer = optimize.least_squares(
        lambda x: (infections(x[0], x[1], x[2:]) - RIPPLED).ravel(),
        [0.26, 1, *INFECTIOUS],
        x_scale="jac",
        ftol=1e-12,
    )
    estimate = run.summary["mean"]
    assert estimate["beta"] == pytest.approx(peer.x[0], rel=1e-5)
    assert estimate["kappa"] == pytest.approx(peer.x[1], rel=1e-3)
    assert estimate.filter(like="initial").to_numpy() == pytest.approx(0.2 * peer.x[2:], rel=1e-3)
    assert run.record["sum_of_squares"] == pytest.approx(2 * peer.cost, rel=1e-5)
    assert not caveats(run)


def test_the_swarm_agrees(run):
    pd.testing.assert_frame_equal(fitted(run.data, "swarm").summary, run.summary, rtol=1e-3)


def test_the_run_says_what_was_estimated_and_what_was_held(run):
    summary = run.summary
    assert list(summary.index[:4]) == ["beta", "gamma", "R0", "kappa"]
    assert summary["mean"].equals(summary["q50"])
    assert summary[["ess_bulk", "r_hat"]].isna().all(axis=None)
    assert summary.loc["gamma", "mean"] == pytest.approx(0.2)
    assert np.isnan(summary.loc["gamma", "sd"])
    assert summary.loc["beta", "sd"] == pytest.approx(0.2 * summary.loc["R0", "sd"])
    width = summary.loc["beta", "q97.5"] - summary.loc["beta", "q2.5"]
    assert width == pytest.approx(2 * 1.96 * summary.loc["beta", "sd"], rel=0.02)
    assert not summary.index.str.contains("overdispersion").any()
    assert "Estimated: R0, kappa, initial_cases," in str(run.verdict)
    assert "Held: gamma = 0.2." in str(run.verdict)


def test_the_run_is_saved_loaded_and_reported(run, tmp_path):
    save_run(run, tmp_path / "run")
    loaded = load_run(tmp_path / "run")
    assert loaded.results["posterior"].attrs["point_estimate"] == "least-squares"
    assert loaded.draws()["R0"].tolist() == [run.summary.loc["R0", "mean"]]
    assert loaded.study.transmission.kind == "constant"
    names = ("<script>x</script>", *loaded.data.names[1:])
    write_report(replace(loaded, data=replace(loaded.data, names=names)), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"{run.summary.loc['beta', 'mean']:.4f}" in page
    assert page.count("<polyline") == 5
    assert "&lt;script&gt;x" in page
    assert "<script>x" not in page


@pytest.mark.parametrize("method", ["least-squares", "bisection"])
def test_standard_errors_are_the_scatter_that_the_true_noise_causes(method):
    """Against the estimates' own spread: of 30, its standard error is 13%."""
    mean, rng = infections(), np.random.default_rng(0)
    rows = [fitted(as_data(noisy(mean, rng)), method).summary.loc["beta"] for _ in range(30)]
    estimates = pd.DataFrame(rows)
    assert estimates["sd"].mean() / estimates["mean"].std() == pytest.approx(1, abs=0.35)
    assert estimates["mean"].mean() == pytest.approx(0.26, rel=0.01)


def test_fractional_counts_are_not_rounded_and_regions_may_begin_empty():
    run = fitted(as_data(infections(0.23, 0.5, [4.0, 0, 0, 0])))
    assert run.summary["mean"][["beta", "kappa"]].tolist() == pytest.approx([0.23, 0.5], rel=1e-4)
    assert not caveats(run)


def test_a_curve_of_the_wrong_shape_is_flagged():
    turning = as_data(infections(lambda t: 0.34 if t < 20 else 0.15))
    assert "miss the shape" in caveats(fitted(turning))["Fit"]


def test_bisection_matches_scipy_on_weeks_with_gaps_and_keeps_to_its_interval():
    weeks = noisy(infections(), np.random.default_rng(1)).reshape(6, 7, 4).sum(axis=1)
    weeks[2, 1] = weeks[5, 3] = np.nan
    values = np.full((42, 1, 4), np.nan)
    values[6::7, 0] = weeks
    data = as_data(values, streams={"cases": Stream(values, np.where(np.isnan(values), 1, 7))})
    run, stopped = (
        fitted(data, "bisection", priors={"beta": prior}, initial={"I": tuple(INFECTIOUS)})
        for prior in ("Uniform(0, 4)", "Uniform(0.1, 0.24)")
    )
    peer = optimize.minimize_scalar(
        lambda beta: np.nansum((infections(beta).reshape(6, 7, 4).sum(axis=1) - weeks) ** 2),
        (0.2, 0.26, 0.3),
    )
    assert run.summary.loc["beta", "mean"] == pytest.approx(peer.x, rel=1e-5)
    assert [*run.record["parameters"][0].values()] == ["beta", "estimated", 0, 4]
    assert run.record["reports"] == 22
    assert stopped.summary.loc["beta", "mean"] == pytest.approx(0.24)
    assert "beta sits on its upper bound, 0.24" in caveats(stopped)["Bounds"]


def test_a_whole_outbreak_gives_gamma_too_with_a_shorter_step():
    def in_bed(days, beta, gamma):
        def slope(_, y):
            return -beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]

        return solve_ivp(slope, (0, 14), (762, 1), t_eval=days, rtol=1e-10, atol=1e-10).y[1]

    data = as_data(IN_BED[:, None], kind="prevalence", population=[763.0], commuters=None)
    run = fitted(data, initial={"I": 1})
    peer, _ = optimize.curve_fit(in_bed, np.arange(1, 15), IN_BED, (1.5, 0.5))
    assert run.summary["mean"][["beta", "gamma"]].to_numpy() == pytest.approx(peer, rel=1e-3)
    assert run.study.solver.steps_per_day > 1
    assert "kappa" not in run.summary.index


def test_two_streams_are_recovered_and_confounding_is_named():
    """Early on, twice the infections with half of them reported look just the same."""

    def slope(_, y):
        new = 0.5 * y[0] * y[2] / 1e9
        return -new, new - y[1] / 3, (y[1] - y[2]) / 3, y[2] / 3

    start = (1e9 - 200, 100, 100, 0)
    s, _, _, r = solve_ivp(slope, (0, 30), start, t_eval=range(31), rtol=1e-12, atol=1e-9).y
    streams = {"cases": stream(-np.diff(s)[:, None]), "deaths": stream(0.02 * np.diff(r)[:, None])}
    data = as_data(np.zeros((30, 1)), population=[1e9], commuters=None, streams=streams)
    run = fitted(
        data,
        model="seir",
        streams={"deaths": {"of": "I->R", "weekday": "none"}},
        priors={"ascertainment": "Uniform(0.2, 1)"},
        solver={"steps_per_day": 2},
    )
    estimate = run.summary["mean"]
    assert estimate["beta"] == pytest.approx(0.5, rel=1e-3)
    share = estimate["deaths_ascertainment"] / estimate["ascertainment"]
    assert share == pytest.approx(0.02, rel=1e-3)
    assert "tell ascertainment and deaths_ascertainment apart" in str(run.verdict)


@pytest.mark.parametrize(("turn", "model"), list(enumerate(CATALOGUE)))
def test_every_model_can_be_coupled_and_fitted(turn, model):
    solver = ("rk4", "taylor", "tsit5")[turn] if turn < 3 else "euler"
    problem = posed(small_data(), model=model, coupling=COUPLINGS[turn % 3], solver=solver)
    assert problem.owners[0] in ("R0", "beta")
    assert "kappa" in problem.owners
    _, residuals = jax.eval_shape(evaluate, problem.place_of(problem.held), problem)
    assert residuals.shape == (42 * 4,)


def test_priors_choose_what_is_estimated_and_within_which_bounds():
    priors = {"gamma": "LogNormal(log(0.2), 0.1)", "trend_sd": "HalfNormal(1)"}
    problem = posed(small_data(), priors=priors, fixed={"kappa": 1.0})
    assert list(dict.fromkeys(problem.owners)) == ["R0", "gamma", "initial_cases", "weekday"]
    assert [problem.low[1], problem.high[1]] == pytest.approx(
        0.2 * np.exp([-0.25758, 0.25758]), 1e-4
    )
    place = np.linspace(0.1, 0.9, len(problem.low))
    values = problem.values_at(place)
    assert values["weekday"].sum() == pytest.approx(0, abs=1e-12)
    assert problem.place_of(values) == pytest.approx(place)


def test_many_regions_have_their_initial_cases_matched():
    data = as_data(np.ones((14, 70)), population=np.full(70, 1e5), commuters=None)
    problem = posed(data)
    assert list(problem.owners) == ["R0"]
    assert problem.rounds


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (small_data(), {"transmission": "weekly"}, "cannot fit weekly transmission"),
        (
            small_data(),
            {"method": "bisection", "priors": {"gamma": "Uniform(0.1, 1)"}},
            "leaves 2 open, in R0, gamma. Give all but one a value under `fixed`",
        ),
        (small_data(), {"method": "bisection", "fixed": {"beta": 0.3}}, "nothing to estimate"),
        (as_data(np.zeros((9, 4))), {}, "Every count of cases is zero"),
        (as_data(np.ones((2, 1)), population=[1e5], commuters=None), {}, "2 reports are too few"),
    ],
)
def test_what_cannot_be_estimated_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fitted(data, **options)
