"""The UMAP that is computed for an object without one."""

import numba
import numpy as np
import pytest
from anndata import AnnData
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist
from simulated import blobs

import scemkcf
from scemkcf._result.result import Result
from scemkcf.pl import _umap

pytestmark = pytest.mark.umap


def lay_out(adata, n_jobs=2):
    return _umap.compute_umap(Result.open(adata, "emkcf"), n_jobs)


@pytest.fixture(params=["adam", "older"])
def optimiser(request, monkeypatch):
    if request.param == "older":
        monkeypatch.setattr(_umap, "_has_adam", lambda: False)


def test_a_real_continuum_is_drawn_in_one_piece(optimiser, data_dir):
    adata = scemkcf.read(data_dir / "endocrinogenesis.h5ad")
    scemkcf.tl.emkcf(adata)
    positions = lay_out(adata)
    widest_gap = minimum_spanning_tree(cdist(positions, positions)).max()
    assert widest_gap < 0.1 * np.ptp(positions, axis=0).max()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("n_cells", "n_columns", "n_copies"), [(5, 10, 1), (40, 1, 1), (10, 10, 30)])
def test_few_cells_one_column_and_copies_get_a_place(optimiser, n_cells, n_columns, n_copies):
    points = np.random.default_rng(0).normal(size=(n_cells, n_columns)).repeat(n_copies, axis=0)
    adata = AnnData(obsm={"points": points})
    scemkcf.tl.emkcf(adata, use_rep="points")
    assert np.isfinite(lay_out(adata)).all()


def test_threads_change_nothing_and_are_set_back(optimiser):
    clustered = scemkcf.tl.emkcf(blobs(), copy=True)
    graph = clustered.obsp["emkcf_connectivities"].copy()
    n_threads = numba.get_num_threads()
    np.testing.assert_array_equal(lay_out(clustered, 2), lay_out(clustered, 1))
    assert numba.get_num_threads() == n_threads
    assert (graph != clustered.obsp["emkcf_connectivities"]).nnz == 0
