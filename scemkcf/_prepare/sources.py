"""Turns `use_rep` and `obsp` into the core's input."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.compute.workers import Workers
from .._core.records import Inputs
from .._inspect.neighbors import balanced_graph, neighbors_rep, pca_key
from .._log import info, warn
from .._model.names import Names
from .._read.arguments import Settings, key_list
from .._read.batches import Batches
from .._read.container import Container
from .._store.runs import stored_batch_key, stored_batches, stored_modalities, stored_priors
from .correction import corrected
from .embeddings import Embedding, Reader
from .graphs import Graph
from .modalities import read_modalities, with_every_cell


@dataclass(frozen=True)
class Sources:
    """Everything that is read for one call, and the `notes` of it. `n_pcs` is None unless it applied to something."""

    embeddings: list[Embedding]
    graphs: list[Graph]
    n_pcs: int | None
    kernels_stand_alone: bool = False
    batches: Batches | None = None
    notes: str = ""
    overrules: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.embeddings) + (0 if self.kernels_stand_alone else len(self.graphs))

    @property
    def reps(self) -> list[str]:
        """The keys of the embeddings."""
        return [embedding.rep for embedding in self.embeddings]

    @property
    def uncorrected(self) -> list[Embedding]:
        """The embeddings as they were read."""
        return [embedding.uncorrected or embedding for embedding in self.embeddings]

    @property
    def input_reps(self) -> list[str]:
        """The keys of the embeddings, before and after any correction."""
        return self.reps + [embedding.rep for embedding in self.uncorrected]

    @property
    def modalities(self) -> list[str]:
        """Each embedding's modality."""
        return [embedding.modality for embedding in self.embeddings]

    @property
    def priors(self) -> np.ndarray:
        """Each embedding's prior."""
        return np.array([embedding.prior for embedding in self.embeddings])

    @property
    def empty(self) -> np.ndarray | None:
        """Marks the rows that are no cells, if there are any."""
        return next((one.empty for one in self.embeddings if one.empty is not None), None)

    @property
    def stored_n_neighbors(self) -> int | None:
        """The neighbours that stored kernels were built with, if they are all there is."""
        return int(self.graphs[0].params["n_neighbors"]) if self.kernels_stand_alone else None

    def inputs(self, rows: np.ndarray | None, settings: Settings, workers: Workers) -> Inputs:
        """Give the core the cells at `rows`, or all."""
        values, first = (
            [one.values if rows is None else one.values[rows] for one in self.embeddings],
            len(self.embeddings),
        )
        kernels = [graph.kernel(rows, first + i, settings.n_neighbors, workers) for i, graph in enumerate(self.graphs)]
        if not self.embeddings and (n_alone := np.all([k.matrix.getnnz(axis=1) < 2 for k in kernels], axis=0).sum()):
            warn(f"{n_alone:,} cells have no edge in any graph, so their labels mean nothing. Add a `use_rep`.")
        inputs = Inputs(values, self.priors, kernels, self.kernels_stand_alone, settings.n_neighbors, settings.search)
        return replace(inputs, modalities=self.modalities, batches=self.batch_codes(rows))

    def batch_codes(self, rows: np.ndarray | None) -> np.ndarray | None:
        """Give the batches of the cells at `rows`, or of all."""
        if self.batches is None:
            return None
        return self.batches.codes if rows is None else self.batches.codes[rows]


def read_embeddings(data: Container, use_rep: Any, reader: Reader) -> list[Embedding]:
    """Read the embeddings that `use_rep` names, or the default ones."""
    if data.is_mudata:
        embeddings = read_modalities(data, use_rep, reader)
    elif use_rep is None:
        embeddings = reader.default(data)
    elif isinstance(use_rep, Mapping):
        raise TypeError("`use_rep` may be a dict only for a MuData. For an AnnData, pass a list of `obsm` keys.")
    else:
        keys = key_list(use_rep, "use_rep")
        embeddings = [replace(one, modality=key) for key, one in zip(keys, reader.named(data, keys), strict=True)]
    widths = [one.values.shape[1] for one in embeddings if not one.is_x]
    if widths and (n_pcs := reader.settings.n_pcs or 0) > max(widths):
        raise ValueError(f"`n_pcs` is {n_pcs}, but the widest embedding has {max(widths)} columns. Lower `n_pcs`.")
    return with_every_cell(embeddings, reader)


def _behind_stored_kernels(data: Container, graphs: list[Graph], reader: Reader) -> list[Embedding]:
    """Read again the embeddings that stored kernels came from, as far as they still exist."""
    priors = {graph.rep: stored_priors(graph.params).get(graph.rep) for graph in graphs}
    found = {rep: prior for rep, prior in priors.items() if prior and data.has_rep(rep)}
    embeddings = {one.rep: one for one in read_embeddings(data, list(found), reader)} if found else {}
    modalities = {rep: name for graph in graphs for rep, name in stored_modalities(graph.params).items()}
    return [replace(embeddings[rep], prior=prior, modality=modalities.get(rep, "X")) for rep, prior in found.items()]


def _reps_beside(data: Container, graphs: list[Graph], reader: Reader) -> list[str] | None:
    """Choose the embeddings that go with the user's graphs, so that what a graph corrected does not come back."""
    if any("bbknn" in graph.params for graph in graphs):
        reader.notes.leave_out("the embeddings", "they still hold the batch effect that BBKNN removed")
        return []
    if data.is_mudata:
        return None
    if reps := list(filter(None, (neighbors_rep(graph.params) for graph in graphs if graph.prior is None))):
        return [rep for rep in reps if rep in data.obsm]
    return None if pca_key(data) or data.X is not None else []


def _default_graph(data: Container, batch_key: Any, reader: Reader) -> str | None:
    """Take BBKNN's graph, as Leiden would, unless the arguments ask for embeddings."""
    for name, adata in data.modalities.items():
        if batch_key is None and (key := balanced_graph(adata)):
            remedy = "To correct the embeddings, pass `batch_key`."
            reader.notes.of(name).leave_out(f'BBKNN\'s graph `obsp["{key}"]`', "it covers one modality", remedy)
    if (key := balanced_graph(data)) is None:
        return None
    if batch_key is None and not (reader.given or reader.is_atlas or reader.settings.n_pcs is not None):
        return key
    remedy = "" if batch_key else "They hold the batch effect that it removed, so pass `batch_key` too."
    reader.notes.leave_out(f'BBKNN\'s graph `obsp["{key}"]`', "the arguments ask for embeddings", remedy)
    return None


def _check_graphs_suit(batches: Batches, graphs: list[Graph], *, has_embeddings: bool) -> None:
    """Refuse or warn of graphs that may hold the batch effect: only embeddings can be corrected."""
    others = [graph.key for graph in graphs if set(stored_batch_key(graph.params)) != set(batches.columns)]
    if others and not has_embeddings:
        raise ValueError(
            f'`batch_key` corrects embeddings, and cannot change the graph `obsp["{others[0]}"]`. Leave out `obsp`, '
            "or leave out `batch_key` if the graph is corrected already."
        )
    if others:
        warn(f'`obsp["{others[0]}"]` is used as it is. If it holds the batch effect, leave it out of `obsp`.')


def read_sources(data: Container, use_rep: Any, obsp: Any, batch_key: Any, reader: Reader) -> Sources:
    """Read the embeddings, graphs and batches of a call."""
    batches = Batches.read(data, batch_key)
    reader = replace(reader, batches=batches.codes if batches else None)
    obsp = _default_graph(data, batch_key, reader) if obsp is None and use_rep is None else obsp
    graphs = [Graph.read(data, key) for key in ([] if obsp is None else key_list(obsp, "obsp"))]
    follows_graphs = use_rep is None and bool(graphs) and not reader.given
    stand_alone = follows_graphs and all(graph.prior is not None for graph in graphs)
    if stand_alone:
        n_pcs = reader.settings.n_pcs or graphs[0].params.get("n_leading_columns")
        reader = replace(reader, settings=replace(reader.settings, n_pcs=n_pcs))
        embeddings = _behind_stored_kernels(data, graphs, reader)
    else:
        use_rep = _reps_beside(data, graphs, reader) if follows_graphs else use_rep
        embeddings = read_embeddings(data, use_rep, reader)
    if not embeddings and not graphs:
        raise ValueError(
            "`use_rep` is empty and there is no `obsp`, so there is nothing to cluster. Name an embedding."
        )
    if batches:
        _check_graphs_suit(batches, graphs, has_embeddings=bool(embeddings) and not stand_alone)
    elif stand_alone:
        batches = stored_batches(data, graphs[0].params, f'`obsp["{graphs[0].key}"]`')
    for graph in graphs:
        reader.notes.use(f'{"the BBKNN graph " * ("bbknn" in graph.params)}`obsp["{graph.key}"]`')
    info(f"    {reader.notes}")
    n_pcs = None if all(one.is_x for one in embeddings) else reader.settings.n_pcs or None
    overrules = {} if data.is_mudata or use_rep is not None else reader.given.record(data)
    return Sources(embeddings, graphs, n_pcs, stand_alone, batches, str(reader.notes), overrules)


def without_batch_effects(sources: Sources, names: Names, seed: int, workers: Workers) -> Sources:
    """Correct the embeddings, if there are batches. Those behind stored kernels were corrected before."""
    if (batches := sources.batches) is None or sources.kernels_stand_alone:
        return sources
    info(f"    correcting for {len(batches.names):,} batches of {', '.join(batches.columns)}")
    return replace(sources, embeddings=corrected(sources.embeddings, batches.codes, names, seed, workers))
