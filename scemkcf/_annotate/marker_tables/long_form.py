"""Turns a table's rows into markers, each with its type, that type's parent and its sign, and nests those."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ..._log import info
from ..cell_types import require_few_types
from ..spelling import IsGene, is_missing
from .accounting import account_for_columns
from .headings import RANKING_ROLES, SIGNS
from .layout import Table

# A table of differential expression may list every gene. A type takes its best few, among the significant ones.
_BEST_GENES = 10
_LARGEST_P = 0.05
# A larger log2 fold change comes from a gene that is hardly detected, and makes it no better a marker.
_LARGEST_LOG_FOLD_CHANGE = 3
_STATISTICS = ["log_fold_change", "score", "rank", "pct_in", "pct_out", "adjusted_p"]


class Marker(NamedTuple):
    """One row of the long form. `genes` is a field as it was written, which may hold several, or none."""

    cell_type: str
    parent: str
    genes: str
    sign: int


def _number(field: str, where: str) -> float:
    """Read a weight, a fold change or a p-value, such as "<0,001". A missing one is NaN."""
    if is_missing(field):
        return math.nan
    try:
        return float(field.replace(",", ".").replace("−", "-").lstrip("<"))
    except ValueError:
        raise ValueError(f"{where} has {field!r} where a number or a sign belongs. Mend that field.") from None


def _marker_strengths(rows: pd.DataFrame, source: str) -> pd.Series:
    """Rate each row of a table of differential expression as a marker.

    The rating is the product of the log fold change, the score, the inverse of the rank, and the difference between
    the shares of cells that express the gene in and outside the type, as far as the table has them. A gene that is
    downregulated or not significant gets 0.
    """
    statistics = rows.filter(_STATISTICS).map(lambda field: _number(field, source))
    factors = []
    if "log_fold_change" in statistics:
        factors.append(statistics["log_fold_change"].clip(upper=_LARGEST_LOG_FOLD_CHANGE))
    if "score" in statistics:
        factors.append(statistics["score"])
    if "rank" in statistics:
        factors.append(1 / (statistics["rank"] + 1))
    strengths = pd.concat(factors, axis=1).clip(lower=0).prod(axis=1)
    if {"pct_in", "pct_out"} <= set(statistics):
        strengths *= (statistics["pct_in"] - statistics["pct_out"]).clip(lower=0.01).fillna(1)
    if "adjusted_p" in statistics:
        strengths = strengths.mask(statistics["adjusted_p"] > _LARGEST_P, 0)
    return strengths


def _with_best_genes_only(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    """Keep each type's best genes. Its first row stays, so that a type that is left without a gene is reported."""
    strengths = _marker_strengths(rows, source).sort_values(ascending=False, kind="stable")
    best = rows.loc[strengths.index[strengths > 0]].groupby("name").head(_BEST_GENES)
    info(f"    took up to {_BEST_GENES} genes for each type, of those that are significantly higher in it")
    is_best = rows.index.isin(best.index)
    return rows.assign(gene=rows["gene"].where(is_best, ""))[is_best | ~rows["name"].duplicated()]


def _rows_by_role(table: Table) -> pd.DataFrame:
    """Give the rows that have markers, with a column for each role, and the `name` of the finest type in each.

    As under a merged cell, a row without a type continues the row above, with its parent and its subtype.
    """
    fields = {}
    for role, columns in table.roles.items():
        columns = columns if role in ("gene", "negative") else columns[:1]
        fields[role] = [";".join(row[column] for column in columns if row[column]) for row in table.body]
    rows = pd.DataFrame(fields, dtype=object)
    blocks = (rows["type"] != "").cumsum()
    for role in ("parent", "type", "subtype"):
        names = rows.get(role, pd.Series("", rows.index)).astype("string")
        names = names.mask(names == "" if role == "type" else names.map(is_missing).astype(bool))
        rows[role] = names.groupby(blocks).ffill().fillna("").astype(object)
    rows["name"] = rows["subtype"].where(rows["subtype"] != "", rows["type"])
    return rows[~rows.filter(["gene", "negative"]).map(is_missing).all(axis=1)]


def long_form(table: Table, is_gene: IsGene) -> Iterator[Marker]:
    """List a table's markers, once all its columns are accounted for."""
    rows = _rows_by_role(table)
    require_few_types(rows["name"].nunique(), table.source)
    is_ranked = bool(RANKING_ROLES & set(table.roles)) and "sign" not in table.roles
    used = {"type", "subtype", "parent", "gene", "negative", "sign", *(_STATISTICS if is_ranked else [])}
    account_for_columns(table, rows["name"], used, is_gene)
    if len(untyped := rows["gene"][rows["type"] == ""]):
        raise ValueError(f"{table.source} has markers without a type, such as {untyped.iloc[0]!r}. Fill in their type.")
    if is_ranked and len(rows):
        rows = _with_best_genes_only(rows, table.source)

    for row in rows.to_dict("records"):
        parent = row["parent"]
        if row["name"] != row["type"]:
            yield Marker(row["type"], parent, "", 1)
            parent = row["type"]
        sign_field = row.get("sign", "")
        sign = SIGNS.get(sign_field.casefold()) or _number(sign_field, table.source)  # NaN, for none, is positive
        yield Marker(row["name"], parent, row["gene"] if sign else "", -1 if sign < 0 else 1)
        yield Marker(row["name"], parent, row.get("negative", ""), -1)


def nested(markers: list[Marker], source: str) -> dict[str, Any]:
    """Give each type an entry with its markers under "+" and "-", and its "subtypes".

    Names that differ only in letter case or spaces are one type.
    """
    spellings: dict[str, str] = {}
    entries: dict[str, dict[str, Any]] = {}
    parents: dict[str, str] = {}

    def known_as(name: str) -> str:
        name = " ".join(name.split())
        name = spellings.setdefault(name.casefold(), name)
        entries.setdefault(name, {"+": [], "-": [], "subtypes": {}})
        return name

    for marker in markers:
        parent = marker.parent and known_as(marker.parent)
        name = known_as(marker.cell_type)
        entries[name]["+" if marker.sign > 0 else "-"].append(marker.genes)
        if parent not in ("", name) and parents.setdefault(name, parent) != parent:
            raise ValueError(
                f"{source} has {name} in two places, {parents[name]} and {parent}. Give each its own name."
            )
    for name, parent in parents.items():
        entries[parent]["subtypes"][name] = entries[name]
    # A circle of parents has no top. It is put there, so that it is refused for its depth and not lost.
    return {name: entry for name, entry in entries.items() if name not in parents or _is_in_circle(name, parents)}


def _is_in_circle(name: str, parents: dict[str, str]) -> bool:
    ancestor = parents[name]
    for _ in parents:
        if ancestor == name or ancestor not in parents:
            break
        ancestor = parents[ancestor]
    return ancestor == name
