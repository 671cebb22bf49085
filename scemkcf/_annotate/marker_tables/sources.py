"""The places that markers come from: text tables, GMT and JSON files, workbooks and DataFrames."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..._io.sheets import Rows, is_workbook, read_lines, read_workbook, split_lines, tidy_rows
from ..._io.tables import DELIMITERS
from ..._log import info
from ..._text import listed
from ..spelling import IsGene
from .headings import is_long, roles_of
from .layout import PLAIN_FORM, Table, from_header, has_known_genes, table_of
from .long_form import long_form, nested

# "B cell: MS4A1, CD79A" is a row too.
_DELIMITERS = f"{DELIMITERS}:"
# A sheet is judged to be one of notes by this many rows.
_JUDGED_ROWS = 50


def _table_list(table: Table, is_gene: IsGene) -> dict[str, Any]:
    return nested(list(long_form(table, is_gene)), table.source)


def _rows_list(rows: Rows, is_gene: IsGene, source: str) -> dict[str, Any]:
    return _table_list(table_of(from_header(rows, is_gene), is_gene, source), is_gene)


def _gmt_table(lines: list[str], is_gene: IsGene, source: str) -> Table:
    """Read rows of a name, a description and genes. GMT has no quoting, but a spreadsheet may add some."""
    has_tabs = any("\t" in line for line in lines)
    rows = tidy_rows(line.split("\t") for line in lines) if has_tabs else split_lines(lines, source)
    triples = []
    for name, *fields in rows:
        if name and not name.startswith("#") and any(fields):
            # A gene in the description's place means that the description was left out.
            has_description = fields[0] == name or not is_gene(fields[0])
            triples.append((name.strip('"'), ";".join(fields[1:] if has_description else fields), ""))
    return Table.of_triples(source, triples, "a type, its description and its genes in each row")


def _json_list(lines: list[str], is_gene: IsGene, source: str) -> Mapping[str, Any]:
    try:
        content = json.loads("\n".join(lines))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{source} is not valid JSON ({error}). Mend it, or save a table. {PLAIN_FORM}") from None
    if isinstance(content, dict):
        return content
    if not all(isinstance(record, dict) for record in content):
        raise ValueError(f'{source} is JSON that names no types. Write it as {{"B cell": ["MS4A1", "CD79A"]}}.')
    return frame_list(pd.DataFrame(content), is_gene, source)


def _workbook_list(path: Path, is_gene: IsGene) -> dict[str, Any]:
    """Read the one sheet of markers, or a sheet for each type. Sheets without genes are taken for notes."""
    sheets = {title: from_header(rows, is_gene) for title, rows in read_workbook(path).items()}
    with_genes = {
        title: rows
        for title, rows in sheets.items()
        if rows and (is_long(rows[0]) or any(has_known_genes(row, is_gene) for row in rows[:_JUDGED_ROWS]))
    }
    if not with_genes:
        return _table_list(table_of(max(sheets.values(), key=len, default=[]), is_gene, path.name), is_gene)
    if notes := [title for title in sheets if title not in with_genes]:
        info(f"{path.name}: did not use the sheets {listed(notes, 30)}, which have no genes.")
    if len(with_genes) == 1:
        [rows] = with_genes.values()
        return _table_list(table_of(rows, is_gene, path.name), is_gene)
    header = next(iter(with_genes.values()))[0]
    if "gene" in roles_of(header) and not is_long(header) and all(rows[0] == header for rows in with_genes.values()):
        body = [[title, *row] for title, rows in with_genes.items() for row in rows[1:]]
        return _table_list(
            table_of([["cell_type", *header], *body], is_gene, f"{path.name}, a type to a sheet"), is_gene
        )
    raise ValueError(
        f"{path.name} has markers in several sheets: {listed(list(with_genes))}. Pass one, as in "
        f"`pd.read_excel({str(path)!r}, sheet_name={next(iter(with_genes))!r})`."
    )


def file_list(path: Path, is_gene: IsGene) -> Mapping[str, Any]:
    """Read a file of markers as a nested dict."""
    if is_workbook(path):
        return _workbook_list(path, is_gene)
    source = path.name
    suffixes = {suffix.lower() for suffix in path.suffixes}
    lines = read_lines(path)
    first_line = next((line.strip() for line in lines if line.strip()), "")
    if not first_line:
        raise ValueError(f"{source} is empty. Choose a file with a list of markers.")
    if suffixes & {".yaml", ".yml"} or any(line.startswith(">") for line in lines):
        raise ValueError(f"{source} is in YAML or in Garnett's format, which are not read. Save a table. {PLAIN_FORM}")
    if first_line.startswith(("{", "[{")) or first_line == "[" or (".json" in suffixes and first_line.startswith("[")):
        return _json_list(lines, is_gene, source)
    if ".gmt" in suffixes:
        return _table_list(_gmt_table(lines, is_gene, source), is_gene)
    return _rows_list(split_lines(lines, source, _DELIMITERS), is_gene, source)


def _as_field(value: Any) -> str:
    """Spell a DataFrame's value as a file would. A list of genes is joined by semicolons."""
    if pd.api.types.is_list_like(value):
        return ";".join(map(_as_field, value))
    if pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _missing_heading(header: list[str]) -> str:
    """Name an index for what the columns lack: the genes, or the types."""
    roles = roles_of(header)
    if "type" in roles:
        return "gene"
    return "cell_type" if "gene" in roles else ""


def frame_list(table: pd.DataFrame, is_gene: IsGene, source: str = "The table of markers") -> dict[str, Any]:
    """Read a DataFrame as a file of it would be read. The index is kept if it may be needed."""
    header = [_as_field(heading) for heading in table.columns]
    body = table.to_numpy(object).tolist()
    index_has_names = table.index.name or not pd.api.types.is_numeric_dtype(table.index)
    if index_has_names and not is_long(header):
        header = [_as_field(table.index.name) or _missing_heading(header), *header]
        body = [[name, *row] for name, row in zip(table.index, body, strict=True)]
    return _rows_list(tidy_rows([header, *(list(map(_as_field, row)) for row in body)]), is_gene, source)
