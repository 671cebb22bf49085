"""The whole method, from embeddings to labels, for any preset."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .compute.arrays import group_rows, without_gaps
from .compute.graphs import unconnected_sets
from .compute.streams import Stream
from .compute.workers import SERIAL, Result, Workers
from .embed import Coordinates
from .evidence import Profiles
from .presets import cells, paper
from .records import Inputs, KernelSet, Outcome, Preset, Task
from .solve import (
    MANY_CLUSTERS,
    SOLVED_TOGETHER,
    Clustering,
    Subclusters,
    centrality,
    factor_from_labels,
    labels_from_factor,
    solve,
    walk_confidence,
)
from .tree import Hierarchy, Tier, Tree, cells_to_test, without_noise

PRESETS: dict[str, Preset] = {"cells": cells, "paper": paper}
_DIVIDING = "dividing clusters"


def build_kernels(inputs: Inputs, preset: Preset, seed: int, workers: Workers) -> KernelSet:
    """Make the kernels."""
    return preset.build_kernels(inputs, Stream.KERNELS.rng(seed), workers)


def cluster(inputs: Inputs, task: Task, workers: Workers) -> Outcome:
    """Make the kernels, and solve for each count, or for the count that the start suggests."""
    preset, counts = task.preset, task.cluster_numbers
    kernels = build_kernels(inputs, preset, task.seed, workers)
    if counts and max(counts) > (n_distinct := len(kernels.order.rows)):
        raise ValueError(
            f"`n_clusters` is {max(counts):,}, but there are only {n_distinct:,} distinct cells. Ask for fewer."
        )
    start = preset.start(kernels, Stream.START.rng(task.seed), workers)
    tree, hierarchy = start.tree, start.tree.hierarchy if start.tree else None
    if counts is None:
        if tree is None:
            raise ValueError("This preset cannot choose the number of clusters. Give `n_clusters`.")
        _check_n_clusters(tree.hierarchy.suggested, len(kernels.order.rows), kernels, task)
        clusterings = [_solve_by_pieces(tree, kernels, preset, workers)]
        if task.subclusters:
            hierarchy, clusterings[0] = _subcluster(tree, clusterings[0], kernels, task, workers)
    elif tree:
        hierarchy = _hierarchy_for(counts, tree, task, workers)
        clusterings = [
            _solve_from(factor_from_labels(hierarchy.cut(count)), kernels, preset, workers) for count in counts
        ]
    else:
        clusterings = [_solve_from(start.factor(count), kernels, preset, workers) for count in counts]
    return Outcome([_in_input_order(one, kernels) for one in clusterings], kernels, hierarchy)


def _in_input_order(found: Clustering, kernels: KernelSet) -> Clustering:
    """Give the final result. A U that was solved in pieces stays sparse until now, since each step copies it."""
    found = found.at(kernels.order.places).numbered_by_size()
    return found if isinstance(found.factor, np.ndarray) else replace(found, factor=found.factor.toarray())


def _check_n_clusters(count: int, n_cells: int, kernels: KernelSet, task: Task) -> None:
    """Let the caller refuse a count that it could not know of, before U is allocated."""
    if task.check_n_clusters:
        task.check_n_clusters(n_cells, len(kernels.kernels), count)


def _hierarchy_for(counts: list[int], tree: Tree, task: Task, workers: Workers) -> Hierarchy:
    """Prepare the hierarchy to be cut at counts that the user gave."""
    hierarchy, suggested = tree.hierarchy, tree.hierarchy.suggested
    if max(counts) > suggested:
        members = group_rows(hierarchy.cut(suggested), suggested)
        streams = Stream.SUBCLUSTERS.rng(task.seed).spawn(suggested)

        def build(place: int) -> Hierarchy:
            return tree.inside(members[place], streams[place], is_tested=False)[0]

        hierarchy = hierarchy.deepened(members, _largest_first(build, members, range(suggested), workers, _DIVIDING))
    return hierarchy.for_fewer_clusters() if min(counts) < suggested else hierarchy


def _largest_first(
    work: Callable[[int], Result], members: list[np.ndarray], places: Sequence[int], workers: Workers, stage: str
) -> list[Result]:
    """Work on some clusters. The largest go first, so that no thread is left alone with one at the end."""
    order = sorted(places, key=lambda place: -len(members[place]))
    results = dict(zip(order, workers.map(work, order, stage), strict=True))
    return [results[place] for place in places]


class _Division(NamedTuple):
    """One cluster's hierarchy and axes, and its cells' subclusters and confidence in them."""

    hierarchy: Hierarchy
    coordinates: Coordinates
    labels: np.ndarray
    confidence: np.ndarray | int = 1

    @classmethod
    def cut(cls, hierarchy: Hierarchy, coordinates: Coordinates) -> "_Division":
        return cls(hierarchy, coordinates, hierarchy.cut(hierarchy.count(Tier.SUBCLUSTERS)))


def _inside_each(
    members: list[np.ndarray], tree: Tree, kernels: KernelSet, task: Task, workers: Workers
) -> list[_Division]:
    """Divide each cluster with the solver. With expression to read, splits must stand above noise."""
    streams, source = Stream.SUBCLUSTERS.rng(task.seed).spawn(len(members)), task.profiles

    def solved(place: int, cut: _Division) -> _Division:
        if not cut.labels.any():
            return cut
        _check_n_clusters(int(cut.labels.max()) + 1, len(cut.labels), kernels, task)
        among = kernels.among(members[place], cut.coordinates)
        inner = _solve_from(factor_from_labels(cut.labels), among, task.preset, SERIAL)
        return cut._replace(labels=inner.labels, confidence=inner.confidence)

    def build(place: int) -> _Division:
        cut = _Division.cut(*tree.inside(members[place], streams[place], is_tested=bool(source and source.is_wide)))
        return cut if source else solved(place, cut)

    built = _largest_first(build, members, range(len(members)), workers, _DIVIDING)
    if source is None:
        return built
    cells = [cells_to_test(one.labels, rng) for one, rng in zip(built, streams, strict=True)]
    rows = [task.rows_to_read(kernels, own[drawn]) for own, drawn in zip(members, cells, strict=True)]

    def test(profiles: Profiles, place: int) -> _Division:
        def tested(one: _Division) -> Hierarchy:
            return without_noise(one.hierarchy, one.labels[cells[place]], rows[place], profiles)

        # The cut is tested first, so that noise is not solved for. The solver moves borders, so its result is too.
        kept = tested(one := built[place])
        while True:
            one = solved(place, _Division.cut(kept, one.coordinates))
            if (kept := tested(one)) is one.hierarchy:
                return one

    waves = (
        _largest_first(partial(test, read), members, places, workers, "testing splits")
        for places, read in source.read_in_chunks(rows)
    )
    return [one for wave in waves for one in wave]


def _subcluster(
    tree: Tree, clusters: Clustering, kernels: KernelSet, task: Task, workers: Workers
) -> tuple[Hierarchy, Clustering]:
    """Solve again inside each cluster that its own hierarchy divides."""
    members = group_rows(clusters.labels, clusters.n_clusters)
    divided = _inside_each(members, tree, kernels, task, workers)
    labels, confidence, first = np.empty(len(clusters.labels), np.int32), clusters.confidence.copy(), 0
    for rows, one in zip(members, divided, strict=True):
        labels[rows] = first + one.labels
        confidence[rows] *= one.confidence
        first += one.hierarchy.count(Tier.SUBCLUSTERS)
    deep = tree.hierarchy.deepened(members, [one.hierarchy for one in divided])
    return deep, replace(clusters, subclusters=Subclusters(labels, confidence))


def _solve_by_pieces(tree: Tree, kernels: KernelSet, preset: Preset, workers: Workers) -> Clustering:
    """Solve for the suggested count. Very many clusters are solved in sets that no edge joins, if there are such."""
    start = tree.hierarchy.cut(count := tree.hierarchy.suggested)
    sets = unconnected_sets(tree.graph, start, SOLVED_TOGETHER) if count > MANY_CLUSTERS else []
    if len(sets) < 2:
        return _solve_from(factor_from_labels(start), kernels, preset, workers)

    def solve_set(rows: np.ndarray) -> Clustering:
        return _solve_from(factor_from_labels(without_gaps(start[rows])), kernels.among(rows, None), preset, SERIAL)

    solved, sizes = workers.map(solve_set, sets, "solving"), [len(rows) for rows in sets]
    n_steps = max(len(one.objective) for one in solved)
    firsts = np.cumsum([0, *(one.n_clusters for one in solved)])
    joined = Clustering(
        np.concatenate([first + one.labels for first, one in zip(firsts, solved, strict=False)]),
        np.concatenate([one.confidence for one in solved]),
        sparse.block_diag([sparse.csr_matrix(one.factor) for one in solved], "csr"),
        np.average([one.weights for one in solved], axis=0, weights=sizes),
        np.average([np.pad(one.objective, (0, n_steps), "edge")[:n_steps] for one in solved], axis=0, weights=sizes),
    )
    return _with_centrality(joined.at(np.argsort(np.concatenate(sets))), kernels, workers)


def _with_centrality(found: Clustering, kernels: KernelSet, workers: Workers) -> Clustering:
    if kernels.coordinates:
        found.confidence[:] *= centrality(kernels.coordinates.leading, found.labels, workers)
    return found


def _solve_from(first: np.ndarray, kernels: KernelSet, preset: Preset, workers: Workers) -> Clustering:
    """Run the solver from a first U, and read labels and confidence from its result."""
    weigh = preset.weighing(kernels, first.shape[1])
    solution = solve(kernels.summed, first, kernels.priors, weigh, preset.SCHEDULE, workers)
    labels = labels_from_factor(solution.factor)
    confidence = walk_confidence(kernels.summed.graph(solution.weights, workers), labels, workers)
    found = Clustering(labels, confidence, solution.factor, solution.weights, solution.objective)
    return _with_centrality(found, kernels, workers)
