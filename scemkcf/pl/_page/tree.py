"""Lays out the tree of clusters, and lists each split with its evidence."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..._diagnostics.markers import SplitMarkers
from ..._diagnostics.splits import split_evidence
from ..._result.named_tree import Branch
from ..._result.result import Result
from ..._text import listed

_N_GENES = 5
# A group's panel shows this many of the splits above it.
_N_NEAREST_SPLITS = 4


@dataclass(frozen=True)
class Tree:
    """The `tips` from top to bottom, and the `splits` in the order of `get.splits`.

    Places are a `row` among the tips, and a `height` in splits above the farthest tip. `paths` has, for each kind of
    group and each label, the splits above it from the nearest up, each with the side that it is on.
    """

    tips: list[dict[str, Any]] = field(default_factory=list)
    splits: list[dict[str, Any]] = field(default_factory=list)
    paths: dict[tuple[str, str], list[tuple[int, int]]] = field(default_factory=dict)


def _places(branches: list[Branch]) -> dict[Branch, dict[str, Any]]:
    """Give each branch its row and height. `branches` run depth first."""
    tips = [branch for branch in branches if not branch.sides]
    places: dict[Branch, dict[str, Any]] = {tip: {"row": row, "height": 0} for row, tip in enumerate(tips)}
    for branch in reversed(branches):
        if branch.sides:
            first, second = (places[side] for side in branch.sides)
            places[branch] = {
                "row": (first["row"] + second["row"]) / 2,
                "height": 1 + max(first["height"], second["height"]),
            }
    return places


def lay_out_tree(result: Result, markers: SplitMarkers, gene_symbols: str | None) -> Tree:
    """Lay out the tree that `markers` compared, with each split's genes and evidence."""
    named = markers.tree
    branches = list(named.root.descendants())
    numbers = {split: number for number, split in enumerate(named.splits)}
    tree = Tree()
    above: dict[Branch, list[tuple[int, int]]] = {named.root: []}
    for branch in branches:
        for position, side in enumerate(branch.sides):
            above[side] = [(numbers[branch], position), *above[branch]][:_N_NEAREST_SPLITS]
        if len(branch.labels) > 1:
            continue
        (label,) = branch.labels
        kind = "subclusters" if branch.inside else "clusters"
        tree.paths[kind, label.name] = above[branch]
        if not branch.sides:
            tree.tips.append({"kind": kind, "name": label.name, "color": label.color})
            if not branch.inside:  # an undivided cluster is its own subcluster
                tree.paths["subclusters", (branch.tag or label).name] = above[branch]

    places = _places(branches)
    genes = markers.genes(_N_GENES, gene_symbols)
    all_evidence = split_evidence(result, named)
    for split in named.splits:
        evidence = all_evidence[split]
        sides = [
            places[side]
            | {"names": listed([label.name for label in side.labels], 6), "n_cells": side.n_cells, "genes": genes[side]}
            for side in split.sides
        ]
        record = {
            "signal": round(evidence.signal, 2) if math.isfinite(evidence.signal) else None,
            "boundary": evidence.boundary,
            "follows": evidence.follows,
            "sides": sides,
            "color": split.cluster.color if split.cluster else None,
        }
        tree.splits.append(places[split] | record)
    return tree
