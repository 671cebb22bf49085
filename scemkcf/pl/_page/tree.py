"""Lays out the tree of clusters, and lists each split with its evidence."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..._diagnostics.markers import higher_genes
from ..._diagnostics.splits import split_evidence
from ..._input.expression.cells import Expression
from ..._result.named_tree import Branch
from ..._result.result import Result
from ..._text import listed

_GENES = 5


@dataclass(frozen=True)
class Tree:
    """The `tips` from top to bottom, and the `splits` in the order of `get.splits`.

    Places are a `row` among the tips, and a `height` in splits above the farthest tip. `paths` has, for each kind of
    group and each label, the splits above it from the nearest up, each with the side that it is on.
    """

    tips: list[dict[str, Any]] = field(default_factory=list)
    splits: list[dict[str, Any]] = field(default_factory=list)
    paths: dict[tuple[str, str], list[tuple[int, int]]] = field(default_factory=dict)


def read_tree(run: Result, expression: Expression, gene_symbols: str | None, n_nearest: int) -> Tree:
    """Read the run's tree with today's labels. It is empty if the run has none for this count."""
    if not run.has_hierarchy or run.counts[0] != run.solved_counts[0]:
        return Tree()
    named, tree = run.named_tree(), Tree()
    genes, evidence = higher_genes(expression, named, _GENES, gene_symbols), split_evidence(run, named, expression)
    numbers = {split: number for number, split in enumerate(named.splits)}
    above: dict[Branch, list[tuple[int, int]]] = {named.root: []}
    places: dict[Branch, dict[str, Any]] = {}
    for branch in (branches := list(named.root.descendants())):
        for place, side in enumerate(branch.sides):
            above[side] = [(numbers[branch], place), *above[branch]][:n_nearest]
        if len(branch.labels) == 1:
            kind = "subclusters" if branch.inside else "clusters"
            tree.paths[kind, branch.labels[0].name] = above[branch]
            if not branch.sides:
                if not branch.inside:  # an undivided cluster is its own subcluster
                    tree.paths["subclusters", (branch.tag or branch.labels[0]).name] = above[branch]
                places[branch], label = {"row": len(tree.tips), "height": 0}, branch.labels[0]
                tree.tips.append({"kind": kind, "name": label.name, "color": label.color})
    for branch in reversed(branches):
        if sides := [places[side] for side in branch.sides]:
            places[branch] = {
                "row": (sides[0]["row"] + sides[1]["row"]) / 2,
                "height": 1 + max(side["height"] for side in sides),
            }
    for split in named.splits:
        found = evidence[split]
        sides = [
            places[side]
            | {"names": listed([one.name for one in side.labels], 6), "n_cells": side.n_cells, "genes": genes[side]}
            for side in split.sides
        ]
        signal = None if not math.isfinite(found.signal) else round(found.signal, 2)
        color = split.cluster.color if split.cluster else None
        tree.splits.append(places[split] | found._asdict() | {"sides": sides, "signal": signal, "color": color})
    return tree
