"""`get.splits`, on simulated counts in which type t has the marker genes 15t to 15t + 14."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from simulated import blob_points, cells, counts, families, normalised, unchanged

import scemkcf
from scemkcf.get import splits


@pytest.fixture(scope="module")
def clustered():
    return scemkcf.tl.emkcf(normalised(), copy=True)


def assert_markers(table, n_genes=5):
    assert len(table) == 2
    for row in table.itertuples():
        for names, genes in ((row.left, row.genes_left), (row.right, row.genes_right)):
            assert len(genes) == n_genes
            assert {str(int(gene.removeprefix("gene")) // 15) for gene in genes} <= set(names)


def test_genes_are_the_markers_and_agree_with_a_dense_calculation(clustered):
    with unchanged(clustered):
        table = splits(clustered, n_genes=8)
    assert_markers(table, 8)
    assert not [column for column in table if "p_val" in column or "pval" in column]
    for row in table.itertuples():
        left, right = (
            clustered[clustered.obs["emkcf"].isin(side)].to_df().astype(float) for side in (row.left, row.right)
        )
        variances = (left.var(ddof=0) + right.var(ddof=0)) / 2
        effects = (left.mean() - right.mean()) / np.sqrt(variances + variances.mean())
        assert (row.genes_left, row.genes_right) == (list(effects.nlargest(8).index), list(effects.nsmallest(8).index))


@pytest.mark.parametrize("form", ["counts", "dense", "scaled with raw", "backed", "dask", "NaN"])
@pytest.mark.filterwarnings("ignore:zero-centering")
def test_expression_is_found_in_any_form(clustered, form, tmp_path):
    adata = clustered.copy()
    if form == "scaled with raw":
        adata.raw = adata
        adata = adata[:, 100:].copy()
        sc.pp.scale(adata)
    elif form == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    elif form == "dask":
        adata.X = pytest.importorskip("dask.array").from_array(adata.X.toarray(), (100, -1))
    else:
        adata.X = counts().X if form == "counts" else adata.X.toarray()
        adata.X[0, 140] = np.nan if form == "NaN" else adata.X[0, 140]
    with unchanged(adata if form in ("counts", "dense") else clustered):
        assert_markers(splits(adata))


def test_gene_symbols(clustered):
    adata = clustered.copy()
    adata.var["symbol"], adata.var_names = adata.var_names, [f"id{i}" for i in range(adata.n_vars)]
    assert_markers(splits(adata, gene_symbols="symbol"))
    with pytest.raises(KeyError, match="Choose from: 'symbol'"):
        splits(adata, gene_symbols="name")


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*lack a modality")
def test_a_mudata_gives_features_of_each_modality_by_cell_name():
    rna = normalised()
    protein = ad.AnnData(8 * np.eye(3)[rna.obs["truth"].cat.codes] + np.random.default_rng(0).normal(size=(250, 3)))
    protein.obs_names, protein.var_names = rna.obs_names, ["gene1", "gene16", "gene31"]
    mdata = pytest.importorskip("mudata").MuData({"rna": rna[:, 45:].copy(), "prot": protein[:10:-1].copy()})
    mdata["rna"].obsm["X_pca"] = sc.pp.pca(rna.X, 10)
    assert_markers(splits(scemkcf.tl.emkcf(mdata, copy=True), n_genes=1), 1)


def test_an_embedding_alone_gives_both_levels_and_no_genes():
    table = splits(scemkcf.tl.emkcf(families(), copy=True))
    assert list(table["level"]) == ["cluster"] * 2 + ["subcluster"] * 3
    assert sorted(table["left"][0] + table["right"][0]) == ["0", "1", "2"]
    assert (["1a"], ["1b"]) in list(zip(table["left"], table["right"], strict=True))
    assert list(table["genes_left"]) == list(table["genes_right"]) == [[]] * 5
    assert table["support"].min() > 0.5


def test_a_split_that_was_only_asked_for_has_weak_support(clustered):
    support = splits(scemkcf.tl.emkcf(clustered, 4, copy=True))["support"]
    assert support[2] < 0.5 < support[:2].min()


def test_small_clusters_join_their_kin_whatever_their_size():
    points, truth = blob_points([600, 500, 25, 20], 12, distance=9)
    points[:, -1] += 25 * (truth % 2)
    top = splits(scemkcf.tl.emkcf(cells(points), copy=True)).iloc[0]
    assert (top["left"], top["right"]) == (["0", "2"], ["1", "3"])


def test_renamed_removed_and_filtered_labels():
    adata = scemkcf.tl.emkcf(families(), copy=True)
    expected = splits(adata)
    adata.obs["emkcf_subcluster"] = pd.Categorical(
        adata.obs["emkcf_subcluster"].astype(str).replace({"1a": "z", "1b": "y"})
    )
    assert (["z"], ["y"]) in [(row.left, row.right) for row in splits(adata).itertuples()]
    assert len(splits(adata[adata.obs["emkcf_subcluster"] != "y"])) == len(expected) - 1
    del adata.obs["emkcf_subcluster"]
    pd.testing.assert_frame_equal(splits(adata), expected[:2])


def test_what_has_no_tree_is_refused(clustered):
    with pytest.raises(ValueError, match="default preset"):
        splits(scemkcf.tl.emkcf(clustered, 3, preset="paper", copy=True))
    listed = scemkcf.tl.emkcf(clustered, [3, 2], copy=True)
    assert_markers(splits(listed))
    with pytest.raises(ValueError, match="n_clusters=2"):
        splits(listed, "emkcf_2")
    with pytest.raises(ValueError, match="n_genes"):
        splits(clustered, n_genes=-1)
