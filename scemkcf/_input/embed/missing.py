"""Brings the embeddings of several modalities to the same cells, when they hold different ones or another order."""

from dataclasses import replace

import numpy as np

from ..._core.compute.streams import Stream
from ..._core.extend import fill_missing
from ..findings import Finding, warning
from ..inspection.droplets import empty_rows_warning
from ..plan.records import Call
from .embedding import Embedding

# In a small panel, a smaller share of cells without counts is no sign of unfiltered data.
_MANY_EMPTY = 0.01


def aligned(embedding: Embedding, rows: np.ndarray | None) -> Embedding:
    """Put a modality's embedding in the order of the MuData's cells, given their `rows` in it, or −1 if absent."""
    if rows is None:
        return embedding
    is_absent = rows < 0
    if embedding.is_absent is not None:
        is_absent |= embedding.is_absent[rows]
    is_empty = None if embedding.is_empty is None else embedding.is_empty[rows] & (rows >= 0)
    values = embedding.values[rows]
    computed = None if embedding.computed is None else values
    return replace(embedding, values=values, computed=computed, is_empty=is_empty, is_absent=is_absent)


def with_every_cell(embeddings: list[Embedding], call: Call) -> tuple[list[Embedding], list[Finding]]:
    """Fill in the cells that a modality lacks from the others, in place. With one modality, such rows are empty."""
    if not any(embedding.is_absent is not None and embedding.is_absent.any() for embedding in embeddings):
        return embeddings, []
    n_cells = embeddings[0].values.shape[0]
    present = [
        np.ones(n_cells, bool) if embedding.is_absent is None else ~embedding.is_absent for embedding in embeddings
    ]
    n_incomplete = int((~np.all(present, axis=0)).sum())
    if len(embeddings) == 1 and embeddings[0].normalisation:
        findings = empty_rows_warning(n_incomplete, "the panel", 1) if n_incomplete >= _MANY_EMPTY * n_cells else []
        return [replace(embeddings[0], is_empty=embeddings[0].is_absent)], findings

    arrays = [embedding.values for embedding in embeddings]
    if not all(isinstance(array, np.ndarray) for array in arrays):
        raise ValueError("Dask and zarr embeddings need every modality to hold every cell. Keep the common cells.")
    fill_missing(arrays, present, Stream.MISSING_CELLS.rng(call.settings.seed), call.workers)
    if n_unplaced := int((~np.all(present, axis=0)).sum()):
        raise ValueError(
            f"{n_unplaced:,} cells share none of the chosen modalities with the others. "
            "Keep the common cells, with `muon.pp.intersect_obs`, or run `mdata.update()` after filtering."
        )
    return embeddings, warning(f"{n_incomplete:,} cells lack a modality. They were placed by the modalities they have.")
