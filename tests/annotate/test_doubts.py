"""Doubts about names, and names that must not follow the sample."""

import warnings

import anndata as ad
import numpy as np
import pytest
from scipy import sparse
from simulated import blood, silent, tissue

import scemkcf
from scemkcf.tl import annotate, emkcf


def table_of(adata):
    return scemkcf.get.clusters(adata, groupby="emkcf_type")


def with_rates(adata, cells, rates):
    """Draw some genes of some cells again."""
    matrix = adata.to_df()
    for gene, rate in rates.items():
        matrix.loc[cells, gene] = np.random.default_rng(len(gene)).poisson(rate, cells.sum()).astype(np.float32)
    adata.X = sparse.csr_matrix(matrix.to_numpy())
    return adata


def test_all_doubts_come_in_one_warning_and_survive_saving(adata, markers, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        annotate(adata, markers | {"B": ["MS4A1"], "NK": ["GNLY"]})
    [warning] = caught
    assert "B (70 cells: one marker), NK (50 cells: one marker)" in str(warning.message)
    adata.write_h5ad(tmp_path / "named.h5ad")
    doubts = table_of(ad.read_h5ad(tmp_path / "named.h5ad"))["doubts"]
    assert doubts[doubts.map(bool)].to_dict() == {"B": ["one marker"], "NK": ["one marker"]}


def test_cells_that_bear_another_type_s_markers_too_are_mixed(markers):
    adata = blood()
    with_rates(adata, adata.obs["truth"] == "NK", {"MS4A1": 2, "CD79A": 2, "CD19": 2})
    emkcf(adata)
    with pytest.warns(UserWarning, match=r"NK \(50 cells: mixed\)"):
        annotate(adata, markers)
    row = table_of(adata).loc["NK"]
    assert (row["rival"], row["markers_against"]) == ("B", ["MS4A1", "CD79A", "CD19"])
    assert row["marker_shares"]["CD19"] == pytest.approx(1 - np.exp(-2), abs=0.1)


def test_the_model_doubts_doublets():
    first, second = tissue({"B cell": 80}, seed=1), tissue({"Fibroblast": 80}, seed=2)
    first.X += second.X
    adata = ad.concat([first, tissue({"CD4 T cell": 100, "Hepatocyte": 100})], index_unique="-")
    emkcf(adata)
    with pytest.warns(UserWarning, match="mixed"):
        annotate(adata)
    doubts = table_of(adata)["doubts"]
    assert doubts[adata.obs["emkcf_type"]].map(bool).tolist() == [True] * 80 + [False] * 200


def test_one_faint_gene_names_nothing(markers):
    adata = blood()
    with_rates(adata, adata.obs["truth"] == "Other T", {"ALB": 0.5})
    emkcf(adata)
    del markers["Other T"]
    annotate(adata, markers | {"Hepatocyte": ["ALB"]})
    assert "Hepatocyte" not in set(adata.obs["emkcf_type"])


@pytest.fixture
def treated():
    """A treatment turns off the markers of the CD4 T cells, and nothing else."""
    adata = blood([220, 160, 0, 140, 100, 180])
    is_treated = adata.obs["batch"] == "b"
    with_rates(adata, is_treated & (adata.obs["truth"] == "CD4 T"), {"CD4": 0.1, "IL7R": 0.1})
    return with_rates(adata, is_treated, {f"GENE{number}": 5 for number in range(150, 200)})


NESTED = {"T": ["CD3D", "CD3E", {"CD4 T": "CD4 IL7R", "CD8 T": "CD8A CD8B"}], "B": "MS4A1 CD79A"}


def test_a_name_that_follows_a_column_is_doubted(treated):
    emkcf(treated)
    with pytest.warns(UserWarning, match="follows batch"):
        annotate(treated, NESTED)
    assert table_of(treated).loc["T", "doubts"] == ["follows batch"]


def test_a_subtype_is_not_lost_in_one_batch(treated):
    emkcf(treated, batch_key="batch")
    with silent():
        annotate(treated, NESTED)
    assert (treated.obs["emkcf_type"][treated.obs["truth"] == "CD4 T"] == "CD4 T").mean() > 0.95


def test_somebody_s_own_names_are_no_cause_for_doubt(adata, markers):
    adata.obs["mine"] = adata.obs["truth"].where(np.arange(adata.n_obs) % 3 == 0)
    with silent():
        annotate(adata, markers)
    assert not table_of(adata)["doubts"].any()
