"""Brings a table of markers into one shape, in which each row has a type and some of its genes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..._io.sheets import Rows
from ..._io.text import plain_heading
from ..._text import listed
from ..spelling import IsGene, is_missing, signed_markers
from .headings import RANKING_ROLES, Roles, is_long, roles_of

PLAIN_FORM = 'The plain form has the columns "cell_type" and "gene", and may have "sign" (+ or -), "parent" or "score".'
# The heading is looked for among this many rows, below any title and notes.
_TOP_ROWS = 15
_COMMENT = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$)")  # but not a spreadsheet's error, such as #REF!
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z-]*\d[\w.-]*|[A-Z][A-Z-]{2,}")
_INDICATORS = {"1": "1", "1.0": "1", "true": "1", "-1": "-1", "0": "0", "0.0": "0", "false": "0", "": "0"}

_Column = tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """A `header` and a `body` of one width, and the `roles` of the columns. Messages call it by `source`.

    `layout` says how the file was read, if its own headings did not give the roles.
    """

    source: str
    header: list[str]
    body: Rows
    roles: Roles
    layout: str = ""

    @classmethod
    def of_triples(cls, source: str, triples: Iterable[tuple[str, str, str]], layout: str) -> "Table":
        """Make one of each row's type, genes and sign."""
        header = ["type", "gene", "sign"]
        return cls(source, header, list(map(list, triples)), roles_of(header), layout)

    def column(self, position: int) -> list[str]:
        """Give one column's fields."""
        return [row[position] for row in self.body]


def _marker_names(field: str, is_gene: IsGene) -> list[str]:
    return [name for name, _ in signed_markers(field, is_gene)]


def hold_genes(fields: Iterable[str], is_gene: IsGene) -> bool:
    """Tell whether most filled fields hold genes: ones that the data have, or that look like symbols."""
    holds_genes = []
    for field in fields:
        names = _marker_names(field, is_gene)
        if names:
            holds_genes.append(all(is_gene(name) or _SYMBOL.fullmatch(name) for name in names))
    return 2 * sum(holds_genes) >= len(holds_genes)


def has_known_genes(fields: Iterable[str], is_gene: IsGene) -> bool:
    """Tell whether some field is mostly genes that the data have, which a name such as "CD4 T" is not."""
    for field in fields:
        names = _marker_names(field, is_gene)
        if 2 * sum(bool(is_gene(name)) for name in names) > len(names):
            return True
    return False


def _recur(fields: Iterable[str]) -> bool:
    """Tell whether values come again and again, as types do and the genes of one type do not."""
    filled = [field for field in fields if not is_missing(field)]
    return len(set(filled)) < 0.7 * len(filled)


def _are_row_numbers(column: _Column) -> bool:
    """Detect what pandas and R write under an empty heading."""
    return not column[0] and all(field.isdigit() for field in column if field)


def _as_indicators(columns: list[_Column], source: str) -> Table | None:
    """Read genes down the side and a column of 0 and 1 for each type, as CellAssign keeps them."""
    genes, *of_types = columns
    if len(of_types) < 2 or any(field.lower() not in _INDICATORS for column in of_types for field in column[1:]):
        return None
    if "type" in roles_of([genes[0]]):
        return None
    triples = (
        (name, gene, _INDICATORS[field.lower()])
        for name, *fields in of_types
        for gene, field in zip(genes[1:], fields, strict=True)
    )
    return Table.of_triples(source, triples, "a row for each gene, and a column of 0 and 1 for each type")


def _as_rows_of_types(type_column: _Column, gene_columns: list[_Column], is_gene: IsGene, source: str) -> Table | None:
    """Read a table whose one column without genes names each row's type, with or without a heading.

    Give None if that column may as well belong to a wide table, and list genes that the data lack.
    """
    heading, *names = type_column
    if not all(names):
        return None
    headings = [column[0] for column in gene_columns]
    has_header = not (heading and has_known_genes(headings, is_gene))
    is_pair_of_columns = False
    if len(gene_columns) == 1:
        has_lists_of_genes = any(len(signed_markers(field, is_gene)) > 1 for field in gene_columns[0][1:])
        is_pair_of_columns = has_lists_of_genes or 1 < len(set(names)) < len(names)
    if has_header and heading and not is_pair_of_columns and "type" not in roles_of([heading]):
        return None
    kinds_of_column = {plain_heading(one).rstrip("0123456789") for one in headings if one}
    if has_header and len(kinds_of_column) > 1:
        raise ValueError(
            f"{source} has genes under {listed([repr(one) for one in headings if one])}, which do not tell whether "
            f"a type has them or lacks them. {PLAIN_FORM}"
        )
    rows = list(zip(type_column, *gene_columns, strict=True))[1 if has_header else 0 :]
    triples = ((name, ";".join(genes), "") for name, *genes in rows)
    return Table.of_triples(source, triples, "a type and its genes in each row")


def _as_columns_of_types(columns: list[_Column], is_gene: IsGene, source: str) -> Table | None:
    """Read a wide table, in which each type's name stands above its genes."""
    if any(not column[0] or _recur(column) or "gene" in roles_of([column[0]]) for column in columns):
        return None
    if len(columns) > 2 and all(is_gene(column[0]) for column in columns):
        return None
    triples = (
        (name, ";".join(gene for gene in genes if gene != name or is_gene(gene)), "") for name, *genes in columns
    )
    return Table.of_triples(source, triples, "a column of genes for each type")


def _by_content(rows: Rows, is_gene: IsGene, source: str) -> Table:
    """Read a table whose headings name no column of types and of genes, by where its genes are. All columns count."""
    columns = [column for column in zip(*rows, strict=True) if not _are_row_numbers(column)]
    gene_columns = [column for column in columns if not _recur(column[1:]) and hold_genes(column[1:], is_gene)]
    type_columns = [column for column in columns if column not in gene_columns]
    table = _as_indicators(columns, source) if columns and columns[0] in gene_columns else None
    if not table and len(type_columns) == 1 and gene_columns:
        table = _as_rows_of_types(type_columns[0], gene_columns, is_gene, source)
    if not table and len(gene_columns) > len(type_columns):
        table = _as_columns_of_types(columns, is_gene, source)
    if not table:
        raise ValueError(
            f"{source} starts with {listed(rows[0], 8)}, which does not tell its types from its genes. {PLAIN_FORM}"
        )
    return table


def _header_position(top: Rows, is_gene: IsGene) -> int:
    """Find the header among a table's top rows. A table without one starts at its first genes."""
    for position, row in enumerate(top):
        if is_long(row):
            return position
    # Any other header stands just above the first genes, unless that row is a title.
    first_genes = next((position for position, row in enumerate(top) if has_known_genes(row, is_gene)), 1)
    if not 0 < first_genes <= len(top):
        return first_genes
    fields_of_a_title = 1 if max(map(len, top)) > 1 else 0
    n_filled_above = sum(map(bool, top[first_genes - 1]))
    return first_genes - 1 if n_filled_above > fields_of_a_title else first_genes


def from_header(rows: Rows, is_gene: IsGene) -> Rows:
    """Drop comments, and any title and notes above the header. Give the header a field for each column."""
    rows = [row for row in rows if not _COMMENT.match(row[0]) or is_long(row)]
    start = _header_position(rows[:_TOP_ROWS], is_gene)
    if start >= len(rows):
        return []
    # pandas makes up these headings for a file's empty ones.
    header = [re.sub(r"^Unnamed: \d+$", "", heading) for heading in rows[start]]
    body = rows[start + 1 :]
    # R leaves out the heading of the rows' names, which are numbers, or genes in a table that has them again.
    may_have_row_names = all(row[0].isdigit() for row in body) or RANKING_ROLES & set(roles_of(header))
    if may_have_row_names and {len(row) for row in body} == {len(header) + 1}:
        header = ["", *header]
    return [header, *body]


def table_of(rows: Rows, is_gene: IsGene, source: str) -> Table:
    """Find the layout of some rows that start with their header, if they have one."""
    if len(rows) < 2:
        raise ValueError(f"{source} has no rows of markers. {PLAIN_FORM}")
    roles = roles_of(rows[0])
    n_headings = len(rows[0])
    width = max(map(len, rows))
    header, *body = (row + [""] * (width - len(row)) for row in rows)
    if not is_long(header):
        if "gene" in roles and RANKING_ROLES & set(roles):
            raise ValueError(f'{source} ranks genes, but does not say for which type. Add a column "cell_type".')
        return _by_content([header, *body], is_gene, source)
    last_named_column = max(column for column, heading in enumerate(header) if heading)
    if roles["gene"][-1] == last_named_column:
        roles["gene"] += range(last_named_column + 1, width)  # genes that spill into the next cells
    elif any(any(row[n_headings:]) for row in body):
        raise ValueError(f"{source} has rows with more fields than its heading. Put quotes around fields with commas.")
    return Table(source, header, [row for row in body if row != header], roles)
