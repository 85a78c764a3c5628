"""The delay distribution, recovered from simulated times that are cut to days and truncated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.readers.inputs.line_list.delays import estimate_delay

LAST_DAY = 40
LAWS = {
    "gamma": stats.gamma(3, scale=2),
    "log-normal": stats.lognorm(0.6, scale=5),
    "Weibull": stats.weibull_min(2.5, scale=7),
}


def simulate(law, size, seed, growth=0.1):
    """Days of event and of report, of those who were reported in time as an epidemic grew."""
    rng = np.random.default_rng(seed)
    times = np.log1p(rng.random(size) * np.expm1(growth * (LAST_DAY + 1))) / growth
    events, reports = times.astype(int), (times + law.rvs(size, random_state=rng)).astype(int)
    return events[reports <= LAST_DAY], reports[reports <= LAST_DAY]


def estimate(events, reports):
    return estimate_delay(reports - events, LAST_DAY - events, np.ones(len(events)))


@pytest.mark.parametrize("family", LAWS)
def test_the_law_is_recovered_where_the_plain_mean_falls_short(family):
    law = LAWS[family]
    events, reports = simulate(law, 60_000, 0)
    found = estimate(events, reports)
    assert (reports - events).mean() < 0.92 * law.mean()
    assert found.family == family
    assert (found.mean, found.sd) == pytest.approx((law.mean(), law.std()), rel=0.03)


def test_a_delay_of_about_a_day_is_not_widened_by_the_rounding():
    law = stats.gamma(4, scale=0.3)
    events, reports = simulate(law, 60_000, 1)
    assert (reports - events).std() > 1.15 * law.std()
    assert estimate(events, reports).sd == pytest.approx(law.std(), rel=0.03)


def test_the_interval_is_as_wide_as_the_estimates_scatter():
    found = [estimate(*simulate(LAWS["gamma"], 1000, seed)) for seed in range(25)]
    errors = [np.log(high / low) / (2 * 1.96) for low, high in (one.interval for one in found)]
    assert np.mean(errors) == pytest.approx(np.log([one.mean for one in found]).std(), rel=0.35)


def test_too_few_or_too_recent_cases_give_no_estimate():
    events, reports = simulate(LAWS["gamma"], 2000, 0)
    assert estimate(events[:9], reports[:9]) is None
    assert estimate(events[events > 37], reports[events > 37]) is None
    assert estimate(events, events) is None


def test_the_command_writes_the_shares_by_day(tmp_path, capsys):
    events, reports = simulate(LAWS["gamma"], 30_000, 2)
    days = np.datetime64("2022-01-01") + np.column_stack([events, reports])
    pd.DataFrame(days, columns=["onset", "notified"]).to_csv(tmp_path / "list.csv", index=False)
    options = ["--cases", str(tmp_path / "list.csv"), "--kind", "linelist"]
    assert main(["check", *options, "--export-delays", str(tmp_path / "delays.csv")]) == 0
    assert "The delay from 'onset' to 'notified' has a mean of 6" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "delays.csv")
    rng = np.random.default_rng(0)
    whole_days = (rng.random(10**6) + LAWS["gamma"].rvs(10**6, random_state=rng)).astype(int)
    shares = np.bincount(whole_days)[table["day"]] / 10**6
    np.testing.assert_allclose(table["probability"], shares, atol=0.004)
    with pytest.raises(be.InputError, match="No delay was estimated"):
        be.check_data(tmp_path / "list.csv", kind="linelist", date_column="notified").delays()
