"""`batch_key`, on simulated batches and on real ones."""

import io

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData, read_h5ad
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated import (
    ari,
    assert_complete,
    batched,
    cells,
    contents,
    counts,
    families,
    knn_graph,
    labels,
    recovers,
    silent,
    unchanged,
    with_pca,
)

import scemkcf
from scemkcf._cli import main

EVEN = [[100, 70, 40]] * 3


@pytest.fixture
def log():
    """Collect scanpy's log, at its default verbosity."""
    stream, before = io.StringIO(), sc.settings.logfile
    sc.settings.logfile = stream
    yield stream
    sc.settings.logfile = before


def test_types_are_split_by_batch_unless_asked_to_correct():
    adata = batched(EVEN)
    assert labels(adata).max() + 1 == 9
    assert "X_emkcf_pca" not in adata.obsm
    with silent():
        scemkcf.tl.emkcf(adata, batch_key="batch")
    assert recovers(adata)
    assert_complete(adata)


def test_every_embedding_is_corrected_and_stored_and_the_input_is_not_changed():
    adata = with_pca((200, 140, 80), batch_effect=4)
    before = contents(adata)
    assert ari(adata.obs["truth"], labels(adata)) < 0.8
    scemkcf.tl.emkcf(adata, batch_key="batch")
    assert recovers(adata)
    params = adata.uns["emkcf"]["params"]
    assert params["embeddings"] == ["X_emkcf_pca", "X_emkcf_pearson", "X_emkcf_tfidf"]
    assert params["uncorrected"][0] == "X_pca"
    for rep in params["embeddings"]:
        edges = knn_graph(adata.obsm[rep]).tocoo()
        batch = adata.obs["batch"].to_numpy()
        assert (batch[edges.row] != batch[edges.col]).mean() > 0.3
    np.testing.assert_equal(contents(adata)["X"], before["X"])
    np.testing.assert_equal(adata.obsm["X_pca"], before["obsm"]["X_pca"])
    scemkcf.tl.emkcf(adata)
    assert "X_emkcf_pca" not in adata.obsm


def test_a_pca_that_we_compute_is_stored_uncorrected():
    plain = with_pca(batch_effect=4)
    del plain.obsm["X_pca"], plain.varm["PCs"]
    corrected = scemkcf.tl.emkcf(plain, batch_key="batch", copy=True)
    scemkcf.tl.emkcf(plain)
    np.testing.assert_equal(corrected.obsm["X_pca"], plain.obsm["X_pca"])
    assert recovers(corrected)


def test_an_input_is_never_overwritten_by_a_corrected_embedding():
    adata = batched(EVEN)
    adata.obsm["X_emkcf_pca"] = mine = adata.obsm["X_pca"] * 2
    scemkcf.tl.emkcf(adata, batch_key="batch", use_rep=["X_pca", "X_emkcf_pca"])
    assert adata.obsm["X_emkcf_pca"] is mine
    assert recovers(adata)


@pytest.mark.parametrize(
    "sizes",
    [
        [[100, 70, 40, 60], [100, 70, 40, 0], [100, 70, 40, 0]],  # a type that one batch has
        [[300, 30, 30], [30, 300, 30], [30, 30, 300]],  # other proportions
        [[150, 150], [300, 0], [0, 300]],  # two batches with no type in common
        [[100, 70, 40], [100, 70, 40], [1, 1, 1], [0, 1, 0]],  # batches of a few cells
    ],
)
def test_batches_need_not_hold_the_same_types(sizes):
    adata = batched(sizes, shift=6)
    scemkcf.tl.emkcf(adata, batch_key="batch")
    assert ari(adata.obs["truth"], adata.obs["emkcf"]) > 0.98
    assert adata.obs["emkcf"].nunique() == len(sizes[0])


def test_an_effect_on_one_type_alone_is_removed():
    adata = batched([[150, 150, 150]] * 2, shift=0)
    adata.obsm["X_pca"][(adata.obs["batch"] == "b1") & (adata.obs["truth"] == "0"), -1] += 8
    assert labels(adata).max() + 1 == 4
    scemkcf.tl.emkcf(adata, batch_key="batch")
    assert recovers(adata)


def test_one_uniform_type_in_several_batches_is_one_cluster():
    adata = batched([[400]] * 3)
    with pytest.warns(UserWarning, match="No structure"):
        scemkcf.tl.emkcf(adata, batch_key="batch")
    assert adata.obs["emkcf_subcluster"].nunique() == 1


def test_subtypes_are_found_within_corrected_clusters():
    adata = families(((300, 200, 120), (260, 140), (240,)))
    batch = np.random.default_rng(1).integers(2, size=adata.n_obs)
    adata.obs["batch"], adata.obsm["X_pca"][:, -1] = batch, adata.obsm["X_pca"][:, -1] + 15 * batch
    scemkcf.tl.emkcf(adata, batch_key="batch")
    assert ari(adata.obs["subtype"], adata.obs["emkcf_subcluster"]) > 0.95


def test_five_hundred_batches():
    adata = batched([[8, 6, 4]] * 500, shift=6)
    scemkcf.tl.emkcf(adata, batch_key="batch", subclusters=False)
    assert ari(adata.obs["truth"], adata.obs["emkcf"]) > 0.98


def test_a_single_batch_changes_nothing():
    adata = batched(EVEN)
    adata.obs["site"] = "here"
    with silent():
        np.testing.assert_array_equal(labels(adata, batch_key="site"), labels(adata.copy()))
    np.testing.assert_array_equal(adata.obsm["X_emkcf_pca"], adata.obsm["X_pca"])


def test_several_columns_count_as_their_combinations():
    adata = batched([[100, 70, 40]] * 4)
    number = adata.obs["batch"].cat.codes
    adata.obs["donor"], adata.obs["treated"] = number // 2, number % 2 == 1
    both = scemkcf.tl.emkcf(adata, batch_key=["donor", "treated"], copy=True)
    scemkcf.tl.emkcf(adata, batch_key="batch")
    np.testing.assert_array_equal(both.obsm["X_emkcf_pca"], adata.obsm["X_emkcf_pca"])


@settings(max_examples=8)
@given(st.integers(0, 100), st.integers(2, 20), st.sampled_from([1e-20, 1, 1e20]))
def test_the_correction_ignores_order_names_threads_and_units(seed, n_batches, unit):
    rng = np.random.default_rng(seed)
    adata = batched(rng.integers(1, 30, (n_batches, 3)), shift=5, seed=seed)
    other = adata[rng.permutation(adata.n_obs)].copy()
    other.obs["batch"] = rng.permutation(n_batches)[other.obs["batch"].cat.codes]
    other.obsm["X_pca"] *= unit
    scemkcf.pp.kernels(adata, batch_key="batch", n_jobs=1)
    scemkcf.pp.kernels(other, batch_key="batch", n_jobs=2)
    np.testing.assert_allclose(other[adata.obs_names].obsm["X_emkcf_pca"] / unit, adata.obsm["X_emkcf_pca"], atol=1e-6)


def test_batches_of_copies_and_far_outliers_do_no_harm():
    adata = batched([*EVEN, [30, 0, 0]], shift=6)
    points, copies = adata.obsm["X_pca"], (adata.obs["batch"] == "b3").to_numpy()
    points[copies], points[np.flatnonzero(~copies)[0]] = points[copies][0], 1e30
    scemkcf.tl.emkcf(adata, batch_key="batch")
    assert ari(adata.obs["truth"][~copies], adata.obs["emkcf"][~copies]) > 0.98


def test_restrict_to_and_sketch():
    adata = batched([[400, 300, 200]] * 3)
    adata.obs["part"] = np.where(adata.obs["truth"] == "0", "out", "in")
    scemkcf.tl.emkcf(adata, batch_key="batch", sketch=600)
    scemkcf.tl.emkcf(adata, batch_key="batch", restrict_to=("part", ["in"]))
    assert recovers(adata)
    assert recovers(adata, "emkcf_R")


def test_a_dask_embedding_is_corrected_lazily_as_an_array_is():
    import dask.array

    adata = batched([[400, 300, 200]] * 3)
    lazy = adata.copy()
    lazy.obsm["X_pca"] = dask.array.from_array(adata.obsm["X_pca"], chunks=(700, 7))
    for data in (adata, lazy):
        scemkcf.tl.emkcf(data, batch_key="batch", sketch=600)
    assert isinstance(lazy.obsm["X_emkcf_pca"], dask.array.Array)
    np.testing.assert_allclose(lazy.obsm["X_emkcf_pca"].compute(), adata.obsm["X_emkcf_pca"], atol=1e-9)
    assert recovers(lazy)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_modalities_in_other_orders_are_each_corrected():
    mudata = pytest.importorskip("mudata")
    rna = counts((200, 140, 80), batch_effect=4)
    points = np.random.default_rng(0).normal(size=(rna.n_obs, 8)) + 12 * np.eye(8)[rna.obs["truth"].cat.codes]
    points[:, -1] += 10 * rna.obs["batch"].cat.codes
    protein = AnnData(points, rna.obs[[]], pd.DataFrame(index=list("abcdefgh")))[::-1].copy()
    mdata = mudata.MuData({"prot": protein, "rna": sc.pp.log1p(rna, copy=True)})
    with unchanged(mdata["rna"]), unchanged(mdata["prot"]):
        scemkcf.tl.emkcf(mdata, batch_key="rna:batch")
    assert ari(rna.obs["truth"][mdata.obs_names], mdata.obs["emkcf"]) == 1
    assert {"X_emkcf_prot_X", "X_emkcf_rna_pca"} <= set(mdata.obsm)
    assert scemkcf.get.splits(mdata)["genes_left"].map(len).min() > 0


def test_stored_kernels_keep_their_correction():
    adata = with_pca(batch_effect=4)
    direct = labels(adata.copy(), batch_key="batch")
    scemkcf.pp.kernels(adata, batch_key="batch")
    for batch_key in (None, "batch"):
        keys = adata.uns["emkcf"]["kernels"]["obsp"]
        np.testing.assert_array_equal(labels(adata, obsp=keys, batch_key=batch_key), direct)
        assert adata.uns["emkcf"]["params"]["batch_key"] == ["batch"]


def test_a_graph_cannot_be_corrected():
    adata = batched(EVEN)
    adata.obsp["mine"] = knn_graph(adata.obsm["X_pca"])
    with unchanged(adata), pytest.raises(ValueError, match="cannot change the graph"):
        scemkcf.tl.emkcf(adata, batch_key="batch", obsp="mine", use_rep=[])
    with pytest.warns(UserWarning, match="used as it is"):
        scemkcf.tl.emkcf(adata, batch_key="batch", obsp="mine")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda n: [None, *["a"] * (n - 1)], "missing values for 1 cells. Give every cell a batch"),
        (lambda n: pd.Categorical([np.nan, *["a"] * (n - 1)]), "missing values"),
        (lambda n: [np.nan, *[1.0] * (n - 1)], "missing values"),
        (lambda n: np.linspace(0, 1, n), "looks continuous.*regress_out"),
        (lambda n: np.linspace(0, 1, n).round(2).astype("float32"), "looks continuous"),
        (lambda n: np.random.default_rng(0).poisson(2000, n), "looks continuous"),
        (lambda n: [f"cell {i}" for i in range(n)], "nothing to compare"),
    ],
)
@pytest.mark.parametrize("call", [scemkcf.tl.emkcf, scemkcf.pp.kernels])
def test_columns_that_name_no_batches_are_refused(call, values, message):
    adata = batched(EVEN)
    adata.obs["bad"] = values(adata.n_obs)
    with unchanged(adata), pytest.raises(ValueError, match=f'obs\\["bad"\\].*{message}'):
        call(adata, batch_key=["batch", "bad"])


@pytest.mark.parametrize(
    ("batch_key", "error", "message"),
    [("donor", KeyError, "Choose from: 'truth', 'batch'"), (3, TypeError, "as text")],
)
def test_keys_that_name_no_column_are_refused(batch_key, error, message):
    with pytest.raises(error, match=message):
        scemkcf.tl.emkcf(batched(EVEN), batch_key=batch_key)


def test_the_log_names_clusters_from_one_batch_alone(log):
    scemkcf.tl.emkcf(batched(EVEN), batch_key="batch")
    assert not log.getvalue()
    scemkcf.tl.emkcf(batched([[100, 70, 0], [100, 70, 50]], shift=6), batch_key="batch")
    assert "one batch alone: 2 (batch b1)." in log.getvalue()


def test_the_log_names_a_sorted_batch_that_was_merged_with_another_type(log):
    scemkcf.tl.emkcf(batched([[100, 90, 80, 0], [0, 0, 0, 60]]), batch_key="batch")
    assert "lie in one cluster alone: b1 (cluster" in log.getvalue()


@pytest.mark.parametrize("n_batches", [3, 25])
def test_the_summary_shows_each_clusters_make_up(n_batches):

    adata = batched(np.random.default_rng(0).integers(10, 60, (n_batches, 3)), shift=6)
    scemkcf.tl.emkcf(adata, batch_key="batch")
    bars = scemkcf.pl.summary(adata, basis="emkcf_pca", show=False)["batches"].containers
    heights = np.array([[bar.get_height() for bar in part] for part in bars]).T
    expected = pd.crosstab(adata.obs["emkcf"], adata.obs["batch"], margins=True, normalize="index").to_numpy()
    if n_batches > 20:
        expected = np.column_stack([expected.max(axis=1), 1 - expected.max(axis=1)])
    np.testing.assert_allclose(heights, expected)


def with_genes(sizes):
    """`marker<i>` marks type i, and `ambient` is far higher in the second batch."""
    adata = batched(sizes, shift=4)
    signal = np.column_stack([np.eye(len(sizes[0]))[adata.obs["truth"].cat.codes], 8 * (adata.obs["batch"] == "b1")])
    values = signal + np.random.default_rng(0).normal(0, 1, signal.shape)
    names = [*(f"marker{i}" for i in range(len(sizes[0]))), "ambient"]
    return AnnData(values, adata.obs, pd.DataFrame(index=names), obsm=dict(adata.obsm))


def test_the_genes_of_a_split_are_compared_within_batches():
    adata = with_genes([[400, 40], [40, 300]])
    scemkcf.tl.emkcf(adata, 2, batch_key="batch")
    split = scemkcf.get.splits(adata, n_genes=1).iloc[0]
    assert (split["genes_left"], split["genes_right"]) == (["marker0"], ["marker1"])
    del adata.uns["emkcf"]["params"]["batch_key"]
    assert scemkcf.get.splits(adata, n_genes=1).iloc[0]["genes_right"] == ["ambient"]


def test_sides_that_share_no_batch_get_no_genes():
    adata = with_genes([[200, 100], [200, 100]])
    scemkcf.tl.emkcf(adata, 2, batch_key="batch")
    adata.obs["batch"] = adata.obs["emkcf"]
    assert scemkcf.get.splits(adata).iloc[0]["genes_left"] == []
    del adata.obs["batch"]
    with pytest.raises(KeyError, match="Put it back"):
        scemkcf.get.splits(adata)


def test_the_command_and_the_estimator_agree_with_the_tool(tmp_path):
    adata = batched(EVEN)
    adata.write_h5ad(tmp_path / "in.h5ad")
    expected = labels(adata, batch_key="batch")
    assert main([str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad"), "--batch-key", "batch"]) == 0
    stored = read_h5ad(tmp_path / "out.h5ad")
    np.testing.assert_array_equal(stored.obs["emkcf"].astype(int), expected)
    assert len(scemkcf.get.splits(stored)) >= 2
    for batches in (adata.obs["batch"], list(adata.obs["batch"]), adata.obs[["batch", "batch"]]):
        np.testing.assert_array_equal(scemkcf.EMKCF().fit_predict(adata.obsm["X_pca"], batches=batches), expected)


def test_the_estimator_refuses_batches_that_do_not_fit():
    with pytest.raises(ValueError, match="each of 40 samples"):
        scemkcf.EMKCF().fit(np.eye(40), batches=[0, 1])
    with pytest.raises(ValueError, match="cannot be corrected"):
        scemkcf.EMKCF(kernel="precomputed").fit(np.eye(40), batches=[0, 1] * 20)


@pytest.mark.parametrize("n_known", [1, 3])
@pytest.mark.parametrize("query_has_column", [True, False])
def test_a_query_is_corrected_toward_a_corrected_reference(n_known, query_has_column):
    adata = batched([[100, 70, 40]] * (n_known + 1), shift=6)
    is_new = (adata.obs["batch"] == "b0").to_numpy()
    adata.obsm["X_pca"][is_new, :2] += [-4, 4]
    adata.obsm["X_pca"][is_new, -1] += 15
    reference, query = adata[~is_new].copy(), adata[is_new].copy()
    if not query_has_column:
        del query.obs["batch"]
    scemkcf.tl.emkcf(reference, batch_key="batch")
    with unchanged(reference), silent():
        scemkcf.tl.transfer(query, reference)
    assert recovers(query)
    assert query.obs["emkcf_confidence"].median() > 0.5
    assert query.uns["emkcf_transfer"]["params"]["corrected"]


def test_a_type_that_the_corrected_reference_lacks_has_low_confidence():
    adata = batched([[100, 70, 40, 60], [100, 70, 40, 0], [100, 70, 40, 0]], shift=6)
    reference, query = adata[adata.obs["batch"] != "b0"].copy(), adata[adata.obs["batch"] == "b0"].copy()
    scemkcf.tl.emkcf(reference, batch_key="batch")
    scemkcf.tl.transfer(query, reference)
    confidence = query.obs.groupby("truth", observed=True)["emkcf_confidence"].median()
    assert confidence["3"] < 0.3 < 0.7 < confidence.drop("3").min()


def test_real_cell_lines_of_which_two_batches_hold_one_each(data_dir):
    lines = read_h5ad(data_dir / "harmony_cell_lines.h5ad")
    adata = cells(np.asarray(lines.X))
    adata.obs["batch"] = lines.obs["batch"].to_numpy()
    assert ari(lines.obs["label"], labels(adata, batch_key="batch", subclusters=False)) > 0.95


def test_real_blood_from_three_chemistries_is_labelled_across_them(data_dir):
    blood = read_h5ad(data_dir / "pbmc_3chemistries.h5ad")
    reference, query = blood[blood.obs["batch"] != "5p"].copy(), blood[blood.obs["batch"] == "5p"].copy()
    scemkcf.tl.emkcf(reference, batch_key="batch", subclusters=False)
    scemkcf.tl.transfer(query, reference, "label", key_added="moved")
    assert (query.obs["moved"].astype(str) == query.obs["label"].astype(str)).mean() > 0.88
