"""The names of everything we store, how stored runs are found, and whether a new one may be written."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

FORMAT_VERSION = 1
DEFAULT_KEY = "emkcf"
PCA, PCA_LOADINGS, PCA_NOTES = "X_pca", "PCs", "pca"


def is_mudata(data: Any) -> bool:
    """Tell a MuData without importing its library."""
    return any(cls.__name__ == "MuData" for cls in type(data).__mro__)


@dataclass(frozen=True)
class Names:
    """The slots of one key."""

    key: str

    @classmethod
    def of_run(cls, key: str, *, restricted: bool) -> "Names":
        """Name a run's slots. As in scanpy, the default key gains `_R` with `restrict_to`."""
        return cls(f"{key}_R" if restricted and key == DEFAULT_KEY else key)

    @property
    def confidence(self) -> str:
        """In `obs`."""
        return f"{self.key}_confidence"

    @property
    def in_sketch(self) -> str:
        """In `obs`."""
        return f"{self.key}_sketch"

    @property
    def factor(self) -> str:
        """In `obsm`."""
        return f"X_{self.key}"

    @property
    def connectivities(self) -> str:
        """In `obsp`."""
        return f"{self.key}_connectivities"

    @property
    def distances(self) -> str:
        """In `obsp`."""
        return f"{self.key}_distances"

    @property
    def colors(self) -> str:
        """In `uns`, written by scanpy."""
        return f"{self.key}_colors"

    @property
    def transfer(self) -> str:
        """In `uns`."""
        return f"{self.key}_transfer"

    def embedding(self, name: str) -> str:
        """In `obsm`."""
        return f"X_{self.key}_{name}"

    def kernel(self, name: str) -> str:
        """In `obsp`."""
        return f"{self.key}_kernel_{name}"

    def for_count(self, n_clusters: int) -> "Names":
        """Name the slots of one count from a list."""
        return Names(f"{self.key}_{n_clusters}")


def _in_memory(value: Any) -> Any:
    """Read what `anndata.experimental.read_lazy` left on disk."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if isinstance(value, Mapping):
        return {key: _in_memory(inner) for key, inner in value.items()}
    return value.compute() if hasattr(value, "__dask_graph__") else value


def stored_runs(data: Any) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """List the entries of `uns` that `tl.emkcf` or `pp.kernels` wrote."""
    for key, entry in data.uns.items():
        if isinstance(entry, Mapping) and {"format_version", "kernels", "slots"} <= set(entry):
            yield key, _in_memory(entry)


def stored_run(data: Any, key: str) -> Mapping[str, Any] | None:
    """Give the stored run with this key, if there is one."""
    entry = dict(stored_runs(data)).get(key)
    if entry is not None and entry["format_version"] > FORMAT_VERSION:
        raise ValueError(f'`uns["{key}"]` was written by a newer scemkcf. Upgrade scemkcf to read it.')
    return entry


def check_target(data: Any, argument: str, *, copy: bool | None) -> None:
    """Refuse an object that results could not be written to. `copy=None` stands for one that is only read."""
    from anndata import AnnData

    if not (isinstance(data, AnnData) or is_mudata(data)):
        raise TypeError(
            f"`{argument}` must be an AnnData or a MuData, not {type(data).__name__}. "
            "Wrap an array as `AnnData(array)`, or use the `scemkcf.EMKCF` estimator."
        )
    if copy is None:
        return
    if data.isbacked and is_mudata(data) and (copy or data.is_view):
        raise ValueError("A backed MuData cannot be copied. Pass it whole with `copy=False`, or read it into memory.")
    if data.isbacked and data.is_view and not copy:
        raise ValueError(
            f"`{argument}` is a view of a backed file, which cannot be written to. "
            "Call `.to_memory()` first, or pass `copy=True`."
        )
    on_disk = [key for key, array in data.obsm.items() if type(array).__module__.startswith(("zarr", "h5py"))]
    if copy and on_disk:
        raise ValueError(
            f'`obsm["{on_disk[0]}"]` lies in a file, so anndata cannot copy it. '
            "Leave `copy=False`, or wrap it with `dask.array.from_array`."
        )


def check_key_is_free(data: Any, columns: list[Names], inputs: Collection[str]) -> None:
    """Refuse a key whose slots hold the input, another tool's embedding, or the cells' names."""
    for names in columns:
        # `anndata.concat` drops `uns`, so an earlier run may be known by its column in `obs` alone.
        ours = names.key == DEFAULT_KEY or names.confidence in data.obs or names.key in dict(stored_runs(data))
        if names.factor in (*inputs, PCA) or (names.factor in data.obsm and not ours):
            raise ValueError(f'The results would overwrite `obsm["{names.factor}"]`. Choose another `key_added`.')
        check_column_name(data, names.key)


def check_column_name(data: Any, column: str) -> None:
    """Refuse a column that could not be saved beside the index of `obs`."""
    if column == data.obs_names.name:
        raise ValueError(f"{column!r} names the index of `obs`, so it cannot be saved. Choose another `key_added`.")
