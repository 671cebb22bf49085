"""Which matrix, embedding or graph the user's own work points to. All cells are simulated."""

import tracemalloc

import anndata as ad
import dask
import dask.array
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from simulated import (
    blobs,
    counts,
    embeddings_used,
    knn_graph,
    labels,
    normalised,
    recovers,
    silent,
    unchanged,
    with_pca,
)

import scemkcf

FURTHER = ["X_emkcf_pearson", "X_emkcf_tfidf"]


@pytest.mark.parametrize("place", ["counts", "logcounts", "anything", "raw"])
def test_without_x_the_values_are_taken_from_where_a_converter_left_them(place):
    clean = normalised() if place == "logcounts" else counts()
    adata = ad.AnnData(obs=clean.obs, var=clean.var, layers={} if place == "raw" else {place: clean.X})
    adata.raw = clean if place == "raw" else None
    with silent():
        np.testing.assert_array_equal(labels(adata, 6), labels(clean, 6))
    assert place in adata.uns["emkcf"]["input"]


def test_a_choice_among_unknown_layers_is_pointed_out():
    adata = ad.AnnData(obs=counts().obs, var=counts().var, layers={"a": counts().X, "b": counts().X})
    with pytest.warns(UserWarning, match=r"choose among \['a', 'b'\], pass `layer`"):
        scemkcf.tl.emkcf(adata)


@pytest.mark.parametrize("fault", ["logged too", "before a clean-up"])
def test_a_counts_layer_that_is_not_the_source_of_x_changes_nothing(fault):
    adata = with_pca()
    adata.layers["counts"] = adata.X.copy() if fault == "logged too" else counts(batch_effect=8).X
    with silent():
        np.testing.assert_array_equal(labels(adata, 6), labels(with_pca(), 6))
        moved = scemkcf.tl.transfer(counts(seed=1), adata, "truth", key_added="moved", copy=True)
    assert recovers(moved, "moved")


def test_the_pca_of_a_layer_is_joined_by_embeddings_of_that_layer():
    adata = counts()
    adata.layers["lognorm"] = normalised().X
    sc.pp.pca(adata, n_comps=20, layer="lognorm")
    with silent():
        np.testing.assert_array_equal(labels(adata, 6), labels(with_pca(), 6))
    assert embeddings_used(adata) == ["X_pca", *FURTHER]


def test_a_pca_under_scanpys_next_key_is_used_and_its_notes_are_kept():
    adata = normalised()
    sc.pp.pca(adata, n_comps=20, key_added="pca")
    variance = adata.uns["pca"]["variance"].copy()
    scemkcf.tl.emkcf(adata)
    assert embeddings_used(adata) == ["pca", *FURTHER]
    np.testing.assert_array_equal(adata.uns["pca"]["variance"], variance)


@pytest.fixture
def corrected():
    """A batch effect in `X` and its PCA, and an embedding without it."""
    adata = with_pca(batch_effect=8)
    adata.obsm["X_emb"] = with_pca().obsm["X_pca"]
    return adata


@pytest.mark.parametrize("key", ["neighbors", "mine"])
def test_the_embedding_behind_the_users_neighbours_is_used(corrected, key):
    corrected.uns[key] = {"connectivities_key": "connectivities", "params": {"use_rep": "X_emb"}}
    with silent():
        scemkcf.tl.emkcf(corrected)
    assert embeddings_used(corrected) == ["X_emb"]
    assert recovers(corrected)
    assert scemkcf.tl.emkcf(corrected, batch_key="batch", copy=True).uns["emkcf"]["params"]["uncorrected"][0] == "X_pca"
    del corrected.obsm["X_emb"]
    with pytest.warns(UserWarning, match="X_emb.*gone"):
        scemkcf.tl.emkcf(corrected)


@pytest.mark.parametrize("rep", ["X_diffmap", "spatial", "X_umap"])
def test_neighbours_in_a_picture_or_a_tissue_are_not_followed(rep):
    adata = with_pca()
    adata.obsm[rep], adata.uns["neighbors"] = np.ones((250, 2)), {"params": {"use_rep": rep}}
    with silent():
        scemkcf.tl.emkcf(adata)
    assert embeddings_used(adata) == ["X_pca", *FURTHER]


def test_a_bbknn_graph_is_used_unless_the_arguments_ask_for_embeddings(corrected):
    corrected.obsp["connectivities"] = knn_graph(corrected.obsm.pop("X_emb"))
    corrected.uns["neighbors"] = {"connectivities_key": "connectivities", "params": {"bbknn": {"batch_key": "batch"}}}
    with silent():
        scemkcf.tl.emkcf(corrected)
        assert "connectivities" not in embeddings_used(scemkcf.tl.emkcf(corrected, batch_key="batch", copy=True))
    assert embeddings_used(corrected) == ["connectivities"]
    assert recovers(corrected)
    with pytest.warns(UserWarning, match="BBKNN.*`batch_key`"):
        scemkcf.tl.emkcf(corrected, sketch=200)


def test_advice_names_corrected_embeddings_and_not_their_pictures():
    adata = blobs()
    adata.obsm["X_harmony_umap"], adata.obsm["X_scvi_2d"] = np.ones((2, 250, 2))
    adata.obsm["X_pca_harmony"] = adata.obsm["X_pca"]
    with pytest.warns(UserWarning, match=r'^`obsm\["X_pca_harmony"\]` looks batch-corrected'):
        scemkcf.tl.emkcf(adata)


@pytest.mark.parametrize("call", [scemkcf.tl.emkcf, scemkcf.pp.kernels])
@pytest.mark.parametrize("slot", ["uns", "obsp"])
def test_another_tools_entry_is_not_overwritten(call, slot):
    adata = blobs()
    key, value = ("spatial", {"image": 1}) if slot == "uns" else ("spatial_distances", knn_graph(adata.obsm["X_pca"]))
    getattr(adata, slot)[key] = value
    with unchanged(adata), pytest.raises(ValueError, match=f"overwrite `{slot}.*`key_added`"):
        call(adata, key_added="spatial")


def test_the_labels_of_leiden_may_be_replaced():
    adata = blobs()
    adata.obs["leiden"], adata.uns["leiden"] = "0", {"params": {"resolution": 1}}
    assert recovers(scemkcf.tl.emkcf(adata, key_added="leiden", copy=True), "leiden")


@pytest.mark.parametrize("build", [normalised, with_pca])
def test_ingest_projects_new_cells_onto_a_plain_pca(build, monkeypatch):
    class Exact:
        def __init__(self, points):
            self.points = points

        def query(self, new, k, *_, **__):
            distances = np.linalg.norm(new[:, None] - self.points, axis=2)
            return np.argsort(distances)[:, :k], np.sort(distances)[:, :k]

    def index(self, *_, **__):  # pynndescent's would compile for a minute
        self._nnd_idx = Exact(self._rep)

    monkeypatch.setattr("scanpy.tools._ingest.Ingest._init_pynndescent", index)
    reference, query = scemkcf.tl.emkcf(build(), copy=True), with_pca([40, 80, 130], seed=1)
    sc.tl.ingest(query, reference, obs="emkcf", embedding_method="pca", neighbors_key="emkcf")
    assert list(query.obs["emkcf"]) == list(query.obs["truth"])


def test_each_chunk_of_a_dask_x_is_read_five_times_at_most():
    matrix, reads = counts().X.toarray(), []

    def load(start):
        reads.append(start)
        return matrix[start : start + 125]

    chunks = [dask.array.from_delayed(dask.delayed(load)(start), (125, 150), np.float32) for start in (0, 125)]
    adata = ad.AnnData(dask.array.concatenate(chunks), counts().obs)
    with dask.config.set(scheduler="synchronous"):
        scemkcf.tl.emkcf(adata)
    assert recovers(adata)
    assert max(reads.count(0), reads.count(125)) <= 5


def peak_bytes(adata):
    scemkcf.tl.emkcf(normalised())  # imports and compiling must not count
    tracemalloc.start()
    try:
        scemkcf.tl.emkcf(adata, 3)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_wide_counts_layer_is_never_dense():
    raw = sparse.hstack([counts().X, sparse.csr_matrix((250, 200_000), dtype="float32")], "csr")
    adata = ad.AnnData(raw.log1p(), layers={"counts": raw})
    assert peak_bytes(adata) < 4 * np.prod(raw.shape) / 3


def test_a_file_of_columns_is_read_in_blocks_and_bands(tmp_path, monkeypatch):
    monkeypatch.setattr("scemkcf._matrix.transposed._MIN_VALUES", 2_000)
    monkeypatch.setattr("scemkcf._matrix.transposed._BAND_ROWS", 60)
    adata = counts()
    adata.X = adata.X.tocsc()
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed, widths = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r"), []
    read = type(backed.X).__getitem__
    monkeypatch.setattr(
        type(backed.X), "__getitem__", lambda X, at: widths.append((part := read(X, at)).shape[1]) or part
    )
    np.testing.assert_array_equal(labels(backed, 6), labels(counts(), 6))
    assert max(widths) < 30
    assert sum(widths) == 2 * 150
