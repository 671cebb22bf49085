"""The kinds of values that a matrix may hold, and how each is treated.

Other code asks a `Kind` for its properties. Only the inspection that recognises a kind needs to name it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from .._core.embed import Transform
from .._matrix.blocks import Block, are_whole_counts, dense

KindName = Literal["counts", "log", "scaled", "protein", "peaks", "intensities"]

Fit = Callable[[Block], Transform | None]
"""Fits a normalisation to raw values of shape (n_cells, n_features), or gives None if they need none."""


@dataclass(frozen=True)
class Kind:
    """A kind of values.

    Attributes
    ----------
    name
        What the user passes as `kind`, and what a recipe stores.
    description
        How the line about the input words it.
    fit
        Fits its normalisation. None if the values are used as they are.
    treatment
        What that normalisation does, for a warning that is given before it is fitted.
    is_genes
        Gene expression, logged or not. It gets the further embeddings, gene programs and flags.
    is_counted
        Counts of molecules or fragments: never negative, and all zero in a cell that was not measured.
    is_binary
        Only whether a feature is detected matters. It is embedded by LSI, and names no cell type.
    """

    name: KindName
    description: str
    fit: Fit | None = None
    treatment: str = ""
    is_genes: bool = False
    is_counted: bool = False
    is_binary: bool = False

    @property
    def is_ready(self) -> bool:
        """Whether the values need no normalisation."""
        return self.fit is None

    @property
    def has_library_size(self) -> bool:
        """Whether a cell's total over many features is an accident of sequencing, and not signal."""
        return self.is_genes or self.is_binary

    @property
    def is_other_modality(self) -> bool:
        """Whether these are raw measurements of something other than genes."""
        return not (self.is_genes or self.is_ready)


def _fit_proteins(values: Block) -> Transform:
    return Transform.of_proteins(dense(values))


def _fit_intensities(values: Block) -> Transform:
    return Transform.of_intensities(dense(values))


def _fit_peaks(values: Block) -> Transform | None:
    """Peaks that are not whole numbers have been normalised already, as by TF-IDF."""
    return Transform.of_counts(values) if are_whole_counts(values) else None


def fit_log1p(values: Block) -> Transform:
    """Choose log1p alone, for counts whose features are unknown, so that their total may be signal."""
    return Transform("log1p")


COUNTS = Kind(
    "counts", "counts, normalised on a copy", Transform.of_counts, "log-normalised", is_genes=True, is_counted=True
)
LOG = Kind("log", "log values", is_genes=True)
SCALED = Kind("scaled", "values that are ready to use")
PROTEIN = Kind(
    "protein", "protein counts, as centred log ratios", _fit_proteins, "normalised as proteins", is_counted=True
)
PEAKS = Kind("peaks", "peaks, by TF-IDF and LSI", _fit_peaks, "log-normalised", is_counted=True, is_binary=True)
INTENSITIES = Kind("intensities", "intensities, by arcsinh", _fit_intensities, "transformed by arcsinh")

KINDS: dict[str, Kind] = {kind.name: kind for kind in (COUNTS, LOG, SCALED, PROTEIN, PEAKS, INTENSITIES)}
