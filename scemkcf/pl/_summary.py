"""`pl.summary`."""

from typing import TYPE_CHECKING

import numpy as np

from .._diagnostics.flags import judge_groups
from .._format.slots import DEFAULT_KEY
from .._input.arguments.container import run_column
from .._result.result import Result
from ._axes import drawable, finish, prepare
from ._batches import batches_height, draw_batches
from ._candidates import draw_candidates
from ._convergence import draw_convergence
from ._dots import Dots
from ._embedding import GroupMap
from ._layout import find_layout
from ._tree import plan_tree
from ._weights import draw_weights, weights_height

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes
    from mudata import MuData

# Each group brings up to this many markers, and fewer where all together would be more than the second number.
_MAX_EACH = 3
_MAX_GENES = 60


def summary(
    adata: "AnnData | MuData",
    *,
    key: str = DEFAULT_KEY,
    basis: str = "umap",
    show: bool | None = None,
    gene_symbols: str | None = None,
    groupby: str | None = None,
) -> "dict[str, Axes] | None":
    """Plot the clusters on the UMAP, their markers and flags, and the tree, in one figure.

    The solver's diagnostics come last and small; each has a plot of its own.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run. If `n_clusters` was a list, the first is drawn; `"emkcf_12"` picks another.
    basis
        The embedding to draw the cells on: an `obsm` key, with or without `X_`. For a MuData, `"rna:umap"` names a
        modality's own. Without a UMAP, `"umap"` takes a stored t-SNE, or else computes the UMAP that the report shows
        and does not store it. With `"spatial"`, each section gets panels of its own.
    show
        Show the figure. None follows `sc.settings.autoshow`.
    gene_symbols
        A column of `var` with the names to show. None finds the symbols, or else shows `var_names`.
    groupby
        A column of `obs`, such as `"emkcf_type"`, to show in place of the clusters.

    Returns
    -------
    None if the figure is shown. Otherwise the axes by name: `"clusters"`, `"confidence"`, `"markers"`, `"tree"`,
    `"weights"`, `"candidates"` and `"convergence"`. The markers need a matrix, and the paper's preset has no tree and
    no candidates. After `batch_key` there is also `"batches"`: each cluster's composition by batch. Names that
    would cover each other on the cells, or on a `basis` named "spatial", are in `"legend"`. Sections after the first
    are in `"clusters_1"`, `"confidence_1"` and so on.
    """
    import matplotlib.pyplot as plt

    # Everything is read first, so that an error leaves no half-drawn figure.
    result = Result.open(adata, key)
    run = result.run
    expression = result.expression
    groups = drawable(result.groups(groupby))
    if groups.is_clusters:
        run_column(result.data, result.clusters.confidence)
    (tree_width, tree_height), draw_tree = plan_tree(result, groups)
    labels = groups.labels.remove_unused_categories() if groups.is_clusters else result.in_tree_order(groups)
    layout = find_layout(result, basis)
    cells = GroupMap(result, groups, layout)
    n_genes = int(np.clip(_MAX_GENES // max(len(labels.categories), 1), 1, _MAX_EACH))
    dots = Dots.read(expression, labels, n_genes, gene_symbols)
    flags = []
    if dots:
        (verdicts,) = judge_groups(expression, result.partitions, [labels])
        flags = [", ".join(verdict.flags) for verdict in verdicts]

    width = max(11, tree_width, dots.size(flags)[0] if dots else 0)
    suffixes = [f"_{number}" if number else "" for number in range(len(layout.panels))]
    maps = [name + suffix for suffix in suffixes for name in ("clusters", "confidence")]
    per_row, height = (2, 4.2) if len(suffixes) <= 2 else (4, 2.6)
    rows = [(maps[start : start + per_row], height) for start in range(0, len(maps), per_row)]
    if cells.has_legend:
        rows.append((["legend"], cells.legend_height(width)))
    if dots:
        rows.append((["markers"], dots.size(flags)[1]))
    if run.has_hierarchy or len(run.cluster_numbers) > 1:
        rows.append((["tree"], tree_height))
    if batches := expression.batches:
        rows.append((["batches"], batches_height(labels)))
    rows.append((["weights", *(["candidates"] if run.has_hierarchy else []), "convergence"], weights_height(result)))
    heights = [height for _, height in rows]
    figure = plt.figure(figsize=(width, sum(heights)), layout="constrained")
    axes: dict[str, Axes] = {}
    grid = figure.add_gridspec(len(rows), height_ratios=heights)
    for level, (panels, _) in enumerate(rows):
        # Not a subfigure, which would be the axes' `figure` and cannot be saved.
        row = grid[level].subgridspec(1, len(panels))
        axes |= {panel: prepare(figure.add_subplot(row[place])) for place, panel in enumerate(panels)}

    for suffix, panel in zip(suffixes, layout.panels, strict=True):
        cells.draw(axes[f"clusters{suffix}"], panel)
        cells.draw_confidence(axes[f"confidence{suffix}"], panel)
    if cells.has_legend:
        cells.draw_legend(axes["legend"], width)
    if dots:
        dots.draw_with_flags(axes["markers"], flags)
    if batches:
        draw_batches(result, labels, batches, axes["batches"])
    draw_weights(result, axes["weights"])
    draw_convergence(result, axes["convergence"])
    if "candidates" in axes:
        draw_candidates(result, axes["candidates"])
    if "tree" in axes:
        draw_tree(axes["tree"])
    return finish(axes, show)
