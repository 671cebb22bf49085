"""The genes for and against a name that the model gave, and the doubts about it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._core.naming import MIN_EXPRESSION, SURE_FIT, UNNAMED, Classification
from .._result.annotation import BY_MODEL, ONE_MARKER, WEAK, Reasons
from .builtin import TYPES
from .evidence import Reading, doubted_if, with_markers, with_other_type
from .model_genes import ModelGenes
from .weights import Weights

# A name is weak if its cells' mean confidence is below this.
_SURE_CONFIDENCE = 0.6
# Beside a type's listed markers, this many of the model's own are shown, from among so many of its best.
_N_MODEL_MARKERS = 3
_N_CANDIDATES = 20
# A marker that is lower than the model expects is on if this share of cells has it, and so many times the others'.
_MIN_SHARE = 0.1
_MIN_ENRICHMENT = 3
_NAMES = list(TYPES)


@dataclass(frozen=True)
class NamedCells:
    """The cells that got one name.

    Attributes
    ----------
    logs : (n_model_genes,)
        Their mean log profile. It is NaN for the genes that the data lack.
    shares, other_shares : (n_columns,)
        The share of them, and of all other cells, that have each of the columns of `genes`.
    scores : (n_types,)
        Their mean score for each type.
    """

    weights: Weights
    genes: ModelGenes
    cell_type: int
    logs: np.ndarray
    shares: np.ndarray
    other_shares: np.ndarray
    scores: np.ndarray
    fit: float

    @classmethod
    def of(
        cls,
        weights: Weights,
        genes: ModelGenes,
        cell_type: int,
        found: Classification,
        sizes: np.ndarray,
        logs: np.ndarray,
        detected: np.ndarray,
        n_detected_in_all: np.ndarray,
    ) -> "NamedCells":
        """Average the metacells of one type. `sizes`, `logs` and `detected` have a row for every metacell."""
        rows = np.flatnonzero(found.types == cell_type)
        fractions = (sizes[rows] / sizes[rows].sum()).astype(np.float32)
        mean_logs = np.full(len(weights.genes), np.nan)
        mean_logs[genes.measured] = fractions @ logs[rows]
        n_detected = detected[rows].sum(axis=0)
        n_cells = sizes[rows].sum()
        shares = n_detected / n_cells
        n_others = sizes.sum() - n_cells
        other_shares = (n_detected_in_all - n_detected) / n_others if n_others else shares
        scores = (fractions[:, None] * found.scores[rows]).sum(axis=0)
        return cls(
            weights, genes, cell_type, mean_logs, shares, other_shares, scores, float(fractions @ found.fit[rows])
        )

    def _reading(self, gene: int, level: float) -> Reading:
        """Show a gene of the model by the commonest of the data's genes that stand for it."""
        columns = np.flatnonzero(self.genes.positions == gene)
        column = columns[self.shares[columns].argmax()]
        share = float(self.shares[column])
        level = float(level) if share else 0
        is_enriched = share >= max(_MIN_SHARE, _MIN_ENRICHMENT * self.other_shares[column])
        return Reading(self.genes.names[column], level >= MIN_EXPRESSION or bool(is_enriched), level, share)

    def _read(self, of_type: int, marker: str) -> Reading | None:
        """Read a marker against what the model expects of it in some type."""
        gene = self.weights.positions.get(marker)
        if gene is None or np.isnan(self.logs[gene]):
            return None
        expected = self.weights.expected[of_type]
        if gene in expected.genes:
            return self._reading(gene, expected.levels(self.logs[expected.genes])[expected.genes == gene][0])
        # A negative marker is read against the type that has most of it.
        return self._reading(gene, np.expm1(self.logs[gene]) / np.expm1(self.weights.model.means[:, gene].max()))

    @cached_property
    def _expected_logs(self) -> np.ndarray:
        model = self.weights.model
        return model.means[self.weights.taxonomy.is_within[self.cell_type, model.types]].mean(axis=0)

    def _model_markers(self) -> list[Reading]:
        """List the genes that are farthest above most types, both in these cells and in the model's type."""
        excess = np.nan_to_num(np.minimum(self.logs, self._expected_logs) - self.weights.usual_highs)
        best = np.argsort(-excess)[:_N_CANDIDATES]
        return [self._reading(gene, 1) for gene in best[excess[best] > 0]]

    def _markers_only_of(self, other: int) -> list[str]:
        """List those markers of an `other` type that the model does not expect in this one too."""
        expected = self.weights.expected[other]
        is_unexpected = expected.levels(self._expected_logs[expected.genes]) < MIN_EXPRESSION
        return [self.weights.genes[gene] for gene in expected.genes[is_unexpected]]

    def _others_within(self, parent: int) -> list[int]:
        """List a parent's subtypes by their scores in these cells, best first, without the cells' class and type."""
        taxonomy = self.weights.taxonomy
        is_other = (taxonomy.parents == parent) & np.isfinite(self.scores) & ~taxonomy.is_within[:, self.cell_type]
        return [other for other in np.argsort(-self.scores).tolist() if is_other[other]]

    def reasons(self, confidence: float) -> Reasons:
        """Explain the name, given its cells' mean `confidence`."""
        entry = TYPES[_NAMES[self.cell_type]]
        is_unsure = confidence < _SURE_CONFIDENCE
        other_classes = self._others_within(UNNAMED)
        parent = self.weights.taxonomy.parents[self.cell_type]
        relatives = self._others_within(self.cell_type) if parent == UNNAMED else [*self._others_within(parent), parent]
        rivals = other_classes if is_unsure else relatives + other_classes
        reasons = Reasons(
            BY_MODEL,
            rival=_NAMES[rivals[0]],
            parent=entry.parent,
            ontology_id=entry.ontology_id,
            cell_class=entry.cell_class,
        )
        name = _NAMES[self.cell_type]
        while name:
            read = partial(self._read, _NAMES.index(name))
            reasons = with_markers(reasons, TYPES[name].positive, TYPES[name].negative, read)
            name = TYPES[name].parent
        further = {one.name: one for one in self._model_markers() if one.is_on and one.name not in reasons.shares}
        reasons = with_markers(reasons, list(further)[:_N_MODEL_MARKERS], [], further.get)

        reasons = doubted_if(reasons, ONE_MARKER, len(entry.positive) == 1)
        reasons = doubted_if(reasons, WEAK, is_unsure or self.fit < SURE_FIT)
        other = other_classes[0]
        return with_other_type(reasons, _NAMES[other], self._markers_only_of(other), partial(self._read, other))
