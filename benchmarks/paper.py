"""Runs the published method on rows of length 1, beside the published figures.

python benchmarks/paper.py DATA_FOLDER [--sets MNIST]

Trachea and Fat are added if the authors' two .mat files lie in that folder. docs/benchmarks/clusters.md tells where
they are published.
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scanpy as sc
from labelled import score, show
from scipy import sparse
from scipy.io import loadmat
from sklearn.preprocessing import normalize

from scemkcf import EMKCF

PUBLISHED = {"100Leaves": (68.38, 83.41), "CBMC": (61.80, 66.42), "Caltech101": (37.05, 21.90), "MNIST": (76.84, 74.51)}
PUBLISHED |= {"Trachea": (71.44, 69.23), "Fat": (72.64, 68.14)}
AUTHORS_FILES = {
    "Trachea": "FACS_v2_Trachea-counts_1013n_13741d_7c_uni.mat",
    "Fat": "FACS_v2_Fat_3618n_15492d_9c_uni.mat",
}


def authors_matrix(file: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read the cells × genes in `X`, as the authors prepared them, and the classes in `y` or `Y`."""
    with file.open("rb") as stream:
        if stream.read(32).startswith(b"version https://git-lfs"):
            raise SystemExit(f"{file} is only Git LFS's pointer. Fetch the file itself with `git lfs pull`.")
    if h5py.is_hdf5(file):  # MATLAB's format 7.3, which stores by column
        with h5py.File(file) as stored:
            arrays = {name: stored[name][()].T for name in ("X", "y", "Y") if name in stored}
    else:
        arrays = loadmat(file)
    values = arrays["X"].toarray() if sparse.issparse(arrays["X"]) else arrays["X"]
    return values.astype(np.float32), np.ravel(arrays["y"] if "y" in arrays else arrays["Y"])


def unit_length(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    if name in AUTHORS_FILES:
        values, classes = authors_matrix(folder / AUTHORS_FILES[name])
        return normalize(values), classes
    if name == "MNIST":
        images = np.load(folder / "mnist.npz")
        return normalize(images["X"].astype(np.float32)), images["y"]
    adata = sc.read_h5ad(
        folder / {"100Leaves": "leaves100.h5ad", "CBMC": "cbmc.h5ad", "Caltech101": "caltech101_7.h5ad"}[name]
    )
    values = (adata.X.toarray() if sparse.issparse(adata.X) else adata.X).astype(np.float32)
    return normalize(np.log1p(values) if name == "CBMC" else values), adata.obs["label"].to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", choices=PUBLISHED, default=list(PUBLISHED))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    rows = {}
    for name in options.sets:
        if name in AUTHORS_FILES and not (options.folder / AUTHORS_FILES[name]).exists():
            print(f"{name} is left out: there is no {AUTHORS_FILES[name]} in {options.folder}.")
            continue
        values, truth = unit_length(options.folder, name)
        models = (EMKCF(len(set(truth)), preset="paper", random_state=seed, n_jobs=-1) for seed in range(options.seeds))
        scores = 100 * pd.DataFrame([score(truth, model.fit_predict(values)) for model in models])
        rows[name] = {
            "ACC": scores["ACC"].mean(),
            "NMI": scores["NMI"].mean(),
            "lowest ACC": scores["ACC"].min(),
            "highest ACC": scores["ACC"].max(),
            "published ACC": PUBLISHED[name][0],
            "published NMI": PUBLISHED[name][1],
        }
    if rows:
        show(f"Means of {options.seeds} seeds", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
