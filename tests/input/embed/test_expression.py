"""What is read from `X`, on simulated counts as scanpy workflows leave them."""

import anndata as ad
import dask.array
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from simulated import ari, counts, embeddings_used, labels, normalised, recovers, silent, unchanged, with_pca

import scemkcf

FURTHER = ["X_emkcf_pearson", "X_emkcf_tfidf"]


def test_a_plain_pca_is_joined_by_further_embeddings():
    adata = with_pca()
    with silent():
        scemkcf.tl.emkcf(adata)
    assert embeddings_used(adata) == ["X_pca", *FURTHER]
    assert recovers(adata)


def test_a_named_pca_is_used_alone():
    assert embeddings_used(scemkcf.tl.emkcf(with_pca(), use_rep="X_pca", copy=True)) == ["X_pca"]


def test_a_missing_pca_is_computed_as_scanpy_would_and_is_reused():
    adata = normalised()
    first = labels(adata, 5)
    expected = sc.pp.pca(normalised(), n_comps=2, copy=True)
    np.testing.assert_allclose(abs(adata.obsm["X_pca"][:, :2]), abs(expected.obsm["X_pca"]), atol=1e-2)
    np.testing.assert_allclose(adata.uns["pca"]["variance_ratio"][:2], expected.uns["pca"]["variance_ratio"], rtol=1e-3)
    np.testing.assert_array_equal(labels(adata, 5), first)
    assert embeddings_used(adata) == ["X_pca", *FURTHER]


@pytest.mark.parametrize("form", ["counts", "integers", "per million", "per fifty"])
def test_unlogged_counts_are_normalised_on_a_copy(form):
    adata = counts()
    if form == "integers":
        adata.X = adata.X.toarray().astype(np.uint8)
    if form.startswith("per"):
        sc.pp.normalize_total(adata, target_sum=1e6 if form == "per million" else 50)
    with unchanged(adata), silent():
        result = scemkcf.tl.emkcf(adata, copy=True)
    assert recovers(result)
    assert "X_pca" not in result.obsm
    assert result.uns["emkcf"]["input"] == "Read `X` as counts, normalised on a copy."


def test_a_pca_of_raw_counts_is_set_aside():
    adata = counts()
    sc.pp.pca(adata, n_comps=10)
    with pytest.warns(UserWarning, match="PCA of counts that were not log-normalised"):
        scemkcf.tl.emkcf(adata)
    np.testing.assert_array_equal(adata.obs["emkcf"].cat.codes, labels(counts()))
    assert embeddings_used(adata) == ["X_emkcf_pca", *FURTHER]


def subtract_batch_means(matrix, batch):
    return matrix - np.array([matrix[batch == code].mean(axis=0) for code in (0, 1)])[batch]


def test_the_simulated_batch_effect_shows_if_it_is_not_removed():
    adata = with_pca(batch_effect=8)
    assert ari(labels(adata), adata.obs["truth"].astype(str) + adata.obs["batch"].astype(str)) > 0.9


def test_a_corrected_x_pca_is_used_alone():
    adata = with_pca(batch_effect=8)
    adata.obsm["X_pca"] = subtract_batch_means(adata.obsm["X_pca"], adata.obs["batch"].cat.codes.to_numpy())
    np.testing.assert_array_equal(labels(adata.copy(), use_rep="X_pca"), labels(adata))
    assert embeddings_used(adata) == ["X_pca"]


def scale_uncentred_and_forget(adata):
    sc.pp.scale(adata, zero_center=False)
    adata.var = adata.var[[]]


def divide_out_batch(adata):
    """A correction that leaves `X` looking like log-normalised counts."""
    matrix, second = adata.X.toarray(), (adata.obs["batch"] == "1").to_numpy()
    matrix[second] *= matrix[~second].mean(axis=0) / matrix[second].mean(axis=0)
    adata.X = matrix


CHANGES_TO_X = {
    "scale": sc.pp.scale,
    "scale, clipped": lambda adata: sc.pp.scale(adata, max_value=10),
    "scale, uncentred": lambda adata: sc.pp.scale(adata, zero_center=False),
    "scale, uncentred, no notes": scale_uncentred_and_forget,
    "regress_out": lambda adata: sc.pp.regress_out(adata, "depth"),
    "combat": sc.pp.combat,
}


@pytest.mark.parametrize("has_pca", [True, False])
@pytest.mark.parametrize("change", CHANGES_TO_X)
def test_raw_is_read_if_x_was_only_scaled_but_not_if_something_was_taken_out(change, has_pca):
    adata = normalised()
    adata.obs["depth"] = np.asarray(adata.X.sum(axis=1)).ravel()
    adata.raw = adata.copy()
    CHANGES_TO_X[change](adata)
    if has_pca:
        sc.pp.pca(adata, n_comps=20)
    with silent():
        scemkcf.tl.emkcf(adata)
    assert embeddings_used(adata) == ["X_pca", *FURTHER * change.startswith("scale")]
    assert ("Left out `raw.X`" in adata.uns["emkcf"]["input"]) != change.startswith("scale")
    assert recovers(adata)


def test_a_counts_layer_does_not_bring_back_what_was_taken_out_of_x():
    adata = normalised(batch_effect=8)
    adata.layers["counts"] = counts(batch_effect=8).X
    divide_out_batch(adata)
    sc.pp.pca(adata, n_comps=20)
    scemkcf.tl.emkcf(adata)
    assert 'Left out `layers["counts"]`' in adata.uns["emkcf"]["input"]
    assert recovers(adata)


@pytest.mark.parametrize("with_counts", [True, False])
def test_the_base_of_the_logarithm_changes_nothing(with_counts):
    results = []
    for base in (None, 2):
        adata = counts()
        if with_counts:
            adata.layers["counts"] = adata.X.copy()
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata, base=base)
        results.append(scemkcf.tl.emkcf(adata, copy=True).obsm["X_emkcf_pearson"][:, :2])
    np.testing.assert_allclose(*results, atol=1e-2)


@pytest.mark.parametrize("subset", [True, False])
def test_only_variable_genes_are_read(subset):
    adata = normalised(batch_effect=8)
    adata.raw = adata.copy()
    adata.var["highly_variable"] = np.arange(adata.n_vars) < 110
    adata = adata[:, adata.var["highly_variable"]].copy() if subset else adata
    sc.pp.pca(adata, n_comps=20)
    scemkcf.tl.emkcf(adata)
    assert embeddings_used(adata) == ["X_pca", *FURTHER]
    assert recovers(adata)


def test_cells_may_be_subset_after_the_pca():
    adata = with_pca()
    subset = adata[adata.obs["truth"] != "0"].copy()
    scemkcf.tl.emkcf(subset)
    assert embeddings_used(subset) == ["X_pca", *FURTHER]
    assert recovers(subset)


def test_a_pca_of_genes_that_are_gone_is_used_alone():
    adata = with_pca()[:, 20:].copy()
    scemkcf.tl.emkcf(adata)
    assert embeddings_used(adata) == ["X_pca"]
    assert recovers(adata)


@pytest.mark.parametrize("options", [{}, {"merge": "first", "uns_merge": "first"}, {"uns_merge": "same"}])
@pytest.mark.parametrize("key", ["emkcf", "mine"])
def test_clustered_parts_can_be_joined_and_clustered_again(options, key):
    adata = with_pca()
    parts = [scemkcf.tl.emkcf(part, key_added=key, copy=True) for part in (adata[:130], adata[130:])]
    joined = ad.concat(parts, **options)
    scemkcf.tl.emkcf(joined, key_added=key)
    assert recovers(joined, key)


def test_an_outer_join_with_missing_gene_flags():
    parts = [normalised(seed=0)[:, :140].copy(), normalised(seed=1)]
    parts[0].var["highly_variable"] = True
    joined = ad.concat(parts, join="outer", merge="first", index_unique="-")
    scemkcf.tl.emkcf(joined)
    assert recovers(joined)
    assert not joined[:, parts[1].var_names[140:]].varm["PCs"].any()


def test_very_many_genes_are_cut_to_the_variable_ones():
    adata = normalised(n_genes=5_200)
    scemkcf.tl.emkcf(adata, 3)
    assert adata.varm["PCs"].any(axis=1).sum() == 2_000
    assert ari(adata.obs["emkcf"], adata.obs["truth"]) > 0.9


def test_a_cell_and_a_gene_without_counts():
    adata = counts()
    matrix = adata.X.toarray()
    matrix[0], matrix[:, -1] = 0, 0
    adata.X = matrix
    with pytest.warns(UserWarning, match="1 row of `X` has no counts"):
        assert ari(labels(adata, 3)[1:], adata.obs["truth"].iloc[1:]) == 1
    assert adata.obs["emkcf_confidence"].iloc[0] == 0 < adata.obs["emkcf_confidence"].iloc[1:].min()


STORAGE = {
    "dense": lambda x: x.toarray(),
    "fortran": lambda x: x.toarray(order="F"),
    "float64": lambda x: x.astype(np.float64),
    "csc": sparse.csc_matrix,
    "csr_array": sparse.csr_array,
    "csc_array": sparse.csc_array,
    "dask": lambda x: dask.array.from_array(x.toarray(), (100, 70)),
    "dask by columns": lambda x: dask.array.from_array(x.tocsc(), (-1, 40), asarray=False),
    "sparse dask": lambda x: dask.array.from_array(x, (100, -1), asarray=False),
}


@pytest.fixture(scope="module")
def expected():
    return labels(normalised(), 6)


@pytest.mark.parametrize("store", STORAGE.values(), ids=STORAGE)
def test_the_storage_of_x_changes_nothing(store, expected):
    adata = normalised()
    adata.X = store(adata.X)
    np.testing.assert_array_equal(labels(adata, 6), expected)


@pytest.mark.parametrize("store", ["dense", "csc", "csr_array"])
def test_a_backed_x_changes_nothing_and_its_file_is_not_written(store, expected, tmp_path):
    adata, path = normalised(), tmp_path / "cells.h5ad"
    adata.X = STORAGE[store](adata.X)
    adata.write_h5ad(path)
    before = path.read_bytes()
    backed = ad.read_h5ad(path, backed="r")
    np.testing.assert_array_equal(labels(backed, 6, n_jobs=2), expected)
    np.testing.assert_array_equal(scemkcf.tl.emkcf(backed, 6, copy=True).obs["emkcf"].cat.codes, expected)
    assert backed.isbacked
    backed.file.close()
    assert path.read_bytes() == before


def test_the_order_of_cells_in_x_changes_nothing(expected):
    order = np.random.default_rng(1).permutation(250)
    assert ari(labels(normalised()[order].copy(), 6), expected[order]) == 1
