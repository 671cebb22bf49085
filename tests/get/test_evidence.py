"""What `get.splits` says of each split, and which splits a run keeps. All cells are simulated."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from simulated import PROGRAMS, ari, blob_points, cells, counts, families, family_counts, logged, named_counts, recovers

import scemkcf
from scemkcf.get import splits

EVIDENCE = ["signal", "boundary", "follows"]


def divided_by_hand(adata):
    """Give the splits once the odd cells are a cluster of their own. The last parts them from their type."""
    is_odd = adata.obs.pop("is_odd")
    scemkcf.tl.emkcf(adata, 1)
    adata.obs["emkcf"] = np.where(adata.obs.pop("truth") == "1", "c", np.where(is_odd, "a", "b"))
    return splits(adata, n_genes=0)


@pytest.mark.parametrize("spelling", ["human", "mouse"])
@pytest.mark.parametrize("cause", [*PROGRAMS, "depth"])
def test_a_split_follows_its_cause_and_nothing_else(cause, spelling):
    adata = named_counts(cause, spelling)
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1))
    table = divided_by_hand(adata)
    assert list(table["follows"]) == [[], ["total_counts"] * (cause == "depth") + [cause]]
    assert (table["signal"].iloc[1] < 1) == (cause in ("depth", "spike-ins"))


def test_columns_of_the_experiment_are_followed_and_other_namings_are_not():
    adata, rng = scemkcf.tl.emkcf(counts([120, 80, 50]), copy=True), np.random.default_rng(0)
    truth = adata.obs["truth"].astype(int).to_numpy()
    adata.obs["treated"] = (truth == 2) ^ (rng.random(250) < 0.05)
    adata.obs["level"] = pd.array(
        np.where(rng.random(250) < 0.1, np.nan, (truth == 2) + rng.normal(0, 0.2, 250)), "Float64"
    )
    adata.obs["leiden"], adata.obs["mine"], adata.obs["big"] = truth % 2, np.array(list("xyz"))[truth], truth == 0
    adata.obs["barcode"], adata.obs["when"] = adata.obs_names, pd.Timestamp("2020-01-01")
    for number in range(40):
        adata.obs[f"donor {number}"] = rng.integers(2 + number**2 // 8, size=250).astype(str)
    for row in splits(adata).itertuples():
        assert row.follows == ["treated", "level"] * (["2"] in (row.left, row.right))


def test_a_split_reads_the_same_whatever_else_was_clustered():
    adata = scemkcf.tl.emkcf(counts([120, 80, 50]), copy=True)
    row = splits(adata).iloc[1]
    assert (row["signal"] > 3, row["boundary"]) == (True, "gap")
    scemkcf.tl.emkcf(adata, restrict_to=("emkcf", row["left"] + row["right"]))
    assert list(splits(adata, "emkcf_R").loc[0, EVIDENCE]) == list(row[EVIDENCE])
    alone = scemkcf.tl.emkcf(adata[adata.obs["emkcf"].isin(row["left"] + row["right"])][::-1], copy=True)
    assert splits(alone)["signal"][0] == pytest.approx(row["signal"], rel=0.05)


def test_a_split_that_was_only_asked_for_is_noise():
    row = splits(scemkcf.tl.emkcf(counts(), 4, copy=True)).iloc[-1]
    assert (row["signal"] < 1, row["boundary"]) == (True, "gradient")


def test_with_only_an_embedding_the_signal_is_unknown():
    with logged() as log:
        table = splits(scemkcf.tl.emkcf(families(), copy=True))
    assert table["signal"].isna().all()
    assert list(table["boundary"]) == ["gap"] * 5
    assert "`signal` cannot be known" in log.getvalue()


@pytest.mark.parametrize("options", [{}, {"sketch": 700}])
def test_types_of_widely_varying_depth_are_not_divided(options):
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [500, 300, 100])
    rates = rng.lognormal(-2, 1.5, 600) * np.where(np.arange(600) // 40 == truth[:, None], 10, 1)
    adata = AnnData(rng.poisson(rates * rng.lognormal(0.5, 0.8, (900, 1))).astype(np.float32))
    scemkcf.tl.emkcf(adata, **options)
    assert adata.obs["emkcf_subcluster"].nunique() == adata.obs["emkcf"].nunique()
    scemkcf.tl.emkcf(adata, use_rep=["X_emkcf_pca", "X_emkcf_pearson", "X_emkcf_tfidf"], key_added="untested")
    assert adata.obs["untested_subcluster"].nunique() > adata.obs["untested"].nunique()


def test_faint_subtypes_are_kept_and_nothing_else():
    table = splits(scemkcf.tl.emkcf(family_counts(), batch_key="batch", copy=True))
    assert list(table["level"]) == ["cluster", "cluster", "subcluster"]
    assert table["signal"].min() > 1


@pytest.mark.parametrize("seed", [0, 2])
def test_real_neurons_without_a_gap_are_not_called_a_cloud(data_dir, seed):
    import anndata

    adata = anndata.read_h5ad(data_dir / "merfish_hypothalamus.h5ad")
    adata = adata[adata.obs["label"].isin(["Inhibitory", "Excitatory"])].copy()
    scemkcf.tl.emkcf(adata, batch_key="batch", random_state=seed)
    cells = pd.crosstab(adata.obs["emkcf_subcluster"], adata.obs["label"])
    assert cells.max(axis=1).sum() > 0.9 * adata.n_obs


@pytest.mark.parametrize("name", ["ERCC-{:05}", "Blank-{}", "NegControlProbe_{:05}", "SIRV{}"])
def test_spike_ins_and_control_probes_shape_no_cluster(name):
    adata = counts(batch_effect=30)
    adata.var_names = [*adata.var_names[:110], *(name.format(i) for i in range(40))]
    scemkcf.tl.emkcf(adata)
    assert recovers(adata)
    assert "110 of the 150" in adata.uns["emkcf"]["input"]


def test_one_count_less_undoes_the_weakest_split_and_spares_a_rare_type():
    points, truth = blob_points([400, 300, 300, 20], distance=9)
    points[truth == 2] += 4.5 * (np.eye(10)[1] - np.eye(10)[2]) * 0.8
    adata = scemkcf.tl.emkcf(cells(points, truth), copy=True)
    weakest = splits(adata).query("level == 'cluster'").nsmallest(1, "support").iloc[0]
    assert (adata.obs["emkcf"].nunique(), sorted(weakest["left"] + weakest["right"])) == (4, ["1", "2"])
    adata.obs["truth"] = truth - (truth == 2)
    scemkcf.tl.emkcf(adata, 3)
    assert ari(adata.obs["emkcf"], adata.obs["truth"]) > 0.99
    assert adata.obs["emkcf"].value_counts().min() == 20
