"""Lays out the tree of clusters, and lists each split with its evidence."""

from dataclasses import dataclass, field
from typing import Any

from ..._diagnostics.markers import SplitMarkers
from ..._diagnostics.splits import split_evidence
from ..._result.named_tree import Branch
from ..._result.result import Result
from ..._text import counted, listed
from . import formats
from .colorings import Coloring
from .study import CLUSTERS, SUBCLUSTERS, TYPES

_N_GENES = 5
# A group's panel shows this many of the splits above it.
_N_NEAREST_SPLITS = 4


@dataclass(frozen=True)
class Tree:
    """The `tips` from top to bottom, and the `splits` in the order of `get.splits`.

    A tip has its `kind`, its `group`'s record and a `caption`. A divided cluster has a row among them too, above its
    subclusters. Places are a `row`, and a `height` in splits above the farthest tip.
    """

    tips: list[dict[str, Any]] = field(default_factory=list)
    splits: list[dict[str, Any]] = field(default_factory=list)


def _places(branches: list[Branch], named: list[Branch]) -> dict[Branch, dict[str, Any]]:
    """Give each branch its row and height. `branches` run depth first, and those that are `named` take a row."""
    places: dict[Branch, dict[str, Any]] = {branch: {"row": row, "height": 0} for row, branch in enumerate(named)}
    for branch in reversed(branches):
        if branch.sides:
            first, second = (places[side] for side in branch.sides)
            places[branch] = {
                "row": (first["row"] + second["row"]) / 2,
                "height": 1 + max(first["height"], second["height"]),
            }
    return places


def _caption(record: dict[str, Any], colorings: dict[str, Coloring]) -> str:
    parts = [counted(record["n_cells"], "cell")]
    for position, share in record.get(TYPES, [])[:1]:
        parts.append(f"{share} {colorings[TYPES].records[position]['name']}")
    return " · ".join(parts)


def lay_out_tree(
    result: Result, markers: SplitMarkers, colorings: dict[str, Coloring], gene_symbols: str | None
) -> Tree:
    """Lay out the tree that `markers` compared. Each group's record gains the `splits` above it, with its sides."""
    records = {(kind, record["name"]): record for kind in colorings for record in colorings[kind].records}
    splits = markers.tree.splits
    branches = list(markers.tree.root.descendants())
    numbers = {split: number for number, split in enumerate(splits)}
    above: dict[Branch, list[tuple[int, int]]] = {branches[0]: []}
    for branch in branches:
        for position, side in enumerate(branch.sides):
            above[side] = [(numbers[branch], position), *above[branch]][:_N_NEAREST_SPLITS]

    tree = Tree()
    named = [branch for branch in branches if len(branch.labels) == 1]
    for branch in named:
        (label,) = branch.labels
        kind = SUBCLUSTERS if branch.inside else CLUSTERS
        records[kind, label.name]["splits"] = above[branch]
        caption = _caption(records[kind, label.name], colorings)
        tree.tips.append(
            {"kind": kind, "group": records[kind, label.name], "caption": caption, "is_divided": bool(branch.sides)}
        )
        if not (branch.sides or branch.inside):  # an undivided cluster is its own subcluster
            records.get((SUBCLUSTERS, (branch.tag or label).name), {})["splits"] = above[branch]

    places = _places(branches, named)
    genes = markers.genes(_N_GENES, gene_symbols)
    all_evidence = split_evidence(result, markers.tree)
    for split in splits:
        evidence = all_evidence[split]
        sides = []
        for side in split.sides:
            names = [label.name for label in side.labels]
            facts = {"names": names, "title": listed(names, 6), "n_cells": side.n_cells, "genes": genes[side]}
            sides.append(places[side] | facts)
        record = {
            "signal": formats.signal(evidence.signal),
            "may_be_noise": bool(evidence.signal < 1),
            "boundary": evidence.boundary or "",
            "follows": evidence.follows,
            "sides": sides,
            "color": records[CLUSTERS, split.cluster.name]["color"] if split.cluster else None,
        }
        tree.splits.append(places[split] | record)
    return tree
