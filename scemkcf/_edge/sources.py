"""Turns `use_rep` and `obsp` into the core's input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..core._records import Inputs, Kernel
from ..core._workers import Workers
from . import matrices
from .arguments import Settings, key_list, require_key, storable
from .embeddings import Embedding, Reader
from .modalities import read_modalities
from .report import info
from .slots import PCA, is_mudata, stored_run, stored_runs


@dataclass(frozen=True)
class Graph:
    """A matrix from `obsp`. One of our own stored kernels has the trust it was given then."""

    name: str
    rep: str
    key: str
    matrix: sparse.csr_matrix
    stored_trust: float | None = None

    def kernel(self, rows: np.ndarray | None, source: int, n_neighbors: int, workers: Workers) -> Kernel:
        """Make the kernel among some cells, or all."""
        label = f'`obsp["{self.key}"]`'
        matrix = self.matrix if rows is None else matrices.read_graph(self.matrix[rows][:, rows], label)
        if self.stored_trust is not None:
            return Kernel(matrix.astype(np.float32), source, trust=self.stored_trust)
        return Kernel(matrices.graph_kernel(matrix, label, n_neighbors, workers), source)


@dataclass(frozen=True)
class Sources:
    """Everything that is read for one call."""

    embeddings: list[Embedding]
    graphs: list[Graph]
    kernels_stand_alone: bool = False

    @property
    def reps(self) -> list[str]:
        """The keys of the embeddings."""
        return [embedding.rep for embedding in self.embeddings]

    @property
    def shares(self) -> np.ndarray:
        """Each embedding's say."""
        return np.array([embedding.share for embedding in self.embeddings])

    def inputs(self, values: list[np.ndarray], rows: np.ndarray | None, settings: Settings, workers: Workers) -> Inputs:
        """Give the core the cells at `rows`, or all, whose embeddings are `values`."""
        first = len(self.embeddings)
        kernels = [graph.kernel(rows, first + i, settings.n_neighbors, workers) for i, graph in enumerate(self.graphs)]
        return Inputs(values, self.shares, kernels, self.kernels_stand_alone, settings.n_neighbors, settings.search)


def read_embeddings(data: Any, use_rep: Any, reader: Reader) -> list[Embedding]:
    """Read the embeddings that `use_rep` names, or the default ones."""
    if is_mudata(data):
        embeddings = read_modalities(data, use_rep, reader)
    elif use_rep is None:
        embeddings = reader.default(data)
    elif isinstance(use_rep, Mapping):
        raise TypeError("`use_rep` may be a dict only for a MuData. For an AnnData, pass a list of `obsm` keys.")
    else:
        embeddings = [reader.named(data, key) for key in key_list(use_rep, "use_rep")]
    widths = [one.values.shape[1] for one in embeddings if one.rep != "X"]
    if widths and (n_pcs := reader.settings.n_pcs or 0) > max(widths):
        raise ValueError(f"`n_pcs` is {n_pcs}, but the widest embedding has {max(widths)} columns. Lower `n_pcs`.")
    return embeddings


def _neighbors_entries(data: Any, role: str, key: str) -> list[Mapping[str, Any]]:
    """Find scanpy's neighbours entries that have `obsp[key]` as their distances or connectivities."""
    return [entry for entry in data.uns.values() if isinstance(entry, Mapping) and str(entry.get(f"{role}_key")) == key]


def _run_that_stored(data: Any, key: str) -> Mapping[str, Any] | None:
    return next((stored_run(data, name) for name, run in stored_runs(data) if key in set(run["kernels"]["obsp"])), None)


def _read_graph(data: Any, key: str) -> Graph:
    require_key(key, data.obsp, "`obsp`")
    matrix = matrices.read_graph(data.obsp[key], f'`obsp["{key}"]`')
    if run := _run_that_stored(data, key):
        row = run["kernels"][run["kernels"]["obsp"] == key].iloc[0]
        return Graph(str(row.name), str(row["rep"]), key, matrix, float(row["trust"]))
    if key.endswith("distances") or _neighbors_entries(data, "distances", key):
        info(f"    {key} holds distances, so only which cells it links is used")
        matrix.data[:] = 1
    return Graph(storable(key), key, key, matrix)


def rep_exists(data: Any, rep: str) -> bool:
    """Tell whether a key from `Sources.reps` can still be read."""
    modality, _, key = rep.partition(":")
    if is_mudata(data) and modality in data.mod:
        return rep_exists(data.mod[modality], key)
    return rep in data.obsm or (rep == "X" and not is_mudata(data) and data.X is not None)


def _behind_stored_kernels(data: Any, run: Mapping[str, Any], graphs: list[Graph], reader: Reader) -> list[Embedding]:
    """Read again the embeddings that stored kernels came from, as far as they still exist."""
    reps = [rep for rep in dict.fromkeys(graph.rep for graph in graphs) if rep_exists(data, rep)]
    settings = replace(reader.settings, n_pcs=reader.settings.n_pcs or run["params"].get("n_leading_columns"))
    embeddings = read_embeddings(data, reps, replace(reader, settings=settings))
    trust = {rep: sum(graph.stored_trust or 0 for graph in graphs if graph.rep == rep) for rep in reps}
    return [replace(one, share=trust[one.rep]) for one in embeddings]


def read_sources(data: Any, use_rep: Any, obsp: Any, reader: Reader) -> Sources:
    """Read the embeddings and graphs of a call."""
    graphs = [_read_graph(data, key) for key in ([] if obsp is None else key_list(obsp, "obsp"))]
    if graphs and use_rep is None:
        runs = [_run_that_stored(data, graph.key) for graph in graphs]
        if runs[0] and all(runs):
            return Sources(_behind_stored_kernels(data, runs[0], graphs, reader), graphs, kernels_stand_alone=True)
        entries = [
            e for g in graphs for role in ("connectivities", "distances") for e in _neighbors_entries(data, role, g.key)
        ]
        if any("bbknn" in entry.get("params", {}) for entry in entries):
            info("    using the graphs alone: the embeddings still hold the batch effect that BBKNN removed")
            use_rep = []
        elif not (is_mudata(data) or PCA in data.obsm or (data.n_vars and data.X is not None)):
            use_rep = []
    embeddings = read_embeddings(data, use_rep, reader)
    if not embeddings and not graphs:
        raise ValueError(
            "`use_rep` is empty and there is no `obsp`, so there is nothing to cluster. Name an embedding."
        )
    return Sources(embeddings, graphs)
