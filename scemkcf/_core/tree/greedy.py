"""Greedy agglomerative merging of groups, as compiled loops: clusters are subclustered side by side, without the GIL.

Numba's cache would miss a change in another file, so tuned numbers come in as `Coefficients` and are not imported.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compute.compiled import compiled

# A compared pair is a row of floats, in the order of the fields of `merging.Pairs`.
N_FIELDS = 6
DISTANCE, SEPARATION, EDGES, SIZE, SMALLER, CONFOUNDING = range(N_FIELDS)


class State(NamedTuple):
    """The statistics of the groups, which `join` keeps current. Embeddings of fewer columns are filled up with zeros.

    Attributes
    ----------
    sizes : (n_groups,)
    edges : (n_groups, n_groups)
        The edge weight between groups, scaled so that the whole graph has a weight of 1 for each cell.
    is_active : (n_groups,)
        False once a group has been absorbed.
    merged_into : (n_groups,)
        The active group that each is now part of.
    cells_by_batch : (n_groups, n_batches)
        A contingency table. Without batches it has no columns.
    batch_fractions : (n_batches,)
        Each batch's fraction of all cells.
    priors : (n_embeddings,)
        They sum to 1.
    centroids : (n_groups, n_embeddings, n_columns)
        Means in the smoothed views, which give distances.
    means : (n_groups, n_embeddings, n_columns)
    covariances : (n_groups, n_embeddings, n_columns, n_columns)
        Moments in the leading views, which give separations.
    """

    sizes: np.ndarray
    edges: np.ndarray
    is_active: np.ndarray
    merged_into: np.ndarray
    cells_by_batch: np.ndarray
    batch_fractions: np.ndarray
    priors: np.ndarray
    centroids: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


class Coefficients(NamedTuple):
    """The numbers in `_distinctness`. All are floats, so that the loops are compiled once."""

    threshold: float
    separation_power: float
    separation_unit: float
    cut_power: float
    min_cut: float
    size_power: float
    size_unit: float
    confounding_slope: float
    gap_power: float
    gap: float
    min_cells: float


@compiled
def _compare(state: State, a: int, b: int, pair: np.ndarray) -> None:
    """Fill `pair`, shape (N_FIELDS,), with the comparison of groups `a` and `b`.

    Distance and separation are averaged over the embeddings unsquared, so what only one of them sees counts less.
    """
    centroids = state.centroids
    means = state.means
    covariances = state.covariances
    pair[DISTANCE] = 0
    pair[SEPARATION] = 0
    for view in range(len(state.priors)):
        squared_distance = 0.0
        for i in range(centroids.shape[2]):
            step = centroids[b, view, i] - centroids[a, view, i]
            squared_distance += step * step
        # With δ the difference of the means and Σ the mean of the covariances, Cohen's d along δ is δᵀδ / √(δᵀΣδ).
        squared_length = 0.0
        quadratic_form = 0.0
        for i in range(means.shape[2]):
            step = means[b, view, i] - means[a, view, i]
            squared_length += step * step
            row_sum = (covariances[a, view, i, i] + covariances[b, view, i, i]) * step / 2
            for j in range(i):
                both = covariances[a, view, i, j] + covariances[b, view, i, j]
                row_sum += both * (means[b, view, j] - means[a, view, j])
            quadratic_form += row_sum * step
        pair[DISTANCE] += state.priors[view] * math.sqrt(squared_distance)
        pair[SEPARATION] += state.priors[view] * min(squared_length / math.sqrt(max(quadratic_form, 1e-30)), 100.0)

    size_a = state.sizes[a]
    size_b = state.sizes[b]
    pair[EDGES] = state.edges[a, b]
    pair[SIZE] = size_a * size_b / (size_a + size_b)
    pair[SMALLER] = min(size_a, size_b)
    # How far the two are enriched in opposite batches. A type that one batch has, beside a mixed one, is not.
    confounding = 0.0
    for batch in range(len(state.batch_fractions)):
        expected = state.batch_fractions[batch]
        excess_a = state.cells_by_batch[a, batch] / size_a - expected
        excess_b = state.cells_by_batch[b, batch] / size_b - expected
        confounding -= excess_a * excess_b / max(expected, 1e-30)
    pair[CONFOUNDING] = min(max(confounding, 0.0), 1.0)


@compiled
def compare_all(state: State, firsts: np.ndarray, seconds: np.ndarray, pairs: np.ndarray) -> None:
    """Fill row i of `pairs`, (n_pairs, N_FIELDS), with the comparison of groups `firsts[i]` and `seconds[i]`."""
    for i in range(len(pairs)):
        _compare(state, firsts[i], seconds[i], pairs[i])


@compiled
def _distinctness(coefficients: Coefficients, pair: np.ndarray) -> float:
    """Score a compared pair above 0 if it is to stay apart: its evidence passes the threshold, or a gap parts it."""
    evidence = (
        2 * math.log(pair[DISTANCE] + 1e-9)
        + coefficients.separation_power * math.log(pair[SEPARATION] / coefficients.separation_unit + 1e-9)
        - coefficients.cut_power * math.log(pair[EDGES] / pair[SIZE] + coefficients.min_cut)
        + coefficients.size_power * math.log(pair[SIZE] / coefficients.size_unit)
        - coefficients.confounding_slope * pair[CONFOUNDING]
    )
    if pair[SMALLER] < coefficients.min_cells:
        return min(evidence, 0.0) - 100
    # Small groups were picked for being compact, which makes them look farther apart than they are.
    separation = pair[SEPARATION] * (1 - 1 / math.sqrt(pair[SMALLER]))
    by_gap = coefficients.gap_power * math.log(separation / coefficients.gap + 1e-9)
    return max(evidence - coefficients.threshold, by_gap)


@compiled
def rate_all(coefficients: Coefficients, pairs: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, (n_pairs,), with the distinctness of each row of `pairs`."""
    for i in range(len(pairs)):
        out[i] = _distinctness(coefficients, pairs[i])


@compiled
def join(state: State, kept: int, absorbed: int) -> None:
    """Pool the statistics of group `absorbed` into those of group `kept`."""
    centroids = state.centroids
    means = state.means
    covariances = state.covariances
    edges = state.edges
    fraction = state.sizes[absorbed] / (state.sizes[kept] + state.sizes[absorbed])
    for view in range(len(state.priors)):
        for i in range(centroids.shape[2]):
            centroids[kept, view, i] += fraction * (centroids[absorbed, view, i] - centroids[kept, view, i])
        for i in range(means.shape[2]):
            step = (1 - fraction) * (means[absorbed, view, i] - means[kept, view, i])
            for j in range(means.shape[2]):
                change = covariances[absorbed, view, i, j] - covariances[kept, view, i, j]
                between = step * (means[absorbed, view, j] - means[kept, view, j])
                covariances[kept, view, i, j] += fraction * (change + between)
        for i in range(means.shape[2]):
            means[kept, view, i] += fraction * (means[absorbed, view, i] - means[kept, view, i])
    for batch in range(len(state.batch_fractions)):
        state.cells_by_batch[kept, batch] += state.cells_by_batch[absorbed, batch]
    for other in range(len(edges)):
        edges[kept, other] += edges[absorbed, other]
    for other in range(len(edges)):
        edges[other, kept] += edges[other, absorbed]
        if state.merged_into[other] == absorbed:
            state.merged_into[other] = kept
    state.sizes[kept] += state.sizes[absorbed]
    state.is_active[absorbed] = False


@compiled
def _update_costs(
    state: State, coefficients: Coefficients, sets: np.ndarray, a: int, stop: int, costs: np.ndarray, pair: np.ndarray
) -> None:
    """Set the cost of merging group `a` with each group before `stop`, or infinity where it may not be merged."""
    sizes = state.sizes
    edges = state.edges
    is_active = state.is_active
    for b in range(stop):
        cost = math.inf
        if b != a and is_active[a] and is_active[b]:
            if len(sets):
                if sets[a] == sets[b]:
                    _compare(state, a, b, pair)
                    cost = pair[DISTANCE] * pair[DISTANCE] * pair[SIZE]
            elif edges[a, b] > 0 or min(sizes[a], sizes[b]) < coefficients.min_cells:
                _compare(state, a, b, pair)
                cost = _distinctness(coefficients, pair)
        costs[a, b] = cost
        costs[b, a] = cost


@compiled
def _cheapest_partner(costs: np.ndarray, group: int) -> int:
    best = 0
    for other in range(len(costs)):
        if costs[group, other] < costs[group, best]:
            best = other
    return best


@compiled
def agglomerate(
    state: State,
    coefficients: Coefficients,
    sets: np.ndarray,
    below: float,
    costs: np.ndarray,
    partners: np.ndarray,
    merges: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Merge the cheapest pair of groups while it costs less than `below`. Return the number of merges.

    Parameters
    ----------
    sets : (n_groups,) or empty
        If given, only groups with the same label here merge, at Ward's cost. Otherwise groups merge if they touch or
        one is tiny, and the cost is their distinctness.
    costs : (n_groups, n_groups)
    partners : (n_groups,)
        Working space.
    merges : (n_groups, 2)
    pairs : (n_groups, N_FIELDS)
        Filled, for each merge, with the kept and the absorbed group and with their comparison.
    """
    n_groups = len(costs)
    spare_pair = pairs[len(pairs) - 1]  # there is at most one merge fewer than groups
    for group in range(n_groups):
        _update_costs(state, coefficients, sets, group, group + 1, costs, spare_pair)
    for group in range(n_groups):
        partners[group] = _cheapest_partner(costs, group)
    for n_merges in range(n_groups - 1):
        # Every pair's cost is known to whichever of the two changed last, so the cheapest pair is never missed.
        kept = int(np.intp(0))  # for a literal 0, numba would compile each function below a second time
        for group in range(n_groups):
            if costs[group, partners[group]] < costs[kept, partners[kept]]:
                kept = group
        absorbed = partners[kept]
        if not costs[kept, absorbed] < below:
            return n_merges
        merges[n_merges, 0] = kept
        merges[n_merges, 1] = absorbed
        _compare(state, kept, absorbed, pairs[n_merges])
        join(state, kept, absorbed)
        _update_costs(state, coefficients, sets, absorbed, n_groups, costs, spare_pair)
        _update_costs(state, coefficients, sets, kept, n_groups, costs, spare_pair)
        for group in range(n_groups):
            if state.is_active[group] and (partners[group] == kept or partners[group] == absorbed):
                partners[group] = _cheapest_partner(costs, group)
    return n_groups - 1
