"""Runs the core on the requested cells, or on a sketch of them."""

from dataclasses import dataclass

import numpy as np

from ..core._hierarchy import Hierarchy
from ..core._pipeline import Clustering, build_kernels, cluster
from ..core._records import KernelSet
from ..core._sketch import extend_sketch, pick_sketch
from ..core._workers import Workers
from .arguments import Settings
from .chunks import chunked
from .request import Request
from .sources import Sources


@dataclass(frozen=True)
class Outcome:
    """`clusterings` cover the requested cells. The kernels cover the solved ones, at `solved_rows` (None for all)."""

    clusterings: list[Clustering]
    kernels: KernelSet
    hierarchy: Hierarchy | None
    solved_rows: np.ndarray | None
    solved_labels: np.ndarray


def solve(request: Request, sources: Sources, settings: Settings, workers: Workers) -> Outcome:
    """Cluster the requested cells."""
    rows, preset, seed = request.rows, settings.preset, settings.seed
    if request.sketch is None:
        inputs = sources.inputs(sources.values_at(rows), rows, settings, workers)
        kernels = build_kernels(inputs, preset, seed, workers)
        clusterings, hierarchy = cluster(kernels, request.counts, preset, seed, workers)
        return Outcome(clusterings, kernels, hierarchy, rows, clusterings[0].labels)

    cells = chunked(sources.embeddings, rows, workers)
    picked = pick_sketch(cells, request.sketch, sources.shares, seed, workers)
    inputs = sources.inputs(cells.take(picked), None, settings, workers)
    kernels = build_kernels(inputs, preset, seed, workers)
    solved, hierarchy = cluster(kernels, request.counts, preset, seed, workers)
    extended = extend_sketch(cells, picked, inputs, kernels, solved, seed, workers)
    return Outcome(extended, kernels, hierarchy, picked if rows is None else rows[picked], extended[0].labels[picked])
