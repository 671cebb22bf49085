from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from simulated import counts, unchanged

import scemkcf
from scemkcf import pl


@pytest.fixture
def named(adata, markers):
    del markers["NK"]
    scemkcf.tl.annotate(adata, markers, names={"B": r"_B $\x$"})
    adata.obsm["X_umap"] = adata.obsm["spatial"] = adata.obsm["X_emkcf_pca"][:, :2].copy()
    return adata


def texts(labels):
    return [label.get_text() for label in labels]


def assert_readable(figure, labels):
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in labels]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert not any(one.padded(-1).overlaps(other.padded(-1)) for one, other in combinations(boxes, 2))


def test_dots_show_the_markers_as_scanpy_would_measure_them(named):
    with unchanged(named):
        ax = pl.markers(named, groupby="emkcf_type", n_genes=2, show=False)
    groups, genes = texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
    assert set(genes) == set(scemkcf.get.markers(named, groupby="emkcf_type", n_genes=2)["gene"])
    sc.pp.normalize_total(named)
    sc.pp.log1p(named)
    expected = sc.pl.DotPlot(named, genes, "emkcf_type")
    (dots,), means = ax.collections, expected.dot_color_df.loc[groups]
    np.testing.assert_allclose(dots.get_sizes() / 70, expected.dot_size_df.loc[groups].to_numpy().ravel())
    np.testing.assert_allclose(dots.get_array(), (means / means.max()).to_numpy().ravel(), atol=1e-3)


def test_the_tree_has_the_names_as_its_tips_and_the_dots_follow_it(named):
    types = named.obs["emkcf_type"]
    ax = pl.tree(named, groupby="emkcf_type", show=False)
    tips = [text for text in texts(ax.texts) if text in types.cat.categories]
    assert texts(ax.get_yticklabels()) == [f"{(types == name).sum()} cells" for name in tips]
    assert sorted(tips) == sorted(types.cat.categories)
    tips.remove("Unknown")
    assert texts(pl.markers(named, groupby="emkcf_type", show=False).get_yticklabels()) == [*tips, "Unknown"]
    ax.figure.canvas.draw()


def test_on_a_tissue_the_names_go_in_a_legend_and_distances_are_true(named):
    axes = pl.summary(named, groupby="emkcf_type", basis="spatial", show=False)
    legend = axes["legend"].get_legend()
    assert texts(legend.get_texts()) == list(named.obs["emkcf_type"].cat.categories)
    assert [handle.get_color() for handle in legend.legend_handles] == list(named.uns["emkcf_type_colors"])
    assert (len(axes["clusters"].texts), axes["clusters"].get_aspect()) == (0, 1)
    np.testing.assert_allclose(
        axes["confidence"].collections[0].get_array(), np.sort(named.obs["emkcf_type_confidence"])[::-1]
    )
    assert_readable(axes["legend"].figure, legend.get_texts())


@pytest.mark.slow
def test_forty_long_names_stay_readable():
    adata = counts([25] * 40, n_genes=620)
    scemkcf.tl.emkcf(adata, 40, batch_key="batch")
    scemkcf.tl.annotate(
        adata, names={i: f"Terminally differentiated effector memory cell, kind {i}" for i in range(40)}
    )
    ax = pl.markers(adata, groupby="emkcf_type", show=False)
    assert_readable(ax.figure, [*ax.get_xticklabels(), *ax.get_yticklabels(), *ax.get_legend().get_texts()])
    axes = pl.summary(adata, groupby="emkcf_type", basis="emkcf_pca", show=False)
    labels = [
        *axes["legend"].get_legend().get_texts(),
        *axes["markers"].get_yticklabels(),
        *axes["batches"].get_xticklabels(),
    ]
    labels += [text for text in axes["tree"].texts if "kind" in text.get_text()]
    assert len(labels) == 161
    assert_readable(axes["tree"].figure, labels)


def test_dots_need_no_run_and_take_the_users_axes():
    adata, (_, ax) = counts(), plt.subplots()
    assert pl.markers(adata, groupby="truth", ax=ax, show=False) is ax
    assert texts(ax.get_yticklabels()) == ["0", "1", "2"]


@pytest.mark.parametrize("plot", [pl.markers, pl.tree, pl.summary])
def test_a_column_that_cannot_be_drawn_names_the_remedy(adata, plot):
    adata.obsm["X_umap"], adata.obs["none"] = adata.obsm["X_emkcf_pca"], pd.Categorical([None] * adata.n_obs, ["a"])
    for column, error, message in [
        ("emkcf_type", KeyError, "tl.annotate"),
        ("nope", KeyError, "Choose from"),
        ("none", ValueError, "none"),
    ]:
        with pytest.raises(error, match=message):
            plot(adata, groupby=column, show=False)
    assert plt.get_fignums() == []
