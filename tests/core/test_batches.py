import threading
from typing import NamedTuple

import numpy as np
import pytest

from bayesepi.core import runtime
from bayesepi.core.batches import over_draws


class Line(NamedTuple):
    slope: float
    cells = 1
    is_small = True


def on_the_line(line, x, intercept):
    return line.slope * x + intercept


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize("count", [1, 25, 26, 180])
def test_every_draw_comes_back_once_and_in_order(count, cores, monkeypatch):
    monkeypatch.setattr(runtime, "usable_cores", lambda: cores)
    draws = np.arange(float(count))
    np.testing.assert_array_equal(over_draws(on_the_line, Line(2.0), draws, 1.0), 2 * draws + 1)


def test_items_after_the_first_run_side_by_side_and_only_when_asked_for(monkeypatch):
    monkeypatch.setattr(runtime, "usable_cores", lambda: 2)
    pair, begun = threading.Barrier(2, timeout=60), []

    def work(item):
        begun.append(item)
        if item:
            pair.wait()
        return item

    with runtime.on_cpu():
        results = runtime.on_all_cores(work, range(7))
        assert [next(results) for _ in range(3)] == sorted(begun) == [0, 1, 2]
        assert list(results) == [3, 4, 5, 6]
