"""`layer`, `mask_var` and `kind`. All cells are simulated."""

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from simulated import counts, embeddings_used, labels, normalised, panel, recovers, silent, unchanged, with_pca

import scemkcf
from scemkcf._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
UNAFFECTED = np.arange(150) < 110  # by the simulated batch


@pytest.fixture
def confounded():
    """A batch effect in `X`, in its PCA and in the counts, but not in one layer."""
    adata = with_pca(batch_effect=8)
    adata.layers["counts"], adata.layers["clean"] = counts(batch_effect=8).X, counts().X
    adata.var["unaffected"] = UNAFFECTED
    return adata


def test_a_layer_is_all_that_is_read(confounded):
    theirs = confounded.obsm["X_pca"].copy()
    with silent():
        np.testing.assert_array_equal(labels(confounded, 6, layer="clean"), labels(counts(), 6))
    assert confounded.uns["emkcf"]["input"].startswith('Read `layers["clean"]` as counts')
    np.testing.assert_array_equal(confounded.obsm["X_pca"], theirs)
    kernels = scemkcf.pp.kernels(confounded, layer="clean", copy=True)
    np.testing.assert_array_equal(labels(kernels, 6, obsp=kernels.uns["emkcf"]["kernels"]["obsp"]), labels(counts(), 6))


@pytest.mark.parametrize("mask", ["unaffected", UNAFFECTED, list(UNAFFECTED), np.arange(150) < 45])
@pytest.mark.parametrize("layer", [None, "counts"])
@pytest.mark.filterwarnings("ignore:`X` looks like raw counts")
def test_a_mask_is_as_good_as_a_subset(confounded, mask, layer):
    subset = confounded[:, UNAFFECTED if isinstance(mask, str) else mask]
    # Counts that are recovered from logarithms differ by rounding, which moves the cuts within a type.
    stored = subset.layers["counts"]
    subset = ad.AnnData(stored) if layer else ad.AnnData(subset.X, layers={"counts": stored})
    np.testing.assert_array_equal(labels(confounded, 5, mask_var=mask, layer=layer), labels(subset, 5))


def test_the_default_mask_is_the_variable_genes_and_none_is_all():
    adata = counts(batch_effect=8)
    adata.var["highly_variable"] = UNAFFECTED
    np.testing.assert_array_equal(labels(adata, 6), labels(adata, 6, mask_var="highly_variable"))
    np.testing.assert_array_equal(labels(adata, 6, mask_var=None), labels(counts(batch_effect=8), 6))


def test_a_declared_kind_is_obeyed():
    adata = counts()
    with silent():
        scemkcf.tl.emkcf(adata, kind="scaled")
    np.testing.assert_allclose(abs(adata.obsm["X_emkcf_pca"][:, :2]), abs(sc.pp.pca(adata.X, n_comps=2)), atol=1e-2)
    assert embeddings_used(adata) == ["X_emkcf_pca"]
    with pytest.warns(UserWarning, match="too large for logarithms"):
        scemkcf.tl.emkcf(ad.AnnData(adata.X * 100), kind="log")


def test_a_kind_that_needs_no_preparation_leaves_the_pca_in_use():
    assert embeddings_used(scemkcf.tl.emkcf(with_pca(), kind="log", copy=True))[0] == "X_pca"


def test_a_kind_for_a_table_in_use_rep():
    adata = with_pca()
    adata.obsm["markers"] = panel().X
    with silent():
        scemkcf.tl.emkcf(adata, use_rep=["X_pca", "markers"], kind={"markers": "intensities"})
    np.testing.assert_allclose(adata.obsm["X_emkcf_markers"], np.arcsinh(panel().X / 5), atol=1e-5)


@pytest.mark.parametrize("call", [scemkcf.tl.emkcf, scemkcf.pp.kernels])
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"layer": "raw"}, KeyError, "'raw' is not in `layers`. Choose from: '"),
        ({"layer": 1}, TypeError, "`layer` must be the name"),
        ({"layer": {"rna": "counts"}}, TypeError, "only for a MuData"),
        ({"layer": "clean", "use_rep": "X_pca"}, ValueError, "Leave out one or the other"),
        ({"mask_var": "hvg"}, KeyError, "'hvg' is not in `var`"),
        ({"mask_var": ["gene1", "gene2"]}, ValueError, r"each of 150 features.*isin"),
        ({"mask_var": np.arange(150)}, ValueError, "True or False"),
        ({"mask_var": np.zeros(150, bool)}, ValueError, "keeps no feature"),
        ({"kind": "rna"}, ValueError, "'counts', 'log', 'scaled'"),
        ({"kind": {"adt": "protein"}}, KeyError, "not in the modalities"),
        ({"kind": "counts", "layer": "centred"}, ValueError, "negative values"),
    ],
)
def test_overrules_that_cannot_hold(confounded, call, options, error, message):
    confounded.layers["centred"] = confounded.X.toarray() - 1
    with unchanged(confounded), pytest.raises(error, match=message):
        call(confounded, **options)


def test_a_mudata_takes_them_by_modality(confounded):
    mdata = pytest.importorskip("mudata").MuData({"first": panel(prefix="m"), "second": confounded})
    mdata.obs["truth"], kind = confounded.obs["truth"], {"first": "protein"}
    for options in (
        {"layer": {"second": "clean"}},
        {"mask_var": "unaffected"},
        {"mask_var": np.concatenate([np.ones(12, bool), UNAFFECTED])},
    ):
        with silent():
            assert recovers(scemkcf.tl.emkcf(mdata, kind=kind, copy=True, **options))
    with pytest.warns(UserWarning, match=r"no layer 'clean' in \['first'\]"):
        scemkcf.tl.emkcf(mdata, layer="clean", kind=kind)
    with pytest.raises(TypeError, match="dict by modality"):
        scemkcf.tl.emkcf(mdata, kind="counts")


def test_the_command_obeys_them_and_a_transfer_from_its_file_does_too(confounded, tmp_path):
    confounded.X = normalised(seed=3).X  # of other cells
    confounded.write_h5ad(tmp_path / "in.h5ad")
    flags = ["--layer", "counts", "--mask-var", "unaffected", "--kind", "counts"]
    assert main([str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad"), *flags]) == 0
    reference = ad.read_h5ad(tmp_path / "out.h5ad")
    assert recovers(reference)
    assert reference.uns["emkcf"]["read_as"] == {"layer": "counts", "mask_var": "unaffected", "kind": "counts"}
    assert recovers(scemkcf.tl.transfer(counts(seed=1), reference, copy=True))
    assert set(scemkcf.get.splits(reference)["genes_left"][0]) < {f"gene{i}" for i in range(45)}


def test_a_mask_given_as_an_array_is_saved(confounded, tmp_path):
    scemkcf.tl.emkcf(confounded, mask_var=UNAFFECTED)
    confounded.write_h5ad(tmp_path / "cells.h5ad")
    assert list(ad.read_h5ad(tmp_path / "cells.h5ad").uns["emkcf"]["read_as"]["features"]) == list(
        confounded.var_names[:110]
    )
