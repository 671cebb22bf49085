"""Gathers what the page shows, and fills its template."""

import re
from dataclasses import dataclass
from datetime import date
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ..._diagnostics.clusters import cluster_tables
from ..._diagnostics.markers import find_markers
from ..._format.slots import Slots
from ..._input.arguments.batches import Batches
from ..._result.annotation import BY_HAND, BY_MARKERS, BY_MODEL, UNKNOWN
from ..._result.colors import batch_colors
from ..._result.groups import Groups
from ..._result.result import Result
from ..._result.stored_annotation import read_annotation
from .methods import CITATION, methods
from .picture import Picture, make_picture
from .tree import Tree, lay_out_tree

_N_MARKERS = 8
# More colours than this cannot be told apart, so the smallest batches share one.
_MAX_BATCHES = 20
_COLOR_OF_OTHERS = "#d3d3d3"
# Positions are whole numbers up to this, which keeps the file small.
_GRID = 4_095
_SOURCES = {BY_MARKERS: "markers", BY_MODEL: "model", BY_HAND: "hand"}


@dataclass(frozen=True)
class _Coloring:
    """One way to colour the cells: a record for each group that has cells, and each cell's among them, or −1."""

    records: list[dict[str, Any]]
    codes: np.ndarray


def _plain(value: Any) -> Any:
    """Make a table's entry fit for JSON."""
    if isinstance(value, list):
        return list(map(str, value))
    if isinstance(value, dict):
        return value
    if pd.isna(value):
        return None
    return round(value, 3) if isinstance(value, float) else value


def _group_coloring(kind: str, groups: Groups, table: pd.DataFrame, tree: Tree) -> _Coloring:
    """Turn the table of `get.clusters` into records, each with the splits above its group."""
    table = table.assign(name=list(map(str, table.index)), color=groups.colors)
    has_cells = table["n_cells"].to_numpy() > 0
    records = [
        {column: _plain(value) for column, value in row.items()} | {"splits": tree.paths.get((kind, row["name"]), [])}
        for row in table[has_cells].to_dict("records")
    ]
    new_codes = np.append(np.cumsum(has_cells) - 1, -1)
    return _Coloring(records, new_codes[groups.labels.codes])


def _batch_coloring(result: Result, batches: Batches) -> _Coloring:
    n_cells = np.bincount(batches.codes)
    if len(n_cells) <= _MAX_BATCHES:
        names = batches.names
        colors = batch_colors(result.data, batches, len(n_cells))
        codes = batches.codes
    else:
        largest = np.argsort(-n_cells, kind="stable")[: _MAX_BATCHES - 1]
        names = [*(batches.names[batch] for batch in largest), f"{len(n_cells) - len(largest):,} smaller batches"]
        colors = [*batch_colors(result.data, batches, len(largest)), _COLOR_OF_OTHERS]
        new_codes = np.full(len(n_cells), len(largest))
        new_codes[largest] = np.arange(len(largest))
        codes = new_codes[batches.codes]
    rows = zip(names, colors, np.bincount(codes).tolist(), strict=True)
    return _Coloring([{"name": name, "color": color, "n_cells": size} for name, color, size in rows], codes)


def _contingency_table(groups: _Coloring, batches: _Coloring) -> list[tuple[str, list[int]]]:
    """Give each group's name with its cells by batch."""
    n_cells = np.zeros((len(groups.records) + 1, len(batches.records)), int)  # the last row is for cells of no group
    np.add.at(n_cells, (groups.codes, batches.codes), 1)
    return [(record["name"], by_batch) for record, by_batch in zip(groups.records, n_cells[:-1].tolist(), strict=True)]


def _cells(picture: Picture, colorings: dict[str, _Coloring], confidence: np.ndarray) -> dict[str, Any]:
    """Give the drawn cells' places, groups and confidence, in random order so that no group covers another."""
    order = np.random.default_rng(0).permutation(len(picture.rows))
    rows = picture.rows[order]
    positions = picture.positions[order] - picture.positions.min(axis=0)
    x, y = np.rint(positions / (positions.max() or 1) * _GRID).astype(int).T.tolist()
    percent = np.rint(np.nan_to_num(100 * confidence[rows], nan=-1)).clip(-1, 100).astype(int).tolist()
    codes = {kind: coloring.codes[rows].tolist() for kind, coloring in colorings.items()}
    return {"x": x, "y": y, "confidence": percent} | codes


def _caption(record: dict[str, Any]) -> str:
    parts = [f"{record['n_cells']:,} cells", record.get("type"), ", ".join(record["markers"][:2])]
    return " · ".join(filter(None, parts))


def _with_shares(genes: list[str], shares: dict[str, float]) -> str:
    return ", ".join(f"{gene}\u00a0{shares[gene]:.0%}" if gene in shares else gene for gene in genes)


def _filled(context: dict[str, Any]) -> str:
    from jinja2 import Environment, StrictUndefined

    engine = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    engine.filters["count"] = "{:,.0f}".format
    engine.filters["with_shares"] = _with_shares
    engine.filters["pieces"] = lambda text: re.split("`([^`]*)`", text)
    html, style, script = (
        (files(__package__) / f"page.{ending}").read_text("utf-8") for ending in ("html", "css", "js")
    )
    return engine.from_string(html).render(context, style=style, script=script)


def _explained(
    result: Result, columns: dict[str, Groups], gene_symbols: str | None
) -> tuple[dict[str, _Coloring], Tree]:
    """Describe each column's groups, and the tree, from one pass over the matrix."""
    has_tree = result.run.has_hierarchy and result.cluster_numbers[0] == result.run.cluster_numbers[0]
    all_groups = list(columns.values())
    of_columns, of_trees = find_markers(
        result.expression, [groups.labels for groups in all_groups], [result.named_tree] if has_tree else []
    )
    tree = lay_out_tree(result, of_trees[0], gene_symbols) if has_tree else Tree()
    tables = cluster_tables(result, all_groups, of_columns, _N_MARKERS, gene_symbols)
    pairs = zip(columns, tables, strict=True)
    return {kind: _group_coloring(kind, columns[kind], table, tree) for kind, table in pairs}, tree


def render(adata: Any, key: str, *, basis: str | None, gene_symbols: str | None, title: str | None) -> bytes:
    """Make the whole page."""
    result = Result.open(adata, key)
    entry = result.run.entry
    expression = result.expression
    columns = {"clusters": result.groups()}
    if result.has_subclusters:
        columns["subclusters"] = result.run_groups(result.clusters.subclusters)
    annotation = read_annotation(result.data, Slots(key).types)
    if annotation:
        columns["types"] = result.groups(Slots(key).types.key)
    picture = make_picture(result, basis, [groups.labels.codes.astype(np.intp) for groups in columns.values()])
    colorings, tree = _explained(result, columns, gene_symbols)
    batches = expression.batches
    if batches:
        colorings["batches"] = _batch_coloring(result, batches)

    records = {kind: coloring.records for kind, coloring in colorings.items()}
    reasons = annotation.reasons if annotation else {}
    sources = {record["name"]: reasons[record["name"]].source for record in records.get("types", [])}
    for record in records.get("types", []):
        record["source"] = _SOURCES.get(sources[record["name"]])
    by_name = {(kind, record["name"]): record for kind in records for record in records[kind]}
    for tip in tree.tips:
        tip["caption"] = _caption(by_name[tip["kind"], tip["name"]])
    cells = _cells(picture, colorings, columns["clusters"].confidence)
    context = {
        "title": title or "Cell clusters",
        "unknown": UNKNOWN,
        "today": date.today(),
        "n_cells": result.data.n_obs,
        "read": entry.get("input", "This run kept no record of what it read."),
        "warnings": entry["warnings"].splitlines() if "warnings" in entry else None,
        "picture": picture,
        "groups": records,
        "absent_types": [name for name in reasons if name not in sources and reasons[name].source == BY_MARKERS],
        "has_genes": bool(expression.assays),
        "has_flags": bool(expression.genes),
        "tree": tree,
        "batch_columns": batches.columns if batches else [],
        "cells_by_batch": _contingency_table(colorings["clusters"], colorings["batches"]) if batches else [],
        "methods": methods(result, set(sources.values())),
        "citation": CITATION,
        "data": {"groups": records, "splits": tree.splits, "cells": cells},
    }
    return _filled(context).encode("utf-8", "replace")
