from pathlib import Path

import numpy as np
import pytest

from bayesepi.studies import lattice
from bayesepi.studies.reproduction import STUDIES


def test_a_difference_needs_evidence_and_counts_runs_that_never_clear():
    runs = np.arange(100.0)
    assert lattice.difference(runs, runs + 0.5).direction == 0
    assert lattice.difference(runs, runs + 100) == (-1, 0.0)
    assert lattice.difference(np.where(runs < 50, runs, np.inf), runs).direction == 1


@pytest.mark.slow
def test_every_published_run_and_trend_gets_a_verdict(monkeypatch):
    monkeypatch.setattr(lattice, "RUNS", 60)
    monkeypatch.setattr(lattice, "STEPS", 80)
    results = STUDIES["lattice"].compute(Path())
    rows = STUDIES["lattice"].rows(results)
    assert sum(row.status.startswith("single run") for row in rows) == 18
    trends = {row.quantity: row.status for row in rows if row.published is None}
    assert len(trends) == 10 and all(status.startswith("trend") for status in trends.values())
    assert trends["size 100 against base: more deaths"] == "trend holds"
    assert trends["von Neumann against base: fewer steps until clear"] == "trend fails (more)"
    assert np.isfinite([row.computed for row in rows]).all()
    assert len(results.figures["experiments"]().axes) == 2
