"""Finds groups whose cells each hold the RNA of two other groups."""

import numpy as np
from scipy import sparse

from ..compute.arrays import group_rows, row_sums, to_entries, with_values
from ..compute.sums import Sums
from .constants import DEEPER, EXCLUSIVE_FOLD, EXCLUSIVE_GENES, IN_PROPORTION, LEAST_PARENT_SHARE, WITH_BOTH


def _best_mixture(products: np.ndarray, group: int, allowed: np.ndarray) -> tuple[int, int] | None:
    """Find the two groups whose mixture is nearest to this one, given all groups' inner products."""
    offsets = products - products[group] - products[:, [group]] + products[group, group]
    squares = offsets.diagonal()
    lengths = np.maximum(squares + squares[:, None] - 2 * offsets, 1e-30)
    shares = (squares[:, None] - offsets) / lengths
    left = (squares[:, None] - shares**2 * lengths) / np.maximum(np.minimum(squares, squares[:, None]), 1e-30)
    is_mixture = (np.minimum(shares, 1 - shares) > LEAST_PARENT_SHARE) & allowed & allowed[:, None]
    first, second = np.unravel_index(np.where(is_mixture, left, np.inf).argmin(), left.shape)
    return (int(first), int(second)) if is_mixture[first, second] else None


def _likeness(first: np.ndarray, second: np.ndarray) -> float:
    """Compare the proportions in two profiles, from 0 to 1: their Bhattacharyya coefficient."""
    return float(np.sqrt(first * second).sum() / max(np.sqrt(first.sum() * second.sum()), 1e-30))


def doublet_parents(
    values: sparse.csr_matrix, depths: np.ndarray, groups: np.ndarray, sizes: np.ndarray
) -> dict[int, tuple[int, int]]:
    """Give each group of doublets its two parents.

    `values` are a sample's counts at equal depth, and `sizes` count all cells of each group. The doublets must
    be rarer than either parent, be their mixture, have both parents' own genes in the same cells, and be deep.
    """
    totals = np.maximum(row_sums(values), 1e-20)
    shares = with_values(values, values.data / to_entries(totals, values))
    members, found = group_rows(groups, len(sizes)), {}
    means = Sums.of(shares, groups, len(sizes)).values / np.maximum([len(rows) for rows in members], 1)[:, None]
    # A gene's noise grows with its level. Nothing is known of those far below one count in a cell.
    floor = 0.1 / np.median(depths)
    scaled = means / np.sqrt(means.max(axis=0) + floor)
    products, typical = scaled @ scaled.T, np.array([np.median(depths[rows]) if len(rows) else 0 for rows in members])
    is_single = typical > 0
    for group in np.argsort(-sizes, kind="stable").tolist():
        rows = members[group]
        if not len(rows) or (pair := _best_mixture(products, group, is_single & (sizes > sizes[group]))) is None:
            continue
        own = [means[one] > EXCLUSIVE_FOLD * means[other] + floor for one, other in (pair, pair[::-1])]
        if min(map(np.count_nonzero, own)) < EXCLUSIVE_GENES:
            continue
        if (
            min(_likeness(means[group, genes], means[one, genes]) for one, genes in zip(pair, own, strict=True))
            < IN_PROPORTION
        ):
            continue
        parts = np.array([shares[rows] @ genes / means[one, genes].sum() for one, genes in zip(pair, own, strict=True)])
        expected = typical[list(pair)].mean()
        if (parts.min(axis=0) > LEAST_PARENT_SHARE).mean() > WITH_BOTH and typical[group] > DEEPER * expected:
            found[group], is_single[group] = pair, False
    return found
