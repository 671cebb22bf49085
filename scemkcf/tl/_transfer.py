"""`tl.transfer`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.atlas import build_reference
from .._core.extend import label_chunks
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import RandomState, Settings, fraction, key_list, storage_key
from .._input.arguments.container import Container
from .._input.arguments.labels import read_labels
from .._input.arguments.limits import check_size, warn_if_fewer_neighbors
from .._input.arguments.types import Data, UseRep
from .._input.embed.chunks import chunked
from .._input.embed.embeddings import Reader
from .._input.embed.reference import shared_embeddings
from .._input.run import run_that_wrote
from .._log import info, remark, warn, working
from .._result.claims import check_column_name, may_write_subclusters
from .._result.result import stored_runs
from .._result.stored_annotation import annotation_entry
from .._result.transferred import transfer_changes, view_weights

# A median confidence below this suggests that the two objects do not belong together.
_POOR_FIT = 0.2


def transfer(
    query: Data,
    reference: Any,
    obs: str | Sequence[str] | None = None,
    *,
    use_rep: UseRep = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    key: str = DEFAULT_KEY,
    key_added: str | None = None,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    copy: bool = False,
    min_confidence: float | None = None,
) -> Data | None:
    """Label new cells from a clustered or annotated reference.

    Each query cell gets the Nadaraya-Watson weights that it would have in each of the reference's kernels, and takes
    the label with the most weight. If the reference was clustered with `batch_key`, the query is first corrected
    toward it: batch by batch if it has the same columns, and otherwise as one batch.

    Parameters
    ----------
    query
        The cells to label.
    reference
        The labelled cells. It is not changed. Cells without a label are left out.
    obs
        The column or columns of `reference.obs` to transfer. None takes the clusters and subclusters under `key`, and
        their types from :func:`scemkcf.tl.annotate`.
    use_rep
        An embedding that was made for both objects together, in the forms that :func:`scemkcf.tl.emkcf` takes. The
        query's may be a Dask or zarr array. None takes those that the reference was clustered on if the query shares
        them, and otherwise projects the query's expression, matching genes by name.
    n_pcs
        Use only the leading columns of each embedding. None follows the reference's clustering.
    n_neighbors
        Reference cells that each query cell consults in each kernel. None follows the reference's clustering, or is 15.
    key
        The `key_added` of the reference's clustering, whose kernel weights are used if it exists.
    key_added
        The name of the new column, when there is one. None keeps the reference's name, replacing any such column.
    random_state, n_jobs, copy
        As in :func:`scemkcf.tl.emkcf`.
    min_confidence
        Label the cells below this confidence `"Unknown"`. At 0.5, a type that the reference lacks is caught unless it
        has a close relative there. That takes 0.7, which costs more of the known cells. None labels every cell.

    Returns
    -------
    None, or a changed copy of `query` if `copy=True`. For each column:

    `obs["<column>"]`
        The labels, with the reference's categories and colours.
    `obs["<column>_confidence"]`
        From 0 to 1: low between types, and for types that the reference lacks. 0 for rows without counts.
    `uns["<column>_transfer"]`
        The settings, the weights used, and `n_missing_genes`.
    """
    new, known = Container(query, "query").check_writable(copy=copy), Container(reference, "reference")
    runs, own_runs = stored_runs(known), stored_runs(new)
    run = runs.get(storage_key(key))
    earlier = run.checked().params if run else {}
    settings = Settings.check(
        n_neighbors=earlier.get("n_neighbors", 15) if n_neighbors is None else n_neighbors,
        n_pcs=earlier.get("n_leading_columns") if n_pcs is None and use_rep is None else n_pcs,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    least = 0.0 if min_confidence is None else fraction(min_confidence, "min_confidence")
    labels = read_labels(known, key_list(key if obs is None else obs, "obs"))
    if key_added is not None and len(labels.columns) > 1:
        raise ValueError("`key_added` can name only one column. Leave it out, or transfer the columns one by one.")
    targets: list[Slots] = [Slots(storage_key(column if key_added is None else key_added)) for column in labels.columns]
    if obs is None:
        types = Slots(key).types
        if (
            annotation_entry(known, types)
            and types.key in known.obs
            and known.column(types.key).notna().to_numpy()[labels.known].all()
        ):
            labels, targets = read_labels(known, [types.key, key]), [targets[0].types, *targets]
        both = labels.with_subclusters(known, key)
        if both.has_subclusters and may_write_subclusters(new, targets[-1]):
            labels, targets = both, [*targets, targets[-1].subclusters]
    elif list(labels.columns)[-1] == Slots(key).subclusters.key:
        labels = labels.with_subclusters(known, key)
    for names in targets:
        check_column_name(new, names.key)
    if not new.n_obs:
        raise ValueError("The query has 0 cells. Check your filters.")
    check_size(len(labels.known), 1, None, settings, remedy="Pass a sample of the reference's cells")

    started = info("transferring labels")
    with working(settings.n_threads) as workers:
        shared = shared_embeddings(new, known, use_rep, run, Reader(settings, Slots(key), workers, own_runs | runs))
        model, rows = build_reference(shared.inputs(labels.known, settings.n_neighbors), settings.seed, workers)
        warn_if_fewer_neighbors(model.n_neighbors, settings, len(rows))
        weights = view_weights(model, shared, run)
        results = label_chunks(model, chunked(shared.query, None, workers), labels.codes(rows, weights.to_numpy()))
    coarse = results[:-1] if labels.has_subclusters else results
    empty = shared.empty
    for _, confidence in results:
        confidence[empty] = 0
    if not empty.all() and min(np.median(confidence[~empty]) for _, confidence in coarse) < _POOR_FIT:
        warn(
            "Most query cells fit the reference poorly. Check that both hold the same tissue, and that any `use_rep` "
            "was made for both together."
        )
    changes = transfer_changes(
        targets, labels, results, shared, weights, replace(settings, n_neighbors=model.n_neighbors), least
    )
    # The reasons for the query's own names do not hold for these.
    changes.removals += [("uns", names.key) for names in targets if annotation_entry(new, names)]
    result = changes.apply(new, copy=copy)
    if replaced := next((names.key for names in targets if run_that_wrote(own_runs, names.key)), None):
        remark(
            f"The query's own labels in `obs[\"{replaced}\"]` were replaced by the reference's, and its tree now shows "
            "these. To keep both, transfer with another `key_added`."
        )
    info("    finished", time=started, deep=f"added\n{changes.describe()}")
    return result
