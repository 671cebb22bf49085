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


def table(adata: Any, column: str, type_column: str) -> str:
    """Give a table, as text, of each cluster beside the name and the published label that most of its cells have."""
    lines = [f"cluster  cells  confidence  {'commonest name':<30}commonest published label"]
    for cluster, cells in adata.obs.groupby(column, observed=True):
        confidence = cells[Slots(column).confidence].mean()
        name, published = (_commonest(cells[key]) for key in (type_column, _PUBLISHED))
        lines.append(f"{cluster:>7}  {len(cells):>5}  {confidence:>10.2f}  {name:<29} {published}")
    return "\n".join(lines)


def _commonest(labels: pd.Series) -> str:
    shares = labels.value_counts(normalize=True)
    return f"{shares.idxmax()} ({shares.max():.0%})"


def draw(adata: Any, type_column: str, path: Path) -> None:
    """Save our names and the published labels on the UMAP that comes with the cells."""
    import matplotlib.pyplot as plt
    import scanpy as sc

    plt.switch_backend("agg")  # there may be no screen
    figure, (left, right) = plt.subplots(1, 2, figsize=(14, 4.8), layout="constrained")
    try:
        style = {"size": 60, "show": False}
        sc.pl.umap(adata, color=type_column, title="Named by scemkcf", ax=left, **style)
        sc.pl.umap(adata, color=_PUBLISHED, title="Published labels", ax=right, **style)
        figure.savefig(path, dpi=130)
    finally:
        plt.close(figure)
