"""One modality's features within a matrix, and their normalised values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.compute.arrays import log1p, with_values
from ..._core.compute.columns import take_columns
from ..._core.embed import Transform
from ..._matrix.blocks import Block, are_whole_counts
from ..._matrix.rows import Matrix, tidy
from ..form import LARGEST_LOG, NARROW, Form
from ..kinds import Kind
from .layers import Layer

ONLY = "X"
"""The modality of a matrix that has just one."""


@dataclass(frozen=True)
class Assay:
    """One modality's columns of a layer, like an assay in Seurat: its genes, its antibodies or its peaks.

    Attributes
    ----------
    modality
        Such as "rna" or "protein", or `ONLY`.
    layer, matrix
        Where it lies, and its columns of that layer.
    form
        What its values are.
    highly_variable
        The positions among its columns that embeddings are made from. Without a choice, that is all of them.
    counts
        The same columns of a layer of raw counts, if its log values were made from that.
    fitted
        The normalisation that a run fitted.
    is_all_of_x
        scanpy would read the same values by default.
    is_guessed
        The values could well be of another kind.
    """

    modality: str
    layer: Layer
    matrix: Matrix
    form: Form
    highly_variable: np.ndarray
    counts: Matrix | None = None
    fitted: Transform | None = None
    is_all_of_x: bool = False
    is_guessed: bool = False

    @property
    def kind(self) -> Kind:
        """The kind of its values."""
        return self.form.kind

    @property
    def feature_names(self) -> pd.Index:
        """The names of its columns."""
        return self.layer.feature_names[self.matrix.positions]

    @property
    def is_narrow(self) -> bool:
        """Whether it is a small panel, which needs no PCA and is its own embedding."""
        return self.matrix.shape[1] <= NARROW

    @property
    def is_transcriptome(self) -> bool:
        """Whether it holds the counts, logged or not, of more genes than a small panel."""
        return self.kind.is_genes and not self.is_narrow

    @property
    def has_library_size(self) -> bool:
        """Whether a cell's total is an accident of sequencing, as it is among many genes or peaks."""
        return self.kind.has_library_size and not self.is_narrow

    @cached_property
    def has_counts(self) -> bool:
        """Whether the values themselves give the raw counts back."""
        return self.form.has_unit_counts or (not self.form.log_scale and are_whole_counts(self.matrix.subsample))

    def with_form(self, **changes: Any) -> "Assay":
        """Change some fields of its form."""
        return replace(self, form=replace(self.form, **changes))

    def of_columns(self, columns: np.ndarray) -> "Assay":
        """Keep some of its columns, in the order given."""
        highly_variable = np.flatnonzero(np.isin(columns, self.highly_variable))
        return replace(
            self,
            matrix=self.matrix.of_columns(columns),
            counts=self.counts and self.counts.of_columns(columns),
            highly_variable=highly_variable if len(highly_variable) > 1 else np.arange(len(columns)),
            is_all_of_x=self.is_all_of_x and (self.is_narrow or len(columns) == self.matrix.shape[1]),
        )

    def keeping(self, is_kept: np.ndarray) -> "Assay":
        """Keep the marked columns."""
        return self.of_columns(np.flatnonzero(is_kept))

    @cached_property
    def normalisation(self) -> Transform | None:
        """The normalisation that a run fitted, or else one that is fitted on the matrix's subsample."""
        if self.fitted or self.kind.fit is None:
            return self.fitted
        return self.kind.fit(self.form.counts(self.matrix.subsample))

    def normalised(self, block: Block, columns: np.ndarray | None = None) -> sparse.csr_matrix:
        """Normalise a block of its rows so that a feature can be compared between cells, and keep some `columns`.

        Zeros stay zeros. A small panel is only logged: its total is signal, and dividing by it would make a marker of
        what the other cells lack.
        """
        transform = self.normalisation
        if transform is None:
            return tidy(take_columns(block, columns))
        whole_rows = self.form.unlogged(tidy(block))
        values = take_columns(whole_rows, columns)
        if transform.method == "arcsinh":
            return with_values(values, transform(values.data).astype(values.dtype))
        if not self.is_narrow:
            values = transform.scale_counts(values, whole_rows)
        return with_values(values, log1p(np.maximum(values.data, 0)))

    def unlog_normalised(self, normalised: np.ndarray) -> np.ndarray:
        """Undo the logarithm of values that `normalised` gave."""
        log_scale = 1 if self.normalisation else self.form.log_scale or 1
        return np.exp(np.minimum(normalised * log_scale, LARGEST_LOG)) - 1
