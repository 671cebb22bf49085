import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import standins
from hypothesis import HealthCheck, settings
from scipy import sparse

from scemkcf._core.compute.products import neighbor_means
from scemkcf._core.compute.workers import SERIAL
from scemkcf.pl import _umap

matplotlib.use("Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    """Leave no figure open for the next test on this worker, which may count them."""
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def stand_in_for_umap(request, monkeypatch):
    """Unless a test is marked `umap`, spare it the compiling: smooth random positions over the graph."""

    def lay_out(graph, *_):
        signals = np.random.default_rng(0).normal(size=(graph.shape[0], 2))
        return neighbor_means(sparse.csr_matrix(graph, dtype=np.float32), signals, 100, SERIAL)

    if not request.node.get_closest_marker("umap"):
        monkeypatch.setattr(_umap, "_umap", lay_out)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real, labelled data sets."""
    folder = os.environ.get("SCEMKCF_TEST_DATA")
    if not folder:
        pytest.skip("needs the real data sets: set SCEMKCF_TEST_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def published(data_dir, tmp_path_factory):
    """A folder of stand-ins for the files that the loaders download."""
    return standins.write_all(tmp_path_factory.mktemp("published"), data_dir)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Count tests of real data or umap as slow. One worker gets all that compile umap, so that the others need not."""
    for item in items:
        if "data_dir" in item.fixturenames or item.get_closest_marker("umap"):
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("umap"):
            item.add_marker(pytest.mark.xdist_group("umap"))
