"""Measures what the approximate search misses, and what exact neighbours would gain in the whole call.

python benchmarks/search.py 100000 flat mnist adt --data DATA_FOLDER [--searches partitions exact pynndescent]

Inputs are those of speed.py. Recall is that of the candidate neighbours which the call itself finds, for 1,000 cells.
"""

import argparse
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from anndata import AnnData
from labelled import score, show
from speed import load_input

import scemkcf
from scemkcf._core.compute.nearest import chord_lengths, exact_search
from scemkcf._core.compute.ranking import Neighbors
from scemkcf._core.presets import cells
from scemkcf._core.search import find_neighbors


def measure(adata: AnnData, search: str) -> dict[str, float]:
    """Cluster with one search, and score both its neighbours and the labels."""
    figures = {}

    def checked(points: np.ndarray, k: int, *rest: object) -> Neighbors:
        started = time.perf_counter()
        neighbors = find_neighbors(points, k, *rest)
        figures["search seconds"] = time.perf_counter() - started
        rows = np.random.default_rng(0).choice(len(points), min(len(points), 1_000), replace=False)
        true = exact_search(points, points[rows], k, own=rows)
        figures["recall"] = (neighbors.indices[rows, :, None] == true.indices[:, None]).any(axis=2).mean()
        figures["distance ratio"] = chord_lengths(neighbors.scores[rows]).mean() / chord_lengths(true.scores).mean()
        return neighbors

    truth = adata.obs.pop("label")
    with patch.object(cells, "find_neighbors", checked):
        scemkcf.tl.emkcf(adata, search=search, n_jobs=2)
    for tier, column in (("clusters", "emkcf"), ("subclusters", "emkcf_subcluster")):
        scores = score(truth, adata.obs[column])
        figures |= {tier: scores["clusters"], f"{tier}' ARI": scores["ARI"], f"{tier}' recovery": scores["recovery"]}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--searches", nargs="+", default=["partitions", "exact"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {}
    for name in options.inputs:
        adata = load_input(name, options.data)
        for search in options.searches:
            measure(adata[:3_000].copy(), search)
            rows[name, search] = measure(adata.copy(), search)
    show("Warm, two threads. Partitions are the default above 20,000 cells.", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
