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
"""A modality's position, and a column of it."""

# What panels add to an antigen's name: CD4_TotalSeqB, adt_CD4, CD4(Nd145)Di, 145Nd_CD4, or CD4-1 beside the gene CD4.
_AFFIXES = re.compile(
    r"^((adt|prot|protein|ab|anti|hu|ms|human|mouse|\d{2,3}[a-z]{1,2})[-_.: ])+"
    r"|[-_. ](totalseq.*|adt|prot|protein|pabo|ab)$|\s*[(|].*|(?<=\d)[-.]1$"
)


def _antigen(name: str) -> str:
    """Reduce a name to its antigen. A dash at either end stays, since it makes a marker negative."""
    return re.sub(r"[_. ]|(?<=.)-(?=.)", "", _AFFIXES.sub("", name.casefold()))


class Features:
    """The genes and proteins of an object, by every name that `var` has for them."""

    def __init__(self, expression: Expression, gene_symbols: str | None) -> None:
        self._expression = expression
        self._parts = [part for part in expression.parts if part.form.kind != "peaks"]
        shown = zip(expression.parts, expression.names(gene_symbols), strict=True)
        self.shown = [names for part, names in shown if part.form.kind != "peaks"]
        self._indexes = [self._index(*one) for one in zip(self._parts, self.shown, strict=True)]
        self.find = cache(self._find)

    @staticmethod
    def _index(part: Assay, shown: np.ndarray) -> list[dict[str, list[int]]]:
        """Give the columns by name in lower case, for each way of naming them, with the chosen one first."""
        namings = [[plain_name(name) for name in shown.tolist()]]
        namings += [
            own
            for one in gene_namings(part.assay, part.matrix.positions).values()
            if (own := one.tolist()) != namings[0]
        ]
        namings += [] if part.has_depth else [list(map(_antigen, names)) for names in namings]
        indexes: list[dict[str, list[int]]] = [{} for _ in namings]
        for index, names in zip(indexes, namings, strict=True):
            for column, name in enumerate(names):
                index.setdefault(name.casefold(), []).append(column)
        return indexes

    def _columns(self, number: int, name: str) -> list[int]:
        """Find a name in one modality: as it is spelled, in any letter case, or else by its other names."""
        for spellings in ([plain_name(name).casefold()], *other_names(name)):
            spellings = spellings + ([] if self._parts[number].has_depth else list(map(_antigen, spellings)))
            for index in self._indexes[number]:
                if columns := sorted({column for one in spellings if one for column in index.get(one, [])}):
                    return [column for column in columns if self.shown[number][column] == name] or columns
        return []

    def _find(self, name: str) -> tuple[Feature, ...]:
        """Give the features that a marker stands for, in all modalities, or in one if it is spelled `prot:CD4`."""
        owner, _, inner = name.partition(":")
        owned = self._expression.owners.get(owner, []) if owner else []
        chosen = [
            i for i, part in enumerate(self._parts) if part.modality == owner or any(part is one for one in owned)
        ]
        found = [(i, column) for i in chosen for column in self._columns(i, inner)] if inner else []
        return tuple(found or [(i, column) for i in range(len(self._parts)) for column in self._columns(i, name)])

    def read(self, wanted: list[Feature], rows: np.ndarray) -> list[MarkerValues]:
        """Read sorted features at rising rows, in one pass over each matrix."""
        chosen = [np.array([column for i, column in wanted if i == number], int) for number in range(len(self._parts))]
        parts = [(part, columns) for part, columns in zip(self._parts, chosen, strict=True) if len(columns)]
        return [
            MarkerValues(sparse.csc_matrix(values), self._expression.measured(part)[rows], not part.has_depth)
            for (part, _), values in zip(parts, read_columns(self._expression, parts, rows), strict=True)
        ]
