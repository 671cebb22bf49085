"""Rows that are not cells: empty droplets, and the genes of a transposed table."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import evenly_spaced, otsu_threshold
from ..._matrix.rows import SUBSAMPLE_ROWS
from ..._text import counted
from .. import kinds
from ..arguments.container import Container
from ..findings import Finding, warning
from ..form import Form
from . import words
from .assays import Assay

# Empty droplets make up at least this share of the rows, and have this many times fewer genes than cells do.
_MIN_SHARE = 0.1
_FEWER_GENES = 6
# They have fewer genes than scanpy's tutorial asks of a cell, or fewer still in a matrix of highly variable genes.
_MAX_GENES = 200
_MAX_VARIABLE_GENES = 50
_WHOLE_TRANSCRIPTOME = 5_000
# They hold ambient RNA, which all cells shed, whereas a type with little RNA has a profile of its own.
_AMBIENT_CORRELATION = 0.7
# A cell may well have none of a smaller panel's features.
_MIN_FEATURES = 200
# Fewer rows than this do not show two modes.
_MIN_ROWS = 20


def transposed_warning(adata: Container) -> list[Finding]:
    """Warn of a table that has genes as its rows."""
    rows = adata.obs_names
    columns = adata.var_names
    if not adata.n_vars or words.mostly(words.BARCODE, rows):
        return []
    if words.mostly(words.BARCODE, columns) or (words.names_genes(rows) and not words.names_genes(columns)):
        return warning(
            f"The rows look like genes ({rows[0]}, ...) and the columns like cells or their barcodes ({columns[0]}, "
            "...), so genes are being clustered. To cluster cells, transpose the object: `adata = adata.T`."
        )
    return []


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Give Pearson's r, which here is 0 for a constant vector."""
    first = first - first.mean()
    second = second - second.mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))


def _is_ambient(shallow_counts: sparse.csr_matrix, deep_counts: sparse.csr_matrix) -> bool:
    """Tell whether the shallow rows' pooled profile is about as like the deep rows' as Poisson noise would leave it."""
    # Square roots even out the noise of counts.
    shallow = np.sqrt(np.ones(shallow_counts.shape[0]) @ shallow_counts)
    deep = np.sqrt(np.ones(deep_counts.shape[0]) @ deep_counts)
    downsampled = np.sqrt(np.random.default_rng(0).poisson(deep**2 * (shallow @ shallow) / (deep @ deep)))
    return not _correlation(shallow, deep) < _AMBIENT_CORRELATION * _correlation(downsampled, deep)


def _min_genes(subsample: sparse.csr_matrix, form: Form) -> int:
    """Give the number of detected genes below which a row is an empty droplet. It is 1 for filtered data."""
    n_genes = subsample.getnnz(axis=1)
    most_genes = _MAX_GENES if subsample.shape[1] > _WHOLE_TRANSCRIPTOME else _MAX_VARIABLE_GENES
    min_genes = 1
    # An unfiltered matrix has barcodes with a count or two, then droplets, then cells. Each round removes one mode.
    while (rows := np.flatnonzero(n_genes >= min_genes)).size >= _MIN_ROWS:
        threshold = np.exp(otsu_threshold(np.log(n_genes[rows]))[0])
        shallow = rows[n_genes[rows] < threshold]
        deep = rows[n_genes[rows] >= threshold]
        if len(shallow) < _MIN_SHARE * len(rows) or not len(deep):
            break
        if np.median(n_genes[shallow]) > min(most_genes, np.median(n_genes[deep]) / _FEWER_GENES):
            break
        if not _is_ambient(form.counts(subsample[shallow]), form.counts(subsample[deep])):
            break
        min_genes = int(np.ceil(threshold))
    return min_genes


def unfiltered_threshold(values: Any) -> int:
    """Give the genes that a row needs to be a cell, for raw counts with empty droplets among them. Otherwise give 0."""
    if values.shape[1] < _MIN_FEATURES:
        return 0
    subsample = sparse.csr_matrix(values[evenly_spaced(np.arange(values.shape[0]), SUBSAMPLE_ROWS)], dtype=np.float32)
    if (subsample.data < 0).any():
        return 0
    min_genes = _min_genes(subsample, Form(kinds.COUNTS))
    is_unfiltered = min_genes > 1 or np.mean(subsample.getnnz(axis=1) == 0) >= _MIN_SHARE
    return min_genes if is_unfiltered else 0


def with_droplet_threshold(assay: Assay) -> Assay:
    """Note in an assay's form how many genes a row needs to be a cell."""
    return assay.with_form(min_genes=_min_genes(assay.matrix.subsample, assay.form))


def empty_rows_warning(n_empty: int, name: str, min_genes: int, *, is_estimate: bool = False) -> list[Finding]:
    """Say what the empty rows of the matrix with this `name` are, and how to be rid of them."""
    rows = f"About {counted(n_empty, 'row')}" if is_estimate else counted(n_empty, "row")
    verb = "has" if n_empty == 1 else "have"
    cause = f"counts for fewer than {min_genes} genes, as in an unfiltered matrix" if min_genes > 1 else "no counts"
    return warning(
        f"{rows} of {name} {verb} {cause}. Such rows look like empty droplets, and their labels "
        f"mean nothing. Remove them with `sc.pp.filter_cells(adata, min_genes={min_genes})`."
    )


def estimated_droplets_warning(assay: Assay) -> list[Finding]:
    """Warn of empty droplets from the subsample alone, for a matrix that will not be read whole."""
    if not assay.is_transcriptome:
        return []
    matrix = assay.matrix
    min_genes = _min_genes(matrix.subsample, assay.form)
    share = np.mean(matrix.subsample.getnnz(axis=1) < min_genes)
    if not share:
        return []
    return empty_rows_warning(round(share * matrix.shape[0]), matrix.name, min_genes, is_estimate=True)
