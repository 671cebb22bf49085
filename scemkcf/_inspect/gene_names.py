"""Matches two lists of genes, by whichever of their names agree: symbols or Ensembl IDs."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._matrix.fingerprint import match_names
from .assays import Assay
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


def plain_name(name: Any) -> str:
    """Give a name as text, without an Ensembl version. A missing one is empty."""
    if not isinstance(name, str):
        return "" if pd.isna(name) else str(name)
    return re.sub(_VERSION, r"\1", name) if name.startswith("ENS") else name


def gene_namings(assay: Assay, columns: np.ndarray | slice = slice(None)) -> dict[str, pd.Index]:
    """Give some features' names by `var_names`, and by each column that looks like symbols or IDs."""
    var, found = assay.holder.var, {"`var_names`": assay.names[columns]}
    for column in var.columns:
        if _NAME_COLUMN.search(str(column)) and (values := np.asarray(var[column])).dtype.kind in "OUT":
            found[f'`var["{column}"]`'] = values[columns]
    return {
        label: pd.Index(np.frompyfunc(plain_name, 1, 1)(np.asarray(names)), object) for label, names in found.items()
    }


def match_genes(query: Part, reference: Part) -> Match:
    """Compare each way of naming the query's genes with each of the reference's, and take the pair that shares most."""
    if query.names.equals(reference.names):
        return Match(np.arange(len(query.names)), ("`var_names`", "`var_names`"))
    of_reference = gene_namings(reference.assay, reference.matrix.positions)
    matches = [
        Match(match_names(theirs, ours), (label, other))
        for label, ours in gene_namings(query.assay, query.matrix.positions).items()
        for other, theirs in of_reference.items()
    ]
    return max(matches, key=lambda match: (match.columns >= 0).sum())
