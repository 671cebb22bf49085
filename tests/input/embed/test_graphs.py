"""The user's own graphs, through `obsp`."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from simulated import (
    assert_complete,
    blob_points,
    blobs,
    cells,
    embeddings_used,
    knn_graph,
    labels,
    recovers,
    unchanged,
)
from sklearn.neighbors import NearestNeighbors

import scemkcf


@pytest.mark.parametrize("count", [None, 3])
@pytest.mark.parametrize(
    "store", [sparse.csr_matrix, sparse.csc_array, lambda g: g.toarray(), lambda g: g.astype(bool), lambda g: g * 1e300]
)
def test_a_graph_alone_in_any_storage(store, count):
    adata = blobs()
    adata.obsp["mine"] = store(knn_graph(adata.obsm.pop("X_pca")))
    with unchanged(adata):
        result = scemkcf.tl.emkcf(adata, count, obsp="mine", copy=True)
    assert_complete(result)
    assert recovers(result)
    assert embeddings_used(result) == ["mine"]


@pytest.mark.parametrize("form", ["neighbour distances", "all distances", "all similarities"])
def test_distances_and_whole_matrices(form):
    adata = blobs()
    distances = cdist(*[adata.obsm["X_pca"]] * 2)
    key, adata.obsp[key] = {
        "neighbour distances": ("distances", knn_graph(adata.obsm["X_pca"], mode="distance")),
        "all distances": ("my_distances", distances),
        "all similarities": ("similarities", np.exp(-distances / 20)),
    }[form]
    scemkcf.tl.emkcf(adata, 3, use_rep=[], obsp=key)
    assert recovers(adata)
    assert adata.obsp["emkcf_connectivities"].nnz <= 2 * 15 * 250


@pytest.fixture
def batches():
    """Two batches far apart in `X_pca`, and an embedding without that effect."""
    points, truth = blob_points()
    batch = np.arange(250) % 2
    adata = cells(points + 30 * batch[:, None] * np.eye(10)[-1], truth)
    adata.obs["batch"], adata.obsm["X_pca_harmony"] = batch, points
    return adata


def test_a_batch_balanced_graph_is_used_alone(batches):
    points, blocks = batches.obsm["X_pca"], []
    for batch in (0, 1):
        rows = np.flatnonzero(batches.obs["batch"] == batch)
        blocks.append(
            NearestNeighbors(n_neighbors=6).fit(points[rows]).kneighbors_graph(points) @ sparse.eye(250).tocsr()[rows]
        )
    batches.obsp["connectivities"] = sparse.csr_matrix(sum(blocks))
    batches.uns["neighbors"] = {"connectivities_key": "connectivities", "params": {"use_rep": "X_pca", "bbknn": {}}}
    scemkcf.tl.emkcf(batches, 3, obsp="connectivities")
    assert embeddings_used(batches) == ["connectivities"]
    assert recovers(batches)


def test_a_graph_of_a_corrected_embedding_is_not_joined_by_x_pca(batches):
    batches.obsp["connectivities"] = knn_graph(batches.obsm["X_pca_harmony"])
    batches.uns["neighbors"] = {"connectivities_key": "connectivities", "params": {"use_rep": "X_pca_harmony"}}
    scemkcf.tl.emkcf(batches, obsp="connectivities")
    assert embeddings_used(batches) == ["X_pca_harmony", "connectivities"]
    assert recovers(batches)


@pytest.mark.parametrize("types_form_regions", [True, False])
def test_a_spatial_graph_counts_as_far_as_it_follows_the_types(types_form_regions):
    adata = blobs()
    places = np.random.default_rng(1).random((250, 2))
    places[:, 0] += adata.obs["truth"].cat.codes * types_form_regions
    adata.obsp["spatial_connectivities"] = knn_graph(places, 6)
    adata.obsm["spatial"] = places
    adata.uns["spatial"] = {"connectivities_key": "spatial_connectivities", "params": {"use_rep": "spatial"}}
    scemkcf.tl.emkcf(adata, obsp="spatial_connectivities")
    weight = adata.uns["emkcf"]["kernels"].loc["spatial_connectivities", "weight"]
    assert weight > 0.15 if types_form_regions else weight < 0.05
    assert recovers(adata)


def test_a_graph_is_cut_to_the_restricted_cells():
    adata = blobs()
    adata.obsp["mine"] = knn_graph(adata.obsm["X_pca"])
    scemkcf.tl.emkcf(adata, 2, use_rep=[], obsp="mine", restrict_to=("truth", ["1", "2"]))
    assert recovers(adata, "emkcf_R")


def test_cells_without_edges_are_pointed_out_and_have_no_confidence():
    adata = blobs()
    kept = sparse.diags((np.arange(250) >= 4).astype(float))
    adata.obsp["mine"] = sparse.csr_matrix(kept @ knn_graph(adata.obsm["X_pca"]) @ kept)
    with pytest.warns(UserWarning, match="4 cells have no edge"):
        found = labels(adata, 3, use_rep=[], obsp="mine")
    np.testing.assert_array_equal(found[4:], adata.obs["truth"].cat.codes[4:])
    assert (adata.obs["emkcf_confidence"].iloc[:4] == 0).all()


@pytest.mark.parametrize("call", [scemkcf.tl.emkcf, scemkcf.pp.kernels])
@pytest.mark.parametrize(("factor", "message"), [(-1, "negative"), (np.nan, "NaN"), (0, "no edges")])
def test_unusable_graphs(call, factor, message):
    adata = blobs()
    adata.obsp["mine"] = knn_graph(adata.obsm["X_pca"]) * factor
    with unchanged(adata), pytest.raises(ValueError, match=f"mine.*{message}"):
        call(adata, obsp="mine")
