"""Holds the report's UMAP against scanpy's defaults on the same graph: how many neighbours each keeps, and its time.

python benchmarks/layout.py DATA_FOLDER
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
import simulations
from anndata import AnnData
from labelled import show
from sklearn.neighbors import kneighbors_graph

import scemkcf
from scemkcf._result.result import Result
from scemkcf.pl._umap import compute_umap

# The settings were chosen on the first five.
SETS = ["kang_8donors", "kidney", "merfish_hypothalamus", "mouse_gut", "endocrinogenesis"]
SETS += ["pbmc3k", "lung_leukocytes", "pancreatic_tumour", "worm_neurons", "enterocytes", "oligodendrocytes"]
# An edge is long if it spans this share of the picture.
LONG = 0.1


def kept(adata: AnnData, positions: np.ndarray) -> dict[str, float]:
    """Score each cell's 15 nearest in the picture: their share of the graph's weight, and that in its subcluster.

    Neither shows a continuum that is drawn in pieces, so the weight of long edges is given too.
    """
    nearest = kneighbors_graph(positions, 15)
    graph = adata.obsp["emkcf_connectivities"]
    subclusters = adata.obs["emkcf_subcluster"].cat.codes.to_numpy()
    cells, neighbors = nearest.nonzero()
    edges = graph.tocoo()
    lengths = np.linalg.norm(positions[edges.row] - positions[edges.col], axis=1)
    is_long = lengths > LONG * np.ptp(positions, axis=0).max()
    return {
        "long edges": edges.data[is_long].sum() / edges.data.sum(),
        "graph kept": graph.multiply(nearest).sum() / graph.sum(),
        "same subcluster": np.mean(subclusters[cells] == subclusters[neighbors]),
    }


def scanpy_umap(adata: AnnData) -> np.ndarray:
    sc.tl.umap(adata, neighbors_key="emkcf")
    return adata.obsm["X_umap"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    sc.settings.verbosity = "error"
    methods = {"ours": lambda adata: compute_umap(Result.open(adata, "emkcf"), 2), "scanpy": scanpy_umap}
    warm_up = scemkcf.tl.emkcf(simulations.embedding(5_000), copy=True)
    for lay_out in methods.values():
        lay_out(warm_up)
    rows = {}
    for name in [*SETS, "simulated"]:
        adata = simulations.nested(20_000, (8, 4, 4)) if name == "simulated" else sc.read_h5ad(folder / f"{name}.h5ad")
        scemkcf.tl.emkcf(adata, n_jobs=-1)
        for method, lay_out in methods.items():
            started = time.perf_counter()
            positions = lay_out(adata)
            rows[name, method] = {"seconds": time.perf_counter() - started} | kept(adata, positions)
    show("The UMAP", pd.DataFrame(rows).T.unstack().loc[[*SETS, "simulated"]])


if __name__ == "__main__":
    main()
