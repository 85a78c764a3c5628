import os
from pathlib import Path

import pytest
from hypothesis import settings

# The same examples on every run, so that a failure can be repeated.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the project may not redistribute."""
    folder = os.environ.get("BAYESEPI_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real data sets: set BAYESEPI_DATA to their folder")
    return Path(folder)
