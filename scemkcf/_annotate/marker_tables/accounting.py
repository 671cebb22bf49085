"""Accounts for every column of a table of markers: it is used, or it cannot matter, or the table is refused."""

import re

import pandas as pd

from ..._io.text import plain_heading
from ..._log import info, remark
from ..._text import listed
from ..spelling import IsGene, is_missing
from .headings import RANKING_ROLES, SAYS_NEGATIVE, SIGNS, is_harmless, roles_of
from .layout import PLAIN_FORM, Table, has_known_genes, hold_genes

_NUMBER = re.compile(r"[<>+−-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?%?")
# Whole numbers from here on are years or identifiers.
_IDENTIFIERS = 1_900
# A code for a sign or a level has this many values at most, counting the empty one, and is this short.
_CODE_VALUES = 4
_CODE_LENGTH = 14
# A column is judged to hold genes by this many of its fields.
_JUDGED_FIELDS = 200


def _could_carry(heading: str, fields: pd.Series, types: pd.Series, table: Table, is_gene: IsGene) -> str:
    """Say what a column that is not used might mean for the markers, or give "" if it can mean nothing."""
    values = [field for field in fields.unique() if field]
    if any(map(SAYS_NEGATIVE.fullmatch, values)):
        return "which markers are negative"
    is_ranked = bool(RANKING_ROLES & set(table.roles))
    is_other_name = "gene" in roles_of([heading]) or (is_ranked and not heading)
    if is_harmless(heading) or is_other_name or not values:
        return ""
    if all(value.casefold() in SIGNS for value in values) and fields.nunique() > 1:
        return "the markers' signs"
    some = [value for value in values[:_JUDGED_FIELDS] if not is_missing(value)]
    if has_known_genes(some, is_gene) and hold_genes(some, is_gene):
        return "markers that a type has, or that it lacks"
    if fields.groupby(types).nunique().max() <= 1:  # it describes the types, and not their markers
        return ""
    if all(map(_NUMBER.fullmatch, some)):
        are_whole = all(map(str.isdigit, some))
        are_row_numbers = are_whole and len(values) == len(fields) and (not heading or sorted(some, key=int) == some)
        are_identifiers = are_whole and min(map(int, some), default=0) >= _IDENTIFIERS
        return "" if is_ranked or are_row_numbers or are_identifiers else "the markers' signs or their ranking"
    if fields.nunique() <= _CODE_VALUES and max(map(len, values)) <= _CODE_LENGTH:
        return "the markers' signs or levels"
    is_filled = fields != ""
    lie_within_types = types[is_filled].groupby(fields[is_filled]).nunique().max() == 1
    return "types within the types" if lie_within_types and 2 * len(values) <= is_filled.sum() else ""


def _check_one_tissue(table: Table, rows: pd.Index) -> None:
    """Refuse a database's table that spans several tissues. Of several columns of tissues, the coarsest counts."""
    tissues_by_heading = {}
    for position in table.roles["tissue"]:
        fields = pd.Series(table.column(position), dtype=object)[rows].unique()
        spellings = {plain_heading(field): field for field in fields if not is_missing(field)}
        tissues_by_heading[table.header[position]] = sorted(spellings.values())
    heading, tissues = min(tissues_by_heading.items(), key=lambda item: len(item[1]))
    if len(tissues) > 1:
        raise ValueError(
            f"{table.source} mixes {len(tissues)} tissues: {listed(tissues, 8)}. Their types would compete for your "
            f"cells. Read it with pandas and pass one's rows, as in `table[table[{heading!r}] == {tissues[0]!r}]`. "
            "To use several together, drop that column."
        )


def account_for_columns(table: Table, types: pd.Series, used: set[str], is_gene: IsGene) -> None:
    """Log how a table is read, or refuse it. `types` has the type of each row with markers, and `used` the roles."""
    if "tissue" in table.roles:
        _check_one_tissue(table, types.index)
    roles = {role: columns for role, columns in table.roles.items() if role in used}
    known = {column for columns in table.roles.values() for column in columns}
    unused = []
    is_known = True
    for position, heading in enumerate(table.header):
        fields = pd.Series(table.column(position), dtype=object)[types.index]
        if any(position in columns for columns in roles.values()) or not fields.any():
            continue
        shown = repr(heading) if heading else f"number {position + 1}"
        meaning = "" if position in known else _could_carry(heading, fields, types, table, is_gene)
        if meaning:
            examples = listed([repr(field) for field in fields.unique() if field], 3)
            raise ValueError(
                f"{table.source} has a column {shown}, with {examples}, that is not understood and could give "
                f"{meaning}. Rename it, or drop it if it does not matter. {PLAIN_FORM}"
            )
        unused.append(shown)
        is_known &= position in known or is_harmless(heading) or not heading or bool(roles_of([heading]))

    by_role = []
    for role, columns in roles.items():
        headings = [repr(table.header[column]) for column in columns if table.header[column]]
        by_role.append(f"{listed(headings)} as {role.replace('_', ' ')}")
    line = f"{table.source}: read {table.layout or ', '.join(by_role)}; "
    line += f"did not use {listed(unused, 30)}." if unused else "used every column."
    (info if is_known or RANKING_ROLES & set(roles) else remark)(line)
