"""MuData: two simulated modalities, each of which tells only some of four types apart."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from simulated import ari, assert_complete, contents, counts, embeddings_used, knn_graph, labels, recovers, unchanged

import scemkcf

mudata = pytest.importorskip("mudata")

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
TRUTH = pd.Series(np.random.default_rng(0).permutation(np.repeat([0, 1, 2, 3], [90, 70, 50, 30]))).rename(
    "cell{}".format
)
REPS = {"rna": "X_pca", "prot": "X"}


def modalities():
    rng, found = np.random.default_rng(1), {}
    for name, seen_as in (("rna", [0, 1, 2, 2]), ("prot", [0, 0, 1, 2])):
        points = rng.normal(size=(240, 8)) + 12 * np.eye(8)[np.array(seen_as)[TRUTH]]
        var = pd.DataFrame(index=[f"{name}{i}" for i in range(8)])
        found[name] = AnnData(points, pd.DataFrame(index=TRUTH.index), var)
    found["rna"].obsm["X_pca"] = found["rna"].X.copy()
    return found


def joined(parts=None):
    mdata = mudata.MuData(parts or modalities())
    mdata.obs["truth"] = pd.Categorical(TRUTH[mdata.obs_names].astype(str))
    return mdata


@pytest.mark.parametrize("use_rep", [None, REPS, {"rna": None, "prot": ["X"]}, ["rna:X_pca", "prot"]])
def test_both_modalities_count_and_only_the_mudata_is_written(use_rep):
    mdata = joined()
    with unchanged(mdata["rna"]), unchanged(mdata["prot"]):
        scemkcf.tl.emkcf(mdata, use_rep=use_rep)
    assert_complete(mdata)
    assert recovers(mdata)
    assert embeddings_used(mdata) == ["rna:X_pca", "prot:X"]


def test_an_embedding_of_the_mudata_itself():
    mdata = joined()
    mdata.obsm["X_joint"] = np.hstack([mdata["rna"].X, mdata["prot"].X])
    scemkcf.tl.emkcf(mdata, use_rep="X_joint")
    assert recovers(mdata)


def test_cells_are_matched_by_name():
    parts = modalities()
    parts["prot"] = parts["prot"][::-1].copy()
    turned, plain = (scemkcf.tl.emkcf(mdata, 6, copy=True).obs["emkcf"] for mdata in (joined(parts), joined()))
    assert ari(turned[TRUTH.index], plain[TRUTH.index]) == 1


def test_cells_that_lack_a_modality_are_placed_by_the_other():
    parts = modalities()
    parts["prot"] = parts["prot"][TRUTH.index.difference(TRUTH.index[TRUTH == 0][:20])].copy()
    parts["rna"] = parts["rna"][TRUTH.index.difference(TRUTH.index[TRUTH == 2][:10])].copy()
    mdata = joined(parts)
    with unchanged(mdata["prot"]), pytest.warns(UserWarning, match="30 cells lack a modality"):
        scemkcf.tl.emkcf(mdata, 4)
    assert recovers(mdata)


def test_embeddings_computed_for_a_modality_are_stored_in_the_mudatas_order():
    rna = counts([90, 80, 70])
    mdata = mudata.MuData({"prot": modalities()["prot"][::-1].copy(), "rna": rna})
    scemkcf.tl.emkcf(mdata, use_rep="rna")
    assert ari(mdata.obs["emkcf"], rna.obs["truth"][mdata.obs_names]) == 1
    alone = scemkcf.tl.emkcf(rna, copy=True)[mdata.obs_names]
    np.testing.assert_allclose(mdata.obsm["X_emkcf_rna_pca"], alone.obsm["X_emkcf_pca"], atol=1e-4)
    assert not list(mdata["rna"].obsm)


@pytest.mark.filterwarnings("ignore:.*not unique")
@pytest.mark.parametrize(
    ("fault", "use_rep", "message"),
    [
        (None, {"atac": "X_lsi"}, "Choose from: 'rna', 'prot'"),
        (None, {"prot": "X_pca"}, "'X_pca' is not in .*prot"),
        (None, "X_pca", "'X_pca' is not in.*'rna:X_pca'"),
        ("apart", REPS, "share none"),
        ("repeated", REPS, "Cell names repeat"),
    ],
)
def test_modalities_that_cannot_be_read(fault, use_rep, message):
    parts = modalities()
    if fault == "apart":
        parts = {"rna": parts["rna"][:120].copy(), "prot": parts["prot"][120:].copy()}
    mdata = joined(parts)
    if fault == "repeated":
        mdata["prot"].obs_names = ["same"] * 240
    with unchanged(mdata), pytest.raises(ValueError, match=message):
        scemkcf.tl.emkcf(mdata, use_rep=use_rep)


@pytest.mark.parametrize("copy", [False, True])
def test_a_view_gets_every_slot_and_its_parent_none(copy):
    parent = joined()
    view = parent[(TRUTH != 1).to_numpy()]
    with unchanged(parent):
        result = scemkcf.tl.emkcf(view, copy=copy) or view
    assert_complete(result)
    assert recovers(result)
    assert result.n_obs == result["rna"].n_obs == 170


def test_restrict_to_finds_a_modalitys_column():
    parts = modalities()
    parts["prot"].obs["gate"] = np.where(TRUTH < 2, "low", "high")
    parts["prot"] = parts["prot"][::-1].copy()
    mdata = joined(parts)
    scemkcf.tl.emkcf(mdata, restrict_to=("prot:gate", ["low"]))
    assert list(mdata.obs["emkcf_R"][TRUTH.index]) == list(TRUTH.map({0: "low,0", 1: "low,1", 2: "high", 3: "high"}))


def test_stored_kernels_give_the_labels_of_the_direct_call():
    mdata = scemkcf.pp.kernels(joined(), copy=True)
    np.testing.assert_array_equal(labels(mdata, 6, obsp=mdata.uns["emkcf"]["kernels"]["obsp"]), labels(joined(), 6))


@pytest.mark.parametrize("backed", [False, True])
def test_results_read_back_equal_and_can_be_replaced(tmp_path, backed):
    mdata = scemkcf.tl.emkcf(joined(), [4, 5], copy=True)
    mdata.write(tmp_path / "cells.h5mu")
    read = mudata.read_h5mu(tmp_path / "cells.h5mu", backed=backed or None)
    if not backed:
        np.testing.assert_equal(contents(read), contents(mdata))
    scemkcf.tl.emkcf(read)
    assert list(read.obs) == ["truth", *read.uns["emkcf"]["slots"]["obs"]]
    assert recovers(read)


def test_transfer_matches_a_modalitys_features_by_name():
    parts = modalities()
    parts["prot"] = parts["prot"][:, ::-1].copy()
    query, reference = joined(parts)[:100].copy(), scemkcf.tl.emkcf(joined()[100:], copy=True)
    for use_rep in (None, REPS):
        assert recovers(scemkcf.tl.transfer(query, reference, use_rep=use_rep, copy=True))
    query["rna"].varm["PCs"], reference["rna"].varm["PCs"] = np.eye(8), -np.eye(8)
    with pytest.raises(ValueError, match="do not share the embeddings"):
        scemkcf.tl.transfer(query, reference)
    with pytest.raises(ValueError, match="Name an embedding for each modality"):
        scemkcf.tl.transfer(query, reference, use_rep=["rna", "prot"])


@pytest.mark.umap
def test_muon_and_scanpy_draw_the_result():
    muon = pytest.importorskip("muon")
    mdata = scemkcf.tl.emkcf(joined(), copy=True)
    muon.tl.umap(mdata, neighbors_key="emkcf", maxiter=50, init_pos="random")
    assert ari(TRUTH.iloc[knn_graph(mdata.obsm["X_umap"], 1).indices], TRUTH) > 0.9
    for draw in (muon.pl.umap, sc.pl.umap):
        ax = draw(mdata, color="emkcf", show=False)
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1", "2", "3"]
