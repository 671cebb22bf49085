"""Removes batch effects from embeddings that were read, one modality at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.compute.arrays import positions_by_name
from ..._core.compute.streams import Stream
from ..._core.compute.workers import Workers
from ..._core.embed import Correction, sample_batches
from ..._format.slots import Slots
from ..._matrix.scratch import is_scratch
from .chunks import chunked, map_rows, map_to_scratch
from .embeddings import Embedding


def _by_modality(embeddings: list[Embedding]) -> list[list[int]]:
    """Group the positions of embeddings. Modalities are corrected apart, so that a weak one misleads no other."""
    return positions_by_name([one.modality for one in embeddings])


def _apply(correction: Correction, embeddings: list[Embedding], batches: np.ndarray, workers: Workers) -> list[Any]:
    if all(isinstance(one.values, np.ndarray) for one in embeddings):
        arrays = [one.values for one in embeddings]
        if any(map(is_scratch, arrays)):
            return map_to_scratch(correction, arrays, batches, workers, "correcting batches")
        return correction(arrays, batches, workers)
    return map_rows(correction, embeddings, batches)


def _fit(embeddings: list[Embedding], batches: np.ndarray, rng: np.random.Generator, workers: Workers) -> Correction:
    return Correction.fit(sample_batches(chunked(embeddings, None, workers, is_light=True), batches, rng), rng, workers)


def corrected_values(embeddings: list[Embedding], batches: np.ndarray, seed: int, workers: Workers) -> list[Any]:
    """Give each embedding's corrected values. Those of a Dask array stay lazy, and one batch needs no correction."""
    if not batches.any():
        return [one.values.copy() for one in embeddings]
    values: dict[int, Any] = {}
    for positions in _by_modality(embeddings):
        own = [embeddings[i] for i in positions]
        correction = _fit(own, batches, Stream.BATCHES.rng(seed), workers)
        values.update(zip(positions, _apply(correction, own, batches, workers), strict=True))
    return [values[i] for i in range(len(embeddings))]


def corrected(
    embeddings: list[Embedding], batches: np.ndarray, names: Slots, seed: int, workers: Workers
) -> list[Embedding]:
    """Replace embeddings by corrected ones, each to be stored under a key of our own."""
    taken, results = {one.rep for one in embeddings if one.computed is None}, []
    for one, values in zip(embeddings, corrected_values(embeddings, batches, seed, workers), strict=True):
        rep = names.embedding(one.name)
        while rep in taken:
            rep += "_again"
        taken.add(rep)
        results.append(
            replace(one, rep=rep, values=values, computed=values, pca=None, is_plain_pca=False, uncorrected=one)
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
    query, reference = list(query), list(reference)
    for positions in _by_modality(reference):
        new, known, rng = [query[i] for i in positions], [reference[i] for i in positions], Stream.BATCHES.rng(seed)
        among = _fit(known, reference_batches, rng, workers)
        toward = among.for_new(sample_batches(chunked(new, None, workers), query_batches, rng), rng, workers)
        moved = _apply(toward, new, query_batches, workers), _apply(among, known, reference_batches, workers)
        for i, of_query, of_reference in zip(positions, *moved, strict=True):
            query[i], reference[i] = replace(query[i], values=of_query), replace(reference[i], values=of_reference)
    return query, reference
