"""Finds and reads stored runs, and tells whether a new one may be written."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._log import warn
from .._model.names import DEFAULT_KEY, FORMAT_VERSION, PCA_KEY, Names
from .._read.batches import Batches
from .._read.container import Container
from .colors import palette


def _in_memory(value: Any) -> Any:
    """Read what `anndata.experimental.read_lazy` left on disk."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if isinstance(value, Mapping):
        return {key: _in_memory(inner) for key, inner in value.items()}
    return value.compute() if hasattr(value, "__dask_graph__") else value


def stored_runs(data: Container) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """List the entries of `uns` that `tl.emkcf` or `pp.kernels` wrote."""
    for key, entry in data.uns.items():
        if isinstance(entry, Mapping) and {"format_version", "kernels", "slots"} <= set(entry):
            yield key, _in_memory(entry)


def stored_run(data: Container, key: str) -> Mapping[str, Any] | None:
    """Give the stored run with this key, if there is one."""
    entry = dict(stored_runs(data)).get(key)
    if entry is not None and entry["format_version"] > FORMAT_VERSION:
        raise ValueError(f'`uns["{key}"]` was written by a newer scemkcf. Upgrade scemkcf to read it.')
    return entry


def stored_priors(params: Mapping[str, Any]) -> dict[str, float]:
    """Give the embeddings that a stored run used, each with its prior."""
    return dict(zip(map(str, params.get("embeddings", [])), map(float, params.get("shares", [])), strict=True))


def stored_modalities(params: Mapping[str, Any]) -> dict[str, str]:
    """Give each of those embeddings its modality, if there were several. The first release stored none."""
    return dict(zip(stored_priors(params), map(str, params.get("modalities", [])), strict=False))


def stored_batch_key(params: Mapping[str, Any]) -> list[str]:
    """Give the columns whose effect a stored run removed. Other tools' `params` have no `embeddings`."""
    return [str(column) for column in params.get("batch_key", [])] if "embeddings" in params else []


def stored_batches(data: Container, params: Mapping[str, Any], owner: str) -> Batches | None:
    """Read those columns again."""
    columns = stored_batch_key(params)
    if lost := [column for column in columns if not data.has_column(column)]:
        raise KeyError(
            f'{owner} was corrected for `obs["{lost[0]}"]`, which has been removed or renamed. Put it back, or run '
            "`scemkcf.tl.emkcf` again."
        )
    return Batches.read(data, columns or None)


def stored_kernel(data: Container, key: str) -> tuple[str, str, Mapping[str, Any], float] | None:
    """Give the name, the embedding, the run's `params` and the prior of `obsp[key]`, if it is one of our kernels."""
    for name, entry in stored_runs(data):
        if key in set(entry["kernels"]["obsp"]) and (run := stored_run(data, name)):
            row = run["kernels"][run["kernels"]["obsp"] == key].iloc[0]
            return str(row.name), str(row["rep"]), run["params"], float(row["trust"])
    return None


def _is_replaceable(entry: Any, has_column: bool) -> bool:
    """Tell our own record, or what `anndata.concat` left of it, or the settings of a clustering such as Leiden's."""
    if not isinstance(entry, Mapping):
        return False
    return "format_version" in entry or (has_column and set(entry) <= {"params", "modularity"})


def check_key_is_free(data: Container, columns: list[Names], inputs: Collection[str]) -> None:
    """Refuse a key whose slots hold the input, another tool's work, or the cells' names. The run's own comes first."""
    for names in columns:
        # `anndata.concat` drops `uns`, so an earlier run may be known by its column in `obs` alone.
        is_earlier_run = (
            names.key == DEFAULT_KEY
            or names.confidence in data.obs
            or names.key in dict(stored_runs(data))
            or any(key.startswith(names.kernel("")) for key in data.obsp)
        )
        taken = [f'`obsm["{names.factor}"]`'] * (
            names.factor in (*inputs, PCA_KEY) or (names.factor in data.obsm and not is_earlier_run)
        )
        if names is columns[0]:
            graphs = [key for key in (names.connectivities, names.distances) if key in data.obsp]
            taken += [f'`obsp["{key}"]`' for key in graphs if not is_earlier_run]
            if names.key in data.uns and not _is_replaceable(data.uns[names.key], names.key in data.obs):
                taken.append(f'`uns["{names.key}"]`')
        if taken:
            raise ValueError(f"The results would overwrite {taken[0]}. Choose another `key_added`.")
        check_column_name(data, names.key)


def may_write_subclusters(data: Container, names: Names) -> bool:
    """Tell whether the subclusters' columns are free, or were written for this key. Warn if they are the user's."""
    inner, runs = names.subclusters, dict(stored_runs(data))
    taken = [column for column in (inner.key, inner.confidence) if column in data.obs or column == data.obs_names.name]
    writers = {key for key, run in runs.items() if inner.key in list(run["slots"].get("obs", []))}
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


@dataclass(frozen=True)
class Run:
    """The entry `uns[key]`, and those of its counts that were asked for. Kernels alone have no counts."""

    data: Container
    key: str
    entry: Mapping[str, Any]
    counts: list[int]

    @classmethod
    def read(cls, data: Container, key: str, *, needs_clusters: bool = True) -> "Run":
        """Find the run with this key. A key such as `emkcf_5` picks one count from a list."""
        if not isinstance(key, str):
            raise TypeError(f'`key` must be text, such as "{DEFAULT_KEY}", not {key!r}.')
        call = "scemkcf.tl.emkcf(adata" + ("" if key == DEFAULT_KEY else f', key_added="{key}"') + ")"
        if (entry := stored_run(data, key)) is not None:
            if needs_clusters and not _counts(entry):
                raise ValueError(f'`uns["{key}"]` holds kernels but no clusters. Run `{call}` first.')
            return cls(data, key, entry, _counts(entry))

        stem, _, count = key.rpartition("_")
        if (entry := stored_run(data, stem)) is not None and count in entry.get("by_count", {}):
            return cls(data, stem, entry, [int(count)])
        others = " or ".join(f'`key="{other}"`' for other, _ in stored_runs(data))
        remedy = f"Pass {others}, or run `{call}`." if others else f"Run `{call}` first."
        raise KeyError(f'There is no result in `uns["{key}"]`. {remedy}')

    @property
    def all_counts(self) -> list[int]:
        """Every count that was solved, rising."""
        return sorted(_counts(self.entry))

    @property
    def is_list(self) -> bool:
        """Whether each count has a column of its own."""
        return "by_count" in self.entry

    @property
    def has_hierarchy(self) -> bool:
        """Whether counts beside the solved ones were considered."""
        return "splits" in self.entry

    @property
    def is_restricted(self) -> bool:
        """Whether only some cells were clustered."""
        return "restrict_to" in self.entry["params"]

    def names(self, count: int) -> Names:
        """Name the slots of one count."""
        return Names(self.key).for_count(count) if self.is_list else Names(self.key)

    def objective(self, count: int) -> np.ndarray:
        """Give the objective by iteration."""
        return np.asarray((self.entry["by_count"][str(count)] if self.is_list else self.entry)["objective"])

    def weights(self) -> np.ndarray:
        """Give the kernels' weights at the first count."""
        if self.is_list:
            return np.asarray(self.entry["by_count"][str(self.counts[0])]["weights"])
        return self.entry["kernels"]["weight"].to_numpy()

    def column(self, name: str) -> pd.Series:
        """Read a column that the run wrote."""
        if name not in self.data.obs.columns:
            raise KeyError(
                f'`obs["{name}"]` has been removed or renamed. Put it back, or run `scemkcf.tl.emkcf` again.'
            )
        return self.data.column(name)

    def batches(self) -> Batches | None:
        """Read the batches again, if the run corrected for any."""
        return stored_batches(self.data, self.entry["params"], "This run")

    def labels(self, count: int) -> pd.Categorical:
        """Give every cell's label."""
        return pd.Categorical(self.column(self.names(count).key))

    def colors(self, count: int) -> list[str]:
        """Give the colours that scanpy gave the categories, or would give them."""
        return palette(len(self.labels(count).categories), self.data.uns.get(self.names(count).colors, []))

    def solved_cells(self, count: int) -> np.ndarray:
        """Mark the labelled cells that `restrict_to` did not leave out."""
        solved = self.labels(count).codes >= 0
        factor = self._factor(count)
        return solved & factor.any(axis=1) if factor is not None and self.is_restricted else solved

    def category_codes(self, count: int) -> np.ndarray:
        """Find the solver's clusters among the categories, which the user may have changed. -1 for one that is gone."""
        labels = self.labels(count)
        codes = labels.categories.astype(str).get_indexer([f"{self._prefix}{cluster}" for cluster in range(count)])
        if (codes < 0).any() and (factor := self._factor(count)) is not None:
            # A renamed cluster is known by its cells, whose largest entry in U is still in its column.
            solved = self.solved_cells(count)
            overlap = np.zeros((count, len(labels.categories)), int)
            np.add.at(overlap, (factor[solved].argmax(axis=1), labels.codes[solved]), 1)
            overlap[:, codes[codes >= 0]] = 0
            codes = np.where((codes < 0) & overlap.any(axis=1), overlap.argmax(axis=1), codes)
        return codes

    @property
    def _prefix(self) -> str:
        return "-".join(self.entry["params"]["restrict_to"]["categories"]) + "," if self.is_restricted else ""

    def _factor(self, count: int) -> np.ndarray | None:
        key = self.names(count).factor
        return np.asarray(self.data.obsm[key]) if key in self.data.obsm else None


def _counts(entry: Mapping[str, Any]) -> list[int]:
    return [int(count) for count in np.atleast_1d(entry["params"].get("n_clusters", []))]
