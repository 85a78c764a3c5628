import gc
import os
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from numpy.random import default_rng

# Compiled code is shared between the test processes, and kept out of the user's own cache.
_COMPILED = Path(__file__).parents[1] / ".pytest_cache" / "compiled"
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_COMPILED))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# Most of it runs only a few times. The samplers set their own level, as they do for users.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")

# Each full collection searches all that the tests before have traced and compiled.
gc.set_threshold(200_000)

_PEAKS, _GROWTH = [3_000_000], 500_000  # In Linux's kB.

# The same examples on every run, so that a failure can be repeated.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--reseed", type=int, default=0, help="use other random numbers throughout")


def pytest_configure(config):
    """With --reseed, change the tests' simulated data and the fits' draws, but not the demo's."""
    if not (shift := config.getoption("reseed")):
        return

    def reseeded(seed=None):
        in_test = sys._getframe(1).f_globals["__name__"].startswith("tests")
        if isinstance(seed, list) or (in_test and isinstance(seed, int)):
            seed = [shift, *np.atleast_1d(seed), shift]
        return default_rng(seed)

    np.random.default_rng = reseeded


@pytest.fixture(scope="module", autouse=True)
def bounded_memory():
    """Drop the compiled code now and then. Otherwise each process would grow to 10 GB."""
    yield
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if "jax" in sys.modules and peak > _PEAKS[-1] + _GROWTH:
        _PEAKS.append(peak)
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture(scope="module")
def usual_seeds():
    """Undo --reseed, for comparing draws with those of another process or of a release."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.random, "default_rng", default_rng)
        yield


@pytest.fixture(scope="session")
def aged_fit():
    import bayesepi as be
    from tests import simulated_ages

    return be.fit(simulated_ages.data(), **simulated_ages.OPTIONS)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the project may not redistribute."""
    folder = os.environ.get("BAYESEPI_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real data sets: set BAYESEPI_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def constant_run():
    """`small_data` fitted by NUTS with constant transmission."""
    from bayesepi.inference.fitting import fit_study
    from bayesepi.presets.study.schema import Study
    from tests.epidemics import small_data

    return fit_study(Study(transmission="constant"), small_data())


@pytest.fixture(scope="session")
def weekly_run():
    """`small_data` fitted approximately, with weekly transmission."""
    from bayesepi.inference.fitting import fit_study
    from bayesepi.presets.study.schema import Study
    from tests.epidemics import small_data

    return fit_study(Study(method="approximate", observation={"weekday": "shared"}), small_data())
