"""`method="numpyro"`, from the fit to the saved run."""

from dataclasses import replace

import numpy as np
import pytest

import bayesepi as be
from bayesepi.core import timing
from bayesepi.core.progress import Progress
from bayesepi.sampling.methods import METHODS
from tests.epidemics import small_data

pytestmark = pytest.mark.slow

OPTIONS = {"transmission": "constant", "method": "numpyro", "chains": 1, "draws": 300}
OPTIONS["progress"] = False


@pytest.fixture(scope="module")
def stock():
    """So small a model needs far less than the usual warm-up."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, "numpyro", replace(METHODS["numpyro"], warmup=(150,)))
        yield be.fit(small_data(), **OPTIONS)


def test_numpyros_nuts_agrees_with_ours_within_monte_carlo_error(stock, constant_run):
    theirs, ours = stock.summary(), constant_run.summary
    assert list(theirs.index) == list(ours.index)
    assert theirs["ess_bulk"].min() > 50
    error = np.sqrt(sum(each["sd"] ** 2 / each["ess_bulk"] for each in (ours, theirs)))
    assert ((ours["mean"] - theirs["mean"]).abs() / error).max(skipna=False) < 5


def test_it_stops_on_time_and_resumes_to_the_same_draws(stock, tmp_path, monkeypatch):
    """A transition takes a second."""
    elapsed = [0]
    monkeypatch.setattr(timing, "now", lambda: sum(elapsed))
    monkeypatch.setattr(Progress, "advance", lambda _, count, *__: elapsed.append(count))
    monkeypatch.setattr(be.Fit, "_add_report", lambda *_: None)
    options = OPTIONS | {"out": tmp_path / "run"}
    be.fit(small_data(), time_limit=345 / 60, **options)
    cut = be.load(tmp_path / "run")
    [check] = cut.verdict.concerns("time-limit")
    assert check.level == "fail" and "200 draws" in check.message

    whole = be.fit(small_data(), resume=True, replace=True, **options)
    np.testing.assert_array_equal(
        whole.run.results["posterior"]["kappa"], stock.run.results["posterior"]["kappa"]
    )
