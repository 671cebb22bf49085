"""A modality counts by degree: simulated ones, and real ones that are thinned."""

import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData
from simulated import ari, blob_points, cells, labels

import scemkcf


def weight(adata, rep):
    return adata.uns["emkcf"]["kernels"].groupby("rep")["weight"].sum()[rep]


def with_protein(library_size):
    """Six simulated types, and twelve proteins that mark them, with `library_size` counts in a cell."""
    points, truth = blob_points((300, 200, 150, 100, 80, 60), width=20, distance=6)
    rng, adata = np.random.default_rng(1), cells(points, truth)
    rates = np.ones((6, 12)) + 3 * np.eye(6, 12)
    logs = np.log1p(rng.poisson(rates[truth] * library_size / 15))
    adata.obsm["protein"] = logs - logs.mean(axis=1, keepdims=True)
    return adata


def test_weight_falls_with_library_size_and_the_clusters_hold():
    weights = []
    for library_size in (500, 100, 30, 10, 3, 1):
        adata = with_protein(library_size)
        alone = ari(adata.obs["truth"], labels(adata, use_rep="X_pca"))
        assert ari(adata.obs["truth"], labels(adata, use_rep=["protein", "X_pca"])) > alone - 0.03
        weights.append(weight(adata, "protein"))
    assert weights[0] > 0.4
    assert weights[-1] < 0.01
    assert (np.diff(weights) < 0.05).all()


def test_shuffled_cells_are_exposed_by_a_real_embedding_with_uneven_noise():
    points, truth = blob_points((300, 200, 150), width=20)
    adata, rng = cells(points, truth), np.random.default_rng(1)
    adata.obsm["uneven"] = 12 * np.eye(20)[truth] + rng.normal(size=points.shape) * rng.lognormal(0, 1.2, (650, 1))
    adata.obsm["shuffled"] = rng.permutation(points)
    assert ari(truth, labels(adata, use_rep=["X_pca", "uneven", "shuffled"])) > 0.95
    assert weight(adata, "shuffled") < 0.01


def test_two_views_of_whole_numbers_both_count():
    first, second = np.random.default_rng(0).integers(2, size=(2, 400))
    jitter = np.random.default_rng(1).integers(3, size=(2, 400, 2))
    views = [np.column_stack([30 * side, rest]) for side, rest in zip((first, second), jitter, strict=True)]
    model = scemkcf.EMKCF(4).fit(views)
    assert ari(2 * first + second, model.labels_) == 1


def test_a_rare_type_that_only_one_modality_shows_is_kept():
    points, truth = blob_points((600, 400, 300), width=20)
    adata, rare = cells(points), np.flatnonzero(truth == 0)[:50]
    adata.obsm["protein"] = np.random.default_rng(1).normal(size=(len(truth), 10))
    adata.obsm["protein"][rare, 0] += 12
    truth[rare] = 3
    assert ari(truth, labels(adata, use_rep=["X_pca", "protein"])) > 0.98


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*not log-normalised")
@pytest.mark.parametrize("order", [1, -1])
def test_the_embeddings_of_one_shallow_matrix_do_not_vouch_for_each_other(order):
    mudata = pytest.importorskip("mudata")
    rna, rng = cells(*blob_points((400, 300, 200, 100), width=20, distance=7)), np.random.default_rng(0)
    peaks = AnnData(rng.poisson(rng.lognormal(-5.5, 1.5, 400), (rna.n_obs, 400)).astype("float32"), rna.obs[[]])
    mdata = mudata.MuData(dict([("rna", rna), ("atac", peaks)][::order]))
    assert ari(rna.obs["truth"], labels(mdata)) > 0.97
    assert weight(mdata, "rna:X_pca") > 0.99


@pytest.mark.parametrize(("kept", "least_gain"), [(1, 0.1), (0.001, -0.03), (0.0001, -0.03)])
def test_real_proteins_help_at_full_library_size_and_do_no_harm_when_thinned(data_dir, kept, least_gain):
    adata = sc.read_h5ad(data_dir / "cite_bremsc.h5ad")
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata)
    logs = np.log1p(np.random.default_rng(0).binomial(adata.obsm["protein"].astype(int), kept))
    adata.obsm["clr"] = logs - logs.mean(axis=1, keepdims=True)
    alone, both = (ari(adata.obs["label"], labels(adata, use_rep=reps)) for reps in ("X_pca", ["X_pca", "clr"]))
    assert both - alone > least_gain
    scemkcf.pp.kernels(adata, use_rep=["X_pca", "clr"])
    assert weight(adata, "X_pca") >= 0.5
