"""Tells the layout of a table of markers, and turns it into a nested dict."""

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
    "fold": "avglog2?fc|logfoldchanges?|log2foldchange|log2?fc",
    "score": "scores?|effect",
    "inside": "pct1",
    "outside": "pct2",
    "p": "pvalsadj|pvaladj|padj|fdr",
}
_RANKS = {"fold", "score"}
_TISSUE = re.compile("tissue(type|class)?|organ")
_SIGNS = {
    **dict.fromkeys(["+", "positive", "pos", "up", "high", "true", "yes"], 1),
    **dict.fromkeys(["-", "−", "–", "negative", "neg", "down", "low", "false", "no"], -1),
}
# A table of differential expression may list every gene. A type takes its best few, among the significant ones.
_BEST_GENES, _LARGEST_P = 10, 0.05
# A larger log2 fold change comes from a gene that is hardly detected, and makes it no better a marker.
_LARGEST_FOLD = 3
# The heading is looked for among this many rows, below any title and notes.
_TOP_ROWS = 15
_COMMENT = re.compile(r"```|#(?![A-Z/0]+[!?]$|N/A$)")  # but not a spreadsheet's error, such as #REF!
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z-]*\d[\w.-]*|[A-Z][A-Z-]{2,}")
_REMEDY = 'Give it a column "cell_type" and a column "gene", or one column of genes for each type.'


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def _roles(header: list[str]) -> dict[str, list[int]]:
    """Find the columns of each role. Several share one if they are numbered, as in "marker 1", "marker 2"."""
    roles, plain = {}, [_plain(heading) for heading in header]
    for role, patterns in _HEADINGS.items():
        for pattern in re.findall(r"(?:\([^)]*\)|[^|(])+", patterns):
            pattern += r"\d*" * (role == "gene" and "more" not in pattern)
            if columns := [column for column, heading in enumerate(plain) if re.fullmatch(pattern, heading)]:
                roles[role] = columns
                break
    return roles


def _is_long(header: list[str]) -> bool:
    return {"type", "gene"} <= set(_roles(header))


def _number(field: str, where: str) -> float:
    try:
        return math.nan if is_missing(field) else float(field.replace(",", ".").replace("−", "-").lstrip("<"))
    except ValueError:
        raise ValueError(f"{where} has {field!r} where a number or a sign belongs. Mend that field.") from None


def _check_one_tissue(header: list[str], body: Rows, source: str) -> None:
    columns = [column for column, heading in enumerate(header) if _TISSUE.fullmatch(_plain(heading))]
    found = {
        header[at]: sorted({_plain(row[at]): row[at] for row in body if not is_missing(row[at])}.values())
        for at in columns
    }
    if found and len(tissues := found[heading := min(found, key=lambda one: len(found[one]))]) > 1:
        raise ValueError(
            f"{source} mixes {len(tissues)} tissues: {listed(tissues, 8)}. Their types would compete for your cells. "
            f"Read it with pandas and pass the rows of one, as in `table[table[{heading!r}] == {tissues[0]!r}]`. "
            "To use several together, drop that column."
        )


def _strengths(table: pd.DataFrame, source: str) -> pd.Series:
    """Rate the rows of a table of differential expression. Those that are lower or not significant get 0."""
    numbers = table.filter(["fold", "score", "inside", "outside", "p"]).map(lambda field: _number(field, source))
    factors = [numbers["fold"].clip(upper=_LARGEST_FOLD)] if "fold" in numbers else []
    factors += [numbers["score"]] if "score" in numbers else []
    strengths = pd.concat(factors, axis=1).clip(lower=0).prod(axis=1)
    if {"inside", "outside"} <= set(numbers):
        strengths *= (numbers["inside"] - numbers["outside"]).clip(lower=0.01).fillna(1)
    return strengths.mask(numbers["p"] > _LARGEST_P, 0) if "p" in numbers else strengths


def _add(listing: dict[str, Any], path: Iterable[str], positive: str, negative: str = "") -> None:
    """Add markers to the type at the end of a path. Slots that differ in letter case or spaces are one type."""
    for name in (" ".join(name.split()) for name in path if name):
        name = next((known for known in listing if known.casefold() == name.casefold()), name)
        listing = (entry := listing.setdefault(name, {"+": [], "-": [], "subtypes": {}}))["subtypes"]
    entry["+"].append(positive)
    entry["-"].append(negative)


def _long_list(header: list[str], body: Rows, roles: dict[str, list[int]], source: str) -> dict[str, Any]:
    """Read a table with a type in each row. An empty type is that of the row above, as under a merged cell."""
    body = [row for row in body if row != header]
    table = pd.DataFrame(
        {role: [";".join(filter(None, (row[at] for at in own))) for row in body] for role, own in roles.items()},
        dtype=object,
    )
    table["type"] = pd.Series([row[roles["type"][0]] or None for row in body], dtype="string").ffill().fillna("")
    markers = table.filter(["gene", "negative"])
    table = table[~markers.map(is_missing).all(axis=1)]
    _check_one_tissue(header, [body[row] for row in table.index], source)
    if (table["type"] == "").any():
        raise ValueError(f"{source} has markers without a type, such as {table['gene'].iloc[0]!r}. Fill in their type.")
    if len(table) and _RANKS & set(roles) and "sign" not in roles:
        strengths = _strengths(table, source).sort_values(ascending=False, kind="stable")
        best = table.loc[strengths.index[strengths > 0]].groupby("type").head(_BEST_GENES)
        info(f"    took up to {_BEST_GENES} genes for each type, of those that are significantly higher in it")
        # A type that is left without a gene stays, so that it is reported.
        table = table.assign(gene=table["gene"].where(table.index.isin(best.index), ""))
    listing: dict[str, Any] = {}
    for row in table.to_dict("records"):
        sign = row.get("sign", "")
        sign = _SIGNS.get(sign.casefold()) or _number(sign, source)
        genes, negative = row["gene"] if sign else "", row.get("negative", "")
        path = [row.get(role, "") for role in ("parent", "type", "subtype")]
        path = [name for name in path if name == row["type"] or not is_missing(name)]
        _add(listing, dict.fromkeys(path), *(("", f"{genes};{negative}") if sign < 0 else (genes, negative)))
    return listing


def _hold_genes(fields: Iterable[str], is_gene: IsGene) -> bool:
    """Tell whether most filled fields hold genes: ones that the data have, or that look like symbols."""
    markers = [[name for name, _ in signed_markers(field, is_gene)] for field in fields]
    are_genes = [all(is_gene(name) or _SYMBOL.fullmatch(name) for name in own) for own in markers if own]
    return 2 * sum(are_genes) >= len(are_genes)


def _has_known_genes(fields: Iterable[str], is_gene: IsGene) -> bool:
    """Tell whether some field is mostly genes that the data have, which a name such as "CD4 T" is not."""
    found = ([bool(is_gene(name)) for name, _ in signed_markers(field, is_gene)] for field in fields)
    return any(2 * sum(own) > len(own) for own in found)


def _recur(fields: Iterable[str]) -> bool:
    """Tell whether values come again and again, as types do and the genes of one type do not."""
    filled = [field for field in fields if not is_missing(field)]
    return len(set(filled)) < 0.7 * len(filled)


def _list_by_content(rows: Rows, is_gene: IsGene, source: str) -> dict[str, Any]:
    """Read a table whose headings name no column of types and of genes, by where its genes are."""
    # pandas and R write the rows' numbers under an empty heading.
    columns = [one for one in zip(*rows, strict=True) if one[0] or not all(map(str.isdigit, filter(None, one)))]
    listing: dict[str, Any] = {}
    of_types = [one for one in columns if _recur(one[1:]) or not _hold_genes(one[1:], is_gene)]
    of_genes = [one for one in columns if one not in of_types]
    if len(of_types) == 1 and of_genes and all(types := of_types[0][1:]):
        heading = of_types[0][0]
        has_heading = not (heading and _has_known_genes((one[0] for one in of_genes), is_gene))
        has_lists = any(len(signed_markers(field, is_gene)) > 1 for one in of_genes for field in one[1:])
        # Otherwise it may as well be a type's column of genes that the data lack.
        has_pairs = len(of_genes) == 1 and (has_lists or 1 < len(set(types)) < len(types))
        if has_pairs or not (has_heading and heading) or "type" in _roles([heading]):
            for name, *genes in list(zip(of_types[0], *of_genes, strict=True))[has_heading:]:
                _add(listing, [name], ";".join(genes))
            return listing
    is_wide = len(of_genes) > len(of_types) and not any(
        _recur(one) or not one[0] or "gene" in _roles([one[0]]) for one in columns
    )
    if not is_wide or (len(columns) > 2 and all(is_gene(one[0]) for one in columns)):
        raise ValueError(
            f"{source} starts with {listed(rows[0], 8)}, which does not tell its types from its genes. {_REMEDY}"
        )
    for name, *genes in columns:
        _add(listing, [name], ";".join(gene for gene in genes if gene != name or is_gene(gene)))
    return listing


def _from_heading(rows: Rows, is_gene: IsGene) -> Rows:
    """Drop any title and notes above the heading, and give the heading a field for each column."""
    rows = [row for row in rows if not _COMMENT.match(row[0]) or _is_long(row)]
    top = rows[:_TOP_ROWS]
    if (start := next((at for at, row in enumerate(top) if _is_long(row)), None)) is None:
        # Any other heading stands just above the first genes, unless that is a title.
        start = next((at for at, row in enumerate(top) if _has_known_genes(row, is_gene)), 1)
        start -= 0 < start <= len(top) and sum(map(bool, top[start - 1])) > (max(map(len, top)) > 1)
    # pandas makes up these headings for a file's empty ones.
    header = [re.sub(r"^Unnamed: \d+$", "", heading) for row in rows[start : start + 1] for heading in row]
    body = rows[start + 1 :]
    # R leaves out the heading of the rows' names, which are numbers, or genes in a table that has them again.
    has_names = all(row[0].isdigit() for row in body) or bool(_RANKS & set(_roles(header)))
    return [[""] * (has_names and {len(row) for row in body} == {len(header) + 1}) + header, *body]


def table_list(rows: Rows, is_gene: IsGene, source: str) -> dict[str, Any]:
    """Read a table with a type in each row, or with a column for each type."""
    if len(rows := _from_heading(rows, is_gene)) < 2:
        raise ValueError(f"{source} has no rows of markers. {_REMEDY}")
    width, roles = max(map(len, rows)), _roles(rows[0])
    header, *body = (row + [""] * (width - len(row)) for row in rows)
    if not _is_long(header):
        if "gene" in roles and _RANKS & set(roles):
            raise ValueError(f'{source} ranks genes, but does not say for which type. Add a column "cell_type".')
        return _list_by_content([header, *body], is_gene, source)
    last = max(at for at, heading in enumerate(header) if heading)
    if roles["gene"][-1] == last:
        roles["gene"] += range(last + 1, width)  # genes that spill into the next cells
    elif any(any(row[len(rows[0]) :]) for row in body):
        raise ValueError(f"{source} has rows with more fields than its heading. Put quotes around fields with commas.")
    return _long_list(header, body, roles, source)


def gmt_list(rows: Rows, is_gene: IsGene) -> dict[str, Any]:
    """Read rows of a name, a description and genes. A description that is a gene was left out."""
    listing: dict[str, Any] = {}
    for name, *fields in (row for row in rows if row[0] and not row[0].startswith("#") and any(row[1:])):
        _add(listing, [name], ";".join(fields[fields[0] == name or not is_gene(fields[0]) :]))
    return listing


def frame_rows(table: pd.DataFrame) -> Rows:
    """Give a DataFrame as the rows of text that a file of it would hold."""

    def text(value: Any) -> str:
        if pd.api.types.is_list_like(value):
            return ";".join(map(text, value))
        return "" if pd.isna(value) else str(int(value) if isinstance(value, float) and value.is_integer() else value)

    header, body = [text(heading) for heading in table.columns], table.to_numpy(object).tolist()
    roles = _roles(header)
    if not _is_long(header) and (table.index.name or not pd.api.types.is_numeric_dtype(table.index)):
        header = [
            text(table.index.name) or ("gene" if "type" in roles else "cell_type" if "gene" in roles else ""),
            *header,
        ]
        body = [[name, *row] for name, row in zip(table.index, body, strict=True)]
    return tidy_rows([header, *([text(value) for value in row] for row in body)])
