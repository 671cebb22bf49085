"""Rows that are not cells."""

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import otsu_threshold
from ..arguments.container import Container
from ..findings import Notes
from ..form import Form
from . import words
from .assays import Assay

# Droplets without a cell are many, and have this many times fewer genes than cells do.
_LEAST_SHARE, _SHALLOWER = 0.1, 6
# They have fewer genes than scanpy's tutorial asks of a cell, or than the second number among variable genes alone.
_MOST_GENES, _MOST_VARIABLE_GENES, _WHOLE_TRANSCRIPTOME = 200, 50, 5_000
# They hold what all cells shed, whereas a shallow type has a profile of its own.
_AMBIENT_CORRELATION = 0.7
# Fewer rows than this do not show two levels of depth.
_LEAST_ROWS = 20


def check_rows_are_cells(adata: Container, notes: Notes) -> None:
    """Warn of a table that has genes as its rows."""
    rows, columns = adata.obs_names, adata.var_names
    if not adata.n_vars or words.mostly(words.BARCODE, rows):
        return
    if words.mostly(words.BARCODE, columns) or (words.names_genes(rows) and not words.names_genes(columns)):
        notes.warn(
            f"The rows look like genes ({rows[0]}, ...) and the columns like cells or their barcodes ({columns[0]}, "
            "...), so genes are being clustered. To cluster cells, transpose the object: `adata = adata.T`."
        )


def _least_detected(probe: sparse.csr_matrix, form: Form) -> int:
    """Give the number of genes below which a row is a droplet without a cell. It is 1 for filtered data."""
    detected, least = probe.getnnz(axis=1), 1
    most = _MOST_GENES if probe.shape[1] > _WHOLE_TRANSCRIPTOME else _MOST_VARIABLE_GENES
    # An unfiltered matrix has barcodes with a count or two, then droplets, then cells.
    while (rows := np.flatnonzero(detected >= least)).size >= _LEAST_ROWS:
        threshold = np.exp(otsu_threshold(np.log(detected[rows]))[0])
        low, high = rows[detected[rows] < threshold], rows[detected[rows] >= threshold]
        if len(low) < _LEAST_SHARE * len(rows) or not len(high):
            break
        if np.median(detected[low]) > min(most, np.median(detected[high]) / _SHALLOWER):
            break
        ambient, usual = (np.sqrt(np.ones(len(part)) @ form.counts(probe[part])) for part in (low, high))
        expected = np.sqrt(np.random.default_rng(0).poisson(usual**2 * (ambient @ ambient) / (usual @ usual)))
        if _correlation(ambient, usual) < _AMBIENT_CORRELATION * _correlation(expected, usual):
            break
        least = int(np.ceil(threshold))
    return least


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))


def empty_rows_warning(n_empty: int, name: str, least: int, *, is_estimate: bool = False) -> str:
    """Say what empty rows are, and how to be rid of them."""
    cause = f"counts for fewer than {least} genes, as in an unfiltered matrix" if least > 1 else "no counts"
    rows = f"{'About ' * is_estimate}{n_empty:,} {'row' if n_empty == 1 else 'rows'} of {name}"
    return (
        f"{rows} {'has' if n_empty == 1 else 'have'} {cause}. Such rows look like empty droplets, and their labels "
        f"mean nothing. Remove them with `sc.pp.filter_cells(adata, min_genes={least})`."
    )


def with_droplet_threshold(part: Assay) -> Assay:
    """Note in a part's form how many genes a row needs to be a cell."""
    return part.with_form(least_detected=_least_detected(part.matrix.subsample, part.form))


def warn_of_droplets(part: Assay, notes: Notes) -> None:
    """Warn from the probe alone, when the matrix will not be read."""
    if part.form.is_genes and not part.is_narrow:
        least = with_droplet_threshold(part).form.least_detected
        if share := np.mean(part.matrix.subsample.getnnz(axis=1) < least):
            notes.warn(
                empty_rows_warning(round(share * part.matrix.shape[0]), part.matrix.name, least, is_estimate=True)
            )
