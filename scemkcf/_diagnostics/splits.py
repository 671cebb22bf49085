"""The evidence for each split, from the cells on its two sides alone."""

from typing import NamedTuple

import numpy as np

from .._core.evidence import SIDE_CELLS, has_gap, signal
from .._input.expression.cells import CellProfiles
from .._log import remark
from .._matrix.blocks import dense
from .._result.embeddings import run_embeddings
from .._result.named_tree import Branch, NamedTree
from .._result.result import Result
from .._text import listed
from .covariates import Covariates, read_covariates
from .follows import follows
from .subsampling import Subsampler, order_by_name

_MAX_NAMED = 30


class Evidence(NamedTuple):
    """How far a split stands above noise, whether it is a "gap" or a "gradient", and what it goes with."""

    signal: float
    boundary: str | None
    follows: list[str]


def _remark_on_left_out(covariates: Covariates) -> None:
    if covariates.left_out:
        reasons = [f"{listed(names, _MAX_NAMED)} ({reason})" for reason, names in covariates.left_out.items()]
        remark(f"`follows` left out these columns of `obs`: {'; '.join(reasons)}.")


def _clustered_embeddings(result: Result, rows: np.ndarray) -> list[np.ndarray]:
    """Read the run's embeddings at rising rows, unless they came from the matrix: they may show what that does not."""
    recipe = result.run.recipe
    if recipe.matrices and not recipe.use_rep:
        return []
    arrays = []
    for embedding in run_embeddings(result).values():
        own_rows = rows if embedding.rows is None else embedding.rows[rows]
        if own_rows.min() >= 0:
            distinct, positions = np.unique(own_rows, return_inverse=True)
            arrays.append(np.nan_to_num(dense(embedding.matrix.take(distinct))[positions]))
    return arrays


def _boundary(
    spaces: list[tuple[np.ndarray, np.ndarray]], is_left: np.ndarray, batches: np.ndarray, weights: np.ndarray
) -> str | None:
    """Look for a gap in any of the `spaces`: each has the points of the cells that it marks as measured."""
    if not spaces:
        return None
    for points, is_measured in spaces:
        if has_gap(points, is_left[is_measured], batches[is_measured], weights[is_measured]):
            return "gap"
    return "gradient"


def split_evidence(result: Result, tree: NamedTree) -> dict[Branch, Evidence]:
    """Judge each split. Without a matrix its signal is NaN, and its boundary comes from the embeddings."""
    splits = [branch for branch in tree.root.descendants() if branch.sides]
    if not splits:
        return {}
    expression = result.expression
    covariates = read_covariates(result)
    _remark_on_left_out(covariates)
    subsampler = Subsampler(order_by_name(result.data.obs_names), tree.cell_groups, SIDE_CELLS)
    rows_by_side = [[subsampler.of(side.groups) for side in split.sides] for split in splits]
    rows_by_split = [np.concatenate(sides) for sides in rows_by_side]
    all_rows = np.unique(np.concatenate(rows_by_split))
    embeddings = _clustered_embeddings(result, all_rows)

    evidence = {}
    for numbers, profiles in expression.source.read_in_chunks(rows_by_split):
        assert isinstance(profiles, CellProfiles)
        for number in numbers:
            split = splits[number]
            rows = rows_by_split[number]
            left_rows, right_rows = rows_by_side[number]
            is_left = np.arange(len(rows)) < len(left_rows)
            positions = np.searchsorted(profiles.rows, rows)
            # Each subsampled cell stands for this many of its side.
            weights = np.where(
                is_left, split.sides[0].n_cells / len(left_rows), split.sides[1].n_cells / len(right_rows)
            )
            are_measured = [profile.measured[positions] for profile in profiles.modalities]
            variable_values = [
                profile.variable_values(positions[is_measured])
                for profile, is_measured in zip(profiles.modalities, are_measured, strict=True)
            ]
            spaces = [
                (embedding[np.searchsorted(all_rows, rows)], np.ones(len(rows), bool)) for embedding in embeddings
            ]
            spaces += zip(variable_values, are_measured, strict=True)
            boundary = _boundary(spaces, is_left, profiles.batches[positions], weights)
            evidence[split] = Evidence(
                signal(profiles, left_rows, right_rows, values=variable_values),  # which overwrites those values
                boundary,
                follows(expression, profiles, covariates.columns, rows, is_left),
            )
    return evidence
