"""What `tl.emkcf` stores, what it replaces, and who can use it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from simulated import (
    ari,
    assert_complete,
    blobs,
    contents,
    knn_graph,
    labels,
    normalised,
    recovers,
    silent,
    unchanged,
    with_pca,
)

import scemkcf


def test_the_layout_of_format_version_1():
    """Saved files are read by these names. To change one, raise the version and keep reading this layout."""
    adata = scemkcf.tl.emkcf(blobs(), copy=True)
    run = adata.uns["emkcf"]
    assert run["format_version"] == 1
    assert set(run) == {
        *("format_version", "params", "slots", "connectivities_key", "distances_key", "input"),
        *("objective", "kernels", "candidates", "splits", "branches", "subclusters", "tree", "recipe"),
        *("warnings", "versions"),
    }
    assert run["params"] == {
        "preset": "cells",
        "n_clusters": 3,
        "count_was_given": False,
        "n_neighbors": 15,
        "random_state": 0,
        "search": "exact",
        "embeddings": ["X_pca"],
        "shares": [1.0],
        "method": "umap",
        "metric": "euclidean",
        "use_rep": "X_pca",
    }
    assert list(run["kernels"]) == ["rep", "weight", "trust", "obsp"]
    assert list(run["candidates"]) == ["n_clusters", "score", "chosen"]
    assert list(run["splits"]) == ["branch", "parent", "n_cells", "cluster", "parent_cluster"]
    assert list(run["tree"]) == ["node", "parent", "level", "cluster", "label", "n_cells", "support"]
    assert run["recipe"] == {"inputs": {"0": {"owner": "", "options": {}}}}
    assert list(run["branches"]) == ["support", "leaf"]
    assert list(run["subclusters"]) == ["cluster", "n_cells"]
    assert (run["connectivities_key"], run["distances_key"]) == ("emkcf_connectivities", "emkcf_distances")
    assert run["slots"] == {
        "obs": ["emkcf", "emkcf_confidence", "emkcf_subcluster", "emkcf_subcluster_confidence", "emkcf_leaf"],
        "obsm": ["X_emkcf"],
        "obsp": ["emkcf_connectivities", "emkcf_distances", *("emkcf_kernel_" + run["kernels"].index)],
    }
    assert set(adata.obsp) == set(run["slots"]["obsp"])


@pytest.mark.parametrize("preset", ["cells", "paper"])
def test_the_slots_agree_with_each_other(preset):
    adata = blobs(distance=5)
    assert scemkcf.tl.emkcf(adata, 12, preset=preset) is None
    assert_complete(adata)
    run, found = adata.uns["emkcf"], adata.obs["emkcf"]
    assert list(found.cat.categories) == [str(label) for label in range(12)]
    assert (np.diff(np.bincount(found.cat.codes)) <= 0).all()
    np.testing.assert_array_equal(adata.obsm["X_emkcf"].argmax(axis=1), found.cat.codes)
    assert (np.diff(run["objective"]) <= 1e-5 * abs(run["objective"][0])).all()
    assert list(run["candidates"].query("chosen")["n_clusters"]) == [12]

    total = sum(row.weight * adata.obsp[row.obsp] for row in run["kernels"].itertuples()).toarray()
    np.fill_diagonal(total, 0)
    np.testing.assert_allclose(adata.obsp["emkcf_connectivities"].toarray(), total / total.max(), atol=1e-5)
    np.testing.assert_array_equal(total, total.T)
    assert set(adata.obsp["emkcf_distances"].getnnz(axis=1)) == {15}


def test_the_chosen_count_scores_best_and_the_splits_lead_to_it():
    run = scemkcf.tl.emkcf(blobs(), copy=True).uns["emkcf"]
    assert run["candidates"]["score"].idxmax() == "3"
    assert run["splits"]["n_cells"].iloc[0] == 250
    third = run["splits"].loc["3"]
    assert third["n_cells"] == (120, 80, 50)[third["cluster"]]
    assert third["cluster"] != third["parent_cluster"]


@pytest.mark.umap
def test_scanpy_uses_the_result_without_its_own_neighbours():
    adata = with_pca([60, 40, 30])
    scemkcf.tl.emkcf(adata, 3)
    truth = adata.obs["truth"]
    with silent():
        sc.tl.umap(adata, neighbors_key="emkcf", maxiter=50, init_pos="random")
    assert ari(truth.iloc[knn_graph(adata.obsm["X_umap"], 1).indices], truth) == 1
    sc.tl.diffmap(adata, n_comps=5, neighbors_key="emkcf")
    np.testing.assert_allclose(adata.uns["diffmap_evals"][0], 1, atol=1e-3)
    scemkcf.tl.emkcf(adata, 4, key_added="finer")  # PAGA fails in igraph if no two clusters touch
    sc.tl.paga(adata, groups="finer", neighbors_key="emkcf")
    type_of = pd.crosstab(adata.obs["finer"], truth).to_numpy().argmax(axis=1)
    first, second = np.unravel_index(adata.uns["paga"]["connectivities"].argmax(), (4, 4))
    assert first != second
    assert type_of[first] == type_of[second]
    sc.tl.leiden(adata, neighbors_key="emkcf", resolution=0.1, flavor="igraph", n_iterations=2)
    assert recovers(adata, "leiden")
    sc.tl.rank_genes_groups(adata, "emkcf")
    assert adata.uns["rank_genes_groups"]["names"]["0"][0] in adata.var_names[:15]
    ax = sc.pl.umap(adata, color="emkcf", show=False)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1", "2"]
    assert "neighbors" not in adata.uns


def test_a_second_run_leaves_nothing_of_the_first():
    adata = with_pca()
    scemkcf.tl.emkcf(adata, 3, key_added="other")
    fresh = adata.copy()
    scemkcf.tl.emkcf(adata, 5, sketch=200)
    sc.pl.pca(adata, color="emkcf", show=False)
    sc.tl.dendrogram(adata, "emkcf")
    assert {"emkcf_colors", "dendrogram_emkcf"} < set(adata.uns)
    for options in ({"n_clusters": 3, "preset": "paper"}, {"n_clusters": [2, 4]}, {"use_rep": "X_pca"}):
        scemkcf.tl.emkcf(adata, **options)
        np.testing.assert_equal(contents(adata), contents(scemkcf.tl.emkcf(fresh, **options, copy=True)))


def test_an_embedding_of_an_earlier_run_stays_while_it_is_input():
    adata = with_pca()
    scemkcf.tl.emkcf(adata)
    scemkcf.tl.emkcf(adata, use_rep="X_emkcf_pearson")
    assert set(adata.obsm) == {"X_pca", "X_emkcf", "X_emkcf_pearson"}
    scemkcf.tl.emkcf(adata, use_rep="X_pca")
    assert set(adata.obsm) == {"X_pca", "X_emkcf"}


@pytest.mark.parametrize("preset", ["cells", "paper"])
def test_a_list_of_counts_equals_one_run_for_each(preset):
    adata = blobs(distance=5)
    scemkcf.tl.emkcf(adata, np.array([5, 2, 5]), preset=preset)
    assert_complete(adata, columns=["emkcf_5", "emkcf_2"])
    assert "emkcf" not in adata.obs
    assert adata.uns["emkcf"]["params"]["n_clusters"] == [5, 2]
    for count in (5, 2):
        alone = scemkcf.tl.emkcf(blobs(distance=5), count, preset=preset, copy=True)
        np.testing.assert_array_equal(adata.obs[f"emkcf_{count}"], alone.obs["emkcf"])
        by_count = adata.uns["emkcf"]["by_count"][str(count)]
        np.testing.assert_array_equal(by_count["objective"], alone.uns["emkcf"]["objective"])
        np.testing.assert_array_equal(by_count["weights"], alone.uns["emkcf"]["kernels"]["weight"])


@pytest.mark.parametrize("copy", [False, True])
def test_a_view_gets_every_slot_and_its_parent_none(copy):
    parent = normalised()
    parent.raw = parent.copy()
    parent.uns["emkcf_colors"] = ["red"]
    view = parent[parent.obs["truth"] != "1"]
    with unchanged(parent):
        result = scemkcf.tl.emkcf(view, copy=copy) or view
    assert view.is_view == copy
    assert_complete(result)
    assert recovers(result)
    assert result.raw.shape == result.shape


def test_a_view_of_a_backed_file_needs_copy(tmp_path):
    normalised().write_h5ad(tmp_path / "cells.h5ad")
    view = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")[::-2]
    with pytest.raises(ValueError, match="to_memory"):
        scemkcf.tl.emkcf(view)
    assert recovers(scemkcf.tl.emkcf(view, copy=True))


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
def test_cell_names_may_repeat():
    adata = blobs()
    adata.obs_names = ["a", "b"] * 125
    scemkcf.tl.emkcf(adata)
    scemkcf.tl.emkcf(adata, 2, restrict_to=("emkcf", ["1"]))
    scemkcf.tl.transfer(adata, adata, key_added="moved")
    assert recovers(adata)
    assert recovers(adata, "moved")
    np.testing.assert_array_equal(adata.obs["emkcf_R"].str[0], adata.obs["emkcf"])


@pytest.fixture(params=["h5ad", "zarr"])
def saved_and_read(request, tmp_path):
    def round_trip(adata):
        path = tmp_path / f"cells.{request.param}"
        getattr(adata, f"write_{request.param}")(path)
        return getattr(ad, f"read_{request.param}")(path)

    return round_trip


@pytest.mark.parametrize(
    "options",
    [
        {"n_pcs": 5, "random_state": np.random.default_rng(0)},
        {"n_clusters": [2, 4], "restrict_to": ("truth", ["0", "1"]), "sketch": 150, "key_added": "emkcf2"},
    ],
)
def test_results_read_back_equal_and_can_be_replaced(saved_and_read, options):
    adata, key = blobs(), options.get("key_added", "emkcf")
    scemkcf.tl.emkcf(adata, **options)
    scemkcf.tl.transfer(adata, adata, "truth", key=key, key_added="moved")
    read = saved_and_read(adata)
    np.testing.assert_equal(contents(read), contents(adata))
    for data in (read, adata):
        scemkcf.tl.transfer(data, data, "truth", key=key, key_added="moved")
        scemkcf.tl.emkcf(data, 4, key_added=key)
    np.testing.assert_equal(contents(read), contents(adata))


def test_keys_with_slashes_and_other_letters_can_be_saved(saved_and_read):
    adata = blobs()
    adata.obsm["X_größe/細胞"] = adata.obsm.pop("X_pca")
    with pytest.warns(UserWarning, match="go under 'T_NK é'"):
        scemkcf.tl.emkcf(adata, use_rep="X_größe/細胞", key_added="T/NK é")
    del adata.obsm["X_größe/細胞"]  # the user's own key, which anndata cannot save
    read = saved_and_read(adata)
    np.testing.assert_equal(contents(read), contents(adata))
    assert recovers(read, "T_NK é")


def test_a_run_from_a_newer_version_is_refused_as_input_but_can_be_replaced():
    adata = scemkcf.tl.emkcf(blobs(), copy=True)
    adata.uns["emkcf"]["format_version"] = 2
    with pytest.raises(ValueError, match="newer scemkcf"):
        scemkcf.tl.transfer(blobs(), adata)
    scemkcf.tl.emkcf(adata)
    assert adata.uns["emkcf"]["format_version"] == 1


class TestRestrictTo:
    @pytest.fixture
    def adata(self):
        adata = blobs([90, 70, 50, 40])
        adata.obs["coarse"] = pd.Categorical(np.array(["T", "B", "T", "NK"])[adata.obs["truth"].cat.codes])
        return adata

    def test_neighbours_are_found_afresh_and_others_keep_their_labels(self, adata):
        inside = (adata.obs["coarse"] == "T").to_numpy()
        alone = adata[inside].copy()
        scemkcf.tl.emkcf(adata, restrict_to=("coarse", ["T"]))
        assert_complete(adata, "emkcf_R")
        assert list(adata.obs["emkcf_R"].cat.categories) == ["B", "NK", "T,0", "T,1"]
        assert list(adata.obs["emkcf_R"][inside]) == [f"T,{label}" for label in labels(alone)]
        assert list(adata.obs["emkcf_R"][~inside]) == list(adata.obs["coarse"][~inside])
        graph = adata.obsp["emkcf_R_connectivities"]
        assert graph.nnz == graph[inside][:, inside].nnz
        assert abs(graph[inside][:, inside] - alone.obsp["emkcf_connectivities"]).max() == 0

    def test_several_categories_and_an_earlier_confidence(self, adata):
        scemkcf.tl.emkcf(adata)
        adata.obs["emkcf_confidence"] = np.float32(0.25)
        scemkcf.tl.emkcf(adata, 2, restrict_to=("emkcf", ["1", "3"]))
        assert list(adata.obs["emkcf_R"].cat.categories) == ["0", "1-3,0", "1-3,1", "2"]
        assert recovers(adata, "emkcf_R")
        np.testing.assert_array_equal(adata.obs["emkcf_R_confidence"] == 0.25, adata.obs["emkcf"].isin(["0", "2"]))

    @pytest.mark.parametrize("dtype", [int, str, "Int64", "string"])
    def test_any_kind_of_column_serves(self, adata, dtype):
        adata.obs["coarse"] = adata.obs["coarse"].cat.codes.astype(dtype)
        scemkcf.tl.emkcf(adata, restrict_to=("coarse", 2), key_added="coarse")
        assert list(adata.obs["coarse"].cat.categories) == ["0", "1", "2,0", "2,1"]
        assert recovers(adata, "coarse")

    def test_missing_labels_stay_missing_and_unused_ones_go(self, adata):
        adata.obs.loc[adata.obs["coarse"] == "B", "coarse"] = np.nan
        scemkcf.tl.emkcf(adata, restrict_to=("coarse", ["T"]))
        np.testing.assert_array_equal(adata.obs["emkcf_R"].isna(), adata.obs["coarse"].isna())
        assert list(adata.obs["emkcf_R"].cat.categories) == ["NK", "T,0", "T,1"]

    def test_a_new_cluster_never_takes_the_name_of_an_old_one(self, adata):
        adata.obs["coarse"] = adata.obs["coarse"].cat.rename_categories({"B": "T,0"})
        with unchanged(adata), pytest.raises(ValueError, match=r"already has.*'T,0'"):
            scemkcf.tl.emkcf(adata, restrict_to=("coarse", ["T"]))
