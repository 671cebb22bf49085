"""The second level of labels, on simulated cells."""

import colorsys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from scipy import sparse
from simulated import ari, blobs, cells, families, knn_graph, silent, unchanged

import scemkcf
from scemkcf._core import pipeline
from scemkcf._format.slots import subcluster_names

NAMES = ["0a", "0b", "0c", "1a", "1b", "2"]


def assert_nested(data, key="emkcf"):
    assert list(data.obs[f"{key}_subcluster"].str.rstrip("abcdefghijklmnopqrstuvwxyz")) == list(data.obs[key])
    assert data.obs[f"{key}_subcluster_confidence"].between(0, 1).all()


def assert_subtypes(data, key="emkcf"):
    assert_nested(data, key)
    assert ari(data.obs[key], data.obs["truth"]) == 1
    assert ari(data.obs[f"{key}_subcluster"], data.obs["subtype"]) > 0.97


@pytest.fixture(scope="module")
def clustered():
    return scemkcf.tl.emkcf(families(), copy=True)


def test_subtypes_are_named_by_falling_size(clustered):
    assert_subtypes(clustered)
    sizes = clustered.obs["emkcf_subcluster"].value_counts(sort=False)
    assert list(sizes.index) == NAMES
    np.testing.assert_allclose(sizes, [150, 100, 60, 130, 70, 120], atol=3)
    assert (clustered.obs["emkcf_subcluster_confidence"] <= clustered.obs["emkcf_confidence"]).all()


def test_letters_go_on_after_z():
    names = subcluster_names(["0", "1"], np.array([0] * 53 + [1]))
    assert [names[i] for i in (0, 25, 26, 27, 52, 53)] == ["0a", "0z", "0aa", "0ab", "0ba", "1"]


def test_scanpy_keeps_colours_that_are_shades_of_the_clusters(clustered):
    adata = clustered.copy()
    sc.pl.pca(adata, color=["emkcf", "emkcf_subcluster"], show=False)[0].figure.clf()
    coarse, fine = (list(adata.uns[f"{column}_colors"]) for column in ("emkcf", "emkcf_subcluster"))
    assert len(set(fine)) == 6
    for name, color in zip(NAMES, fine, strict=True):
        own, parents = (colorsys.rgb_to_hls(*to_rgb(one))[0] for one in (color, coarse[int(name[0])]))
        assert own == pytest.approx(parents, abs=0.01)


def test_leaving_them_out_changes_no_cluster_and_removes_earlier_ones(clustered):
    adata = scemkcf.tl.emkcf(clustered, subclusters=False, copy=True)
    pd.testing.assert_frame_equal(adata.obs.drop(columns="emkcf_leaf"), clustered.obs.iloc[:, :-3])
    assert "emkcf_subcluster_colors" not in adata.uns
    assert "emkcf_subcluster" not in scemkcf.tl.emkcf(clustered, 3, copy=True).obs


def test_a_number_is_not_taken_for_yes(clustered):
    with unchanged(clustered), pytest.raises(TypeError, match="True or False"):
        scemkcf.tl.emkcf(clustered, subclusters=20)


def test_threads_the_order_of_cells_and_stored_kernels_change_nothing(clustered):
    adata = families()[::-1].copy()
    scemkcf.tl.emkcf(adata, n_jobs=2)
    pd.testing.assert_frame_equal(adata.obs[::-1], clustered.obs)
    scemkcf.tl.emkcf(adata, obsp=adata.uns["emkcf"]["kernels"]["obsp"], key_added="again")
    assert list(adata.obs["again_subcluster"]) == list(adata.obs["emkcf_subcluster"])


@pytest.mark.parametrize("earlier", ["none", "without subclusters", "a run of that name"])
def test_the_users_own_column_is_kept(earlier):
    adata = families()
    if earlier == "a run of that name":
        scemkcf.tl.emkcf(adata)
        scemkcf.tl.emkcf(adata, 2, key_added="emkcf_subcluster")
    else:
        if earlier != "none":
            scemkcf.tl.emkcf(adata, subclusters=False)
        adata.obs["emkcf_subcluster"] = "mine"
    before = adata.obs["emkcf_subcluster"].copy()
    for _ in range(2):
        with pytest.warns(UserWarning, match="is your own"):
            scemkcf.tl.emkcf(adata)
        pd.testing.assert_series_equal(adata.obs["emkcf_subcluster"], before)
        assert "subclusters" not in adata.uns["emkcf"]


def test_our_own_column_is_replaced_even_after_concat(clustered):
    with silent():
        assert_subtypes(scemkcf.tl.emkcf(ad.concat([clustered[300:], clustered[:300]]), copy=True))


def test_restrict_to():
    adata = families()
    scemkcf.tl.emkcf(adata, restrict_to=("truth", ["0", "1"]))
    assert_nested(adata, "emkcf_R")
    assert list(adata.obs["emkcf_R_subcluster"].cat.categories) == [*(f"0-1,{name}" for name in NAMES[:5]), "2"]
    assert len(adata.uns["emkcf_R_subcluster_colors"]) == 6


def test_a_sketch():
    assert_subtypes(scemkcf.tl.emkcf(families(((900, 600, 300), (800, 400), (700,))), sketch=1200, copy=True))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_mudata():
    first, second = families(), families()
    second.obsm["X_pca"] += np.random.default_rng(1).normal(0, 0.5, second.obsm["X_pca"].shape)
    mdata = pytest.importorskip("mudata").MuData({"rna": first, "prot": second[::-1].copy()})
    mdata.obs[["truth", "subtype"]] = first.obs
    assert_subtypes(scemkcf.tl.emkcf(mdata, copy=True))


def test_a_graph_alone():
    adata = families()
    adata.obsp["mine"] = knn_graph(adata.obsm["X_pca"], 15)
    scemkcf.tl.emkcf(adata, use_rep=[], obsp="mine")
    assert_nested(adata)
    assert ari(adata.obs["emkcf_subcluster"], adata.obs["subtype"]) > 0.9


@pytest.mark.parametrize(
    ("options", "key"),
    [({}, "emkcf"), ({"key_added": "moved"}, "moved"), ({"obs": ["emkcf_subcluster", "emkcf"]}, "emkcf")],
)
def test_transfer_carries_both_levels(clustered, options, key):
    query = scemkcf.tl.transfer(families(seed=1), clustered, copy=True, **options)
    assert_nested(query, key)
    assert ari(query.obs[f"{key}_subcluster"], query.obs["subtype"]) > 0.9
    assert query.uns[f"{key}_subcluster_colors"] == clustered.uns["emkcf_subcluster_colors"]


def test_transferred_levels_are_nested_where_the_votes_are_split():
    rng = np.random.default_rng(0)
    reference = cells(rng.normal(size=(400, 5)))
    names = rng.choice(["0a", "0b", "0c", "1"], 400, p=[0.2, 0.2, 0.2, 0.4])
    reference.obs = reference.obs.assign(
        emkcf=[name[0] for name in names], emkcf_subcluster=names, emkcf_subcluster_confidence=1.0
    )
    assert_nested(scemkcf.tl.transfer(cells(rng.normal(size=(200, 5))), reference, copy=True))


def test_transfer_keeps_the_querys_own_column(clustered):
    query = families(seed=1)
    query.obs["emkcf_subcluster"] = "mine"
    with pytest.warns(UserWarning, match="is your own"):
        scemkcf.tl.transfer(query, clustered)
    assert set(query.obs["emkcf_subcluster"]) == {"mine"}


def test_the_estimator(clustered):
    model = scemkcf.EMKCF().fit(clustered.obsm["X_pca"])
    np.testing.assert_array_equal(model.subcluster_labels_, clustered.obs["emkcf_subcluster"].cat.codes)
    np.testing.assert_array_equal(model.subcluster_confidence_, clustered.obs["emkcf_subcluster_confidence"])
    assert model.set_params(subclusters=False).fit(clustered.obsm["X_pca"]).subcluster_labels_ is None


@pytest.mark.parametrize(("n", "depth_spread"), [(200, 0.3), (1000, 0), (1000, 0.5), (3000, 0.3)])
def test_counts_of_one_uniform_type_are_not_divided(n, depth_spread):
    rng = np.random.default_rng(n)
    means = rng.lognormal(-1, 1.4, 600) * rng.lognormal(0, depth_spread, (n, 1))
    adata = ad.AnnData(sparse.csr_matrix(rng.poisson(means * rng.gamma(4, 1 / 4, means.shape)), dtype=np.float32))
    with pytest.warns(UserWarning, match="No structure"):
        scemkcf.tl.emkcf(adata)
    assert set(adata.obs["emkcf_subcluster"]) == {"0"}


@pytest.mark.parametrize("width", [3, 10, 50])
def test_gaussian_types_are_not_divided(width):
    assert set(scemkcf.tl.emkcf(blobs([900, 500, 300], width), copy=True).obs["emkcf_subcluster"]) == {"0", "1", "2"}


def test_the_tree_reaches_120_subtypes():
    sizes = np.random.default_rng(0).integers(30, 150, (30, 4)).tolist()
    adata = families(sizes)
    scemkcf.tl.emkcf(adata)
    scemkcf.tl.emkcf(adata, 120, key_added="given")
    assert ari(adata.obs["emkcf_subcluster"], adata.obs["subtype"]) > 0.93
    assert ari(adata.obs["given"], adata.obs["subtype"]) > 0.9


def test_a_count_beyond_the_subclusters_does_not_shatter_the_largest_type():
    adata = families([(4000, 200), *[(150, 100)] * 8])
    scemkcf.tl.emkcf(adata, 30)
    assert adata.obs["emkcf"].nunique() == 30
    assert ari(adata.obs["emkcf"], adata.obs["subtype"]) > 0.95


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.integers(0, 999), st.integers(4, 400), st.integers(1, 20), st.floats(0, 12))
def test_levels_are_nested_and_the_splits_lead_to_them(seed, n, width, spread):
    rng = np.random.default_rng(seed)
    points = rng.standard_t(3, (n, width)) + spread * rng.normal(size=(8, width))[rng.geometric(0.3, n) % 8]
    adata = scemkcf.tl.emkcf(cells(points), copy=True)
    assert_nested(adata)
    splits, columns = scemkcf.get.splits(adata), {"cluster": "emkcf", "subcluster": "emkcf_subcluster"}
    assert len(splits) == adata.obs["emkcf_subcluster"].nunique() - 1
    assert (splits["level"] == "cluster").sum() == adata.obs["emkcf"].nunique() - 1
    assert splits["support"].between(0, 1).all()
    for row in splits.itertuples():
        found = adata.obs[columns[row.level]]
        assert (row.n_cells_left, row.n_cells_right) == (found.isin(row.left).sum(), found.isin(row.right).sum())


def test_a_graph_of_hundreds_of_pieces_is_solved_a_few_at_a_time(monkeypatch):
    pieces = np.random.default_rng(0).permutation(np.repeat(np.arange(300), 6))
    adata = AnnData(obs={"piece": pieces}, obsp={"graph": sparse.csr_matrix(pieces[:, None] == pieces, dtype="f4")})
    widths, solve = [], pipeline.solve
    monkeypatch.setattr(pipeline, "solve", lambda *given: widths.append(given[1].shape[1]) or solve(*given))
    scemkcf.tl.emkcf(adata, obsp="graph", use_rep=[], subclusters=False)
    assert ari(adata.obs["emkcf"], pieces) == 1
    assert (sum(widths), max(widths)) == (300, 64)
    np.testing.assert_array_equal(adata.obsm["X_emkcf"].argmax(axis=1), adata.obs["emkcf"].cat.codes)
    assert adata.obs["emkcf_confidence"].min() > 0.9
