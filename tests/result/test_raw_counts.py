"""A result's expression gives the raw counts wherever they can be had, and none where they cannot."""

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from simulated import counts, panel

import scemkcf
from scemkcf._result.result import Result

ROWS = np.array([7, 3, 200, 3])


def read_counts(data, rows=ROWS):
    expression = Result.open(data, "emkcf").expression
    block = expression.read_counts(expression.assays[0], rows)
    return None if block is None else block.toarray()


def like_reads():
    """Counts without ones and twos, which their logarithms do not give back."""
    adata = counts()
    adata.X = adata.X.multiply(np.random.default_rng(0).integers(5, 50, adata.shape)).tocsr().astype(np.float32)
    return adata


def log_normalise(adata, base=None):
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata, base=base)


@pytest.mark.parametrize("place", ["X", "counts", "my UMIs", "raw", "raw, with more genes", "counts, behind scaling"])
def test_counts_are_found_where_they_were_kept(place):
    adata = like_reads()
    expected = adata.to_df()
    adata.layers["spliced"] = counts(seed=1).X  # whole numbers, but not these
    if place.startswith("raw"):
        adata.raw = adata.copy()
    elif place != "X":
        adata.layers[place.partition(",")[0]] = adata.X.copy()
    if place != "X":
        log_normalise(adata)
    if place.endswith("more genes"):
        adata = adata[:, 100::-1].copy()
    if place.endswith("scaling"):
        del adata.layers["spliced"]
        sc.pp.scale(adata, zero_center=False)
    scemkcf.tl.emkcf(adata)
    np.testing.assert_array_equal(read_counts(adata), expected[adata.var_names].iloc[ROWS])


@pytest.mark.parametrize("base", [None, 2])
def test_umi_counts_are_worked_back_from_their_logarithms(base, tmp_path):
    adata = counts()
    log_normalise(adata, base)
    scemkcf.tl.emkcf(adata)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    for form in (adata, ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")):
        np.testing.assert_array_equal(read_counts(form), counts().X[ROWS].toarray())


def test_a_cell_that_gives_no_whole_counts_is_refused():
    adata = counts([400, 300, 300])
    log_normalise(adata)
    scemkcf.tl.emkcf(adata, 3)
    row = min(set(range(adata.n_obs)) - set(Result.open(adata, "emkcf").expression.genes.matrix.subsample_rows))
    adata.X.data[adata.X.indptr[row]] *= 0.77
    with pytest.raises(ValueError, match="do not give whole counts"):
        read_counts(adata, np.array([row]))


@pytest.mark.parametrize("is_scaled", [False, True])
def test_without_counts_there_are_none(is_scaled):
    adata = like_reads()
    log_normalise(adata)
    if is_scaled:
        sc.pp.scale(adata, zero_center=False)
    assert read_counts(scemkcf.tl.emkcf(adata, copy=True)) is None


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_a_mudatas_cells_are_matched_by_name():
    mdata = pytest.importorskip("mudata").MuData({"rna": counts()[:4:-1].copy(), "prot": panel()})
    scemkcf.tl.emkcf(mdata)
    expected = counts()[5:].to_df().reindex(mdata.obs_names, fill_value=0)
    np.testing.assert_array_equal(read_counts(mdata, np.arange(mdata.n_obs)), expected)
