"""Assigns the cells of one parent type to its subtypes, the siblings, by their signature scores."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..compute.sums import Sums, moments
from .constants import (
    BASELINE_FRACTION,
    ENOUGH_FRACTION,
    ENOUGH_MARKERS,
    LONE_MARKER_RATE,
    MIN_CELLS,
    MIN_COHENS_D,
    MIN_EXPRESSION,
    MIN_FRACTION_OF_BEST,
    MIN_LEAD_ACROSS_BATCHES,
    TEMPERATURE,
)
from .markers import MinMaxScale, robust_max

UNNAMED = -1
"""The type of a cell that matches none, and the parent of the broadest types."""


class Signatures(NamedTuple):
    """Sets of markers that each identify a type. A type with several scores as its best one does.

    Attributes
    ----------
    positive, negative : (n_signatures, n_markers)
        The weights of the features that should be on, and off. Each listed marker has a weight of 1 in all.
    n_listed : (n_signatures,)
        The number of positive markers, including those that the data lack.
    owners : (n_signatures,)
        The type that each identifies.
    """

    positive: np.ndarray
    negative: np.ndarray
    n_listed: np.ndarray
    owners: np.ndarray


def marker_coverage(n_markers: float, n_listed: int) -> float:
    """Give the fraction, at most 1, that `n_markers` are of those needed to prove a type that lists `n_listed`."""
    n_needed = min(math.ceil(n_listed * ENOUGH_FRACTION), ENOUGH_MARKERS)
    return min(n_markers / n_needed, 1)


def sums_by_type(values: sparse.csr_matrix, types: np.ndarray, n_types: int) -> Sums:
    """Sum marker values, (n_cells, n_markers), by the cells' types. The unnamed cells are one more group, the last."""
    return Sums.of(values, types % (n_types + 1), n_types + 1)


def _balanced_means(scores: np.ndarray) -> np.ndarray:
    """Average scores, (n_cells, n_types), over the cells.

    Cells of a large type count for less, or being large would make its markers look widespread.
    """
    best = scores.argmax(axis=1)
    weights = np.bincount(best)[best] ** -0.5
    return (weights / weights.sum()).astype(np.float32) @ scores


@dataclass(frozen=True)
class Siblings:
    """The subtypes of one parent, and the parent's cells.

    Attributes
    ----------
    values : (n_cells, n_markers)
        Normalised expression, not smoothed.
    scale
        What turns that into scaled expression.
    scores : (n_cells, n_siblings)
        The signature scores.
    clusters : (n_cells,)
        Each cell's finest cluster.
    signatures
        Those of the siblings, whose `owners` index the columns of `scores`.
    """

    values: sparse.csr_matrix
    scale: MinMaxScale
    scores: np.ndarray
    clusters: np.ndarray
    signatures: Signatures

    def _evidence(self, types: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measure how well each sibling's markers bear out an assignment of `types` to the cells.

        Returns
        -------
        effects : (n_siblings,)
            The markers' mean Cohen's d between the type's cells and the rest, times their mean scaled expression there.
        coverages : (n_siblings,)
            The `marker_coverage` of those that are on in its cells.
        """
        n_cells, n_siblings = self.scores.shape
        sums = sums_by_type(self.values, types, n_siblings)
        overall = sums.totals(list(range(n_siblings + 1)))
        n_detected = sums_by_type(self.scale.detected(self.values), types, n_siblings).values
        effects = np.zeros(n_siblings)
        coverages = np.zeros(n_siblings)
        for weights, _, n_listed, sibling in zip(*self.signatures, strict=True):
            size = sums.n_cells[sibling]
            if not n_listed:
                effects[sibling] = np.inf
                coverages[sibling] = 1
            elif size:
                inside = sums.totals([sibling])
                mean, variance = moments(inside, size)
                other_variance: np.ndarray | int
                if size > n_cells / 2:  # too few other cells to compare with, so compare with no expression
                    other_mean = self.scale.starts
                    other_variance = 0
                else:
                    other_mean, other_variance = moments(overall - inside, n_cells - size)
                cohens_d = (mean - other_mean) / np.sqrt((variance + other_variance) / 2 + 1e-9)
                scaled = self.scale.apply(mean)
                fractions = weights / max(weights.sum(), 1e-9)
                effect = (fractions @ cohens_d) * (fractions @ scaled)
                on_weights = weights * (scaled >= MIN_EXPRESSION)
                is_lone = on_weights.sum() <= 1
                is_faint = n_detected[sibling, on_weights > 0].sum() < LONE_MARKER_RATE * size
                coverage = 0 if is_lone and is_faint else marker_coverage(on_weights.sum(), n_listed)
                effects[sibling] = max(effects[sibling], effect)
                coverages[sibling] = max(coverages[sibling], coverage)
        return effects, coverages

    def _present_types(self, centred_scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """List the siblings that the data contain, by backward elimination.

        The least likely type is dropped first, since its cells may then prove another. `centred_scores` are the scores
        less each type's baseline, and `thresholds`, (n_siblings,), the scores that cells must reach.
        """
        present = np.flatnonzero(robust_max(self.scores) >= MIN_EXPRESSION)
        cells = np.arange(len(centred_scores))
        while len(present):
            best = present[centred_scores[:, present].argmax(axis=1)]
            types = np.where(self.scores[cells, best] >= thresholds[best], best, UNNAMED)
            sizes = np.bincount(types + 1, minlength=len(thresholds) + 1)[1:][present]
            effects, coverages = self._evidence(types)
            by_size = sizes / min(MIN_CELLS, len(cells))
            by_markers = effects[present] * coverages[present] ** 2 / MIN_COHENS_D
            evidence = np.minimum(by_size, by_markers)
            if evidence.min() >= 1:
                break
            present = np.delete(present, evidence.argmin()) if sizes.all() else present[sizes > 0]
        return present

    def assign(self, reconcile: Callable[..., np.ndarray] | None) -> tuple[np.ndarray, np.ndarray]:
        """Give each cell's type, as a column of `scores` or `UNNAMED`, and its confidence. Both are (n_cells,).

        `reconcile` is that of `BatchEffects`, for these cells.
        """
        n_cells, n_siblings = self.scores.shape
        baselines = BASELINE_FRACTION * _balanced_means(self.scores)
        thresholds = baselines + MIN_FRACTION_OF_BEST * (robust_max(self.scores) - baselines)
        thresholds = np.maximum(thresholds, MIN_EXPRESSION)
        centred_scores = self.scores - baselines
        present = self._present_types(centred_scores, thresholds)
        if not len(present):
            return np.full(n_cells, UNNAMED), np.zeros(n_cells)

        cells = np.arange(n_cells)
        best = present[centred_scores[:, present].argmax(axis=1)]
        best_scores = self.scores[cells, best]
        # Cells of one cluster and one type are judged together, so that noise leaves no scattered cells unnamed.
        groups = self.clusters * n_siblings + best
        group_scores = np.bincount(groups, best_scores)[groups] / np.bincount(groups)[groups]
        is_named = (group_scores >= thresholds[best]) & (best_scores >= thresholds[best] / 2)
        if reconcile:
            # Having no name is one more choice, the last.
            margins = np.column_stack([self.scores - thresholds, np.zeros(n_cells)])
            choices = reconcile(np.where(is_named, best, n_siblings), margins, MIN_LEAD_ACROSS_BATCHES)
            is_named = choices < n_siblings
            best = np.where(is_named, choices, best)
            best_scores = self.scores[cells, best]
        types = np.where(is_named, best, UNNAMED)

        # A softmax over the types and "unknown", which scores the threshold. The best type's term is 1.
        best_centred = centred_scores[cells, best, None]
        denominators = np.exp((centred_scores[:, present] - best_centred) / TEMPERATURE).sum(axis=1)
        denominators += np.exp((thresholds[best] - best_scores) / TEMPERATURE)
        _, coverages = self._evidence(types)
        return types, np.where(is_named, coverages[best], 0) / denominators
