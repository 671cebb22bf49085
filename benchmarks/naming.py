"""Scores `tl.annotate` beside the usual ways of naming cells by markers, and measures what it costs.

python benchmarks/naming.py DATA_FOLDER [tasks built_in transfer cost]
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import naming_tasks
import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from evidence import on_each, run_parts, timed
from labelled import load, show
from simulations import log_and_reduce, study
from sklearn.metrics import f1_score, roc_auc_score

import scemkcf

UNKNOWN = "Unknown"
TASKS = {
    "chosen": (naming_tasks.chosen, naming_tasks.CHOSEN.split()),
    "textbook": (naming_tasks.textbook, list(naming_tasks.TYPED)),
    "chosen, further": (naming_tasks.chosen, naming_tasks.FURTHER.split()),
    "chosen, graded": (naming_tasks.chosen, naming_tasks.GRADED.split()),
}


def macro_f1(truth: np.ndarray, found: np.ndarray) -> float:
    """Score the cells that have a right name. One that is called unknown counts as wrong."""
    is_scored = truth != ""
    truth, found = np.asarray(truth[is_scored], str), np.asarray(found, str)[is_scored]
    return f1_score(truth, found, labels=np.unique(truth), average="macro")


def annotated(adata: AnnData, markers: dict | str) -> np.ndarray:
    scemkcf.tl.annotate(adata, markers)
    return adata.obs["emkcf_type"].to_numpy(object)


def peer_scores(adata: AnnData, markers: dict[str, list[str]]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Score each cell for each type, in three ways. The genes are spelled for them as the data have them."""
    import decoupler

    spelling = dict(zip(adata.var_names.str.upper(), adata.var_names, strict=True))
    found = {
        name: [spelling[gene.upper()] for gene in genes if gene.upper() in spelling] for name, genes in markers.items()
    }
    found, values = {name: genes for name, genes in found.items() if genes}, adata.to_df()

    def gene_score(genes: list[str]) -> pd.Series:
        sc.tl.score_genes(adata, genes)
        return adata.obs.pop("score")

    yield "score_genes", pd.DataFrame({name: gene_score(genes) for name, genes in found.items()})
    net = pd.Series(found, name="target").explode().rename_axis("source").reset_index()
    yield "decoupler's ULM", decoupler.mt.ulm(values, net, tmin=1, empty=False)[0]
    z = (values - values.mean()) / (values.std() + 1e-9)
    yield (
        "summed z-scores",
        pd.DataFrame({name: z[genes].sum(axis=1) / len(genes) ** 0.5 for name, genes in found.items()}),
    )


def peers(adata: AnnData, markers: dict[str, list[str]], truth: np.ndarray) -> list[dict]:
    sc.pp.neighbors(adata, transformer="sklearn")
    groups = {"cell by cell": adata.obs_names}
    for resolution in (1, 2):
        sc.tl.leiden(adata, resolution=resolution, flavor="igraph", n_iterations=2)
        groups[f"Leiden at {resolution}"] = adata.obs["leiden"].to_numpy(str)
    return [
        {"method": f"{method}, {way}", "F1": macro_f1(truth, scores.groupby(own).transform("mean").idxmax(axis=1))}
        for method, scores in peer_scores(adata, markers)
        for way, own in groups.items()
    ]


def score_task(folder: Path, item: tuple[str, str]) -> list[dict]:
    adata, markers, truth = TASKS[item[0]][0](folder, item[1])
    scemkcf.tl.emkcf(adata, n_jobs=1)
    by_size, is_scored = (
        pd.Series(truth[truth != ""]).value_counts().sort_index().sort_values(ascending=False, kind="stable").index,
        truth != "",
    )
    found, confidence = annotated(adata, markers), adata.obs["emkcf_type_confidence"].to_numpy()
    is_named = is_scored & (found != UNKNOWN)
    is_right, confidence = (found == truth)[is_named], confidence[is_named]
    row = {"method": "scemkcf", "F1": macro_f1(truth, found), "listed unknown": (found[is_scored] == UNKNOWN).mean()}
    row["in types that it lacks"] = (~np.isin(found, [*by_size, UNKNOWN]))[is_scored].mean()
    row["AUC of confidence"] = roc_auc_score(is_right, confidence) if not is_right.all() else np.nan
    row["right"] = pd.DataFrame({"confidence": confidence, "right": is_right})
    found = annotated(adata, {name: genes for name, genes in markers.items() if name != by_size[1]})
    row["unlisted unknown"] = (found[truth == by_size[1]] == UNKNOWN).mean()
    row["others unknown"] = (found[is_scored & (truth != by_size[1])] == UNKNOWN).mean()
    rest = adata[truth != by_size[1]].copy()
    sc.pp.pca(rest, n_comps=min(50, rest.n_obs - 1))
    scemkcf.tl.emkcf(rest, n_jobs=1)
    row["in a removed type"] = (annotated(rest, markers) == by_size[1]).mean()
    return [one | {"markers": item[0], "set": item[1]} for one in (row, *peers(adata, markers, truth))]


def tasks(folder: Path) -> None:
    table = on_each(score_task, [(kind, name) for kind, (_, names) in TASKS.items() for name in names], folder)
    show("Macro-F1", table.pivot_table("F1", "method", "markers"))
    ours = table[table["method"] == "scemkcf"].set_index(["markers", "set"])
    show("scemkcf", ours.drop(columns=["method", "right"]).groupby("markers").mean().T)
    best = table[table["method"] != "scemkcf"].set_index(["markers", "set", "method"])["F1"].unstack()
    beside = ours[["F1"]].assign(peer=best.max(axis=1), which=best.idxmax(axis=1))
    show("Tasks on which the best of the nine peers wins", beside[beside["peer"] > beside["F1"]])
    cells = pd.concat(ours["right"].tolist())
    bins = pd.cut(cells["confidence"], [0, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
    show("Named cells by confidence", cells.groupby(bins)["right"].agg(["mean", "size"]))


def score_built_in(folder: Path, item: tuple[str, str]) -> list[dict]:
    adata, labels = naming_tasks.without_labels(folder, item[1])
    scemkcf.tl.emkcf(adata, n_jobs=1)
    found, table = pd.Series(annotated(adata, item[0])), adata.uns["emkcf_type"]["types"]
    truth = naming_tasks.right_built_in_names(item[1], labels, item[0])
    truth[~np.isin(truth, table.index)] = ""
    # Where the study did not divide a type, any type within it is right.
    found = found.where(~found.map(table["parent"]).isin(set(truth) - {""}), found.map(table["parent"])).to_numpy(
        object
    )
    is_scored = truth != ""
    row = {
        "list": item[0],
        "set": item[1],
        "genes": adata.n_vars,
        "types": len(set(truth) - {""}),
        "F1": macro_f1(truth, found),
    }
    return [row | {"right": (found == truth)[is_scored].mean(), "unknown": (found == UNKNOWN)[is_scored].mean()}]


def built_in(folder: Path) -> None:
    items = [(one, name) for one, (_, names) in naming_tasks.BUILT_IN.items() for name in names.split()]
    show("Built-in lists", on_each(score_built_in, items, folder).set_index(["list", "set"]))


def score_transfer(folder: Path, name: str) -> list[dict]:
    adata = sc.read_h5ad(folder / f"{name}.h5ad")
    lacking, is_query = adata.obs["label"].value_counts().index[1], np.arange(adata.n_obs) % 3 == 0
    query, reference = adata[is_query].copy(), adata[~is_query & (adata.obs["label"] != lacking)].copy()
    scemkcf.tl.emkcf(reference, n_jobs=1)
    is_new, rows = query.obs["label"] == lacking, []
    for least in (0.3, 0.5, 0.7):
        scemkcf.tl.transfer(query, reference, "label", key_added="found", min_confidence=least, n_jobs=1)
        is_unknown = query.obs["found"] == UNKNOWN
        rows.append(
            {
                "set": f"{name} without {lacking}",
                "least": least,
                "new": is_unknown[is_new].mean(),
                "known": is_unknown[~is_new].mean(),
            }
        )
    return rows


def transfer(folder: Path) -> None:
    names = [
        "pancreatic_tumour",
        "pancreas_mouse",
        "muris_leukocytes",
        "mouse_gut",
        "cite_bremsc",
        "kidney",
        "darmanis",
    ]
    table = on_each(score_transfer, names, folder).pivot(index="set", columns="least")
    show("Cells called unknown, by `min_confidence`", pd.concat([table, table.mean().to_frame("mean").T]))


def cost(folder: Path) -> None:
    real = sc.read_h5ad(folder / "pancreas_mouse.h5ad")

    def prepared(n_cells: int) -> AnnData:
        return log_and_reduce(study(real, n_cells))

    inputs = {name: (partial(load, folder, name), "immune") for name in ("muris_leukocytes", "pbmc3k", "pbmc_sorted")}
    inputs |= {f"simulated counts, {n:,}": (partial(study, real, n), "pancreas") for n in (10_000, 50_000)}
    inputs["simulated counts of 8 samples, 20,000"] = (partial(study, real, 20_000, 8), "pancreas")
    inputs |= {f"simulated and prepared, {n:,}": (partial(prepared, n), "major") for n in (3_000, 50_000)}
    rows = {}
    for name, (make, markers) in inputs.items():
        adata = make()
        calls = [partial(scemkcf.tl.emkcf, adata, batch_key="batch" if "samples" in name else None, n_jobs=2)]
        calls += [partial(scemkcf.tl.annotate, adata, choice, n_jobs=2) for choice in ("auto", markers)]
        clustering, by_model, by_list = np.median([[timed(call) for call in calls] for _ in range(5)], axis=0)
        rows[name] = {"tl.emkcf, seconds": clustering, "no list": by_model / clustering, "list": by_list / clustering}
    show("tl.annotate's time over that of tl.emkcf", pd.DataFrame(rows).T)


if __name__ == "__main__":
    run_parts(__doc__, tasks, built_in, transfer, cost)
