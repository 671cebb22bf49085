"""The one place where an object is changed."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._format.slots import FORMAT_VERSION, PCA_KEY, Slots
from .._input.arguments.container import Container
from .result import stored_runs

_OWNED = ("obs", "obsm", "obsp")


@dataclass
class Changes:
    """What a call will remove and write, by attribute. Nothing happens until `apply`."""

    writes: dict[str, dict[str, Any]] = field(default_factory=lambda: {name: {} for name in (*_OWNED, "varm", "uns")})
    removals: list[tuple[str, str]] = field(default_factory=list)

    def __getitem__(self, attribute: str) -> dict[str, Any]:
        return self.writes[attribute]

    def replace_run(self, data: Container, names: Slots, entry: dict[str, Any], keep: Collection[str]) -> None:
        """Store `entry` with a list of the slots written, and remove what an earlier run with this key left.

        Embeddings named in `keep` were input, and stay.
        """
        owned = {attribute: [key for key in self[attribute] if key != PCA_KEY] for attribute in _OWNED}
        runs = stored_runs(data)
        earlier = runs.pop(names.key, None)
        for attribute in _OWNED:
            claimed = {key for run in runs.values() for key in run.slots(attribute)}
            for key in earlier.slots(attribute) if earlier else []:
                if attribute == "obsm" and key in keep:
                    owned[attribute].append(key)
                elif key not in claimed:
                    self.removals.append((attribute, key))
        # Empty lists are left out: they come back from a file as arrays of floats.
        slots = {attribute: list(dict.fromkeys(keys)) for attribute, keys in owned.items() if keys}
        self["uns"][names.key] = {**entry, "format_version": FORMAT_VERSION, "slots": slots}

    def apply(self, container: Container, *, copy: bool) -> Any:
        """Make all the changes or none. Return the changed copy if `copy`, else None."""
        data = container.for_writing(copy=copy)
        columns = [*self["obs"], *(key for attribute, key in self.removals if attribute == "obs")]
        stale = [("uns", key) for column in columns for key in (Slots(column).colors, f"dendrogram_{column}")]
        steps = [(attribute, key, None) for attribute, key in self.removals + stale]
        steps += [(attribute, key, value) for attribute, values in self.writes.items() for key, value in values.items()]

        obs = data.obs.copy()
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
        is_lazy_table = attribute == "obs" and not isinstance(holder, pd.DataFrame)
        del (holder.ds if is_lazy_table else holder)[key]
