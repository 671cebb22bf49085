"""`get.splits`."""

from typing import TYPE_CHECKING

import pandas as pd

from .._model.names import DEFAULT_KEY
from .._read.container import Container
from .._store.runs import StoredRun
from ._genes import higher_genes

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData

_COLUMNS = ["level", "left", "right", "n_cells_left", "n_cells_right", "support", "genes_left", "genes_right"]


def splits(
    adata: "AnnData | MuData", key: str = DEFAULT_KEY, *, n_genes: int = 5, gene_symbols: str | None = None
) -> pd.DataFrame:
    """Tell why each split of the tree was made, from the root down to the subclusters.

    The table shows your labels and cells as they are now, after any renaming, merging or filtering.

    Genes are ranked by their difference between the two sides, in standard deviations of log-normalised expression.
    That is read as the run read it: from the same matrix, without the features that it left out, and from `raw` or a
    layer if `X` is scaled. A MuData's modalities are ranked together. After `batch_key`, the sides are compared within
    batches, and sides that share no batch get no genes. There are no p-values, because the same data chose the split.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run. After a list of counts, the tree is that of the first.
    n_genes
        The most genes to list for each side.
    gene_symbols
        A column of `var` with the names to show. None shows `var_names`.

    Returns
    -------
    A table with a row for each split:

    `level`
        `"cluster"` if it parts clusters, and `"subcluster"` if it lies inside one.
    `left`, `right`
        Lists of the clusters or subclusters on each side. The left side has more cells.
    `n_cells_left`, `n_cells_right`
        The cells that bear those labels.
    `support`
        From 0 to 1, for the least distinct pair across the split. From 0.5 up, the pair is as distinct as clusters
        must be, or has a gap between it. It is a score, not a probability. NaN if the run did not make this split.
    `genes_left`, `genes_right`
        Lists of the genes, proteins or peaks that are higher on that side, clearest first. Empty without an `X`.
    """
    run = StoredRun.read(Container(adata), key)
    if not run.has_hierarchy:
        raise ValueError("The paper's preset has no tree of splits. Run `scemkcf.tl.emkcf` with the default preset.")
    if run.counts[0] != (first := run.solved_counts[0]):
        raise ValueError(
            f'Only the tree of the first count, {first}, is stored. Pass `key="{run.key}"`, '
            f"or run `scemkcf.tl.emkcf` with `n_clusters={run.counts[0]}`."
        )
    tree = run.named_tree()
    genes, rows = higher_genes(run, tree, n_genes, gene_symbols), []
    for split in tree.splits:
        names = [[label.name for label in side.labels] for side in split.sides]
        sizes, higher = [side.n_cells for side in split.sides], map(genes.get, split.sides)
        rows.append(["subcluster" if split.cluster else "cluster", *names, *sizes, split.support, *higher])
    return pd.DataFrame(rows, columns=_COLUMNS)
