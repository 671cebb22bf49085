"""`pl.volcano`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._input.arguments.checks import whole_number
from .._input.arguments.container import Container
from .._result.comparison import DEFAULT_COMPARISON, SIGNIFICANT, SMALLEST_P, genes_of, read_comparison
from ._axes import add_legend, as_typed, describe, finish, prepare
from ._colors import ACCENT, FAINT, INK, MUTED

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData

# The height of a label, as a share of the axes.
_LABEL_HEIGHT = 0.045


def volcano(
    adata: "AnnData | MuData",
    group: str,
    *,
    condition: str | None = None,
    n_genes: int = 8,
    key: str = DEFAULT_COMPARISON,
    show: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes | None":
    """Plot one group's genes by their fold change and adjusted p-value. Those below 0.05 are coloured.

    Parameters
    ----------
    adata
        An object on which :func:`scemkcf.tl.compare` has run, with the same cells and groups.
    group
        The cell type.
    condition
        The condition to show against the reference. It is needed only if there are several.
    n_genes
        The most genes to name on each side.
    key
        The `key_added` of that call.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    ax
        Axes to draw on. None makes a figure.

    Returns
    -------
    The axes, or None if the figure is shown.
    """
    n_genes = whole_number(n_genes, "n_genes", 0)
    entry = read_comparison(Container(adata), key)
    genes = genes_of(entry, group)
    levels = list(genes["condition"].unique())
    level = levels[0] if condition is None and len(levels) == 1 else str(condition)
    if level not in levels:
        raise ValueError(f"Pass one of these as `condition`: {', '.join(map(repr, levels))}.")
    genes = genes[genes["condition"] == level].dropna(subset="pval_adj")
    genes = genes.assign(x=genes["log2_fold_change"], y=-np.log10(genes["pval_adj"].clip(lower=SMALLEST_P)))
    is_changed = genes["pval_adj"] < SIGNIFICANT
    lower, higher = genes[is_changed & (genes["x"] < 0)], genes[is_changed & (genes["x"] > 0)]

    ax = prepare(ax, (5.4, 4.4))
    parts = ((genes[~is_changed], FAINT), (lower, INK), (higher, ACCENT))
    dots = [ax.scatter(part["x"], part["y"], 7, color, linewidths=0, rasterized=True) for part, color in parts]
    ax.axhline(-np.log10(SIGNIFICANT), color=MUTED, linestyle="--", linewidth=0.8)
    # The names stand in a margin on either side.
    reach = 1.5 * genes["x"].abs().to_numpy().max(initial=1)
    ax.set(xlim=(-reach, reach), ylim=(0, 1.08 * genes["y"].to_numpy().max(initial=2)))
    _name_genes(ax, lower.head(n_genes), -1)
    _name_genes(ax, higher.head(n_genes), 1)
    tested = entry["groups"]
    tested = tested[(tested["group"] == str(group)) & (tested["condition"] == level)]
    n_samples, n_reference = tested[["n_samples", "n_samples_reference"]].iloc[0]
    title = f"{group}: {level} against {entry['params']['reference']}\n{n_samples} and {n_reference} samples"
    describe(ax, title, "log2 fold change", "−log10 adjusted p-value")
    names = [f"{len(lower):,} lower", f"{len(higher):,} higher"]
    add_legend(ax, dots[1:], names, loc="upper center", ncols=2, markerscale=2, bbox_to_anchor=(0.5, -0.14))
    return finish(ax, show)


def _name_genes(ax: "Axes", genes: pd.DataFrame, side: int) -> None:
    """Stack names in one margin, each as near as it can be to its dot's height."""
    top = ax.get_ylim()[1]
    ceiling = 1.0
    genes = genes.sort_values("y", ascending=False)
    for n_below, gene in zip(range(len(genes), 0, -1), genes.itertuples(), strict=True):
        height = ceiling = min(max(gene.y / top, n_below * _LABEL_HEIGHT), ceiling - _LABEL_HEIGHT)
        ax.annotate(
            gene.gene,
            (gene.x, gene.y),
            (0.5 + 0.35 * side, height),
            textcoords="axes fraction",
            arrowprops={
                "arrowstyle": "-",
                "color": MUTED,
                "linewidth": 0.4,
                "relpos": (0.5 - side / 2, 0.5),
                "shrinkB": 1,
            },
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=7.5,
            style="italic",
            **as_typed(gene.gene),
        )
