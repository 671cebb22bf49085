"""Scores for a clustering. NMI and ARI are in `sklearn.metrics`."""

import numpy as _np
from numpy.typing import ArrayLike as _ArrayLike

__all__ = ["accuracy"]


def accuracy(labels_true: _ArrayLike, labels_pred: _ArrayLike) -> float:
    """Give the share of cells that are labelled rightly under the best one-to-one matching of clusters to classes.

    Parameters
    ----------
    labels_true
        Each cell's known class. Numbers, text and pandas categoricals all work.
    labels_pred
        Each cell's cluster, in the same order. The cells of a cluster that is left without a class count as wrong.

    Returns
    -------
    ACC, from 0 to 1.
    """
    import pandas as pd
    from scipy.optimize import linear_sum_assignment
    from sklearn.metrics.cluster import contingency_matrix

    # As objects, or NumPy would turn a NaN among text into the label "nan".
    true = _np.asarray(labels_true, object)
    predicted = _np.asarray(labels_pred, object)
    if true.ndim != 1 or true.shape != predicted.shape or not len(true):
        raise ValueError(
            f"Pass one label for each cell in both lists; their shapes are {true.shape} and {predicted.shape}."
        )
    classes = pd.factorize(true)[0]
    clusters = pd.factorize(predicted)[0]
    n_missing = int(((classes < 0) | (clusters < 0)).sum())
    if n_missing:
        raise ValueError(f"{n_missing:,} cells have a missing label (NaN). Leave them out of both lists.")
    contingency_table = contingency_matrix(classes, clusters)
    best_matching = linear_sum_assignment(contingency_table, maximize=True)
    return float(contingency_table[best_matching].sum() / len(true))
