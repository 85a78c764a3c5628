import numpy as np
import pytest

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.regional_noise import relative_noise
from bayesepi.inference.fitting import fit_study
from tests.epidemics import POPULATION, as_data, noisy


@pytest.mark.slow
def test_a_ragged_region_gets_wide_intervals_and_a_tidy_one_narrow_ones(weekly_run):
    truth = np.array([0.05, 0.1, 0.2, 0.4])
    counts = noisy(np.outer(np.ones(42), POPULATION / 500), np.random.default_rng(0), truth)
    run = fit_study(weekly_run.study, as_data(counts))
    found = np.median(run.draws()["overdispersion"]) * np.sqrt(relative_noise(run, "cases")[0])
    assert (np.diff(found) > 0).all()
    assert found[-1] == pytest.approx(truth[-1], rel=0.35)
    tomorrow = forecast(run, days=1, draws=400).paths["cases"][:, 0, 1:]
    spread = tomorrow.std("draw") / tomorrow.mean("draw")
    assert spread[-1] > 2 * spread[0]
