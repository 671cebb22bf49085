"""Opens an AnnData or a MuData for reading, whether it is in memory, backed, lazily read or a view."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy as shallow_copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._matrix.damage import require_intact
from .checks import key_list, require_key


def qualified(modality: str, key: str) -> str:
    """Name a modality's key as its MuData knows it. `Container.split_key` undoes this."""
    return f"{modality}:{key}"


def is_mudata(data: Any) -> bool:
    """Detect a MuData without importing its library."""
    return any(cls.__name__ == "MuData" for cls in type(data).__mro__)


class _Layers(Mapping[str, Any]):
    """The named layers. Newer anndata lists `X` among them as None. A view's are copies, so they are fetched late."""

    def __init__(self, layers: Any) -> None:
        self._layers = layers
        self._names = [name for name in layers if name is not None]

    def __getitem__(self, name: str) -> Any:
        return self._layers[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _require_intact(data: Any) -> None:
    """Check every sparse matrix. A view's are cut from its parent's as they are fetched, so those are checked."""
    if data.is_view and not is_mudata(data):
        data = data._adata_ref
    for slot in ("layers", "obsm", "obsp", "varm", "varp"):
        for key, matrix in (getattr(data, slot, None) or {}).items():
            if key is not None:  # newer anndata lists `X` among the layers
                require_intact(matrix, f'`{slot}["{key}"]`')
    if is_mudata(data):
        return
    for name, holder in (("`X`", data), ("`raw.X`", data.raw)):
        with suppress(KeyError):  # a backed file without one
            require_intact(getattr(holder, "X", None), name)


class Container:
    """An AnnData or a MuData, opened for reading. An AnnData has no `modalities`, and a MuData has no `X`."""

    def __init__(self, data: Any, argument: str = "adata") -> None:
        from anndata import AnnData

        self.is_mudata = is_mudata(data)
        if not (self.is_mudata or isinstance(data, AnnData)):
            raise TypeError(
                f"`{argument}` must be an AnnData or a MuData, not {type(data).__name__}. "
                "Wrap an array as `AnnData(array)`, or use the `scemkcf.EMKCF` estimator."
            )
        self._data = data
        self._argument = argument
        self.modalities = {name: Container(inner) for name, inner in data.mod.items()} if self.is_mudata else {}
        _require_intact(data)
        self.n_obs = data.n_obs
        self.n_vars = data.n_vars
        self.obs_names = data.obs_names
        self.obs = data.obs
        self.obsm = data.obsm
        self.obsp = data.obsp
        self.var = data.var
        self.varm = data.varm
        self.uns = data.uns
        self.layers: Mapping[str, Any] = {} if self.is_mudata else _Layers(data.layers)

    @cached_property
    def X(self) -> Any:
        """The matrix, or None. A view's is a copy, so it is fetched only when needed."""
        try:
            return None if self.is_mudata or not self.n_vars else self._data.X  # this opens a closed file again
        except KeyError:  # a backed file without one
            return None

    @property
    def var_names(self) -> pd.Index:
        """The features' names."""
        return self._data.var_names

    @property
    def raw(self) -> "Container | None":
        """The same cells with the matrix and the features of `.raw`, if there is one."""
        raw = None if self.is_mudata else self._data.raw
        if raw is None:
            return None
        opened = shallow_copy(self)
        opened._data = raw
        opened.X = raw.X
        opened.var = raw.var
        opened.n_vars = raw.n_vars
        opened.varm = {}
        opened.layers = {}
        opened.uns = {}
        return opened

    def holder(self, owner: str | None) -> "Container":
        """Give the modality of this name, or the object itself if there is none."""
        return self.modalities.get(owner or "", self)

    def split_key(self, key: str) -> tuple[str | None, str]:
        """Split `"rna:X_pca"` or `"rna"` into a modality and its own key. Any other key has no modality."""
        modality, _, inner = key.partition(":")
        return (modality, inner) if modality in self.modalities else (None, key)

    def rows_in(self, modality: str) -> np.ndarray | None:
        """Give each cell's row in a modality, by name, and −1 if it is absent. None means the very same order."""
        names = self.modalities[modality].obs_names
        if names.equals(self.obs_names):
            return None
        if not (names.is_unique and self.obs_names.is_unique):
            raise ValueError(
                f"Cell names repeat, so the cells of modality {modality!r} cannot be matched by name. "
                "Give each cell one name of its own, the same in every modality."
            )
        return names.get_indexer(self.obs_names)

    def in_modality(self, modality: str, codes: np.ndarray) -> np.ndarray:
        """Bring the cells' codes into a modality's own order, with −1 for cells that only it has."""
        rows = self.rows_in(modality)
        if rows is None:
            return codes
        reordered = np.full(self.modalities[modality].n_obs, -1)
        reordered[rows[rows >= 0]] = codes[rows >= 0]
        return reordered

    def features_in(self, modality: str, values: Any) -> np.ndarray:
        """Pick a modality's own from values for all the features, in its order."""
        positions = np.asarray(self._data.varmap[modality]).ravel().astype(np.intp)  # from 1, and 0 for the others'
        is_in_modality = positions > 0
        return np.asarray(values)[is_in_modality][np.argsort(positions[is_in_modality])]

    def has_rep(self, rep: str) -> bool:
        """Tell whether a `use_rep` key can be read."""
        modality, key = self.split_key(rep)
        if modality is not None:
            return self.modalities[modality].has_rep(key)
        return rep in self.obsm or (rep == "X" and self.X is not None)

    def has_column(self, name: str) -> bool:
        """Tell whether `column` can read this name."""
        modality, inner = self.split_key(name)
        return name in list(self.obs.columns) or (modality is not None and inner in self.modalities[modality].obs)

    def column(self, name: Any) -> pd.Series:
        """Read a column of `obs`. For a MuData, `"rna:leiden"` also finds a modality's own."""
        modality, inner = self.split_key(str(name))
        if modality is not None and inner in self.modalities[modality].obs:
            values = self.modalities[modality].column(inner)
            return values if self.rows_in(modality) is None else values.reindex(self.obs_names)
        require_key(name, self.obs.columns, "`obs`")
        values = self.obs[name]
        return values if isinstance(values, pd.Series) else pd.Series(values.to_pandas().array)  # a lazily read table

    def copy_of(self, rows: np.ndarray) -> Any:
        """Copy some cells into an object of their own, in memory."""
        cells = self._data[rows]
        return cells.to_memory() if cells.isbacked else cells.copy()

    def check_writable(self, *, copy: bool) -> "Container":
        """Refuse an object that results could not be written to, or to whose copy."""
        data = self._data
        if data.isbacked and self.is_mudata and (copy or data.is_view):
            raise ValueError(
                "A backed MuData cannot be copied. Pass it whole with `copy=False`, or read it into memory."
            )
        if data.isbacked and data.is_view and not copy:
            raise ValueError(
                f"`{self._argument}` is a view of a backed file, which cannot be written to. "
                "Call `.to_memory()` first, or pass `copy=True`."
            )
        on_disk = [key for key, array in self.obsm.items() if type(array).__module__.startswith(("zarr", "h5py"))]
        if copy and on_disk:
            raise ValueError(
                f'`obsm["{on_disk[0]}"]` lies in a file, so anndata cannot copy it. '
                "Leave `copy=False`, or wrap it with `dask.array.from_array`."
            )
        return self

    def for_writing(self, *, copy: bool) -> Any:
        """Give the user's object, no longer a view, or a copy of it in memory."""
        data = self._data
        if copy:
            return data.to_memory(copy=True) if data.isbacked else data.copy()
        if data.is_view:
            data._init_as_actual(data.copy())  # as scanpy's tools do; there is no public way
        return data


def in_memory(value: Any) -> Any:
    """Read what `anndata.experimental.read_lazy` left on disk."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if isinstance(value, Mapping):
        return {key: in_memory(inner) for key, inner in value.items()}
    return value.compute() if hasattr(value, "__dask_graph__") else value


def run_column(data: Container, name: str) -> pd.Series:
    """Read a column that a run wrote."""
    if name not in data.obs.columns:
        raise KeyError(f'`obs["{name}"]` has been removed or renamed. Put it back, or run `scemkcf.tl.emkcf` again.')
    return data.column(name)


def rep_keys(use_rep: Any) -> list[str]:
    """Spell any form of `use_rep` as one list of keys. A modality's name alone stands for its default embeddings."""
    if not isinstance(use_rep, Mapping):
        return [] if use_rep is None else key_list(use_rep, "use_rep")
    keys = []
    for modality, modality_keys in use_rep.items():
        keys += [qualified(modality, key) for key in rep_keys(modality_keys)] or [modality]
    return keys
