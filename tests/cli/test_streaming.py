"""The command with `--sketch`, which leaves an AnnData's matrices on disk."""

import os
import signal
import tempfile
import tracemalloc
import warnings
from contextlib import nullcontext
from pathlib import Path

import anndata as ad
import dask.array
import h5py
import numpy as np
import pandas as pd
import pytest
import simulated
import zarr
from scipy import sparse

import scemkcf
from scemkcf._cli import _large, _writing, main
from scemkcf._cli._failures import Signals
from scemkcf._io import chunking, on_disk
from scemkcf._io.reading import Input
from scemkcf._matrix import scratch

pytestmark = pytest.mark.slow

STORAGES = {"csr": sparse.csr_matrix, "csc": sparse.csc_matrix, "dense": lambda matrix: matrix.toarray()}
FORMATS = ["h5ad", "zarr"]
SKETCH = "--sketch 150 --n-clusters 3 --no-subclusters"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def atlas(storage="csr"):
    adata = simulated.counts()
    counts, stored, rng = adata.X, STORAGES[storage], np.random.default_rng(0)
    adata.raw = ad.AnnData(stored(sparse.hstack([counts, counts], "csr")), varm={"loadings": np.ones((300, 2))})
    adata.X = stored(counts)
    adata.layers = {"spliced": stored(counts.astype(np.uint16)), "none": stored(sparse.csr_matrix(counts.shape))}
    adata.obsp["graph"] = stored(simulated.knn_graph(counts))
    adata.obsm = {
        "image": rng.normal(size=(250, 4, 5)),
        "marks": stored(counts[:, :9] > 0),
        "table": pd.DataFrame({"format": rng.normal(size=250)}, adata.obs_names),
        "words": np.full((250, 2), "word", object),
    }
    adata.obs["text"] = ["a", "b"] * 125
    adata.varm["loadings"], adata.varp["links"] = np.ones((150, 2)), sparse.eye(150, format="csr")
    adata.uns["notes"] = {"X": np.arange(3)}
    return adata


def save(adata, name, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (adata.write_zarr if name.endswith(".zarr") else adata.write_h5ad)(name, **options)


def opened(name, mode="r"):
    return nullcontext(zarr.open_group(name, mode=mode)) if name.endswith(".zarr") else h5py.File(name, mode)


def stored(node):
    """Every member of a file, with its attributes, dtype and values."""
    attrs = {key: np.asarray(value).tolist() for key, value in node.attrs.items()}
    if hasattr(node, "keys"):
        return attrs, {key: stored(node[key]) for key in node}
    return attrs, str(node.dtype), node[()] if node.shape is not None else None


def assert_same_files(first, second):
    with opened(first) as one, opened(second) as other:
        np.testing.assert_equal(stored(one), stored(other))


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture(autouse=True)
def small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 20_000)
    monkeypatch.setattr(chunking, "BLOCK_BYTES", 40_000)
    monkeypatch.setattr(scratch, "MIN_BYTES", 10_000)


@pytest.fixture
def no_clustering(monkeypatch):
    def tool(adata, **_):
        adata.obs["emkcf"] = pd.Categorical(["0"] * adata.n_obs)
        adata.uns["emkcf"] = {"slots": {"obs": ["emkcf"]}}

    monkeypatch.setattr(scemkcf.tl, "emkcf", tool)


@pytest.fixture
def compare(monkeypatch):
    """Check that streaming writes the same as anndata does when it reads and writes the file whole."""

    def run(source, ending, flags=SKETCH):
        assert main(f"{source} -o streamed.{ending} {flags}".split()) == 0
        with monkeypatch.context() as patch:
            patch.setattr(on_disk, "can_stay", lambda root: False)
            patch.setattr(_large, "take_out", lambda data, **_: {})
            assert main(f"{source} -o whole.{ending} {flags}".split()) == 0
        assert_same_files(f"streamed.{ending}", f"whole.{ending}")

    return run


@pytest.fixture
def fails(capsys):
    def run(line, status=1):
        before = files()
        assert main(f"{line} {SKETCH}".split()) == status
        assert files() == before
        (message,) = capsys.readouterr().err.splitlines()
        return message

    return run


@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize("source", FORMATS)
@pytest.mark.parametrize("storage", STORAGES)
def test_everything_is_copied(compare, no_clustering, storage, source, ending):
    save(atlas(storage), f"in.{source}")
    compare(f"in.{source}", ending)


@pytest.mark.parametrize("source", FORMATS)
@pytest.mark.parametrize("storage", STORAGES)
def test_the_results_are_the_same(compare, storage, source):
    save(atlas(storage), f"in.{source}")
    compare(f"in.{source}", "h5ad", f"{SKETCH} --batch-key batch")
    assert simulated.recovers(ad.read_h5ad("streamed.h5ad"))


@pytest.mark.parametrize("flags", ["--use-rep X", "--use-rep X_pca", "--layer counts", ""])
def test_a_store_needs_no_dask(compare, monkeypatch, flags):
    adata = simulated.with_pca()
    adata.X, adata.layers["counts"] = adata.X.toarray(), simulated.counts().X.toarray()
    save(adata, "in.zarr")
    monkeypatch.setattr("scemkcf._matrix.blocks.find_spec", lambda name: None)
    monkeypatch.setattr("scemkcf._input.embed.reading.as_dask", lambda array: pytest.fail("Dask was needed"))
    compare("in.zarr", "h5ad", f"{SKETCH} {flags}")


@pytest.mark.parametrize("ending", FORMATS)
def test_a_rerun_on_an_output_removes_the_earlier_run(compare, ending):
    save(simulated.counts(), "in.h5ad")
    assert main(f"in.h5ad -o first.{ending} --n-clusters 2,3 --no-subclusters".split()) == 0
    compare(f"first.{ending}", "h5ad")
    with opened(f"first.{ending}") as first, opened("streamed.h5ad") as second:
        assert set(first["obsm"]) - set(second["obsm"])


@pytest.mark.parametrize("change", ["no X", "old encoding", "tiles", "column names"])
def test_unusual_inputs(compare, no_clustering, change):
    adata = atlas("dense")
    adata.X = None if change == "no X" else adata.X
    save(adata, "in.h5ad")
    with opened("in.h5ad", "r+") as root:
        if change == "old encoding":
            root.attrs.clear()
        elif change == "tiles":
            attrs = dict(root.pop("X").attrs)
            root.create_dataset("X", data=adata.X, chunks=(240, 7), compression="gzip").attrs.update(attrs)
        elif change == "column names":
            root["raw/var"].attrs["column-order"] = ["_index"]
    compare("in.h5ad", "h5ad")


@pytest.mark.parametrize("source", FORMATS)
@pytest.mark.parametrize("storage", STORAGES)
def test_each_matrix_is_read_once_and_in_blocks(no_clustering, monkeypatch, storage, source):
    save(atlas(storage), f"in.{source}")
    kind, sizes = h5py.Dataset if source == "h5ad" else zarr.Array, {}
    read = kind.__getitem__

    def counted(array, *args, **options):
        values = read(array, *args, **options)
        sizes.setdefault(array.name, []).append(np.size(values))
        return values

    with opened(f"in.{source}") as root:
        names = [f"/{name}{'/data' * (storage != 'dense')}" for name in ("X", "raw/X", "layers/spliced", "obsp/graph")]
        arrays = {name: (root[name].size, np.prod(root[name].chunks or 1)) for name in names}
    monkeypatch.setattr(chunking, "CHUNK_BYTES", 2_000)
    monkeypatch.setattr(chunking, "BLOCK_BYTES", 4_000)
    monkeypatch.setattr(kind, "__getitem__", counted)
    assert main(f"in.{source} -o out.h5ad {SKETCH}".split()) == 0
    for name, (size, chunk) in arrays.items():
        assert sum(sizes[name]) == size
        assert max(sizes[name]) <= max(chunk, 2_000)


@pytest.mark.parametrize("lacks", [None, "X", "raw"])
def test_an_h5ad_file_is_what_write_h5ad_gives(lacks):
    adata = atlas()
    adata.raw.var["kind"] = ["a", "b"] * 150
    if lacks:
        setattr(adata, lacks, None)
    _writing.write(Input(adata.copy(), {}), Signals(), Path("ours.h5ad"))
    save(adata.copy(), "theirs.h5ad")
    with opened("theirs.h5ad", "r+") as root:
        if lacks:  # some versions of anndata store an entry for None
            root.pop(lacks, None)
    assert_same_files("ours.h5ad", "theirs.h5ad")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("storage", STORAGES)
def test_an_h5mu_file_is_what_mudata_writes(storage):
    def modalities():
        mdata = pytest.importorskip("mudata").MuData(
            {"rna": atlas(storage), "prot": ad.AnnData(np.ones((250, 30)), obs=atlas().obs[[]])}
        )
        mdata.obsm["X_joint"] = np.arange(250.0 * 20).reshape(250, 20)
        mdata.obsp["graph"] = mdata["rna"].obsp["graph"]
        return mdata

    _writing.write(Input(modalities(), {}), Signals(), Path("ours.h5mu"))
    modalities().write("theirs.h5mu")
    assert_same_files("ours.h5mu", "theirs.h5mu")
    assert Path("ours.h5mu").read_bytes().startswith(b"MuData")


def test_a_corrected_panel_on_dask_is_written_to_h5ad():
    rng, types = np.random.default_rng(0), np.arange(300) % 3
    adata = ad.AnnData((rng.normal(size=(300, 8)) + 12 * np.eye(3, 8)[types]).astype("f4"))
    adata.obs["batch"] = rng.choice(["a", "b"], 300)
    save(adata, "in.zarr")
    assert main(f"in.zarr -o out.h5ad {SKETCH} --batch-key batch".split()) == 0
    result = ad.read_h5ad("out.h5ad")
    assert simulated.ari(result.obs["emkcf"], types) == 1
    assert result.obsm["X_emkcf_X"].shape == (300, 8)


def test_scratch_arrays_are_released_after_each_block(monkeypatch):
    array, events = scratch.scratch_array((1_000, 30), np.float32), []
    monkeypatch.setattr(scratch, "release", lambda released, is_unchanged: events.append("released"))
    with opened("out.h5", "w") as root:
        _large.copy({"X_a": array}, root, lambda done, total: events.append(done / total))
    assert events[::2] == ["released"] * 4
    assert events[-1] == 1


def test_more_values_than_32_bits_can_count():
    n = 2**31 + 5
    with h5py.File("in.h5", "w") as source, h5py.File("out.h5", "w") as target:
        group = source.create_group("X")
        group.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": (2, 2**31 - 1)})
        group["indptr"] = np.array([0, 2**30, n])
        for part in ("data", "indices"):  # chunks that were never written take no room
            group.create_dataset(part, (n,), np.int32, chunks=(2**20,))
        *_, last = chunking.blocks(group["data"])
        assert last[0].stop == n
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_large, "blocks", lambda array: list(chunking.blocks(array))[-1:])
            _large.copy({"X": ad.io.sparse_dataset(group)}, target, lambda *_: None)
        assert target["X/data"].shape == (n,)
        assert target["X/indptr"][-1] == n


@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize("source", FORMATS)
@pytest.mark.parametrize("name", ["X/data", "obsp/graph/data"], ids=["clustered", "only copied"])
def test_damage_is_blamed_on_the_input(fails, name, source, ending):
    if source == "zarr":
        save(atlas(), "in.zarr")
        for file in Path("in.zarr", name).rglob("0"):
            file.write_bytes(b"damaged" * 10)
    else:
        save(atlas(), "in.h5ad", compression="gzip")
        with opened("in.h5ad", "r+") as root:
            root[name].id.write_direct_chunk((0,), b"damaged")
    message = fails(f"in.{source} -o out.{ending}")
    assert f"Cannot read in.{source}" in message
    assert "damaged" in message


@pytest.mark.parametrize("source", FORMATS)
@pytest.mark.parametrize(
    ("storage", "name", "flags"),
    [("csc", "X/data", ""), ("dense", "X", "--use-rep X"), ("csr", "obsm/marks/data", "--use-rep marks")],
)
def test_damage_is_blamed_on_the_input_however_it_is_read(fails, source, storage, name, flags):
    if source == "zarr":
        save(atlas(storage), "in.zarr")
        for file in Path("in.zarr", name).rglob("[0-9]*"):
            if file.is_file():
                file.write_bytes(b"damaged" * 10)
    else:
        save(atlas(storage), "in.h5ad", compression="gzip")
        with opened("in.h5ad", "r+") as root:
            root[name].id.write_direct_chunk((0,) * root[name].ndim, b"damaged")
    message = fails(f"in.{source} -o out.h5ad {flags}")
    assert f"Cannot read in.{source}" in message
    assert "damaged" in message


def test_a_sparse_matrix_that_is_cut_short(fails):
    save(atlas(), "in.h5ad")
    with opened("in.h5ad", "r+") as root:
        for part in ("data", "indices"):
            root["layers/spliced"][part].resize((10,))
    assert "Cannot read in.h5ad: The sparse matrix in `layers/spliced` is damaged" in fails("in.h5ad -o out.h5ad")


def test_a_mistake_in_the_flags_is_not_blamed_on_the_input(fails):
    save(atlas(), "in.h5ad")
    assert "Cannot read" not in fails("in.h5ad -o out.h5ad --layer absent")


def test_no_room_for_temporary_files(fails, monkeypatch):
    save(atlas(), "in.h5ad")
    monkeypatch.setattr(tempfile, "tempdir", "absent")
    message = fails("in.h5ad -o out.h5ad")
    assert "TMPDIR" in message
    assert "damaged" not in message


@posix_only
@pytest.mark.parametrize("ending", FORMATS)
def test_a_disk_that_fills_up_during_the_copy(fails, no_clustering, monkeypatch, ending):
    import resource

    save(atlas("dense"), "in.h5ad")
    write, usual = _large.copy, resource.getrlimit(resource.RLIMIT_FSIZE)

    def limited(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_500, usual[1]))
        try:
            write(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)

    monkeypatch.setattr(_large, "copy", limited)
    assert fails(f"in.h5ad -o out.{ending}").endswith(f"Cannot write out.{ending}: File too large.")


@posix_only
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("bulk", ["dense", "csr", "raw", "dask", "small layers", "modality"])
def test_a_full_disk_stops_the_write_and_keeps_little_of_it_in_memory(fails, no_clustering, monkeypatch, bulk):
    import resource

    values = np.ones((200, 40_000), np.float32)
    out = "out.h5mu" if bulk == "modality" else "out.h5ad"
    data = ad.AnnData(sparse.csr_matrix(values[:, :2_000]) if bulk == "csr" else values[:, :20].copy())
    if bulk == "csr":
        data.layers = {str(number): data.X for number in range(10)}
    elif bulk == "small layers":
        data.layers = {str(number): data.X for number in range(2_000)}
    elif bulk == "raw":
        data.raw = ad.AnnData(values)
    else:
        data.obsm["wide"] = dask.array.from_array(values, (1, -1)) if bulk == "dask" else values
    if bulk == "modality":
        data = pytest.importorskip("mudata").MuData({"rna": data})
    write, usual, peaks = _writing.write, resource.getrlimit(resource.RLIMIT_FSIZE), []

    def limited(source, signals, path):
        tracemalloc.start()
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, usual[1]))
        try:
            write(Input(data, {}), signals, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    save(simulated.counts(), "in.h5ad")
    Path(out).write_text("an earlier result")
    monkeypatch.setattr(_writing, "write", limited)
    monkeypatch.setattr(_writing, "check_suffix_fits", lambda data, path: None)
    assert fails(f"in.h5ad -o {out} --overwrite").endswith(f"Cannot write {out}: File too large.")
    assert peaks[0] < values.nbytes / 3


@posix_only
@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_during_the_copy(fails, no_clustering, monkeypatch, request, name, ending):
    number = getattr(signal, name)
    usual = signal.signal(number, signal.default_int_handler)  # a job in the background ignores SIGINT
    request.addfinalizer(lambda: signal.signal(number, usual))

    def stop(bar, stage, done, total):
        if done > total / 2:
            signal.raise_signal(number)

    save(atlas(), "in.h5ad")
    monkeypatch.setattr(_writing.ProgressBar, "__call__", stop)
    assert name in fails(f"in.h5ad -o out.{ending}", 128 + number)
