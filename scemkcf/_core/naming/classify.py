"""Names metacells by their whole transcriptome, from the broad classes down."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ..compute.arrays import group_sums, row_sums, to_entries, with_values, without_gaps
from ..compute.workers import Workers
from .batches import BatchEffects
from .constants import (
    CLASS_MARKER_WEIGHT,
    CLASS_TEMPERATURE,
    MIN_DISSENT,
    MIN_DISTANCE,
    MIN_FIT,
    MIN_LEAD,
    MIN_LEAD_ACROSS_BATCHES,
    SUBTYPE_MARKER_WEIGHT,
    SURE_FIT,
    UNDIVIDED_SCORE,
    UNUSUAL_SCORE,
)
from .metacells import Metacells
from .model import TypeModel, similarities
from .siblings import UNNAMED
from .taxonomy import Expected, Taxonomy, marker_score


class Classification(NamedTuple):
    """The names of the metacells.

    Attributes
    ----------
    types, classes : (n_metacells,)
        Each one's finest type, or `UNNAMED`, and its best class in any case.
    fit : (n_metacells,)
        How like that class it is: its cosine as measured, plus a share of the markers' score.
    scores : (n_metacells, n_types)
        Comparable between siblings. It is −inf for the subtypes of other types than its own, and those without a mean.
    class_probabilities : (n_metacells, n_types)
    """

    types: np.ndarray
    classes: np.ndarray
    fit: np.ndarray
    scores: np.ndarray
    class_probabilities: np.ndarray


def _shortfalls(cosines: np.ndarray, between_means: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Measure how far each candidate falls behind the best, given its `nearest` mean, (n_profiles, n_candidates).

    It is 1 for a profile that lies at the best candidate's mean, however alike the two are, and 0 halfway between.
    """
    rows = np.arange(len(cosines))[:, None]
    of_candidates = cosines[rows, nearest]
    best = nearest[rows, of_candidates.argmax(axis=1, keepdims=True)]
    distances = np.maximum(1 - between_means[best, nearest], MIN_DISTANCE)
    return (cosines[rows, best] - of_candidates) / (np.maximum(cosines[rows, best], MIN_DISTANCE) * distances)


def _pooled(values: np.ndarray, choices: np.ndarray, subclusters: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Average over the metacells of one subcluster and one choice, so that noise leaves no scattered ones behind."""
    _, groups = np.unique(subclusters * (choices.max() + 1) + choices, return_inverse=True)
    return (np.bincount(groups, values * sizes) / np.bincount(groups, sizes))[groups]


class _Classifier:
    """Scores candidates for some metacells, by the nearest of their means and by their markers."""

    def __init__(
        self,
        model: TypeModel,
        taxonomy: Taxonomy,
        expected: list[Expected],
        genes: np.ndarray,
        logs: np.ndarray,
        workers: Workers,
    ) -> None:
        self._taxonomy = taxonomy
        self._mean_types = model.types
        self._has_mean = taxonomy.is_within[:, model.types]
        self._highest = model.means.max(axis=0)
        is_marker = np.isin(genes, np.concatenate([*taxonomy.positive, *taxonomy.negative]))
        self._logs = logs[:, is_marker]
        self._columns = np.full(len(model.noise), -1)
        self._columns[genes[is_marker]] = np.arange(is_marker.sum())
        self._coverage = model.usual_counts[genes].sum() / model.usual_counts.sum()
        self._expected = expected
        # A type's class is the first type that holds it.
        self.similarities = similarities(model.of_genes(genes), logs, self._has_mean.argmax(axis=0), workers)

    def children(self, parent: int) -> np.ndarray:
        """List the subtypes that the model knows."""
        return np.flatnonzero((self._taxonomy.parents == parent) & self._has_mean.any(axis=1))

    def marker_scores(self, rows: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Score the candidates' markers, (n_rows, n_candidates). Negative ones lower a score as far as they are on."""
        logs = self._logs[rows]
        scores = []
        for candidate in candidates:
            is_subtype = self._taxonomy.parents[candidate] != UNNAMED
            score = marker_score(self._expected[candidate], logs, self._columns, self._coverage, is_subtype=is_subtype)
            negative = self._taxonomy.negative[candidate]
            negative = negative[self._columns[negative] >= 0]
            if len(negative):
                score *= 1 - np.clip(logs[:, self._columns[negative]] / self._highest[negative], 0, 1).mean(axis=1)
            # The markers of "Monocyte" are mostly those of any myeloid cell. Those of its two kinds are not.
            if is_subtype and self._taxonomy.is_fully_divided[candidate] and len(self.children(candidate)):
                score = np.maximum(score, self.marker_scores(rows, self.children(candidate)).max(axis=1))
            scores.append(score)
        return np.column_stack(scores)

    def nearest_means(self, rows: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Find the nearest of the means within each candidate, (n_rows, n_candidates)."""
        cosines = self.similarities.corrected[rows]
        return np.column_stack([np.where(is_own, cosines, -2).argmax(axis=1) for is_own in self._has_mean[candidates]])

    def shortfalls(self, rows: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        return _shortfalls(self.similarities.corrected[rows], self.similarities.between_means, nearest)

    def subtype_scores(self, rows: np.ndarray, parent: int) -> np.ndarray:
        """Score a parent's children, and in a last column the parent itself: its cells may be of none of them."""
        children = self.children(parent)
        nearest = self.nearest_means(rows, children)
        own_means = np.flatnonzero(self._mean_types == parent)
        if self._taxonomy.is_fully_divided[parent] or not len(own_means):
            shortfalls = np.column_stack([self.shortfalls(rows, nearest), np.zeros(len(rows))])
        else:
            shortfalls = self.shortfalls(rows, np.column_stack([nearest, np.full(len(rows), own_means[0])]))
        own_score = UNUSUAL_SCORE if self._taxonomy.is_fully_divided[parent] else UNDIVIDED_SCORE
        markers = np.column_stack([self.marker_scores(rows, children), np.full(len(rows), own_score)])
        return SUBTYPE_MARKER_WEIGHT * markers - shortfalls


def _choose_subtypes(scores: np.ndarray, rows: np.ndarray, metacells: Metacells) -> np.ndarray:
    """Choose a column of `scores`, (n_rows, n_choices), for some metacells. Where none leads clearly, it is the last.

    A cluster that lies between two subtypes would be cut wherever noise or a batch tips it. So it takes one name,
    except in the parts where another leads by far.
    """
    sizes = metacells.sizes[rows]
    clusters = without_gaps(metacells.clusters[rows])
    positions = np.arange(len(rows))
    usual = group_sums(clusters, scores * sizes[:, None]).argmax(axis=1)[clusters]
    best = scores.argmax(axis=1)
    dissent = _pooled(scores[positions, best] - scores[positions, usual], best, metacells.subclusters[rows], sizes)
    choices = np.where(dissent >= MIN_DISSENT, best, usual)

    groups = without_gaps(clusters * scores.shape[1] + choices)
    by_group = (group_sums(groups, scores * sizes[:, None]) / np.bincount(groups, sizes)[:, None])[groups]
    chosen = by_group[positions, choices]
    by_group[positions, choices] = -np.inf
    return np.where(chosen - by_group.max(axis=1) >= MIN_LEAD, choices, scores.shape[1] - 1)


def classify(
    model: TypeModel,
    taxonomy: Taxonomy,
    expected: list[Expected],
    genes: np.ndarray,
    logs: np.ndarray,
    metacells: Metacells,
    batch_effects: BatchEffects | None,
    workers: Workers,
) -> Classification:
    """Name metacells by their `logs`, of shape (n_metacells, n_measured), in some `genes` of the model."""
    classifier = _Classifier(model, taxonomy, expected, genes, logs, workers)
    everyone = np.arange(len(logs))
    scores = np.full((len(logs), len(taxonomy.parents)), -np.inf)

    candidates = classifier.children(UNNAMED)
    nearest = classifier.nearest_means(everyone, candidates)
    markers = CLASS_MARKER_WEIGHT * classifier.marker_scores(everyone, candidates)
    scores[:, candidates] = markers - classifier.shortfalls(everyone, nearest)
    probabilities = softmax(scores / CLASS_TEMPERATURE, axis=1)
    best = scores[:, candidates].argmax(axis=1)
    classes = candidates[best]
    fit = classifier.similarities.as_measured[everyone, nearest[everyone, best]] + markers[everyone, best]
    fit = _pooled(fit, best, metacells.subclusters, metacells.sizes)
    types = np.where(fit >= MIN_FIT, classes, UNNAMED)

    for parent in range(len(taxonomy.parents)):
        rows = np.flatnonzero(types == parent)
        children = classifier.children(parent)
        if not (len(rows) and len(children)):
            continue
        subtype_scores = classifier.subtype_scores(rows, parent)
        scores[np.ix_(rows, children)] = subtype_scores[:, :-1]
        choices = _choose_subtypes(subtype_scores, rows, metacells)
        if batch_effects:
            min_lead = SUBTYPE_MARKER_WEIGHT * MIN_LEAD_ACROSS_BATCHES
            choices = batch_effects.reconcile(rows, choices, subtype_scores, min_lead)
        types[rows] = np.append(children, parent)[choices]
    return Classification(types, classes, fit, scores, probabilities)


def cell_confidence(found: Classification, metacells: Metacells, graph: sparse.csr_matrix) -> np.ndarray:
    """Give each cell the mean probability of its class among its neighbours, lowered where the fit is poor."""
    classes = found.classes[metacells.of_cells]
    of_edges = found.class_probabilities[metacells.of_cells[graph.indices], to_entries(classes, graph)]
    degrees = row_sums(graph)
    of_neighbors = row_sums(with_values(graph, graph.data * of_edges)) / np.maximum(degrees, 1e-20)
    probabilities = np.where(degrees > 0, of_neighbors, found.class_probabilities[metacells.of_cells, classes])
    by_fit = np.where(found.types == UNNAMED, 0, np.minimum(found.fit / SURE_FIT, 1))
    return np.minimum(probabilities * by_fit[metacells.of_cells], 1).astype(np.float32)
