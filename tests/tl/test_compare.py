"""Comparing conditions, on simulated samples and on published studies."""

import anndata as ad
import dask.array
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from simulated import logged, silent, unchanged

import scemkcf
from scemkcf._cli import main
from scemkcf._core.abundance import compare_shares
from scemkcf.get import differential_abundance, differential_expression, pseudobulk
from scemkcf.tl import compare

PAIRED = {"sample_key": "sample", "groupby": "type", "covariates": "donor"}
CHANGED = [f"G{number}" for number in range(5)]


def study(levels=("ctrl", "stim"), n_donors=4):
    """Paired samples of three types. The last level doubles the cells of "a", and quadruples five genes in "b"."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1, (3, 60))
    parts = []
    for donor in range(n_donors):
        of_donor, mixture = rng.lognormal(0, 0.3, 60), rng.lognormal(0, 0.3, 3) * [60, 120, 25]
        for level in levels:
            is_treated = level == levels[-1]
            types = np.repeat([0, 1, 2], rng.poisson(mixture * [2 if is_treated else 1, 1, 1]))
            means = rates[types] * of_donor * rng.lognormal(0, 0.1, 60)
            means[types == 1, :5] *= 4 if is_treated else 1
            obs = pd.DataFrame({"type": np.array(list("abc"))[types], "donor": f"d{donor}", "condition": level})
            obs = obs.assign(sample=f"{level} {donor}", age=30.5 + 7 * donor).rename(str)
            parts.append(ad.AnnData(sparse.csr_matrix(rng.poisson(means), dtype=np.float32), obs))
    adata = ad.concat(parts, index_unique="-")
    adata.var_names = [f"G{number}" for number in range(60)]
    adata.obs["condition"] = pd.Categorical(adata.obs["condition"], levels)
    return adata


@pytest.fixture(scope="module")
def compared():
    with silent():
        return compare(study(), "condition", **PAIRED, copy=True)


@pytest.fixture
def adata(compared):
    return compared.copy()


def test_the_changed_share_and_genes_are_found(adata):
    shares = differential_abundance(adata).set_index("group")
    assert (shares.loc["a", "pval_adj"] < 0.01, shares.loc["a", "log2_fold_change"] > 0.5) == (True, True)
    expected = pd.crosstab(adata.obs["sample"], adata.obs["type"], normalize="index").filter(like="stim", axis=0).mean()
    np.testing.assert_allclose(shares["share"], expected)
    assert "relative" in differential_abundance(adata).to_string()
    genes = differential_expression(adata, "b").set_index("gene")
    assert set(genes.index[:5]) == set(CHANGED)
    np.testing.assert_allclose(genes.loc[CHANGED, "log2_fold_change"], 2, atol=0.4)
    assert (differential_expression(adata, "a")["pval_adj"] < 0.05).sum() <= 1


def test_genes_are_as_from_pydeseq2_called_directly(adata):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    cells = adata[adata.obs["type"] == "b"]
    counts = cells.to_df().groupby(cells.obs["sample"].astype(str)).sum().astype(int)
    metadata = cells.obs.astype(str).groupby("sample").first()
    model = DeseqDataSet(counts=counts, metadata=metadata, design="~donor + condition", n_cpus=1, quiet=True)
    model.deseq2()
    statistics = DeseqStats(model, ["condition", "stim", "ctrl"], n_cpus=1, quiet=True)
    statistics.summary()
    found = differential_expression(adata, "b").astype({"gene": str}).set_index("gene").loc[counts.columns]
    expected = statistics.results_df
    np.testing.assert_allclose(found["mean_count"], expected["baseMean"])
    np.testing.assert_allclose(found["log2_fold_change"], expected["log2FoldChange"], atol=1e-3)
    np.testing.assert_allclose(np.log(found["pval_adj"]), np.log(expected["padj"]), rtol=0.02, atol=0.02)


@given(seed=st.integers(0, 1000), is_paired=st.booleans())
def test_with_two_groups_the_test_of_shares_is_student_s(seed, is_paired):
    rng = np.random.default_rng(seed)
    n_cells = rng.integers(10**6, 10**7, (8, 2))
    donors = np.tile(np.eye(4), (2, 1)) if is_paired else np.ones((8, 1))
    p_values = compare_shares(n_cells, np.column_stack([donors, np.repeat([0, 1], 4)]), [-1])
    shares = np.arcsin(np.sqrt(n_cells / n_cells.sum(axis=1, keepdims=True)))
    expected = (stats.ttest_rel if is_paired else stats.ttest_ind)(shares[:4], shares[4:]).pvalue
    np.testing.assert_allclose(p_values[0], expected)


def test_simulated_shares_without_a_change_are_seldom_found():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(8), np.repeat([0, 1], 4)])
    means = np.geomspace(2, 800, 12)
    p_values = [compare_shares(rng.poisson(means * rng.lognormal(0, 0.3, (8, 12))), design, [1]) for _ in range(300)]
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.07


@pytest.mark.parametrize("way", ["memory", "dense", "layer", "raw", "backed", "dask", "MuData"])
def test_counts_are_summed_from_anywhere(way, tmp_path):
    data = adata = study()
    expected = adata.to_df().groupby([adata.obs["sample"], adata.obs["type"]], observed=True).sum()
    if way in ("layer", "raw"):
        adata.layers["counts"] = adata.X.copy()
        if way == "raw":
            adata.raw = ad.AnnData(adata.layers.pop("counts"), var=adata.var)
        sc.pp.log1p(adata)
    elif way in ("dense", "dask"):
        adata.X = adata.X.toarray() if way == "dense" else dask.array.from_array(adata.X.toarray(), (300, -1))
    elif way == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        data = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    elif way == "MuData":
        protein = ad.AnnData(np.full((adata.n_obs, 4), 50, np.float32), adata.obs[[]])
        data = pytest.importorskip("mudata").MuData({"prot": protein, "rna": adata[::-1].copy()})
        data.obs = adata.obs.loc[data.obs_names]
    found = pseudobulk(data, "sample", groupby="type")
    strata = list(zip(found.obs["sample"], found.obs["type"], strict=True))
    np.testing.assert_array_equal(found.X, expected.loc[strata])
    assert set(found.obs) == {"sample", "type", "n_cells", "donor", "condition", "age"}
    assert found.obs["n_cells"].sum() == adata.n_obs


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, {"sample_key": "donor", "covariates": None}, "sample 'd0' has cells of several conditions"),
        (None, {"sample_key": "condition", "covariates": None}, "no replicates of 'ctrl', 'stim'"),
        (None, {"covariates": "type"}, "'type' varies within the sample"),
        (None, {"covariates": ["donor", "sample"]}, "'sample' is confounded with 'condition'"),
        (None, {"reference": "nope"}, "Choose from: 'ctrl', 'stim'"),
        (None, {"groupby": "condition"}, "describes samples"),
        (None, {"key_added": "mine"}, "would overwrite"),
        (lambda adata: adata.obs.assign(sample=adata.obs_names), {}, "Cells are no replicates"),
        (lambda adata: adata.obs.assign(condition="ctrl"), {}, "only one level"),
        (lambda adata: adata.obs.replace({"donor": {"d1": None}}), {}, "'donor' is missing for ctrl 1, stim 1"),
        (lambda adata: sc.pp.log1p(adata) or adata.obs, {}, "needs the raw counts.*layers"),
    ],
    ids=range(11),
)
def test_a_faulty_design_is_refused_and_changes_nothing(change, arguments, message):
    adata = study()
    adata.uns["mine"] = 1
    adata.obs = change(adata) if change else adata.obs
    with unchanged(adata), pytest.raises(ValueError, match=message):
        compare(adata, "condition", **PAIRED | arguments)


def test_pairs_that_were_not_given_are_pointed_out():
    with pytest.warns(UserWarning, match=r"\"donor\"\]` pairs the samples.*covariates=\['donor'\]"):
        compare(study(), "condition", sample_key="sample", groupby="type", genes=False)


def test_numbered_donors_and_covariates_that_add_nothing_change_no_test(compared):
    adata = study()
    adata.obs["donor"] = adata.obs["donor"].str[1].astype(int) * 100
    compare(adata, "condition", **PAIRED | {"covariates": ["donor", "age"]}, genes=False)
    pd.testing.assert_frame_equal(differential_abundance(adata), differential_abundance(compared))


def test_samples_with_few_cells_and_groups_that_a_condition_lacks():
    adata = study()
    obs = adata.obs
    is_gone = ((obs["type"] == "c") & (obs["condition"] == "stim")) | (
        (obs["type"] == "a") & (obs["sample"] == "ctrl 2")
    )
    adata = adata[~is_gone].copy()
    with logged() as log, pytest.warns(UserWarning, match=r"absent in one condition: c \(in stim\)"):
        compare(adata, "condition", **PAIRED)
    assert "genes of c could not be tested" in log.getvalue()
    assert adata.uns["emkcf_compare"]["groups"].set_index("group").loc["a", "left_out"] == "ctrl 2"
    assert np.isfinite(differential_abundance(adata)["log2_fold_change"]).all()
    with pytest.raises(ValueError, match="not tested: under 2 samples"):
        differential_expression(adata, "c")


def test_names_that_follow_the_condition_are_pointed_out():
    scemkcf.tl.emkcf(adata := study())
    scemkcf.tl.annotate(adata, names={"0": "Mine"})
    adata.uns["emkcf_type"]["types"].loc["Mine", "doubts"] = "weak; follows condition"
    with pytest.warns(UserWarning, match="names follow the condition or the sample: Mine"):
        compare(adata, "condition", sample_key="sample", covariates="donor", genes=False)
    assert adata.uns["emkcf_compare"]["params"]["groupby"] == "emkcf_type"


@pytest.mark.parametrize("ending", ["h5ad", "zarr"])
def test_any_text_and_any_number_of_levels_are_saved_and_drawn(tmp_path, ending):
    levels = ("0 µM", "a/b + `x`", "$C(1/0)$")
    adata = study(levels, n_donors=3)
    adata.obs = adata.obs.rename(columns={"condition": "dose: ~x", "donor": "1 + donor"})
    compare(adata, "dose: ~x", **PAIRED | {"covariates": "1 + donor"}, reference=levels[1])
    getattr(adata, f"write_{ending}")(tmp_path / "saved")
    saved = getattr(ad, f"read_{ending}")(tmp_path / "saved")[::-1].copy()
    for table in (differential_abundance, differential_expression):
        pd.testing.assert_frame_equal(table(saved), table(adata), check_categorical=False, check_dtype=False)
    genes = differential_expression(saved, "b").query("gene in @CHANGED")
    np.testing.assert_allclose(genes.groupby("condition", observed=True)["log2_fold_change"].mean(), [0, 2], atol=0.3)
    with pytest.raises(ValueError, match="Pass one of these as `condition`"):
        scemkcf.pl.volcano(saved, "b")
    scemkcf.pl.volcano(saved, "b", condition=levels[2], show=False).figure.canvas.draw()
    scemkcf.pl.abundance(saved, show=False)[0].figure.canvas.draw()


@pytest.mark.parametrize("change", ["cells", "types", "condition", "column"])
def test_results_are_not_shown_once_they_are_out_of_date(adata, change):
    if change == "cells":
        adata = adata[1:].copy()
    elif change == "column":
        del adata.obs["donor"]
    else:
        column = "type" if change == "types" else "condition"
        adata.obs[column] = adata.obs[column].to_numpy()[::-1]
    for show in (differential_abundance, differential_expression, scemkcf.pl.abundance):
        with pytest.raises(ValueError, match="out of date"):
            show(adata)


def test_the_plots_show_the_tables(adata):
    first = scemkcf.pl.abundance(adata, show=False)[0]
    shares = pd.crosstab(adata.obs["sample"], adata.obs["type"], normalize="index")["a"]
    np.testing.assert_allclose(first.collections[0].get_offsets()[:, 1], 100 * shares)
    assert len(first.lines) == 4
    ax = scemkcf.pl.volcano(adata, "b", show=False)
    assert set(CHANGED) <= {text.get_text() for text in ax.texts}


def test_without_the_extra_shares_work_and_genes_fail_at_once(monkeypatch):
    monkeypatch.setattr("scemkcf._compare.genes.find_spec", lambda _: None)
    with pytest.raises(ImportError, match=r"pip install.*genes=False"):
        compare(None, "condition", **PAIRED)
    compare(adata := ad.AnnData(obs=study().obs), "condition", **PAIRED, genes=False)
    assert len(differential_abundance(adata)) == 3


@pytest.mark.slow
def test_processes_change_nothing(compared):
    adata = compare(study(), "condition", **PAIRED, n_jobs=2, copy=True)
    pd.testing.assert_frame_equal(differential_expression(adata), differential_expression(compared))


def test_the_command_compares_and_checks_the_design_first(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study().write_h5ad("in.h5ad")
    line = "in.h5ad -o out.h5ad --overwrite --compare condition --reference stim --covariate"
    assert main([*line.split(), "donor"]) == 0
    genes = differential_expression(ad.read_h5ad("out.h5ad"))
    assert set(genes["reference"]) == {"stim"}
    assert genes["log2_fold_change"].min() < -1.5
    monkeypatch.setattr(scemkcf.tl, "emkcf", lambda *_, **__: pytest.fail("the clustering was started"))
    assert main([*line.split(), "type"]) == 1
    assert "varies within" in capsys.readouterr().err


def test_the_published_changes_of_the_heart_are_found(data_dir):
    table = pd.read_csv(data_dir / "tables/abundance_heart.csv", index_col=0)
    n_cells = table.select_dtypes("number").stack().rename_axis(["sample", "type"])
    obs = n_cells.index.repeat(n_cells).to_frame(index=False).join(table["condition"], on="sample")
    compare(
        adata := ad.AnnData(obs=obs.rename(str)),
        "condition",
        sample_key="sample",
        groupby="type",
        reference="fetal",
        genes=False,
    )
    found = differential_abundance(adata).query("condition == 'adult' and pval_adj < 0.05")["group"]
    assert set(found) == {"Erythroid", "Immune cells", "Cardiomyocytes", "Fibroblast"}


def test_a_few_cells_in_one_condition_are_no_cause_for_a_warning():
    adata = study()
    adata.obs["type"] = ["rare"] * 3 + list(adata.obs["type"][3:])
    with silent():
        compare(adata, "condition", **PAIRED, genes=False)
