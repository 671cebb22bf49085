"""Scores `tl.annotate` with no list, beside SingleR on the same profiles, and on cells that the model does not know.

python benchmarks/tissues.py DATA_FOLDER [names unknown left_out]

The folder also holds the library of profiles, as `training/fit.py` reads it.
"""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from evidence import on_each, run_parts
from labelled import show
from sklearn.metrics import roc_auc_score
from tissue_labels import CELL_LINES, FURTHER, SETS, class_of, macro_f1, published_names, type_of

import scemkcf

sys.path.append(str(Path(__file__).parents[1] / "training"))
from fit import fit, linear_profiles
from library import Library, read_library

UNKNOWN = "Unknown"


def clustered(folder: Path, name: str) -> tuple[AnnData, pd.Series]:
    """Give a set that is clustered with its batches, and its published labels in our words."""
    adata = sc.read_h5ad(folder / f"{name}.h5ad")
    truth = published_names(adata.obs["label"])
    adata.obs = adata.obs.filter(["batch", "sample", "condition", "donor"])
    adata.uns = {}
    batch_key = next((key for key in ("batch", "sample") if key in adata.obs and adata.obs[key].nunique() > 1), None)
    scemkcf.tl.emkcf(adata, batch_key=batch_key, n_jobs=1)
    return adata, truth


def annotated(adata: AnnData) -> tuple[pd.Series, pd.Series]:
    """Give each cell's name, and whether that carries a doubt."""
    scemkcf.tl.annotate(adata, n_jobs=1)
    found = adata.obs["emkcf_type"].astype(str)
    return found, found.map(adata.uns["emkcf_type"]["types"]["doubts"] != "")


def by_singler(adata: AnnData, library: Library) -> pd.Series:
    """Name each of our subclusters' mean profile, as SingleR's manual does for clusters."""
    import singler

    reference = np.log1p(linear_profiles(library).fillna(0))
    symbols = adata.var_names.str.upper().str.replace(r"_ENS\w+$", "", regex=True)
    means = adata.to_df().groupby(adata.obs["emkcf_subcluster"], observed=True).mean()
    means = means.T.groupby(symbols.map(lambda symbol: library.aliases.get(symbol, symbol))).sum()
    found = singler.annotate_single(
        means.to_numpy(float),
        reference.to_numpy(float).T,
        list(library.labels["type"]),
        test_features=list(means.index),
        ref_features=list(reference.columns),
    )
    return adata.obs["emkcf_subcluster"].astype(str).map(dict(zip(means.columns, found["best"], strict=True)))


def both_levels(truth: pd.Series, found: pd.Series, method: str) -> dict[str, float]:
    levels = {"classes": class_of, "types": type_of}
    return {f"{level}, {method}": macro_f1(truth.map(of), found.map(of)) for level, of in levels.items()}


def score_names(folder: Path, name: str) -> list[dict]:
    adata, truth = clustered(folder, name)
    found, is_doubted = annotated(adata)
    row = {"set": name} | both_levels(truth, found, "ours")
    row |= both_levels(truth, by_singler(adata, read_library(folder)), "SingleR")
    cells = pd.DataFrame({"right": found.map(class_of) == truth.map(class_of), "doubted": is_doubted})[truth != ""]
    confidence = adata.obs["emkcf_type_confidence"][cells.index]
    row["AUC"] = roc_auc_score(cells["right"], confidence) if cells["right"].nunique() > 1 else np.nan
    row["unknown"] = (found == UNKNOWN).mean()
    by_name = cells.groupby(found).mean()[cells.groupby(found).size() >= 10].drop(UNKNOWN, errors="ignore")
    return [row | {"names": by_name, "cells": cells.assign(confidence=confidence)}]


def names(folder: Path) -> None:
    for title, sets in (("Tissues", SETS), ("Further sets", FURTHER)):
        table = on_each(score_names, sets.split(), folder).set_index("set")
        by_name = pd.concat(table.pop("names").tolist())
        cells = pd.concat(table.pop("cells").tolist())
        show(title, pd.concat([table, table.mean().to_frame("mean").T]))
        verdicts = pd.cut(by_name["right"], [0, 0.5, 0.9, 2], right=False, labels=["wrong", "between", "right"])
        show("Names that carry a doubt", by_name.groupby(verdicts, observed=False)["doubted"].agg(["mean", "size"]))
        bins = pd.cut(cells["confidence"], [0, 0.3, 0.5, 0.7, 0.9, 1], include_lowest=True)
        show(
            "Cells of the right class, by confidence",
            cells.groupby(bins, observed=False)["right"].agg(["mean", "size"]),
        )


def score_unknown(folder: Path, name: str) -> list[dict]:
    found, is_doubted = annotated(clustered(folder, name)[0])
    return [{"set": name, "unknown": (found == UNKNOWN).mean(), "or doubted": ((found == UNKNOWN) | is_doubted).mean()}]


def unknown(folder: Path) -> None:
    table = on_each(score_unknown, [*CELL_LINES.split(), "goolam", "worm_neurons"], folder)
    show("Cell lines, embryos and worms", table.set_index("set"))


def score_left_out(folder: Path, cell_class: str) -> list[dict]:
    """Fit the model again without one class, and name each set that has thirty cells of it."""
    library = read_library(folder)
    weights = fit(library.subset((library.labels["type"].map(class_of) != cell_class).to_numpy()))
    rows = []
    for name in SETS.split():
        classes = published_names(sc.read_h5ad(folder / f"{name}.h5ad", backed="r").obs["label"]).map(class_of)
        if (classes == cell_class).sum() < 30:
            continue
        with patch("scemkcf.tl._annotate.built_in_weights", lambda: weights):
            found, is_doubted = annotated(clustered(folder, name)[0])
        is_caught = (found == UNKNOWN) | is_doubted
        of_others = is_caught[~classes.isin([cell_class, ""])].mean()
        rows.append(
            {"class": cell_class, "its cells": is_caught[classes == cell_class].mean(), "the others": of_others}
        )
    return rows


def left_out(folder: Path) -> None:
    labels = pd.concat(sc.read_h5ad(folder / f"{name}.h5ad", backed="r").obs["label"] for name in SETS.split())
    classes = published_names(labels.reset_index(drop=True)).map(class_of).value_counts().drop("")
    table = on_each(score_left_out, list(classes.index[classes >= 30]), folder).set_index("class")
    show("Unknown or doubted, once a class is left out of the fit", table.groupby(level=0).mean())
    show(f"Means of the {len(table)} pairs of a set and a class", table.mean().to_frame("mean").T)


if __name__ == "__main__":
    run_parts(__doc__, names, unknown, left_out)
