"""Matches two lists of genes, by whichever of their names agree: symbols or Ensembl IDs."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._matrix.fingerprint import match_names
from .part import Part

_NAME_COLUMN = re.compile(
    r"symbol|name|ensembl|ensg|accession|(^|[._ ])ids?$|^(genes?|features?|_index)$", re.IGNORECASE
)
# Releases of Ensembl count a gene's versions after a dot.
_VERSION = r"^(ENS[A-Z]*\d{11})\.\d+$"


@dataclass(frozen=True)
class Match:
    """The query's column for each of the reference's genes, or −1, and the names that were compared."""

    columns: np.ndarray
    by: tuple[str, str]


def _namings(part: Part) -> dict[str, pd.Index]:
    """Give the genes' names by each column that looks like symbols or IDs."""
    var, found = part.assay.holder.var, {"`var_names`": part.names}
    for column in var.columns:
        if _NAME_COLUMN.search(str(column)) and (values := np.asarray(var[column])).dtype.kind in "OUT":
            found[f'`var["{column}"]`'] = values[part.matrix.positions]
    texts = {label: pd.Series(np.asarray(names, object)).fillna("").astype(str) for label, names in found.items()}
    return {label: pd.Index(names.str.replace(_VERSION, r"\1", regex=True)) for label, names in texts.items()}


def match_genes(query: Part, reference: Part) -> Match:
    """Compare each way of naming the query's genes with each of the reference's, and take the pair that shares most."""
    if query.names.equals(reference.names):
        return Match(np.arange(len(query.names)), ("`var_names`", "`var_names`"))
    of_reference = _namings(reference)
    matches = [
        Match(match_names(theirs, ours), (label, other))
        for label, ours in _namings(query).items()
        for other, theirs in of_reference.items()
    ]
    return max(matches, key=lambda match: (match.columns >= 0).sum())
