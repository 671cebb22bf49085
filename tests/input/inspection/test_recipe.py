"""Later calls read the input as the run did, however it is stored. All cells are simulated."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import about_edits, ari, batched, contents, counts, logged, normalised, panel, silent, with_pca

import scemkcf
from scemkcf.get import splits

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:zero-centering")
LEFT_OUT = {f"gene{i}" for i in range(45) if i % 15 < 12}


def genes(adata):
    table = splits(adata, n_genes=3).query("level == 'cluster'")
    return [set(side) for side in [*table["genes_left"], *table["genes_right"]]]


def clustered(adata, **options):
    return scemkcf.tl.emkcf(adata, copy=True, **options)


@pytest.fixture(scope="module")
def masked():
    """A run on counts without 12 of each type's 15 markers."""
    adata = counts()
    return clustered(adata, mask_var=~adata.var_names.isin(LEFT_OUT), kind="counts")


def log_in_place(adata):
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)


def keep_counts_and_scale(adata):
    adata.layers["any name"] = adata.X.copy()
    log_in_place(adata)
    sc.pp.scale(adata)


def rename_genes(adata):
    adata.var["symbol"], adata.var_names = adata.var_names, [f"id{i}" for i in range(adata.n_vars)]


def add_a_gene(adata):
    extra = ad.AnnData(
        sparse.csr_matrix(np.ones((adata.n_obs, 1), np.float32)), adata.obs[[]], pd.DataFrame(index=["new"])
    )
    return ad.concat([adata, extra], axis=1, merge="first", uns_merge="first")


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda adata: adata, ""),
        (lambda adata: adata[::-1, ::-1][:200, 40:].copy(), ""),
        (lambda adata: adata[:, :48].copy(), ""),
        (lambda adata: setattr(adata, "X", adata.X.toarray().astype(np.int64)), ""),
        (keep_counts_and_scale, ""),
        (rename_genes, ""),
        (log_in_place, "`X` has changed since the run"),
        (lambda adata: log_in_place(adata) or rename_genes(adata), "`X` has changed since the run"),
        (add_a_gene, "features of `X` have changed"),
    ],
)
def test_left_out_genes_stay_out_and_changes_are_noticed(masked, edit, said):
    adata = masked.copy()
    adata = changed if (changed := edit(adata)) is not None else adata
    with logged() as log:
        table = splits(adata, n_genes=3, gene_symbols="symbol" if "symbol" in adata.var else None).iloc[:2]
    assert said in log.getvalue() if said else not about_edits(log)
    for row in table.itertuples():
        for names, found in ((row.left, row.genes_left), (row.right, row.genes_right)):
            assert set(found) <= {f"gene{15 * int(name) + i}" for name in names for i in (12, 13, 14)}


def test_a_declared_kind_is_not_applied_to_values_that_changed():
    adata = clustered(counts(), kind="counts")
    expected = splits(adata, n_genes=30)
    log_in_place(adata)
    pd.testing.assert_frame_equal(splits(adata, n_genes=30), expected)
    scemkcf.tl.emkcf(adata, 2, restrict_to=("emkcf", ["0", "1"]))
    assert "as log values" in adata.uns["emkcf_R"]["input"]


def test_the_recipe_tells_what_was_read(masked):
    matrix = masked.uns["emkcf"]["recipe"]["inputs"]["0"]["matrix"]
    part = matrix["parts"]["0"]
    assert (matrix["location"], part["form"]["kind"]) == ("X", "counts")
    assert set(matrix["features"][part["kept"]]) == set(masked.var_names) - LEFT_OUT
    depth = np.median(np.asarray(masked.X[:, part["kept"]].sum(axis=1)))
    assert part["normalisation"] == {"method": "depth", "constant": depth}


@pytest.mark.filterwarnings("ignore:Left out")
def test_genes_that_an_outer_join_filled_in_stay_out_among_the_cells_of_one_sample():
    adata = counts(n_genes=300)
    adata.X = adata.X.toarray()
    adata.X[:, 200:240] = 30 * (adata.obs["batch"] == "0").to_numpy()[:, None] * (1 + adata.X[:, :1])
    adata = clustered(adata)
    one_sample = adata[adata.obs["batch"] == "0"].copy()
    assert max(int(gene[4:]) for side in genes(one_sample) for gene in side) < 45
    scemkcf.tl.emkcf(one_sample, 2, restrict_to=("emkcf", ["0", "1"]))
    assert "260 of the 300 features" in one_sample.uns["emkcf_R"]["input"]


def test_a_mudatas_layers_and_masks_are_followed_and_passed_on(tmp_path):
    mudata = pytest.importorskip("mudata")
    rna = counts()
    rna.layers["raw counts"], rna.X = rna.X, counts(seed=1).X
    mask = {"rna": ~rna.var_names.isin(LEFT_OUT)}
    mdata = mudata.MuData({"rna": rna, "prot": panel()})
    clustered(mdata, layer={"rna": "raw counts"}, mask_var=mask).write(tmp_path / "cells.h5mu")
    mdata = mudata.read_h5mu(tmp_path / "cells.h5mu")
    found = {gene for gene in splits(mdata, n_genes=8)["genes_right"][1] if gene.startswith("gene")}
    assert len(found - LEFT_OUT) >= 3 > len(found & LEFT_OUT) == 0
    passed = clustered(mdata, restrict_to=("emkcf", ["0"]))
    explicit = clustered(mdata, restrict_to=("emkcf", ["0"]), layer={"rna": "raw counts"}, mask_var=mask)
    np.testing.assert_array_equal(passed.obsm["X_emkcf_R_rna_pca"], explicit.obsm["X_emkcf_R_rna_pca"])


def opened(adata, form, folder):
    adata = adata.copy()
    if form == "dask":
        array = pytest.importorskip("dask.array")
        adata.X, adata.layers["counts"] = (
            array.from_array(one.toarray(), (70, -1)) for one in (adata.X, adata.layers["counts"])
        )
        adata.obsm["X_pca"] = array.from_array(adata.obsm["X_pca"], (90, -1))
        return adata
    if form == "lazy":
        pytest.importorskip("xarray")
        adata.write_zarr(folder / "cells.zarr")
        return ad.experimental.read_lazy(folder / "cells.zarr", load_annotation_index=True)
    adata.write_h5ad(folder / "cells.h5ad")
    backed = ad.read_h5ad(folder / "cells.h5ad", backed="r")
    backed[:5].to_memory()  # anndata closes the file
    return backed


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", ["closed", "dask", "lazy"])
def test_storage_changes_neither_the_reading_nor_the_results(form, tmp_path):
    adata = counts()
    adata.X = adata.X.multiply(np.random.default_rng(0).integers(5, 50, adata.shape)).tocsr().astype(np.float32)
    adata.layers["counts"] = adata.X.copy()  # like read counts, which their logarithms do not give back
    log_in_place(adata)
    sc.pp.pca(adata, 20)
    stored = opened(adata, form, tmp_path)
    for one in (adata, stored):
        scemkcf.tl.emkcf(one)
    assert stored.uns["emkcf"]["input"] == adata.uns["emkcf"]["input"]
    np.testing.assert_allclose(stored.obsm["X_emkcf_pearson"], adata.obsm["X_emkcf_pearson"], atol=1e-3)
    assert genes(stored) == genes(adata)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_is_read_back_from_a_lazy_store(masked, tmp_path):
    with logged() as log:
        pd.testing.assert_frame_equal(splits(opened(masked, "lazy", tmp_path)), splits(masked))
    assert not about_edits(log)


@pytest.mark.parametrize(
    "edit",
    [
        lambda adata: adata,
        lambda adata: adata[:, 15:].copy(),
        lambda adata: adata[adata.obs["truth"] != "0"].copy(),
        lambda adata: sc.pp.scale(adata, copy=True),
        lambda adata: sc.pp.highly_variable_genes(adata, n_top_genes=70) or adata,
    ],
)
def test_our_own_pca_is_made_again(edit):
    again, fresh = clustered(edit(clustered(normalised(), key_added="harmony"))), clustered(edit(normalised()))
    np.testing.assert_array_equal(again.obsm["X_pca"], fresh.obsm["X_pca"])
    np.testing.assert_equal(contents(again)["uns"]["emkcf"], contents(fresh)["uns"]["emkcf"])


@pytest.mark.parametrize("edit", ["scanpy", "corrected", "cut"])
def test_a_pca_that_the_user_replaced_is_theirs(edit):
    adata = clustered(normalised())
    if edit == "scanpy":
        sc.pp.pca(adata)
    elif edit == "corrected":
        adata.obsm["X_pca"][adata.obs["batch"] == "1"] += 0.1
    else:
        adata.obsm["X_pca"] = adata.obsm["X_pca"][:, :10].copy()
    again = clustered(adata)
    np.testing.assert_array_equal(again.obsm["X_pca"], adata.obsm["X_pca"])
    assert again.uns["emkcf"]["input"].startswith('Read `obsm["X_pca"]`')


def test_a_stale_pca_that_is_used_gets_a_warning():
    ours = clustered(normalised())
    with silent():
        clustered(ours, use_rep="X_pca")
    for adata, use_rep in ((ours, "X_pca"), (with_pca(), None)):
        with pytest.warns(UserWarning, match="X_pca.*earlier"):
            clustered(adata[:, 10:].copy(), use_rep=use_rep)


def divided(adata, column="emkcf", **options):
    with logged() as log:
        result = clustered(adata, n_clusters=2, restrict_to=(column, ["0"]), **options)
    return result, log.getvalue()


def test_restrict_to_keeps_the_correction_unless_told_otherwise():
    adata = batched([[60, 50], [60, 50]])
    adata.obsm["latent"] = adata.obsm.pop("X_pca")
    adata = clustered(adata, batch_key="batch", use_rep="latent")
    cells = (adata.obs["emkcf"] == "0").to_numpy()
    for column in ("emkcf", "emkcf_subcluster"):
        result, said = divided(adata, column)
        assert "use_rep=['latent'], batch_key=['batch']" in said
        assert ari(result.obs["emkcf_R"][cells], adata.obs["batch"][cells]) < 0.2
    assert "batch_key=['batch']" in clustered_again(result)
    result, said = divided(adata, batch_key=[])
    assert "batch" not in said
    assert ari(result.obs["emkcf_R"][cells], adata.obs["batch"][cells]) == 1
    assert divided(adata, "truth", use_rep="latent")[1] == ""

    del adata.obs["batch"]
    with pytest.raises(KeyError, match=r"batch_key=\[\]"):
        divided(adata)
    del adata.obsm["latent"]
    with pytest.raises(KeyError, match=r"'latent'.*use_rep"):
        divided(adata, batch_key=[])


def clustered_again(adata):
    with logged() as log:
        clustered(adata, restrict_to=("emkcf_R", ["0,0"]), key_added="third")
    return log.getvalue()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, {"layer": "counts", "mask_var": "wanted", "kind": "counts"}),
        ({"mask_var": None}, {"layer": "counts", "mask_var": None, "kind": "counts"}),
        ({"layer": "logs"}, {"layer": "logs", "mask_var": "wanted"}),
        ({"use_rep": "X_pca"}, {"use_rep": "X_pca"}),
    ],
)
def test_restrict_to_inherits_what_is_not_given(given, expected):
    adata = with_pca()
    adata.layers["counts"], adata.layers["logs"], adata.var["wanted"] = counts().X, adata.X, np.arange(150) > 5
    adata = clustered(adata, layer="counts", mask_var="wanted", kind="counts")
    adata.obs["plain"] = adata.obs["emkcf"]
    found, explicit = divided(adata, **given)[0], divided(adata, "plain", **expected)[0]
    np.testing.assert_array_equal(found.obsm["X_emkcf_R"], explicit.obsm["X_emkcf_R"])


def test_stored_kernels_pass_their_recipe_on():
    adata = counts()
    scemkcf.pp.kernels(adata, mask_var=~adata.var_names.isin(LEFT_OUT), key_added="bare")
    scemkcf.tl.emkcf(adata, obsp=adata.uns["bare"]["kernels"]["obsp"])
    assert not LEFT_OUT & set().union(*genes(adata))


@pytest.mark.filterwarnings("ignore:.*no counts")
@pytest.mark.parametrize(("make", "use_rep"), [(counts, None), (normalised, None), (panel, None), (panel, "X")])
def test_query_rows_without_counts_get_no_confidence(make, use_rep):
    query, reference = make(), clustered(make())
    query.X = sparse.csr_matrix(sparse.diags((np.arange(query.n_obs) >= 20).astype(np.float32)) @ query.X)
    scemkcf.tl.transfer(query, reference, use_rep=use_rep)
    for column in ("emkcf_confidence", "emkcf_subcluster_confidence"):
        assert query.obs[column][:20].max() == 0 < query.obs[column][20:].median()


def test_raw_values_in_obsm_that_are_not_whole_get_a_warning():
    adata, rng = panel(), np.random.default_rng(0)
    adata.obsm["denoised"] = adata.X * rng.uniform(0.9, 1, adata.shape)
    adata.obsm["topics"] = adata.X / adata.X.sum(axis=1, keepdims=True)
    with pytest.warns(UserWarning, match="denoised.*`kind`"):
        clustered(adata, use_rep="denoised")
    with silent():
        clustered(adata, use_rep="denoised", kind="protein")
        clustered(adata, use_rep="topics")


@pytest.mark.parametrize(
    ("names", "are_kept"),
    [
        (["TAG-72", "hASH1"], True),
        (["Myc-tag", "HA-tag"], True),
        (["Hash1", "Hash2"], False),
        (["Tag_A", "Tag_B"], False),
        (["Hashtag_1", "HTO-B"], False),
    ],
)
def test_antigens_are_told_from_a_series_of_hashtags(names, are_kept):
    adata = panel()
    adata.var_names = [*names, *adata.var_names[2:]]
    assert ("Left out" not in clustered(adata, kind="protein").uns["emkcf"]["input"]) == are_kept
