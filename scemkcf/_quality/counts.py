"""Finds the raw counts of an object's genes, for quality control."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._input.arguments.checks import require_key
from .._input.arguments.container import Container
from .._input.arguments.options import MatrixOptions
from .._input.expression.cells import finite
from .._input.inspection import words
from .._input.inspection.assays import Assay
from .._input.inspection.gene_names import gene_namings
from .._input.inspection.inspector import Inspector
from .._input.inspection.layers import Layer
from .._input.recipe import WHOLE
from .._matrix.blocks import are_whole_counts

# As scanpy's tutorials have it, in any letter case.
_MITOCHONDRIAL = re.compile(r"^MT[-._]", re.IGNORECASE)


@dataclass(frozen=True)
class GeneCounts:
    """An `assay` of raw counts, which of its genes are mitochondrial, and each cell's row in it, or −1."""

    assay: Assay
    is_mitochondrial: np.ndarray
    rows: np.ndarray

    def read(self, cells: np.ndarray) -> sparse.csr_matrix:
        """Read some cells that the assay has, in the order given."""
        rows = self.rows[cells]
        rising = np.argsort(rows)
        counts = self.assay.matrix.take_sparse(rows[rising])
        if not are_whole_counts(counts):
            raise ValueError(
                f"{self.assay.matrix.name} holds raw counts for some cells and other values for others. Put the raw "
                'counts of all cells in `layers["counts"]`.'
            )
        return finite(counts if (rows[rising] == rows).all() else counts[np.argsort(rising)])


def _genes_in(holder: Container, layer: Layer, owner: str) -> Assay | None:
    assays = Inspector(holder, MatrixOptions(mask_var=None), owner=owner).divide(layer).assays
    genes = next((assay for assay in assays if assay.is_transcriptome), None)
    return genes if genes and are_whole_counts(genes.matrix.subsample) else None


def _mitochondrial(assay: Assay, gene_symbols: str | None) -> np.ndarray:
    """Mark the genes by whichever of their names are symbols."""
    namings = list(gene_namings(assay.layer, assay.matrix.positions).values())
    if gene_symbols is not None:
        var = assay.layer.holder.var
        require_key(gene_symbols, var.columns, "`var`")
        namings = [np.asarray(var[gene_symbols])[assay.matrix.positions]]
    return max((words.matching(_MITOCHONDRIAL, names) for names in namings), key=np.count_nonzero)


def find_gene_counts(data: Container, layer: str | None, gene_symbols: str | None) -> GeneCounts:
    """Take the matrix of whole counts that has most genes, in an AnnData or in any modality of a MuData."""
    found = []
    for owner in [name for name in data.modalities if not words.names_tags(name)] or [WHOLE]:
        holder = data.holder(owner)
        if layer is None:
            layers = Layer.all_of(holder)
        elif owner == WHOLE or layer in holder.layers:
            layers = [Layer.of(holder, layer)]
        else:
            layers = []
        found += [(owner, genes) for one in layers if (genes := _genes_in(holder, one, owner))]
    if not found:
        places = "`X`, every layer and `raw`" if layer is None else f'`layers["{layer}"]`'
        raise ValueError(
            f"Quality control needs the raw counts of over 50 genes, as whole numbers. They were looked for in "
            f'{places}. Put them in `layers["counts"]`, or run it before you normalise. Round counts that were '
            "corrected for ambient RNA."
        )
    owner, genes = max(found, key=lambda pair: pair[1].matrix.shape[1])
    rows = None if owner == WHOLE else data.rows_in(owner)
    return GeneCounts(genes, _mitochondrial(genes, gene_symbols), np.arange(data.n_obs) if rows is None else rows)
