"""Turns `use_rep` and `obsp` into the core's input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core._records import Inputs
from ..core._workers import Workers
from .arguments import Settings, key_list
from .embeddings import Embedding, Reader, has_x, looks_corrected
from .graphs import Graph
from .modalities import read_modalities
from .report import info, warn
from .slots import PCA, is_mudata


@dataclass(frozen=True)
class Sources:
    """Everything that is read for one call. `n_pcs` is None unless it applied to some embedding."""

    embeddings: list[Embedding]
    graphs: list[Graph]
    n_pcs: int | None
    kernels_stand_alone: bool = False

    def __len__(self) -> int:
        return len(self.embeddings) + (0 if self.kernels_stand_alone else len(self.graphs))

    @property
    def reps(self) -> list[str]:
        """The keys of the embeddings."""
        return [embedding.rep for embedding in self.embeddings]

    @property
    def shares(self) -> np.ndarray:
        """Each embedding's say."""
        return np.array([embedding.share for embedding in self.embeddings])

    @property
    def stored_n_neighbors(self) -> int | None:
        """The neighbours that stored kernels were built with, if they are all there is."""
        return int(self.graphs[0].params["n_neighbors"]) if self.kernels_stand_alone else None

    def values_at(self, rows: np.ndarray | None) -> list[np.ndarray]:
        """Give some rows of each embedding, or all."""
        return [one.values if rows is None else one.values[rows] for one in self.embeddings]

    def inputs(self, values: list[np.ndarray], rows: np.ndarray | None, settings: Settings, workers: Workers) -> Inputs:
        """Give the core cells whose embeddings are `values`, and whose rows in the graphs are `rows`, or all."""
        first = len(self.embeddings)
        kernels = [graph.kernel(rows, first + i, settings.n_neighbors, workers) for i, graph in enumerate(self.graphs)]
        if not self.embeddings and (n_alone := np.all([k.matrix.getnnz(axis=1) < 2 for k in kernels], axis=0).sum()):
            warn(f"{n_alone:,} cells have no edge in any graph, so their labels mean nothing. Add a `use_rep`.")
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
    widths = [one.values.shape[1] for one in embeddings if not one.is_x]
    if widths and (n_pcs := reader.settings.n_pcs or 0) > max(widths):
        raise ValueError(f"`n_pcs` is {n_pcs}, but the widest embedding has {max(widths)} columns. Lower `n_pcs`.")
    return embeddings


def rep_exists(data: Any, rep: str) -> bool:
    """Tell whether a key from `Sources.reps` can still be read."""
    modality, _, key = rep.partition(":")
    if is_mudata(data) and modality in data.mod:
        return rep_exists(data.mod[modality], key)
    return rep in data.obsm or (rep == "X" and has_x(data))


def stored_shares(params: Mapping[str, Any]) -> dict[str, float]:
    """Give the embeddings that a stored run used, each with its say."""
    return dict(zip(map(str, params.get("embeddings", [])), map(float, params.get("shares", [])), strict=True))


def _behind_stored_kernels(data: Any, graphs: list[Graph], reader: Reader) -> list[Embedding]:
    """Read again the embeddings that stored kernels came from, as far as they still exist."""
    shares = {graph.rep: stored_shares(graph.params).get(graph.rep) for graph in graphs}
    found = {rep: share for rep, share in shares.items() if share and rep_exists(data, rep)}
    embeddings = {one.rep: one for one in read_embeddings(data, list(found), reader)}
    return [replace(embeddings[rep], share=share) for rep, share in found.items()]


def _reps_beside(data: Any, graphs: list[Graph]) -> list[str] | None:
    """Choose the embeddings that go with the user's graphs, so that what a graph corrected does not come back."""
    if any("bbknn" in graph.params for graph in graphs):
        info("    using the graphs alone: the embeddings still hold the batch effect that BBKNN removed")
        return []
    if is_mudata(data):
        return None
    made_from = [str(graph.params.get("use_rep", "")) for graph in graphs]
    if corrected := list(filter(looks_corrected, made_from)):
        return [rep for rep in corrected if rep in data.obsm]
    return None if PCA in data.obsm or has_x(data) else []


def read_sources(data: Any, use_rep: Any, obsp: Any, reader: Reader) -> Sources:
    """Read the embeddings and graphs of a call."""
    graphs = [Graph.read(data, key) for key in ([] if obsp is None else key_list(obsp, "obsp"))]
    stand_alone = use_rep is None and bool(graphs) and all(graph.trust is not None for graph in graphs)
    if stand_alone:
        n_pcs = reader.settings.n_pcs or graphs[0].params.get("n_leading_columns")
        reader = replace(reader, settings=replace(reader.settings, n_pcs=n_pcs))
        embeddings = _behind_stored_kernels(data, graphs, reader)
    else:
        use_rep = _reps_beside(data, graphs) if graphs and use_rep is None else use_rep
        embeddings = read_embeddings(data, use_rep, reader)
    if not embeddings and not graphs:
        raise ValueError(
            "`use_rep` is empty and there is no `obsp`, so there is nothing to cluster. Name an embedding."
        )
    info(f"    using {', '.join([one.rep for one in embeddings] + [graph.key for graph in graphs])}")
    n_pcs = None if all(one.is_x for one in embeddings) else reader.settings.n_pcs or None
    return Sources(embeddings, graphs, n_pcs, stand_alone)
