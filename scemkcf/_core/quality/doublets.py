"""Scores cells by how like they are to doublets that are simulated from the same sample."""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from ..compute.workers import Workers
from ..embed import FURTHER_NORMALISATIONS, Normalisation
from ..search import EXACT_SEARCH_LIMIT, find_neighbors
from .constants import (
    HALVED,
    MAX_DOUBLET_SHARE,
    MAX_SUSPECT,
    MIN_SIMULATED,
    MIN_STRUCTURE,
    NEIGHBORS,
    RIDGE,
    ROUNDS,
    SUSPECT_QUANTILE,
)
from .space import directions, embedded, log_normalised

_EM_STEPS = 50


def _simulated(
    counts: sparse.csr_matrix, library_sizes: np.ndarray, rng: np.random.Generator
) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Add up random pairs of cells. Give their counts, (n_simulated, n_genes), and library sizes."""
    n_simulated = max(counts.shape[0], MIN_SIMULATED)
    first, second = rng.integers(counts.shape[0], size=(2, n_simulated))
    doublets = counts[first] + counts[second]
    sizes = library_sizes[first] + library_sizes[second]
    n_halved = int(HALVED * n_simulated)
    halved = doublets.data[: doublets.indptr[n_halved]]
    halved[:] = rng.binomial(halved.astype(np.int64), 0.5)
    sizes[:n_halved] /= 2
    doublets.eliminate_zeros()
    return doublets, sizes


def _features(
    embedding: np.ndarray, log_sizes: np.ndarray, is_simulated: np.ndarray, rng: np.random.Generator, workers: Workers
) -> np.ndarray:
    """Describe each cell by its place and its neighbours, in standardised columns.

    `log_sizes`, (n_cells, 2), are the logarithms of its library size and of its number of genes.
    """
    is_small = len(embedding) <= EXACT_SEARCH_LIMIT
    neighbors = find_neighbors(
        directions(embedding), NEIGHBORS[-1], "exact" if is_small else "partitions", rng, workers
    )
    are_simulated = is_simulated[neighbors.indices]
    columns = [logit((are_simulated[:, :k].sum(axis=1) + 0.5) / (k + 1)) for k in NEIGHBORS]
    columns += [values - values[neighbors.indices].mean(axis=1) for values in log_sizes.T]
    libraries = log_sizes[:, 0]
    of_real_neighbors = (libraries[neighbors.indices] * ~are_simulated).sum(axis=1) + libraries[~is_simulated].mean()
    columns.append(libraries - of_real_neighbors / ((~are_simulated).sum(axis=1) + 1))
    columns.append(np.log(1.001 - neighbors.scores[:, 4]))
    features = np.column_stack([*columns, log_sizes, embedding])
    return np.asarray((features - features.mean(axis=0)) / np.maximum(features.std(axis=0), 1e-6))


def _log_likelihood_ratios(features: np.ndarray, is_simulated: np.ndarray) -> np.ndarray:
    """Tell simulated from real cells by a logistic regression in which both weigh the same. Give the real logits."""
    from sklearn.linear_model import LogisticRegression

    is_fitted = np.ones(len(features), bool)
    model = LogisticRegression(
        C=2 / (RIDGE * len(features)), class_weight="balanced", solver="newton-cholesky", tol=1e-3, warm_start=True
    )
    for _ in range(ROUNDS):
        logits = model.fit(features[is_fitted], is_simulated[is_fitted]).decision_function(features)
        of_real = logits[~is_simulated]
        suspect = max(np.quantile(logits[is_simulated], SUSPECT_QUANTILE), np.quantile(of_real, 1 - MAX_SUSPECT))
        is_fitted = is_simulated | (logits <= suspect)
    return np.asarray(of_real)


def _posteriors(log_ratios: np.ndarray) -> np.ndarray:
    """Estimate the sample's share of doublets by expectation maximisation, and give each cell's probability."""
    share = 0.05
    for _ in range(_EM_STEPS):
        probabilities = expit(log_ratios + logit(share))
        share = float(np.clip(probabilities.mean(), 1e-3, MAX_DOUBLET_SHARE))
    return np.asarray(probabilities)


def doublet_scores(
    counts: sparse.csr_matrix, library_sizes: np.ndarray, rng: np.random.Generator, workers: Workers
) -> np.ndarray:
    """Give each cell's probability of being a doublet, from its `counts` in informative genes, or NaN for all."""
    doublets, doublet_sizes = _simulated(counts, library_sizes, rng)
    both = sparse.vstack([counts, doublets], "csr")
    sizes = np.concatenate([library_sizes, doublet_sizes])
    is_simulated = np.arange(len(sizes)) >= len(library_sizes)
    log_sizes = np.log1p(np.column_stack([sizes, both.getnnz(axis=1)])).astype(np.float32)
    logs = log_normalised(both, sizes, float(np.median(library_sizes)))
    to_embed = [(logs, Normalisation()), (both, FURTHER_NORMALISATIONS["pearson"](counts))]
    embeddings = workers.map(lambda pair: embedded(*pair), to_embed)
    variances = embeddings[1][~is_simulated].var(axis=0)
    if not variances[0] > MIN_STRUCTURE * variances[-1]:
        return np.full(len(library_sizes), np.nan)
    features = [_features(embedding, log_sizes, is_simulated, rng, workers) for embedding in embeddings]
    return _posteriors(np.mean([_log_likelihood_ratios(one, is_simulated) for one in features], axis=0))
