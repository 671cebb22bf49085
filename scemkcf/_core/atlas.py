"""Solving some cells and labelling others from them: a sketch of an atlas, or a reference."""

from dataclasses import replace

import numpy as np

from .compute.chunks import ChunkedCells
from .compute.order import CellOrder
from .compute.streams import Stream
from .compute.workers import Workers
from .extend import Known, Reference, label_chunks, merge_with_sketch, pick_sketch
from .pipeline import cluster
from .presets import cells
from .records import Inputs, Outcome, Task


def cluster_sketch(chunks: ChunkedCells, size: int, inputs: Inputs, task: Task, workers: Workers) -> Outcome:
    """Cluster `size` of the cells, and label the rest from them. The embeddings of `inputs` are read by `chunks`."""
    rng = Stream.PICK_SKETCH.rng(task.seed)
    rows = pick_sketch(chunks, size, lambda pilot: cells.fit_views(pilot, inputs, rng, workers), rng, workers)
    inputs = replace(
        inputs, embeddings=chunks.take(rows), batches=None if inputs.batches is None else inputs.batches[rows]
    )
    solved = cluster(
        inputs, replace(task, input_rows=rows if task.input_rows is None else task.input_rows[rows]), workers
    )

    rng, distinct, fitted = Stream.EXTEND_SKETCH.rng(task.seed), solved.kernels.order.rows, solved.kernels.coordinates
    embeddings = [embedding[distinct] for embedding in inputs.embeddings]
    views = fitted.views if fitted else cells.fit_views(embeddings, inputs, rng, workers)
    reference = Reference.build(views, embeddings, inputs.n_neighbors, rng, workers)
    known = [Known(one.labels[distinct], one.weights if fitted else views.view_priors) for one in solved.clusterings]
    if inner := solved.clusterings[0].subclusters:
        known.append(Known(inner.labels[distinct], known[0].weights, is_nested=True))
    found = label_chunks(reference, chunks, known)
    inner_found = found.pop() if inner else None
    extended = [
        merge_with_sketch(one, rows, rest, inner_found) for one, rest in zip(solved.clusterings, found, strict=True)
    ]
    return replace(solved, clusterings=extended, sketch=rows)


def build_reference(inputs: Inputs, seed: int, workers: Workers) -> tuple[Reference, np.ndarray]:
    """Prepare known cells for labelling new ones. Return the rows that were kept too: one of each set of copies."""
    rng, rows = Stream.TRANSFER.rng(seed), CellOrder.by_content(inputs.embeddings).rows
    embeddings = [embedding[rows] for embedding in inputs.embeddings]
    views = cells.fit_views(embeddings, inputs, rng, workers)
    return Reference.build(views, embeddings, inputs.n_neighbors, rng, workers), rows
