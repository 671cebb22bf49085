import dask.array
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from simulated import blob_points, blobs, cells, counts, normalised, panel, peaks, silent, unchanged, with_pca

import scemkcf


def assert_labelled_rightly(query, column="emkcf"):
    assert list(query.obs[column].astype(str)) == list(query.obs["truth"].astype(str))


def clustered_on(key, seed=0):
    return scemkcf.tl.emkcf(cells(*blob_points(seed=seed), key), use_rep=key, copy=True)


@pytest.fixture(scope="module")
def reference():
    return scemkcf.tl.emkcf(with_pca(), 3, copy=True)


def test_the_references_embedding_weights_and_colours_are_used():
    query, reference = cells(*blob_points([20, 30, 40], seed=1), "latent"), clustered_on("latent")
    reference.uns["emkcf_colors"] = np.array(["red", "green", "blue"])
    with unchanged(reference), silent():
        assert scemkcf.tl.transfer(query, reference) is None
    assert_labelled_rightly(query)
    assert query.obs["emkcf_confidence"].median() > 0.7
    assert query.uns["emkcf_colors"] == ["red", "green", "blue"]
    entry = query.uns["emkcf_transfer"]
    assert entry["params"]["embeddings"] == ["latent"]
    assert not entry["params"]["projected"]
    pd.testing.assert_series_equal(entry["kernels"]["weight"], reference.uns["emkcf"]["kernels"]["weight"])


def test_any_columns_of_an_unclustered_reference():
    query, reference = blobs(seed=1), blobs()
    reference.obs["type"] = pd.Categorical.from_codes(reference.obs["truth"].cat.codes, list("TBM"), ordered=True)
    reference.obs["is_large"] = reference.obs["truth"] == "0"
    reference.obs.iloc[:30, 1] = np.nan
    scemkcf.tl.transfer(query, reference, ["type", "is_large"], use_rep="X_pca")
    assert query.obs["type"].dtype == reference.obs["type"].dtype
    np.testing.assert_array_equal(query.obs["type"].cat.codes, query.obs["truth"].cat.codes)
    np.testing.assert_array_equal(query.obs["is_large"], query.obs["truth"] == "0")


def test_each_query_cell_is_labelled_on_its_own():
    query, reference = cells(*blob_points(distance=3, seed=1), "latent"), clustered_on("latent")
    whole = scemkcf.tl.transfer(query, reference, copy=True)
    for rows in (slice(None, None, -1), slice(7, 8)):
        part = scemkcf.tl.transfer(query[rows], reference[::-1], copy=True)
        assert list(part.obs["emkcf"]) == list(whole.obs["emkcf"].iloc[rows])
        np.testing.assert_allclose(part.obs["emkcf_confidence"], whole.obs["emkcf_confidence"].iloc[rows], atol=1e-4)


def test_a_dask_query_gets_the_labels_of_an_array():
    points, reference = blob_points(distance=4, seed=1)[0], clustered_on("latent")
    lazy, plain = (
        scemkcf.tl.transfer(cells(values, key="latent"), reference, copy=True)
        for values in (dask.array.from_array(points, (70, 4)), points)
    )
    pd.testing.assert_frame_equal(lazy.obs, plain.obs, atol=1e-4)


@pytest.mark.parametrize("projected", [False, True])
def test_a_type_that_the_reference_lacks_has_low_confidence(projected, reference):
    query = (normalised if projected else blobs)([50] * 4, seed=1)
    reference = reference if projected else scemkcf.tl.emkcf(blobs(), copy=True)
    scemkcf.tl.transfer(query, reference)
    confidence = query.obs["emkcf_confidence"].groupby(query.obs["truth"] == "3")
    assert confidence.median()[True] < 0.3 < 0.7 < confidence.median()[False]


QUERIES = {
    "normalised": normalised,
    "counts": counts,
    "a PCA of its own": with_pca,
    "genes reversed": lambda **options: normalised(**options)[:, ::-1].copy(),
    "further genes": lambda **options: counts(n_genes=200, **options),
}


@pytest.mark.parametrize("build", QUERIES.values(), ids=QUERIES)
def test_expression_is_projected_by_gene_name(build, reference):
    query = build(sizes=[10, 30, 60], seed=1)
    with unchanged(reference), silent():
        scemkcf.tl.transfer(query, reference)
    assert_labelled_rightly(query)
    assert query.uns["emkcf_transfer"]["params"]["projected"]
    assert query.uns["emkcf_transfer"]["n_missing_genes"] == 0


def test_missing_genes_are_counted(reference):
    query = normalised(seed=1)[:, np.arange(150) % 5 > 0].copy()
    with pytest.warns(UserWarning, match="30 of the reference's 150 genes are missing"):
        scemkcf.tl.transfer(query, reference)
    assert_labelled_rightly(query)
    assert query.uns["emkcf_transfer"]["n_missing_genes"] == 30


def named_by_id(adata, column, version=""):
    adata = adata.copy()
    adata.var[column] = pd.Categorical(adata.var_names)
    adata.var_names = [f"ENSG{int(name[4:]):011d}{version}" for name in adata.var_names]
    return adata


@pytest.mark.parametrize("holder", ["query", "reference", "both", "ids in a column"])
def test_genes_are_matched_across_ids_and_symbols(holder, reference):
    query = normalised(seed=1)[:, ::-1].copy()
    if holder == "ids in a column":
        query.var["gene_ids"] = named_by_id(query, "symbol").var_names
        query.var_names = [f"renamed{i}" for i in range(150)]
    query = named_by_id(query, "gene_symbols", ".7") if holder in ("query", "both") else query
    reference = reference if holder == "query" else named_by_id(reference, "feature_name")
    with silent():
        scemkcf.tl.transfer(query, reference)
    assert_labelled_rightly(query)


@pytest.mark.parametrize("build", [counts, normalised])
def test_a_panel_is_labelled_from_all_its_genes_whether_variable_or_not(build):
    query, reference = build(seed=1)[:, :45].copy(), normalised()
    reference.var["highly_variable"] = np.arange(150) > 42
    with silent():
        scemkcf.tl.transfer(query, reference, "truth", key_added="moved")
    assert_labelled_rightly(query, "moved")


@pytest.mark.parametrize("build", [panel, peaks])
def test_proteins_and_peaks_are_projected_too(build):
    query, reference = build()[:80, ::-1].copy(), build()[80:].copy()
    with silent():
        scemkcf.tl.transfer(query, reference, "truth", key_added="moved")
    assert_labelled_rightly(query, "moved")


def test_a_scaled_reference_is_read_from_raw_or_refused():
    query, reference = normalised(seed=1), normalised()
    reference.raw = reference.copy()
    reference = reference[:, :100].copy()
    sc.pp.scale(reference)
    scemkcf.tl.transfer(query, reference, "truth", key_added="moved")
    assert_labelled_rightly(query, "moved")
    reference.raw = None
    with pytest.raises(ValueError, match="scaled in the other"):
        scemkcf.tl.transfer(query, reference, "truth")


def test_an_x_pca_that_was_corrected_for_both_is_used():
    both = with_pca(batch_effect=8)
    first = (both.obs["batch"] == "0").to_numpy()
    for rows in (first, ~first):
        both.obsm["X_pca"][rows] -= both.obsm["X_pca"][rows].mean(axis=0)
    query = scemkcf.tl.transfer(both[first], both[~first], "truth", key_added="moved", copy=True)
    assert query.uns["moved_transfer"]["params"]["embeddings"] == ["X_pca"]
    assert_labelled_rightly(query, "moved")


def test_a_correction_that_the_query_lacks_is_pointed_out():
    reference = with_pca()
    reference.obsm["latent"] = reference.obsm["X_pca"]
    scemkcf.tl.emkcf(reference, 3, use_rep="latent")
    with pytest.warns(UserWarning, match="clustered on .'latent'."):
        assert_labelled_rightly(scemkcf.tl.transfer(normalised(seed=1), reference, copy=True))


def test_a_table_of_protein_counts_is_matched_by_name_and_logged_like_the_references():
    points, truth = blob_points(width=8, distance=8)
    table = pd.DataFrame(np.rint(np.exp(0.7 * points + 1)), cells(points).obs_names, list("abcdefgh"))
    reference = cells(table, truth, "protein")
    query = reference[:3].copy()
    query.obsm["protein"] = query.obsm["protein"].iloc[:, ::-1]
    with pytest.warns(UserWarning, match="raw counts"):
        scemkcf.tl.transfer(query, reference, "truth", use_rep="protein", key_added="moved")
    assert_labelled_rightly(query, "moved")
    assert query.obs["moved_confidence"].min() > 0.7


def test_embeddings_made_apart_are_pointed_out():
    query = cells(np.roll(blob_points()[0], 4, axis=1), key="latent")
    with pytest.warns(UserWarning, match="fit the reference poorly"):
        scemkcf.tl.transfer(query, clustered_on("latent"))


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
@pytest.mark.parametrize(
    ("genes", "options", "message"),
    [
        (None, {"obs": "type"}, "'type' is not in `obs`. Choose from: 'truth'"),
        (None, {"obs": []}, "empty list"),
        (None, {"obs": ["truth", "batch"], "key_added": "both"}, "only one column"),
        (None, {"use_rep": "X_pca"}, "5 columns in the query and 20"),
        ("ENSG{}", {}, "only 0 of the reference's 150 genes.*ENSG0.*gene0"),
        ("ENSG{}", {"use_rep": "X"}, "genes differ"),
        ("gene", {}, "var_names_make_unique"),
    ],
)
def test_requests_that_cannot_be_met(reference, genes, options, message):
    query = normalised(seed=1)
    query.obsm["X_pca"] = np.ones((250, 5))
    if genes:
        query.var_names = [genes.format(i) for i in range(150)]
    with unchanged(query), pytest.raises(ValueError, match=message):
        scemkcf.tl.transfer(query, reference, **options)
