"""Naming with no list."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import TISSUE, counts, logged, panel, silent, tissue, unchanged

import scemkcf
from scemkcf._annotate.weights import built_in_weights
from scemkcf.tl import annotate, emkcf


@pytest.fixture(scope="module")
def clustered():
    return emkcf(tissue(), copy=True)


def share_right(data):
    return np.mean(np.asarray(data.obs["emkcf_type"], str) == np.asarray(data.obs["truth"], str))


@pytest.fixture
def adata(clustered):
    return clustered.copy()


def test_cells_get_types_classes_and_reasons(adata):
    with silent():
        assert annotate(adata) is None
    assert share_right(adata) > 0.98
    classes = adata.obs.groupby("truth", observed=True)["emkcf_class"].first()
    assert classes[["CD8 T cell", "CD14 monocyte", "B cell"]].tolist() == ["T cell", "Myeloid cell", "B cell"]
    assert adata.obs["emkcf_type_confidence"].between(0.8, 1).all()
    row = scemkcf.get.clusters(adata, groupby="emkcf_type").loc["CD8 T cell"]
    assert (row["doubts"], row["ontology_id"]) == ([], "CL:0000625")
    assert row["rival"] in ("CD4 T cell", "Immature T cell")
    assert {"CD8A", "CD8B", "CD3D"} <= set(row["markers_for"])
    cells = adata[adata.obs["emkcf_type"] == "CD8 T cell"].to_df()
    for gene in row["markers_for"]:
        assert row["marker_shares"][gene] == pytest.approx((cells[gene] > 0).mean(), abs=0.006)
    assert adata.uns["emkcf_type"]["types"].loc["B cell", "source"] == "model"


def test_auto_is_the_default_and_may_be_overruled(adata):
    by_default = annotate(adata, copy=True)
    annotate(adata, "auto", names={"Hepatocyte": "Liver"})
    assert adata.obs["emkcf_type"].tolist() == [
        name.replace("Hepatocyte", "Liver") for name in by_default.obs["emkcf_type"]
    ]
    row = adata.uns["emkcf_type"]["types"].loc["Liver"]
    assert (row["source"], row["markers_for"], row["ontology_id"]) == ("names", "", "")


def with_ids(adata, prefix):
    weights = built_in_weights()
    ids = {weights.genes[gene]: name for name, gene in weights.positions.items() if name.startswith(prefix)}
    adata = adata[:, adata.var_names.isin(ids)].copy()
    adata.var_names = adata.var_names.map(ids)
    return adata


def with_symbols_in_var(adata):
    adata.var["nickname"] = adata.var_names
    adata.var_names = [f"gene{number}" for number in range(adata.n_vars)]
    return adata


def as_mouse(adata):
    adata.var_names = adata.var_names.str.capitalize()
    return adata


def as_logs(adata, base=None):
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata, base=base)
    return adata


def scaled_beside_raw(adata):
    adata.raw = as_logs(adata).copy()
    adata = adata[:, ::10].copy()
    adata.X = adata.X.toarray()
    sc.pp.scale(adata)
    return adata


FORMS = {
    "human IDs": lambda adata: with_ids(adata, "ENSG"),
    "mouse IDs": lambda adata: with_ids(adata, "ENSMUSG"),
    "symbols in var": with_symbols_in_var,
    "mouse symbols": as_mouse,
    "logs": as_logs,
    "logs to base 2": lambda adata: as_logs(adata, base=2),
    "scaled beside raw": scaled_beside_raw,
    "dense": lambda adata: ad.AnnData(adata.X.toarray(), adata.obs, adata.var),
    "a panel": lambda adata: adata[:, np.argsort(-np.log1p(adata.X.toarray()).var(axis=0))[:300]].copy(),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_the_same_cells_gets_their_names(form):
    adata = FORMS[form](tissue())
    emkcf(adata)
    annotate(adata, gene_symbols="nickname" if form == "symbols in var" else None)
    assert share_right(adata) > 0.95
    assert "CD79A" in adata.uns["emkcf_type"]["types"].loc["B cell", "markers_for"].upper()


def test_ids_with_versions_are_found():
    adata = with_ids(tissue(), "ENSG")
    adata.var_names += ".12"
    annotate(adata := emkcf(adata, copy=True))
    assert share_right(adata) > 0.95


def test_neither_the_threads_nor_the_order_of_the_cells_matter(adata):
    shuffled = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    one, two = (annotate(adata, n_jobs=n_jobs, copy=True).obs for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    annotate(shuffled)
    pd.testing.assert_frame_equal(one, shuffled.obs.loc[one.index], atol=1e-3)


def test_the_cells_of_one_type_alone_are_named():
    annotate(adata := emkcf(tissue({"Fibroblast": 150}), copy=True))
    assert share_right(adata) == 1


def test_cells_that_are_like_no_type_are_unknown():
    adata = tissue()
    is_odd = (adata.obs["truth"] == "Hepatocyte").to_numpy()
    matrix = adata.X.toarray()
    matrix[is_odd] = matrix[is_odd][:, np.random.default_rng(0).permutation(adata.n_vars)]
    adata.X = sparse.csr_matrix(matrix)
    annotate(adata := emkcf(adata, copy=True))
    assert ((adata.obs["emkcf_type"] == "Unknown") == is_odd).all()
    assert (adata.obs["emkcf_class"][is_odd] == "Unknown").all()
    assert (adata.obs["emkcf_type_confidence"][is_odd] == 0).all()


def test_the_genes_of_another_species_name_nothing():
    emkcf(adata := counts())
    with logged(), pytest.warns(UserWarning, match="every cell is unknown.*human and mouse.*`markers`"):
        annotate(adata)
    assert set(adata.obs["emkcf_type"]) == {"Unknown"}


def test_proteins_alone_are_refused_with_the_remedy():
    emkcf(adata := panel(), kind="protein")
    with unchanged(adata), pytest.raises(ValueError, match=r"counts or log values.*pass a list of `markers`"):
        annotate(adata)


def test_a_mudata_is_named_by_its_rna():
    rna = tissue()
    levels = np.where(rna.obs["truth"].cat.codes.to_numpy()[:, None] == np.arange(8), 150, 6)
    protein = ad.AnnData(np.random.default_rng(0).poisson(levels).astype(np.float32), rna.obs[[]])
    mdata = pytest.importorskip("mudata").MuData({"prot": protein, "rna": rna})
    emkcf(mdata)
    annotate(mdata)
    assert np.mean(mdata.obs["emkcf_type"].astype(str) == rna.obs["truth"].astype(str)) > 0.98


def test_every_cell_of_a_sketched_file_is_named(tmp_path):
    tissue({name: 3 * size for name, size in TISSUE.items()}).write_h5ad(path := tmp_path / "cells.h5ad")
    emkcf(adata := ad.read_h5ad(path, backed="r"), sketch=400)
    annotate(adata)
    assert share_right(adata) > 0.97


def test_a_column_of_the_user_s_is_not_overwritten_by_the_classes(adata):
    adata.obs["emkcf_class"] = "mine"
    with pytest.warns(UserWarning, match="is your own"):
        annotate(adata)
    assert set(adata.obs["emkcf_class"]) == {"mine"}
    annotate(adata, key_added="kind")
    annotate(adata, {"Immune": "CD3D CD79A LYZ"}, key_added="kind")
    assert "T cell" not in set(adata.obs["kind_class"])


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("pbmc3k", {"B": "B cell", "NK": "NK cell", "CD8 T": "CD8 T cell", "FCGR3A+ Mono": "CD16 monocyte"}),
        ("pancreas_mouse", {"beta": "Beta cell", "ductal": "Ductal cell", "endothelial": "Endothelial cell"}),
        ("pancreatic_tumour", {"Acinar_cells": "Acinar cell", "Ductal": "Ductal cell"}),
        ("merfish_hypothalamus", {"Astrocyte": "Astrocyte", "Inhibitory": "Inhibitory neuron"}),
    ],
)
def test_real_tissues_get_their_published_names(data_dir, name, right):
    annotate(adata := emkcf(sc.read_h5ad(data_dir / f"{name}.h5ad"), copy=True))
    found = adata.obs.groupby("label", observed=True)["emkcf_type"].agg(lambda names: names.mode()[0])
    assert found[list(right)].to_dict() == right


@pytest.mark.parametrize(("name", "batch_key"), [("kang_ifnb", "batch"), ("kang_paired", "sample")])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_real_treatment_does_not_change_the_monocytes_names(data_dir, name, batch_key, seed):
    adata = emkcf(sc.read_h5ad(data_dir / f"{name}.h5ad"), batch_key=batch_key, random_state=seed, copy=True)
    for markers in ("auto", "immune"):
        annotate(adata, markers)
        monocytes = adata.obs[adata.obs["label"].str.contains("CD14")]
        shares = pd.crosstab(monocytes["emkcf_type"], monocytes["condition"], normalize="columns")
        assert shares.diff(axis=1).abs().max(axis=None) < 0.2


@pytest.mark.parametrize("name", ["tian_3lines", "goolam"])
def test_real_cell_lines_and_embryos_are_unknown_or_doubted(data_dir, name):
    annotate(adata := emkcf(sc.read_h5ad(data_dir / f"{name}.h5ad"), copy=True))
    types = adata.uns["emkcf_type"]["types"]
    is_caught = (types["doubts"] != "") | (types.index == "Unknown")
    assert types["n_cells"][is_caught].sum() > 0.6 * adata.n_obs
