"""`get.splits`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._model.names import DEFAULT_KEY
from .._read.container import Container
from .._store.runs import Run
from .._store.tree import StoredTree
from ._genes import higher_genes

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData

_COLUMNS = ["level", "left", "right", "n_cells_left", "n_cells_right", "support", "genes_left", "genes_right"]


def splits(
    adata: "AnnData | MuData", key: str = DEFAULT_KEY, *, n_genes: int = 5, gene_symbols: str | None = None
) -> pd.DataFrame:
    """Tell why each split of the tree was made, from the root down to the subclusters.

    Genes are ranked by their difference between the two sides, in standard deviations of log-normalised expression.
    That is read from `X`, or from `raw` if `X` is scaled; counts are normalised on the way. A MuData's modalities are
    ranked together. After `batch_key`, the sides are compared within batches, and sides that share no batch get no
    genes. There are no p-values, because the same data chose the split.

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
        The cells on each side.
    `support`
        From 0 to 1, for the least distinct pair across the split. From 0.5 up, the pair is as distinct as clusters
        must be, or has a gap between it. It is a score, not a probability.
    `genes_left`, `genes_right`
        Lists of the genes, proteins or peaks that are higher on that side, clearest first. Empty without an `X`.
    """
    run = Run.read(Container(adata), key)
    if not run.has_hierarchy:
        raise ValueError("The paper's preset has no tree of splits. Run `scemkcf.tl.emkcf` with the default preset.")
    if run.counts[0] != (first := int(np.ravel(run.entry["params"]["n_clusters"])[0])):
        raise ValueError(
            f'Only the tree of the first count, {first}, is stored. Pass `key="{run.key}"`, '
            f"or run `scemkcf.tl.emkcf` with `n_clusters={run.counts[0]}`."
        )
    tree = StoredTree.read(run)
    genes, rows = higher_genes(run, tree, n_genes, gene_symbols), []
    for split in tree.splits:
        if is_inside := len(tree.clusters_in(split)) == 1:
            sides = [[tree.leaves[leaf].name for leaf in sorted(side.leaves)] for side in split.sides]
        else:
            sides = [[tree.clusters[cluster][0] for cluster in tree.clusters_in(side)] for side in split.sides]
        named = [list(filter(None, names)) for names in sides]
        sizes, higher = map(tree.n_cells, split.sides), map(genes.get, split.sides)
        rows.append(["subcluster" if is_inside else "cluster", *named, *sizes, split.support, *higher])
    return pd.DataFrame(rows, columns=_COLUMNS)
