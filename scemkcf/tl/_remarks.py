"""What the log points out about a finished run."""

from dataclasses import replace

import numpy as np

from .._core.compute.arrays import parents_of
from .._core.records import Outcome
from .._core.solve import Clustering
from .._diagnostics.flags import ONE_BATCH, confined, judge_groups
from .._format.slots import subcluster_names
from .._input.arguments.batches import Batches
from .._input.arguments.request import Request
from .._input.embed.sources import Sources
from .._input.expression.cells import Expression
from .._log import remark
from .._text import listed

# A modality with less than this fraction of the weight that it would usually have is as good as absent.
_LEFT_OUT = 0.01
_MOST_NAMED = 30


def _remark_on_batches(batches: Batches, labels: np.ndarray, names: list[str]) -> None:
    cells = batches.contingency_table(labels, len(names))
    if own := confined(cells):
        named = listed(
            [f"{names[cluster]} (batch {batches.names[batch]})" for cluster, batch in own.items()], _MOST_NAMED
        )
        remark(
            f"These clusters come from one batch alone: {named}. Each is a cell type or state that only its batch "
            "has, or a batch effect that remains."
        )
    # With nothing else in a batch to compare, a type of its own cannot be told from its batch effect.
    if pure := {batch: cluster for batch, cluster in confined(cells.T).items() if cluster not in own}:
        named = listed(
            [f"{batches.names[batch]} (cluster {names[cluster]})" for batch, cluster in pure.items()], _MOST_NAMED
        )
        remark(
            f"These batches lie in one cluster alone: {named}. If one was sorted for a type that the others lack, "
            "the correction has merged it with the nearest type. Compare with a run without `batch_key`."
        )


def _remark_on_flags(expression: Expression, found: Clustering, request: Request) -> None:
    """Name the flagged clusters, and the subclusters that have a flag which their cluster lacks."""

    def flags_of(labels: np.ndarray) -> list[list[str]]:
        groups = np.full(expression.data.n_obs, -1)
        groups[slice(None) if request.rows is None else request.rows] = labels
        table = judge_groups(expression, groups, int(labels.max()) + 1)
        return [[flag for flag in flags if flag != ONE_BATCH] for flags in table["flags"]]

    names, inner = request.label_names(found.n_clusters), found.subclusters
    finer = flags_of(inner.labels) if inner and inner.labels.max() >= found.n_clusters else []
    flagged = dict(zip(names, coarse := flags_of(found.labels), strict=True))
    if inner and finer:
        parents = parents_of(inner.labels, found.labels)
        for name, parent, flags in zip(subcluster_names(names, parents), parents, finer, strict=True):
            flagged.setdefault(name, [flag for flag in flags if flag not in coarse[parent]])
    if named := [f"{name} ({', '.join(flags)})" for name, flags in flagged.items() if flags]:
        remark(
            f"These may be artefacts or states rather than types: {listed(named, _MOST_NAMED)}. "
            "`scemkcf.get.clusters` tells more."
        )


def remark_on(outcome: Outcome, request: Request, sources: Sources) -> None:
    """Name the modalities that were left out, the flagged clusters, and the clusters and batches that coincide."""
    if coordinates := outcome.kernels.coordinates:
        modalities, factors = np.array(sources.modalities), coordinates.views.priors / sources.priors
        if weak := [
            name for name in dict.fromkeys(sources.modalities) if factors[modalities == name].max() < _LEFT_OUT
        ]:
            remark(f"Next to no weight went to {', '.join(weak)}: too noisy, or unrelated to the rest.")
    if sources.expression and sources.expression.genes:
        _remark_on_flags(sources.expression, outcome.clusterings[0], request)
    if batches := sources.batches:
        batches = batches if request.rows is None else replace(batches, codes=batches.codes[request.rows])
        first = outcome.clusterings[0]
        _remark_on_batches(batches, first.labels, request.label_names(first.n_clusters))
