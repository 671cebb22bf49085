"""The whole method, from embeddings to labels, for any preset."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .compute.arrays import group_rows
from .compute.streams import Stream
from .compute.workers import SERIAL, Result, Workers
from .presets import cells, paper
from .records import Inputs, KernelSet, Outcome, Preset, Task
from .solve import Clustering, Subclusters, centrality, factor_from_labels, labels_from_factor, solve, walk_confidence
from .tree import Hierarchy, Tier, Tree

PRESETS: dict[str, Preset] = {"cells": cells, "paper": paper}


def build_kernels(inputs: Inputs, preset: Preset, seed: int, workers: Workers) -> KernelSet:
    """Make the kernels."""
    return preset.build_kernels(inputs, Stream.KERNELS.rng(seed), workers)


def cluster(inputs: Inputs, task: Task, workers: Workers) -> Outcome:
    """Make the kernels, and solve for each count, or for the count that the start suggests."""
    preset, counts = task.preset, task.counts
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
        _check_count(tree.hierarchy.suggested, len(kernels.order.rows), kernels, task)
        clusterings = [_solve_from(start.factor(tree.hierarchy.suggested), kernels, preset, workers)]
        if task.subclusters:
            hierarchy, clusterings[0] = _subcluster(tree, clusterings[0], kernels, task, workers)
    elif tree:
        hierarchy = _hierarchy_for(counts, tree, task, workers)
        clusterings = [
            _solve_from(factor_from_labels(hierarchy.cut(count)), kernels, preset, workers) for count in counts
        ]
    else:
        clusterings = [_solve_from(start.factor(count), kernels, preset, workers) for count in counts]
    return Outcome([one.at(kernels.order.places).numbered_by_size() for one in clusterings], kernels, hierarchy)


def _check_count(count: int, n_cells: int, kernels: KernelSet, task: Task) -> None:
    """Let the caller refuse a count that it could not know of, before U is allocated."""
    if task.check_count:
        task.check_count(n_cells, len(kernels.kernels), count)


def _hierarchy_for(counts: list[int], tree: Tree, task: Task, workers: Workers) -> Hierarchy:
    """Prepare the hierarchy to be cut at counts that the user gave."""
    hierarchy, suggested = tree.hierarchy, tree.hierarchy.suggested
    if max(counts) > suggested:
        members = group_rows(hierarchy.cut(suggested), suggested)
        hierarchy = hierarchy.deepened(members, _in_each(members, lambda *job: tree.inside(*job)[0], task, workers))
    return hierarchy.with_outliers_absorbed() if min(counts) < suggested else hierarchy


def _in_each(
    members: list[np.ndarray], work: Callable[[np.ndarray, np.random.Generator], Result], task: Task, workers: Workers
) -> list[Result]:
    """Work on each cluster's rows, with a random stream of its own."""
    streams = Stream.SUBCLUSTERS.rng(task.seed).spawn(len(members))
    # The largest go first, so that no thread is left alone with one at the end.
    order = np.argsort([-len(rows) for rows in members], kind="stable")
    results = workers.map(lambda place: work(members[place], streams[place]), order, "dividing clusters")
    return [results[turn] for turn in np.argsort(order)]


def _subcluster(
    tree: Tree, clusters: Clustering, kernels: KernelSet, task: Task, workers: Workers
) -> tuple[Hierarchy, Clustering]:
    """Solve again inside each cluster that its own hierarchy divides."""

    def divide(rows: np.ndarray, rng: np.random.Generator) -> tuple[Hierarchy, np.ndarray | int, np.ndarray | int]:
        hierarchy, coordinates = tree.inside(rows, rng)
        if (count := hierarchy.count(Tier.SUBCLUSTERS)) == 1:
            return hierarchy, 0, 1
        _check_count(count, len(rows), kernels, task)
        inner = _solve_from(
            factor_from_labels(hierarchy.cut(count)), kernels.among(rows, coordinates), task.preset, SERIAL
        )
        return hierarchy, inner.labels, inner.confidence

    members = group_rows(clusters.labels, clusters.n_clusters)
    divided = _in_each(members, divide, task, workers)
    labels, confidence, first = np.empty(len(clusters.labels), np.int32), clusters.confidence.copy(), 0
    for rows, (hierarchy, inner_labels, inner_confidence) in zip(members, divided, strict=True):
        labels[rows] = first + inner_labels
        confidence[rows] *= inner_confidence
        first += hierarchy.count(Tier.SUBCLUSTERS)
    deep = tree.hierarchy.deepened(members, [hierarchy for hierarchy, _, _ in divided])
    return deep, replace(clusters, subclusters=Subclusters(labels, confidence))


def _solve_from(first: np.ndarray, kernels: KernelSet, preset: Preset, workers: Workers) -> Clustering:
    """Run the solver from a first U, and read labels and confidence from its result."""
    weigh = preset.weighing(kernels, first.shape[1])
    solution = solve(kernels.summed, first, kernels.priors, weigh, preset.SCHEDULE, workers)
    labels = labels_from_factor(solution.factor)
    confidence = walk_confidence(kernels.summed.graph(solution.weights, workers), labels, workers)
    if kernels.coordinates:
        confidence *= centrality(kernels.coordinates.leading, labels, workers)
    return Clustering(labels, confidence, solution.factor, solution.weights, solution.objective)
