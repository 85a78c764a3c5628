from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesepi.signals.negative_counts import count_negatives, without_negatives
from tests.epidemics import stream

NAN = np.nan


def corrected(counts, policy="pool", kind="incidence"):
    result = without_negatives(stream(np.array(counts, dtype=float)[:, None], kind), policy)
    return result.values.ravel(), result.spans.ravel()


@pytest.mark.parametrize(
    ("counts", "policy", "values", "spans"),
    [
        ([5, 3, 2, -4, 6], "pool", [5, NAN, NAN, 1, 6], [1, 1, 1, 3, 1]),
        ([5, 3, -1, -4, 6], "pool", [NAN, NAN, NAN, 3, 6], [1, 1, 1, 4, 1]),
        ([30, 230, -170], "pool", [30, NAN, 60], [1, 1, 2]),
        ([30, 30, 230, -200], "pool", [30, 30, NAN, 30], [1, 1, 1, 2]),
        ([30, 30, 30, 30, -100], "pool", [30, 30, 30, 30, NAN], [1] * 5),
        ([1, 0, 0, 0, 0, 0, 0, -1], "pool", [1, 0, 0, 0, 0, 0, 0, NAN], [1] * 8),
        ([1, -4, 6], "pool", [1, NAN, 6], [1, 1, 1]),
        ([9, NAN, -4], "pool", [9, NAN, NAN], [1, 1, 1]),
        ([5, -4, 6], "drop", [5, NAN, 6], [1, 1, 1]),
        ([5, -4, 6], "zero", [5, 0, 6], [1, 1, 1]),
    ],
)
def test_each_policy(counts, policy, values, spans):
    np.testing.assert_array_equal(corrected(counts, policy), (values, spans))


def test_a_negative_prevalence_is_dropped_and_counted():
    np.testing.assert_array_equal(corrected([5, -4], kind="prevalence")[0], [5, NAN])
    assert count_negatives(stream(np.array([[5.0, -1], [-4, 0]]))) == 2


@given(st.lists(st.integers(-9, 20), min_size=1, max_size=30))
def test_pooled_reports_are_sums_over_days_that_do_not_overlap(counts):
    counts = [300, *counts]
    values, spans = corrected(counts)
    ends = np.flatnonzero(~np.isnan(values))
    assert (values[ends] >= 0).all()
    assert (spans[ends] <= np.minimum(np.diff(ends, prepend=-1), 7)).all()
    covered = {day for end in ends for day in range(end + 1 - spans[end], end + 1)}
    assert all(count < 0 for day, count in enumerate(counts) if day not in covered)
    assert list(values[ends]) == [sum(counts[end + 1 - spans[end] : end + 1]) for end in ends]


def test_a_weekly_correction_reaches_back_one_report():
    values = np.full((28, 1, 1), NAN)
    values[6::7, 0, 0] = 100, 100, 100, -3
    weekly = replace(stream(values), spans=np.where(np.isnan(values), 1, 7))
    result = without_negatives(weekly, "pool")
    np.testing.assert_array_equal(result.values[6::7].ravel(), [100, 100, NAN, 97])
    values[-1] = -250
    np.testing.assert_array_equal(without_negatives(weekly, "pool").values[:-1], values[:-1])
