"""The names of everything we store, and the one place where an object is changed."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

FORMAT_VERSION = 1
DEFAULT_KEY = "emkcf"
PCA, PCA_LOADINGS, PCA_NOTES = "X_pca", "PCs", "pca"
_OWNED = ("obs", "obsm", "obsp")


def is_mudata(data: Any) -> bool:
    """Tell a MuData without importing its library."""
    return any(cls.__name__ == "MuData" for cls in type(data).__mro__)


@dataclass(frozen=True)
class Names:
    """The slots of one key."""

    key: str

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


def stored_runs(data: Any) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """List the entries of `uns` that `tl.emkcf` or `pp.kernels` wrote."""
    for key, entry in data.uns.items():
        if isinstance(entry, Mapping) and {"format_version", "kernels", "slots"} <= set(entry):
            yield key, entry


def stored_run(data: Any, key: str) -> Mapping[str, Any] | None:
    """Give the stored run with this key, if there is one."""
    entry = dict(stored_runs(data)).get(key)
    if entry is not None and entry["format_version"] > FORMAT_VERSION:
        raise ValueError(f'`uns["{key}"]` was written by a newer scemkcf. Upgrade scemkcf to read it.')
    return entry


def check_target(data: Any, argument: str, *, copy: bool | None) -> None:
    """Refuse an object that results cannot be written to. `copy=None` stands for one that is only read."""
    from anndata import AnnData

    if not (isinstance(data, AnnData) or is_mudata(data)):
        raise TypeError(
            f"`{argument}` must be an AnnData or a MuData, not {type(data).__name__}. "
            "Wrap an array as `AnnData(array)`, or use the `scemkcf.EMKCF` estimator."
        )
    if data.isbacked and data.is_view and copy is not None and not copy:
        raise ValueError(
            f"`{argument}` is a view of a backed file, which cannot be written to. Call `.to_memory()` first."
        )
    if data.isbacked and copy and is_mudata(data):
        raise ValueError("A backed MuData cannot be copied in memory. Leave `copy=False`.")


def check_key_is_free(data: Any, names: Names, inputs: Collection[str]) -> None:
    """Refuse a key whose slots hold the input, or another tool's embedding."""
    foreign = names.key in data.uns and names.key not in dict(stored_runs(data))
    if names.factor in inputs or names.factor == PCA or (foreign and names.factor in data.obsm):
        raise ValueError(f'`key_added="{names.key}"` would overwrite `obsm["{names.factor}"]`. Choose another key.')


@dataclass
class Changes:
    """What a call will remove and write, by attribute. Nothing happens until `apply`."""

    writes: dict[str, dict[str, Any]] = field(default_factory=lambda: {name: {} for name in (*_OWNED, "varm", "uns")})
    removals: list[tuple[str, str]] = field(default_factory=list)

    def __getitem__(self, attribute: str) -> dict[str, Any]:
        return self.writes[attribute]

    def replace_run(self, data: Any, names: Names, entry: dict[str, Any], keep: Collection[str]) -> None:
        """Store `entry` with a list of the slots written, and remove what an earlier run with this key left.

        Embeddings named in `keep` were input, and stay.
        """
        owned = {attribute: [key for key in self[attribute] if key != PCA] for attribute in _OWNED}
        runs = dict(stored_runs(data))
        earlier = runs.pop(names.key, None)
        for attribute in _OWNED if earlier else ():
            claimed = {key for run in runs.values() for key in run["slots"].get(attribute, [])}
            for key in earlier["slots"].get(attribute, []) if earlier else ():
                if attribute == "obsm" and key in keep:
                    owned[attribute].append(str(key))
                elif key not in claimed:
                    self.removals.append((attribute, str(key)))
        # Empty lists are left out: they come back from a file as arrays of floats.
        slots = {attribute: list(dict.fromkeys(keys)) for attribute, keys in owned.items() if keys}
        self["uns"][names.key] = {**entry, "format_version": FORMAT_VERSION, "slots": slots}

    def apply(self, data: Any, *, copy: bool) -> Any:
        """Make all the changes or none. Return the changed copy if `copy`, else None."""
        if copy:
            data = data.to_memory(copy=True) if data.isbacked else data.copy()
        elif data.is_view:
            data._init_as_actual(data.copy())  # as scanpy's tools do; there is no public way

        columns = [*self["obs"], *(key for attribute, key in self.removals if attribute == "obs")]
        stale = [("uns", key) for column in columns for key in (Names(column).colors, f"dendrogram_{column}")]
        steps = [(attribute, key, None) for attribute, key in self.removals + stale if key not in self[attribute]]
        steps += [(attribute, key, value) for attribute, values in self.writes.items() for key, value in values.items()]

        obs = data.obs.copy(deep=False)
        undo = [
            (attribute, key, getattr(data, attribute).get(key)) for attribute, key, _ in steps if attribute != "obs"
        ]
        try:
            for step in steps:
                _put(data, *step)
        except BaseException:  # Ctrl-C too
            for step in undo:
                _put(data, *step)
            data.obs = obs
            raise
        return data if copy else None

    def describe(self) -> str:
        """List the slots for the log."""
        return "\n".join(f"    {attribute}: {', '.join(values)}" for attribute, values in self.writes.items() if values)


def _put(data: Any, attribute: str, key: str, value: Any) -> None:
    holder = getattr(data, attribute)
    if value is not None:
        holder[key] = value
    elif key in holder:
        del holder[key]
