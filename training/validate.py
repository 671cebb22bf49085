"""Fits the model without each study of the library in turn, and names that study's profiles.

python training/validate.py LIBRARY

A profile is read as a simulated metacell of 10,000 counts. Classes and types that no other study has are not scored.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from fit import fit, linear_profiles
from library import Library, read_library
from scipy import sparse
from sklearn.metrics import f1_score

from scemkcf._annotate.builtin import TYPES
from scemkcf._annotate.weights import Weights
from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.naming import Metacells, classify

DEPTH = 10_000


def gene_sets(counts: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.Index]:
    """Cut a study's genes down as users do."""
    return {
        "all detected genes": counts.columns[counts.sum() > 0],
        "the 1,300 highest": counts.mean().nlargest(1_300).index,
        "a panel of 200": pd.Index(rng.choice(np.log1p(counts).var().nlargest(1_500).index, 200, replace=False)),
    }


def named(weights: Weights, counts: pd.DataFrame) -> np.ndarray:
    """Name each profile by itself, or give "" for one that is unknown."""
    genes = np.flatnonzero(pd.Index(weights.genes).isin(counts.columns))
    logs = weights.model.of_genes(genes).log_profiles(counts[np.array(weights.genes)[genes]].to_numpy(np.float32))
    alone = np.arange(len(counts))
    metacells = Metacells(alone, np.ones(len(alone)), alone, alone, sparse.identity(len(alone), format="csr"))
    found = classify(weights.model, weights.taxonomy, weights.expected, genes, logs, metacells, None, SERIAL)
    return np.array([*TYPES, ""])[found.types]


def macro_f1(cases: pd.DataFrame, truth: pd.Series, found: pd.Series) -> float:
    """Score so that each study counts once for each name."""
    weights = 1 / truth.groupby([truth, cases["study"]]).transform("size")
    return f1_score(truth, found, labels=truth.unique(), average="macro", sample_weight=weights)


def validate(library: Library) -> pd.DataFrame:
    """Give the macro-F1 of the classes, and of the types that have a parent, for each set of genes."""
    rng = np.random.default_rng(0)
    profiles = linear_profiles(library).fillna(0).astype(float)
    counts = profiles.apply(lambda row: pd.Series(rng.multinomial(DEPTH, row / row.sum()), row.index), axis=1)
    labels = library.labels.assign(cell_class=library.labels["type"].map(lambda name: TYPES[name].cell_class))
    results = []
    for _, study in labels.groupby("study"):
        others = labels.drop(study.index)
        weights = fit(library.subset(labels.index.isin(others.index)))
        study = study.assign(is_known=study["type"].isin(others["type"]))
        for description, genes in gene_sets(counts.loc[study.index], rng).items():
            cases = study.assign(genes=description, found=named(weights, counts.loc[study.index, genes]))
            results.append(cases[cases["cell_class"].isin(others["cell_class"])])
    rows = {}
    finest = [name for name, entry in TYPES.items() if entry.parent and not entry.is_fully_divided]
    for description, cases in pd.concat(results, ignore_index=True).groupby("genes", sort=False):
        classes = cases["found"].map(lambda name: TYPES[name].cell_class if name else "")
        typed = cases[cases["is_known"] & cases["type"].isin(finest)]
        rows[description] = {
            "classes": macro_f1(cases, cases["cell_class"], classes),
            "types": macro_f1(typed, typed["type"], typed["found"]),
            "unknown": (cases["found"] == "").mean(),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=Path)
    print(validate(read_library(parser.parse_args().library)).round(2))
