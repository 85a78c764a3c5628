"""Known values come back from counts that SciPy simulated."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from bayesepi.inference.fitting import fit_study
from bayesepi.presets.study.schema import Study
from tests.epidemics import as_data, commuting_sir, noisy, stream

pytestmark = pytest.mark.slow


def assert_recovered(run, name, truth, within):
    """The truth lies within three sds, and the sd is small enough for that to mean something."""
    row = run.summary.loc[name]
    assert abs(row["mean"] - truth) < 3 * row["sd"], name
    assert row["sd"] < within, name


@pytest.mark.parametrize("kappa", [0.2, 2.5])
def test_beta_gamma_and_kappa_for_weak_and_strong_coupling(kappa):
    """The counts are their expected values, so no draw of noise can put the truth in a tail.

    The start is given, as strong coupling hides that of the small regions, which then mixes slowly.
    """
    infectious = {"01": 1500.0, "02": 5.0, "03": 5.0, "04": 5.0}
    infections, _ = commuting_sir(0.4, 0.14, kappa, np.array([*infectious.values()]), 42)
    study = Study(
        transmission="constant", initial={"I": infectious}, fixed={"overdispersion": 0.15}
    )
    run = fit_study(study, as_data(np.round(infections)))
    assert run.verdict.passed
    assert_recovered(run, "beta", 0.4, within=0.02)
    assert_recovered(run, "gamma", 0.14, within=0.015)
    assert_recovered(run, "kappa", kappa, within=0.2 * kappa)
    assert "mostly prior" not in str(run.verdict)


def test_weekly_transmission_follows_a_lockdown():
    def beta(t):
        return np.interp(t, [14, 24], [0.3, 0.15])

    infections, prevalence = commuting_sir(beta, 0.2, 1.0, np.array([900.0, 400, 200, 300]), 42)
    study = Study(method="approximate", observation={"weekday": "shared"})
    run = fit_study(study, as_data(noisy(infections, np.random.default_rng(2))))
    truth = infections.sum(axis=1)[1:] / (0.1 * (prevalence[1:] + prevalence[:-1]).sum(axis=1))
    estimate = run.results["posterior"]["Rt"].mean(("chain", "draw")).to_numpy()[1:]
    assert run.verdict.passed
    assert np.ptp(truth) > 0.7
    assert np.abs(estimate - truth).mean() < 0.1


def test_regions_without_cases_or_reports_fit():
    infections, _ = commuting_sir(0.26, 0.2, 0.0, np.array([300.0, 50.0, 0.0, 10.0]), 42)
    counts = noisy(infections + 1e-9, np.random.default_rng(3))
    counts[:, 3] = counts[10:17] = np.nan
    run = fit_study(Study(transmission="constant"), as_data(counts))
    assert run.verdict.passed
    assert run.summary.loc["kappa", "q97.5"] < 0.1
    assert run.results["log_likelihood"]["cases"].sizes["report"] == 35 * 3


class TestAgesDelaysAndStreams:
    """One region with two age groups, whose cases are followed by fewer, later admissions."""

    POPULATION = np.array([600_000.0, 400_000.0])
    CONTACTS = np.array([[9.0, 2.0], [3.0, 4.0]])
    SUSCEPTIBILITY, ADMITTED, DELAY, DAYS = np.array([-0.3, 0.3]), np.array([0.02, 0.15]), 8.0, 70

    @pytest.fixture(scope="class")
    @classmethod
    def run(cls):
        mixing = cls.CONTACTS / np.linalg.eigvals(cls.CONTACTS).max()

        def slope(t, y):
            s, i = np.split(y, 2)
            new = s * 0.5 * np.exp(cls.SUSCEPTIBILITY) * (mixing @ (i / cls.POPULATION))
            return np.concatenate([-new, new - 0.2 * i])

        hours = np.arange(cls.DAYS * 24 + 1) / 24
        start = np.concatenate([cls.POPULATION - 50, [50, 50]])
        hourly = -np.diff(solve_ivp(slope, (0, cls.DAYS), start, t_eval=hours, rtol=1e-9).y[:2])
        lags = np.diff(stats.gamma((cls.DELAY / 3) ** 2, scale=9 / cls.DELAY).cdf(hours - 1 / 48))
        later = np.array([np.convolve(row, lags)[: len(row)] for row in hourly])
        rng = np.random.default_rng(4)

        def counted(by_hour):
            return noisy(by_hour.reshape(2, -1, 24).sum(axis=-1).T[..., None] + 1e-9, rng)

        cases, admissions = counted(hourly), counted(later * cls.ADMITTED[:, None])
        data = as_data(
            cases,
            population=cls.POPULATION[:, None],
            commuters=None,
            ages=("young", "old"),
            contacts=cls.CONTACTS,
            streams={"cases": stream(cases), "admissions": stream(admissions)},
        )
        study = Study(
            transmission="constant",
            observation={"weekday": "none"},
            streams={"admissions": {"weekday": "none", "delay": {"mean": 10, "sd": 3}}},
            priors={"admissions_delay_mean": "Normal(10, 3)"},
            initial={"I": 100},
            draws=300,
        )
        return fit_study(study, data)

    def test_the_age_groups_susceptibility(self, run):
        assert_recovered(run, "susceptibility[old]", 0.3, within=0.03)

    def test_the_delay(self, run):
        assert_recovered(run, "admissions_delay_mean", self.DELAY, within=0.3)

    def test_the_second_streams_share(self, run):
        assert_recovered(run, "admissions_ascertainment[young]", 0.02, within=0.001)
        assert_recovered(run, "admissions_ascertainment[old]", 0.15, within=0.008)
