import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from simulated import ari, embeddings_used, labels, silent

import scemkcf


def prepared(path):
    adata = sc.read_h5ad(path)
    sc.pp.filter_genes(adata, min_cells=3)
    adata.layers["counts"] = adata.X.copy()
    adata.X = adata.X.astype(np.float32)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    if adata.n_vars > 2_100:
        sc.pp.highly_variable_genes(adata, n_top_genes=2_000)
    sc.pp.pca(adata, n_comps=50)
    return adata


def test_cbmc_with_no_arguments(data_dir):
    adata = prepared(data_dir / "cbmc.h5ad")
    assert ari(labels(adata), adata.obs["label"]) >= 0.60
    assert embeddings_used(adata) == ["X_pca", "X_emkcf_pearson", "X_emkcf_tfidf"]


def test_cbmc_as_raw_counts(data_dir):
    adata = sc.read_h5ad(data_dir / "cbmc.h5ad")
    with silent():
        assert ari(labels(adata), adata.obs["label"]) >= 0.60


@pytest.fixture(scope="module")
def pancreas(data_dir):
    return prepared(data_dir / "pancreas_mouse.h5ad")


def test_what_harmony_removed_does_not_come_back(pancreas):
    harmonypy = pytest.importorskip("harmonypy")
    adata = pancreas.copy()

    def share_of_edges_across_batches():
        graph, batch = adata.obsp["emkcf_connectivities"].tocoo(), pd.factorize(adata.obs["batch"])[0]
        return graph.data[batch[graph.row] != batch[graph.col]].sum() / graph.data.sum()

    scemkcf.tl.emkcf(adata)
    before = share_of_edges_across_batches()
    corrected = np.asarray(harmonypy.run_harmony(adata.obsm["X_pca"], adata.obs, "batch", verbose=False).Z_corr)
    adata.obsm["X_pca_harmony"] = corrected if len(corrected) == adata.n_obs else corrected.T
    named = labels(adata, use_rep="X_pca_harmony")
    adata.obsm["X_pca"] = adata.obsm.pop("X_pca_harmony")
    np.testing.assert_array_equal(labels(adata), named)
    assert embeddings_used(adata) == ["X_pca"]
    assert share_of_edges_across_batches() > 1.5 * before
    assert ari(named, adata.obs["label"]) > 0.6


def test_types_carry_over_from_one_half_to_the_other(pancreas):
    query = scemkcf.tl.transfer(pancreas[::2], pancreas[1::2], "label", key_added="moved", copy=True)
    assert (query.obs["moved"].astype(str) == query.obs["label"].astype(str)).mean() > 0.9


def test_logged_counts_whose_common_genes_have_a_spread_of_one_are_not_taken_for_scaled(data_dir):
    adata = sc.read_h5ad(data_dir / "cell_lines.h5ad")
    scemkcf.pp.kernels(adata)
    assert list(adata.uns["emkcf"]["params"]["embeddings"]) == ["X_pca", "X_emkcf_pearson", "X_emkcf_tfidf"]


@pytest.mark.filterwarnings("ignore:zero-centering")
@pytest.mark.parametrize("regress", [False, True])
def test_scaled_pbmc3k_keeps_its_types_and_their_kinship(data_dir, regress):
    adata = sc.read_h5ad(data_dir / "pbmc3k.h5ad")
    adata.obs["depth"] = adata.X.getnnz(axis=1)
    sc.pp.highly_variable_genes(adata, min_mean=0.0125, max_mean=3, min_disp=0.5)
    adata.raw = adata
    adata = adata[:, adata.var["highly_variable"]].copy()
    if regress:
        sc.pp.regress_out(adata, "depth")
    sc.pp.scale(adata, max_value=10)
    sc.pp.pca(adata)
    scemkcf.tl.emkcf(adata)

    coarse, fine = (pd.crosstab(adata.obs["label"], adata.obs[key]) for key in ("emkcf", "emkcf_subcluster"))
    assert {"CD14+ Mono", "FCGR3A+ Mono"} <= set(coarse.idxmax())
    assert set(fine.index[fine.sum(axis=1) >= 30]) <= set(fine.idxmax())
    splits, home = scemkcf.get.splits(adata), coarse.idxmax(axis=1)
    sides = [set(side) for side in [*splits["left"], *splits["right"]]]
    lymphoid, myeloid = (
        set(home[["Naive CD4 T", "Memory CD4 T", "CD8 T", "NK"]]),
        set(home[["CD14+ Mono", "FCGR3A+ Mono", "DC"]]),
    )
    # Once depth is regressed out, the dendritic cells really are nearer to B cells than to monocytes.
    for kin, others in [(lymphoid, myeloid), (myeloid, lymphoid)][: 1 if regress else 2]:
        assert any(kin <= side and not side & {*others, home["B"]} for side in sides)
