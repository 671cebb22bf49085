"""The evidence for each split, from the cells on its two sides alone."""

from typing import NamedTuple

import numpy as np

from .._core.evidence import SIDE_CELLS, has_gap, signal
from .._input.expression.cells import Expression, Sample
from .._matrix.blocks import dense
from .._result.embeddings import run_embeddings
from .._result.named_tree import Branch, NamedTree
from .._result.result import Result
from .follows import follows, telling_columns
from .subsampling import Draw


class Evidence(NamedTuple):
    """How far a split stands above noise, whether it is a "gap" or a "gradient", and what it goes with."""

    signal: float
    boundary: str | None
    follows: list[str]


def _own_embeddings(run: Result, rows: np.ndarray) -> list[np.ndarray]:
    """Read the run's embeddings at rising rows if it read no matrix: they may show what the matrix does not."""
    found = []
    for matrix, places in (
        [] if run.recipe.matrices and not run.recipe.use_rep else run_embeddings(run.data, run).values()
    ):
        if places is None or places[rows].min() >= 0:
            wanted, order = np.unique(rows if places is None else places[rows], return_inverse=True)
            found.append(np.nan_to_num(dense(matrix.take(wanted))[order]))
    return found


def split_evidence(run: Result, tree: NamedTree, expression: Expression) -> dict[Branch, Evidence]:
    """Judge each split. Without a matrix its signal is NaN, and its boundary comes from the embeddings."""
    splits, found = [branch for branch in tree.root.descendants() if branch.sides], {}
    if not splits:
        return {}
    draw, columns = Draw(run.data.obs_names, tree.cell_groups, SIDE_CELLS), telling_columns(run)
    sides = [[draw(side.groups) for side in split.sides] for split in splits]
    wanted = [np.concatenate(pair) for pair in sides]
    embeddings = _own_embeddings(run, every := np.unique(np.concatenate(wanted)))
    for numbers, sample in expression.source.read_in_chunks(wanted):
        assert isinstance(sample, Sample)
        for number in numbers:
            split, rows, (left, right) = splits[number], wanted[number], sides[number]
            is_left, places = np.arange(len(rows)) < len(left), np.searchsorted(sample.rows, rows)
            weights = np.where(is_left, split.sides[0].n_cells / len(left), split.sides[1].n_cells / len(right))
            views = [(one[np.searchsorted(every, rows)], np.ones(len(rows), bool)) for one in embeddings]
            values = [one.variable_values(places[one.measured[places]]) for one in sample.modalities]
            views += [(own, one.measured[places]) for own, one in zip(values, sample.modalities, strict=True)]
            gaps = (has_gap(points, is_left[own], sample.batches[places[own]], weights[own]) for points, own in views)
            boundary = None if not views else "gap" if any(gaps) else "gradient"
            found[split] = Evidence(
                signal(sample, left, right, values=values),
                boundary,
                follows(expression, sample, columns, rows, is_left),
            )
    return found
