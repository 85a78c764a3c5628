import numpy as np
import pytest

import bayesepi as be
from bayesepi.core.errors import InputError
from bayesepi.signals.truncation.completion import complete_counts
from bayesepi.signals.truncation.of_stream import truncation_on
from bayesepi.signals.truncation.shares import FACTORS, estimate_truncation
from tests.late_reports import simulate_releases

AGES = np.arange(15)


def arrived(delay, mean):
    """The share of exponential waits that are over by the end of the day of that delay."""
    return 1 - np.exp(-(delay + 1) / mean)


def newest_shares(releases):
    """The estimated shares, newest date first."""
    return estimate_truncation(releases.as_of, releases.values).median.share[::-1]


def draw_changes(truncation, rng, draws=500):
    cells = truncation.regional.shape[-1]
    return truncation.changes(
        rng.normal(size=(draws, FACTORS)), rng.normal(size=(draws, FACTORS, cells))
    )


def newest_error(releases):
    truncation = estimate_truncation(releases.as_of, releases.values)
    return np.log(draw_changes(truncation, np.random.default_rng(0)).share[:, -1]).std(axis=0)


def test_each_region_has_its_own_delay():
    means = np.array([1.5, 4.0, 9.0])
    shares = newest_shares(simulate_releases(range(60, 120), delays=means))
    np.testing.assert_allclose(shares[AGES], arrived(AGES[:, None], means), atol=0.03)


@pytest.mark.parametrize(("newest", "days_closed"), [(116, 0), (117, 1), (118, 2)])
def test_a_region_that_closes_at_weekends_is_behind_on_those_days(newest, days_closed):
    shares = newest_shares(simulate_releases(range(40, newest + 1), daily=1000, closed={0: (5, 6)}))
    behind = np.maximum(arrived(AGES - days_closed, 3), 0)
    np.testing.assert_allclose(shares[AGES, 0], behind, atol=0.04)
    np.testing.assert_allclose(shares[AGES, 1], arrived(AGES, 3), atol=0.04)


def test_catching_up_once_a_week_is_no_batch_correction():
    shares = newest_shares(simulate_releases(range(40, 116), closed={0: range(1, 7)}))
    np.testing.assert_allclose(shares[AGES, 0], np.maximum(arrived(AGES - 3, 3), 0), atol=0.05)


def test_a_small_region_borrows_the_others_delay():
    errors = []
    for seed in range(5):
        small = simulate_releases(range(50, 60), daily=0.3, delays=(3.0,), seed=seed)
        among_large = simulate_releases(range(50, 60), daily=1000, seed=seed)
        among_large.values[:, :, :1] = small.values
        shares = [newest_shares(each)[AGES, 0] for each in (small, among_large)]
        errors.append(np.abs(shares - arrived(AGES, 3)).max(axis=1))
    alone, pooled = np.mean(errors, axis=0)
    assert pooled < min(alone / 3, 0.04)


@pytest.mark.parametrize(
    "as_of",
    [
        [day for day in range(40, 116) if day % 7 < 5],
        [day for day in range(40, 116) if day % 11 not in (2, 3, 8)],
        range(45, 116, 7),
        [*range(20, 60), 300],
        [57, 58, 59],
    ],
    ids=["working days", "missing", "once a week", "after a pause", "three"],
)
def test_releases_need_not_come_every_day(as_of):
    shares = newest_shares(simulate_releases(as_of))
    np.testing.assert_allclose(shares[AGES].mean(axis=1), arrived(AGES, 3), atol=0.04)


def test_weekly_counts_released_days_after_the_week_ends():
    as_of = np.arange(52, 200, 7)
    as_of[[3, 9]] += 1
    shares = newest_shares(simulate_releases(np.delete(as_of, 6), delays=(8.0,), weekly=True))
    weeks = np.array([4, 11, 18])
    truth = arrived(weeks[:, None] + np.arange(7), 8).mean(axis=1)
    np.testing.assert_allclose(shares[weeks, 0], truth, atol=0.02)


def test_dates_may_end_before_the_release_and_regions_may_be_left_out():
    as_of, values, _ = simulate_releases(range(40, 100))
    values[np.arange(100) > as_of[:, None] - 3] = np.nan
    values[::5, :, 1] = np.nan
    shares = estimate_truncation(as_of, values[:, :-3]).median.share[::-1]
    np.testing.assert_allclose(shares[AGES].T, [arrived(AGES + 3, 3)] * 3, atol=0.03)


def test_counts_that_are_revised_downwards_have_shares_above_one():
    shares = newest_shares(simulate_releases(range(40, 100), delays=(1e-9,), false=0.2))
    np.testing.assert_allclose(shares[AGES, 0], 1 + 0.25 * np.exp(-AGES / 5), atol=0.03)


def test_one_batch_correction_is_not_expected_again():
    releases = simulate_releases(range(80, 90), daily=3000)
    releases.values[7:, :70, 0] *= 2
    np.testing.assert_allclose(newest_shares(releases)[AGES, 0], arrived(AGES, 3), atol=0.04)


def test_a_young_outbreak_expects_reports_later_than_any_yet_seen():
    shares = newest_shares(simulate_releases(range(12), delays=(8.0,) * 3))
    np.testing.assert_allclose(shares.mean(axis=1), arrived(np.arange(12), 8), atol=0.08)


def test_the_estimate_follows_a_change_in_reporting():
    fast = simulate_releases(range(40, 120), delays=(2.0,) * 3)
    slow = simulate_releases(range(40, 120), delays=(5.0,) * 3)
    fast.values[:, 90:] = slow.values[:, 90:]
    # Reporting is expected to return towards its lasting pace, so the estimate stops short.
    week = AGES[:7]
    halfway = (arrived(week, 2) + arrived(week, 5)) / 2
    assert (newest_shares(fast)[week].mean(axis=1) < halfway).all()
    truncation = estimate_truncation(fast.as_of, fast.values).on(119 - AGES)
    shares = draw_changes(truncation, np.random.default_rng(0)).share
    assert (arrived(AGES, 5) > np.quantile(shares, 0.025, axis=0).T).all()


@pytest.mark.parametrize("daily", [0.0, 50.0])
def test_counts_that_are_never_revised_are_complete_for_certain(daily):
    as_of, values, final = simulate_releases(range(30, 40), daily=daily, delays=(1e-9,) * 2)
    rng = np.random.default_rng(0)
    changes = draw_changes(estimate_truncation(as_of, values), rng)
    assert (changes.share == 1).all()
    assert (complete_counts(values[-1], changes, expected=9.0, size=5.0, rng=rng) == final).all()


def test_uncertainty_is_wide_until_the_releases_have_shown_it_small():
    two, many = (newest_error(simulate_releases(range(first, 100))) for first in (98, 30))
    assert (two > 0.25).all()
    assert (many < two / 2).all()


def test_an_erratic_region_is_less_certain_than_steady_ones():
    steady = simulate_releases(range(30, 130), delays=(3.0,) * 6)
    slow = simulate_releases(range(30, 130), delays=(8.0,))
    spells = np.arange(130) // 12 % 2 == 0
    steady.values[:, spells, 0] = slow.values[:, spells, 0]
    errors = newest_error(steady)
    assert errors[0] > 1.5 * errors[1:].max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("releases", "daily", "regions"), [(3, 100.0, 1), (8, 3.0, 1), (40, 30.0, 3)]
)
def test_intervals_for_weekly_sums_cover_the_final_counts(releases, daily, regions):
    rng, ranks = np.random.default_rng(0), []
    for seed in range(24 // regions):
        as_of, values, final = simulate_releases(
            range(60 - releases, 60), daily=daily, delays=(5.0,) * regions, false=0.05, seed=seed
        )
        changes = draw_changes(estimate_truncation(as_of, values).on(np.s_[-14:]), rng)
        # So small a size says nothing about the epidemic: only the reports speak.
        draws = complete_counts(values[-1, -14:], changes, expected=1e6, size=0.1, rng=rng)
        sums = draws.reshape(-1, 2, 7, regions).sum(axis=2)
        truth = final[-14:].reshape(2, 7, regions).sum(axis=1)
        ranks.append(((sums < truth).mean(axis=0) + (sums <= truth).mean(axis=0)) / 2)
    distance = np.abs(np.array(ranks) - 0.5)
    assert (distance < 0.475).mean() >= 0.88
    # A short history is meant to give intervals that are too wide.
    if releases > 10:
        assert 0.35 < (distance < 0.25).mean() < 0.85


@pytest.mark.parametrize("releases", [1, 2])
def test_releases_that_repeat_no_date_are_refused(releases):
    values = np.where(np.eye(2), 5.0, np.nan)[:releases, :, None]
    with pytest.raises(InputError, match="no two successive releases"):
        estimate_truncation(range(releases), values)


def test_releases_out_of_order_are_refused():
    with pytest.raises(InputError, match="order of their dates"):
        estimate_truncation([3, 2], np.ones((2, 3, 1)))


@pytest.mark.slow
def test_backfills_in_real_releases_leave_old_counts_close_to_final(real_data):
    """Several states had just revised months of admissions, some to twice the size."""
    files = real_data / "flusight"
    options = {"population": files / "population.csv", "as_of": "2025-03-19", "last_days": 77}
    data = be.read_data(files / "vintages.csv.gz", **options)
    truncation = truncation_on(data.main_stream.releases, data.dates)
    shares = draw_changes(truncation, np.random.default_rng(0)).share[:, 6]
    assert np.median(np.quantile(shares, 0.05, axis=0)) > 0.85
