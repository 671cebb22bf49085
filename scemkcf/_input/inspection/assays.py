"""One modality of a matrix, and the one rule by which each kind of values is normalised."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.compute.arrays import log1p, with_values
from ..._core.compute.columns import take_columns
from ..._core.embed import Transform
from ..._matrix.blocks import Block, are_whole_counts, dense
from ..._matrix.rows import Matrix, tidy
from ..form import LARGEST_LOG, NARROW, Form
from .layers import Layer


def fit_normalisation(form: Form, sample: Block) -> Transform | None:
    """Fit the normalisation that values of this form need, on a sample of them that is not logged."""
    if form.kind == "counts" or (form.kind == "peaks" and are_whole_counts(sample)):
        return Transform.of_counts(sample)
    fit = {"protein": Transform.of_proteins, "intensities": Transform.of_intensities}.get(form.kind)
    return fit(dense(sample)) if fit else None


@dataclass(frozen=True)
class Assay:
    """A modality's columns of an assay, and their form. Embeddings are made from the `features` among those columns.

    It may have the raw `counts` behind its values, and the normalisation that a run `fitted`. Unless it is to give the
    `main` embedding of its kind, it gives only the further ones of genes. `is_all_of_x` means that scanpy would read
    the same values by default, and `is_guessed` that they could well be of another kind.
    """

    modality: str
    assay: Layer
    matrix: Matrix
    form: Form
    features: np.ndarray
    counts: Matrix | None = None
    fitted: Transform | None = None
    main: bool = True
    is_all_of_x: bool = False
    is_guessed: bool = False

    @property
    def names(self) -> pd.Index:
        """The names of its columns."""
        return self.assay.names[self.matrix.positions]

    @property
    def is_narrow(self) -> bool:
        """Whether it is its own embedding."""
        return self.matrix.shape[1] <= NARROW

    def with_form(self, **changes: Any) -> "Assay":
        """Change its form."""
        return replace(self, form=replace(self.form, **changes))

    def of_columns(self, columns: np.ndarray) -> "Assay":
        """Keep some of its columns, in the order given."""
        features = np.flatnonzero(np.isin(columns, self.features))
        return replace(
            self,
            matrix=self.matrix.of_columns(columns),
            counts=self.counts and self.counts.of_columns(columns),
            features=features if len(features) > 1 else np.arange(len(columns)),
            is_all_of_x=self.is_all_of_x and (self.is_narrow or len(columns) == self.matrix.shape[1]),
        )

    def keeping(self, kept: np.ndarray) -> "Assay":
        """Keep the marked columns."""
        return self.of_columns(np.flatnonzero(kept))

    @cached_property
    def normalisation(self) -> Transform | None:
        """The normalisation that was fitted, or else one fitted on the probe."""
        if self.form.kind in ("log", "scaled"):
            return self.fitted
        return self.fitted or fit_normalisation(self.form, self.form.counts(self.matrix.subsample))

    def normalised(self, block: Block, columns: np.ndarray | None = None) -> sparse.csr_matrix:
        """Normalise a block of its rows, or some of their `columns`, to compare features between cells."""
        if (transform := self.normalisation) is None:
            return tidy(take_columns(block, columns))
        whole = self.form.unlogged(tidy(block))
        block = take_columns(whole, columns)
        if transform.method == "arcsinh":
            return with_values(block, transform(block.data).astype(block.dtype))
        # In a panel the total is signal, and dividing by it would make a marker of what the other cells lack.
        block = block if self.is_narrow else transform.scale_counts(block, whole)
        return with_values(block, log1p(np.maximum(block.data, 0)))

    def linear(self, normalised: np.ndarray) -> np.ndarray:
        """Undo the logarithm of normalised values."""
        scale = 1 if self.normalisation else self.form.scale or 1
        return np.exp(np.minimum(normalised * scale, LARGEST_LOG)) - 1  # several times as fast as expm1

    @property
    def has_depth(self) -> bool:
        """Whether a cell's total is an accident of sequencing, as it is among many genes or peaks."""
        return not self.is_narrow and (self.form.is_genes or self.form.kind == "peaks")

    @cached_property
    def has_counts(self) -> bool:
        """Whether the values give the raw counts back."""
        return self.form.in_steps or (not self.form.scale and are_whole_counts(self.matrix.subsample))
