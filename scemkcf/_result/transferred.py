"""Lays out transferred labels in their slots."""

import numpy as np
import pandas as pd

from .._core.extend import Labelling, Reference
from .._format.slots import FORMAT_VERSION, Slots
from .._input.arguments.checks import Settings
from .._input.arguments.labels import ReferenceLabels
from .._input.embed.reference import SharedEmbeddings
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


def transfer_changes(
    targets: list[Slots],
    labels: ReferenceLabels,
    results: list[Labelling],
    shared: SharedEmbeddings,
    weights: pd.Series,
    settings: Settings,
    min_confidence: float,
) -> Changes:
    """Lay out each column's labels, confidence, colours and record."""
    changes = Changes()
    for names, (column, source), (codes, confidence) in zip(targets, labels.columns.items(), results, strict=True):
        values, colors = (
            pd.Categorical.from_codes(codes, dtype=source.dtype),
            np.asarray(labels.colors[column]).tolist(),
        )
        if (is_doubtful := confidence < min_confidence).any():
            # Files cannot hold text among numbers.
            values = values.rename_categories([str(name) for name in values.categories]).copy()
            if UNKNOWN not in values.categories:
                values, colors = values.add_categories(UNKNOWN), [*colors, UNKNOWN_COLOR]
            values[is_doubtful] = UNKNOWN
        changes["obs"][names.key] = values
        changes["obs"][names.confidence] = confidence
        changes["uns"][names.transfer] = {
            "params": {
                "obs": column,
                "n_neighbors": settings.n_neighbors,
                "projected": shared.is_projected,
                "corrected": shared.is_corrected,
                "embeddings": [one.rep for one in shared.reference],
                "random_state": settings.seed,
                **({"min_confidence": min_confidence} if min_confidence else {}),
            },
            "kernels": weights.to_frame("weight").copy(),
            "n_missing_genes": shared.n_missing_genes,
            "format_version": FORMAT_VERSION,
        }
        if len(colors) == len(values.categories):
            changes["uns"][names.colors] = colors
    return changes
