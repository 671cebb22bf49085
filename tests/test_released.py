"""What each release stored, and what it offered, still works. The files in `released/` are never made again."""

import json
import pickle
import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import released_runs
import scanpy as sc
from simulated import (
    SLOTS,
    ari,
    assert_complete,
    blob_points,
    knn_graph,
    logged,
    normalised,
    recovers,
    silent,
    unchanged,
)
from sklearn.base import clone

import scemkcf
from scemkcf._cli._flags import build_parser

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
RELEASES = sorted((Path(__file__).parent / "released").iterdir())
STUDIES = [folder for folder in RELEASES if (folder / "study.h5ad").exists()]
WITH_RECIPES = [folder for folder in RELEASES if (folder / "named.h5ad").exists()]


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def read(release, tmp_path_factory):
    store = tmp_path_factory.mktemp("released") / "cells.zarr"
    shutil.unpack_archive(release / "cells.zarr.tar.xz", store, filter="data")

    def read(kind):
        if kind == "h5mu":
            return pytest.importorskip("mudata").read_h5mu(release / "cells.h5mu")
        return ad.read_zarr(store) if kind == "zarr" else ad.read_h5ad(release / "cells.h5ad")

    return cache(read)


@pytest.fixture(params=["h5ad", "zarr", "h5mu"])
def stored(request, read):
    return read(request.param).copy()


def test_a_stored_run_opens_whole(stored):
    assert_complete(stored)
    assert recovers(stored)


@pytest.mark.umap
def test_a_stored_run_feeds_umap_and_is_plotted(stored):
    if hasattr(stored, "mod"):
        pytest.importorskip("muon").tl.umap(stored, neighbors_key="emkcf", maxiter=50, init_pos="random")
    else:
        sc.tl.umap(stored, neighbors_key="emkcf", maxiter=50, init_pos="random")
    truth = stored.obs["truth"]
    assert ari(truth.iloc[knn_graph(stored.obsm["X_umap"], 1).indices], truth) > 0.9
    axes = scemkcf.pl.summary(stored, show=False)
    assert [text.get_text() for text in axes["clusters"].texts] == ["0", "1", "2"]
    finest = stored.obs.get("emkcf_subcluster", stored.obs["emkcf"])
    assert set(finest) <= {text.get_text() for text in axes["tree"].texts}
    widths = [bar.get_width() for bar in axes["weights"].patches]
    np.testing.assert_allclose(widths, stored.uns["emkcf"]["kernels"]["weight"])


@pytest.mark.parametrize(
    ("key", "names"),
    [("list", {"0", "1", "2"}), ("emkcf_R", {"1-2,0", "1-2,1"}), ("sketched", {"0", "1", "2"}), ("paper", {"0", "2"})],
)
def test_every_kind_of_stored_run_is_plotted(read, key, names):
    axes = scemkcf.pl.summary(read("h5ad"), key=key, basis="pca", show=False)
    assert names <= {text.get_text() for ax in axes.values() for text in ax.texts}


def test_a_stored_run_is_named(stored):
    scemkcf.tl.annotate(stored, {str(i): [f"gene{15 * i + j}" for j in range(4)] for i in range(3)})
    assert stored.obs["emkcf_type"].tolist() == stored.obs["truth"].tolist()


@pytest.mark.parametrize("folder", STUDIES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("key", ["emkcf", "sketched"])
def test_a_stored_study_is_named_by_markers_and_by_hand(folder, key):
    study = ad.read_h5ad(folder / "study.h5ad")
    scemkcf.tl.annotate(study, released_runs.STUDY_MARKERS, names={"0a": "Mine"}, key=key)
    expected = study.obs["truth"].map({"0": "A", "1": "B", "2": "C"}).astype(str)
    assert study.obs[f"{key}_type"].tolist() == expected.mask(study.obs[f"{key}_subcluster"] == "0a", "Mine").tolist()


def test_a_stored_run_tells_its_splits(stored):
    table = scemkcf.get.splits(stored).query("level == 'cluster'")
    assert sorted(table["left"][0] + table["right"][0]) == ["0", "1", "2"]
    assert table["n_cells_left"][0] + table["n_cells_right"][0] == stored.n_obs
    assert table["support"].between(0.5, 1).tolist() == [True, True]
    assert all([*table["genes_left"], *table["genes_right"]])


@pytest.mark.parametrize("folder", STUDIES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("key", ["emkcf", "emkcf_R", "sketched"])
def test_a_stored_study_tells_the_splits_that_its_release_told(folder, key):
    study = ad.read_h5ad(folder / "study.h5ad")
    told = pd.DataFrame(json.loads((folder / "study_splits.json").read_text())[key])
    table = scemkcf.get.splits(study, key)[told.columns]
    # That release named a gene that `mask_var` left out, and scaled counts to another library size.
    if (folder.name, key) == ("31ac267", "sketched"):
        assert "gene0" in told["genes_left"][0]
        assert set(table["genes_left"][0]) <= {f"gene{i}" for i in range(1, 15)}
        table, told = (one.drop(columns=["genes_left", "genes_right"]) for one in (table, told))
    # A known loss: the valley between the two faint subtypes is too shallow at their border to count as a gap.
    if folder.name == "44572c5" and key != "sketched":
        told.loc[told["level"] == "subcluster", "boundary"] = "gradient"
    pd.testing.assert_frame_equal(table, told)


@pytest.mark.parametrize("folder", STUDIES, ids=lambda folder: folder.name)
def test_a_stored_study_passes_its_arguments_on(folder):
    study = ad.read_h5ad(folder / "study.h5ad")
    scemkcf.tl.emkcf(study, 2, restrict_to=("sketched", ["0"]))
    run = study.uns["emkcf_R"]
    assert run["params"]["batch_key"] == ["batch"]
    assert run["read_as"]["layer"] == "counts"
    assert list(run["read_as"]["features"]) == list(study.var_names[1:])


def test_an_unmarked_pca_of_ours_is_not_reused_in_silence_after_genes_are_dropped():
    study = ad.read_h5ad(Path(__file__).parent / "released/31ac267/study.h5ad")
    with pytest.warns(UserWarning, match="X_pca.*earlier.*sc.pp.pca"):
        scemkcf.tl.emkcf(study[:, 10:].copy())


@pytest.mark.parametrize("folder", WITH_RECIPES, ids=lambda folder: folder.name)
def test_a_marked_pca_of_ours_is_made_again_after_genes_are_dropped(folder):
    study = ad.read_h5ad(folder / "study.h5ad")[:, 10:].copy()
    earlier = study.obsm["X_pca"].copy()
    with silent():
        scemkcf.tl.emkcf(study)
    assert not np.allclose(study.obsm["X_pca"], earlier)


@pytest.mark.parametrize("folder", WITH_RECIPES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("name", ["named", "assays"])
def test_a_stored_recipe_gives_the_markers_that_its_release_gave(folder, name):
    adata = ad.read_h5ad(folder / f"{name}.h5ad")
    told = pd.read_json(folder / f"{name}_markers.json")
    with logged() as log, silent():
        table = scemkcf.get.markers(adata, n_genes=3)
    assert not log.getvalue()
    assert table["gene"].tolist() == told["gene"].tolist()
    np.testing.assert_allclose(table["effect"], told["effect"], rtol=1e-4)


@pytest.mark.parametrize("folder", WITH_RECIPES, ids=lambda folder: folder.name)
def test_a_stored_recipe_is_followed_and_not_worked_out_again(folder):
    adata = ad.read_h5ad(folder / "assays.h5ad")
    before = scemkcf.get.markers(adata, n_genes=500).set_index(["group", "gene"])["effect"]
    adata.uns["emkcf"]["recipe"]["inputs"]["0"]["matrix"]["parts"]["0"]["normalisation"]["constant"] *= 100
    after = scemkcf.get.markers(adata, n_genes=500).set_index(["group", "gene"])["effect"]
    assert after["0", "gene1"] != pytest.approx(before["0", "gene1"], rel=0.05)


@pytest.mark.parametrize("folder", WITH_RECIPES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("key", ["emkcf", "sketched"])
def test_stored_names_are_explained_and_amended(folder, key):
    adata = ad.read_h5ad(folder / "named.h5ad")
    column = f"{key}_type"
    table = scemkcf.get.clusters(adata, key, groupby=column)
    assert table.loc["CD4/CD8", "markers_for"] == ["gene31", "gene32"]
    assert table.loc["Mine", "rival"] == "A"
    expected = adata.obs[column].astype(str).replace("B", "Renamed")
    scemkcf.tl.annotate(adata, names={"B": "Renamed"}, key=key)
    assert adata.obs[column].tolist() == expected.tolist()
    assert adata.uns[column]["names"] == {"0a": "Mine", "C": "CD4/CD8", "B": "Renamed"}


def test_a_stored_run_follows_its_cells_through_renumbering_and_filtering(stored):
    expected = scemkcf.get.splits(stored).query("level == 'cluster'")
    new = {"0": "1", "1": "2", "2": "0"}
    stored.obs["emkcf"] = stored.obs["emkcf"].astype(str).map(new)
    stored = stored[10:].copy()
    table = scemkcf.get.splits(stored).query("level == 'cluster'")
    for row, old in zip(table.itertuples(), expected.itertuples(), strict=True):
        sides = {frozenset(map(new.get, old.left)), frozenset(map(new.get, old.right))}
        assert {frozenset(row.left), frozenset(row.right)} == sides
        assert (row.n_cells_left, row.support) == (stored.obs["emkcf"].isin(row.left).sum(), old.support)


@pytest.mark.filterwarnings("ignore:Observation names")
@pytest.mark.parametrize("key", ["emkcf", "emkcf_R", "sketched"])
def test_stored_runs_that_were_concatenated_are_refused(read, key):
    with pytest.raises(ValueError, match="concatenated"):
        scemkcf.get.splits(ad.concat([read("h5ad"), read("h5ad")[:60]], uns_merge="first"), key)


def test_a_stored_run_serves_as_a_reference(stored):
    if hasattr(stored, "mod"):  # modalities are never projected, so the query needs the stored PCA
        query = type(stored)({name: adata.copy() for name, adata in stored.mod.items()})
        query.obs["truth"] = stored.obs["truth"]
    else:
        query = normalised([20, 20, 20], n_genes=60, seed=1)
    with unchanged(stored):
        scemkcf.tl.transfer(query, stored)
    assert list(query.obs["emkcf"]) == list(query.obs["truth"])


def test_stored_kernels_are_solved_and_a_stored_run_is_replaced(stored):
    scemkcf.tl.emkcf(stored, obsp=stored.uns["emkcf"]["kernels"]["obsp"], key_added="again")
    assert recovers(stored, "again")
    scemkcf.tl.emkcf(stored, [2])
    assert "emkcf" not in stored.obs
    assert_complete(stored, columns=["emkcf_2"])


def test_a_pickled_estimator_holds_its_labels_and_fits_again(release):
    model = pickle.loads((release / "estimator.pickle").read_bytes())
    points, truth = blob_points(released_runs.SIZES)
    np.testing.assert_array_equal(model.labels_, truth)
    np.testing.assert_array_equal(model.embedding_.argmax(axis=1), truth)
    assert repr(model) == "EMKCF()"
    assert set(vars(model)) <= set(vars(clone(model).fit(points)))
    np.testing.assert_array_equal(model.fit_predict(points), truth)


def test_every_signature_and_flag_is_still_there(release):
    released = json.loads((release / "interface.json").read_text())
    assert released["flags"].items() <= released_runs.flags(build_parser()).items()
    today = released_runs.signatures()
    for name, parameters in released["signatures"].items():
        positional = [one for one in parameters if "POSITIONAL" in one]
        assert today[name][: len(positional)] == positional, name
        assert set(parameters) <= set(today[name]), name
        assert not [one for one in set(today[name]) - set(parameters) if one.endswith(" required")], name


def paths(value, *above):
    """List every key and column, at any depth."""
    if not isinstance(value, Mapping | pd.DataFrame):
        return {above}
    return {above}.union(*(paths(value[key], *above, key) for key in value))


@pytest.mark.parametrize(
    ("name", "make"), [("h5ad", released_runs.clustered_anndata), ("h5mu", released_runs.clustered_mudata)]
)
def test_the_same_calls_still_write_every_slot(read, name, make):
    released, today = ({slot: getattr(data, slot) for slot in SLOTS} for data in (read(name), make()))
    written = {
        path for path in paths(released) if path[:2] not in {("uns", "pca"), ("uns", "log1p")} and ":" not in str(path)
    }
    # Naming a plain PCA there made `sc.tl.ingest` skip its projection, and give wrong labels.
    assert written - paths(today) <= ({("uns", "emkcf", "params", "use_rep")} if name == "h5ad" else set())
