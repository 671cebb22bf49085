"""Tables and plots stay right while labels and cells are edited. All cells are simulated."""

import io

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from simulated import about_edits, families, logged, unchanged

import scemkcf
from scemkcf.get import splits
from scemkcf.pl._colors import ACCENT

COLUMNS = {"cluster": "emkcf", "subcluster": "emkcf_subcluster"}
SIZES = ((150, 100, 60), (130, 70), (120,), (90,), (70, 50))


def with_features(adata):
    adata = ad.AnnData(adata.obsm["X_pca"].astype(np.float32), adata.obs, obsm=adata.obsm)
    adata.var_names = [f"axis{i}" for i in range(adata.n_vars)]
    return adata


@pytest.fixture(scope="module")
def runs():
    adata = with_features(families(SIZES))
    found = {sketch: scemkcf.tl.emkcf(adata, use_rep="X_pca", sketch=sketch, copy=True) for sketch in (None, 600)}
    for one in found.values():
        one.obs["first"] = one.obs["emkcf_subcluster"].astype(str)
        assert one.obs["emkcf"].nunique() == 5 < one.obs["first"].nunique()
    return found


@pytest.fixture
def adata(runs):
    return runs[None].copy()


def relabel(adata, column, names):
    adata.obs[column] = pd.Categorical(adata.obs[column].astype(object).map(lambda name: names.get(name, name)))


def edited(adata, edit, column, rng):
    names = list(adata.obs[column].dropna().unique())
    if edit == "rename":
        relabel(adata, column, {name: f"${rng.integers(10**9)}$" for name in names if rng.random() < 0.6})
    elif edit == "renumber":
        relabel(adata, column, dict(zip(names, rng.permutation(names).tolist(), strict=True)))
    elif edit == "merge" and len(names) > 1:
        relabel(adata, column, dict([rng.choice(names, 2, replace=False).tolist()]))
    elif edit == "remove label" and len(names) > 1 and column == "emkcf_subcluster":
        relabel(adata, column, {rng.choice(names): None})
    elif edit == "remove label" and len(names) > 1:
        adata.obs[column] = adata.obs[column].astype("category").cat.remove_categories([rng.choice(names)])
    elif edit == "remove its cells" and len(names) > 1:
        kept = (adata.obs[column] != rng.choice(names)).to_numpy()
        adata = adata[kept].copy() if adata.obs["emkcf"][kept].notna().any() else adata
    elif edit == "filter and shuffle":
        adata = adata[rng.permutation(adata.n_obs)[: adata.n_obs * 4 // 5]].copy()
    elif edit == "rename cells":
        adata.obs_names = [str(i) for i in range(adata.n_obs)]
    elif edit == "save":
        with h5py.File(io.BytesIO(), "w") as file:
            ad.io.write_elem(file, "cells", adata)
            adata = ad.io.read_elem(file["cells"])
    return adata


def first_splits(adata):
    """Give the run's splits as two sets of its subclusters, with their support."""
    table, obs = splits(adata, n_genes=0), adata.obs
    return [
        (*(set(obs["first"][obs[COLUMNS[row.level]].isin(side)]) for side in (row.left, row.right)), row.support)
        for row in table.itertuples()
    ]


EDITS = [
    "rename",
    "renumber",
    "merge",
    "remove label",
    "remove its cells",
    "filter and shuffle",
    "rename cells",
    "save",
]


@pytest.mark.parametrize("sketch", [None, 600])
@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.sampled_from(EDITS), st.sampled_from(list(COLUMNS.values()))), max_size=6), st.integers(0, 99)
)
@pytest.mark.slow
def test_any_sequence_of_edits(runs, sketch, edits, seed):
    adata, rng, original = runs[sketch].copy(), np.random.default_rng(seed), first_splits(runs[sketch])
    for edit, column in edits:
        adata = edited(adata, edit, column, rng)
    with unchanged(adata), logged() as log:
        table = splits(adata, n_genes=1)
    obs, values = adata.obs, adata.to_df().astype(float)
    present = set(obs["emkcf"].dropna())
    between = table.query("level == 'cluster'")
    assert len(between) == len(present) - 1
    assert len(present) == 1 or set(between["left"][0] + between["right"][0]) == present
    assert "merge" in [edit for edit, _ in edits] or not about_edits(log)

    for row in table.itertuples():
        left, right = (obs[COLUMNS[row.level]].isin(side) for side in (row.left, row.right))
        assert (row.n_cells_left, row.n_cells_right) == (left.sum(), right.sum())
        assert row.n_cells_left >= row.n_cells_right > 0 == (left & right).sum()
        variances = (values[left].var(ddof=0) + values[right].var(ddof=0)) / 2
        effects = (values[left].mean() - values[right].mean()) / np.sqrt(variances + variances.mean())
        assert (row.genes_left, row.genes_right) == ([effects.idxmax()], [effects.idxmin()])
        if not about_edits(log):  # then each row is one of the run's own splits, among the cells that are left
            a, b = set(obs["first"][left]), set(obs["first"][right])
            fitting = [support for c, d, support in original if (a <= c and b <= d) or (a <= d and b <= c)]
            assert fitting == [row.support]

    ax = scemkcf.pl.tree(adata, n_genes=0, ax=Figure().subplots(), show=False)
    shown = {text.get_text() for text in ax.texts if text.get_color() != ACCENT}
    assert present <= shown | {name.rstrip("abc") for name in shown}
    assert shown <= present | set(obs["emkcf_subcluster"].dropna())


def test_merged_siblings_part_again_among_the_subclusters(adata):
    last = splits(adata).query("level == 'cluster' and left.str.len() == 1 and right.str.len() == 1").iloc[0]
    relabel(adata, "emkcf", dict.fromkeys(last["left"] + last["right"], "both"))
    with logged() as log:
        (row,) = splits(adata).query("support == @last.support and n_cells_left == @last.n_cells_left").itertuples()
    assert (row.level, row.genes_left, about_edits(log)) == ("subcluster", last["genes_left"], "")
    assert {name[0] for name in row.right} == set(last["right"])


def test_a_merge_across_branches_is_pointed_out(adata):
    root = splits(adata).iloc[0]
    relabel(adata, "emkcf", {root["left"][0]: "mixed", root["right"][0]: "mixed"})
    with logged() as log:
        splits(adata)
    assert "merged or changed: mixed." in log.getvalue()


def test_a_subcluster_that_is_made_a_cluster_keeps_its_split(adata):
    before = splits(adata).query("left.str[0] == '1a'").iloc[0]
    adata.obs["emkcf"] = np.where(adata.obs["emkcf_subcluster"] == "1b", "Mast", adata.obs["emkcf"])
    after = splits(adata).query("left.str.len() == 1 and right.str[0] == 'Mast'").iloc[0]
    assert (after["level"], after["left"], after["support"]) == ("cluster", ["1"], before["support"])


def test_a_leaf_that_is_divided_by_hand_has_genes_and_no_support(adata):
    is_high = (adata.obs["emkcf"] == "2") & (adata.X[:, -1] > 0.5)
    adata.obs["emkcf"] = np.where(is_high, "high", adata.obs["emkcf"])
    row = splits(adata, n_genes=1).query("level == 'cluster'").iloc[-1]
    assert (row["left"], row["right"], row["genes_right"]) == (["2"], ["high"], [adata.var_names[-1]])
    assert np.isnan(row["support"])


def test_the_summary_counts_and_names_the_clusters_that_are_left(adata):
    relabel(adata, "emkcf", {"0": "T", "1": "T", "2": "B"})
    axes = scemkcf.pl.summary(adata[adata.obs["emkcf"] != "3"], basis="pca", show=False)
    assert axes["clusters"].get_title() == "emkcf: 3 clusters"
    assert {"T", "B"} <= {text.get_text() for text in axes["tree"].texts}


def test_a_restricted_sketch_knows_its_cells(adata):
    scemkcf.tl.emkcf(adata, 3, restrict_to=("emkcf", ["0"]), sketch=200)
    relabel(adata, "emkcf_R", {"0,0": "0,2", "0,2": "0,0"})
    assert splits(adata, "emkcf_R")["n_cells_left"][0] + splits(adata, "emkcf_R")["n_cells_right"][0] == 310
    assert splits(adata, "emkcf_R")["left"][1] in (["0,2"], ["0,1"])


@pytest.mark.filterwarnings("ignore:Observation names")
@pytest.mark.parametrize("options", [{}, {"n_clusters": [2, 5]}, {"n_clusters": 5, "preset": "paper"}])
@pytest.mark.parametrize("merge", ["first", "same", "unique"])
def test_two_runs_that_were_concatenated_are_refused(options, merge):
    """The two have the same sizes and cell names, and together no more cells than either had."""
    halves = [scemkcf.tl.emkcf(families(SIZES, seed), **options, copy=True)[seed::3] for seed in (0, 1)]
    joined = ad.concat(halves, uns_merge=merge)
    with pytest.raises((ValueError, KeyError), match=r"concatenated|no result"):
        scemkcf.pl.summary(joined, basis="pca", show=False)
    scemkcf.tl.emkcf(joined)
    assert len(splits(joined))


def test_parts_of_one_run_may_be_concatenated_again_and_with_unlabelled_cells(adata):
    strangers = ad.AnnData(adata.X[:5], pd.DataFrame(index=list("abcde")), adata.var)
    joined = ad.concat([adata[400:], adata[:400], strangers], join="outer", uns_merge="first")
    pd.testing.assert_frame_equal(splits(joined), splits(adata))


@pytest.mark.parametrize("sketch", [None, 600])
def test_without_the_column_of_leaves_they_are_recovered_or_refused(runs, sketch):
    adata = runs[sketch].copy()
    relabel(adata, "emkcf", {"0": "1", "1": "0"})
    relabel(adata, "emkcf_subcluster", {"0a": "0b", "0b": "0a"})
    expected = splits(adata)
    del adata.obs["emkcf_leaf"]
    pd.testing.assert_frame_equal(splits(adata), expected)

    relabel(adata, "emkcf_subcluster", {"0a": "x"})
    table = splits(adata[::2])  # now neither names nor sizes tell the first cluster's subclusters
    assert table["support"].isna().tolist() == [
        row.left[0][0] in "0x" and row.level == "subcluster" for row in table.itertuples()
    ]
    del adata.obsm["X_emkcf"]
    relabel(adata, "emkcf", {"2": "x"})
    with pytest.raises(ValueError, match=r"renamed.*Cluster these cells again"):
        splits(adata[::2])


def test_a_transfer_says_that_it_replaces_the_querys_own_clusters(adata):
    with logged() as log:
        scemkcf.tl.transfer(adata, adata.copy(), key_added="other")
        assert not log.getvalue()
        scemkcf.tl.transfer(adata, adata.copy())
    assert 'own labels in `obs["emkcf"]` were replaced' in log.getvalue()
