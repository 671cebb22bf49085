"""Runs the published method on rows of length 1, beside the published figures.

python benchmarks/paper.py DATA_FOLDER [--sets MNIST]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from labelled import score, show
from scipy import sparse
from sklearn.preprocessing import normalize

from scemkcf import EMKCF

PUBLISHED = {"100Leaves": (68.38, 83.41), "CBMC": (61.80, 66.42), "Caltech101": (37.05, 21.90), "MNIST": (76.84, 74.51)}


def unit_length(folder: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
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
    show(f"Means of {options.seeds} seeds", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
