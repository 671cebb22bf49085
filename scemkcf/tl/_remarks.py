"""What the log points out about a finished run."""

import numpy as np
import pandas as pd

from .._core.records import Outcome
from .._diagnostics.flags import judge_groups, single_batch_groups, single_group_batches
from .._input.arguments.batches import Batches
from .._input.arguments.request import Request
from .._input.embed.embedded import Embedded
from .._log import remark
from .._result.changes import Changes
from .._result.result import run_partitions
from .._result.tree import ClusterTree
from .._text import listed

# A modality with less than this fraction of the weight that it would usually have is as good as absent.
_LEFT_OUT = 0.01
_MAX_NAMED = 30


def _remark_on_modalities(outcome: Outcome, embedded: Embedded) -> None:
    coordinates = outcome.kernels.coordinates
    if not coordinates:
        return
    kept_shares = pd.Series(coordinates.views.priors / embedded.priors).groupby(embedded.modalities, sort=False).max()
    if weak := list(kept_shares.index[kept_shares < _LEFT_OUT]):
        remark(f"Next to no weight went to {', '.join(weak)}: too noisy, or unrelated to the rest.")


def _remark_on_flags(embedded: Embedded, tree: ClusterTree, columns: list[pd.Categorical]) -> None:
    """Name the flagged clusters and subclusters, with the flags that `get.clusters` will show."""
    partitions = run_partitions(tree, columns[0].codes)
    flags: dict[str, list[str]] = {}
    for labels, verdicts in zip(columns, judge_groups(embedded.expression, partitions, columns), strict=True):
        flags |= {name: verdict.flags for name, verdict in zip(labels.categories, verdicts, strict=True)}
    if flagged := [f"{name} ({', '.join(names)})" for name, names in flags.items() if names]:
        remark(
            f"These may be artefacts or states rather than types: {listed(flagged, _MAX_NAMED)}. "
            "`scemkcf.get.clusters` tells more."
        )


def _remark_on_batches(batches: Batches, labels: pd.Categorical, rows: np.ndarray | None) -> None:
    """Explain the clusters that come from one batch, and the batches whose cells at `rows` lie in one cluster."""
    names = labels.categories
    single_batches = single_batch_groups(batches, labels)
    if single_batches:
        pairs = [f"{names[cluster]} (batch {batches.names[batch]})" for cluster, batch in single_batches.items()]
        remark(
            f"These clusters come from one batch alone: {listed(pairs, _MAX_NAMED)}. Each is a cell type or state "
            "that only its batch has, or a batch effect that remains."
        )
    codes = labels.codes if rows is None else np.where(np.isin(np.arange(len(labels)), rows), labels.codes, -1)
    single_clusters = single_group_batches(batches, codes, len(names), single_batches)
    # With nothing else in a batch to compare, a type of its own cannot be told from its batch effect.
    pairs = [f"{batches.names[batch]} (cluster {names[cluster]})" for batch, cluster in single_clusters.items()]
    if pairs:
        remark(
            f"These batches lie in one cluster alone: {listed(pairs, _MAX_NAMED)}. If one was sorted for a type that "
            "the others lack, the correction has merged it with the nearest type. Compare with a run without "
            "`batch_key`."
        )


def remark_on(outcome: Outcome, request: Request, embedded: Embedded, changes: Changes, tree: ClusterTree) -> None:
    """Name the modalities that were left out, the flagged clusters, and the clusters and batches that coincide.

    The clusters are sound whether or not this works, so an error here is only reported.
    """
    slots = request.columns[0]
    columns = [changes["obs"][key] for key in (slots.key, slots.subclusters.key) if key in changes["obs"]]
    try:
        _remark_on_modalities(outcome, embedded)
        _remark_on_flags(embedded, tree, columns)
        if embedded.plan.batches:
            _remark_on_batches(embedded.plan.batches, columns[0], request.rows)
    except Exception as error:
        remark(
            f"The clusters are stored, but could not be checked for doublets, damage and states ({error!r}). "
            "Look at them with `scemkcf.get.clusters`."
        )
