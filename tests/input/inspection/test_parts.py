"""Several modalities in one matrix, and tags among them. All cells are simulated."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from simulated import counts, embeddings_used, labels, panel, peaks, recovers, silent, with_pca

import scemkcf

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
GENES = ["X_emkcf_pca", "X_emkcf_pearson", "X_emkcf_tfidf"]


def tags(name="tag{}", n=4):
    rng = np.random.default_rng(5)
    levels = np.where(np.eye(n)[rng.integers(n, size=250)], 500, 8) * rng.lognormal(0, 0.3, (250, n))
    return ad.AnnData(
        rng.poisson(levels).astype("float32"), counts().obs, pd.DataFrame(index=map(name.format, range(n)))
    )


def side_by_side(*parts, column="feature_types"):
    var = pd.concat([pd.DataFrame({column: label}, part.var_names) for label, part in parts])
    return ad.AnnData(sparse.hstack([sparse.csr_matrix(part.X) for _, part in parts], "csr"), counts().obs, var)


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Multiplexing Capture", "s{}"),
        ("CRISPR Guide Capture", "s{}"),
        ("Negative Control Probe", "s{}"),
        ("Antibody Capture", "Hashtag_{}"),
        ("Gene Expression", "HTO-{}"),
    ],
)
def test_tags_that_are_known_by_type_or_name_change_nothing(label, name):
    adata = side_by_side((label, tags(name)), ("Gene Expression", counts()))
    with silent():
        np.testing.assert_array_equal(labels(adata, 6), labels(counts(), 6))
    assert "Left out" in adata.uns["emkcf"]["input"]
    assert not any(name.format(0) in genes for genes in scemkcf.get.splits(adata)["genes_left"])


@pytest.mark.parametrize("n", [2, 8])
def test_hashtags_among_antibodies_are_known_by_their_values(n):
    plain = [("Gene Expression", counts()), ("Antibody Capture", panel(prefix="m"))]
    adata = side_by_side(*plain, ("Antibody Capture", tags("donor{}", n)))
    with pytest.warns(UserWarning, match="Left out donor0, donor1.*hashtags"):
        found = labels(adata, 6)
    with silent():
        np.testing.assert_array_equal(found, labels(side_by_side(*plain), 6))
        assert "donor" not in scemkcf.tl.emkcf(adata, mask_var=None, copy=True).uns["emkcf"]["input"]


def test_a_pca_that_took_in_hashtags_is_set_aside():
    adata = side_by_side(("Gene Expression", counts()), ("Multiplexing Capture", tags()))
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.pca(adata, n_comps=10)
    with pytest.warns(UserWarning, match="X_pca.*do not belong"):
        np.testing.assert_array_equal(labels(adata, 6), labels(counts(), 6))


@pytest.mark.parametrize(
    ("column", "names"),
    [("feature_types", ["Gene Expression", "Antibody Capture", "Peaks"]), ("modality", ["GEX", "ADT", "ATAC"])],
)
def test_each_feature_type_is_a_modality_with_its_own_preparation(column, names):
    adata = side_by_side(*zip(names, [counts(), panel(), peaks()], strict=True), column=column)
    with silent():
        scemkcf.tl.emkcf(adata)
    assert recovers(adata)
    assert embeddings_used(adata) == [*GENES, "X_emkcf_protein", "X_emkcf_atac_lsi"]
    np.testing.assert_allclose(adata.uns["emkcf"]["params"]["shares"], [1 / 3, 1 / 3, 1 / 3, 1, 1])
    logs = np.log1p(panel().X)
    np.testing.assert_allclose(adata.obsm["X_emkcf_protein"], logs - logs.mean(axis=1, keepdims=True), atol=1e-5)
    np.testing.assert_allclose(adata.obsm[GENES[0]], scemkcf.tl.emkcf(counts(), copy=True).obsm[GENES[0]], atol=1e-4)


def test_biotypes_and_genes_that_sound_like_tags_are_still_genes():
    adata = counts()
    adata.var["feature_type"] = np.where(np.arange(150) % 2, "protein_coding", "lncRNA")
    adata.var_names = ["LMO2", "LMO4", "TAGLN", "TAGAP", "CD3E", *adata.var_names[5:]]
    scemkcf.tl.emkcf(adata)
    assert adata.uns["emkcf"]["input"] == "Read `X` as counts, normalised on a copy."


def test_a_sample_that_was_not_stained_is_placed_by_its_genes():
    proteins = panel()
    proteins.X[:100] = 0
    adata = side_by_side(("Gene Expression", counts()), ("Antibody Capture", proteins))
    with pytest.warns(UserWarning, match="100 cells lack a modality"):
        scemkcf.tl.emkcf(adata)
    assert recovers(adata)


def test_hashtags_alone_are_clustered_when_asked():
    adata = side_by_side(("Multiplexing Capture", tags()))
    assert len(set(labels(adata, kind="protein"))) == 4


@pytest.mark.parametrize("name", ["hto", "airr", "other"])
def test_a_modality_of_tags_or_without_a_matrix_is_left_out(name):
    mudata = pytest.importorskip("mudata")
    second = ad.AnnData(obs=counts().obs[::2][[]]) if name == "airr" else tags("s{}")
    mdata = mudata.MuData({"rna": with_pca(), name: second[::-1].copy()})
    with pytest.warns(UserWarning, match="hashtags") if name == "other" else silent():
        np.testing.assert_array_equal(labels(mdata, 6), labels(with_pca(), 6))
    assert f"modality {name!r}" in mdata.uns["emkcf"]["input"].partition("Left out")[2]
    if name == "airr":
        with pytest.raises(ValueError, match="'airr' has no matrix"):
            scemkcf.tl.emkcf(mdata, use_rep=["rna", "airr"])


def test_a_modalitys_name_tells_its_kind():
    atac, proteins = peaks(), panel(prefix="m")
    atac.var_names = [f"region{i}" for i in range(atac.n_vars)]
    mdata = pytest.importorskip("mudata").MuData({"atac": atac, "prot": proteins})
    with silent():
        scemkcf.tl.emkcf(mdata)
    assert embeddings_used(mdata) == ["X_emkcf_atac_lsi", "prot:X"]
    assert "centred log ratios" in mdata.uns["emkcf"]["input"]
