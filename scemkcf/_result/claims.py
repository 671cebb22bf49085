"""Tells whether a call may write its slots, or would overwrite the user's own work."""

from collections.abc import Collection, Mapping
from typing import Any

from .._format.slots import DEFAULT_KEY, PCA_KEY, Slots
from .._input.arguments.container import Container
from .._log import warn
from .result import stored_runs


def _is_replaceable(entry: Any, has_column: bool) -> bool:
    """Detect our own record, or what `anndata.concat` left of it, or the settings of a clustering such as Leiden's."""
    if not isinstance(entry, Mapping):
        return False
    return "format_version" in entry or (has_column and set(entry) <= {"params", "modularity"})


def check_key_is_free(data: Container, columns: list[Slots], inputs: Collection[str]) -> None:
    """Refuse a key whose slots hold the input, another tool's work, or the cells' names. The run's own comes first."""
    for names in columns:
        # `anndata.concat` drops `uns`, so an earlier run may be known by its column in `obs` alone.
        is_earlier_run = (
            names.key == DEFAULT_KEY
            or names.confidence in data.obs
            or names.key in stored_runs(data)
            or any(key.startswith(names.kernel("")) for key in data.obsp)
        )
        taken = [f'`obsm["{names.factor}"]`'] * (
            names.factor in (*inputs, PCA_KEY) or (names.factor in data.obsm and not is_earlier_run)
        )
        if names is columns[0]:
            graphs = [key for key in (names.connectivities, names.distances) if key in data.obsp]
            taken += [f'`obsp["{key}"]`' for key in graphs if not is_earlier_run]
            taken += [f'`obs["{names.leaf}"]`'] * (names.leaf in data.obs and not is_earlier_run)
            if names.key in data.uns and not _is_replaceable(data.uns[names.key], names.key in data.obs):
                taken.append(f'`uns["{names.key}"]`')
        if taken:
            raise ValueError(f"The results would overwrite {taken[0]}. Choose another `key_added`.")
        check_column_name(data, names.key)


def may_write_subclusters(data: Container, names: Slots) -> bool:
    """Tell whether the subclusters' columns are free, or were written for this key. Warn if they are the user's."""
    inner, runs = names.subclusters, stored_runs(data)
    taken = [column for column in (inner.key, inner.confidence) if column in data.obs or column == data.obs_names.name]
    writers = {key for key, run in runs.items() if inner.key in run.slots("obs")}
    # `anndata.concat` drops `uns`, so without any record they are known by the pair of columns alone.
    is_own = writers == {names.key} or (not writers and names.key not in runs and len(taken) == 2)
    is_own |= not writers and inner.transfer in data.uns
    if inner.key in runs or (taken and not is_own):
        warn(
            f'`obs["{(taken or [inner.key])[0]}"]` is your own, so it is kept and no subclusters are stored. '
            "To get them, rename that column or choose another `key_added`."
        )
        return False
    return True


def check_column_name(data: Container, column: str) -> None:
    """Refuse a column that could not be saved beside the index of `obs`."""
    if column == data.obs_names.name:
        raise ValueError(f"{column!r} names the index of `obs`, so it cannot be saved. Choose another `key_added`.")
