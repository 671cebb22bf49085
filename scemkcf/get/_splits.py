"""`get.splits`."""

from typing import TYPE_CHECKING

import pandas as pd

from .._diagnostics.markers import higher_genes
from .._diagnostics.splits import Evidence, split_evidence
from .._format.slots import DEFAULT_KEY
from .._input.arguments.container import Container
from .._input.expression.cells import Expression
from .._log import remark
from .._result.result import Result

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData

_COLUMNS = ["level", "left", "right", "n_cells_left", "n_cells_right", "support", "genes_left", "genes_right"]
_EVIDENCE = list(Evidence._fields)


def splits(
    adata: "AnnData | MuData", key: str = DEFAULT_KEY, *, n_genes: int = 5, gene_symbols: str | None = None
) -> pd.DataFrame:
    """Tell what each split of the tree is, from the root down to the subclusters.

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
        The score from 0 to 1 by which the run merged groups. It depends on all the other cells too, so judge a split
        by the last three columns instead. NaN if the run did not make this split.
    `genes_left`, `genes_right`
        Lists of the genes, proteins or peaks that are higher on that side, clearest first. Empty without an `X`.
    `signal`
        How far the split stands above noise in the expression, within any batches. Under 1, noise or depth could have
        made it. NaN with only an embedding, or if the sides share no batch.
    `boundary`
        `"gap"` if few cells lie between the sides, as between types. `"gradient"` if they run into each other.
    `follows`
        A list, mostly empty, of what the split goes with: columns of `obs` other than clusterings and annotations,
        `"depth"`, `"mitochondrial"`, `"ribosomal"`, `"cell cycle"`, `"stress"`, `"haemoglobin"` and `"spike-ins"`.
    """
    run = Result.read(Container(adata), key)
    if not run.has_hierarchy:
        raise ValueError("The paper's preset has no tree of splits. Run `scemkcf.tl.emkcf` with the default preset.")
    if run.counts[0] != (first := run.solved_counts[0]):
        raise ValueError(
            f'Only the tree of the first count, {first}, is stored. Pass `key="{run.key}"`, '
            f"or run `scemkcf.tl.emkcf` with `n_clusters={run.counts[0]}`."
        )
    tree = run.named_tree()
    expression = Expression.of_run(run.data, run)
    genes, rows = higher_genes(expression, tree, n_genes, gene_symbols), []
    evidence = split_evidence(run, tree, expression)
    if not expression.parts:
        remark("With only an embedding, `signal` cannot be known, and `follows` sees neither depth nor gene programs.")
    for split in tree.splits:
        names = [[label.name for label in side.labels] for side in split.sides]
        sizes, higher = [side.n_cells for side in split.sides], map(genes.get, split.sides)
        rows.append(
            ["subcluster" if split.cluster else "cluster", *names, *sizes, split.support, *higher, *evidence[split]]
        )
    return pd.DataFrame(rows, columns=_COLUMNS + _EVIDENCE)
