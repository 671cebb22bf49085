"""`get.markers` and `get.clusters`, on simulated counts unless a test says otherwise."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import blobs, counts, logged, named_counts, normalised, panel, peaks, unchanged

import scemkcf
from scemkcf.get import clusters, markers

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture(scope="module")
def clustered():
    return scemkcf.tl.emkcf(counts(), copy=True)


def types_of(genes):
    return {str(int(gene.removeprefix("gene")) // 15) for gene in genes}


def test_markers_from_counts_have_scanpys_figures(clustered):
    with unchanged(clustered):
        table = markers(clustered, n_genes=10)
    assert list(table) == ["group", "gene", "effect", "log2_fold_change", "fraction_in", "fraction_out"]
    logs = normalised()
    sc.tl.rank_genes_groups(logs, "truth", pts=True)
    for name, own in table.groupby("group", observed=True):
        theirs = sc.get.rank_genes_groups_df(logs, name).set_index("names").loc[own["gene"]]
        assert (len(own), types_of(own["gene"]), own["effect"].is_monotonic_decreasing) == (10, {name}, True)
        np.testing.assert_allclose(
            own.iloc[:, 3:], theirs[["logfoldchanges", "pct_nz_group", "pct_nz_reference"]], rtol=1e-4
        )


def test_markers_of_real_cells_are_among_scanpys(data_dir):
    adata = ad.read_h5ad(data_dir / "cite_bremsc.h5ad")
    table = markers(adata, groupby="label", n_genes=5)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.tl.rank_genes_groups(adata, "label", method="wilcoxon", n_genes=60)
    found = [row.gene in adata.uns["rank_genes_groups"]["names"][row.group] for row in table.itertuples()]
    assert np.mean(found) > 0.85
    assert not table["gene"].str.match(r"RP[LS]\d|MT-").any()


@pytest.mark.parametrize("form", ["backed", "dask", "dense"])
def test_storage_changes_no_table(clustered, form, tmp_path):
    adata = clustered.copy()
    if form == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    else:
        adata.X = adata.X.toarray()
        adata.X = pytest.importorskip("dask.array").from_array(adata.X, (70, -1)) if form == "dask" else adata.X
    for get in (markers, clusters, scemkcf.get.splits):
        pd.testing.assert_frame_equal(get(adata), get(clustered))


def test_any_column_serves_with_or_without_a_run(clustered):
    adata = counts()
    adata.obs["mine"] = pd.Categorical(adata.obs["truth"].map({"0": "T", "1": "B"}), ["B", "none", "T"])
    table = clusters(adata, groupby="mine")
    assert list(table.index) == ["B", "none", "T"]
    assert (list(table["n_cells"]), [types_of(one) for one in table["markers"]]) == (
        [80, 0, 120],
        [{"1"}, set(), {"0"}],
    )
    assert table["confidence"].isna().all()
    expected = clustered.obs.groupby("batch", observed=True)["emkcf_confidence"].mean()
    np.testing.assert_allclose(clusters(clustered, groupby="batch")["confidence"], expected, rtol=1e-6)
    with pytest.raises(KeyError, match="Choose from"):
        markers(clustered, groupby="other")
    with pytest.raises(KeyError, match="no result"):
        markers(adata)


def test_groups_are_compared_within_batches():
    adata = counts([200, 150, 100], batch_effect=8)
    adata = adata[(adata.obs["truth"] != "2") | (adata.obs["batch"] == "1")].copy()
    plain = markers(adata, groupby="truth", n_genes=30).query("group == '2'")
    scemkcf.tl.emkcf(adata, batch_key="batch")
    within = markers(adata, groupby="truth", n_genes=15).query("group == '2'")
    assert types_of(within["gene"]) == {"2"}
    raised = set(adata.var_names[-40:])
    assert raised & set(plain["gene"])
    assert not raised & set(markers(adata, groupby="truth", n_genes=100).query("group == '2'")["gene"])
    assert list(clusters(adata, groupby="truth")["flags"]) == [[], [], ["one batch"]]
    with logged() as log:
        assert markers(adata, groupby="batch").empty
    assert "share no batch" in log.getvalue()


def test_proteins_and_peaks_are_markers_too():
    modalities = {"rna": counts()[:, 45:].copy(), "prot": panel()[::-1][10:].copy(), "atac": peaks()}
    mdata = pytest.importorskip("mudata").MuData(modalities)
    mdata.obs["truth"] = counts().obs["truth"]
    table = markers(mdata, groupby="truth", n_genes=12)
    for row in table.itertuples():
        is_protein = row.gene.startswith("CD")
        number = int(row.gene[2:]) % 3 if is_protein else (int(row.gene[5:].split("-")[0]) // 1000 - 1) % 10
        assert str(number) == row.group
    assert table["gene"].str.startswith("CD").sum() == 12


def test_an_embedding_alone_has_sizes_and_no_markers():
    adata = scemkcf.tl.emkcf(blobs(), copy=True)
    with logged() as log:
        table = clusters(adata)
    assert (list(table["n_cells"]), list(table["markers"]), list(table["flags"])) == ([120, 80, 50], [[]] * 3, [[]] * 3)
    assert "cannot be known" in log.getvalue()
    with pytest.raises(ValueError, match="has none"):
        markers(adata)


@pytest.mark.parametrize("spelling", ["human", "mouse", "Ensembl"])
@pytest.mark.parametrize("flag", ["mitochondrial", "stress", "cell cycle", "low depth"])
def test_a_group_in_a_state_is_flagged_and_no_other(flag, spelling):
    adata = named_counts(flag.removeprefix("low "), spelling)
    adata.obs["group"] = np.where(adata.obs["is_odd"], "odd", adata.obs["truth"])
    table = clusters(adata, groupby="group", gene_symbols="symbol")
    assert table["flags"].to_dict() == {"0": [], "1": [], "odd": [flag]}
    assert not [gene for gene in table["markers"].sum() if gene.upper().startswith(("MT-", "RP"))]


@pytest.mark.parametrize(("share", "is_flagged"), [(1, True), (0.5, False)])
def test_doublets_are_told_from_cells_in_between(share, is_flagged):
    adata, rng = counts([150, 150, 100], 300), np.random.default_rng(0)
    rates = np.where(np.arange(300) // 15 == np.arange(3)[:, None], 12, np.where(np.arange(300) < 45, 0.1, 1))
    mixed = rng.poisson(share * (rates[0] + rates[2]), (30, 300))
    matrix = np.vstack([rng.poisson(rates[adata.obs["truth"].cat.codes]), mixed])
    adata = ad.AnnData(sparse.csr_matrix(matrix, dtype=np.float32), {"group": [*adata.obs["truth"], *["mixed"] * 30]})
    table = clusters(adata, groupby="group")
    assert list(table["flags"]) == [[], [], [], ["doublets"] * is_flagged]
    assert table["doublets_of"]["mixed"] == ["0", "2"] * is_flagged


def test_the_log_and_the_summary_name_flagged_clusters():
    adata = named_counts("cell cycle")
    with logged() as log:
        scemkcf.tl.emkcf(adata, 3)
    name = adata.obs["emkcf"][adata.obs["is_odd"]].mode()[0]
    assert f"types: {name} (cell cycle)." in log.getvalue()
    ax = scemkcf.pl.summary(adata, basis="emkcf_pca", show=False)["markers"]
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [("cell cycle", int(name))]
    assert [label.get_text() for label in ax.get_xticklabels()] == list(
        dict.fromkeys(markers(adata, n_genes=3)["gene"])
    )
    ax.figure.clear()
