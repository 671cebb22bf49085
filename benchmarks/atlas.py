"""Clusters a simulated atlas from a Dask array on two worker processes.

python benchmarks/atlas.py [--cells 3000000] [--sketch 100000]
"""

import argparse
import time
import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import psutil
import simulations
from anndata import AnnData
from distributed import Client, LocalCluster
from labelled import show
from sklearn.metrics import adjusted_rand_score, f1_score

import scemkcf

RARE_CELLS, CHUNK = 300, 100_000


def simulated_atlas(n_cells: int) -> tuple[AnnData, np.ndarray]:
    """Simulate the usual 20 types and a 21st of 300 cells. The workers make each chunk when they need it."""
    rng = np.random.default_rng(1)
    types = rng.choice(simulations.N_TYPES, n_cells, p=simulations.ABUNDANCE).astype(np.int8)
    types[rng.choice(n_cells, RARE_CELLS, replace=False)] = simulations.N_TYPES
    centres = simulations.type_centres(simulations.N_TYPES + 1)
    chunks = [
        da.from_delayed(dask.delayed(simulations.scatter)(part, centres, seed), (len(part), 50), np.float32)
        for seed, part in enumerate(np.array_split(types, -(-n_cells // CHUNK)))
    ]
    return AnnData(shape=(n_cells, 0), obsm={"X_pca": da.concatenate(chunks)}), types


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=3_000_000)
    parser.add_argument("--sketch", type=int, default=100_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    adata, types = simulated_atlas(options.cells)
    rare = types == simulations.N_TYPES
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50)
    with cluster, Client(cluster) as client:
        started = time.perf_counter()
        scemkcf.tl.emkcf(adata, sketch=options.sketch, n_jobs=2)
        labels = adata.obs["emkcf"].cat.codes.to_numpy()
        row = {
            "seconds": time.perf_counter() - started,
            "clusters": labels.max() + 1,
            "ARI": adjusted_rand_score(types, labels),
            "rare cells in sketch": adata.obs["emkcf_sketch"].to_numpy()[rare].sum(),
            "rare F1": f1_score(rare, labels == np.bincount(labels[rare]).argmax()),
            "client GB": psutil.Process().memory_info().rss / 1e9,
            "worker GB": max(client.run(lambda: psutil.Process().memory_info().rss).values()) / 1e9,
        }
    show(f"{options.cells:,} simulated cells, sketch of {options.sketch:,}", pd.DataFrame([row]))


if __name__ == "__main__":
    main()
