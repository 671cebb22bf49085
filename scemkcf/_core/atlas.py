"""Clustering some cells and labelling others from them: a sketch of an atlas, or a reference."""

from dataclasses import replace

import numpy as np

from .compute.chunks import ChunkedCells
from .compute.order import CellOrder
from .compute.streams import Stream
from .compute.workers import Workers
from .extend import KnownLabels, Reference, label_chunks, merge_with_sketch, pick_sketch
from .pipeline import cluster
from .presets import cells
from .records import Inputs, Outcome, Task


def cluster_sketch(chunks: ChunkedCells, size: int, inputs: Inputs, task: Task, workers: Workers) -> Outcome:
    """Cluster a sketch of `size` cells, and transfer its labels to the rest.

    The embeddings are read from `chunks`, and those in `inputs` are ignored.
    """
    rng = Stream.PICK_SKETCH.rng(task.seed)
    rows = pick_sketch(chunks, size, lambda pilot: cells.fit_views(pilot, inputs, rng, workers), rng, workers)
    batches = None if inputs.batches is None else inputs.batches[rows]
    sketch = replace(inputs, embeddings=chunks.take(rows), batches=batches)
    input_rows = rows if task.input_rows is None else task.input_rows[rows]
    outcome = cluster(sketch, replace(task, input_rows=input_rows), workers)

    rng = Stream.EXTEND_SKETCH.rng(task.seed)
    distinct = outcome.kernels.order.rows
    embeddings = [embedding[distinct] for embedding in sketch.embeddings]
    # The published preset has no views, so its kernel weights cannot weigh their votes.
    coordinates = outcome.kernels.coordinates
    views = coordinates.views if coordinates else cells.fit_views(embeddings, sketch, rng, workers)
    reference = Reference.build(views, embeddings, sketch.n_neighbors, rng, workers)
    known = [
        KnownLabels(clustering.labels[distinct], clustering.weights if coordinates else views.view_priors)
        for clustering in outcome.clusterings
    ]
    subclusters = outcome.clusterings[0].subclusters
    if subclusters:
        known.append(KnownLabels(subclusters.labels[distinct], known[0].weights, is_nested=True))

    transferred = label_chunks(reference, chunks, known)
    transferred_subclusters = transferred.pop() if subclusters else None
    clusterings = [
        merge_with_sketch(clustering, rows, labelling, transferred_subclusters)
        for clustering, labelling in zip(outcome.clusterings, transferred, strict=True)
    ]
    return replace(outcome, clusterings=clusterings, sketch=rows)


def build_reference(inputs: Inputs, seed: int, workers: Workers) -> tuple[Reference, np.ndarray]:
    """Index cells as a reference for label transfer. Also return the input rows that it holds, without duplicates."""
    rng = Stream.TRANSFER.rng(seed)
    rows = CellOrder.by_content(inputs.embeddings).rows
    embeddings = [embedding[rows] for embedding in inputs.embeddings]
    views = cells.fit_views(embeddings, inputs, rng, workers)
    return Reference.build(views, embeddings, inputs.n_neighbors, rng, workers), rows
