"""Carries out a plan, and gives the core its input."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._core.records import Inputs
from ..._format.slots import Slots
from ..arguments.checks import storable
from ..arguments.container import qualified
from ..expression.cells import Expression
from ..findings import Finding, about, summary, used, warning
from ..inspection.assays import ONLY, Assay
from ..inspection.recall import record_matrix
from ..plan.records import Graph, Plan, Reading
from ..recipe import WHOLE, MatrixRecipe, Recipe
from .correction import corrected
from .embedding import Embedding
from .graphs import graph_kernel, read_graph
from .missing import aligned, with_every_cell
from .reading import embed_reading


@dataclass(frozen=True)
class Embedded:
    """A plan that has been carried out: its embeddings, and the matrices of its graphs, over all cells.

    `expression` has no assays unless every kernel comes from them. `findings` are those that only reading all the
    values could bring, such as rows without counts.
    """

    plan: Plan
    embeddings: list[Embedding]
    graph_matrices: list[sparse.csr_matrix]
    recipe: Recipe
    expression: Expression
    findings: list[Finding]

    @property
    def summary(self) -> str:
        """One line that tells what was read, what was left out, and why."""
        return summary(self.plan.findings + self.findings)

    @property
    def reps(self) -> list[str]:
        """The keys of the embeddings."""
        return [embedding.rep for embedding in self.embeddings]

    @property
    def uncorrected(self) -> list[Embedding]:
        """The embeddings as they were read."""
        return [embedding.uncorrected or embedding for embedding in self.embeddings]

    @property
    def modalities(self) -> list[str]:
        """Each embedding's modality."""
        return [embedding.modality for embedding in self.embeddings]

    @property
    def priors(self) -> np.ndarray:
        """Each embedding's prior weight."""
        return np.array([embedding.prior for embedding in self.embeddings])

    @property
    def n_pcs(self) -> int | None:
        """The user's `n_pcs`, or None unless it applied to something."""
        if all(embedding.is_matrix for embedding in self.embeddings):
            return None
        return self.plan.call.settings.n_pcs or None

    @property
    def is_empty(self) -> np.ndarray | None:
        """Marks the rows that are no cells, if there are any."""
        return next((embedding.is_empty for embedding in self.embeddings if embedding.is_empty is not None), None)

    def corrected(self, slots: Slots) -> "Embedded":
        """Remove the batch effects from the embeddings, if the plan says so."""
        batches = self.plan.batches
        if not (batches and self.plan.corrects_batches):
            return self
        call = self.plan.call
        return replace(self, embeddings=corrected(self.embeddings, batches, slots, call.settings.seed, call.workers))

    def inputs(self, rows: np.ndarray | None) -> Inputs:
        """Give the core the cells at `rows`, or all. An atlas's embeddings stay whole, to be read by chunks."""
        plan = self.plan
        settings = plan.call.settings
        cells = slice(None) if rows is None else rows
        stay_whole = rows is None or plan.call.is_atlas
        arrays = [embedding.values if stay_whole else embedding.values[rows] for embedding in self.embeddings]
        kernels = [
            graph_kernel(graph, matrix, rows, len(arrays) + position, settings.n_neighbors, plan.call.workers)
            for position, (graph, matrix) in enumerate(zip(plan.graphs, self.graph_matrices, strict=True))
        ]
        return Inputs(
            arrays,
            self.priors,
            kernels,
            kernels_stand_alone=bool(plan.kernels_from),
            n_neighbors=settings.n_neighbors,
            search=settings.search,
            modalities=self.modalities,
            batches=plan.batches.codes[cells] if plan.batches else None,
        )


def isolated_cells_warning(inputs: Inputs) -> list[Finding]:
    """Warn of cells that nothing links to the others, when graphs are all there is."""
    if inputs.embeddings:
        return []
    n_isolated = np.all([kernel.matrix.getnnz(axis=1) < 2 for kernel in inputs.kernels], axis=0).sum()
    if not n_isolated:
        return []
    return warning(f"{n_isolated:,} cells have no edge in any graph, so their labels mean nothing. Add a `use_rep`.")


def _in_mudata(embeddings: list[Embedding], plan: Plan, owner: str) -> list[Embedding]:
    """Name a modality's embeddings as the MuData knows them, and put them in the order of its cells."""
    has_several_assays = len({embedding.modality for embedding in embeddings}) > 1
    rows = plan.data.rows_in(owner) if embeddings else None
    renamed = []
    for embedding in embeddings:
        rep = qualified(owner, embedding.rep) if embedding.computed is None else embedding.rep
        modality = qualified(owner, embedding.modality) if has_several_assays else owner
        renamed.append(replace(embedding, name=f"{storable(owner)}_{embedding.name}", rep=rep, modality=modality))
    return [aligned(embedding, rows) for embedding in renamed]


def _with_priors(embeddings: list[Embedding], plan: Plan) -> list[Embedding]:
    """Give each modality a prior of 1, divided among its embeddings. With nothing to balance, each keeps 1."""
    n_embeddings = Counter(embedding.modality for embedding in embeddings)
    if len(n_embeddings) == 1 and not plan.data.is_mudata:
        return embeddings
    return [replace(embedding, prior=1 / n_embeddings[embedding.modality]) for embedding in embeddings]


def _as_in_earlier_runs(embeddings: list[Embedding], graphs: list[Graph]) -> list[Embedding]:
    """Give the embeddings behind stored kernels the order, priors and modalities that they had in those runs."""
    by_rep = {embedding.rep: embedding for embedding in embeddings}
    restored = {}
    for graph in graphs:
        if graph.run and graph.rep in by_rep and graph.run.priors.get(graph.rep):
            modalities = dict(zip(graph.run.priors, graph.run.param_list("modalities"), strict=False))
            prior = graph.run.priors[graph.rep]
            restored[graph.rep] = replace(by_rep[graph.rep], prior=prior, modality=modalities.get(graph.rep, ONLY))
    return list(restored.values())


def _check_n_pcs(embeddings: list[Embedding], n_pcs: int | None) -> None:
    widths = [embedding.values.shape[1] for embedding in embeddings if not embedding.is_matrix]
    if widths and n_pcs and n_pcs > max(widths):
        raise ValueError(f"`n_pcs` is {n_pcs}, but the widest embedding has {max(widths)} columns. Lower `n_pcs`.")


def _fitted_assays(reading: Reading, recipe: MatrixRecipe) -> list[Assay]:
    """Give a reading's assays the normalisations that its recipe records, as later calls will find them."""
    pairs = zip(reading.assays, recipe.assays, strict=True)
    return [replace(assay, fitted=recorded.normalisation) for assay, recorded in pairs]


def embed(plan: Plan, slots: Slots) -> Embedded:
    """Read and compute all that a plan names. Embeddings that we compute are to be stored under `slots`."""
    graph_matrices = [read_graph(plan.data, graph) for graph in plan.graphs]
    embeddings = []
    findings = []
    matrices = {}
    assays = {}
    for reading in plan.readings:
        owner = reading.owner
        owner_slots = slots if owner == WHOLE else Slots(f"{slots.key}_{storable(owner)}")
        made = embed_reading(reading, owner_slots, plan.call)
        embeddings += made.embeddings if owner == WHOLE else _in_mudata(made.embeddings, plan, owner)
        findings += about(owner, made.findings)
        if reading.assays:
            matrices[owner] = record_matrix(reading.adata, reading.assays, made.assays)
            assays[owner] = _fitted_assays(reading, matrices[owner])
    for graph in plan.graphs:
        label = f'`obsp["{graph.key}"]`'
        findings += used(f"the BBKNN graph {label}" if "bbknn" in graph.params else label)

    _check_n_pcs(embeddings, plan.call.settings.n_pcs)
    embeddings, missing_findings = with_every_cell(embeddings, plan.call)
    if plan.kernels_from:
        embeddings = _as_in_earlier_runs(embeddings, plan.graphs)
        recipe = plan.kernels_from.recipe
    else:
        embeddings = _with_priors(embeddings, plan)
        options = {reading.owner: reading.options.to_entry(reading.adata) for reading in plan.readings}
        recipe = Recipe(plan.use_rep, options, matrices)
    expression = Expression(plan.data, assays if plan.has_expression else {}, plan.batches)
    return Embedded(plan, embeddings, graph_matrices, recipe, expression, findings + missing_findings)
