"""Checks what is said of splits and clusters, and what that costs.

python benchmarks/evidence.py DATA_FOLDER [twins splits markers cost]
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import anndata as ad
import numpy as np
import pandas as pd
import psutil
import scanpy as sc
from labelled import SETS, STUDIES, TISSUES, load, prepare, score, show
from scipy import sparse
from simulations import study, twin
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from speed import Clock

import scemkcf
from scemkcf._core import pipeline
from scemkcf._input.expression.cells import Expression
from scemkcf.tl import _remarks

TWINS = {
    "chosen on": """
        adipose_stroma bladder cbmc cite_bremsc endocrinogenesis kang_8donors kidney motor_cortex mouse_gut
        muris_leukocytes oligodendrocytes pancreas_mouse pancreatic_tumour pbmc4k pbmc_sorted worm_neurons
    """,
    "further": "camp_brain darmanis enterocytes kang_ifnb macosko_amacrine pbmc10k_cite tian_3lines",
}
COLUMNS = {"cluster": "emkcf", "subcluster": "emkcf_subcluster"}
# The sides of a split between published classes share less than the first, and those inside one more than the second.
BETWEEN, INSIDE = 0.3, 0.8


def quietly(work: Callable[[Any], Any], item: Any) -> Any:
    warnings.simplefilter("ignore")
    sc.settings.verbosity = 0
    return work(item)


def on_each(work: Callable[..., list[dict]], items: list, folder: Path) -> pd.DataFrame:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:  # a fork after OpenMP has run is unsafe
        return pd.DataFrame([row for rows in pool.map(partial(quietly, partial(work, folder)), items) for row in rows])


def score_twin(folder: Path, item: tuple[str, str]) -> list[dict]:
    adata, rows = prepare(twin(sc.read_h5ad(folder / f"{item[1]}.h5ad"))), []
    truth = adata.obs.pop("label")
    for seed in range(3):
        for method, context in (("tested", ExitStack()), ("not tested", patch.object(Expression, "source", None))):
            with context, patch.object(_remarks, "_remark_on_flags"):
                scemkcf.tl.emkcf(adata, random_state=seed, n_jobs=1)
            rows.append({"sets": item[0], "method": method, **score(truth, adata.obs["emkcf_subcluster"])})
    return rows


def twins(folder: Path) -> None:
    table = on_each(score_twin, [(group, name) for group, names in TWINS.items() for name in names.split()], folder)
    show("Subclusters of simulated twins", table.groupby(["sets", "method"])[["ARI", "recovery", "clusters"]].mean())


def describe_set(folder: Path, name: str) -> list[dict]:
    adata, rng = load(folder, name), np.random.default_rng(0)
    if not adata.n_vars:
        return []
    truth, adata.obs = adata.obs["label"].astype(str), adata.obs[[]]
    scemkcf.tl.emkcf(adata, n_jobs=1)
    models = [truth, *(rng.integers(n, size=adata.n_obs) for n in (2, 3, 8, 100)), adata.X @ np.ones(adata.n_vars)]
    for number, values in enumerate(models * 5):
        adata.obs[f"sample {number}"] = rng.permutation(np.asarray(values))
    rows = []
    for row in scemkcf.get.splits(adata, n_genes=0).itertuples():
        sides = [truth[adata.obs[COLUMNS[row.level]].isin(side)].value_counts(normalize=True) for side in row[2:4]]
        shuffled = [one for one in row.follows if one in adata.obs]
        rows.append(
            {"set": name, "level": row.level, "overlap": sides[0].combine(sides[1], min, 0).sum()}
            | {"signal": row.signal, "support": row.support, "gap": row.boundary == "gap"}
            | {"shuffled": len(shuffled), "tried": len(models) * 5, "follows": len(row.follows) > len(shuffled)}
        )
    for level, column in COLUMNS.items():
        table = scemkcf.get.clusters(adata, groupby=column, n_genes=0)
        rows += [{"set": name, "level": level, "flags": flags} for flags in table["flags"]]
    return rows


def splits(folder: Path) -> None:
    table = on_each(describe_set, SETS + TISSUES, folder)
    groups, table = table[table["flags"].notna()], table[table["flags"].isna()].infer_objects()
    print(f"\nShuffled columns named: {table['shuffled'].sum():.0f} of {table['tried'].sum():.0f}")
    table = table.assign(splits=1, weak=table["signal"] < 1)
    show("Splits", table.groupby("level")[["splits", "gap", "follows", "weak"]].sum())
    counts = groups.explode("flags").fillna("none").groupby(["flags", "level"]).size().unstack(fill_value=0)
    show(f"Flags among {groups['level'].value_counts().to_dict()}", counts)
    for level, part in (("all", table), ("subcluster", table[table["level"] == "subcluster"])):
        part = part[(part["overlap"] < BETWEEN) | (part["overlap"] > INSIDE)]
        is_between, studies = part["overlap"] < BETWEEN, part["set"].map(lambda name: STUDIES.get(name, name))
        figures = part[["support", "gap"]].assign(signal=np.log(part["signal"] + 0.1)).astype(float)
        figures["all three, studies left out"] = cross_val_predict(
            LogisticRegression(), figures, is_between, groups=studies, cv=LeaveOneGroupOut(), method="predict_proba"
        )[:, 1]
        title = f"AUC for the {is_between.sum()} of {len(part)} clear-cut splits ({level}) that part published classes"
        show(title, figures.apply(partial(roc_auc_score, is_between)))


def compare_markers(folder: Path, name: str) -> list[dict]:
    adata = load(folder, name)
    adata = adata[adata.obs.groupby("label")["label"].transform("size") >= 20].copy()
    ours = scemkcf.get.markers(adata, groupby="label", n_genes=5).astype({"group": str})
    sc.tl.rank_genes_groups(adata, "label", method="wilcoxon", pts=True)
    theirs = sc.get.rank_genes_groups_df(adata, None).astype({"group": str}).groupby("group").head(50)
    first = theirs.groupby("group").head(5)
    shared = len(ours.merge(theirs, left_on=["group", "gene"], right_on=["group", "names"])) / len(ours)
    row = {"set": name, "among scanpy's first 50": shared, "in": ours["fraction_in"].mean()}
    row |= {"scanpy's in": first["pct_nz_group"].mean(), "out": ours["fraction_out"].mean()}
    return [row | {"scanpy's out": first["pct_nz_reference"].mean()}]


def timed(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def markers(folder: Path) -> None:
    names = ["cite_bremsc", "pbmc3k", "pbmc_sorted", "pancreas_mouse", "muris_leukocytes", *TISSUES[1:]]
    table = on_each(compare_markers, names, folder).set_index("set")
    show("Our first five markers beside scanpy's", pd.concat([table, table.mean().to_frame("mean").T]))

    adata = study(sc.read_h5ad(folder / "pancreas_mouse.h5ad"), 50_000)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    ours = min(timed(lambda: scemkcf.get.markers(adata, groupby="label")) for _ in range(2))
    theirs = timed(lambda: sc.tl.rank_genes_groups(adata, "label", method="wilcoxon"))
    print(f"\nSimulated {adata.shape}: {ours:.1f} s, Wilcoxon {theirs:.1f} s, {theirs / ours:.0f} times as fast")
    with tempfile.TemporaryDirectory() as scratch:
        adata.write_h5ad(path := Path(scratch, "cells.h5ad"))
        backed, before = ad.read_h5ad(path, backed="r"), psutil.Process().io_counters().read_chars
        scemkcf.get.markers(backed, groupby="label")
        print(f"Backed: {(psutil.Process().io_counters().read_chars - before) / path.stat().st_size:.2f} reads")

    rng, n, width = np.random.default_rng(0), 15_000, 200_000
    columns = (np.arange(4_000) * 50 + rng.integers(50, size=(n, 4_000), dtype=np.int32)).astype(np.int32)
    peaks = ad.AnnData(
        sparse.csr_matrix((np.ones(columns.size, np.float32), columns.ravel(), np.arange(n + 1) * 4_000), (n, width))
    )
    peaks.var_names, peaks.obs["group"] = (
        [f"chr1:{i}00-{i}50" for i in range(width)],
        pd.Categorical(np.arange(n) % 300),
    )
    tracemalloc.start()
    seconds = timed(lambda: scemkcf.get.markers(peaks, groupby="group"))
    peak, size = tracemalloc.get_traced_memory()[1], 8 * peaks.X.nnz
    tracemalloc.stop()
    print(f"Simulated peaks {peaks.shape} in 300 groups: {seconds:.1f} s, {peak / 1e9:.2f} GB beside {size / 1e9:.2f}")


def clocked_call(adata: ad.AnnData) -> dict[str, float]:
    """Time a call on one thread, and within it the test against noise with its reading, and the flags for the log."""
    clock = Clock()

    def clocked(owner: Any, name: str, part: str) -> Any:
        return patch.object(owner, name, clock.stage(part)(getattr(owner, name)))

    with (
        clocked(pipeline, "without_noise", "test adds"),
        clocked(Expression, "read", "test adds"),
        clocked(_remarks, "_remark_on_flags", "flags add"),
    ):
        rest = timed(lambda: scemkcf.tl.emkcf(adata, n_jobs=1)) - clock.seconds.total()
    return {"seconds without": rest} | {part: own / rest for part, own in clock.seconds.items()}


def cost(folder: Path) -> None:
    real = sc.read_h5ad(folder / "pancreas_mouse.h5ad")
    inputs = {name: partial(load, folder, name) for name in ("pbmc3k", "pbmc4k", "kidney", "kang_8donors")}
    inputs |= {f"simulated counts, {n:,}": partial(study, real, n) for n in (3_000, 10_000)}
    rows = {}
    for name, make in inputs.items():
        adata = make()
        rows[name] = pd.DataFrame([clocked_call(adata) for _ in range(3)]).median()
    show("What the test against noise costs", pd.DataFrame(rows).T)


def run_parts(description: str, *functions: Callable[[Path], None]) -> None:
    """Run those of the functions that the command line names, or all."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    options = parser.parse_args()
    for name in options.parts:
        quietly(parts[name], options.folder)


if __name__ == "__main__":
    run_parts(__doc__, twins, splits, markers, cost)
