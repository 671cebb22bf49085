"""Lays out transferred labels in their slots."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.extend import Labelling, Reference
from .._format.schema import FORMAT_VERSION
from .._format.slots import Slots
from .._input.arguments.labels import ReferenceLabels, as_text
from .._input.embed.transfer import SharedEmbeddings
from .._input.run import Run
from .annotation import UNKNOWN
from .changes import Changes
from .colors import UNKNOWN_COLOR


def view_weights(reference: Reference, shared: SharedEmbeddings, run: Run | None) -> pd.Series:
    """Take the weights that the reference's clustering learned, if it had these same kernels, or else the priors."""
    names = [f"{shared.reference[view.source].name}_{view.n_axes}" for view in reference.views.members]
    if run and sorted(run.entry["kernels"].index) == sorted(names):
        return run.entry["kernels"]["weight"].loc[names]
    return pd.Series(reference.views.view_priors, names)


def _with_unknown(
    labels: pd.Categorical, colors: list[str], is_doubtful: np.ndarray
) -> tuple[pd.Categorical, list[str]]:
    """Call the doubtful cells unknown."""
    if not is_doubtful.any():
        return labels, colors
    labels = as_text(labels).copy()  # files cannot hold text among numbers
    if UNKNOWN not in labels.categories:
        labels = labels.add_categories(UNKNOWN)
        colors = [*colors, UNKNOWN_COLOR]
    labels[is_doubtful] = UNKNOWN
    return labels, colors


def transfer_changes(
    targets: list[Slots],
    known: ReferenceLabels,
    labellings: list[Labelling],
    shared: SharedEmbeddings,
    weights: pd.Series,
    *,
    n_neighbors: int,
    seed: int,
    min_confidence: float,
) -> Changes:
    """Lay out each column's labels, confidence, colours and record, as `schema.TRANSFER` has it."""
    changes = Changes()
    for slots, column, (codes, confidence) in zip(targets, known.columns, labellings, strict=True):
        labels = pd.Categorical.from_codes(codes, dtype=known.columns[column].dtype)
        labels, colors = _with_unknown(labels, np.asarray(known.colors[column]).tolist(), confidence < min_confidence)
        changes["obs"][slots.key] = labels
        changes["obs"][slots.confidence] = confidence
        if len(colors) == len(labels.categories):
            changes["uns"][slots.colors] = colors
        params: dict[str, Any] = {
            "obs": column,
            "n_neighbors": n_neighbors,
            "projected": shared.is_projected,
            "corrected": shared.is_corrected,
            "embeddings": [embedding.rep for embedding in shared.reference],
            "random_state": seed,
        }
        if min_confidence:
            params["min_confidence"] = min_confidence
        changes["uns"][slots.transfer] = {
            "params": params,
            "kernels": weights.to_frame("weight").copy(),
            "n_missing_genes": shared.n_missing_genes,
            "format_version": FORMAT_VERSION,
        }
    return changes
