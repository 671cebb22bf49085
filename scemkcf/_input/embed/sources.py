"""Turns `use_rep` and `obsp` into the core's input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.compute.workers import Workers
from ..._core.records import Inputs
from ..._format.slots import Slots
from ..._log import info, warn
from ..arguments.batches import Batches
from ..arguments.checks import Settings, key_list
from ..arguments.container import Container, rep_keys
from ..expression.cells import Expression
from ..inspection.modalities import ONLY
from ..inspection.user_work import default_graph, reps_beside_graphs
from ..recipe import Recipe
from ..run import Run
from .correction import corrected
from .embeddings import Embedding, Reader
from .graphs import Graph
from .modalities import read_modalities, with_every_cell


@dataclass(frozen=True)
class Sources:
    """Everything that is read for one call, with the `notes` and the `recipe` of that reading.

    `n_pcs` is None unless it applied to something. If stored kernels are all there is, they are `kernels_from` a run.
    There is `expression` only if every embedding comes from it.
    """

    embeddings: list[Embedding]
    graphs: list[Graph]
    n_pcs: int | None
    kernels_from: Run | None
    batches: Batches | None
    notes: str
    recipe: Recipe
    expression: Expression | None

    def __len__(self) -> int:
        return len(self.embeddings) + (0 if self.kernels_from else len(self.graphs))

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

    def inputs(self, rows: np.ndarray | None, settings: Settings, workers: Workers) -> Inputs:
        """Give the core the cells at `rows`, or all."""
        values, first = (
            [one.values if rows is None else one.values[rows] for one in self.embeddings],
            len(self.embeddings),
        )
        kernels = [graph.kernel(rows, first + i, settings.n_neighbors, workers) for i, graph in enumerate(self.graphs)]
        if not self.embeddings and (n_alone := np.all([k.matrix.getnnz(axis=1) < 2 for k in kernels], axis=0).sum()):
            warn(f"{n_alone:,} cells have no edge in any graph, so their labels mean nothing. Add a `use_rep`.")
        inputs = Inputs(values, self.priors, kernels, bool(self.kernels_from), settings.n_neighbors, settings.search)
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
    runs = {one.rep: one.run for one in graphs if one.run and one.run.priors.get(one.rep) and data.has_rep(one.rep)}
    embeddings, found = {one.rep: one for one in read_embeddings(data, list(runs), reader)} if runs else {}, []
    for rep, run in runs.items():
        modalities = dict(zip(run.priors, run.listed("modalities"), strict=False))
        found.append(replace(embeddings[rep], prior=run.priors[rep], modality=modalities.get(rep, ONLY)))
    return found


def _check_graphs_suit(batches: Batches, graphs: list[Graph], *, has_embeddings: bool) -> None:
    """Refuse or warn of graphs that may hold the batch effect: only embeddings can be corrected."""
    others = [
        graph.key for graph in graphs if not graph.run or set(graph.run.listed("batch_key")) != set(batches.columns)
    ]
    if others and not has_embeddings:
        raise ValueError(
            f'`batch_key` corrects embeddings, and cannot change the graph `obsp["{others[0]}"]`. Leave out `obsp`, '
            "or pass `batch_key=[]` if the graph is corrected already."
        )
    if others:
        warn(f'`obsp["{others[0]}"]` is used as it is. If it holds the batch effect, leave it out of `obsp`.')


def read_sources(data: Container, use_rep: Any, obsp: Any, batch_key: Any, reader: Reader) -> Sources:
    """Read the embeddings, graphs and batches of a call."""
    batches = Batches.read(data, batch_key)
    reader = replace(reader, batches=batches.codes if batches else None)
    if obsp is None and use_rep is None:
        wanted = bool(reader.given) or reader.is_atlas or reader.settings.n_pcs is not None
        obsp = default_graph(data, reader.notes, is_batched=bool(batches), wants_embeddings=wanted)
    graphs = [Graph.read(data, key, reader.runs.values()) for key in ([] if obsp is None else key_list(obsp, "obsp"))]
    follows_graphs = use_rep is None and bool(graphs) and not reader.given
    earlier = graphs[0].run if follows_graphs and all(graph.run for graph in graphs) else None
    if earlier:
        n_pcs = reader.settings.n_pcs or earlier.params.get("n_leading_columns")
        reader = replace(reader, settings=replace(reader.settings, n_pcs=n_pcs))
        embeddings = _behind_stored_kernels(data, graphs, reader)
    else:
        if follows_graphs:
            use_rep = reps_beside_graphs(data, [graph.params for graph in graphs if not graph.run], reader.notes)
        embeddings = read_embeddings(data, use_rep, reader)
    if not embeddings and not graphs:
        raise ValueError(
            "`use_rep` is empty and there is no `obsp`, so there is nothing to cluster. Name an embedding."
        )
    if batches:
        reader.require_room(data.n_obs, embeddings, [])
        _check_graphs_suit(batches, graphs, has_embeddings=bool(embeddings) and not earlier)
    elif earlier:
        batches = Batches.of_run(data, earlier)
    for graph in graphs:
        reader.notes.use(f'{"the BBKNN graph " * ("bbknn" in graph.params)}`obsp["{graph.key}"]`')
    info(f"    {reader.notes}")
    n_pcs = None if all(one.is_x for one in embeddings) else reader.settings.n_pcs or None
    is_tested = not graphs and all(one.has_expression for one in embeddings)
    expression = Expression(data, reader.expression, batches) if is_tested else None
    recipe = earlier.recipe if earlier else replace(reader.recipe, use_rep=rep_keys(use_rep))
    return Sources(embeddings, graphs, n_pcs, earlier, batches, str(reader.notes), recipe, expression)


def without_batch_effects(sources: Sources, names: Slots, seed: int, workers: Workers) -> Sources:
    """Correct the embeddings, if there are batches. Those behind stored kernels were corrected before."""
    if (batches := sources.batches) is None or sources.kernels_from:
        return sources
    info(f"    correcting for {len(batches.names):,} batches of {', '.join(batches.columns)}")
    return replace(sources, embeddings=corrected(sources.embeddings, batches.codes, names, seed, workers))
