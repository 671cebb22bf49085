"""Files and stores that are unusual, in use, too large or damaged."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pytest
import simulated
import zarr

from scemkcf._cli import main

pytestmark = pytest.mark.filterwarnings("ignore")
QUICK = "--n-clusters 3 --no-subclusters"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Give the status and the error stream. A failure must leave no new file."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        before = set(Path().iterdir())
        status, said = main(f"{line} {QUICK}".split()), capsys.readouterr().err
        assert not status or set(Path().iterdir()) == before
        return status, said

    return command


def spatial_store(*tables):
    root = zarr.open_group("slide.zarr", mode="w")
    root.create_group("images")
    for name in tables:
        ad.io.write_elem(group := root.require_group("tables"), name, simulated.counts())
        group[name].attrs.update(region=["cells"], nested={"a": 1})


@pytest.mark.parametrize("flags", ["", "--sketch 150"])
@pytest.mark.slow
def test_the_table_of_a_spatialdata_store_is_found_and_keeps_its_attributes(run, flags):
    spatial_store("cells")
    assert run(f"slide.zarr -o out.zarr {flags}") == (0, "")
    assert simulated.recovers(ad.read_zarr("out.zarr"))
    assert zarr.open_group("out.zarr", mode="r").attrs["nested"] == {"a": 1}
    assert "['nested'] at the top of the input are not copied" in run(f"slide.zarr -o out.h5ad {flags}")[1]
    assert run("out.h5ad -o back.zarr") == (0, "")
    assert zarr.open_group("back.zarr", mode="r").attrs["region"] == ["cells"]


def test_one_of_several_tables_must_be_named(run):
    spatial_store("cells", "spots")
    assert str(Path("slide.zarr/tables/spots")) in run("slide.zarr -o out.h5ad")[1]
    assert run("slide.zarr/tables/spots -o out.h5ad")[0] == 0


@pytest.mark.parametrize("slot", ["layers", "obsm", "uns"])
@pytest.mark.parametrize("name", ["a\\b", "zarr.json"])
def test_a_name_that_zarr_cannot_hold(run, slot, name):
    adata = simulated.counts()
    getattr(adata, slot)[name] = adata.X
    adata.write_h5ad("in.h5ad")
    assert f'{slot}["{name}"]' in run("in.h5ad -o out.zarr")[1]


@pytest.mark.parametrize("link", ["member", "values"])
def test_a_file_that_the_input_links_to_is_not_replaced(run, link):
    (adata := simulated.counts()).write_h5ad("in.h5ad")
    ad.AnnData(adata.X.toarray()).write_h5ad("other.h5ad")
    with h5py.File("in.h5ad", "r+") as root:
        if link == "member":
            root["layers/more"] = h5py.ExternalLink("other.h5ad", "/X")
        else:
            (layout := h5py.VirtualLayout(adata.shape, "f4"))[:] = h5py.VirtualSource("other.h5ad", "X", adata.shape)
            root["layers"].create_virtual_dataset("more", layout)
    assert "is the input" in run("in.h5ad -o other.h5ad --overwrite")[1]


def test_a_file_too_large_for_memory_is_refused_before_it_is_read(run, monkeypatch):
    simulated.counts().write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "r+") as root:
        root["uns"].create_dataset("large", (10**7, 10**7), "f4", chunks=(100, 100))
    assert "--sketch" in run("in.h5ad -o out.h5ad")[1]


@pytest.mark.slow
def test_hdf5plugin_is_imported_where_it_is_needed(run):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    simulated.counts().write_h5ad("in.h5ad", compression=hdf5plugin.FILTERS["zstd"])
    code = f"""if True:
        import sys
        from scemkcf._cli import main
        sys.modules["hdf5plugin"] = None
        print(main(line := "in.h5ad -o out.h5ad {QUICK}".split()))
        del sys.modules["hdf5plugin"]
        print(main(line))
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split()[:2] == ["1", "Wrote"]
    assert "pip install hdf5plugin" in done.stderr
    assert simulated.recovers(ad.read_h5ad("out.h5ad"))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX locks")
def test_a_file_that_is_open_for_writing_elsewhere(run):
    simulated.counts().write_h5ad("in.h5ad")
    code = "import h5py; file = h5py.File('in.h5ad', 'r+'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert "another program" in run("in.h5ad -o out.h5ad")[1]
        holder.communicate(b"\n")


@pytest.mark.parametrize("flags", ["", "--sketch 150"])
@pytest.mark.parametrize("name", ["X/indices", "X/indptr", "layers/copy/indices"])
def test_a_flipped_bit_in_a_sparse_matrix(run, name, flags):
    adata = simulated.counts()
    adata.layers["copy"] = adata.X.tocsc()
    adata.write_h5ad("in.h5ad")
    with h5py.File("in.h5ad", "r+") as root:
        root[name][77] ^= 1 << 29
    status, said = run(f"in.h5ad -o out.h5ad {flags}")
    assert status == 1
    assert said.startswith("scemkcf: error: Cannot read in.h5ad: The sparse matrix in")


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    folder, adata = tmp_path_factory.mktemp("intact"), simulated.counts()
    adata.write_h5ad(folder / "in.h5ad")
    adata.write_h5ad(folder / "packed.h5ad", compression="gzip")
    adata.write_zarr(folder / "in.zarr")
    adata.to_df().astype(int).to_csv(folder / "in.csv")
    adata.to_df().astype(int).to_csv(folder / "in.csv.gz", compression={"method": "gzip", "mtime": 0})
    return folder


def mend_text(content, original):
    """Undo any damage to the blocks in which HDF5 keeps text. It can loop for ever on those."""
    for match in re.finditer(b"GCOL\x01...(.{8})", original, re.DOTALL):
        block = slice(match.start(), match.start() + int.from_bytes(match[1], "little"))
        content[block] = np.frombuffer(original[block], np.uint8)


# Seed 255 changes a value so that the embeddings overflow.
@pytest.mark.parametrize("seed", sorted({*range(int(os.environ.get("SCEMKCF_DAMAGED_FILES", 25))), 255}))
def test_random_damage_ends_in_a_finished_run_or_one_clear_line(run, intact, seed):
    rng = np.random.default_rng(seed)
    source = Path(["in.h5ad", "packed.h5ad", "in.zarr", "in.csv", "in.csv.gz"][seed % 5])
    (shutil.copytree if source.suffix == ".zarr" else shutil.copy)(intact / source, source)
    file = rng.choice(sorted(one for one in source.rglob("*") if one.is_file())) if source.is_dir() else source
    content = np.fromfile(file, np.uint8)
    at, harm = rng.integers(len(content), size=3), rng.choice(["bits", "zeros", "noise", "cut"])
    if harm == "bits":
        content[at] ^= (1 << rng.integers(8, size=3)).astype(np.uint8)
    elif harm != "cut":
        content[at[0] : at[0] + 200] = rng.integers(256 if harm == "noise" else 1, size=len(content[at[0] :][:200]))
    mend_text(content, file.read_bytes())
    content[: at[0] if harm == "cut" else None].tofile(file)

    flags = "--genes-in columns" if ".csv" in source.suffixes else rng.choice(["", "--sketch 150"])
    status, said = run(f"{source} -o out.h5ad {flags}")
    if status:
        (error,) = [line for line in said.splitlines() if not line.startswith("scemkcf: warning: ")]
        assert status == 1
        assert any(word in error for word in (str(source), "`X`", "cells")), error
        assert "--verbose" not in error
    else:
        assert ad.read_h5ad("out.h5ad").obs["emkcf"].nunique() == 3
