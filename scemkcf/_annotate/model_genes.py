"""Finds the model's genes among those of an object."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np

from .._input.expression.cells import Expression
from .._input.inspection.assays import Assay
from .._input.inspection.gene_names import gene_namings, plain_name
from .._input.inspection.words import GENE_ID, mostly
from .weights import Weights


def _positions(weights: Weights, names: list[str]) -> np.ndarray:
    return np.fromiter(map(weights.positions.get, map(str.upper, names), repeat(-1)), int)


@dataclass(frozen=True)
class ModelGenes:
    """Some `columns` of an assay, their `names` as they are shown, and their `positions` among the model's genes."""

    columns: np.ndarray
    names: list[str]
    positions: np.ndarray

    @classmethod
    def find(cls, expression: Expression, assay: Assay, weights: Weights, gene_symbols: str | None) -> "ModelGenes":
        """Match the genes by whichever of their names the model knows best. Show them by symbols."""
        namings = [names.tolist() for names in gene_namings(assay.layer, assay.matrix.positions).values()]
        if gene_symbols is not None:
            chosen = expression.feature_names(gene_symbols)[expression.genes_position]
            namings.insert(0, [plain_name(name) for name in chosen.tolist()])
        matches = [_positions(weights, names) for names in namings]
        best_first = np.argsort([-(positions >= 0).sum() for positions in matches], kind="stable")
        columns = np.flatnonzero(matches[best_first[0]] >= 0)
        positions = matches[best_first[0]][columns]
        for number in best_first:
            names = [namings[number][column] for column in columns]
            if (matches[number][columns] >= 0).sum() > len(columns) / 2 and not mostly(GENE_ID, names):
                return cls(columns, names, positions)
        return cls(columns, [weights.genes[gene] for gene in positions], positions)

    @cached_property
    def measured(self) -> np.ndarray:
        """The model's genes that the data have, in rising order."""
        return np.unique(self.positions)
