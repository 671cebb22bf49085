"""Fits the model behind `tl.annotate(adata)`, and writes its weights into the package.

python training/fit.py LIBRARY

LIBRARY is a clone of https://github.com/Nanostring-Biostats/CellProfileLibrary (CC BY 4.0) at commit 9698cc4. It needs
the `training` extra. docs/method.md gives the formulas.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from library import Library, read_library

from scemkcf._annotate.builtin import TYPES
from scemkcf._annotate.weights import WEIGHTS_FILE, Weights
from scemkcf._core.naming import TypeModel
from scemkcf._input.inspection.programs import MITOCHONDRIAL, RIBOSOMAL, is_in_programs

# `validate.py` shows how these do on studies that are left out.
N_GENES = 5_000
N_FACTORS = 60
TARGET_SUM = 5_000
# This is added to each gene's variance, for the counting noise of a metacell, which a deep profile lacks.
MIN_NOISE = 0.03
# The factors keep this share of their variance. With all of it, a panel has too few directions left.
FACTOR_SHARE = 0.5
# A table's effect is shrunk as if this many more profiles had shown none.
TABLE_RIDGE = 1
MIN_TABLES = 3
# In a table of counts, the top gene has over this many of 10,000. Where it has fewer, logarithms were averaged.
MIN_TOP_COUNT = 42
# These have no profile. They are modelled on the other types of islets, with their own hormone.
UNPROFILED = ("Gamma cell", "Epsilon cell")
ISLET_TYPES = ("Alpha cell", "Beta cell", "Delta cell")


def linear_profiles(library: Library) -> pd.DataFrame:
    """Give the profiles as counts of `TARGET_SUM`, without rare, ribosomal and mitochondrial genes.

    Those that are means of logarithms keep their genes' ranks, and take the other profiles' median value at each rank.
    """
    profiles = library.profiles
    tables = library.labels["table"]
    is_logged = (profiles.max(axis=1).groupby(tables).transform("median") < MIN_TOP_COUNT).to_numpy()
    n_tables = (profiles.groupby(tables).sum() > 0).sum()
    profiles = profiles.loc[:, (n_tables >= MIN_TABLES) & ~is_in_programs(profiles.columns, [MITOCHONDRIAL, RIBOSOMAL])]
    counts = profiles.fillna(0).to_numpy(copy=True)
    counts /= counts.sum(axis=1, keepdims=True)
    by_rank = np.median(np.sort(counts[~is_logged]), axis=0)
    ranks = counts[is_logged].argsort(kind="stable").argsort(kind="stable")
    counts[is_logged] = np.where(counts[is_logged] > 0, by_rank[ranks], 0)
    counts *= TARGET_SUM / counts.sum(axis=1, keepdims=True)
    return pd.DataFrame(counts, profiles.index, profiles.columns).where(profiles.notna())


def _type_means(logs: pd.DataFrame, labels: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """Fit each log profile as its type's mean plus its table's effect, by weighted least squares. Give the means."""
    types = pd.get_dummies(labels["type"], dtype=float)
    design = np.hstack([types, pd.get_dummies(labels["table"], dtype=float)])
    penalties = np.where(np.arange(design.shape[1]) < types.shape[1], 0, TABLE_RIDGE)
    weighted = design.T * weights
    coefficients = np.linalg.solve(weighted @ design + np.diag(penalties), weighted) @ logs.to_numpy()
    return pd.DataFrame(coefficients[: types.shape[1]], types.columns, logs.columns)


def _add_unprofiled(means: pd.DataFrame) -> pd.DataFrame:
    islets = means[means.index.isin(ISLET_TYPES)]
    if len(islets) < len(ISLET_TYPES):
        return means
    rows = {}
    for name in UNPROFILED:
        rows[name] = islets.median()
        rows[name][list(TYPES[name].positive)] = islets.max(axis=1).min()
    return pd.concat([means, pd.DataFrame(rows).T])


def _covariance(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the leading factors of weighted residuals, (n_profiles, n_genes), and the variance that they leave."""
    variances = (residuals**2).sum(axis=0) + MIN_NOISE
    standardised = residuals / np.sqrt(variances)
    _, vectors = np.linalg.eigh(standardised @ standardised.T)
    factors = vectors[:, ::-1][:, :N_FACTORS].T @ residuals
    return factors * np.sqrt(FACTOR_SHARE), variances - (factors**2).sum(axis=0)


def fit(library: Library) -> Weights:
    """Fit the types' means and their shared covariance."""
    labels = library.labels
    counts = linear_profiles(library)
    logs = np.log1p(counts)
    # A gene of the other species says nothing of a type.
    logs = logs.fillna(logs.mean())
    weights = labels.groupby(["type", "study"])["type"].transform("size").to_numpy() ** -0.5
    means = _type_means(logs, labels, weights)

    listed = {gene for cell_type in TYPES.values() for gene in cell_type.positive + cell_type.negative}
    is_marker = means.columns.isin([library.aliases.get(gene, gene) for gene in listed])
    specificity = (means.max() - means.median()).mask(is_marker, np.inf)
    genes = specificity.nlargest(N_GENES).index.sort_values()
    residuals = logs[genes].to_numpy() - means.loc[labels["type"], genes].to_numpy()
    factors, noise = _covariance(residuals * np.sqrt(weights / weights.sum())[:, None])

    classes = means.index.map(lambda name: TYPES[name].cell_class)
    centre = np.average(means[genes], axis=0, weights=classes.value_counts()[classes] ** -0.5)
    means = _add_unprofiled(means[genes])
    model = TypeModel(
        means=means.to_numpy(np.float32),
        types=pd.Index(list(TYPES)).get_indexer(means.index),
        n_profiles=pd.Series(weights)
        .groupby(labels["type"].to_numpy())
        .sum()
        .reindex(means.index, fill_value=1)
        .to_numpy(),
        factors=factors.astype(np.float32),
        noise=noise.astype(np.float32),
        centre=centre.astype(np.float32),
        usual_counts=counts[genes].mean().to_numpy(np.float32),
    )
    positions = {gene: position for position, gene in enumerate(genes)}
    by_alias = {alias: positions[gene] for alias, gene in library.aliases.items() if gene in positions}
    return Weights(model, list(genes), by_alias | positions)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=Path)
    fit(read_library(parser.parse_args().library)).save(WEIGHTS_FILE)
