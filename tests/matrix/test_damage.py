"""Sparse matrices that are damaged or oddly stored, and arrays in temporary files."""

import errno
import os

import anndata as ad
import dask.array
import h5py
import numpy as np
import pytest
from scipy import sparse
from simulated import ari, counts

import scemkcf
from scemkcf._matrix import scratch, transposed


def damaged(matrix, part="indices", value=10**8):
    getattr(matrix := matrix.copy(), part)[40] = value
    return matrix


@pytest.mark.parametrize("value", [-1, 10**8])
@pytest.mark.parametrize("part", ["indices", "indptr"])
@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("way", ["memory", "view", "backed", "dask", "estimator"])
def test_damage_is_refused_wherever_the_matrix_lies(tmp_path, way, layout, part, value):
    adata = counts()
    matrix = damaged(whole := adata.X.asformat(layout), part, value)
    if way == "backed":
        ad.AnnData(whole).write_h5ad(tmp_path / "in.h5ad")
        with h5py.File(tmp_path / "in.h5ad", "r+") as root:
            root["X"][part][40] = value
        adata = ad.read_h5ad(tmp_path / "in.h5ad", backed="r")
    elif way == "dask":
        adata = ad.AnnData(dask.array.from_delayed(dask.delayed(lambda: matrix)(), whole.shape, meta=whole[:0, :0]))
    else:
        adata = ad.AnnData(matrix)[:200] if way == "view" else ad.AnnData(matrix)
    with pytest.raises(ValueError, match="is damaged"):
        scemkcf.EMKCF().fit(matrix) if way == "estimator" else scemkcf.tl.emkcf(adata)
    assert "emkcf" not in adata.obs


@pytest.mark.parametrize("call", [scemkcf.get.clusters, scemkcf.get.splits, lambda one: scemkcf.tl.transfer(one, one)])
def test_every_function_checks_every_slot(call):
    scemkcf.tl.emkcf(adata := counts())
    adata.obsp["emkcf_connectivities"] = damaged(adata.obsp["emkcf_connectivities"])
    with pytest.raises(ValueError, match=r'obsp\["emkcf_connectivities"\]` is damaged'):
        call(adata)


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("dtype", ["u2", "u4", "u8", "i8"])
def test_positions_may_be_stored_in_any_whole_type(tmp_path, layout, dtype):
    adata = counts()
    ad.AnnData(adata.X.asformat(layout)).write_h5ad(tmp_path / "in.h5ad")
    with h5py.File(tmp_path / "in.h5ad", "r+") as root:
        for part in ("indices", "indptr"):
            root["X"][part] = root["X"].pop(part)[:].astype(dtype)
    scemkcf.tl.emkcf(backed := ad.read_h5ad(tmp_path / "in.h5ad", backed="r"), sketch=150)
    assert ari(backed.obs["emkcf"], adata.obs["truth"]) == 1


def test_batches_in_a_dask_embedding_of_sparse_chunks():
    adata = counts()
    points = np.random.default_rng(0).normal(size=(adata.n_obs, 6)) + 14 * np.eye(6)[adata.obs["truth"].astype(int)]
    adata.obsm["topics"] = dask.array.from_array(points, (100, -1)).map_blocks(sparse.csr_matrix)
    scemkcf.tl.emkcf(adata, 3, use_rep="topics", sketch=150, batch_key="batch")
    assert ari(adata.obs["emkcf"], adata.obs["truth"]) == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_embedding_in_a_temporary_file_behaves_as_any_array(monkeypatch):
    monkeypatch.setattr(scratch, "MIN_BYTES", 1)
    scemkcf.tl.emkcf(adata := counts(), sketch=150)
    before = (embedding := adata.obsm["X_emkcf_pca"]).copy()
    if not (child := os.fork()):
        embedding[:] = 0
        os._exit(0)
    os.waitpid(child, 0)
    embedding[3] = before[3] = 7
    scratch.release(embedding)
    np.testing.assert_array_equal(embedding, before)


@pytest.mark.parametrize(("number", "words"), [(errno.ENOSPC, "TMPDIR"), (errno.ENOMEM, "limit on memory")])
def test_a_failed_temporary_file_names_its_own_remedy(tmp_path, monkeypatch, number, words):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    ad.AnnData(counts().X.tocsc()).write_h5ad(tmp_path / "in.h5ad")
    monkeypatch.setattr(transposed.np, "save", fail)
    with pytest.raises((OSError, MemoryError), match=words):
        scemkcf.tl.emkcf(ad.read_h5ad(tmp_path / "in.h5ad", backed="r"), sketch=150)
