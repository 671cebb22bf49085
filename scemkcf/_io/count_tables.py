"""Makes an AnnData of a table of counts, by finding the side that names the genes."""

import re
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from .._input.inspection import words
from .._input.inspection.programs import programs_of
from .errors import CommandError
from .matrices import check_gene_names, read_matrix
from .numbers import NUMBER
from .tables import Delimited

Side = Literal["rows", "columns"]
ENDINGS = (".csv", ".tsv", ".txt", ".tab")

_ANTIGEN = re.compile(r"(ADT[._-])?CD\d+[a-z]?\d?([._-](ADT|PROT|TotalSeq.?[ABC]?))?", re.IGNORECASE)
# A side names genes if it has this many that are well known.
_LEAST_KNOWN = 3


def _names_features(names: pd.Index) -> bool:
    known = (programs_of(names) >= 0) | pd.Series([bool(_ANTIGEN.fullmatch(name)) for name in names])
    return known.sum() >= _LEAST_KNOWN or words.names_genes(names) or words.mostly(words.PEAK, names)


def side_of_genes(rows: pd.DataFrame, columns: pd.Index) -> Side | None:
    """Tell the side by well-known genes and by barcodes. It is None if they are on neither side, or disagree."""
    by_row = [rows.index, *(pd.Index(own) for _, own in rows.items())]
    for_rows = any(map(_names_features, by_row)) or words.mostly(words.BARCODE, columns)
    for_columns = _names_features(columns) or words.mostly(words.BARCODE, rows.index)
    return None if for_rows == for_columns else "rows" if for_rows else "columns"


def read(path: Path, genes_in: Side | None) -> Any:
    """Read a table. Further columns of text, such as symbols or labels, go to `var` or `obs`."""
    from anndata import AnnData
    from anndata.utils import make_index_unique

    try:
        with path.open("rb") as stream:
            table = read_matrix(Delimited.open(stream, str(path)))
    except ValueError as error:
        raise CommandError(str(error)) from error
    values, rows, columns = table.values, table.rows, pd.Index(table.columns, dtype=object)
    if all(map(NUMBER.fullmatch, columns)) and not columns.is_unique:
        raise CommandError(
            f"{path} starts with counts. Add a first line that names the columns, or move it to the top."
        )
    if not (side := genes_in or side_of_genes(rows, columns)):
        raise CommandError(
            f"The names in {path} do not tell which side holds the genes: its {len(rows):,} rows start with "
            f"{rows.index[0]!r}, and its {len(columns):,} columns with {columns[0]!r}. "
            "Pass `--genes-in rows` or `--genes-in columns`."
        )
    obs, var = (pd.DataFrame(index=columns), rows) if side == "rows" else (rows, pd.DataFrame(index=columns))
    check_gene_names(list(var.index), str(path))
    var.index = make_index_unique(var.index)
    return AnnData(values.T.tocsr() if side == "rows" else values, obs=obs, var=var)
