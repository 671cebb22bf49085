import anndata as ad
import numpy as np
import pytest
from simulated import ari, blobs, counts, embeddings_used, labels, normalised, recovers, unchanged

import scemkcf


def stored(adata, key="emkcf"):
    return adata.uns[key]["kernels"]["obsp"]


@pytest.mark.parametrize("preset", ["cells", "paper"])
def test_the_kernels_are_those_of_the_clustering(preset):
    adata = blobs()
    with unchanged(adata):
        built = scemkcf.pp.kernels(adata, preset=preset, copy=True)
    scemkcf.tl.emkcf(adata, 3, preset=preset)
    assert set(built.obsp) == set(adata.obsp)
    assert list(built.obs) == ["truth"]
    np.testing.assert_allclose(built.uns["emkcf"]["kernels"]["weight"].sum(), 1)
    for key in stored(built):
        assert (built.obsp[key] != adata.obsp[key]).nnz == 0
        eigenvalues = np.linalg.eigvalsh(built.obsp[key].toarray())
        np.testing.assert_allclose(eigenvalues[-3:], 1, atol=1e-5)


def with_noise():
    adata = blobs(width=20, distance=5)
    adata.obsm["noise"] = np.random.default_rng(1).normal(size=(250, 10))
    return adata


@pytest.mark.parametrize(
    ("build", "options", "count"),
    [
        (with_noise, {}, None),
        (with_noise, {"n_pcs": 6, "n_neighbors": 8}, 7),
        (with_noise, {"use_rep": ["noise", "X_pca"]}, 7),
        (with_noise, {"preset": "paper"}, 3),
        (normalised, {}, 7),
        (counts, {}, 7),
        (lambda: counts(n_genes=45), {}, 7),
    ],
)
def test_stored_kernels_give_the_labels_of_the_direct_call(build, options, count):
    adata, direct = build(), build()
    scemkcf.pp.kernels(adata, **options)
    found = labels(adata, count, obsp=stored(adata), preset=options.get("preset", "cells"))
    np.testing.assert_array_equal(found, labels(direct, count, **options))
    assert set(adata.obsp) == set(direct.obsp)
    assert set(adata.obsm) == set(direct.obsm)
    assert adata.uns["emkcf"]["params"]["n_neighbors"] == options.get("n_neighbors", 15)
    assert ari(labels(adata, count, obsp=stored(adata), preset=options.get("preset", "cells")), found) == 1


def test_stored_kernels_serve_after_saving_and_without_their_embedding(tmp_path):
    adata = blobs()
    scemkcf.pp.kernels(adata, key_added="built")
    del adata.obsm["X_pca"]
    adata.write_h5ad(tmp_path / "cells.h5ad")
    read = ad.read_h5ad(tmp_path / "cells.h5ad")
    scemkcf.tl.emkcf(read, obsp=stored(read, "built"))
    assert recovers(read)
    assert embeddings_used(read) == ["X_pca"]


def test_stored_kernels_serve_a_subset_of_their_cells():
    adata = scemkcf.pp.kernels(blobs(), copy=True)[:200].copy()
    scemkcf.tl.emkcf(adata, obsp=stored(adata))
    assert recovers(adata)


def test_kernels_that_cover_only_some_cells_are_refused():
    adata = scemkcf.tl.emkcf(blobs(), sketch=100, copy=True)
    with unchanged(adata), pytest.raises(ValueError, match="covers only 100 of these 250 cells"):
        scemkcf.tl.emkcf(adata, obsp=stored(adata))


def test_new_kernels_remove_the_clusters_of_the_old():
    adata = scemkcf.tl.emkcf(blobs(), 3, preset="paper", copy=True)
    scemkcf.pp.kernels(adata)
    assert list(adata.obs) == ["truth"]
    assert list(adata.obsm) == ["X_pca"]
    assert set(adata.obsp) == {"emkcf_connectivities", "emkcf_distances", *stored(adata)}
