"""`tl.transfer`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.atlas import build_reference
from .._core.extend import Labelling, label_chunks
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import RandomState, Settings, fraction, key_list, storage_key
from .._input.arguments.container import Container
from .._input.arguments.labels import ReferenceLabels
from .._input.arguments.limits import Preparation, Workload, warn_if_fewer_neighbors
from .._input.arguments.types import Data, UseRep
from .._input.embed.chunks import chunked
from .._input.embed.transfer import embed_both
from .._input.findings import announce, summary
from .._input.plan.memory import dense_inputs
from .._input.plan.records import Call
from .._input.plan.transfer import SharedTables, plan_transfer
from .._input.run import Run, run_that_wrote
from .._log import info, remark, warn, working
from .._result.claims import batch_columns, check_column_name, check_not_needed, may_write_subclusters
from .._result.result import Result
from .._result.stored_annotation import annotation_entry
from .._result.stored_runs import stored_runs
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
    new = Container(query, "query").check_writable(copy=copy)
    result = Result.open(reference, storage_key(key), needs="nothing", argument="reference")
    run = result.stored_run
    earlier = run.params if run else {}
    settings = Settings.check(
        n_neighbors=earlier.get("n_neighbors", 15) if n_neighbors is None else n_neighbors,
        n_pcs=earlier.get("n_leading_columns") if n_pcs is None and use_rep is None else n_pcs,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    min_confidence = 0.0 if min_confidence is None else fraction(min_confidence, "min_confidence")
    query_runs = stored_runs(new)
    known, targets = _labels_to_transfer(new, query_runs, result.data, obs, key, key_added)
    if not new.n_obs:
        raise ValueError("The query has 0 cells. Check your filters.")
    workload = Workload(len(known.known_rows), None, settings)
    workload.check_limits()

    started = info("transferring labels")
    with working(settings.n_threads) as workers:
        call = Call(settings, query_runs | result.runs, workers)
        plan = plan_transfer(new, result.data, use_rep, run, call)
        announce(plan.findings)
        to_make_dense = dense_inputs(plan.shared.reference) if isinstance(plan.shared, SharedTables) else ()
        workload.check_memory(1, Preparation(dense_inputs=to_make_dense), "Pass a sample of the reference's cells")
        shared = embed_both(plan, Slots(key), call)
        announce(shared.findings)
        info(f"    {summary(plan.findings + shared.findings)}")
        # Embeddings that the run clustered as they are were corrected together, if at all.
        if run and plan.batches and not all(embedding.rep in run.priors for embedding in shared.reference):
            shared = shared.corrected(new, plan.batches, call)
        model, distinct = build_reference(shared.inputs(known.known_rows, settings.n_neighbors), settings.seed, workers)
        warn_if_fewer_neighbors(model.n_neighbors, settings, len(distinct))
        weights = view_weights(model, shared, run)
        chunks = chunked(shared.query, None, workers)
        labellings = label_chunks(model, chunks, known.for_core(distinct, weights.to_numpy()))
    is_empty = shared.is_empty
    for _, confidence in labellings:
        confidence[is_empty] = 0
    _warn_of_poor_fit(labellings[:-1] if known.has_subclusters else labellings, is_empty)

    changes = transfer_changes(
        targets,
        known,
        labellings,
        shared,
        weights,
        n_neighbors=model.n_neighbors,
        seed=settings.seed,
        min_confidence=min_confidence,
    )
    # The reasons for the query's own names, and their classes, do not hold for these.
    for slots in targets:
        if entry := annotation_entry(new, slots):
            changes.removals.append(("uns", slots.key))
            changes.removals += [("obs", entry["class_key"])] if "class_key" in entry else []
    copied = changes.apply(new, copy=copy)
    if replaced := [slots.key for slots in targets if run_that_wrote(query_runs, slots.key)]:
        remark(
            f"The query's own labels in `obs[\"{replaced[0]}\"]` were replaced by the reference's, and its tree now "
            "shows these. To keep both, transfer with another `key_added`."
        )
    info("    finished", time=started, deep=f"added\n{changes.describe()}")
    return copied


def _labels_to_transfer(
    query: Container, query_runs: Mapping[str, Run], reference: Container, obs: Any, key: str, key_added: str | None
) -> tuple[ReferenceLabels, list[Slots]]:
    """Read the reference's columns, and name the slots that each will have in the query."""
    known = ReferenceLabels.read(reference, key_list(key if obs is None else obs, "obs"))
    if key_added is not None and len(known.columns) > 1:
        raise ValueError("`key_added` can name only one column. Leave it out, or transfer the columns one by one.")
    targets = [Slots(storage_key(column if key_added is None else key_added)) for column in known.columns]
    if obs is None:
        types = Slots(key).types
        has_types = annotation_entry(reference, types) and types.key in reference.obs
        if has_types and reference.column(types.key).notna().to_numpy()[known.known_rows].all():
            known = ReferenceLabels.read(reference, [types.key, key])
            targets.insert(0, targets[0].types)
        with_subclusters = known.with_subclusters(reference, key)
        if with_subclusters.has_subclusters and may_write_subclusters(query, query_runs, targets[-1]):
            known = with_subclusters
            targets.append(targets[-1].subclusters)
    elif list(known.columns)[-1] == Slots(key).subclusters.key:
        known = known.with_subclusters(reference, key)
    check_not_needed(targets, batch_columns(query_runs))
    for slots in targets:
        check_column_name(query, slots.key)
    return known, targets


def _warn_of_poor_fit(labellings: list[Labelling], is_empty: np.ndarray) -> None:
    if not is_empty.all() and min(np.median(confidence[~is_empty]) for _, confidence in labellings) < _POOR_FIT:
        warn(
            "Most query cells fit the reference poorly. Check that both hold the same tissue, and that any `use_rep` "
            "was made for both together."
        )
