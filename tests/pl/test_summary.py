import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.manifold import trustworthiness

import scemkcf
from scemkcf import pl

PANELS = {"clusters", "confidence", "weights", "candidates", "convergence", "tree", "markers"}


def point_colors(ax):
    return [to_hex(color) for color in ax.collections[0].get_facecolors()]


@pytest.mark.parametrize(
    ("key", "column", "absent"),
    [
        ("emkcf", "emkcf", set()),
        ("emkcf_R", "emkcf_R", set()),
        ("one", "one", {"markers"}),
        ("sketched", "sketched", set()),
        ("list", "list_4", set()),
        ("list_2", "list_2", set()),
        ("paper", "paper", {"candidates", "tree"}),
        ("papers", "papers_2", {"candidates"}),
    ],
)
def test_cells_are_drawn_as_scanpy_draws_them(adata, key, column, absent):
    axes = pl.summary(adata, key=key, show=False)
    assert set(axes) == PANELS - absent
    assert_array_equal(axes["clusters"].collections[0].get_offsets(), adata.obsm["X_umap"])
    assert point_colors(axes["clusters"]) == point_colors(sc.pl.umap(adata, color=column, show=False))
    assert [text.get_text() for text in axes["clusters"].texts] == list(adata.obs[column].cat.categories)


def test_a_palette_given_to_scanpy_is_kept(adata):
    theirs = sc.pl.umap(adata, color="emkcf", palette="Set2", show=False)
    assert point_colors(pl.summary(adata, show=False)["clusters"]) == point_colors(theirs)


def test_doubtful_cells_are_drawn_on_top(adata):
    adata.obs["emkcf_confidence"] = np.linspace(0.2, 0.9, adata.n_obs)
    (points,) = pl.summary(adata, basis="other", show=False)["confidence"].collections
    assert_allclose(points.get_array(), np.linspace(0.9, 0.2, adata.n_obs))
    assert_array_equal(points.get_offsets(), adata.obsm["X_other"][::-1, :2])
    assert points.get_clim() == (0, 1)


def test_the_tree_of_60_clusters_is_readable(sixty, overlaps):
    assert overlaps(list(pl.summary(sixty, show=False)["tree"].texts)) == []


@pytest.mark.filterwarnings("ignore::FutureWarning:mudata")
def test_mudata_from_a_file_is_drawn_on_a_modalitys_umap(simulate, tmp_path):
    mudata = pytest.importorskip("mudata")
    rna = simulate([60, 50, 40])
    protein = rna[10:].copy()
    protein.var_names = [f"protein{i}" for i in range(protein.n_vars)]
    mdata = mudata.MuData({"rna": rna, "prot": protein})
    with pytest.warns(UserWarning, match="lack a modality"):
        scemkcf.tl.emkcf(mdata, 3, use_rep={"rna": "X_pca", "prot": "X_other"})
    mdata.write(tmp_path / "cells.h5mu")
    mdata = mudata.read_h5mu(tmp_path / "cells.h5mu")

    with pytest.raises(KeyError, match=r"Leave out `basis`.*rna:umap"):
        pl.summary(mdata, basis="tsne")
    axes = pl.summary(mdata, basis="prot:umap", show=False)
    drawn = axes["clusters"].collections[0].get_offsets()
    assert drawn.mask[:10].all()
    assert_array_equal(drawn[10:], protein.obsm["X_umap"])
    assert_allclose([bar.get_width() for bar in axes["weights"].patches], mdata.uns["emkcf"]["kernels"]["weight"])
    assert {tag.get_text() for tag in axes["tree"].texts} == {"0", "1", "2"}


def test_a_missing_embedding_names_the_remedy_and_leaves_no_figure(adata):
    with pytest.raises(KeyError, match="Leave out `basis`"):
        pl.summary(adata, key="list_3", basis="absent")
    assert plt.get_fignums() == []


@pytest.mark.umap
def test_without_an_embedding_the_reports_umap_is_drawn_and_not_stored(adata, tmp_path):
    del adata.obsm["X_umap"]
    drawn = pl.summary(adata, show=False)["clusters"].collections[0].get_offsets()
    pl.report(adata, tmp_path / "report.html")
    assert "X_umap" not in adata.obsm
    on_page = json.loads(re.search('"x":(.*?]),', (tmp_path / "report.html").read_text())[1])
    assert np.corrcoef(np.sort(drawn[:, 0]), np.sort(on_page))[0, 1] > 0.9999
    sc.tl.umap(adata, neighbors_key="emkcf")
    ours, theirs = (trustworthiness(adata.obsm["X_pca"], one) for one in (np.asarray(drawn), adata.obsm["X_umap"]))
    assert ours > theirs - 0.01


@pytest.mark.parametrize("column", ["library_id", "Section", "sample"])
def test_each_section_has_its_own_panels(adata, column):
    adata.obsm["spatial"] = np.random.default_rng(0).random((adata.n_obs, 2))
    adata.obs[column] = np.resize(["a", "b"], adata.n_obs)
    axes = pl.summary(adata, basis="spatial", show=False)
    for start, suffix in enumerate(["", "_1"]):
        assert axes[f"clusters{suffix}"].get_title() == f"{column} {'ab'[start]}"
        assert_array_equal(axes[f"clusters{suffix}"].collections[0].get_offsets(), adata.obsm["spatial"][start::2])
        assert len(axes[f"confidence{suffix}"].collections[0].get_offsets()) == adata.n_obs // 2


@pytest.mark.parametrize("column", ["emkcf", "emkcf_confidence"])
def test_a_removed_column_is_named(adata, column):
    del adata.obs[column]
    with pytest.raises(KeyError, match=rf'obs\["{column}"\]` has been removed'):
        pl.summary(adata)


def test_any_of_the_axes_saves_the_whole_figure(adata, tmp_path):
    axes = pl.summary(adata, show=False)
    assert {ax.figure for ax in axes.values()} == {plt.gcf()}
    axes["tree"].figure.savefig(tmp_path / "summary.png", dpi=20)
    # Each row has its own margins, so the kernels' names take no room from the cells.
    assert axes["clusters"].get_position().x0 < 0.02 < axes["weights"].get_position().x0
