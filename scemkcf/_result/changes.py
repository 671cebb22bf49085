"""The one place where an object is changed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._format.schema import FORMAT_VERSION
from .._format.slots import PCA_KEY, Slots
from .._input.arguments.container import Container
from .._input.run import Run

_OWNED = ("obs", "obsm", "obsp")


@dataclass
class Changes:
    """What a call will remove and write, by attribute. Nothing happens until `apply`."""

    writes: dict[str, dict[str, Any]] = field(default_factory=lambda: {name: {} for name in (*_OWNED, "varm", "uns")})
    removals: list[tuple[str, str]] = field(default_factory=list)

    def __getitem__(self, attribute: str) -> dict[str, Any]:
        return self.writes[attribute]

    def replace_run(self, runs: Mapping[str, Run], slots: Slots, keep: Collection[str]) -> None:
        """Add the list of the slots written to a run's entry, and remove what an earlier run with this key left.

        Embeddings named in `keep` were input, and stay. So does all that another run claims.
        """
        earlier = runs.get(slots.key)
        written = {}
        for attribute in _OWNED:
            keys = [key for key in self[attribute] if key != PCA_KEY]
            claimed = {key for run in runs.values() if run is not earlier for key in run.written(attribute)}
            for key in earlier.written(attribute) if earlier else []:
                if attribute == "obsm" and key in keep:
                    keys.append(key)
                elif key not in claimed:
                    self.removals.append((attribute, key))
            if keys:  # an empty list would come back from a file as an array of floats
                written[attribute] = list(dict.fromkeys(keys))
        self["uns"][slots.key] |= {"format_version": FORMAT_VERSION, "slots": written}

    def apply(self, container: Container, *, copy: bool) -> Any:
        """Make all the changes or none. Return the changed copy if `copy`, else None."""
        data = container.for_writing(copy=copy)
        columns = [*self["obs"], *(key for attribute, key in self.removals if attribute == "obs")]
        stale = [("uns", key) for column in columns for key in _about_labels(column)]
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


def _about_labels(column: str) -> tuple[str, ...]:
    """Name the entries of `uns` that no longer hold once a column has new labels."""
    return Slots(column).colors, Slots(column).transfer, f"dendrogram_{column}"


def _put(data: Any, attribute: str, key: str, value: Any) -> None:
    """Write a value, or with None remove the key."""
    holder = getattr(data, attribute)
    if value is not None:
        holder[key] = value
    elif key in holder:
        is_lazy_table = attribute == "obs" and not isinstance(holder, pd.DataFrame)
        del (holder.ds if is_lazy_table else holder)[key]
