"""The tree of cell types behind the model, and what each type's markers are expected to show."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .constants import MIN_MARKER_CONTRAST, MIN_MARKER_LEAD, NEUTRAL_SCORE, NEUTRAL_WEIGHT
from .model import TypeModel
from .siblings import UNNAMED


@dataclass(frozen=True)
class Taxonomy:
    """Cell types within cell types. Those at the top are the classes.

    Attributes
    ----------
    parents : (n_types,)
        Each type's parent, which comes before it, or `UNNAMED`.
    is_fully_divided : (n_types,)
        Whether all its cells are of one of its subtypes, as with T cells, or only some, as with fibroblasts.
    positive, negative
        Each type's markers, as positions among the model's genes.
    """

    parents: np.ndarray
    is_fully_divided: np.ndarray
    positive: list[np.ndarray]
    negative: list[np.ndarray]

    @cached_property
    def is_within(self) -> np.ndarray:
        """Marks, in each type's row, itself and all the types below it. The shape is (n_types, n_types)."""
        is_within = np.eye(len(self.parents), dtype=bool)
        for cell_type, parent in enumerate(self.parents):
            if parent != UNNAMED:
                is_within[:, cell_type] |= is_within[:, parent]
        return is_within


class Expected(NamedTuple):
    """A type's positive markers, as `genes` of the model, with their log values in its siblings and in itself.

    A marker's weight grows with its lead over the sibling that has most of it.
    """

    genes: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    weights: np.ndarray

    def levels(self, logs: np.ndarray) -> np.ndarray:
        """Scale these markers' log values, (..., n_markers), to run from 0 at `lows` to 1 at `highs`.

        The scale is the square root of the counts. On a log scale, the ambient RNA of a hormone would pass for half.
        """
        lows = np.exp(self.lows / 2)
        return np.clip((np.exp(logs / 2) - lows) / (np.exp(self.highs / 2) - lows), 0, 1)


def expected_markers(model: TypeModel, taxonomy: Taxonomy) -> list[Expected]:
    """Read off the model how high each type's markers are in it, and in the median of its siblings."""
    weights = taxonomy.is_within[:, model.types] * model.n_profiles
    has_means = weights.any(axis=1)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-20)
    expected = []
    for cell_type, (parent, genes) in enumerate(zip(taxonomy.parents, taxonomy.positive, strict=True)):
        by_type = weights @ model.means[:, genes]
        is_sibling = has_means & (taxonomy.parents == parent)
        is_sibling[cell_type] = False
        others = by_type[is_sibling]
        if parent != UNNAMED and not taxonomy.is_fully_divided[parent]:
            others = np.vstack([others, model.means[:, genes][model.types == parent]])
        others = np.maximum(others, 0) if len(others) else np.zeros((1, len(genes)))
        lows = np.median(others, axis=0)
        highs = np.maximum(by_type[cell_type], lows + MIN_MARKER_CONTRAST)
        leads = highs - (lows if parent == UNNAMED else others.max(axis=0))
        marker_weights = np.sqrt(np.maximum(leads, MIN_MARKER_LEAD))
        if parent != UNNAMED:
            # CD68 is listed for monocytes and for macrophages, so it cannot make one of the other.
            for sibling in np.flatnonzero(is_sibling):
                marker_weights[np.isin(genes, taxonomy.positive[sibling])] = 0
        expected.append(Expected(genes, lows, highs, marker_weights))
    return expected


def marker_score(
    expected: Expected, logs: np.ndarray, columns: np.ndarray, coverage: float, *, is_subtype: bool
) -> np.ndarray:
    """Average the levels of a type's markers in each of some profiles, from 0 to 1.

    `logs` is (n_profiles, n_columns), and `columns` has each of the model's genes' column there, or −1. The larger the
    `coverage`, the share of a usual cell's counts in the data's genes, the surer it is that a missing gene is off.
    """
    is_measured = columns[expected.genes] >= 0
    measured = Expected(*(field[is_measured] for field in expected))
    values = logs[:, columns[measured.genes]]
    if is_subtype:
        # The ambient RNA of a sibling rises with what the highest cells have.
        measured = measured._replace(highs=np.maximum(measured.highs, values.max(axis=0)))
    total_weight = measured.weights.sum() + coverage * expected.weights[~is_measured].sum() + NEUTRAL_WEIGHT
    return (measured.levels(values) @ measured.weights + NEUTRAL_WEIGHT * NEUTRAL_SCORE) / total_weight
