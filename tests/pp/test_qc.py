"""Doublets and damaged cells, on simulated counts and on real doublets."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import logged, silent, unchanged
from sklearn.metrics import average_precision_score

import scemkcf
from scemkcf._cli import main
from scemkcf.pp import qc

N_GENES, N_MITOCHONDRIAL = 600, 10
# Each type's cells, usual counts and mitochondrial share.
TYPES = {
    "a": (220, 3_000, 0.04),
    "b": (160, 2_000, 0.04),
    "rich in mitochondria": (100, 4_000, 0.4),
    "small": (60, 300, 0.02),
    "rare and small": (4, 300, 0.05),
}


def sample(seed=0, depth=1):
    """Five types, with 30 doublets of the first two and 30 cells that have lost nine tenths of their cytoplasm."""
    rng = np.random.default_rng(seed)
    base = np.random.default_rng(0).lognormal(0, 1, N_GENES)

    def draw(name, n_cells, kept=1.0):
        _, size, mitochondrial = TYPES[name]
        rates = base * np.where(np.arange(N_GENES) % 20 == list(TYPES).index(name), 40, 1)
        rates *= kept * (1 - mitochondrial) / rates[N_MITOCHONDRIAL:].sum()
        rates[:N_MITOCHONDRIAL] = mitochondrial / N_MITOCHONDRIAL
        return rng.poisson(rates * depth * size * rng.lognormal(0, 0.25, (n_cells, 1)))

    parts = {name: draw(name, n_cells) for name, (n_cells, *_) in TYPES.items()}
    parts |= {"doublet": draw("a", 30) + draw("b", 30), "damaged": np.vstack([draw(name, 15, 0.1) for name in "ab"])}
    truth = np.repeat(list(parts), [len(part) for part in parts.values()])
    genes = [f"MT-{number}" if number < N_MITOCHONDRIAL else f"G{number}" for number in range(N_GENES)]
    obs = pd.DataFrame({"truth": pd.Categorical(truth)}, [f"{seed}-{number}" for number in range(len(truth))])
    return ad.AnnData(
        sparse.csr_matrix(np.vstack(list(parts.values())), dtype=np.float32), obs, pd.DataFrame(index=genes)
    )


def study(**samples):
    return ad.concat(samples, label="sample")


def states(adata):
    return pd.crosstab(adata.obs["truth"], adata.obs["emkcf_qc"], normalize="index", dropna=False)


@pytest.fixture(scope="module")
def judged():
    return qc(sample(), copy=True)


def test_faults_are_found_and_odd_types_stay(judged):
    shares = states(judged)
    assert shares.loc["doublet", "doublet"] > 0.9
    assert shares.loc["damaged", "damaged"] > 0.9
    assert shares.loc[list(TYPES), "pass"].min() > 0.93
    assert judged.obs["emkcf_doublet_score"].between(0, 1).all()


def test_the_metrics_are_scanpy_s_and_nothing_else_changes(judged):
    adata = sample()
    assert (judged.X != adata.X).nnz == 0
    adata.var["mt"] = adata.var_names.str.startswith("MT-")
    expected, _ = sc.pp.calculate_qc_metrics(adata, qc_vars=["mt"], percent_top=None)
    for column in ("total_counts", "n_genes_by_counts", "pct_counts_mt"):
        np.testing.assert_allclose(judged.obs[column], expected[column], rtol=1e-5)


def test_the_user_s_own_columns_are_left_alone(judged):
    adata = sample()
    adata.obs["total_counts"] = -1
    with silent():
        qc(adata)
        qc(adata)
    assert set(adata.obs["total_counts"]) == {-1}
    assert adata.obs["emkcf_qc"].equals(judged.obs["emkcf_qc"])
    (adata := sample()).obs["emkcf_qc"] = "mine"
    with unchanged(adata), pytest.raises(ValueError, match="your own"):
        qc(adata)


@pytest.mark.parametrize("way", ["threads", "shuffled", "backed", "beside another sample"])
def test_a_sample_s_result_depends_on_its_own_cells_alone(judged, way, tmp_path):
    adata = sample() if way == "threads" else study(first=sample(1, depth=1.5), second=sample())
    if way in ("shuffled", "backed"):
        adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    if way == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    qc(adata, n_jobs=2)
    pd.testing.assert_frame_equal(adata.obs.loc[judged.obs_names, list(judged.obs)], judged.obs, check_exact=True)


@pytest.mark.parametrize("place", ["layer", "raw", "dense", "beside antibodies", "MuData"])
def test_the_counts_are_found(judged, place):
    data = adata = sample()
    protein = ad.AnnData(np.random.default_rng(0).poisson(90, (adata.n_obs, 8)).astype(np.float32), adata.obs[[]])
    if place in ("layer", "raw"):
        adata.layers["counts"] = adata.X.copy()
        if place == "raw":
            adata.raw = ad.AnnData(adata.layers.pop("counts"), var=adata.var)
        sc.pp.log1p(adata)
    elif place == "dense":
        adata.X = adata.X.toarray()
    elif place == "beside antibodies":
        data = ad.AnnData(sparse.hstack([adata.X, protein.X], "csr"), adata.obs, pd.concat([adata.var, protein.var]))
        data.var["feature_types"] = ["Gene Expression"] * N_GENES + ["Antibody Capture"] * 8
    else:
        data = pytest.importorskip("mudata").MuData({"prot": protein[::-1].copy(), "rna": adata})
    qc(data)
    assert data.obs["emkcf_qc"][judged.obs_names].tolist() == judged.obs["emkcf_qc"].tolist()


def test_normalised_values_are_refused_with_the_places_of_counts():
    sc.pp.normalize_total(adata := sample())
    sc.pp.log1p(adata)
    with unchanged(adata), pytest.raises(ValueError, match=r"looked for in `X`, every layer and `raw`.*\"counts\""):
        qc(adata)


def test_a_poor_sample_is_named_and_the_record_outlasts_the_cells(tmp_path):
    adata = study(a=sample(0), b=sample(1), thin=sample(2, depth=0.08))
    with pytest.warns(UserWarning, match=r"poor as a whole: thin \(its cells have \d+ genes"):
        qc(adata)
    adata[adata.obs["emkcf_qc"] == "pass"].copy().write_h5ad(tmp_path / "kept.h5ad")
    kept = ad.read_h5ad(tmp_path / "kept.h5ad")
    table = kept.uns["emkcf_qc"]["samples"]
    expected = pd.crosstab(adata.obs["sample"], adata.obs["emkcf_qc"])
    assert table[["pass", "doublet", "damaged"]].to_numpy().tolist() == expected.to_numpy().tolist()
    assert (
        table["median_total_counts"].tolist()
        == adata.obs.groupby("sample", observed=True)["total_counts"].median().tolist()
    )
    axes = scemkcf.pl.qc(kept, show=False)
    assert [label.get_color() != "black" for label in axes[0].get_yticklabels()] == [False, False, True]
    assert sum(bar.get_width() for bar in axes[0].patches) == pytest.approx(
        100 * (1 - table["pass"] / table["n_cells"]).sum()
    )
    assert sum(len(dots.get_offsets()) for dots in axes[-1].collections) == kept.n_obs


def test_what_cannot_be_judged_is_said():
    adata = study(few=sample(0)[::10].copy(), one=sample(1)[:1].copy())[:, N_MITOCHONDRIAL:].copy()
    with logged() as log, pytest.warns(UserWarning, match="could not be judged") as caught:
        qc(adata)
    said = " ".join(str(warning.message) for warning in caught)
    assert "for doublets (that needs 100 cells), and so pass: few" in said
    assert "for damage or doublets (that needs 20 and 100 cells), and so pass: one" in said
    assert "No gene is named as mitochondrial" in log.getvalue()
    assert adata.obs[["emkcf_doublet_score", "pct_counts_mt"]].isna().all(axis=None)
    assert set(adata.obs["truth"][adata.obs["emkcf_qc"] != "pass"]) == {"damaged"}
    scemkcf.pl.qc(adata, show=False)


def path(seed, n_cells=1_500, width=0.15, spread=0.3):
    rng = np.random.default_rng(seed)
    time, peaks = rng.random((n_cells, 1)), rng.random(600)
    means = rng.lognormal(-1, 1, 600) * (1 + 6 * np.exp(-(((time - peaks) / width) ** 2)))
    return ad.AnnData(rng.poisson(means * rng.lognormal(0, spread, (n_cells, 1))).astype(np.float32))


def test_a_trajectory_is_no_doublets_and_has_no_gaps():
    with logged():
        qc(adata := path(0))
    assert (adata.obs["emkcf_qc"] != "pass").mean() < 0.01
    scemkcf.tl.emkcf(adata)
    boundaries = scemkcf.get.splits(adata)["boundary"]
    assert len(boundaries) > 5
    assert set(boundaries) == {"gradient"}


def test_large_cells_of_one_type_are_no_doublets():
    with logged(), pytest.warns(UserWarning, match="all alike"):
        qc(adata := path(0, width=np.inf, spread=0.6))
    assert "doublet" not in set(adata.obs["emkcf_qc"])


def test_plates_with_few_reads_and_many_genes_are_not_damaged():
    adata = sample()
    adata = adata[adata.obs["truth"].isin(["a", "b"])].copy()
    reads = np.rint(np.random.default_rng(0).lognormal(4, 1, (adata.n_obs, 1))) + 1
    adata.X = sparse.csr_matrix(adata.X.multiply(reads), dtype=np.float32)
    qc(adata)
    assert (adata.obs["emkcf_qc"] == "pass").mean() > 0.95


def test_a_group_s_flag_follows_its_cells_calls(judged):
    adata = judged.copy()

    def flagged():
        flags = scemkcf.get.clusters(adata, groupby="truth")["flags"]
        return [name for name, own in flags.items() if "doublets" in own]

    assert flagged() == ["doublet"]
    adata.obs["emkcf_qc"] = np.where(adata.obs["truth"] == "b", "doublet", "pass")
    assert flagged() == ["b"]


def test_our_own_metrics_are_no_covariates(judged):
    follows = scemkcf.get.splits(scemkcf.tl.emkcf(judged, copy=True))["follows"].explode().dropna()
    assert "mitochondrial" in set(follows)
    assert not follows.isin(judged.obs.columns.drop("truth")).any()


def test_the_command_keeps_the_cells_that_pass(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    adata = study(a=sample(0), b=sample(1))
    adata.obs = adata.obs.rename(columns={"sample": "channel"})
    adata.write_h5ad("in.h5ad")
    assert main(["in.h5ad", "-o", "out.h5ad", "--qc", "--sample-key", "channel", "--sketch", "600"]) == 0
    qc(adata, sample_key="channel")
    passing = adata[adata.obs["emkcf_qc"] == "pass"]
    found = ad.read_h5ad("out.h5ad")
    assert list(found.obs_names) == list(passing.obs_names)
    assert (found.X != passing.X).nnz == 0
    assert found.uns["emkcf_qc"]["samples"]["n_cells"].sum() == adata.n_obs
    assert f"quality control: {adata.n_obs - passing.n_obs}." in capsys.readouterr().out
    assert main(["in.h5ad", "-o", "other.h5ad", "--sample-key", "channel"]) == 2
    assert not Path("other.h5ad").exists()


@pytest.mark.parametrize(
    ("columns", "flags", "judged_by"),
    [
        (["lane"], ["--batch-key", "lane"], "lane"),
        (["lane", "sample"], ["--batch-key", "lane"], "sample"),
        (["lane", "channel"], ["--batch-key", "lane", "--sample-key", "channel"], "channel"),
        (["lane", "day"], ["--batch-key", "lane", "--batch-key", "day"], None),
    ],
)
def test_the_command_judges_by_batch_if_it_knows_no_samples(columns, flags, judged_by, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    adata = study(a=sample(0), b=sample(1))
    adata.obs = pd.DataFrame(
        dict.fromkeys(columns, adata.obs["sample"].array), [f"cell{i}" for i in range(adata.n_obs)]
    )
    adata.write_h5ad("in.h5ad")
    assert main(["in.h5ad", "-o", "out.h5ad", "--qc", *flags]) == 0
    stored = ad.read_h5ad("out.h5ad").uns["emkcf_qc"]
    assert stored["params"].get("sample_key") == judged_by
    assert len(stored["samples"]) == (2 if judged_by else 1)
    assert ("took each batch" in capsys.readouterr().err) == (judged_by == "lane")


@pytest.mark.parametrize("storage", [sparse.csr_matrix, sparse.csc_array, np.asarray, None])
def test_the_command_keeps_every_matrix_of_the_cells_that_pass(storage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    adata = study(a=sample(0))
    counts = adata.X.toarray()
    adata.raw = adata
    adata.layers["counts"] = adata.X
    adata.X = storage and storage(counts)
    adata.write_h5ad("in.h5ad")
    assert main(["in.h5ad", "-o", "out.h5ad", "--qc"]) == 0
    found = ad.read_h5ad("out.h5ad")
    assert found.n_obs < adata.n_obs
    assert type(found.X) is type(ad.read_h5ad("in.h5ad").X)
    for matrix in [found.raw.X, found.layers["counts"], *([found.X] if storage else [])]:
        assert (sparse.csr_matrix(matrix).toarray() == counts[adata.obs_names.isin(found.obs_names)]).all()


def test_real_doublets_are_ranked_first(data_dir):
    scores = []
    for name in ("doublets_hashed_six", "doublets_10x_lines", "hashing_cell_lines"):
        qc(adata := sc.read_h5ad(data_dir / f"{name}.h5ad"))
        scores.append(average_precision_score(adata.obs["doublet"], adata.obs["emkcf_doublet_score"]))
    assert np.mean(scores) > 0.66


@pytest.mark.parametrize("seed", [0, 3])
def test_real_types_between_two_others_are_not_flagged(data_dir, seed):
    scemkcf.tl.emkcf(adata := sc.read_h5ad(data_dir / "kang_ifnb.h5ad"), batch_key="batch", random_state=seed)
    assert "doublets" not in set(scemkcf.get.clusters(adata, groupby="emkcf_subcluster")["flags"].explode())
