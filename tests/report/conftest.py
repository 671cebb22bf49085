import os
import shutil

import numpy as np
import pytest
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


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. CI sets SCEMKCF_CHROMIUM, so that these tests cannot be skipped there."""
    if not (program := os.environ.get("SCEMKCF_CHROMIUM") or shutil.which("chromium")):
        pytest.skip("needs Chromium: put `chromium` on PATH, or set SCEMKCF_CHROMIUM to the program")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=program, args=["--disable-quic"]))
        launched.close()
