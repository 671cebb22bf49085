"""The genes that tell the two sides of each split apart."""

from typing import Any

import numpy as np

from .._model.named_tree import Branch, NamedTree
from .._prepare.features import FeatureSums, sum_features
from .._read.arguments import whole_number
from .._read.batches import Batches
from .._store.runs import StoredRun


def _effects(part: FeatureSums, split: Branch, number: int) -> np.ndarray:
    """Give how much higher each feature is on the first side, in standard deviations. 0 where it cannot be told."""
    with np.errstate(invalid="ignore"):
        (first, first_variance), (second, second_variance) = (part.moments(side.groups) for side in split.sides)
        variances = (first_variance + second_variance) / 2
        finite = np.isfinite(variances)
        # The usual variance is added, or a gene that hardly varies would win with a trifling difference.
        usual = variances[finite].mean() if finite.any() else 0
        differences = first - second if part.contrasts is None else part.contrasts[number]
        return np.where(finite, differences / np.sqrt(variances + usual + 1e-30), 0)


def higher_genes(run: StoredRun, tree: NamedTree, n_genes: Any, gene_symbols: str | None) -> dict[Branch, list[str]]:
    """List, for each side of each split, up to `n_genes` features that are higher there than on the other side."""
    n_genes = whole_number(n_genes, "n_genes", 0)
    parts = []
    if n_genes and tree.splits:
        batches, sides = Batches.of_run(run.data, run), [[side.groups for side in split.sides] for split in tree.splits]
        codes = batches.codes if batches else None
        parts = sum_features(run.data, run, tree.cell_groups, gene_symbols, codes, sides)
    names = np.concatenate([np.zeros(0, str), *(part.names for part in parts)])
    genes = {}
    for number, split in enumerate(tree.splits):
        effects = np.concatenate([np.zeros(0), *(_effects(part, split, number) for part in parts)])
        for side, signed in zip(split.sides, (effects, -effects), strict=True):
            best = np.argsort(-signed, kind="stable")[:n_genes]
            genes[side] = names[best[signed[best] > 1e-6]].tolist()
    return genes
