"""Finds markers among an object's genes and proteins, and reads their values."""

import re
from functools import cache

import numpy as np
from scipy import sparse

from .._core.naming import MarkerValues
from .._input.arguments.container import Container
from .._input.expression.cells import Expression
from .._input.expression.passes import read_columns
from .._input.inspection.gene_names import gene_namings, namings_of, plain_name
from .aliases import other_names
from .spelling import IsGene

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


class _Names:
    """Some features by each of their `namings`, with the chosen one first. A panel's may be those of antibodies."""

    def __init__(self, namings: list[list[str]], *, is_panel: bool) -> None:
        self._chosen = namings[0]
        self._is_panel = is_panel
        namings = [namings[0], *(names for names in namings if names != namings[0])]
        if is_panel:
            namings += [list(map(_antigen, names)) for names in namings]
        self._indexes: list[dict[str, list[int]]] = [{} for _ in namings]
        for index, names in zip(self._indexes, namings, strict=True):
            for column, name in enumerate(names):
                index.setdefault(name.casefold(), []).append(column)

    def columns(self, name: str) -> list[int]:
        """Find a name: as it is spelled, in any letter case, or else by its aliases."""
        for spellings in ([plain_name(name).casefold()], *other_names(name)):
            if self._is_panel:
                spellings = spellings + list(map(_antigen, spellings))
            for index in self._indexes:
                columns = sorted({column for spelling in spellings if spelling for column in index.get(spelling, [])})
                if columns:
                    return [column for column in columns if self._chosen[column] == name] or columns
        return []


def among_any_names(data: Container, gene_symbols: str | None) -> IsGene:
    """Give a lenient test for markers by the names in `var` alone, for an object that is not inspected yet."""
    holders = list(data.modalities.values()) or [data]
    holders += [holder.raw for holder in holders if holder.raw]
    all_names = []
    for holder in holders:
        namings = [names.tolist() for names in namings_of(holder).values()]
        if gene_symbols in list(holder.var.columns):
            namings.append([plain_name(name) for name in np.asarray(holder.var[gene_symbols])])
        all_names.append(_Names(namings, is_panel=True))
    return cache(lambda name: any(names.columns(one) for names in all_names for one in {name, name.split(":")[-1]}))


class Features:
    """The genes and proteins of an object, by every name that `var` has for them.

    `shown` has each assay's names as the user sees them, and `find` gives the features that a marker stands for.
    """

    def __init__(self, expression: Expression, gene_symbols: str | None) -> None:
        self._expression = expression
        all_names = zip(expression.assays, expression.feature_names(gene_symbols), strict=True)
        usable = [(assay, names) for assay, names in all_names if not assay.kind.is_binary]
        self._assays = [assay for assay, _ in usable]
        self._names = []
        for assay, shown in usable:
            others = [names.tolist() for names in gene_namings(assay.layer, assay.matrix.positions).values()]
            chosen = [plain_name(name) for name in shown.tolist()]
            self._names.append(_Names([chosen, *others], is_panel=not assay.has_library_size))
        self.shown = [names for _, names in usable]
        self.find = cache(self._find)

    def _find(self, name: str) -> tuple[Feature, ...]:
        """Give the features that a marker stands for, in all assays, or in one if it is spelled `prot:CD4`."""
        modality, _, inner_name = name.partition(":")
        features = []
        for position, assay in enumerate(self._assays):
            if modality and inner_name and modality in (assay.modality, self._expression.owner_of(assay)):
                features += [(position, column) for column in self._names[position].columns(inner_name)]
        if not features:
            for position in range(len(self._assays)):
                features += [(position, column) for column in self._names[position].columns(name)]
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
