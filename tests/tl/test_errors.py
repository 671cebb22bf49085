"""Wrong input is refused with its cause, and the object stays as it was."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse
from simulated import blob_points, blobs, cells, labels, normalised, silent, unchanged, with_pca

import scemkcf
from scemkcf._result import changes

ENTRY_POINTS = {
    "emkcf": scemkcf.tl.emkcf,
    "kernels": scemkcf.pp.kernels,
    "as query": lambda adata, use_rep="X_pca", **kw: scemkcf.tl.transfer(
        adata, blobs(), "truth", use_rep=use_rep, **kw
    ),
    "as reference": lambda adata, use_rep="X_pca", **kw: scemkcf.tl.transfer(
        blobs(), adata, "truth", use_rep=use_rep, **kw
    ),
}
every_entry_point = pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)


@every_entry_point
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"use_rep": "X_pcaa"}, KeyError, "'X_pcaa' is not in `obsm`. Choose from: 'X_pca'"),
        ({"use_rep": "X"}, ValueError, "`X` is empty.*X_pca"),
        ({"use_rep": []}, ValueError, "`use_rep` is empty"),
        ({"use_rep": 3}, TypeError, "`use_rep` must be a key"),
        ({"use_rep": np.ones((250, 2))}, TypeError, "`use_rep` must be a key"),
        ({"use_rep": {"rna": "X_pca"}}, TypeError, "only for a MuData"),
        ({"n_pcs": 11}, ValueError, "`n_pcs` is 11.*10 columns"),
        ({"n_pcs": -1}, ValueError, "`n_pcs` must be a whole number"),
        ({"n_neighbors": 0}, ValueError, "`n_neighbors` must be a whole number"),
        ({"n_neighbors": "15"}, TypeError, "`n_neighbors` must be a whole number"),
        ({"n_jobs": 0}, ValueError, "`n_jobs`"),
        ({"random_state": -1}, ValueError, "`random_state`"),
        ({"key_added": ""}, ValueError, "`key_added`"),
        ({"key_added": "_index"}, ValueError, "`key_added`"),
        ({"key_added": 5}, TypeError, "`key_added`"),
    ],
)
def test_shared_arguments(call, options, error, message):
    adata = blobs()
    with unchanged(adata), pytest.raises(error, match=message):
        call(adata, **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        *[({"n_clusters": n}, ValueError, "`n_clusters` must be") for n in (0, -2, 2.5, np.nan, np.inf, [3, 0])],
        *[({"n_clusters": n}, TypeError, "`n_clusters` must be") for n in (True, "3", [3, None])],
        ({"n_clusters": []}, ValueError, "empty list"),
        ({"n_clusters": 251}, ValueError, "only 250 cells"),
        ({"preset": "paper"}, ValueError, "Give `n_clusters`"),
        ({"preset": "leiden"}, ValueError, "'cells', 'paper'"),
        ({"search": None}, ValueError, "'auto', 'exact'"),
        ({"obsp": "graph"}, KeyError, "'graph' is not in `obsp`. Choose from: 'emkcf_connectivities'"),
        ({"sketch": 0.5}, ValueError, "`sketch` must be"),
        ({"sketch": 20, "n_clusters": 30}, ValueError, "Raise `sketch`"),
        ({"sketch": 100, "obsp": "emkcf_connectivities"}, ValueError, "cannot use `obsp`"),
        ({"restrict_to": "truth"}, TypeError, "a column and its categories"),
        ({"restrict_to": ("type", ["0"])}, KeyError, "Choose from: 'truth'"),
        ({"restrict_to": ("truth", ["9"])}, KeyError, "Choose from: '0', '1', '2'"),
        ({"restrict_to": ("truth", [])}, ValueError, "leaves 0 cells"),
        ({"key_added": "pca"}, ValueError, 'overwrite `obsm."X_pca"'),
        ({"use_rep": "X_emkcf"}, ValueError, 'overwrite `obsm."X_emkcf"'),
    ],
)
def test_clustering_arguments_leave_an_earlier_run_alone(options, error, message):
    adata = scemkcf.tl.emkcf(blobs(), copy=True)
    with unchanged(adata), pytest.raises(error, match=message):
        scemkcf.tl.emkcf(adata, **options)


@pytest.mark.parametrize(("key", "count"), [("umap", 3), ("mine", [3])])
def test_another_tools_embedding_is_not_overwritten(key, count):
    adata = blobs()
    adata.obsm["X_umap"], adata.obsm["X_mine_3"] = np.ones((2, 250, 2))
    with unchanged(adata), pytest.raises(ValueError, match="would overwrite"):
        scemkcf.tl.emkcf(adata, count, key_added=key)


@pytest.mark.parametrize("name", ["emkcf", "kernels", "as query"])
def test_a_key_that_names_the_index_is_refused(name):
    adata = blobs()
    adata.obs_names.name = "barcode"
    with unchanged(adata), pytest.raises(ValueError, match="names the index"):
        ENTRY_POINTS[name](adata, key_added="barcode")


@every_entry_point
@pytest.mark.parametrize("store", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize(("value", "message"), [(np.nan, "NaN"), (np.inf, "inf"), (-np.inf, "inf"), (1e305, "large")])
def test_values_that_are_not_finite(call, store, value, message):
    points, truth = blob_points()
    points[100, 3] = value
    adata = cells(store(points), truth)
    with unchanged(adata), pytest.raises(ValueError, match=f"X_pca.*{message}"):
        call(adata)


@every_entry_point
@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        (np.full((250, 10), "a"), TypeError, "real numbers"),
        (np.ones((250, 10), complex), TypeError, "real numbers"),
        (pd.DataFrame({"x": 1.0, "name": "a"}, blobs().obs_names), TypeError, "columns .'name'."),
        (pd.DataFrame({"x": 1.0, "z": 1j}, blobs().obs_names), TypeError, "columns .'z'."),
        (np.ones((250, 2, 2)), ValueError, "shape is"),
        (np.ones((250, 0)), ValueError, "shape is"),
    ],
)
def test_embeddings_that_are_not_tables_of_numbers(call, values, error, message):
    adata = cells(values, blob_points()[1])
    with unchanged(adata), pytest.raises(error, match=message):
        call(adata)


@every_entry_point
def test_no_cells(call):
    adata = blobs()[:0].copy()
    with unchanged(adata), pytest.raises(ValueError, match=r"0 cells|there are 0"):
        call(adata)


@every_entry_point
def test_an_array_in_place_of_an_anndata(call):
    with pytest.raises(TypeError, match="must be an AnnData or a MuData, not ndarray"):
        call(np.ones((250, 10)))


@pytest.mark.parametrize(("n_distinct", "message"), [(1, "same values"), (4, "only 4 distinct cells")])
def test_more_clusters_than_distinct_cells(n_distinct, message):
    adata = cells(np.tile(blob_points()[0][:n_distinct], (30, 1)))
    with unchanged(adata), pytest.raises(ValueError, match=message):
        scemkcf.tl.emkcf(adata, 5)


def test_nothing_to_read():
    with pytest.raises(ValueError, match=r"neither `X` nor.*'latent'"):
        scemkcf.tl.emkcf(cells(np.ones((9, 2)), key="latent"))


@pytest.mark.parametrize("row", [0, 1, 2])
def test_nan_in_x_matters_only_without_a_pca(row):
    adata = with_pca([300, 200, 100])
    adata.X.data[adata.X.indptr[row]] = np.nan
    np.testing.assert_array_equal(labels(adata.copy()), adata.obs["truth"].cat.codes)
    del adata.obsm["X_pca"]
    with unchanged(adata), pytest.raises(ValueError, match="`X` contains NaN"):
        scemkcf.tl.emkcf(adata)


@pytest.mark.parametrize(("unit", "message"), [(1e30, "Scale it down"), (1e-30, "Scale it up")])
def test_an_x_in_units_that_a_pca_cannot_take(unit, message):
    with pytest.raises(ValueError, match=message):
        scemkcf.tl.emkcf(AnnData(blob_points(width=60)[0] * unit))


def test_an_x_of_zeros():
    with pytest.raises(ValueError, match="same values"):
        scemkcf.tl.emkcf(AnnData(sparse.csr_matrix((30, 100), dtype=np.float32)))


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interruption_in_the_solver_leaves_not_even_a_pca(monkeypatch, error):
    def interrupt(*args):
        raise error

    monkeypatch.setattr("scemkcf._core.pipeline.solve", interrupt)
    adata = normalised()
    with unchanged(adata), pytest.raises(error):
        scemkcf.tl.emkcf(adata)


def test_ctrl_c_at_any_write_undoes_all_of_them(monkeypatch):
    adata = scemkcf.tl.emkcf(blobs(), copy=True)
    adata.uns["emkcf_colors"] = ["red", "green", "blue"]
    put, writes = changes._put, []

    def interrupted_put(*step):
        writes.append(step)
        put(*step)
        if len(writes) == stop_at:
            raise KeyboardInterrupt

    monkeypatch.setattr(changes, "_put", interrupted_put)
    stop_at = 0
    scemkcf.tl.emkcf(adata, [2, 4], copy=True)
    for stop_at in range(1, len(writes) + 1):  # noqa: B007
        writes.clear()
        with unchanged(adata), pytest.raises(KeyboardInterrupt):
            scemkcf.tl.emkcf(adata, [2, 4])


def test_a_warning_turned_into_an_error_leaves_nothing():
    adata = blobs([300])
    with unchanged(adata), pytest.raises(UserWarning, match="No structure"), silent():
        scemkcf.tl.emkcf(adata)
