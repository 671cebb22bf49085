"""A request that cannot fit is refused before any work is done."""

import re
import sys
from functools import partial

import dask.array
import numpy as np
import psutil
import pytest
from anndata import AnnData
from scipy import sparse
from simulated import blobs, cells, counts, families, labels

import scemkcf
from scemkcf._input.arguments import limits
from scemkcf._matrix import memory

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce memory limits")


@pytest.fixture(scope="module")
def atlas():
    return cells(np.broadcast_to(np.float32(0), (600_000, 50)), np.arange(600_000) % 2)


@pytest.fixture(params=[("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")], ids=["address space", "data"])
def memory_cap(request):
    """Leave this process 0.5 GB."""
    import resource

    labels(blobs())  # libraries that are yet to load would use up the room
    kind, taken = getattr(resource, request.param[0]), getattr(psutil.Process().memory_info(), request.param[1])
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (taken + 500_000_000, before[1]))
    yield
    resource.setrlimit(kind, before)


@pytest.mark.parametrize(("name", "limit"), [("n_neighbors", "1,000"), ("n_clusters", "2,000")])
def test_huge_arguments_are_refused_with_the_memory_and_the_limit(atlas, name, limit):
    message = rf"[\d,.]+ GB of memory.*Lower `{name}` to {limit}"
    with pytest.raises(MemoryError, match=message):
        scemkcf.tl.emkcf(atlas, **{name: 100_000})
    with pytest.raises(ValueError, match=message):
        scemkcf.EMKCF(**{name: 100_000}).fit(atlas.obsm["X_pca"])


@on_linux
def test_under_a_memory_cap_an_atlas_is_refused_and_a_small_set_runs(atlas, memory_cap):
    small = blobs()
    for call in (scemkcf.tl.emkcf, scemkcf.pp.kernels):
        with pytest.raises(MemoryError, match=r"600,000 cells.* GB of memory, and 0\.\d GB is free.*`sketch="):
            call(atlas)
    with pytest.raises(MemoryError, match="sample of the reference"):
        scemkcf.tl.transfer(small, atlas, "truth")
    assert list(atlas.obs) == ["truth"]
    np.testing.assert_array_equal(labels(small), small.obs["truth"].cat.codes)


@on_linux
@pytest.mark.parametrize("store", [sparse.csr_matrix, partial(dask.array.zeros, chunks=(100, -1))])
def test_a_matrix_too_wide_to_be_made_dense(memory_cap, store):
    with pytest.raises(MemoryError, match=r"5,000 × 50,000 values, would need about 2\.0 GB.*sc\.pp\.pca"):
        scemkcf.tl.emkcf(AnnData(store((5_000, 50_000))), use_rep="X")


def test_a_refusal_names_the_variable_that_overrides_it(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 0)
    monkeypatch.setenv("SCEMKCF_SKIP_MEMORY_CHECK", "0")
    with pytest.raises(MemoryError, match="SCEMKCF_SKIP_MEMORY_CHECK=1"):
        memory.require_memory(10**9, "This", "Ask for less.")
    monkeypatch.setenv("SCEMKCF_SKIP_MEMORY_CHECK", "1")
    memory.require_memory(10**9, "This", "Ask for less.")


@pytest.fixture
def room_for_40_clusters(monkeypatch):
    """Make a cluster cost 1 GB, and leave 40."""
    monkeypatch.setattr(limits, "_solver_memory", lambda n_cells, n_kernels, n_clusters: n_clusters * 10**9)
    monkeypatch.setattr(memory, "available_memory", lambda: 40 * 10**9)


@pytest.mark.usefixtures("room_for_40_clusters")
@pytest.mark.parametrize("run", [scemkcf.tl.emkcf, lambda adata: scemkcf.EMKCF().fit(adata.obsm["X_pca"])])
def test_a_chosen_count_is_checked_before_u_is_made(monkeypatch, run):
    run(blobs())
    monkeypatch.setattr("scemkcf._core.presets.cells.factor_from_labels", lambda _: pytest.fail("U was made"))
    with pytest.raises(MemoryError, match=r"the 50 groups that were found among 1,500 cells.*smaller `n_clusters`"):
        run(blobs([30] * 50, width=50, distance=40))


def test_a_chosen_count_of_subclusters_is_checked_too(monkeypatch):
    checked = []
    monkeypatch.setattr("scemkcf._estimator.check_chosen_n_clusters", lambda *sizes: checked.append(sizes))
    model = scemkcf.EMKCF().fit(families().obsm["X_pca"])
    inner = [model.subcluster_labels_[model.labels_ == cluster] for cluster in range(model.n_clusters_)]
    divided = [(len(part), len(set(part))) for part in inner if len(set(part)) > 1]
    assert divided
    assert sorted((n, count) for n, _, count in checked) == sorted([(len(model.labels_), model.n_clusters_), *divided])


@pytest.fixture(scope="module")
def many_counts():
    block = counts().X
    adata = AnnData(block[np.arange(60_000) % block.shape[0]])
    adata.obs["batch"] = np.arange(adata.n_obs) % 2
    return adata


def refusal(adata, call=scemkcf.tl.emkcf, **options):
    with pytest.raises(MemoryError) as caught:
        call(adata, **options)
    return str(caught.value)


@pytest.mark.parametrize("call", [scemkcf.tl.emkcf, scemkcf.pp.kernels])
def test_our_own_embeddings_and_their_corrected_copies_are_counted_before_they_are_fitted(
    monkeypatch, many_counts, call
):
    monkeypatch.setattr("scemkcf._input.embed.reading.fit_projection", lambda *_, **__: pytest.fail("it was fitted"))
    run, embeddings = limits.memory_needed(60_000, 6, 15, 32), 60_000 * 3 * 50 * 4
    for copies, options in [(1, {}), (2, {"batch_key": "batch"})]:
        monkeypatch.setattr(memory, "available_memory", lambda copies=copies: run + copies * embeddings - 1)
        assert "`sketch=" in refusal(many_counts, call, **options)


@pytest.mark.parametrize("free", [70, 100, 200, 400])
def test_the_sketch_that_a_refusal_advises_passes_the_check(monkeypatch, many_counts, free):
    class Passed(Exception):
        pass

    def fit(*_, **__):
        raise Passed

    monkeypatch.setattr("scemkcf._input.embed.reading.fit_projection", fit)
    monkeypatch.setattr(memory, "available_memory", lambda: free * 10**6)
    size = int(re.search(r"sketch=([\d_]+)", refusal(many_counts))[1])
    with pytest.raises(Passed):
        scemkcf.tl.emkcf(many_counts, sketch=size)


def test_no_sketch_is_advised_if_none_would_fit(monkeypatch, many_counts):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**7)
    assert "No sketch would fit" in refusal(many_counts)
