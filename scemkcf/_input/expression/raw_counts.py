"""Finds the raw counts behind an assay, wherever the object keeps them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.compute.arrays import with_values
from ..._matrix.blocks import are_whole_counts
from ..._matrix.fingerprint import match_names
from ..._matrix.rows import Matrix
from ..arguments.container import Container
from ..form import LOG_SCALES, Form
from ..inspection.agreement import log_scale_from_counts
from ..inspection.assays import Assay
from ..inspection.layers import Layer
from ..kinds import COUNTS

# A count that is worked back from a float32 logarithm is this near to a whole number, or this near for its size.
_ROUNDING = 0.05
_RELATIVE_ROUNDING = 1e-4


def _are_nearly_whole(counts: sparse.csr_matrix) -> bool:
    return np.allclose(counts.data, np.rint(counts.data), rtol=_RELATIVE_ROUNDING, atol=_ROUNDING)


@dataclass(frozen=True)
class RawCounts:
    """A `matrix` with an assay's columns, and the `form` by which its values give the raw counts."""

    matrix: Matrix
    form: Form

    def of_block(self, block: sparse.csr_matrix) -> sparse.csr_matrix:
        """Turn a block of the matrix's rows into whole counts, as float32."""
        counts = self.form.counts(block)
        if not _are_nearly_whole(counts):
            raise ValueError(
                f"Some cells of {self.matrix.name} do not give whole counts back, although those that were inspected "
                'do. Put the raw counts in `layers["counts"]`.'
            )
        return with_values(counts, np.rint(counts.data).astype(np.float32))


def _same_columns(layer: Layer, assay: Assay) -> Matrix | None:
    """Cut an assay's features out of another layer, if that has them all."""
    if layer.feature_names.equals(assay.layer.feature_names):
        return layer.matrix.of_columns(assay.matrix.positions)
    columns = match_names(assay.feature_names, layer.feature_names)
    return layer.matrix.of_columns(columns) if (columns >= 0).all() else None


def find_raw_counts(adata: Container, assay: Assay) -> RawCounts | None:
    """Take the assay's own values if they are counts; or a layer, `X` or `raw` that they were normalised from.

    Failing that, they are worked back from the size of one count in each cell. None if there is no such way.
    """
    if not (assay.kind.is_genes or assay.kind.is_counted):
        return None
    subsample = assay.matrix.subsample
    if not assay.form.log_scale and are_whole_counts(subsample):
        return RawCounts(assay.matrix, Form(COUNTS))
    for layer in Layer.all_of(adata):
        counts = None if layer.location == assay.layer.location else _same_columns(layer, assay)
        if counts is None or not are_whole_counts(counts.subsample):
            continue
        if log_scale_from_counts(subsample, counts.subsample, LOG_SCALES) is not None:
            return RawCounts(counts, Form(COUNTS))
    if assay.form.has_unit_counts and _are_nearly_whole(assay.form.counts(subsample)):
        return RawCounts(assay.matrix, assay.form)
    return None
