"""The demo's cells, table and picture."""

from pathlib import Path
from typing import Any

import pandas as pd

from .._format.slots import Slots
from .._io.errors import import_library

_PUBLISHED = "bulk_labels"


def load() -> Any:
    """Give the 700 blood cells that are installed with scanpy."""
    return import_library("scanpy").datasets.pbmc68k_reduced()


def table(adata: Any, column: str) -> str:
    """Give a table, as text, of each cluster beside the published label that most of its cells have."""
    contingency_table = pd.crosstab(adata.obs[column], adata.obs[_PUBLISHED])
    confidence = adata.obs.groupby(column, observed=True)[Slots(column).confidence].mean()
    lines = ["cluster  cells  confidence  commonest published label"]
    for cluster, cells_by_label in contingency_table.iterrows():
        n_cells = cells_by_label.sum()
        commonest = f"{cells_by_label.idxmax()} ({cells_by_label.max() / n_cells:.0%})"
        lines.append(f"{cluster:>7}  {n_cells:>5}  {confidence[cluster]:>10.2f}  {commonest}")
    return "\n".join(lines)


def draw(adata: Any, column: str, path: Path) -> None:
    """Save the clusters and the published labels on the UMAP that comes with the cells."""
    import matplotlib.pyplot as plt
    import scanpy as sc

    plt.switch_backend("agg")  # there may be no screen
    figure, (left, right) = plt.subplots(1, 2, figsize=(13, 4.8), layout="constrained")
    try:
        style = {"size": 60, "show": False}
        sc.pl.umap(adata, color=column, title="scemkcf clusters", ax=left, **style)
        sc.pl.umap(adata, color=_PUBLISHED, title="Published labels", ax=right, **style)
        figure.savefig(path, dpi=130)
    finally:
        plt.close(figure)
