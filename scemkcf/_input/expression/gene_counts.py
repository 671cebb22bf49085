"""Finds the raw counts of an object's genes, for quality control and for comparing conditions."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import membership
from ..._core.compute.workers import Workers
from ..._matrix.blocks import are_whole_counts
from ..._matrix.memory import require_memory
from ..._matrix.rows import tidy
from ..arguments.checks import require_key
from ..arguments.container import Container
from ..arguments.options import MatrixOptions
from ..inspection import words
from ..inspection.assays import Assay
from ..inspection.gene_names import gene_namings
from ..inspection.inspector import Inspector
from ..inspection.layers import Layer
from ..recipe import WHOLE
from .cells import finite

# As scanpy's tutorials have it, in any letter case.
_MITOCHONDRIAL = re.compile(r"^MT[-._]", re.IGNORECASE)


@dataclass(frozen=True)
class GeneCounts:
    """An `assay` of raw counts and its `owner`, its mitochondrial genes, and each cell's row in it, or −1."""

    assay: Assay
    owner: str
    is_mitochondrial: np.ndarray
    rows: np.ndarray

    def read(self, cells: np.ndarray) -> sparse.csr_matrix:
        """Read some cells that the assay has, in the order given."""
        rows = self.rows[cells]
        rising = np.argsort(rows)
        counts = self.assay.matrix.take_sparse(rows[rising])
        return self._checked(counts if (rows[rising] == rows).all() else counts[np.argsort(rising)])

    def _checked(self, counts: sparse.csr_matrix) -> sparse.csr_matrix:
        if not are_whole_counts(counts):
            raise ValueError(
                f"{self.assay.matrix.name} holds raw counts for some cells and other values for others. Put the raw "
                'counts of all cells in `layers["counts"]`.'
            )
        return finite(counts)

    def sums(self, groups: np.ndarray, n_groups: int, workers: Workers) -> np.ndarray:
        """Sum the cells by their `groups`, in one pass, into (n_groups, n_genes). Group −1 is passed over."""
        n_rows, n_genes = self.assay.matrix.shape
        require_memory(8 * n_groups * n_genes, "Summing the counts", "Use fewer groups or fewer samples.")
        of_rows = np.full(n_rows, -1)
        of_rows[self.rows[self.rows >= 0]] = groups[self.rows >= 0]
        sums = np.zeros((n_groups, n_genes), np.int64)
        for span, block in self.assay.matrix.blocks():
            rows = np.flatnonzero(of_rows[span] >= 0)
            if len(rows):
                present, positions = np.unique(of_rows[span][rows], return_inverse=True)
                counts = self._checked(tidy(block)[rows])
                block_sums = (membership(positions).T.tocsr().astype(np.float64) @ counts).tocoo()
                sums[present[block_sums.row], block_sums.col] += block_sums.data.astype(np.int64)
            workers.report("summing counts", span.stop, n_rows)
        return sums


def _genes_in(holder: Container, layer: Layer, owner: str, *, allows_panel: bool) -> Assay | None:
    assays = Inspector(holder, MatrixOptions(mask_var=None), owner=owner).divide(layer).assays
    # A small panel counts only if it is all that there is. Beside normalised genes, it is their antibodies.
    is_panel = allows_panel and len(assays) == 1 and assays[0].is_narrow and words.kind_named(owner) is None
    genes = next((assay for assay in assays if assay.is_transcriptome or is_panel), None)
    return genes if genes and are_whole_counts(genes.matrix.subsample) else None


def _mitochondrial(assay: Assay, gene_symbols: str | None) -> np.ndarray:
    """Mark the genes by whichever of their names are symbols."""
    namings = list(gene_namings(assay.layer, assay.matrix.positions).values())
    if gene_symbols is not None:
        var = assay.layer.holder.var
        require_key(gene_symbols, var.columns, "`var`")
        namings = [np.asarray(var[gene_symbols])[assay.matrix.positions]]
    return max((words.matching(_MITOCHONDRIAL, names) for names in namings), key=np.count_nonzero)


def find_gene_counts(
    data: Container, layer: str | None, gene_symbols: str | None, task: str, *, allows_panel: bool = False
) -> GeneCounts:
    """Take the matrix of whole counts that has most genes, in an AnnData or in any modality of a MuData.

    The message of a failure starts with the `task`.
    """
    found = []
    for owner in [name for name in data.modalities if not words.names_tags(name)] or [WHOLE]:
        holder = data.holder(owner)
        if layer is None:
            layers = Layer.all_of(holder)
        elif owner == WHOLE or layer in holder.layers:
            layers = [Layer.of(holder, layer)]
        else:
            layers = []
        assays = [_genes_in(holder, one, owner, allows_panel=allows_panel) for one in layers]
        found += [(owner, genes) for genes in assays if genes]
    if not found:
        places = "`X`, every layer and `raw`" if layer is None else f'`layers["{layer}"]`'
        raise ValueError(
            f"{task} needs the raw counts of {'genes' if allows_panel else 'over 50 genes'}, as whole numbers. They "
            f'were looked for in {places}. Put them in `layers["counts"]` before you normalise. Round counts that '
            "were corrected for ambient RNA."
        )
    owner, genes = max(found, key=lambda pair: pair[1].matrix.shape[1])
    rows = None if owner == WHOLE else data.rows_in(owner)
    return GeneCounts(
        genes, owner, _mitochondrial(genes, gene_symbols), np.arange(data.n_obs) if rows is None else rows
    )
