"""Moderated t-tests of each group's share of the cells, with samples as the replicates, as in propeller."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, polygamma, stdtr

# The other groups' variances count as at most this many degrees of freedom. Types do differ in how much they vary.
_MAX_PRIOR_DEGREES = 4
_MIN_GROUPS_TO_MODERATE = 3
_TINY = 1e-3


def _moderated(variances: np.ndarray, degrees: int) -> tuple[np.ndarray, float]:
    """Shrink variances towards each other by empirical Bayes (Smyth, 2004). Give them and their degrees of freedom."""
    if len(variances) < _MIN_GROUPS_TO_MODERATE:
        return variances, degrees
    logs = np.log(variances) - digamma(degrees / 2) + np.log(degrees / 2)
    excess = logs.var(ddof=1) - polygamma(1, degrees / 2)
    prior_degrees = _MAX_PRIOR_DEGREES
    if excess > polygamma(1, _MAX_PRIOR_DEGREES / 2):
        prior_degrees = brentq(lambda prior: polygamma(1, prior / 2) - excess, 1e-3, _MAX_PRIOR_DEGREES)
    prior = np.exp(logs.mean() + digamma(prior_degrees / 2) - np.log(prior_degrees / 2))
    return (prior_degrees * prior + degrees * variances) / (prior_degrees + degrees), prior_degrees + degrees


def compare_shares(n_cells: np.ndarray, design: np.ndarray, tested: list[int]) -> np.ndarray:
    """Test some columns of a `design` of full rank, (n_samples, n_columns), on `n_cells`, (n_samples, n_groups).

    Give the p-values, of shape (n_tested, n_groups).
    """
    totals = n_cells.sum(axis=1, keepdims=True)
    # On this scale, counting cells adds the same variance to a rare group as to a common one.
    shares = np.arcsin(np.sqrt(n_cells / totals))
    inverse = np.linalg.inv(design.T @ design)
    effects = inverse @ design.T @ shares
    degrees = design.shape[0] - design.shape[1]
    variances = ((shares - design @ effects) ** 2).sum(axis=0) / degrees
    of_counting = np.mean(1 / (4 * totals))
    # A variance of 0, as of a group that few samples have, has no logarithm.
    variances, total_degrees = _moderated(np.maximum(variances, _TINY * of_counting), degrees)
    # Samples cannot agree better than counting their cells allows.
    variances = np.maximum(variances, of_counting)
    statistics = effects[tested] / np.sqrt(np.outer(inverse.diagonal()[tested], variances))
    return np.asarray(2 * stdtr(total_degrees, -np.abs(statistics)))
