"""A sketch of raw counts from several samples, wherever the counts lie. Limits are lowered to suit a few cells."""

import errno
import mmap
import os
import pickle
import tracemalloc
from collections import Counter
from functools import partial

import anndata as ad
import dask.array
import numpy as np
import pytest
import zarr
from scipy import sparse
from simulated import ari, assert_complete, counts, unchanged

import scemkcf
from scemkcf._matrix import scratch

pytestmark = pytest.mark.slow

SIZES, CHUNK = (3_000, 2_000, 900, 100), 500
OPTIONS = {"sketch": 800, "batch_key": "batch", "n_jobs": 2}


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr("scemkcf._matrix.scratch.MIN_BYTES", 1)
    monkeypatch.setattr("scemkcf._input.plan.memory._FITTED_CELLS", 1_500)
    monkeypatch.setattr("scemkcf._input.embed.chunks._BLOCK_ROWS", 1_000)
    monkeypatch.setattr("scemkcf._matrix.on_dask._WAVE_ROWS", 1)
    monkeypatch.setattr("scemkcf._matrix.rows._MANY_ROWS", 1_000)
    monkeypatch.setattr("scemkcf._matrix.rows._READ_ROWS", 100)


@pytest.fixture
def atlas():
    return counts(SIZES, batch_effect=3)


@pytest.fixture
def expected(atlas):
    return scemkcf.tl.emkcf(atlas, copy=True, **OPTIONS)


def assert_same(adata, expected):
    for column in ("emkcf", "emkcf_subcluster", "emkcf_sketch"):
        np.testing.assert_array_equal(np.asarray(adata.obs[column]), expected.obs[column])


def on_dask(adata, read=lambda block, block_id=None: block):
    lazy = dask.array.from_array(adata.X, (CHUNK, -1), asarray=False)
    return ad.AnnData(lazy.map_blocks(read, meta=sparse.csr_matrix((0, 0), dtype=np.float32)), adata.obs, adata.var)


def test_the_types_are_found_and_not_the_batches(atlas, expected):
    assert_complete(expected)
    assert ari(expected.obs["emkcf"], atlas.obs["truth"]) > 0.99
    assert expected.obs["emkcf"].nunique() == len(SIZES)
    assert ari(scemkcf.tl.emkcf(atlas, sketch=800, copy=True).obs["emkcf"], atlas.obs["truth"]) < 0.8


def test_scratch_files_change_nothing(atlas, expected, monkeypatch):
    monkeypatch.setattr("scemkcf._matrix.scratch.MIN_BYTES", np.inf)
    scemkcf.tl.emkcf(atlas, **OPTIONS)
    assert_same(atlas, expected)
    embeddings = set(atlas.obsm) - {"X_emkcf"}
    assert len(embeddings) == 3
    for key in embeddings:
        assert isinstance(expected.obsm[key].base, mmap.mmap)
        assert not scratch.is_scratch(atlas.obsm[key])
        np.testing.assert_allclose(expected.obsm[key], atlas.obsm[key], atol=1e-4)


def test_embeddings_in_scratch_files_are_ordinary_arrays(expected, tmp_path):
    values = np.array(expected.obsm["X_emkcf_pca"])
    expected.write_h5ad(tmp_path / "atlas.h5ad")
    for other in (ad.read_h5ad(tmp_path / "atlas.h5ad"), expected.copy(), pickle.loads(pickle.dumps(expected))):
        np.testing.assert_array_equal(other.obsm["X_emkcf_pca"], values)
    expected.obsm["X_emkcf_pca"][0] = 7
    scratch.release(expected.obsm["X_emkcf_pca"])
    assert (expected.obsm["X_emkcf_pca"][0] == 7).all()


@pytest.mark.skipif(not hasattr(os, "posix_fallocate"), reason="only some systems claim room at once")
def test_no_room_for_scratch_files_is_refused(atlas, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", full)
    with unchanged(atlas), pytest.raises(OSError, match=r"No space left.*TMPDIR"):
        scemkcf.tl.emkcf(atlas, **OPTIONS)


@pytest.mark.parametrize("layout", ["tocsr", "tocsc", "toarray"])
@pytest.mark.parametrize("way", ["backed", "read_lazy"])
def test_a_file_gives_the_labels_of_memory(atlas, expected, tmp_path, way, layout):
    pytest.importorskip("xarray")
    atlas.X, path = getattr(atlas.X, layout)(), tmp_path / "atlas.h5ad"
    atlas.write_h5ad(path)
    adata = ad.read_h5ad(path, backed="r") if way == "backed" else ad.experimental.read_lazy(path)
    scemkcf.tl.emkcf(adata, **OPTIONS)
    assert_same(adata, expected)


def test_each_chunk_on_dask_is_read_five_times_with_progress(atlas, expected, monkeypatch):
    reads, steps = [], Counter()
    monkeypatch.setattr("scemkcf._log.ProgressBar.__call__", lambda _, stage, *__: steps.update([stage]))
    adata = on_dask(atlas, lambda block, block_id=None: reads.append(block_id) or block)
    scemkcf.tl.emkcf(adata, **OPTIONS)
    assert_same(adata, expected)
    assert max(Counter(reads).values()) == 5
    for stage in ("sampling cells", "computing embeddings", "correcting batches", "labelling cells"):
        assert steps[stage] > 2


def test_a_stores_chunks_are_read_about_five_times(atlas, expected, tmp_path, monkeypatch):
    group = zarr.open_group(tmp_path / "atlas.zarr")
    ad.io.write_elem(group, "X", atlas.X, dataset_kwargs={"chunks": (atlas.X.nnz // 16 + 1,)})
    chunks, get = [], zarr.storage.LocalStore.get

    def counted(store, key, *arguments, **options):
        chunks.extend([key] * key.startswith("X/data/c"))
        return get(store, key, *arguments, **options)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", counted)
    adata = ad.AnnData(ad.io.sparse_dataset(group["X"]), atlas.obs, atlas.var)
    scemkcf.tl.emkcf(adata, **OPTIONS)
    assert_same(adata, expected)
    assert 2 < len(chunks) / len(set(chunks)) < 5.5


def test_memory_grows_by_less_than_one_embedding_for_each_cell(atlas, tmp_path):
    def peak(copies):
        ad.concat([atlas] * copies, index_unique="-").write_h5ad(path := tmp_path / f"{copies}.h5ad")
        adata = ad.read_h5ad(path, backed="r")
        tracemalloc.start()
        try:
            scemkcf.tl.emkcf(adata, **OPTIONS | {"n_jobs": 1})
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    scemkcf.tl.emkcf(atlas.copy(), **OPTIONS)  # compiles
    # From six copies on, the pieces that are read from the file have their full size.
    assert (peak(13) - peak(6)) / (7 * atlas.n_obs) < 200


def test_on_a_cluster_a_killed_worker_changes_no_label(atlas, expected, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    def read(folder, client_pid, block, block_id=None):
        assert os.getpid() != client_pid
        if block_id[0] == 3:
            with open(folder / "reads", "ab") as reads:
                reads.write(b".")
            if (folder / "reads").stat().st_size == 3:  # the last pass, which computes the embeddings
                os._exit(1)
        return block

    monkeypatch.setattr("scemkcf._core.extend.reference.Reference._weigh", lambda *_: pytest.fail("labelled here"))
    adata = on_dask(atlas, partial(read, tmp_path, os.getpid()))
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(**options, local_directory=tmp_path, scheduler_kwargs=scheduler) as cluster, Client(cluster):
        scemkcf.tl.emkcf(adata, **OPTIONS)
    assert_same(adata, expected)
    assert (tmp_path / "reads").stat().st_size > 3
