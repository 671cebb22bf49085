import os
import shutil

import anndata as ad
import numpy as np
import pytest
from scipy import sparse
from simulated import BLOOD, blood

import scemkcf


@pytest.fixture(scope="package")
def named_once():
    adata = blood()
    rng = np.random.default_rng(0)
    adata.obs["donor"] = rng.choice(["ann", "bo"], adata.n_obs)
    scemkcf.tl.emkcf(adata, batch_key="donor")
    scemkcf.tl.annotate(adata, {name: genes.split() for name, genes in BLOOD.items()})
    angles = adata.obs["emkcf"].cat.codes.to_numpy(float)
    adata.obsm["X_umap"] = 10 * np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(size=(adata.n_obs, 2))
    return adata


@pytest.fixture
def named(named_once):
    """Simulated blood of two donors, clustered and named, with a stand-in for a UMAP."""
    return named_once.copy()


@pytest.fixture(scope="package")
def compared_once():
    parts = {}
    for donor in range(3):
        for condition in ("ctrl", "stim"):
            cells = blood((40, 30, 0, 25, 20, 35), seed=2 * donor + (condition == "stim"))
            counts = cells.X.toarray()
            counts[cells.obs["truth"] == "B", -5:] *= 6 if condition == "stim" else 1
            cells.X = sparse.csr_matrix(counts)
            cells.obs = cells.obs.assign(donor=f"d{donor}", condition=condition)
            parts[f"{condition}{donor}"] = cells
    adata = ad.concat(parts, label="sample", index_unique="-")
    adata.X = sparse.vstack([adata.X[:1] + adata.X[1:2], adata.X[1:2] > 3, adata.X[2:]], "csr", np.float32)
    scemkcf.pp.qc(adata)
    adata = adata[adata.obs["emkcf_qc"] == "pass"].copy()
    scemkcf.tl.emkcf(adata, batch_key="sample")
    scemkcf.tl.annotate(adata, {name: genes.split() for name, genes in BLOOD.items()})
    scemkcf.tl.compare(adata, "condition", sample_key="sample", covariates="donor")
    adata.obsm["X_umap"] = adata.obsm["X_emkcf_pca"][:, :2].copy()
    return adata


@pytest.fixture
def compared(compared_once):
    """A whole simulated study of three donors, in which the treatment raises the last five genes in B cells."""
    return compared_once.copy()


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. CI sets SCEMKCF_CHROMIUM, so that these tests cannot be skipped there."""
    if not (program := os.environ.get("SCEMKCF_CHROMIUM") or shutil.which("chromium")):
        pytest.skip("needs Chromium: put `chromium` on PATH, or set SCEMKCF_CHROMIUM to the program")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=program, args=["--disable-quic"]))
        launched.close()
