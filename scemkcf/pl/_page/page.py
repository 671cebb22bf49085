"""Gathers what the page shows, and fills its template."""

import re
from dataclasses import dataclass
from datetime import date
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ... import get
from ..._format.slots import Slots
from ..._input.arguments.batches import Batches
from ..._input.arguments.container import Container
from ..._input.expression.cells import Expression
from ..._result.annotation import BY_HAND, BY_MARKERS, UNKNOWN
from ..._result.colors import batch_colors
from ..._result.grouping import Grouping
from ..._result.result import Result
from ..._result.stored_annotation import read_annotation
from .methods import CITATION, methods
from .picture import Picture, make_picture
from .tree import Tree, read_tree

_MARKERS, _NEAREST_SPLITS = 8, 4
# More colours than this cannot be told apart, so the smallest batches share one.
_MOST_BATCHES, _OTHERS = 20, "#d3d3d3"
# Positions are whole numbers up to this, which keeps the file small.
_GRID = 4_095
_SOURCES = {BY_MARKERS: "markers", BY_HAND: "hand"}


@dataclass(frozen=True)
class _Groups:
    """One way to colour the cells: a record for each group that has cells, and each cell's place among them, or −1."""

    records: list[dict[str, Any]]
    codes: np.ndarray


def _plain(value: Any) -> Any:
    """Make a table's entry fit for JSON."""
    if isinstance(value, list):
        return list(map(str, value))
    if pd.isna(value):
        return None
    return round(value, 3) if isinstance(value, float) else value


def _groups(adata: Any, key: str, grouping: Grouping, kind: str, tree: Tree, gene_symbols: str | None) -> _Groups:
    table = get.clusters(adata, key, groupby=grouping.column, n_genes=_MARKERS, gene_symbols=gene_symbols)
    table = table.assign(name=list(map(str, table.index)), color=grouping.colors)
    has_cells = table["n_cells"].to_numpy() > 0
    records = [
        {column: _plain(value) for column, value in row.items()} | {"splits": tree.paths.get((kind, row["name"]), [])}
        for row in table[has_cells].to_dict("records")
    ]
    return _Groups(records, np.append(np.cumsum(has_cells) - 1, -1)[grouping.labels.codes])


def _batches(run: Result, batches: Batches) -> _Groups:
    sizes = np.bincount(batches.codes)
    if len(sizes) <= _MOST_BATCHES:
        names, colors, codes = batches.names, batch_colors(run.data, batches, len(sizes)), batches.codes
    else:
        largest, places = np.argsort(-sizes, kind="stable")[: _MOST_BATCHES - 1], np.full(len(sizes), _MOST_BATCHES - 1)
        places[largest] = np.arange(len(largest))
        names = [*(batches.names[one] for one in largest), f"{len(sizes) - len(largest):,} smaller batches"]
        colors, codes = [*batch_colors(run.data, batches, len(largest)), _OTHERS], places[batches.codes]
    rows = zip(names, colors, np.bincount(codes).tolist(), strict=True)
    return _Groups([{"name": name, "color": color, "n_cells": n_cells} for name, color, n_cells in rows], codes)


def _make_up(groups: _Groups, batches: _Groups) -> list[tuple[str, list[int]]]:
    """Count each group's cells by batch."""
    cells = np.zeros((len(groups.records) + 1, len(batches.records)), int)
    np.add.at(cells, (groups.codes, batches.codes), 1)
    return [(record["name"], own) for record, own in zip(groups.records, cells.tolist(), strict=False)]


def _cells(picture: Picture, kinds: dict[str, _Groups], confidence: np.ndarray) -> dict[str, Any]:
    """Give the drawn cells' places, groups and confidence, in random order so that no group covers another."""
    order = np.random.default_rng(0).permutation(len(picture.rows))
    rows, positions = picture.rows[order], picture.positions[order] - picture.positions.min(axis=0)
    x, y = np.rint(positions / (positions.max() or 1) * _GRID).astype(int).T.tolist()
    percent = np.rint(np.nan_to_num(100 * confidence[rows], nan=-1)).clip(-1, 100).astype(int).tolist()
    return {"x": x, "y": y, "confidence": percent} | {kind: one.codes[rows].tolist() for kind, one in kinds.items()}


def _caption(record: dict[str, Any]) -> str:
    parts = [f"{record['n_cells']:,} cells", record.get("type"), ", ".join(record["markers"][:2])]
    return " · ".join(filter(None, parts))


def _filled(context: dict[str, Any]) -> str:
    from jinja2 import Environment, StrictUndefined

    engine = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    engine.filters["count"] = "{:,.0f}".format
    engine.filters["pieces"] = lambda text: re.split("`([^`]*)`", text)
    html, style, script = (
        (files(__package__) / f"page.{ending}").read_text("utf-8") for ending in ("html", "css", "js")
    )
    return engine.from_string(html).render(context, style=style, script=script)


def render(adata: Any, key: str, *, basis: str | None, gene_symbols: str | None, title: str | None) -> bytes:
    """Make the whole page."""
    run = Result.read(data := Container(adata), key)
    expression, clusters = Expression.of_run(data, run), Grouping.of_run(run, None)
    columns = {"clusters": clusters.column}
    if "subclusters" in run.entry and run.clusters.subclusters.key in data.obs:
        columns["subclusters"] = run.clusters.subclusters.key
    if annotation := read_annotation(data, Slots(key).types):
        columns["types"] = Slots(key).types.key
    groupings = {kind: Grouping.of_run(run, column) for kind, column in columns.items()}
    picture = make_picture(run, basis, [one.labels.codes.astype(np.intp) for one in groupings.values()])
    tree = read_tree(run, expression, gene_symbols, _NEAREST_SPLITS)
    kinds = {kind: _groups(adata, key, one, kind, tree, gene_symbols) for kind, one in groupings.items()}
    reasons = annotation.reasons if annotation else {}
    types = kinds["types"].records if annotation else []
    for record in types:
        record["source"] = _SOURCES.get(reasons[record["name"]].source)
    if batches := expression.batches:
        kinds["batches"] = _batches(run, batches)
    shown = {kind: one.records for kind, one in kinds.items()}
    by_name = {(kind, one["name"]): one for kind, records in shown.items() for one in records}
    for tip in tree.tips:
        tip["caption"] = _caption(by_name[tip["kind"], tip["name"]])
    context = {
        "title": title or "Cell clusters",
        "unknown": UNKNOWN,
        "today": date.today(),
        "n_cells": data.n_obs,
        "read": run.entry.get("input", "This run kept no record of what it read."),
        "warnings": run.entry["warnings"].splitlines() if "warnings" in run.entry else None,
        "picture": picture,
        "groups": shown,
        "absent_types": [name for name in reasons if name not in {one["name"] for one in types}],
        "has_genes": bool(expression.parts),
        "has_flags": bool(expression.genes),
        "tree": tree,
        "batch_columns": batches.columns if batches else [],
        "make_up": _make_up(kinds["clusters"], kinds["batches"]) if batches else [],
        "methods": methods(run, {reasons[one["name"]].source for one in types}),
        "citation": CITATION,
        "data": {"groups": shown, "splits": tree.splits, "cells": _cells(picture, kinds, clusters.confidence)},
    }
    return _filled(context).encode("utf-8", "replace")
