"""The search for the centre of the posterior."""

import numpy as np
import pytest

from bayesepi.core.runtime import runtime
from bayesepi.inference.target import ModelTarget
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.reparam.fit_transport import _beyond_a_plateau
from bayesepi.sampling.reparam.mode_search import PotentialEnergy
from tests.epidemics import POPULATION, as_data


@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_the_search_leaves_a_plateau_only_for_something_better(rate):
    """With nobody infected at first and hardly any spread, the cases are the importations."""
    counts = np.random.default_rng(0).poisson(rate * POPULATION / 1e5, (28, len(POPULATION)))
    study = Study(
        transmission="constant",
        initial={"I": 0},
        importation=True,
        priors={"importation": "LogNormal(-6, 2)"},
        fixed={"R0": 0.01, "gamma": 0.2, "kappa": 0.0},
        observation={"likelihood": "poisson", "weekday": "none"},
    )
    target = ModelTarget(build_model(study, as_data(counts.astype(float))), padded=False)
    start = target.starts(np.random.default_rng(0))[0]
    with runtime("cpu") as machine:
        potential = PotentialEnergy(target, machine)
        flat = potential.identity._replace(
            centre=start, expansion_point=start, spread=2 * np.eye(1)
        )
        higher = _beyond_a_plateau(potential, flat)
    if rate:
        assert np.exp(higher.expansion_point) == pytest.approx(rate)
    else:
        assert higher is None
