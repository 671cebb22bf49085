"""Each kind of value gets its field's preparation. All cells are simulated."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import ari, blob_points, counts, embeddings_used, labels, normalised, panel, peaks, recovers, silent

import scemkcf
from scemkcf._core.embed import LSI


def assert_same_run(found, expected, atol=1e-3):
    np.testing.assert_array_equal(found.obs["emkcf"], expected.obs["emkcf"])
    np.testing.assert_allclose(found.obs["emkcf_confidence"], expected.obs["emkcf_confidence"], atol=atol)


def run(adata, **options):
    return scemkcf.tl.emkcf(adata, 5, copy=True, **options)


def logged(adata, target_sum=None, base=None):
    adata = adata.copy()
    sc.pp.normalize_total(adata, target_sum=target_sum)
    sc.pp.log1p(adata, base=base)
    return adata


def linear(adata):
    adata = adata.copy()
    sc.pp.normalize_total(adata, target_sum=1e4)
    return adata


HALVES = {
    "counts and logs": (lambda part: part, logged, "mixes cells"),
    "linear and logs": (linear, logged, "mixes cells"),
    "two bases": (logged, lambda part: logged(part, base=2), "mixes cells"),
    "two target sums": (lambda part: logged(part, 1e4), lambda part: logged(part, 1e6), "10,000 counts.*1,000,000"),
}


@pytest.mark.parametrize("cut", [25, 125])
@pytest.mark.parametrize("has_pca", [False, True])
@pytest.mark.parametrize(("first", "second", "message"), HALVES.values(), ids=HALVES)
def test_samples_that_were_normalised_differently_are_taken_back_to_counts(first, second, message, has_pca, cut):
    raw = counts()
    joined = ad.concat([first(raw[:cut].copy()), second(raw[cut:].copy())])
    if has_pca:
        sc.pp.pca(joined, n_comps=10)
    with pytest.warns(UserWarning, match=f"{message}|not log-normalised alike") as caught:
        found = run(joined)
    assert len(caught) == 1 + has_pca
    np.testing.assert_allclose(found.obsm["X_emkcf_pca"][:, :2], run(raw).obsm["X_emkcf_pca"][:, :2], atol=1e-2)


@pytest.mark.parametrize("has_raw", [False, True])
@pytest.mark.parametrize("fault", ["not log-normalised", "not all normalised alike"])
def test_a_fault_shows_through_scaling(fault, has_raw):
    adata = counts()
    if "alike" in fault:
        adata = ad.concat([logged(adata[:125], 1e3), logged(adata[125:], 1e6)])
    adata.raw = adata.copy() if has_raw else None
    sc.pp.scale(adata)
    with pytest.warns(UserWarning, match=f"{fault} before it was scaled"):
        found = run(adata)
    if has_raw:
        assert_same_run(found, run(counts()))


def test_scaled_cells_beside_unscaled_ones_are_pointed_out():
    first, second = normalised()[:125].copy(), normalised()[125:].copy()
    first.X, second.X = sc.pp.scale(first.X.toarray()), second.X.toarray()
    with pytest.warns(UserWarning, match="scaled with cells that were not"):
        run(ad.concat([first, second]))


@pytest.mark.parametrize(("target_sum", "base"), [(1, None), (1e6, 2), (None, 10)])
def test_counts_are_found_again_in_logs_that_have_no_notes(target_sum, base):
    adata = logged(counts(), target_sum, base)
    adata.uns.clear()
    with silent():
        found = run(adata).obsm["X_emkcf_pearson"]
    np.testing.assert_allclose(found[:, :2], run(counts()).obsm["X_emkcf_pearson"][:, :2], atol=0.02)


@pytest.mark.parametrize(("cofactor", "noise"), [(5, 0.5), (150, 40)])
@pytest.mark.parametrize("width", [12, 70])
def test_raw_intensities_get_arcsinh(cofactor, noise, width):
    raw = panel(width=width)
    raw.X = raw.X * (cofactor / 3) + np.random.default_rng(0).normal(0, noise, raw.shape)
    ready = raw.copy()
    ready.X = np.arcsinh(raw.X / cofactor)
    with pytest.warns(UserWarning, match="raw intensities.*arcsinh"):
        guessed = run(raw)
    with silent():
        assert_same_run(guessed, run(ready))
        assert_same_run(guessed, run(raw, kind="intensities"))


@pytest.mark.parametrize("width", [12, 70])
def test_antibody_counts_get_centred_log_ratios(width):
    raw = panel(width=width)
    ready = raw.copy()
    ready.X = np.log1p(raw.X) - np.log1p(raw.X).mean(axis=1, keepdims=True)
    with silent():
        assert_same_run(run(raw), run(ready))
        assert_same_run(run(panel(width=width, prefix="m"), kind="protein"), run(ready))


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_a_small_panel_divided_by_each_cells_volume_is_normalised(unit):
    adata = counts(n_genes=45)
    adata.X = adata.X.toarray() * unit / np.random.default_rng(0).lognormal(0, 1, (250, 1))
    with pytest.warns(UserWarning, match="raw counts.*log-normalised"):
        scemkcf.tl.emkcf(adata)
    assert recovers(adata)


@pytest.mark.parametrize("values", [blob_points(distance=200, width=3)[0], abs(blob_points(distance=200, width=3)[0])])
def test_an_embedding_with_far_apart_types_is_not_taken_for_intensities(values):
    adata = ad.AnnData(values)
    with silent():
        np.testing.assert_array_equal(labels(adata), blob_points()[1])
    assert adata.uns["emkcf"]["input"] == "Read `X`, as it is."


def with_channels(*names):
    ready, rng = panel(), np.random.default_rng(0)
    ready.X = np.arcsinh(ready.X / 5)
    values = np.column_stack([ready.X, rng.uniform(0, 2e5, (250, len(names)))])
    return ad.AnnData(values, ready.obs, pd.DataFrame(index=[*ready.var_names, *names])), ready


def test_an_instruments_records_are_left_out():
    adata, ready = with_channels("Time", "Event_length")
    with silent():
        found = run(adata)
    assert_same_run(found, run(ready))
    assert "Left out Time, Event_length" in found.uns["emkcf"]["input"]
    assert ari(run(adata, mask_var=None).obs["emkcf"], adata.obs["truth"]) < 0.1


def test_channels_on_another_scale_are_left_out_with_a_warning():
    adata, ready = with_channels("FSC-A", "area")
    with pytest.warns(UserWarning, match="FSC-A, area.*far larger scale"):
        assert_same_run(run(adata), run(ready))


def dense_lsi(matrix):
    is_open = matrix.toarray() > 0
    tf = np.log1p(1e4 * is_open / is_open.sum(axis=1, keepdims=True))
    left, singular, _ = np.linalg.svd(tf * np.log1p(len(tf) / is_open.sum(axis=0).clip(1)), full_matrices=False)
    return left * singular


@pytest.mark.parametrize("separator", [":", "-", None])
def test_peaks_get_an_lsi_without_its_depth_component(separator):
    adata = peaks()
    adata.var_names = adata.var_names.str.replace(":", separator) if separator else list(map(str, range(1_500)))
    with silent():
        scemkcf.tl.emkcf(adata, kind=None if separator else "peaks")
    assert embeddings_used(adata) == ["X_emkcf_lsi"]
    assert recovers(adata)
    np.testing.assert_allclose(abs(adata.obsm["X_emkcf_lsi"][:, :2]), abs(dense_lsi(adata.X)[:, 1:3]), atol=0.05)


@pytest.mark.slow
def test_a_stored_lsi_is_used_without_its_depth_component():
    adata = peaks()
    adata.obsm["X_lsi"], adata.obsm["rest"] = dense_lsi(adata.X)[:, :10], dense_lsi(adata.X)[:, 1:10]
    with silent():
        found = run(adata)
    assert embeddings_used(found) == ["X_lsi"]
    assert_same_run(found, run(adata, use_rep="rest"))


def test_an_lsi_of_a_sample_keeps_only_what_holds_in_other_cells():
    sample = sparse.csr_matrix(peaks([300, 200, 100], n_peaks=6_000).X)
    assert [LSI.fit(sample, is_partial=one).loadings.shape[1] for one in (False, True)] == [30, 2]
