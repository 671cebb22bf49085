"""Joins 40 simulated samples in Cell Ranger's h5 format, beside a loop of scanpy's reader, each in a new process.

python benchmarks/reading.py DATA_FOLDER

The peak is the process's memory above what it held before reading. Linux only.
"""

import argparse
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import scanpy as sc
from labelled import show
from simulations import study

import scemkcf

N_SAMPLES, N_CELLS = 40, 2_500


def write_samples(data: Path, folder: Path) -> None:
    """Write one simulated sample under each name."""
    adata = study(sc.read_h5ad(data / "pancreas_mouse.h5ad"), N_CELLS)
    features = {
        "name": adata.var_names,
        "id": [f"ENSMUSG{number:011d}" for number in range(adata.n_vars)],
        "feature_type": ["Gene Expression"] * adata.n_vars,
        "genome": ["mm10"] * adata.n_vars,
    }
    for number in range(N_SAMPLES):
        with h5py.File(folder / f"sample{number}_filtered_feature_bc_matrix.h5", "w") as file:
            file["matrix/data"] = adata.X.data.astype(np.int32)
            file["matrix/indices"] = adata.X.indices.astype(np.int64)
            file["matrix/indptr"] = adata.X.indptr.astype(np.int64)
            file["matrix/shape"] = adata.shape[::-1]
            file["matrix/barcodes"] = np.array(list(adata.obs_names), "S")
            for name, values in features.items():
                file[f"matrix/features/{name}"] = np.array(list(values), "S")


def with_scanpy(folder: Path) -> ad.AnnData:
    parts = {path.name: sc.read_10x_h5(path) for path in sorted(folder.iterdir())}
    return ad.concat(parts, label="sample", index_unique="_", merge="same")


def status_bytes(field: str) -> int:
    return int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024


def measure(way: str, folder: Path) -> dict[str, float]:
    warnings.simplefilter("ignore")
    read = scemkcf.read if way == "scemkcf.read" else with_scanpy
    before = status_bytes("VmRSS")
    started = time.perf_counter()
    joined = read(folder).X
    seconds = time.perf_counter() - started
    size = joined.data.nbytes + joined.indices.nbytes + joined.indptr.nbytes
    return {"seconds": seconds, "matrix GB": size / 1e9, "peak over matrix": (status_bytes("VmHWM") - before) / size}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    data_folder = parser.parse_args().data
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        pool.submit(write_samples, data_folder, Path(name)).result()
        ways = ("scemkcf.read", "read_10x_h5 and anndata.concat")
        rows = {way: pool.submit(measure, way, Path(name)).result() for way in ways}
    show(f"{N_SAMPLES} simulated samples of {N_CELLS:,} cells", pd.DataFrame(rows).T)
