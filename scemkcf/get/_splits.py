"""`get.splits`."""

from typing import TYPE_CHECKING

import pandas as pd

from .._diagnostics.markers import split_genes
from .._diagnostics.splits import split_evidence
from .._format.slots import DEFAULT_KEY
from .._input.arguments.checks import whole_number
from .._log import remark
from .._result.result import Result

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData

_COLUMNS = [
    *("level", "left", "right", "n_cells_left", "n_cells_right", "support", "genes_left", "genes_right"),
    *("signal", "boundary", "follows"),
]


def splits(
    adata: "AnnData | MuData", key: str = DEFAULT_KEY, *, n_genes: int = 5, gene_symbols: str | None = None
) -> pd.DataFrame:
    """Tell what each split of the tree is, from the root down to the subclusters.

    The table shows your labels and cells as they are now, after any renaming, merging or filtering.

    Genes are ranked by Cohen's d between the two sides, in log-normalised expression.
    That is read as the run read it: from the same matrix, without the features that it left out, and from `raw` or a
    layer if `X` is scaled. A MuData's modalities are ranked together. After `batch_key`, the sides are compared within
    batches, and sides that share no batch get no genes. There are no p-values, because the same data chose the split.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    key
        The `key_added` of that run. If `n_clusters` was a list, the tree is that of the first.
    n_genes
        The most genes to list for each side.
    gene_symbols
        A column of `var` with the names to show. None finds the symbols, or else shows `var_names`.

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
        The score from 0 to 1 by which the run merged groups. It depends on all the other cells too, so judge a split
        by the last three columns instead. NaN if the run did not make this split.
    `genes_left`, `genes_right`
        Lists of the genes, proteins or peaks that are higher on that side, clearest first. Empty without an `X`.
    `signal`
        How far the split stands above noise in the expression, within any batches. Under 1, noise or library size could
        have made it. NaN with only an embedding, or if the sides share no batch.
    `boundary`
        `"gap"` if few cells lie between the sides, as between types. `"gradient"` if they run into each other.
    `follows`
        A list, mostly empty, of what the split goes with: columns of `obs`, `"depth"` (library size),
        `"mitochondrial"`, `"ribosomal"`, `"cell cycle"`, `"stress"`, `"haemoglobin"` and `"spike-ins"`. Columns that
        only label the cell types anew are left out, whatever they are called, and the log names them.
    """
    n_genes = whole_number(n_genes, "n_genes", 0)
    result = Result.open(adata, key)
    run = result.run
    if not run.has_hierarchy:
        raise ValueError("The paper's preset has no tree of splits. Run `scemkcf.tl.emkcf` with the default preset.")
    if result.cluster_numbers[0] != run.cluster_numbers[0]:
        raise ValueError(
            f'Only the tree of the first clustering, of {run.cluster_numbers[0]}, is stored. Pass `key="{run.key}"`, '
            f"or run `scemkcf.tl.emkcf` with `n_clusters={result.cluster_numbers[0]}`."
        )
    tree = result.named_tree
    genes = split_genes(result.expression, tree, n_genes, gene_symbols)
    all_evidence = split_evidence(result, tree)
    if not result.expression.assays:
        remark(
            "With only an embedding, `signal` cannot be known, and `follows` sees neither library size nor gene "
            "programs."
        )
    rows = []
    for split in tree.splits:
        left, right = split.sides
        evidence = all_evidence[split]
        rows.append(
            {
                "level": "subcluster" if split.cluster else "cluster",
                "left": [label.name for label in left.labels],
                "right": [label.name for label in right.labels],
                "n_cells_left": left.n_cells,
                "n_cells_right": right.n_cells,
                "support": split.support,
                "genes_left": genes[left],
                "genes_right": genes[right],
                "signal": evidence.signal,
                "boundary": evidence.boundary,
                "follows": evidence.follows,
            }
        )
    return pd.DataFrame(rows, columns=_COLUMNS)
