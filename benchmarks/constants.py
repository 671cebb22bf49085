"""Chooses the main constants with one study left out, scores that study, and does so for every study.

python benchmarks/constants.py DATA_FOLDER

One seed, and the start without the solver or the test against noise.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain, product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from labelled import SETS, STUDIES, load, score, show
from quality import kernels_again

import scemkcf
from scemkcf._core.compute.arrays import group_rows
from scemkcf._core.compute.streams import Stream
from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.presets import cells
from scemkcf._core.tree import Tier, Tree, criterion

GRIDS = {
    "clusters": {
        "CLUSTER_THRESHOLD": [-0.9, -0.6, -0.3],
        "CLUSTER_SEPARATION_POWER": [0, 2],
        "DISAGREEMENT_SLOPE": [0, 10],
    },
    "subclusters": {"SUBCLUSTER_THRESHOLD": [-2.65, -2.35, -2.05], "SUBCLUSTER_SIZE_POWER": [0.2, 0.5]},
}
MAX_SUBCLUSTERS = 23


def subclusters(tree: Tree) -> np.ndarray:
    n_clusters = tree.hierarchy.suggested
    rng = Stream.SUBCLUSTERS.rng(0)
    members = group_rows(tree.hierarchy.cut(n_clusters), n_clusters)
    subtrees = [tree.inside(rows, rng, is_tested=False)[0] for rows in members]
    hierarchy = tree.hierarchy.with_subtrees(members, subtrees)
    return hierarchy.cut(hierarchy.n_clusters_at(Tier.SUBCLUSTERS))


def score_set(name: str, folder: Path) -> list[dict]:
    warnings.simplefilter("ignore")
    adata = load(folder, name)
    truth = adata.obs.pop("label").to_numpy()
    scemkcf.pp.kernels(adata, n_jobs=1)
    kernels = kernels_again(adata, 0)
    rows = []
    for tier, grid in GRIDS.items():
        for values in product(*grid.values()):
            with patch.multiple(criterion, **dict(zip(grid, values, strict=True))):
                tree = cells.start(kernels, Stream.START.rng(0), SERIAL).tree
                labels = tree.hierarchy.cut(tree.hierarchy.suggested) if tier == "clusters" else subclusters(tree)
            scores = score(truth, labels[kernels.order.places])
            rows.append({"study": STUDIES.get(name, name), "tier": tier, "constants": str(values), **scores})
    return rows


def choose(table: pd.DataFrame, tier: str) -> str:
    """Take the best sum of ARI and recovery for clusters, and the best recovery in few enough subclusters."""
    means = table.groupby("constants")[["ARI", "recovery", "clusters"]].mean()
    if tier == "clusters":
        return (means["ARI"] + means["recovery"]).idxmax()
    return means["recovery"][means["clusters"] <= MAX_SUBCLUSTERS].idxmax()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        table = pd.DataFrame(chain.from_iterable(pool.map(partial(score_set, folder=options.folder), SETS)))
    measures = ["ARI", "recovery", "clusters"]
    for tier, part in table.groupby("tier"):
        show(f"{tier}, by {list(GRIDS[tier])}", part.groupby("constants")[measures].mean())
        left_out = []
        for _, study in part.groupby("study"):
            chosen = choose(part.drop(study.index), tier)
            left_out.append(study[study["constants"] == chosen])
        show(f"{tier}, on the studies left out", pd.concat(left_out)[measures].mean())


if __name__ == "__main__":
    main()
