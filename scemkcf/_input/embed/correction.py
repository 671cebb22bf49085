"""Removes batch effects from embeddings that were read, one modality at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.compute.arrays import positions_by_name
from ..._core.compute.streams import Stream
from ..._core.compute.workers import Workers
from ..._core.embed import Correction, subsample_batches
from ..._format.slots import Slots
from ..._log import info
from ..._matrix.scratch import is_scratch
from ..arguments.batches import Batches
from .chunks import chunked, map_rows, map_to_scratch
from .embedding import Embedding


def _by_modality(embeddings: list[Embedding]) -> list[list[int]]:
    """Group the positions of embeddings. Modalities are corrected apart, so that a weak one misleads no other."""
    return positions_by_name([embedding.modality for embedding in embeddings])


def _fit(embeddings: list[Embedding], batches: np.ndarray, rng: np.random.Generator, workers: Workers) -> Correction:
    chunks = chunked(embeddings, None, workers, is_light=True)
    return Correction.fit(subsample_batches(chunks, batches, rng), rng, workers)


def _apply(correction: Correction, embeddings: list[Embedding], batches: np.ndarray, workers: Workers) -> list[Any]:
    """Give the corrected values where the uncorrected ones lie: in memory, in scratch files or on Dask."""
    arrays = [embedding.values for embedding in embeddings]
    if not all(isinstance(array, np.ndarray) for array in arrays):
        return map_rows(correction, embeddings, batches)
    if any(map(is_scratch, arrays)):
        return map_to_scratch(correction, arrays, batches, workers, "correcting batches")
    return correction(arrays, batches, workers)


def corrected_values(embeddings: list[Embedding], batches: np.ndarray, seed: int, workers: Workers) -> list[Any]:
    """Give each embedding's corrected values, given each cell's batch. A single batch needs no correction."""
    if not batches.any():
        return [embedding.values.copy() for embedding in embeddings]
    values: dict[int, Any] = {}
    for positions in _by_modality(embeddings):
        of_modality = [embeddings[position] for position in positions]
        correction = _fit(of_modality, batches, Stream.BATCHES.rng(seed), workers)
        values.update(zip(positions, _apply(correction, of_modality, batches, workers), strict=True))
    return [values[position] for position in range(len(embeddings))]


def corrected(
    embeddings: list[Embedding], batches: Batches, slots: Slots, seed: int, workers: Workers
) -> list[Embedding]:
    """Replace embeddings by corrected ones, each to be stored under a key of our own."""
    info(f"    correcting for {len(batches.names):,} batches of {', '.join(batches.columns)}")
    taken = {embedding.rep for embedding in embeddings if embedding.computed is None}
    results = []
    for embedding, values in zip(embeddings, corrected_values(embeddings, batches.codes, seed, workers), strict=True):
        rep = slots.embedding(embedding.name)
        while rep in taken:
            rep += "_again"
        taken.add(rep)
        results.append(
            replace(
                embedding, rep=rep, values=values, computed=values, pca=None, is_plain_pca=False, uncorrected=embedding
            )
        )
    return results


def corrected_toward(
    query: list[Embedding],
    query_batches: np.ndarray,
    reference: list[Embedding],
    reference_batches: np.ndarray,
    seed: int,
    workers: Workers,
) -> tuple[list[Embedding], list[Embedding]]:
    """Correct a reference by itself, and then move a query's batches toward it."""
    query = list(query)
    reference = list(reference)
    for positions in _by_modality(reference):
        new = [query[position] for position in positions]
        known = [reference[position] for position in positions]
        rng = Stream.BATCHES.rng(seed)
        of_reference = _fit(known, reference_batches, rng, workers)
        of_query = of_reference.for_new(
            subsample_batches(chunked(new, None, workers), query_batches, rng), rng, workers
        )
        for position, values in zip(positions, _apply(of_query, new, query_batches, workers), strict=True):
            query[position] = replace(query[position], values=values)
        for position, values in zip(positions, _apply(of_reference, known, reference_batches, workers), strict=True):
            reference[position] = replace(reference[position], values=values)
    return query, reference
