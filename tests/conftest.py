import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real, labelled data sets."""
    folder = os.environ.get("SCEMKCF_TEST_DATA")
    if not folder:
        pytest.skip("needs the real data sets: set SCEMKCF_TEST_DATA to their folder")
    return Path(folder)
