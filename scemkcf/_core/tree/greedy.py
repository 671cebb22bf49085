"""Comparing, rating and merging groups, as compiled loops: clusters are divided side by side, without the GIL.

Numba's cache would miss a change in another file, so tuned numbers come in a `Rule` and are not imported.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compute.compiled import compiled

DISTANCE, SEPARATION, EDGES, SIZE, SMALLER, CONFOUNDING = FIELDS = tuple(range(6))
"""The places in a compared pair's row, as in `Pairs`."""


class State(NamedTuple):
    """The arrays of `Groups`. Moments are by group, then by embedding. `make_up` counts cells by batch, if any."""

    sizes: np.ndarray
    edges: np.ndarray
    alive: np.ndarray
    owner: np.ndarray
    make_up: np.ndarray
    shares: np.ndarray
    priors: np.ndarray
    centroids: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


class Rule(NamedTuple):
    """The numbers of distinctness, all floats."""

    threshold: float
    separation_power: float
    separation_unit: float
    cut_power: float
    least_cut: float
    size_power: float
    size_unit: float
    confounding_slope: float
    gap_power: float
    gap: float
    least_cells: float


@compiled
def _compare(state: State, a: int, b: int, pair: np.ndarray) -> None:
    """Fill a pair's row. Embeddings are averaged unsquared, so what only one of them sees counts less."""
    centroids, means, covariances = state.centroids, state.means, state.covariances
    pair[DISTANCE] = pair[SEPARATION] = 0
    for part in range(len(state.priors)):
        distance = length = spread = 0.0
        for i in range(centroids.shape[2]):
            step = centroids[b, part, i] - centroids[a, part, i]
            distance += step * step
        for i in range(means.shape[2]):
            step = means[b, part, i] - means[a, part, i]
            length += step * step
            half = (covariances[a, part, i, i] + covariances[b, part, i, i]) * step / 2
            for j in range(i):
                both = covariances[a, part, i, j] + covariances[b, part, i, j]
                half += both * (means[b, part, j] - means[a, part, j])
            spread += half * step
        pair[DISTANCE] += state.priors[part] * math.sqrt(distance)
        pair[SEPARATION] += state.priors[part] * min(length / math.sqrt(max(spread, 1e-30)), 100.0)
    first, second = state.sizes[a], state.sizes[b]
    pair[EDGES], pair[SIZE], pair[SMALLER] = state.edges[a, b], first * second / (first + second), min(first, second)
    # How far the two lean to opposite batches. A type that one batch has, beside a mixed one, does not.
    opposed = 0.0
    for batch in range(len(state.shares)):
        share = state.shares[batch]
        leaning = (state.make_up[a, batch] / first - share) * (state.make_up[b, batch] / second - share)
        opposed -= leaning / max(share, 1e-30)
    pair[CONFOUNDING] = min(max(opposed, 0.0), 1.0)


@compiled
def compare_all(state: State, firsts: np.ndarray, seconds: np.ndarray, pairs: np.ndarray) -> None:
    """Fill a row of `pairs` for each first and second group."""
    for i in range(len(pairs)):
        _compare(state, firsts[i], seconds[i], pairs[i])


@compiled
def _distinctness(rule: Rule, pair: np.ndarray) -> float:
    evidence = (
        2 * math.log(pair[DISTANCE] + 1e-9)
        + rule.separation_power * math.log(pair[SEPARATION] / rule.separation_unit + 1e-9)
        - rule.cut_power * math.log(pair[EDGES] / pair[SIZE] + rule.least_cut)
        + rule.size_power * math.log(pair[SIZE] / rule.size_unit)
        - rule.confounding_slope * pair[CONFOUNDING]
    )
    if pair[SMALLER] < rule.least_cells:
        return min(evidence, 0.0) - 100
    # Small groups were picked for being compact, which makes them look farther apart than they are.
    separation = pair[SEPARATION] * (1 - 1 / math.sqrt(pair[SMALLER]))
    return max(evidence - rule.threshold, rule.gap_power * math.log(separation / rule.gap + 1e-9))


@compiled
def rate_all(rule: Rule, pairs: np.ndarray, out: np.ndarray) -> None:
    """Give each pair's distinctness."""
    for i in range(len(pairs)):
        out[i] = _distinctness(rule, pairs[i])


@compiled
def join(state: State, kept: int, absorbed: int) -> None:
    """Add one group to another."""
    centroids, means, covariances, edges = state.centroids, state.means, state.covariances, state.edges
    fraction = state.sizes[absorbed] / (state.sizes[kept] + state.sizes[absorbed])
    for part in range(len(state.priors)):
        for i in range(centroids.shape[2]):
            centroids[kept, part, i] += fraction * (centroids[absorbed, part, i] - centroids[kept, part, i])
        for i in range(means.shape[2]):
            step = (1 - fraction) * (means[absorbed, part, i] - means[kept, part, i])
            for j in range(means.shape[2]):
                change = covariances[absorbed, part, i, j] - covariances[kept, part, i, j]
                between = step * (means[absorbed, part, j] - means[kept, part, j])
                covariances[kept, part, i, j] += fraction * (change + between)
        for i in range(means.shape[2]):
            means[kept, part, i] += fraction * (means[absorbed, part, i] - means[kept, part, i])
    for batch in range(len(state.shares)):
        state.make_up[kept, batch] += state.make_up[absorbed, batch]
    for other in range(len(edges)):
        edges[kept, other] += edges[absorbed, other]
    for other in range(len(edges)):
        edges[other, kept] += edges[other, absorbed]
        if state.owner[other] == absorbed:
            state.owner[other] = kept
    state.sizes[kept] += state.sizes[absorbed]
    state.alive[absorbed] = False


@compiled
def _price(state: State, rule: Rule, sets: np.ndarray, a: int, stop: int, costs: np.ndarray, pair: np.ndarray) -> None:
    """Set what it costs to merge a group with each of those before `stop`, or infinity where it may not."""
    sizes, edges, alive = state.sizes, state.edges, state.alive
    for b in range(stop):
        cost = math.inf
        if b != a and alive[a] and alive[b]:
            if len(sets):
                if sets[a] == sets[b]:
                    _compare(state, a, b, pair)
                    cost = pair[DISTANCE] * pair[DISTANCE] * pair[SIZE]
            elif edges[a, b] > 0 or min(sizes[a], sizes[b]) < rule.least_cells:
                _compare(state, a, b, pair)
                cost = _distinctness(rule, pair)
        costs[a, b] = costs[b, a] = cost


@compiled
def _cheapest(costs: np.ndarray, group: int) -> int:
    best = 0
    for other in range(len(costs)):
        if costs[group, other] < costs[group, best]:
            best = other
    return best


@compiled
def agglomerate(
    state: State,
    rule: Rule,
    sets: np.ndarray,
    below: float,
    costs: np.ndarray,
    partners: np.ndarray,
    merges: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Merge the cheapest pair while it costs less than `below`. Note the `merges` and their `pairs`, and count them.

    With `sets`, pairs are in one set and cost their added variance. Otherwise they touch, or one is tiny, and they
    cost their distinctness.
    """
    n, spare = len(costs), pairs[len(pairs) - 1]
    for group in range(n):
        _price(state, rule, sets, group, group + 1, costs, spare)
    for group in range(n):
        partners[group] = _cheapest(costs, group)
    for count in range(n - 1):
        # Every pair's cost is known to whichever of the two changed last, so the cheapest pair is never missed.
        kept = 0
        for group in range(n):
            if costs[group, partners[group]] < costs[kept, partners[kept]]:
                kept = group
        absorbed = partners[kept]
        if not costs[kept, absorbed] < below:
            return count
        merges[count, 0], merges[count, 1] = kept, absorbed
        _compare(state, kept, absorbed, pairs[count])
        join(state, kept, absorbed)
        _price(state, rule, sets, absorbed, n, costs, spare)
        _price(state, rule, sets, kept, n, costs, spare)
        for group in range(n):
            if state.alive[group] and (partners[group] == kept or partners[group] == absorbed):
                partners[group] = _cheapest(costs, group)
    return n - 1
