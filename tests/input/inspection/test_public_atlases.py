"""Objects as public atlases hand them out: numbered genes, a PCA for display, and counts in `raw`."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from scipy import sparse
from simulated import ari, counts

import scemkcf


def logged(adata):
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata


def numbered(adata, first=0, column="feature_name"):
    adata = adata.copy()
    adata.var = pd.DataFrame({column: list(adata.var_names)}, (first + np.arange(adata.n_vars)).astype(str))
    return adata


@pytest.mark.filterwarnings("ignore:.*missing from the query")
@pytest.mark.parametrize("kept", [slice(3, None), slice(None, None, -1)], ids=["filtered", "reordered"])
@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_never_match_genes_that_have_names(first, kept):
    cells = counts()
    query = numbered(cells[::2, kept], first)
    scemkcf.tl.transfer(query, numbered(cells[1::2], first), "truth", key_added="found")
    assert list(query.obs["found"]) == list(query.obs["truth"])


def test_row_numbers_alone_are_refused_if_the_genes_differ():
    cells = counts()
    with pytest.raises(ValueError, match="only number their genes"):
        scemkcf.tl.transfer(numbered(cells[:, 3:], column="x"), numbered(cells, column="x"), "truth", key_added="found")


@pytest.mark.parametrize("width", [2, 3])
def test_a_pca_that_is_only_a_picture_is_made_again(width):
    sc.pp.pca(adata := logged(counts()), width)
    picture = adata.obsm["X_pca"].copy()
    with pytest.warns(UserWarning, match=f"only {width} columns"):
        scemkcf.tl.emkcf(adata)
    assert "X_pca" not in adata.uns["emkcf"]["params"]["embeddings"]
    np.testing.assert_array_equal(adata.obsm["X_pca"], picture)


def test_layer_raw_reads_the_counts_in_raw():
    cells = counts()
    adata = logged(cells.copy())
    adata.raw = cells
    adata = adata[:, -60:].copy()
    for one, layer in ((adata, "raw"), (cells, None)):
        scemkcf.tl.emkcf(one, layer=layer)
    assert ari(adata.obs["emkcf"], cells.obs["emkcf"]) == 1
    assert list(scemkcf.get.markers(adata)["gene"]) == list(scemkcf.get.markers(cells)["gene"])


@pytest.mark.parametrize("added_after_raw", [False, True])
def test_a_gene_without_a_symbol_keeps_its_name(added_after_raw):
    adata = logged(counts())
    if added_after_raw:
        adata.raw = adata.copy()
        adata.X = adata.X.toarray()
        sc.pp.scale(adata)
    symbols = {name: [name.upper() + "!", None, ""][i % 3] for i, name in enumerate(adata.var_names)}
    adata.var["symbol"] = list(symbols.values())
    scemkcf.tl.emkcf(adata)
    expected = [symbols[name] or name for name in scemkcf.get.markers(adata)["gene"]]
    assert list(scemkcf.get.markers(adata, gene_symbols="symbol")["gene"]) == expected


def test_tables_of_markers_that_cannot_fit_are_refused(monkeypatch):
    adata = counts()
    adata = AnnData(sparse.hstack([adata.X, sparse.csr_matrix((250, 200_000))], "csr"), obs=adata.obs[[]])
    adata.obs["mine"] = pd.Categorical(np.arange(250) % 50)
    monkeypatch.setattr("scemkcf._matrix.memory.available_memory", lambda: 10**6)
    with pytest.raises(MemoryError, match="Comparing 50 groups"):
        scemkcf.get.markers(adata, groupby="mine")
