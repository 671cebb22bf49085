"""Tells whether a call may write its slots, or would overwrite the user's own work."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from .._format.slots import DEFAULT_KEY, PCA_KEY, Slots
from .._input.arguments.container import Container
from .._input.run import Run
from .._log import warn
from .stored_annotation import annotation_entry


def _is_replaceable(entry: Any, has_column: bool) -> bool:
    """Detect our own record, or what `anndata.concat` left of it, or the settings of a clustering such as Leiden's."""
    if not isinstance(entry, Mapping):
        return False
    return "format_version" in entry or (has_column and set(entry) <= {"params", "modularity"})


def _is_earlier_run(data: Container, runs: Mapping[str, Run], slots: Slots) -> bool:
    """Tell whether slots are an earlier run's. `anndata.concat` drops `uns`, so they may be known by `obs` alone."""
    if slots.key == DEFAULT_KEY or slots.key in runs or slots.confidence in data.obs:
        return True
    return any(key.startswith(slots.kernel("")) for key in data.obsp)


def _refuse_to_overwrite(what: str, attribute: str, key: str) -> None:
    raise ValueError(f'The {what} would overwrite `{attribute}["{key}"]`. Choose another `key_added`.')


def check_run_slots(
    data: Container, runs: Mapping[str, Run], slots: Slots, columns: list[Slots], input_keys: Collection[str]
) -> None:
    """Refuse a key whose slots hold the input, another tool's work, or the cells' names.

    `slots` are the run's, `columns` those of each clustering, and `input_keys` the keys in `obsm` that it reads.
    """
    for column in [slots, *columns]:
        is_input = column.factor in (*input_keys, PCA_KEY)
        if is_input or (column.factor in data.obsm and not _is_earlier_run(data, runs, column)):
            _refuse_to_overwrite("results", "obsm", column.factor)
        check_column_name(data, column.key)
    if not _is_earlier_run(data, runs, slots):
        for attribute, key in (("obsp", slots.connectivities), ("obsp", slots.distances), ("obs", slots.leaf)):
            if key in getattr(data, attribute):
                _refuse_to_overwrite("results", attribute, key)
    if slots.key in data.uns and not _is_replaceable(data.uns[slots.key], slots.key in data.obs):
        _refuse_to_overwrite("results", "uns", slots.key)


def check_not_needed(columns: Iterable[Slots], needed: Collection[str]) -> None:
    """Refuse to write columns of `obs` that a run reads, as its `batch_key` or its `restrict_to`."""
    for slots in columns:
        for column in (slots.key, slots.confidence):
            if column in needed:
                raise ValueError(
                    f'The result would overwrite `obs["{column}"]`, which a run depends on. Choose another `key_added`.'
                )


def batch_columns(runs: Mapping[str, Run]) -> set[str]:
    """Name the columns that any stored run was corrected for. Our own clusters may still be made again."""
    columns = {column for run in runs.values() if not run.fault for column in run.param_list("batch_key")}
    return columns - {column for run in runs.values() for column in run.written("obs")}


def check_annotation_slots(data: Container, runs: Mapping[str, Run], slots: Slots, own_run: Run | None) -> None:
    """Refuse a key for cell types whose slots belong to a clustering, are read by one, or are another tool's."""
    restricted_by = [own_run.params["restrict_to"]["column"]] if own_run and own_run.is_restricted else []
    check_not_needed([slots], {*batch_columns(runs), *restricted_by})
    run_columns = {column for run in runs.values() for column in run.written("obs")}
    for column in (slots.key, slots.confidence):
        if column in run_columns:
            _refuse_to_overwrite("names", "obs", column)
    if slots.key in data.uns and annotation_entry(data, slots) is None:
        _refuse_to_overwrite("names", "uns", slots.key)
    check_column_name(data, slots.key)


def free_class_slots(data: Container, slots: Slots) -> Slots | None:
    """Give the slots for the classes of some types, or None with a warning if their column is the user's."""
    classes = slots.classes
    is_ours = (annotation_entry(data, slots) or {}).get("class_key") == classes.key
    # `anndata.concat` drops `uns`, so without any record they are known by the names' own pair of columns.
    is_ours |= slots.key not in data.uns and slots.key in data.obs and slots.confidence in data.obs
    if classes.key != data.obs_names.name and (is_ours or classes.key not in data.obs):
        return classes
    warn(
        f'`obs["{classes.key}"]` is your own, so it is kept and no classes are stored. '
        "To get them, rename that column or choose another `key_added`."
    )
    return None


def may_write_subclusters(data: Container, runs: Mapping[str, Run], slots: Slots) -> bool:
    """Tell whether the subclusters' columns are free, or were written for this key. Warn if they are the user's."""
    subclusters = slots.subclusters
    columns = (subclusters.key, subclusters.confidence)
    taken = [column for column in columns if column in data.obs or column == data.obs_names.name]
    writers = {key for key, run in runs.items() if subclusters.key in run.written("obs")}
    if writers:
        are_ours = writers == {slots.key}
    else:
        # `anndata.concat` drops `uns`, so without any record they are known by the pair of columns alone.
        are_ours = subclusters.transfer in data.uns or (slots.key not in runs and len(taken) == len(columns))
    if subclusters.key not in runs and (are_ours or not taken):
        return True
    warn(
        f'`obs["{taken[0] if taken else subclusters.key}"]` is your own, so it is kept and no subclusters are stored. '
        "To get them, rename that column or choose another `key_added`."
    )
    return False


def check_column_name(data: Container, column: str) -> None:
    """Refuse a column that could not be saved beside the index of `obs`."""
    if column == data.obs_names.name:
        raise ValueError(f"{column!r} names the index of `obs`, so it cannot be saved. Choose another `key_added`.")
