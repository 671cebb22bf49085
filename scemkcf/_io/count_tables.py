"""Makes an AnnData of a table of counts, by finding the side that names the genes."""

import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._input.inspection import words
from .._input.inspection.programs import programs_of
from .._log import warn
from .._matrix.memory import TooLargeError
from .._text import listed
from .errors import CommandError
from .matrices import check_gene_names, read_matrix
from .numbers import NUMBER
from .tables import Delimited

Side = Literal["rows", "columns"]
ENDINGS = (".csv", ".tsv", ".txt", ".tab")

_ANTIGEN = re.compile(r"(ADT[._-])?CD\d+[a-z]?\d?([._-](ADT|PROT|TotalSeq.?[ABC]?))?", re.IGNORECASE)
# BD Rhapsody writes antibodies among the genes.
_BD_ANTIBODY = "|pAbO"
# Numbers that people keep among the counts: coded labels, summaries and coordinates.
_ABOUT_CELLS = re.compile(
    r"((assigned|seurat|true)[ ._]?)?(clusters?|labels?|class|groups?|batch|sample|donor|patient|condition|treatment"
    r"|replicate|cell[ ._]?types?|time[ ._]?point|plate|ident|leiden|louvain)([ ._]?(id|#|number|label|code))?"
    r"|n[ ._]?(umis?|genes?|counts?|features?)(_\w+)?|total[ ._](counts|umis?|mrna mol)|(percent|pct)[ ._]\w+"
    r"|(t.?sne|umap)[ ._]?[12xy]",
    re.IGNORECASE,
)
# A side names genes if it has this many that are well known.
_MIN_KNOWN = 3


def _are_feature_names(names: pd.Index) -> bool:
    """Tell whether names are those of genes, antigens or peaks."""
    is_antigen = pd.Series([bool(_ANTIGEN.fullmatch(name)) for name in names])
    is_known = (programs_of(names) >= 0) | is_antigen
    return is_known.sum() >= _MIN_KNOWN or words.names_genes(names) or words.mostly(words.PEAK, names)


def side_of_genes(rows: pd.DataFrame, columns: pd.Index) -> Side | None:
    """Tell whether a table has its genes in "rows" or in "columns", by well-known genes and by barcodes.

    `rows` has the rows' names as its index, and any further columns of text. The answer is None if the names give no
    sign, or signs that disagree.
    """
    row_names = [rows.index, *(pd.Index(texts) for _, texts in rows.items())]
    genes_in_rows = any(map(_are_feature_names, row_names)) or words.mostly(words.BARCODE, columns)
    genes_in_columns = _are_feature_names(columns) or words.mostly(words.BARCODE, rows.index)
    if genes_in_rows == genes_in_columns:
        return None
    return "rows" if genes_in_rows else "columns"


def read(path: Path, genes_in: Side | None) -> Any:
    """Read a table as cells × genes. Further columns of text, such as symbols or labels, go to `var` or `obs`."""
    from anndata import AnnData
    from anndata.utils import make_index_unique

    try:
        with path.open("rb") as stream:
            table = read_matrix(Delimited.open(stream, str(path)))
    except (ValueError, TooLargeError) as error:
        raise CommandError(str(error)) from error
    rows = table.rows
    columns = pd.Index(table.columns, dtype=object)
    if all(map(NUMBER.fullmatch, columns)) and not columns.is_unique:
        raise CommandError(
            f"{path} starts with counts. Add a first line that names the columns, or move it to the top."
        )
    side = genes_in or side_of_genes(rows, columns)
    if not side:
        raise CommandError(
            f"The names in {path} do not tell which side holds the genes: its {len(rows):,} rows start with "
            f"{rows.index[0]!r}, and its {len(columns):,} columns with {columns[0]!r}. "
            'Pass `--genes-in rows` or `--genes-in columns`; in Python, `genes_in="rows"` or `"columns"`.'
        )
    obs = pd.DataFrame(index=columns) if side == "rows" else rows
    var = rows if side == "rows" else pd.DataFrame(index=columns)
    check_gene_names(list(var.index), path.name)
    counts = table.values.T.tocsr() if side == "rows" else table.values
    is_label = np.array([bool(_ABOUT_CELLS.fullmatch(name)) for name in var.index])
    if is_label.any():
        labels = list(var.index[is_label])
        warn(f"In {path.name}, these describe the cells and are no genes, so they are in `obs`: {listed(labels)}.")
        obs[labels] = counts[:, is_label].toarray()
        counts = counts[:, ~is_label]
        var = var[~is_label].copy()
    is_antibody = var.index.str.endswith(_BD_ANTIBODY)
    if is_antibody.any() and not is_antibody.all():
        var["feature_types"] = np.where(is_antibody, "Antibody Capture", "Gene Expression").astype(object)
    var.index = make_index_unique(var.index)
    return AnnData(counts, obs=obs, var=var)
