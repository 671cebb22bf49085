"""Whatever ordinary steps were run on the same simulated cells, the result is the clean one, or the cause is named."""

import re
import warnings

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from simulated import ari, counts

import scemkcf

# Weak enough that a wrong reading loses the types: depth varies widely, and markers are a small part of the genes.
CELLS = counts([110, 80, 60, 50], n_genes=300)
CELLS.X = sparse.csr_matrix(
    np.random.default_rng(0).binomial(CELLS.X.toarray().astype(int), np.geomspace(0.25, 1, 300)[:, None]),
    dtype="float32",
)
CELLS = CELLS[np.random.default_rng(1).permutation(300)].copy()

NORMALISATIONS = st.fixed_dictionaries(
    {"target_sum": st.sampled_from(["none", None, 1e4, 1e6]), "base": st.sampled_from([None, 2, 10, "none"])}
)
STEPS = st.fixed_dictionaries(
    {
        "first": NORMALISATIONS,
        "second": st.one_of(st.none(), st.none(), st.just("alike"), NORMALISATIONS),
        "counts_layer": st.sampled_from([None, "copied", "shared"]),
        "genes": st.sampled_from([None, "flagged", "subset"]),
        "storage": st.sampled_from([sparse.csr_matrix, sparse.csc_matrix, lambda x: x.toarray()]),
        "raw": st.booleans(),
        "scale": st.booleans(),
        "pca": st.booleans(),
    }
)


def normalise(adata, target_sum, base):
    if target_sum != "none":
        sc.pp.normalize_total(adata, target_sum=target_sum)
    if base != "none":
        sc.pp.log1p(adata, base=base)
    return adata


def prepare(first, second, counts_layer, genes, storage, raw, scale, pca):
    adata = CELLS.copy()
    adata.layers["counts"] = adata.X.copy()
    if second is None:
        adata = normalise(adata, **first)
    else:
        second = first if second == "alike" else second
        adata = ad.concat([normalise(adata[:130].copy(), **first), normalise(adata[130:].copy(), **second)])
    if counts_layer is None:
        del adata.layers["counts"]
    elif counts_layer == "shared":
        adata.layers["counts"] = adata.X.copy()
    adata.X = storage(adata.X)
    if raw or (scale and second not in (None, first)):  # scaling can hide how samples differed
        adata.raw = adata.copy()
    if genes:
        adata.var["highly_variable"] = np.arange(300) < 160
        adata = adata[:, :160].copy() if genes == "subset" else adata
    if scale:
        sc.pp.scale(adata, max_value=10)
    if pca:
        sc.pp.pca(adata, n_comps=20)
    return adata


@settings(max_examples=60)
@given(STEPS)
@pytest.mark.slow
def test_each_pipeline_gives_the_clean_result_or_names_the_cause(steps):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adata = prepare(**steps)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scemkcf.tl.emkcf(adata, subclusters=False)
    said = " ".join(str(one.message) for one in caught if one.category is UserWarning)
    first, second = steps["first"], steps["second"]
    is_alike, is_complete = second in (None, "alike", first), "none" not in first.values()
    if is_alike and is_complete:
        assert said == ""
    names_cause = re.search("not log-normalised" if is_alike else "normalised", said)
    assert ari(adata.obs["emkcf"], adata.obs["truth"]) > 0.95 or names_cause, said
