"""`tl.annotate`."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._annotate.builtin import BUILT_IN
from .._annotate.by_hand import checked_names, name_by_hand, with_cluster_labels
from .._annotate.by_markers import name_by_markers
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import storage_key
from .._input.arguments.container import run_column
from .._input.arguments.types import Data
from .._log import info, remark, working
from .._matrix.machine import usable_cores
from .._result.annotation import UNKNOWN, Annotation
from .._result.claims import check_annotation_slots
from .._result.result import Result
from .._result.stored_annotation import annotation_changes, read_annotation


def annotate(
    adata: Data,
    markers: "Mapping[Any, Any] | pd.DataFrame | str | os.PathLike[str] | None" = None,
    *,
    names: Mapping[Any, str] | None = None,
    key: str = DEFAULT_KEY,
    key_added: str | None = None,
    gene_symbols: str | None = None,
    copy: bool = False,
) -> Data | None:
    """Name the cell types, by a list of markers, by hand, or both.

    Markers are averaged over each cell's neighbours in the run's graph, and the cell takes the type whose markers are
    highest. So your list sets the detail, and not the clusters. Cells that fit no type are `"Unknown"`, and a type that
    the data lack gets no cells. See :doc:`/howto/naming`.

    Parameters
    ----------
    adata
        An AnnData or a MuData on which :func:`scemkcf.tl.emkcf` has run.
    markers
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
    copy
        Return a changed copy, and leave `adata` as it is.

    Returns
    -------
    None, or a changed copy if `copy=True`.

    `obs["emkcf_type"]`
        The types. With `names` alone, a cell that was never named keeps its cluster's label.
    `obs["emkcf_type_confidence"]`
        From 0 to 1: low where another type fits about as well. 1 for cells named by hand, and 0 for unknown ones.
    `uns["emkcf_type"]`
        `types`, a table of the markers for and against each type, those that the data lack, and its closest rival; and
        your `names`. :func:`scemkcf.get.clusters` shows them too.
    """
    result = Result.open(adata, key, needs="nothing")
    data = result.data.check_writable(copy=copy)
    if markers is None and names is None:
        raise ValueError(
            f"Pass `markers`, such as your own dict or one of {', '.join(map(repr, BUILT_IN))}, "
            'or `names`, such as {"0": "T cell"}.'
        )
    if not data.n_obs:
        raise ValueError("The object has 0 cells. Check your filters.")
    given = {} if names is None else checked_names(names)
    slots = Slots(storage_key(key)).types if key_added is None else Slots(storage_key(key_added))
    check_annotation_slots(data, result.runs, slots)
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
        with working(usable_cores()) as workers:
            annotation = name_by_markers(result, markers, gene_symbols, workers)
    annotation = name_by_hand(with_cluster_labels(annotation, data, clusters), given, result, clusters, slots)
    changes = annotation_changes(data, slots, annotation, key)
    copied = changes.apply(data, copy=copy)
    if markers is not None:
        _remark_on(annotation, earlier, slots)
    info("    finished", time=started, deep=f"added\n{changes.describe()}")
    return copied


def _remark_on(annotation: Annotation, earlier: Annotation | None, slots: Slots) -> None:
    unknown_share = (annotation.labels == UNKNOWN).mean()
    if unknown_share > 0.5:
        remark(
            f"{unknown_share:.0%} of the cells fit no type of the list. Check that it is for this tissue. "
            f'`scemkcf.get.markers(adata, groupby="{slots.key}")` shows what marks them.'
        )
    earlier_names = earlier.names if earlier else {}
    if lost := {label: name for label, name in earlier_names.items() if label not in annotation.names}:
        remark(f"Naming by markers starts anew. The names that you gave before are gone: `names={lost}`.")
