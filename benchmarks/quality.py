"""Scores the 34 labelled sets, beside Leiden, k-means and our own parts.

python benchmarks/quality.py DATA_FOLDER [--copy thinned] [--sets cbmc kidney] [--only ours]
"""

import argparse
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from labelled import COPIES, SETS, load, score, show
from sklearn.cluster import KMeans

import scemkcf
from scemkcf._core.compute.streams import Stream
from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.pipeline import build_kernels
from scemkcf._core.presets import cells
from scemkcf._core.records import Inputs, KernelSet

RESOLUTIONS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.5, 2.0]
Runs = Iterator[tuple[str, np.ndarray]]


def run(adata: AnnData, seed: int, n_clusters: int | None = None, **options: object) -> np.ndarray:
    scemkcf.tl.emkcf(adata, n_clusters, **({"subclusters": False, "random_state": seed, "n_jobs": 1} | options))
    return adata.obs["emkcf"].to_numpy()


def kernels_again(adata: AnnData, seed: int) -> KernelSet:
    """Build the core's kernels from the embeddings of a stored default run, which are one modality."""
    embeddings = [adata.obsm[rep] for rep in adata.uns["emkcf"]["params"]["embeddings"]]
    inputs = Inputs(embeddings, np.ones(len(embeddings)), modalities=["X"] * len(embeddings))
    return build_kernels(inputs, cells, seed, SERIAL)


def ours(adata: AnnData, seed: int, n_classes: int) -> Runs:
    yield "scemkcf", run(adata, seed, subclusters=True)
    yield "scemkcf, subclusters", adata.obs["emkcf_subcluster"].to_numpy()


def parts(adata: AnnData, seed: int, n_classes: int) -> Runs:
    yield "scemkcf, X_pca alone", run(adata, seed, use_rep="X_pca")
    yield "scemkcf, true number", run(adata, seed, n_classes)
    built = kernels_again(adata, seed)
    hierarchy = cells.start(built, Stream.START.rng(seed), SERIAL).tree.hierarchy
    yield "start without solver", hierarchy.cut(hierarchy.suggested)[built.order.places]


def peers(adata: AnnData, seed: int, n_classes: int) -> Runs:
    yield "k-means, true number", KMeans(n_classes, n_init=10, random_state=seed).fit_predict(adata.obsm["X_pca"])
    yield "paper preset, true number", run(adata, seed, n_classes, preset="paper")
    if "neighbors" not in adata.uns:
        sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")

    def leiden(resolution: float) -> np.ndarray:
        sc.tl.leiden(adata, resolution, flavor="igraph", n_iterations=2, random_state=seed)
        return adata.obs["leiden"].to_numpy()

    for resolution in RESOLUTIONS:
        yield f"Leiden {resolution}", leiden(resolution)
    # Bisect the resolution for the true number of clusters.
    low, high = 0.005, 8.0
    tried = []
    for _ in range(10):
        middle = np.sqrt(low * high)
        tried.append(leiden(middle))
        n_clusters = len(set(tried[-1]))
        if n_clusters == n_classes:
            break
        if n_clusters < n_classes:
            low = middle
        else:
            high = middle
    yield "Leiden, true number", min(tried, key=lambda labels: abs(len(set(labels)) - n_classes))


def score_set(name: str, options: argparse.Namespace) -> list[dict]:
    warnings.simplefilter("ignore")
    adata = load(options.folder, name, options.copy)
    truth = adata.obs.pop("label").to_numpy()
    families = [family for family in (ours, parts, peers) if options.only in (None, family.__name__)]
    rows = []
    for family in families:
        for seed in range(options.seeds if family is ours else 1):
            for method, labels in family(adata, seed, len(set(truth))):
                rows.append({"set": name, "seed": seed, "method": method, **score(truth, labels)})
    return rows


def with_best(table: pd.DataFrame, prefix: str, overall: str, per_set: str) -> pd.DataFrame:
    """Replace a family of methods by its best member overall, and its best on each set, by the labels."""
    family = table[table["method"].str.startswith(prefix)]
    if family.empty:
        return table
    winner = family.groupby("method")["ARI"].mean().idxmax()
    single = family[family["method"] == winner].assign(method=f"{overall} ({winner.removeprefix(prefix)})")
    picked = family.loc[family.groupby("set")["ARI"].idxmax()].assign(method=per_set)
    return pd.concat([table.drop(family.index), single, picked], ignore_index=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=SETS)
    parser.add_argument("--copy", choices=COPIES, default="original")
    parser.add_argument("--only", choices=["ours", "parts", "peers"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        rows = [row for part in pool.map(partial(score_set, options=options), options.sets) for row in part]

    table = pd.DataFrame(rows).drop(columns="seed").groupby(["method", "set"], sort=False, as_index=False).mean()
    named = {"Leiden 1.0": "Leiden, defaults", "Leiden 2.0": "Leiden, resolution 2"}
    table = pd.concat([table, table[table["method"].isin(named)].replace({"method": named})], ignore_index=True)
    table = with_best(table, "Leiden ", "Leiden, best single resolution", "Leiden, resolution picked per set")
    measures = ["ARI", "NMI", "ACC", "F1", "recovery", "clusters"]
    for measure in ("ARI", "recovery", "clusters"):
        show(f"{measure} by set", table.pivot_table(measure, "set", "method", sort=False))
    show("Means over sets", table.groupby("method", sort=False)[measures].mean())


if __name__ == "__main__":
    main()
