"""Scores clusters, subclusters and the true number on simulated lineages of types and subtypes, and a sketch.

python benchmarks/nested.py
"""

import time
import warnings

import pandas as pd
import simulations
from labelled import score, show

import scemkcf

CASES = [(30_000, (8, 4, 4)), (30_000, (3, 3, 3, 3)), (30_000, (8, 8)), (100_000, (16, 4, 4)), (300_000, (8, 4, 4))]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = {}
    for n_cells, shape in CASES:
        adata = simulations.nested(n_cells, shape)
        truth = adata.obs.pop("label")
        scemkcf.tl.emkcf(adata, n_jobs=2)
        scemkcf.tl.emkcf(adata, truth.nunique(), key_added="given", n_jobs=2)
        for column in ("emkcf", "emkcf_subcluster", "given"):
            rows[n_cells, str(shape), column] = score(truth, adata.obs[column])
    show("Simulated subtypes", pd.DataFrame(rows).T[["ARI", "recovery", "clusters"]])
    adata, rows = simulations.nested(1_000_000, (8, 4, 4)), {}
    truth = adata.obs.pop("label")
    for name, size in (("all cells", None), ("sketch of 100,000", 100_000)):
        started = time.perf_counter()
        scemkcf.tl.emkcf(adata, sketch=size, n_jobs=2)
        rows[name] = {"seconds": time.perf_counter() - started, **score(truth, adata.obs["emkcf_subcluster"])}
    show("Subclusters of a million cells", pd.DataFrame(rows).T[["seconds", "ARI", "recovery", "clusters"]])


if __name__ == "__main__":
    main()
