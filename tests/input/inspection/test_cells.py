"""Rows that are not cells, and what concatenation leaves behind. All cells are simulated."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import ari, counts, embeddings_used, labels, normalised, recovers, silent, with_pca

import scemkcf


def with_droplets(n, depth):
    cells, rng = counts(), np.random.default_rng(0)
    ambient = rng.poisson(np.asarray(cells.X.sum(axis=0)) / cells.X.sum() * rng.exponential(depth, (n, 1)))
    obs = pd.DataFrame(index=[f"droplet{i}" for i in range(n)])
    return ad.concat([cells, ad.AnnData(sparse.csr_matrix(ambient, dtype="float32"), obs, cells.var)])


@pytest.mark.parametrize(("n", "depth"), [(40, 0), (600, 6)])
def test_empty_droplets_are_named_and_get_no_confidence(n, depth):
    adata = with_droplets(n, depth)
    with pytest.warns(UserWarning, match="empty droplets.*filter_cells"):
        found = labels(adata)
    assert ari(found[:250], counts().obs["truth"]) == 1
    for column in ("emkcf_confidence", "emkcf_subcluster_confidence"):
        assert adata.obs[column].iloc[:250].min() > 0
        assert (adata.obs[column].iloc[250:] == 0).mean() > 0.9


def test_droplets_are_named_even_if_only_a_stored_pca_is_read():
    adata = with_droplets(600, 6)
    adata.obsm["X_pca"] = sc.pp.pca(adata.X.log1p(), n_comps=10)
    with pytest.warns(UserWarning, match=r"About \d+ rows.*empty droplets"):
        scemkcf.tl.emkcf(adata)


def test_a_shallow_type_is_not_taken_for_droplets():
    adata = counts()
    matrix, shallow = adata.X.toarray(), (adata.obs["truth"] == "1").to_numpy()
    matrix[np.ix_(shallow, np.arange(150) // 12 != 8)] = 0
    adata.X = matrix
    with silent():
        scemkcf.tl.emkcf(adata, 3)
    assert recovers(adata)


@pytest.mark.parametrize("clue", ["barcodes", "gene IDs", "gene symbols"])
def test_genes_as_rows(clue):
    adata, rng = counts(), np.random.default_rng(0)
    if clue == "barcodes":
        adata.obs_names = [f"s1_{''.join(row)}.1" for row in rng.choice(list("ACGT"), (250, 16))]
    elif clue == "gene IDs":
        adata.var_names = [f"ENSG{i:011d}" for i in range(150)]
    else:
        adata.var_names = ["Actb", "Malat1", "Gapdh", *adata.var_names[3:]]
    with pytest.warns(UserWarning, match=r"transpose.*adata\.T"):
        scemkcf.tl.emkcf(adata.T.copy(), 2)
    with silent():
        scemkcf.tl.emkcf(adata)


def with_separate_pcas():
    parts = [with_pca([120, 80, 50], seed=0), with_pca([40, 80, 130], seed=1)]
    return ad.concat(parts, label="sample", index_unique="-")


@pytest.mark.parametrize("then", ["nothing", "shuffled", "filtered", "filtered, no column"])
def test_a_pca_for_each_sample_is_set_aside(then):
    adata, order = with_separate_pcas(), np.random.default_rng(0).permutation(500)
    adata = adata[{"nothing": slice(None), "shuffled": order}.get(then, np.sort(order[:420]))].copy()
    if then in ("nothing", "filtered, no column"):
        adata.obs = adata.obs[["truth"]]
    theirs = adata.obsm["X_pca"].copy()
    with pytest.warns(UserWarning, match="X_pca.*each sample separately"):
        scemkcf.tl.emkcf(adata)
    assert recovers(adata)
    np.testing.assert_array_equal(adata.obsm["X_pca"], theirs)


def test_one_pca_that_was_split_and_joined_again_is_used():
    adata = with_pca()
    joined = ad.concat([adata[:100], adata[100:]], label="sample")
    with silent():
        scemkcf.tl.emkcf(joined)
    assert embeddings_used(joined) == ["X_pca"]


def test_a_pca_of_cells_in_another_order_is_pointed_out():
    adata = with_pca()
    adata.obsm["X_pca"] = adata.obsm["X_pca"][::-1]
    with pytest.warns(UserWarning, match="X_pca.*does not follow from `X`"):
        scemkcf.tl.emkcf(adata)


def joined(join, **options):
    parts = [counts(seed=seed)[:, np.arange(150) % 5 != seed] for seed in range(3)]
    return ad.concat(parts, join=join, index_unique="-", **options)


@pytest.mark.parametrize("options", [{}, {"batch_key": "origin"}])
def test_genes_that_an_outer_join_filled_in_are_left_out(options):
    label = options.get("batch_key", "library_id")
    outer = joined("outer", label=label)
    inner = joined("inner", label=label)
    with pytest.warns(UserWarning, match='Left out 90 genes.*outer join.*join="inner"'):
        scemkcf.tl.emkcf(outer, **options)
    with silent():
        assert ari(labels(inner, **options), outer.obs["emkcf"]) == 1
        scemkcf.tl.emkcf(outer, mask_var=None)


def test_an_outer_join_without_a_record_of_the_samples_is_pointed_out():
    with pytest.warns(UserWarning, match="outer join"):
        scemkcf.tl.emkcf(joined("outer"))


def test_an_outer_join_that_left_nan_is_named():
    parts = [normalised(seed=seed)[:, seed * 10 :].copy() for seed in range(2)]
    for part in parts:
        part.X = part.X.toarray()
    with pytest.raises(ValueError, match=r"NaN.*outer join"):
        scemkcf.tl.emkcf(ad.concat(parts, join="outer", index_unique="-", fill_value=np.nan))


def test_samples_that_are_each_one_type_keep_their_markers():
    adata = counts()
    adata = adata[np.argsort(adata.obs["truth"].to_numpy(), kind="stable")].copy()
    adata.obs["sample"] = adata.obs["truth"]
    with silent():
        scemkcf.tl.emkcf(adata)
    assert recovers(adata)
