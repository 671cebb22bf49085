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
    CLUSTERS_PER_SET,
    MANY_CLUSTERS,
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
    """Build a preset's kernels, as `cluster` does with the same seed."""
    return preset.build_kernels(inputs, Stream.KERNELS.rng(seed), workers)


def cluster(inputs: Inputs, task: Task, workers: Workers) -> Outcome:
    """Build the kernels, and solve for each number of clusters in the task, or for the one that the data suggest."""
    preset = task.preset
    cluster_numbers = task.cluster_numbers
    kernels = build_kernels(inputs, preset, task.seed, workers)
    n_distinct = len(kernels.order.rows)
    if cluster_numbers and max(cluster_numbers) > n_distinct:
        raise ValueError(
            f"`n_clusters` is {max(cluster_numbers):,}, but there are only {n_distinct:,} distinct cells. "
            "Ask for fewer."
        )
    start = preset.start(kernels, Stream.START.rng(task.seed), workers)
    tree = start.tree

    hierarchy = None
    clusterings = []
    if cluster_numbers is None:
        if tree is None:
            raise ValueError("This preset cannot choose the number of clusters. Give `n_clusters`.")
        hierarchy = tree.hierarchy
        _check_n_clusters(hierarchy.suggested, n_distinct, kernels, task)
        clusterings.append(_solve_suggested(tree, kernels, preset, workers))
        if task.subclusters:
            hierarchy, clusterings[0] = _subcluster(tree, clusterings[0], kernels, task, workers)
    elif tree:
        hierarchy = _hierarchy_for(cluster_numbers, tree, task, workers)
        for n_clusters in cluster_numbers:
            clusterings.append(_solve_from(factor_from_labels(hierarchy.cut(n_clusters)), kernels, preset, workers))
    else:
        for n_clusters in cluster_numbers:
            clusterings.append(_solve_from(start.factor(n_clusters), kernels, preset, workers))
    return Outcome([_in_input_order(clustering, kernels) for clustering in clusterings], kernels, hierarchy)


def _in_input_order(clustering: Clustering, kernels: KernelSet) -> Clustering:
    """Bring a clustering from the core's order back to the input rows, with its labels numbered by size."""
    clustering = clustering.at(kernels.order.places).numbered_by_size()
    if isinstance(clustering.factor, np.ndarray):
        return clustering
    # A U that was solved in sets stays sparse until now, since each step copies it.
    return replace(clustering, factor=clustering.factor.toarray())


def _check_n_clusters(n_clusters: int, n_cells: int, kernels: KernelSet, task: Task) -> None:
    """Let the caller refuse a number of clusters that it could not know of, before U is allocated."""
    if task.check_n_clusters:
        task.check_n_clusters(n_cells, len(kernels.kernels), n_clusters)


def _hierarchy_for(cluster_numbers: list[int], tree: Tree, task: Task, workers: Workers) -> Hierarchy:
    """Prepare the hierarchy to be cut at numbers of clusters that the user gave, above or below the suggested one."""
    hierarchy = tree.hierarchy
    suggested = hierarchy.suggested
    if max(cluster_numbers) > suggested:
        members = group_rows(hierarchy.cut(suggested), suggested)
        rngs = Stream.SUBCLUSTERS.rng(task.seed).spawn(suggested)

        def build_subtree(label: int) -> Hierarchy:
            subtree, _ = tree.inside(members[label], rngs[label], is_tested=False)
            return subtree

        subtrees = _map_clusters(build_subtree, members, range(suggested), workers, _DIVIDING)
        hierarchy = hierarchy.with_subtrees(members, subtrees)
    if min(cluster_numbers) < suggested:
        hierarchy = hierarchy.for_fewer_clusters()
    return hierarchy


def _map_clusters(
    function: Callable[[int], Result], members: list[np.ndarray], labels: Sequence[int], workers: Workers, stage: str
) -> list[Result]:
    """Call a function with each of some clusters' `labels`, on the threads, and list the results in that order.

    The clusters with most `members` start first, so that no thread is left alone with a large one at the end.
    """
    by_size = sorted(labels, key=lambda label: -len(members[label]))
    results = dict(zip(by_size, workers.map(function, by_size, stage), strict=True))
    return [results[label] for label in labels]


class _Subclustering(NamedTuple):
    """One cluster's own hierarchy and PCA, and its cells' subclusters and confidence, each (n_cells_in_cluster,)."""

    hierarchy: Hierarchy
    coordinates: Coordinates
    labels: np.ndarray
    confidence: np.ndarray | int = 1

    @classmethod
    def cut(cls, hierarchy: Hierarchy, coordinates: Coordinates) -> "_Subclustering":
        """Read the subclusters from the hierarchy, before any solving."""
        return cls(hierarchy, coordinates, hierarchy.cut(hierarchy.n_clusters_at(Tier.SUBCLUSTERS)))


def _solve_inside(start: _Subclustering, rows: np.ndarray, kernels: KernelSet, task: Task) -> _Subclustering:
    """Refine the subclusters of the cluster at `rows` with the solver, on the kernels' edges among its cells."""
    if not start.labels.any():
        return start
    _check_n_clusters(int(start.labels.max()) + 1, len(start.labels), kernels, task)
    restricted = kernels.among(rows, start.coordinates)
    solved = _solve_from(factor_from_labels(start.labels), restricted, task.preset, SERIAL)
    return start._replace(labels=solved.labels, confidence=solved.confidence)


def _subcluster_each(
    members: list[np.ndarray], tree: Tree, kernels: KernelSet, task: Task, workers: Workers
) -> list[_Subclustering]:
    """Subcluster each cluster, given its cells. If there is expression to read, splits must stand above its noise."""
    rngs = Stream.SUBCLUSTERS.rng(task.seed).spawn(len(members))
    source = task.profiles

    def build(label: int) -> _Subclustering:
        is_tested = source is not None and source.is_wide
        start = _Subclustering.cut(*tree.inside(members[label], rngs[label], is_tested=is_tested))
        return _solve_inside(start, members[label], kernels, task) if source is None else start

    untested = _map_clusters(build, members, range(len(members)), workers, _DIVIDING)
    if source is None:
        return untested
    # Each cluster's subsample, as positions within the cluster and as rows of the expression.
    subsamples = [cells_to_test(start.labels, rng) for start, rng in zip(untested, rngs, strict=True)]
    rows = [task.rows_to_read(kernels, cells[chosen]) for cells, chosen in zip(members, subsamples, strict=True)]

    def test_and_solve(profiles: Profiles, label: int) -> _Subclustering:
        def prune(candidate: _Subclustering) -> Hierarchy:
            return without_noise(candidate.hierarchy, candidate.labels[subsamples[label]], rows[label], profiles)

        # The cut is tested first, so that noise is not solved for. The solver moves borders, so its result is too.
        hierarchy = prune(untested[label])
        while True:
            start = _Subclustering.cut(hierarchy, untested[label].coordinates)
            solved = _solve_inside(start, members[label], kernels, task)
            hierarchy = prune(solved)
            if hierarchy is solved.hierarchy:
                return solved

    tested = []
    for labels, profiles in source.read_in_chunks(rows):
        tested += _map_clusters(partial(test_and_solve, profiles), members, labels, workers, "testing splits")
    return tested


def _subcluster(
    tree: Tree, clusters: Clustering, kernels: KernelSet, task: Task, workers: Workers
) -> tuple[Hierarchy, Clustering]:
    """Add subclusters to a clustering. Return the hierarchy that includes them, and the clustering."""
    members = group_rows(clusters.labels, clusters.n_clusters)
    subclusterings = _subcluster_each(members, tree, kernels, task, workers)
    labels = np.empty(len(clusters.labels), np.int32)
    confidence = clusters.confidence.copy()
    offset = 0
    for rows, subclustering in zip(members, subclusterings, strict=True):
        labels[rows] = offset + subclustering.labels
        confidence[rows] *= subclustering.confidence
        offset += subclustering.hierarchy.n_clusters_at(Tier.SUBCLUSTERS)
    hierarchy = tree.hierarchy.with_subtrees(members, [subclustering.hierarchy for subclustering in subclusterings])
    return hierarchy, replace(clusters, subclusters=Subclusters(labels, confidence))


def _solve_suggested(tree: Tree, kernels: KernelSet, preset: Preset, workers: Workers) -> Clustering:
    """Solve for the suggested number of clusters. Very many are solved in sets, as far as no edge joins those."""
    n_clusters = tree.hierarchy.suggested
    labels = tree.hierarchy.cut(n_clusters)
    sets = unconnected_sets(tree.graph, labels, CLUSTERS_PER_SET) if n_clusters > MANY_CLUSTERS else []
    if len(sets) < 2:
        return _solve_from(factor_from_labels(labels), kernels, preset, workers)

    def solve_set(rows: np.ndarray) -> Clustering:
        return _solve_from(factor_from_labels(without_gaps(labels[rows])), kernels.among(rows, None), preset, SERIAL)

    clustering = _concatenate(workers.map(solve_set, sets, "solving"))
    return _with_centrality(clustering.at(np.argsort(np.concatenate(sets))), kernels, workers)


def _concatenate(parts: list[Clustering]) -> Clustering:
    """Join clusterings of separate cells. U is block-diagonal, and weights and objective are means over the cells."""
    sizes = [len(part.labels) for part in parts]
    offsets = np.cumsum([0, *(part.n_clusters for part in parts[:-1])])
    n_iterations = max(len(part.objective) for part in parts)
    objectives = [np.pad(part.objective, (0, n_iterations - len(part.objective)), "edge") for part in parts]
    return Clustering(
        labels=np.concatenate([offset + part.labels for offset, part in zip(offsets, parts, strict=True)]),
        confidence=np.concatenate([part.confidence for part in parts]),
        factor=sparse.block_diag([sparse.csr_matrix(part.factor) for part in parts], "csr"),
        weights=np.average([part.weights for part in parts], axis=0, weights=sizes),
        objective=np.average(objectives, axis=0, weights=sizes),
    )


def _with_centrality(clustering: Clustering, kernels: KernelSet, workers: Workers) -> Clustering:
    """Multiply each cell's confidence by its centrality, in place, if the cells have coordinates."""
    if kernels.coordinates:
        clustering.confidence[:] *= centrality(kernels.coordinates.leading, clustering.labels, workers)
    return clustering


def _solve_from(initial: np.ndarray, kernels: KernelSet, preset: Preset, workers: Workers) -> Clustering:
    """Run the solver from an initial U, (n_cells, n_clusters), and read labels and confidence from its result."""
    weigh = preset.weighing(kernels, initial.shape[1])
    solution = solve(kernels.summed, initial, kernels.priors, weigh, preset.SCHEDULE, workers)
    labels = labels_from_factor(solution.factor)
    confidence = walk_confidence(kernels.summed.graph(solution.weights, workers), labels, workers)
    clustering = Clustering(labels, confidence, solution.factor, solution.weights, solution.objective)
    return _with_centrality(clustering, kernels, workers)
