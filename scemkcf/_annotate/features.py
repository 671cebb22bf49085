"""Finds markers among an object's genes and proteins, and reads their values."""

import re
from functools import cache

import numpy as np
from scipy import sparse

from .._core.naming import MarkerValues
from .._input.expression.cells import Expression
from .._input.expression.passes import read_columns
from .._input.inspection.assays import Assay
from .._input.inspection.gene_names import gene_namings, plain_name
from .aliases import other_names

Feature = tuple[int, int]
"""An assay's position, and a column of it."""

# What panels add to an antigen's name: CD4_TotalSeqB, adt_CD4, CD4(Nd145)Di, 145Nd_CD4, or CD4-1 beside the gene CD4.
_AFFIXES = re.compile(
    r"^((adt|prot|protein|ab|anti|hu|ms|human|mouse|\d{2,3}[a-z]{1,2})[-_.: ])+"
    r"|[-_. ](totalseq.*|adt|prot|protein|pabo|ab)$|\s*[(|].*|(?<=\d)[-.]1$"
)


def _antigen(name: str) -> str:
    """Reduce a name to its antigen. A dash at either end stays, since it makes a marker negative."""
    return re.sub(r"[_. ]|(?<=.)-(?=.)", "", _AFFIXES.sub("", name.casefold()))


class Features:
    """The genes and proteins of an object, by every name that `var` has for them.

    `shown` has each assay's names as the user sees them, and `find` gives the features that a marker stands for.
    """

    def __init__(self, expression: Expression, gene_symbols: str | None) -> None:
        self._expression = expression
        all_names = zip(expression.assays, expression.feature_names(gene_symbols), strict=True)
        usable = [(assay, names) for assay, names in all_names if not assay.kind.is_binary]
        self._assays = [assay for assay, _ in usable]
        self._indexes = [self._index(assay, names) for assay, names in usable]
        self.shown = [names for _, names in usable]
        self.find = cache(self._find)

    @staticmethod
    def _index(assay: Assay, shown: np.ndarray) -> list[dict[str, list[int]]]:
        """Give the columns by name in lower case, for each way of naming them, with the chosen one first."""
        chosen = [plain_name(name) for name in shown.tolist()]
        others = [names.tolist() for names in gene_namings(assay.layer, assay.matrix.positions).values()]
        namings = [chosen, *(names for names in others if names != chosen)]
        if not assay.has_library_size:  # a panel, whose names may be those of antibodies
            namings += [list(map(_antigen, names)) for names in namings]
        indexes: list[dict[str, list[int]]] = [{} for _ in namings]
        for index, names in zip(indexes, namings, strict=True):
            for column, name in enumerate(names):
                index.setdefault(name.casefold(), []).append(column)
        return indexes

    def _columns(self, position: int, name: str) -> list[int]:
        """Find a name in one assay: as it is spelled, in any letter case, or else by its aliases."""
        for spellings in ([plain_name(name).casefold()], *other_names(name)):
            if not self._assays[position].has_library_size:
                spellings = spellings + list(map(_antigen, spellings))
            for index in self._indexes[position]:
                columns = sorted({column for spelling in spellings if spelling for column in index.get(spelling, [])})
                if columns:
                    return [column for column in columns if self.shown[position][column] == name] or columns
        return []

    def _find(self, name: str) -> tuple[Feature, ...]:
        """Give the features that a marker stands for, in all assays, or in one if it is spelled `prot:CD4`."""
        modality, _, inner_name = name.partition(":")
        features = []
        for position, assay in enumerate(self._assays):
            if modality and inner_name and modality in (assay.modality, self._expression.owner_of(assay)):
                features += [(position, column) for column in self._columns(position, inner_name)]
        if not features:
            for position in range(len(self._assays)):
                features += [(position, column) for column in self._columns(position, name)]
        return tuple(features)

    def read(self, features: list[Feature], rows: np.ndarray) -> list[MarkerValues]:
        """Read sorted features at rising rows, in one pass over each matrix."""
        wanted = []
        for position, assay in enumerate(self._assays):
            if columns := [column for of_assay, column in features if of_assay == position]:
                wanted.append((assay, np.array(columns)))
        return [
            MarkerValues(
                sparse.csc_matrix(values), self._expression.is_measured(assay)[rows], not assay.has_library_size
            )
            for (assay, _), values in zip(wanted, read_columns(self._expression, wanted, rows), strict=True)
        ]
