"""Clusters simulated atlases of raw counts from a file, each way in a new process, and measures memory and reading.

python benchmarks/streaming.py FOLDER --cells 1000000 --ways command zarr backed columns lazy cluster named
python benchmarks/streaming.py FOLDER --cells 300000 3000000 --ways command

FOLDER keeps the files, at about 4 GB for a million cells. A cluster's workers have their memory given apart. Reads are
all bytes that were read, Python's modules and temporary files included, over the file's size. Linux only.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import psutil
import simulations
import zarr
from labelled import show
from sklearn.metrics import adjusted_rand_score

import scemkcf
from scemkcf._annotate.weights import built_in_weights

BLOCK, SKETCH = 10_000, 50_000
WAYS = {"command": "h5ad", "zarr": "zarr", "backed": "h5ad", "columns": "csc.h5ad", "lazy": "h5ad", "cluster": "h5ad"}
WAYS |= {"named": "h5ad"}


def write_h5ad(path: Path, n_cells: int) -> None:
    cells = []
    with h5py.File(path, "w") as file, ProcessPoolExecutor(2) as pool:
        for first in range(0, n_cells // BLOCK, 10):
            seeds = range(first, min(first + 10, n_cells // BLOCK))
            for block, types, samples in pool.map(partial(simulations.atlas_counts, BLOCK), seeds):
                if cells:
                    ad.io.sparse_dataset(file["X"]).append(block)
                else:
                    ad.io.write_elem(file, "X", block, dataset_kwargs={"indptr_dtype": "int64", "chunks": (2**14,)})
                cells.append(pd.DataFrame({"label": types, "sample": samples}))
        obs = pd.concat(cells, ignore_index=True).astype(str).astype("category").rename("cell{}".format)
        ad.io.write_elem(file, "obs", obs)
        ad.io.write_elem(file, "var", pd.DataFrame(index=[f"gene{i}" for i in range(block.shape[1])]))
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})


def write_input(path: Path, n_cells: int) -> None:
    warnings.simplefilter("ignore")
    if path.name == f"{n_cells}.h5ad":
        write_h5ad(path, n_cells)
        return
    adata = ad.read_h5ad(path.with_name(f"{n_cells}.h5ad"))
    if path.suffix == ".zarr":
        adata.write_zarr(path)
    else:
        adata.X = adata.X.tocsc()
        adata.write_h5ad(path)


def on_a_cluster(adata: ad.AnnData) -> dict[str, float]:
    """Run on two worker processes, and kill one while it computes the embeddings and one while it labels."""
    from distributed import Client, LocalCluster

    from scemkcf import _log

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        killed: dict[str, int] = {}

        def kill_midway(_: object, stage: str, done: int, total: int) -> None:
            if stage in ("computing embeddings", "labelling cells") and done > total / 3 and stage not in killed:
                killed[stage] = next(iter(client.run(os.getpid).values()))
                threading.Timer(1, os.kill, [killed[stage], signal.SIGKILL]).start()

        _log.ProgressBar.__call__ = kill_midway
        scemkcf.tl.emkcf(adata, sketch=SKETCH, batch_key="sample", n_jobs=2)
        largest = max(client.run(lambda: psutil.Process().memory_info().rss).values())
    return {"workers killed": len(killed), "worker GB": largest / 1e9}


def with_naming(adata: ad.AnnData) -> dict[str, float]:
    """Cluster, and name the cells with no list and then by five markers of each type. Measure each call.

    The simulated genes get the names of the model's, so that it has the work of a real atlas. Its names mean nothing.
    """
    adata.var_names = built_in_weights().genes[: adata.n_vars]
    table = scemkcf.get.markers(adata[:BLOCK].to_memory(), groupby="label", n_genes=5)
    markers, row = table.groupby("group", observed=True)["gene"].apply(list).to_dict(), {}
    calls = {
        "clustering": partial(scemkcf.tl.emkcf, adata, sketch=SKETCH, batch_key="sample", n_jobs=2),
        "no list": partial(scemkcf.tl.annotate, adata, n_jobs=2),
        "list": partial(scemkcf.tl.annotate, adata, markers, n_jobs=2),
    }
    for name, call in calls.items():
        Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from the memory that is held now
        started = time.perf_counter()
        call()
        peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
        row |= {f"{name} seconds": time.perf_counter() - started, f"{name} GB": int(peak) * 1024 / 1e9}
    return row | {"named right": (adata.obs["emkcf_type"].astype(str) == adata.obs["label"].astype(str)).mean()}


def run_here(way: str, path: Path, out: Path) -> None:
    warnings.simplefilter("ignore")
    adata = ad.experimental.read_lazy(path) if way in ("lazy", "cluster") else ad.read_h5ad(path, backed="r")
    if way == "cluster":
        print(json.dumps(on_a_cluster(adata)))
    elif way == "named":
        print(json.dumps(with_naming(adata)))
    else:
        scemkcf.tl.emkcf(adata, sketch=SKETCH, batch_key="sample", n_jobs=2)
    with h5py.File(out, "w") as file:
        for name in ("emkcf", "emkcf_subcluster"):
            ad.io.write_elem(file, f"obs/{name}", pd.Categorical(np.asarray(adata.obs[name])))


def watch(command: list[str]) -> tuple[dict[str, float], str]:
    started, peak, read = time.perf_counter(), 0, 0
    process = psutil.Popen(command, cwd=Path(__file__).parent, stdout=subprocess.PIPE, text=True)
    while process.status() != psutil.STATUS_ZOMBIE:
        with suppress(psutil.Error):
            peak, read = max(peak, process.memory_info().rss), process.io_counters().read_chars
        time.sleep(0.05)
    output = process.communicate()[0]
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return {"seconds": time.perf_counter() - started, "peak GB": peak / 1e9, "read": read}, output


def in_new_python(call: str) -> list[str]:
    return [sys.executable, "-c", f"from pathlib import PosixPath; import streaming; streaming.{call}"]


def measure(way: str, n_cells: int, folder: Path) -> tuple[dict[str, float], np.ndarray]:
    source, path = folder / f"{n_cells}.h5ad", folder / f"{n_cells}.{WAYS[way]}"
    for wanted in (source, path):
        if not wanted.exists():
            subprocess.run(in_new_python(f"write_input({wanted!r}, {n_cells})"), cwd=Path(__file__).parent, check=True)
    out = folder / f"out{path.suffix}"
    flags = ["--sketch", str(SKETCH), "--batch-key", "sample", "--n-jobs", "2"]
    command = [sys.executable, "-m", "scemkcf", str(path), "-o", str(out), *flags]
    is_command = way in ("command", "zarr")
    row, output = watch(command if is_command else in_new_python(f"run_here({way!r}, {path!r}, {out!r})"))
    size = sum(file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]))
    reads = row.pop("read") / size
    row |= {"file GB": size / 1e9} | (json.loads(output) if way in ("cluster", "named") else {"reads": reads})
    store = zarr.open(out, mode="r") if out.is_dir() else h5py.File(out)
    labels, inner = (ad.io.read_elem(store[f"obs/{name}"]) for name in ("emkcf", "emkcf_subcluster"))
    del store
    shutil.rmtree(out) if out.is_dir() else out.unlink()
    with h5py.File(source) as file:
        truth = file["obs/label/codes"][:]
    for name, found in (("clusters", labels), ("subclusters", inner)):
        row |= {name: len(found.categories), f"ARI of {name}": adjusted_rand_score(truth, found.codes)}
    return row, np.asarray(inner, str)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=lambda path: Path(path).resolve())
    parser.add_argument("--cells", type=int, nargs="+", default=[1_000_000])
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    for n_cells in options.cells:
        rows, first = {}, None
        for way in options.ways:
            row, labels = measure(way, n_cells, options.folder)
            first = labels if first is None else first
            rows[way] = row | {"labels unlike the first's": (labels != first).sum()}
        show(f"{n_cells:,} simulated cells, sketch of {SKETCH:,}", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
