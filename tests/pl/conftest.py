import numpy as np
import pytest
from anndata import AnnData

import scemkcf


@pytest.fixture(scope="package")
def simulate():
    """Make well-separated simulated types of the given sizes, with two embeddings and a stand-in for a UMAP."""

    def make(sizes):
        rng = np.random.default_rng(0)
        centres = np.repeat(rng.normal(0, 8, (len(sizes), 10)), sizes, axis=0)
        first, second = (centres + rng.normal(size=centres.shape) for _ in range(2))
        return AnnData(first.copy(), obsm={"X_pca": first, "X_other": second, "X_umap": first[:, :2].copy()})

    return make


@pytest.fixture(scope="package")
def stored_runs(simulate):
    adata = simulate([120, 90, 60, 40])
    scemkcf.tl.emkcf(adata, 4, use_rep=["X_pca", "X_other"])
    scemkcf.tl.emkcf(adata, [4, 2, 3], use_rep=["X_pca", "X_other"], key_added="list")
    scemkcf.tl.emkcf(adata, 2, restrict_to=("emkcf", ["1", "3"]))
    scemkcf.tl.emkcf(adata, 1, key_added="one")
    scemkcf.tl.emkcf(adata, 4, sketch=200, key_added="sketched")
    scemkcf.tl.emkcf(adata, 4, use_rep=["X_pca", "X_other", "X_umap"], preset="paper", key_added="paper")
    scemkcf.tl.emkcf(adata, [2, 4], preset="paper", key_added="papers")
    scemkcf.pp.kernels(adata, key_added="bare")
    return adata


@pytest.fixture
def adata(stored_runs):
    """Four simulated types of 120, 90, 60 and 40 cells, with a run of every kind."""
    return stored_runs.copy()


@pytest.fixture(scope="package")
def sixty(simulate):
    adata = simulate([30] * 60)
    scemkcf.tl.emkcf(adata, 60)
    scemkcf.tl.emkcf(adata, [3, 20, 60], key_added="list")
    return adata


@pytest.fixture(scope="package")
def overlaps():
    """List the pairs of texts that cover each other once drawn."""

    def find(texts):
        texts[0].figure.canvas.draw()
        boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
        return [(a, b) for i, (a, one) in enumerate(boxes) for b, other in boxes[:i] if one.overlaps(other)]

    return find
