"""What the log points out about a finished run."""

from dataclasses import replace

import numpy as np

from .._core.records import Outcome
from .._log import remark
from .._prepare.sources import Sources
from .._read.batches import Batches
from .._read.request import Request

# A cluster comes from one batch alone, or the reverse, if that holds this much of it, and chance seldom would.
_ALONE, _BY_CHANCE = 0.95, 1e-3
# A modality with less than this fraction of the weight that it would usually have is as good as absent.
_LEFT_OUT = 0.01
_MOST_NAMED = 30


def _confined(cells: np.ndarray) -> dict[int, int]:
    """Find the rows of a table of cells that lie in one column alone, and give each its column."""
    from scipy.stats import binom

    sizes, most, main = cells.sum(axis=1), cells.max(axis=1), cells.argmax(axis=1)
    shares = cells.sum(axis=0)[main] / cells.sum()
    alone = (most >= _ALONE * sizes) & (binom.sf(most - 1, sizes, shares) < _BY_CHANCE) & (shares < _ALONE)
    return {int(row): int(main[row]) for row in np.flatnonzero(alone)}


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_MOST_NAMED]) + (f" and {len(items) - _MOST_NAMED:,} more" * (len(items) > _MOST_NAMED))


def _remark_on_batches(batches: Batches, labels: np.ndarray, names: list[str]) -> None:
    cells = batches.make_up(labels, len(names))
    if own := _confined(cells):
        listed = _listed([f"{names[cluster]} (batch {batches.names[batch]})" for cluster, batch in own.items()])
        remark(
            f"These clusters come from one batch alone: {listed}. Each is a cell type or state that only its batch "
            "has, or a batch effect that remains."
        )
    # With nothing else in a batch to compare, a type of its own cannot be told from its batch effect.
    if pure := {batch: cluster for batch, cluster in _confined(cells.T).items() if cluster not in own}:
        listed = _listed([f"{batches.names[batch]} (cluster {names[cluster]})" for batch, cluster in pure.items()])
        remark(
            f"These batches lie in one cluster alone: {listed}. If one was sorted for a type that the others lack, "
            "the correction has merged it with the nearest type. Compare with a run without `batch_key`."
        )


def remark_on(outcome: Outcome, request: Request, sources: Sources) -> None:
    """Name the modalities that were left out, and the clusters and batches that coincide."""
    if coordinates := outcome.kernels.coordinates:
        modalities, factors = np.array(sources.modalities), coordinates.views.priors / sources.priors
        if weak := [
            name for name in dict.fromkeys(sources.modalities) if factors[modalities == name].max() < _LEFT_OUT
        ]:
            remark(f"Next to no weight went to {', '.join(weak)}: too noisy, or unrelated to the rest.")
    if batches := sources.batches:
        batches = batches if request.rows is None else replace(batches, codes=batches.codes[request.rows])
        first = outcome.clusterings[0]
        _remark_on_batches(batches, first.labels, request.label_names(first.n_clusters))
