import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from matplotlib.colors import to_hex
from simulated import counts, families, normalised

import scemkcf
from scemkcf import pl


def tags(ax, y=None):
    """The colour of each cluster's tag, or of those in one row."""
    return {
        tag.get_text(): to_hex(tag.get_bbox_patch().get_facecolor())
        for tag in ax.texts
        if tag.get_bbox_patch() and y in (None, tag.get_position()[1])
    }


def joins(ax):
    """The width of each line between two tags."""
    names = {tag.get_position(): (tag.get_position()[1], tag.get_text()) for tag in ax.texts}
    (lines,) = ax.collections
    return {
        (*names[tuple(start)], names[tuple(end)][1]): width
        for (start, end), width in zip(lines.get_segments(), lines.get_linewidths(), strict=True)
    }


def scanpy_colors(adata, column):
    adata = adata.copy()
    sc.pl.umap(adata, color=column, show=False)
    return dict(zip(adata.obs[column].cat.categories, map(to_hex, adata.uns[f"{column}_colors"]), strict=True))


def test_splits_are_drawn_as_a_tree(adata):
    run = adata.uns["emkcf"]
    rows = [(1, 1, 310, 0, 0), (2, 1, 130, 1, 0), (3, 2, 40, 3, 1), (4, 1, 60, 2, 0)]
    run["splits"] = pd.DataFrame(rows, list("1234"), run["splits"].columns)
    run["slots"]["obs"].remove("emkcf_leaf")  # so the tree is built from these tables, as for an older file
    del run["tree"]
    run["branches"] = pd.DataFrame({"support": [np.nan, 0.9, 0.8, 0.2], "leaf": [0, 1, 3, 2]}, list("1234"))
    adata.uns["emkcf_colors"] = ["#ff0000", "#00ff00", "#0000ff", "#ffff00"]
    ax = pl.tree(adata, n_genes=0, show=False)

    assert {tag.get_text(): tag.get_position()[1] for tag in ax.texts} == {"0": 0, "2": 1, "1": 2, "3": 3}
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"{n} cells" for n in (120, 60, 90, 40)]
    (lines,) = ax.collections
    drawn = zip(lines.get_linewidths(), lines.get_segments(), lines.get_colors(), lines.get_linestyles(), strict=True)
    by_width = sorted((-width, *points[:2, 1], to_hex(color), bool(dash[1])) for width, points, color, dash in drawn)
    # From and to which row each line runs, and whether it is dotted, for 310, 180, 130, 120, 90, 60 and 40 cells.
    assert [line[1:] for line in by_width] == [
        (1.5, 1.5, "#444444", False),
        (1.5, 0.5, "#444444", False),
        (1.5, 2.5, "#444444", False),
        (0.5, 0, "#ff0000", False),
        (2.5, 2, "#00ff00", False),
        (0.5, 1, "#0000ff", False),
        (2.5, 3, "#c9c900", False),  # yellow is too pale for a line
    ]


def test_each_branch_bears_its_genes():
    adata = scemkcf.tl.emkcf(normalised(), copy=True)
    table, texts = scemkcf.get.splits(adata, n_genes=2), pl.tree(adata, show=False).texts
    rows = {text.get_text(): round(text.get_position()[1]) for text in texts}
    last = table.iloc[-1]
    assert {", ".join(genes) for genes in [*table["genes_left"], *table["genes_right"]]} <= set(rows)
    assert rows[", ".join(last["genes_left"])] == rows[last["left"][0]] != rows[", ".join(last["genes_right"])]


def test_100_subclusters_and_their_genes_are_readable(overlaps):
    source = families([[40] * 4] * 25)
    adata = AnnData(source.obsm["X_pca"], source.obs, obsm=source.obsm)
    adata.var_names = [f"GENE{i}" for i in range(adata.n_vars)]
    scemkcf.tl.emkcf(adata)
    ax = pl.tree(adata, show=False)
    assert len(tags(ax)) >= 95
    assert tags(ax) == dict(
        zip(adata.obs["emkcf_subcluster"].cat.categories, adata.uns["emkcf_subcluster_colors"], strict=True)
    )
    assert overlaps([*ax.texts, *ax.get_yticklabels()]) == []


@pytest.mark.parametrize("key", ["emkcf", "sketched", "one"])
def test_every_cluster_has_the_colour_scanpy_would_give(adata, key):
    assert tags(pl.tree(adata, key=key, show=False)) == scanpy_colors(adata, key)


def test_a_restricted_run_shows_its_own_clusters(adata):
    colors = scanpy_colors(adata, "emkcf_R")
    assert tags(pl.tree(adata, key="emkcf_R", show=False)) == {name: colors[name] for name in ["1-3,0", "1-3,1"]}


def test_a_restricted_list_shows_its_own_clusters(adata):
    scemkcf.tl.emkcf(adata, [1, 2], restrict_to=("emkcf", ["1", "3"]))
    assert set(joins(pl.tree(adata, key="emkcf_R", show=False))) == {(0, "1-3,0", "1-3,0"), (0, "1-3,0", "1-3,1")}


def test_lines_of_a_list_follow_the_cells(adata):
    adata.obs["list_2"] = pd.Categorical(np.repeat(list("aabb"), [120, 90, 60, 40]))
    adata.obs["list_3"] = pd.Categorical(np.repeat(list("cdee"), [120, 90, 60, 40]))
    adata.obs["list_4"] = pd.Categorical(np.repeat(list("fghi"), [121, 79, 70, 40]))
    ax = pl.tree(adata, key="list", show=False)
    widths = joins(ax)
    # The one cell that goes from d to f has no line.
    assert set(widths) == {(0, *pair) for pair in ["ac", "ad", "be"]} | {
        (1, *pair) for pair in ["cf", "dg", "dh", "eh", "ei"]
    }
    assert widths[0, "a", "c"] == widths[1, "c", "f"] > widths[1, "e", "h"] > widths[1, "d", "h"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["2", "3", "4"]
    assert tags(ax, 1) == scanpy_colors(adata, "list_3")


def test_the_paper_preset_shows_splits_only_for_a_list(adata):
    assert {name for _, _, name in joins(pl.tree(adata, key="papers", show=False))} == set("0123")
    ax = pl.tree(adata, key="paper", show=False)
    assert tags(ax, 0) == scanpy_colors(adata, "paper")
    assert "a list as n_clusters" in ax.texts[-1].get_text()


def test_clusters_beyond_the_trees_last_split_are_drawn_without_support(simulate):
    adata = scemkcf.tl.emkcf(simulate([150, 150]), 150, copy=True)
    assert set(tags(pl.tree(adata, n_genes=0, show=False))) == set(adata.obs["emkcf"])
    support = scemkcf.get.splits(adata)["support"]
    assert len(support) == 149
    assert support.notna().sum() == len(adata.uns["emkcf"]["branches"]) - 1 < 149


def test_named_clusters_stand_beside_their_subclusters(overlaps):
    adata = scemkcf.tl.emkcf(families(), copy=True)
    adata.rename_categories("emkcf", ["T cells", "B cells that are $named$ at length", "NK"])
    ax = pl.tree(adata, show=False)
    assert set(tags(ax)) == {"0a", "0b", "0c", "1a", "1b", "NK"}
    rows = {tag.get_position()[1]: tag.get_text() for tag in ax.texts if tag.get_bbox_patch()}
    beside = {rows[text.xy[1]]: text.get_text() for text in ax.texts if not text.get_bbox_patch()}
    assert beside == {name: adata.obs["emkcf"].cat.categories[int(name[0])] for name in rows.values() if name != "NK"}
    assert overlaps([*ax.texts, *ax.get_yticklabels()]) == []


def test_renamed_and_reordered_clusters_keep_their_places(adata):
    before = {tag.get_text(): tag.get_position() for tag in pl.tree(adata, n_genes=0, show=False).texts}
    names = {"0": "T", "1": "B", "2": "NK", "3": "3"}
    adata.obs["emkcf"] = pd.Categorical(adata.obs["emkcf"].astype(str).map(names))
    ax = pl.tree(adata, n_genes=0, show=False)
    assert {tag.get_text(): tag.get_position() for tag in ax.texts} == {names[old]: xy for old, xy in before.items()}
    assert tags(ax) == scanpy_colors(adata, "emkcf")


def test_a_cluster_that_was_filtered_out_is_not_drawn(adata):
    subset = adata[adata.obs["emkcf"] != "1"]
    assert tags(pl.tree(subset, show=False)) == scanpy_colors(subset, "emkcf")


@pytest.mark.parametrize(
    ("key", "column", "y"), [("emkcf", "emkcf", None), ("list", "list_60", 2), ("list", "list_20", 1)]
)
def test_60_clusters_are_readable(sixty, overlaps, key, column, y):
    ax = pl.tree(sixty, key=key, show=False)
    assert tags(ax, y) == scanpy_colors(sixty, column)
    assert overlaps(list(ax.texts)) == []


def test_a_gradient_is_dotted_and_what_a_split_follows_is_written():
    adata = counts([200, 100])
    scemkcf.tl.emkcf(adata, 3)
    adata.obs["dose in $g$"] = (adata.obs["truth"] == "1") + np.random.default_rng(0).normal(0, 0.1, adata.n_obs)
    ax = pl.tree(adata, n_genes=0, show=False)
    assert sorted(text.get_text() for text in ax.texts if not text.get_bbox_patch()) == ["dose in $g$", "noise?"]
    assert sum(bool(dash[1]) for dash in ax.collections[0].get_linestyles()) == 2
