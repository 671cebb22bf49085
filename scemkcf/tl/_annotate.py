"""`tl.annotate`."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._annotate.builtin import AUTO
from .._annotate.by_hand import checked_names, name_by_hand, with_cluster_labels
from .._annotate.by_markers import name_by_markers
from .._annotate.by_model import name_by_model
from .._annotate.cells import SolvedCells
from .._annotate.doubts import warn_of_doubts, with_columns_followed
from .._annotate.weights import built_in_weights
from .._core.compute.workers import Workers
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import n_threads, storage_key
from .._input.arguments.container import run_column
from .._input.arguments.types import Data
from .._log import info, remark, working
from .._result.annotation import BY_MODEL, UNKNOWN, Annotation
from .._result.claims import check_annotation_slots, free_class_slots
from .._result.result import Result
from .._result.stored_annotation import annotation_changes, annotation_entry, read_annotation


def annotate(
    adata: Data,
    markers: "Mapping[Any, Any] | pd.DataFrame | str | os.PathLike[str] | None" = None,
    *,
    names: Mapping[Any, str] | None = None,
    key: str = DEFAULT_KEY,
    key_added: str | None = None,
    gene_symbols: str | None = None,
    n_jobs: int | None = None,
    copy: bool = False,
) -> Data | None:
    """Name the cell types: with no list, by a list of markers, or by hand.

    With no list, a built-in model compares each cell's whole transcriptome with about a hundred types of human and
    mouse tissues. With a list, the cell takes the type whose markers are highest around it, so your list sets the
    detail. Cells that fit no type are `"Unknown"`, and one warning lists the names that are in doubt. After
    `batch_key`, a type has one name in all batches. See :doc:`/howto/naming`.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    markers
        `"auto"` for the built-in model, which is also the default without `names`. Or a list of markers:
        `{type: genes}`, a DataFrame, a csv, tsv, xlsx or gmt file, or a built-in list: `"immune"`, `"major"`,
        `"pancreas"`, `"brain"` or `"gut"`. `"CD8A-"` is a negative marker, and a dict in place of the genes holds types
        within a type. Letter case is ignored, and Ensembl IDs and proteins are found too. Naming starts anew.
    names
        `{label: type}` for clusters, subclusters, the labels of a `restrict_to` run inside this one, and types already
        given. It overrules `markers`, and a finer label overrules a coarser. One name for two labels merges them.
        Without `markers`, it amends the names that are there.
    key
        The `key_added` of the run.
    key_added
        The column to write. None is `"<key>_type"`.
    gene_symbols
        A column of `var` with the genes' symbols. None searches `var_names`, and the columns that look like symbols or
        IDs.
    n_jobs
        Threads to use; -1 for all cores. None follows `sc.settings.n_jobs`.
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    None, or a changed copy if `copy=True`.

    `obs["emkcf_type"]`
        The types. With `names` alone, a cell that was never named keeps its cluster's label.
    `obs["emkcf_class"]`
        The broad classes, such as `"T cell"`, or the top level of your list.
    `obs["emkcf_type_confidence"]`
        From 0 to 1: low where another class, or another type of your list, fits about as well.
        1 for cells named by hand, and 0 for unknown ones.
    `uns["emkcf_type"]`
        `types`, a table of each type's doubts, the markers for and against it, and its closest rival; and your
        `names`. :func:`scemkcf.get.clusters` shows them too.
    """
    result = Result.open(adata, key, needs="nothing")
    data = result.data.check_writable(copy=copy)
    threads = n_threads(n_jobs)
    if markers is None and names is None:
        markers = AUTO
    if not data.n_obs:
        raise ValueError("The object has 0 cells. Check your filters.")
    given = {} if names is None else checked_names(names)
    slots = Slots(storage_key(key)).types if key_added is None else Slots(storage_key(key_added))
    check_annotation_slots(data, result.runs, slots, result.stored_run)
    earlier = read_annotation(data, slots)
    # Labels that were transferred have no run, and may be corrected all the same.
    is_without_run = markers is None and not result.stored_run and (earlier or Slots(key).transfer in data.uns)
    clusters = Slots(key) if is_without_run else result.clusters
    if not is_without_run:
        run_column(data, clusters.key)
        result.require_own_cells()

    started = info("naming cell types")
    annotation = earlier
    if markers is not None:
        with working(threads) as workers:
            annotation = _name_anew(SolvedCells.of(result), markers, gene_symbols, workers)
        annotation = with_columns_followed(annotation, result, [slots.key, slots.classes.key])
    annotation = name_by_hand(with_cluster_labels(annotation, data, clusters), given, result, clusters, slots)
    has_classes = any(reasons.cell_class for reasons in annotation.reasons.values()) or markers is not None
    has_classes |= "class_key" in (annotation_entry(data, slots) or {})
    changes = annotation_changes(data, slots, annotation, key, free_class_slots(data, slots) if has_classes else None)
    if markers is not None:
        warn_of_doubts(annotation, slots.key)
    copied = changes.apply(data, copy=copy)
    if markers is not None:
        _remark_on(annotation, earlier, slots)
    info("    finished", time=started, deep=f"added\n{changes.describe()}")
    return copied


def _name_anew(cells: SolvedCells, markers: Any, gene_symbols: str | None, workers: Workers) -> Annotation:
    if isinstance(markers, str) and markers.lower() == AUTO:
        return name_by_model(cells, built_in_weights(), gene_symbols, workers)
    return name_by_markers(cells, markers, gene_symbols, workers)


def _remark_on(annotation: Annotation, earlier: Annotation | None, slots: Slots) -> None:
    unknown_share = (annotation.labels == UNKNOWN).mean()
    if unknown_share > 0.5:
        is_model = annotation.reasons[UNKNOWN].source == BY_MODEL
        where = (
            "of the model, which knows human and mouse tissues"
            if is_model
            else "of the list. Check that it is for this tissue"
        )
        remark(
            f"{unknown_share:.0%} of the cells fit no type {where}. "
            f'`scemkcf.get.markers(adata, groupby="{slots.key}")` shows what marks them.'
        )
    earlier_names = earlier.names if earlier else {}
    if lost := {label: name for label, name in earlier_names.items() if label not in annotation.names}:
        remark(f"Naming starts anew. The names that you gave before are gone: `names={lost}`.")
