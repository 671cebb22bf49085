import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import BLOOD, blood, logged, panel, silent, unchanged

import scemkcf
from scemkcf.tl import annotate


def names_by_truth(adata, column="emkcf_type"):
    """Give each simulated type's name, which nearly all its cells must bear."""
    shares = pd.crosstab(np.asarray(adata.obs["truth"]), np.asarray(adata.obs[column]), normalize="index")
    assert shares.max(axis=1).min() > 0.95
    return shares.idxmax(axis=1).to_dict()


def assert_named_right(adata):
    assert all(truth == name for truth, name in names_by_truth(adata).items())


def test_types_are_named_and_explained(adata, markers):
    markers["B"] += ["GNLY", "CD3D-", "HLA-DRA"]
    with silent():
        assert annotate(adata, markers) is None
    assert_named_right(adata)
    assert list(adata.obs["emkcf_type"].cat.categories) == list(markers)
    assert adata.obs["emkcf_type_confidence"].between(0.5, 1).all()
    row = scemkcf.get.clusters(adata, groupby="emkcf_type").loc["B"]
    assert row["markers_for"] == ["MS4A1", "CD79A", "CD19", "HLA-DRA", "CD3D-"]
    assert (row["markers_against"], row["rival"]) == (["GNLY"], "Monocyte")
    table = scemkcf.get.clusters(adata)
    assert table["type"][adata.obs["emkcf"]].tolist() == adata.obs["truth"].tolist()
    assert adata.uns["emkcf_type"]["types"].loc["B", "n_cells"] == 70


def test_the_list_sets_the_grain(adata):
    annotate(adata, {"T": ["CD3D", "CD3E"], "B": "MS4A1, CD79A"})
    found = names_by_truth(adata)
    assert found == {"CD4 T": "T", "CD8 T": "T", "Other T": "T", "B": "B", "NK": "Unknown", "Monocyte": "Unknown"}
    assert (adata.obs["emkcf_type_confidence"][adata.obs["emkcf_type"] == "Unknown"] == 0).all()
    assert adata.uns["emkcf_type_colors"][-1] == "#d3d3d3"


@pytest.mark.filterwarnings("ignore:The data lack")
@pytest.mark.parametrize("genes", ["ALB APOA1", "ALB", "TTR APOA2", "ALB APOA1 TTR LYZ APOA2"])
def test_a_type_that_the_data_lack_gets_no_cells(adata, markers, genes):
    del markers["NK"]
    annotate(adata, markers | {"Hepatocyte": genes})
    assert "Hepatocyte" not in adata.obs["emkcf_type"].cat.categories
    assert adata.uns["emkcf_type"]["types"].loc["Hepatocyte", "n_cells"] == 0
    assert names_by_truth(adata)["NK"] == "Unknown"


def test_a_long_list_is_not_drowned_by_genes_that_say_nothing(adata, markers):
    useless = {name: [f"GENE{i}" for i in range(120 + 12 * row, 132 + 12 * row)] for row, name in enumerate(markers)}
    with silent():
        annotate(adata, {name: [*genes, *useless[name], "ALB", "APOA1"] for name, genes in markers.items()})
    assert_named_right(adata)


def test_cells_of_one_type_alone_are_named(markers):
    adata = blood([0, 0, 0, 200, 0, 0])
    with pytest.warns(UserWarning, match="No structure"):
        scemkcf.tl.emkcf(adata)
    annotate(adata, markers)
    assert set(adata.obs["emkcf_type"]) == {"B"}


@pytest.mark.parametrize(
    "entry", [["CD3D", "CD8A-"], {"positive": ["CD3D"], "negative": ["CD8A"]}, {"CD3D": 1, "CD8A": -1}]
)
def test_a_negative_marker_rules_cells_out(adata, entry):
    annotate(adata, {"T without CD8": entry, "B": ["MS4A1"]})
    found = names_by_truth(adata)
    assert (found["CD4 T"], found["CD8 T"]) == ("T without CD8", "Unknown")


@pytest.mark.parametrize(
    "t_cells",
    [
        {"CD4 T": "CD3D CD3E CD4 IL7R", "CD8 T": "CD3D CD3E CD8A CD8B"},
        {"markers": "CD3D CD3E", "CD4 T": "CD4 IL7R", "CD8 T": "CD8A CD8B"},
        {"markers": "CD3D CD3E", "subtypes": {"CD4 T": "CD3D CD4 IL7R", "CD8 T": "CD8A CD8B", "Rare": "ALB APOA1"}},
        ["CD3D", "CD3E", {"CD4 T": "CD4 IL7R", "CD8 T": "CD8A CD8B"}],
    ],
)
def test_a_cell_gets_the_deepest_name_that_it_bears(adata, t_cells):
    annotate(adata, {"Lymphocyte": {"T": t_cells, "B": "MS4A1 CD79A"}, "Monocyte": "CD14 LYZ"})
    found = names_by_truth(adata)
    assert [found[name] for name in ("CD4 T", "CD8 T", "Other T", "B", "NK")] == ["CD4 T", "CD8 T", "T", "B", "Unknown"]
    row = adata.uns["emkcf_type"]["types"].loc["CD8 T"]
    assert (row["parent"], row["rival"]) == ("T", "CD4 T")
    assert {"CD3D", "CD8A"} <= set(row["markers_for"].split(", "))


def test_a_subtype_may_be_known_by_what_it_lacks(adata):
    annotate(adata, {"T": ["CD3D", "CD3E", {"CD4 T": "CD4", "CD8 T": "CD8A", "Double negative": "CD4- CD8A-"}]})
    found = names_by_truth(adata)
    assert [found[name] for name in ("CD4 T", "CD8 T", "Other T", "B")] == [
        "CD4 T",
        "CD8 T",
        "Double negative",
        "Unknown",
    ]


def test_types_that_the_data_cannot_tell_apart_share_a_name(adata, markers):
    with pytest.warns(UserWarning, match="same markers in these data"):
        annotate(adata, {"Naive B": "MS4A1 CD79A TCL1A", "Memory B": "MS4A1 CD79A CD27", "T": "CD3D"})
    assert names_by_truth(adata)["B"] == "Naive B or Memory B"
    with pytest.warns(UserWarning, match="same markers in these data"):
        annotate(adata, markers | {"Twin": markers["B"]})
    assert names_by_truth(adata)["B"] == "B or Twin"


def test_confidence_is_low_where_the_list_cannot_decide(adata):
    annotate(adata, {"CD4 T": "CD3D CD3E CD4", "CD8 T": "CD3D CD3E CD8A", "B": "MS4A1 CD79A"})
    confidence = adata.obs.groupby("truth", observed=True)["emkcf_type_confidence"].mean()
    assert confidence["Other T"] < 0.65 < 0.85 < confidence[["CD4 T", "CD8 T", "B"]].min()


def test_missing_genes_are_reported_once_and_change_nothing(adata, markers):
    expected = annotate(adata, markers, copy=True).obs["emkcf_type"]
    with pytest.warns(UserWarning, match="lack 2 of the 21 markers: NOPE, 1-Mar.*into the dates 1-Mar") as warned:
        annotate(adata, {name: [*genes, "NOPE", "1-Mar"] for name, genes in markers.items()})
    assert len(warned) == 1
    assert adata.obs["emkcf_type"].equals(expected)
    assert adata.uns["emkcf_type"]["types"].loc["B", "markers_missing"] == "NOPE, 1-Mar"


@pytest.mark.parametrize("naming", ["mouse", "symbols in var", "named column", "IDs in the list"])
def test_genes_are_found_by_any_of_their_names(markers, naming):
    adata, options = blood(), {}
    ids = {name: f"ENSG{number:011d}" for number, name in enumerate(adata.var_names)}
    if naming == "mouse":
        other = {"LYZ": "Lyz2", "CD8B": "Cd8b1", "HLA-DRA": "H2-Ea", "SEPT2": "Sept2"}
        adata.var_names = [other.get(name, name.capitalize()) for name in adata.var_names]
    elif naming == "IDs in the list":
        adata.var["gene_ids"] = [f"{one}.7" for one in ids.values()]
        markers = {name: [ids[gene] for gene in genes] for name, genes in markers.items()}
    else:
        column = "feature_name" if naming == "symbols in var" else "hgnc"
        adata.var[column], options = (
            pd.Categorical(adata.var_names),
            {"gene_symbols": "hgnc"} if column == "hgnc" else {},
        )
        adata.var_names = list(ids.values())
    scemkcf.tl.emkcf(adata)
    with silent():
        annotate(adata, markers, **options)
    assert_named_right(adata)


def scaled_beside_raw(adata):
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    adata.raw = adata
    return adata[:, adata.var_names.str.startswith("GENE")].copy()


@pytest.mark.filterwarnings("ignore:zero-centering")
@pytest.mark.parametrize(
    "way", ["log", "scaled", "cut", "cut and scaled", "dense", "csc", "batches", "masked", "paper", "count"]
)
def test_any_run_is_named(markers, way):
    adata = blood()
    if way in ("log", "scaled", "cut", "cut and scaled"):
        cut = scaled_beside_raw(adata)
        adata.raw = None
        adata = cut if "cut" in way else adata
        if "scaled" in way:
            sc.pp.scale(adata)
    adata.X = {"dense": lambda: adata.X.toarray(), "csc": lambda: adata.X.tocsc()}.get(way, lambda: adata.X)()
    options = {
        "batches": {"batch_key": "batch"},
        "masked": {"mask_var": adata.var_names.str.startswith("GENE")},
        "paper": {"preset": "paper", "n_clusters": 6},
        "count": {"n_clusters": [2, 4]},
    }
    scemkcf.tl.emkcf(adata, **options.get(way, {}))
    del adata.obs["batch"]
    with silent():
        annotate(adata, markers)
    assert_named_right(adata)


def antibodies(adata):
    high = {"CD4_TotalSeqB": ["CD4 T"], "CD8a_TotalSeqB": ["CD8 T"], "CD20_TotalSeqB": ["B"], "CD56_TotalSeqB": ["NK"]}
    high |= {"CD3_TotalSeqB": ["CD4 T", "CD8 T", "Other T"], "CD14_TotalSeqB": ["Monocyte"], "CD34_TotalSeqB": []}
    levels = np.array([np.where(adata.obs["truth"].isin(types), 200, 15) for types in high.values()]).T
    rng = np.random.default_rng(0)
    values = rng.poisson(levels * rng.lognormal(0, 0.3, levels.shape)).astype(np.float32)
    return ad.AnnData(values, adata.obs[["truth"]], pd.DataFrame(index=list(high)))


@pytest.mark.parametrize("holder", ["panel", "MuData", "MuData that lacks cells", "feature types"])
def test_proteins_serve_as_markers(holder):
    rna = blood()[:, 21:].copy()
    data = protein = antibodies(rna)
    if holder == "feature types":
        data = ad.AnnData(sparse.hstack([rna.X, protein.X], "csr"), rna.obs, pd.concat([rna.var, protein.var]))
        data.var["feature_types"] = ["Gene Expression"] * rna.n_vars + ["Antibody Capture"] * protein.n_vars
    elif holder != "panel":
        protein = protein[::-1][::2].copy() if "lacks" in holder else protein
        data = pytest.importorskip("mudata").MuData({"rna": rna, "prot": protein})
        data.obs["truth"] = rna.obs["truth"]
    scemkcf.tl.emkcf(data)
    own = "prot:" * holder.startswith("MuData")
    annotate(data, {"CD4 T": "CD3+ CD4+", "CD8 T": f"CD3 {own}CD8", "B": "CD20", "NK": "NCAM1 CD3-", "Stem": "CD34"})
    found = names_by_truth(data[data.obs["truth"] != "Other T"])
    assert found == {"CD4 T": "CD4 T", "CD8 T": "CD8 T", "B": "B", "NK": "NK", "Monocyte": "Unknown"}


@pytest.mark.parametrize("opened", ["memory", "backed", "lazy"])
@pytest.mark.parametrize("n_clusters", [None, 2])
def test_every_cell_of_a_sketched_atlas_is_named(markers, tmp_path, opened, n_clusters):
    adata = blood([330, 240, 150, 210, 150, 270])
    adata.write_h5ad(path := tmp_path / "cells.h5ad")
    if opened == "lazy":
        pytest.importorskip("xarray")
    opener = {"backed": lambda: ad.read_h5ad(path, backed="r"), "lazy": lambda: ad.experimental.read_lazy(path)}
    adata = opener.get(opened, lambda: adata)()
    scemkcf.tl.emkcf(adata, n_clusters, sketch=400)
    annotate(adata, markers)
    assert_named_right(adata)
    assert np.asarray(adata.obs["emkcf_type_confidence"]).mean() > 0.8


def test_a_restricted_run_names_its_own_cells(adata, markers):
    chosen = adata.obs["emkcf"][adata.obs["truth"].isin(["B", "NK"])].unique().tolist()
    scemkcf.tl.emkcf(adata, restrict_to=("emkcf", chosen))
    annotate(adata, markers, key="emkcf_R")
    expected = np.where(adata.obs["emkcf"].isin(chosen), adata.obs["truth"], adata.obs["emkcf"])
    assert adata.obs["emkcf_R_type"].tolist() == expected.tolist()


def test_the_order_of_cells_and_of_the_list_changes_nothing(adata, markers):
    other = adata[np.random.default_rng(0).permutation(adata.n_obs)]
    annotate(adata, markers)
    annotate(other, {name: genes[::-1] for name, genes in reversed(markers.items())})
    assert other.obs["emkcf_type"][adata.obs_names].tolist() == adata.obs["emkcf_type"].tolist()


def test_a_list_for_another_tissue_is_pointed_out(adata):
    with logged() as log:
        annotate(adata, {"Hepatocyte": "ALB APOA1"})
    assert set(adata.obs["emkcf_type"]) == {"Unknown"}
    assert "100% of the cells fit no type" in log.getvalue()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"markers": {"B": ["nope"]}}, ValueError, "nope.*not among the features.*CD3D.*gene_symbols"),
        ({"markers": {"B": "CD19 MS4A1", "Other": "ms4a1 cd19"}}, ValueError, "B, Other have the same markers"),
        ({"markers": {"B": "CD19 CD19-"}}, ValueError, "positive and as a negative"),
        ({"markers": {"B": {"A": "CD19"}, "A": "CD4"}}, ValueError, "A in two places"),
        ({"markers": {"Unknown": "CD19"}}, ValueError, "cannot name a type"),
        ({"markers": {}}, ValueError, "holds no markers"),
        ({"markers": ["CD19"]}, TypeError, "Pass a dict"),
        ({"markers": "imune"}, FileNotFoundError, "neither a file nor a built-in list.*'auto', 'immune'"),
        ({"markers": "immune", "gene_symbols": "nope"}, KeyError, "not in `var`"),
        ({"markers": "immune", "key": "nope"}, KeyError, "no result"),
        ({"markers": "immune", "key_added": "emkcf_subcluster"}, ValueError, "would overwrite"),
        ({"markers": {"B": "CD19"}, "names": {"99": "B"}}, KeyError, "'99'.*Choose from"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(adata, arguments, error, message):
    with unchanged(adata), pytest.raises(error, match=message):
        annotate(adata, **arguments)


def test_an_object_without_expression_or_graph_names_the_remedy(adata, markers):
    bare = ad.AnnData(obs=adata.obs, obsm=adata.obsm, obsp=adata.obsp, uns=adata.uns)
    with pytest.raises(ValueError, match="Add the expression"):
        annotate(bare, markers)
    del adata.obsp["emkcf_connectivities"]
    with pytest.raises(KeyError, match="has been removed"):
        annotate(adata, markers)


def test_a_negative_marker_of_a_panel_is_negative():
    scemkcf.tl.emkcf(adata := panel(), kind="protein")
    scemkcf.tl.annotate(adata, {"first": ["CD0", "CD1-"], "second": ["CD1", "CD0-"], "third": ["CD2"]})
    assert (adata.obs["emkcf_type"].cat.codes == adata.obs["truth"].cat.codes).mean() > 0.98


def test_a_symbol_is_found_before_the_id_that_makes_it_unique():
    adata = blood()
    adata.var_names = [f"{name}_ENSG{i:011}" for i, name in enumerate(adata.var_names)]
    scemkcf.tl.emkcf(adata)
    scemkcf.tl.annotate(adata, {name: genes.split() for name, genes in BLOOD.items()})
    assert (adata.obs["emkcf_type"] == "B").sum() == pytest.approx(70, abs=2)


BLOOD_DATABASE = {
    "T cell": "CD3D CD3E CD3G CD2 CD5 CD6 CD7 CD27 CD28 IL7R LCK LAT TCF7 CCR7 IL32",
    "B cell": "MS4A1 CD79A CD79B CD19 CD22 CD40 CD72 BANK1 BLK PAX5 FCER2 TCL1A VPREB3 SPIB",
    "Monocyte": "CD14 LYZ S100A8 S100A9 VCAN CD68 CD33 ITGAM ITGAX CCR2 CSF1R CD163 FCGR1A TLR2 TLR4 CD86 CD36 MSR1",
    "Neutrophil": "FCGR3B CEACAM8 CXCR1 CXCR2 MPO ELANE PRTN3 AZU1 LTF LCN2 CAMP MMP8 MMP9 S100A8 S100A9 LYZ MNDA",
}


@pytest.mark.filterwarnings("ignore:The data lack")
def test_the_long_list_of_an_absent_relative_takes_no_real_cells(data_dir):
    scemkcf.tl.emkcf(adata := sc.read_h5ad(data_dir / "pbmc3k.h5ad"))
    annotate(adata, BLOOD_DATABASE)
    assert (adata.obs["emkcf_type"][adata.obs["label"] == "CD14+ Mono"] == "Monocyte").mean() > 0.9


def test_the_commonest_type_of_a_scaled_matrix_is_found():
    adata = blood([400, 0, 0, 60, 50, 60])
    adata.X = np.random.default_rng(0).binomial(adata.X.toarray().astype(int), 0.4).astype(np.float32)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.scale(adata)
    scemkcf.tl.emkcf(adata)
    annotate(adata, {name: BLOOD[name] for name in ("CD4 T", "B", "NK", "Monocyte")})
    assert_named_right(adata)
