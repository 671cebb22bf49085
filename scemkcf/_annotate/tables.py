"""Tells the layout of a table of markers, and turns it into a nested dict.

A *long* table has a column of cell types and one of genes. A *wide* one has a column of genes for each type. The dict
gives each type's name an entry with its positive markers under "+", its negative ones under "-", and its "subtypes".
"""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

from .._io.sheets import Rows, tidy_rows
from .._log import info
from .._text import listed
from .spelling import IsGene, is_missing, signed_markers

# Headings, in lower case and without spaces or marks. Where a table has several for one role, the earliest counts.
_HEADINGS = {
    "type": "cellname|celltypes?(name|label)?|types?|annotation|label|identity|ident|population|cellpopulation|cells?"
    "|clusters?(name)?|group|source|term|class|geneset|signature|set",
    "subtype": "(cell)?subtypes?",
    "parent": "parent(celltype|type)?",
    "gene": "symbol|(official)?genesymbols?(more1)?|genes?|genenames?|markers?|markergenes?|genemarkers?|genelist"
    "|(positive|pos)(markers?|genes?)?|target|names|features?|ensembl(gene)?(id)?|geneids?",
    "negative": "genesymbolmore2|(negative|neg)(markers?|genes?)?",
    "sign": "weight|mor|sign|direction|polarity|regulation|markertype",
    "log_fold_change": "avglog2?fc|logfoldchanges?|log2foldchange|log2?fc",
    "score": "scores?|effect",
    "pct_in": "pct1",
    "pct_out": "pct2",
    "adjusted_p": "pvalsadj|pvaladj|padj|fdr",
}
# A column in one of these roles makes it a table of differential expression.
_RANKING_ROLES = {"log_fold_change", "score"}
_TISSUE = re.compile("tissue(type|class)?|organ")
_SIGNS = {
    **dict.fromkeys(["+", "positive", "pos", "up", "high", "true", "yes"], 1),
    **dict.fromkeys(["-", "−", "–", "negative", "neg", "down", "low", "false", "no"], -1),
}
# A table of differential expression may list every gene. A type takes its best few, among the significant ones.
_BEST_GENES = 10
_LARGEST_P = 0.05
# A larger log2 fold change comes from a gene that is hardly detected, and makes it no better a marker.
_LARGEST_LOG_FOLD_CHANGE = 3
# The heading is looked for among this many rows, below any title and notes.
_TOP_ROWS = 15
_COMMENT = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$)")  # but not a spreadsheet's error, such as #REF!
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z-]*\d[\w.-]*|[A-Z][A-Z-]{2,}")
_REMEDY = 'Give it a column "cell_type" and a column "gene", or one column of genes for each type.'

_Column = tuple[str, ...]


def _plain(heading: str) -> str:
    """Reduce a heading to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def _roles(header: list[str]) -> dict[str, list[int]]:
    """Give the positions of the columns in each role of `_HEADINGS` that the header has.

    Several columns share the role "gene" if they are numbered, as in "marker 1", "marker 2".
    """
    headings = [_plain(heading) for heading in header]
    roles = {}
    for role, alternatives in _HEADINGS.items():
        for pattern in re.findall(r"(?:\([^)]*\)|[^|(])+", alternatives):  # split at each | outside brackets
            if role == "gene" and "more" not in pattern:  # ScType's geneSymbolmore2 holds negative markers
                pattern += r"\d*"
            columns = [column for column, heading in enumerate(headings) if re.fullmatch(pattern, heading)]
            if columns:
                roles[role] = columns
                break
    return roles


def _is_long(header: list[str]) -> bool:
    """Tell whether a header names a column of types and one of genes."""
    return {"type", "gene"} <= set(_roles(header))


def _number(field: str, where: str) -> float:
    """Read a weight, a fold change or a p-value, such as "<0,001". A missing one is NaN."""
    if is_missing(field):
        return math.nan
    try:
        return float(field.replace(",", ".").replace("−", "-").lstrip("<"))
    except ValueError:
        raise ValueError(f"{where} has {field!r} where a number or a sign belongs. Mend that field.") from None


def _check_one_tissue(header: list[str], body: Rows, source: str) -> None:
    """Refuse a database's table that spans several tissues. Of several columns of tissues, the coarsest counts."""
    tissues_by_heading = {}
    for column, heading in enumerate(header):
        if _TISSUE.fullmatch(_plain(heading)):
            spellings = {_plain(row[column]): row[column] for row in body if not is_missing(row[column])}
            tissues_by_heading[heading] = sorted(spellings.values())
    if not tissues_by_heading:
        return
    heading, tissues = min(tissues_by_heading.items(), key=lambda item: len(item[1]))
    if len(tissues) > 1:
        raise ValueError(
            f"{source} mixes {len(tissues)} tissues: {listed(tissues, 8)}. Their types would compete for your cells. "
            f"Read it with pandas and pass the rows of one, as in `table[table[{heading!r}] == {tissues[0]!r}]`. "
            "To use several together, drop that column."
        )


def _marker_strengths(table: pd.DataFrame, source: str) -> pd.Series:
    """Rate each row of a table of differential expression as a marker.

    The rating is the product of the log fold change, the score, and the difference between the shares of cells that
    express the gene in and outside the type, as far as the table has them. A gene that is downregulated or not
    significant gets 0.
    """
    statistics = table.filter(["log_fold_change", "score", "pct_in", "pct_out", "adjusted_p"])
    statistics = statistics.map(lambda field: _number(field, source))
    factors = []
    if "log_fold_change" in statistics:
        factors.append(statistics["log_fold_change"].clip(upper=_LARGEST_LOG_FOLD_CHANGE))
    if "score" in statistics:
        factors.append(statistics["score"])
    strengths = pd.concat(factors, axis=1).clip(lower=0).prod(axis=1)
    if {"pct_in", "pct_out"} <= set(statistics):
        strengths *= (statistics["pct_in"] - statistics["pct_out"]).clip(lower=0.01).fillna(1)
    if "adjusted_p" in statistics:
        strengths = strengths.mask(statistics["adjusted_p"] > _LARGEST_P, 0)
    return strengths


def _with_best_genes_only(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Empty all but each type's best genes. The rows stay, so that a type that is left without a gene is reported."""
    strengths = _marker_strengths(table, source).sort_values(ascending=False, kind="stable")
    best = table.loc[strengths.index[strengths > 0]].groupby("type").head(_BEST_GENES)
    info(f"    took up to {_BEST_GENES} genes for each type, of those that are significantly higher in it")
    return table.assign(gene=table["gene"].where(table.index.isin(best.index), ""))


def _add(types: dict[str, Any], lineage: Iterable[str], positive: str, negative: str = "") -> None:
    """Add fields of markers to a type, which is given by its `lineage`: the names of its ancestors, and its own.

    Names that differ only in letter case or spaces are one type.
    """
    for name in filter(None, lineage):
        name = " ".join(name.split())
        name = next((known for known in types if known.casefold() == name.casefold()), name)
        entry = types.setdefault(name, {"+": [], "-": [], "subtypes": {}})
        types = entry["subtypes"]
    entry["+"].append(positive)
    entry["-"].append(negative)


def _joined_fields(row: list[str], columns: list[int]) -> str:
    return ";".join(row[column] for column in columns if row[column])


def _long_list(header: list[str], body: Rows, roles: dict[str, list[int]], source: str) -> dict[str, Any]:
    """Read a table with a type in each row. An empty type is that of the row above, as under a merged cell."""
    body = [row for row in body if row != header]
    fields_by_role = {}
    for role, columns in roles.items():
        fields_by_role[role] = [_joined_fields(row, columns) for row in body]
    table = pd.DataFrame(fields_by_role, dtype=object)
    type_column = roles["type"][0]
    table["type"] = pd.Series([row[type_column] or None for row in body], dtype="string").ffill().fillna("")
    lacks_markers = table.filter(["gene", "negative"]).map(is_missing).all(axis=1)
    table = table[~lacks_markers]

    _check_one_tissue(header, [body[row] for row in table.index], source)
    if (table["type"] == "").any():
        raise ValueError(f"{source} has markers without a type, such as {table['gene'].iloc[0]!r}. Fill in their type.")
    if len(table) and _RANKING_ROLES & set(roles) and "sign" not in roles:
        table = _with_best_genes_only(table, source)

    types: dict[str, Any] = {}
    for record in table.to_dict("records"):
        sign_field = record.get("sign", "")
        sign = _SIGNS.get(sign_field.casefold()) or _number(sign_field, source)  # NaN, for none, counts as positive
        positive = record["gene"] if sign else ""
        negative = record.get("negative", "")
        if sign < 0:
            negative = f"{positive};{negative}"
            positive = ""
        names = [record.get(role, "") for role in ("parent", "type", "subtype")]
        lineage = dict.fromkeys(name for name in names if name == record["type"] or not is_missing(name))
        _add(types, lineage, positive, negative)
    return types


def _marker_names(field: str, is_gene: IsGene) -> list[str]:
    return [name for name, _ in signed_markers(field, is_gene)]


def _hold_genes(fields: Iterable[str], is_gene: IsGene) -> bool:
    """Tell whether most filled fields hold genes: ones that the data have, or that look like symbols."""
    holds_genes = []
    for field in fields:
        names = _marker_names(field, is_gene)
        if names:
            holds_genes.append(all(is_gene(name) or _SYMBOL.fullmatch(name) for name in names))
    return 2 * sum(holds_genes) >= len(holds_genes)


def _has_known_genes(fields: Iterable[str], is_gene: IsGene) -> bool:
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


def _list_by_content(rows: Rows, is_gene: IsGene, source: str) -> dict[str, Any]:
    """Read a table whose headings name no column of types and of genes, by where its genes are."""
    # pandas and R write the rows' numbers under an empty heading.
    columns = [column for column in zip(*rows, strict=True) if column[0] or not _are_row_numbers(column)]
    type_columns = [column for column in columns if _recur(column[1:]) or not _hold_genes(column[1:], is_gene)]
    gene_columns = [column for column in columns if column not in type_columns]
    if len(type_columns) == 1 and gene_columns:
        types = _list_by_rows(type_columns[0], gene_columns, is_gene)
        if types is not None:
            return types

    is_wide = len(gene_columns) > len(type_columns) and all(map(_may_list_one_type, columns))
    has_genes_as_headings = len(columns) > 2 and all(is_gene(column[0]) for column in columns)
    if not is_wide or has_genes_as_headings:
        raise ValueError(
            f"{source} starts with {listed(rows[0], 8)}, which does not tell its types from its genes. {_REMEDY}"
        )
    types = {}
    for name, *genes in columns:
        _add(types, [name], ";".join(gene for gene in genes if gene != name or is_gene(gene)))
    return types


def _are_row_numbers(column: _Column) -> bool:
    return all(field.isdigit() for field in column if field)


def _may_list_one_type(column: _Column) -> bool:
    """Tell whether a column could be one of a wide table: a type's name above its genes."""
    heading = column[0]
    return bool(heading) and not _recur(column) and "gene" not in _roles([heading])


def _list_by_rows(type_column: _Column, gene_columns: list[_Column], is_gene: IsGene) -> dict[str, Any] | None:
    """Read a table whose one column without genes names each row's type, with or without a heading.

    Give None if that column may as well belong to a wide table, and list genes that the data lack.
    """
    heading, *names = type_column
    if not all(names):
        return None
    has_header = not (heading and _has_known_genes((column[0] for column in gene_columns), is_gene))
    is_pair_of_columns = False
    if len(gene_columns) == 1:
        has_lists_of_genes = any(len(signed_markers(field, is_gene)) > 1 for field in gene_columns[0][1:])
        is_pair_of_columns = has_lists_of_genes or 1 < len(set(names)) < len(names)
    if has_header and heading and not is_pair_of_columns and "type" not in _roles([heading]):
        return None

    rows = list(zip(type_column, *gene_columns, strict=True))
    types: dict[str, Any] = {}
    for name, *genes in rows[1:] if has_header else rows:
        _add(types, [name], ";".join(genes))
    return types


def _header_position(top: Rows, is_gene: IsGene) -> int:
    """Find the header among a table's top rows. A table without one starts at its first genes."""
    for position, row in enumerate(top):
        if _is_long(row):
            return position
    # Any other header stands just above the first genes, unless that row is a title.
    first_genes = next((position for position, row in enumerate(top) if _has_known_genes(row, is_gene)), 1)
    if not 0 < first_genes <= len(top):
        return first_genes
    fields_of_a_title = 1 if max(map(len, top)) > 1 else 0
    n_filled_above = sum(map(bool, top[first_genes - 1]))
    return first_genes - 1 if n_filled_above > fields_of_a_title else first_genes


def _from_header(rows: Rows, is_gene: IsGene) -> Rows:
    """Drop comments, and any title and notes above the header. Give the header a field for each column."""
    rows = [row for row in rows if not _COMMENT.match(row[0]) or _is_long(row)]
    start = _header_position(rows[:_TOP_ROWS], is_gene)
    if start >= len(rows):
        return []
    # pandas makes up these headings for a file's empty ones.
    header = [re.sub(r"^Unnamed: \d+$", "", heading) for heading in rows[start]]
    body = rows[start + 1 :]
    # R leaves out the heading of the rows' names, which are numbers, or genes in a table that has them again.
    may_have_row_names = all(row[0].isdigit() for row in body) or _RANKING_ROLES & set(_roles(header))
    if may_have_row_names and {len(row) for row in body} == {len(header) + 1}:
        header = ["", *header]
    return [header, *body]


def table_list(rows: Rows, is_gene: IsGene, source: str) -> dict[str, Any]:
    """Read a long or a wide table of markers as a nested dict. Messages call the table by `source`."""
    rows = _from_header(rows, is_gene)
    if len(rows) < 2:
        raise ValueError(f"{source} has no rows of markers. {_REMEDY}")
    roles = _roles(rows[0])
    n_headings = len(rows[0])
    width = max(map(len, rows))
    header, *body = (row + [""] * (width - len(row)) for row in rows)
    if not _is_long(header):
        if "gene" in roles and _RANKING_ROLES & set(roles):
            raise ValueError(f'{source} ranks genes, but does not say for which type. Add a column "cell_type".')
        return _list_by_content([header, *body], is_gene, source)
    last_named_column = max(column for column, heading in enumerate(header) if heading)
    if roles["gene"][-1] == last_named_column:
        roles["gene"] += range(last_named_column + 1, width)  # genes that spill into the next cells
    elif any(any(row[n_headings:]) for row in body):
        raise ValueError(f"{source} has rows with more fields than its heading. Put quotes around fields with commas.")
    return _long_list(header, body, roles, source)


def gmt_list(rows: Rows, is_gene: IsGene) -> dict[str, Any]:
    """Read a GMT file, whose rows hold a name, a description and genes, as a nested dict."""
    types: dict[str, Any] = {}
    for name, *fields in rows:
        if not name or name.startswith("#") or not any(fields):
            continue
        # A gene in the description's place means that the description was left out.
        has_description = fields[0] == name or not is_gene(fields[0])
        _add(types, [name], ";".join(fields[1:] if has_description else fields))
    return types


def _as_field(value: Any) -> str:
    """Spell a DataFrame's value as a file would. A list of genes is joined by semicolons."""
    if pd.api.types.is_list_like(value):
        return ";".join(map(_as_field, value))
    if pd.isna(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def frame_rows(table: pd.DataFrame) -> Rows:
    """Give a DataFrame as the rows of text that a file of it would hold. The index is kept if it may be needed."""
    header = [_as_field(heading) for heading in table.columns]
    body = table.to_numpy(object).tolist()
    index_has_names = table.index.name or not pd.api.types.is_numeric_dtype(table.index)
    if index_has_names and not _is_long(header):
        header = [_as_field(table.index.name) or _missing_heading(header), *header]
        body = [[name, *row] for name, row in zip(table.index, body, strict=True)]
    return tidy_rows([header, *(list(map(_as_field, row)) for row in body)])


def _missing_heading(header: list[str]) -> str:
    """Name an index for what the columns lack: the genes, or the types."""
    roles = _roles(header)
    if "type" in roles:
        return "gene"
    return "cell_type" if "gene" in roles else ""
