"""Matches two lists of genes, by whichever of their names agree: symbols or Ensembl IDs."""

import re
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._matrix.fingerprint import match_names
from . import words
from .assays import Assay
from .layers import Layer

_NAME_COLUMN = re.compile(
    r"symbol|name|ensembl|ensg|accession|(^|[._ ])ids?$|^(genes?|features?|_index)$", re.IGNORECASE
)
# Releases of Ensembl count a gene's versions after a dot.
_VERSION = r"^(ENS[A-Z]*\d{11})\.\d+$"
_ANY_VERSION = re.compile(r"ENS[A-Z]*\d{11}\.")
# Bioconductor makes a repeated symbol unique by adding its ID, and Cell Ranger parts two species by their genomes.
_AROUND_SYMBOL = re.compile(r"^(GRC[hm]\d\d|hg\d\d|mm\d\d)[_-]+|^ENS[A-Z]*\d{11}(\.\d+)?_|_ENS[A-Z]*\d{11}(\.\d+)?$")


@dataclass(frozen=True)
class Match:
    """The query's column for each of the reference's genes, or −1, and the two namings that were compared."""

    columns: np.ndarray
    namings: tuple[str, str]


def plain_name(name: Any) -> str:
    """Give a name as text, without an Ensembl version. A missing one is empty."""
    if not isinstance(name, str):
        return "" if pd.isna(name) else str(name)
    return re.sub(_VERSION, r"\1", name) if name.startswith("ENS") else name


def _plain_names(names: list[Any]) -> list[str]:
    """Apply `plain_name`, only to a list that it would change."""
    are_plain = set(map(type, names)) == {str} and not _ANY_VERSION.search("\n".join(names))
    return names if are_plain else list(map(plain_name, names))


def gene_namings(layer: Layer, columns: np.ndarray | slice = slice(None)) -> dict[str, pd.Index]:
    """Do as `namings_of` for the features of a matrix."""
    return namings_of(layer.holder, columns)


def namings_of(holder: Any, columns: np.ndarray | slice = slice(None)) -> dict[str, pd.Index]:
    """Give some features' names by `var_names`, and by each column of `var` that looks like symbols or IDs."""
    var = holder.var
    namings = {"`var_names`": holder.var_names[columns]}
    for column in var.columns:
        if _NAME_COLUMN.search(str(column)) and (values := np.asarray(var[column])).dtype.kind in "OUT":
            namings[f'`var["{column}"]`'] = values[columns]
    plain = {label: _plain_names(np.asarray(names, object).tolist()) for label, names in namings.items()}
    if (symbols := _without_affixes(plain["`var_names`"])) is not plain["`var_names`"]:
        plain["the symbols in `var_names`"] = symbols
    return {label: pd.Index(names, dtype=object) for label, names in plain.items()}


def _without_affixes(names: list[str]) -> list[str]:
    """Take an ID or a genome off each symbol. A list that has none is given back itself."""
    if "_ENS" not in "".join(names) and not (names and _AROUND_SYMBOL.match(names[0])):
        return names
    return [_AROUND_SYMBOL.sub("", name) for name in names]


def plain_symbols(assay: Assay, *, for_ids: bool = True) -> list[str]:
    """Give the names to show: the symbols, where `var_names` hide them, number the rows or, `for_ids`, are IDs."""
    names = [str(name) for name in np.asarray(assay.feature_names, object)]
    if words.mostly(words.NUMBER, names) or (for_ids and words.mostly(words.GENE_ID, names)):
        others = gene_namings(assay.layer, assay.matrix.positions).values()
        candidates = [one for one in others if not _are_numbers(one) and not words.mostly(words.GENE_ID, one)]
        # Of several columns, such as symbols and full names, the symbols are the shortest that are mostly distinct.
        candidates = [one for one in candidates if 2 * one.nunique() > len(one)]
        if candidates:
            symbols = min(candidates, key=lambda one: len("".join(one)))
            names = [symbol or name for symbol, name in zip(symbols, names, strict=True)]
    return _without_affixes(names)


def _are_numbers(names: pd.Index) -> bool:
    return words.mostly(words.NUMBER, names)


def _are_row_numbers(names: pd.Index) -> bool:
    return any(list(names) == list(map(str, range(first, first + len(names)))) for first in (0, 1))


def match_genes(query: Assay, reference: Assay) -> Match:
    """Compare each way of naming the query's genes with each of the reference's, and take the pair that shares most.

    Numbers may only count the rows, as in the CELLxGENE Census, so they are the last resort.
    """
    are_same = query.feature_names.equals(reference.feature_names)
    if are_same and not _are_numbers(query.feature_names):
        return Match(np.arange(len(query.feature_names)), ("`var_names`", "`var_names`"))
    of_query = gene_namings(query.layer, query.matrix.positions)
    of_reference = gene_namings(reference.layer, reference.matrix.positions)
    pairs = list(product(of_query, of_reference))
    named_pairs = [
        pair for pair in pairs if not (_are_numbers(of_query[pair[0]]) or _are_numbers(of_reference[pair[1]]))
    ]
    are_only_numbered = not named_pairs and all(
        _are_row_numbers(side.layer.feature_names) for side in (query, reference)
    )
    if are_only_numbered and not are_same:
        raise ValueError(
            "Both objects only number their genes, and have different numbers of them, so the genes cannot be matched. "
            "Put their symbols or IDs in `var_names`."
        )
    matches = [Match(match_names(of_reference[pair[1]], of_query[pair[0]]), pair) for pair in named_pairs or pairs]
    return max(matches, key=lambda match: (match.columns >= 0).sum())
