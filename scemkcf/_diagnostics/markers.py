"""The features that mark a group among all cells, or one side of a split beside the other."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.compute.sums import moments
from .._core.evidence import cohens_d, shared_cells
from .._input.arguments.checks import whole_number
from .._input.expression.cells import Expression
from .._input.expression.passes import PartSums, sum_features
from .._input.inspection.assays import Assay
from .._input.inspection.programs import MITOCHONDRIAL, RIBOSOMAL
from .._result.named_tree import Branch, NamedTree

# A marker is this many times as high in its group, and detected in this share of its cells.
_LEAST_FOLD, _LEAST_DETECTED = 1.5, 0.1
# A gene that all other cells have too loses this share of its effect.
_WIDESPREAD = 0.5
# These differ between most types and follow a cell's health, so they would crowd out what names a type.
_NEVER_MARKERS = (MITOCHONDRIAL, RIBOSOMAL)
# A smaller effect is rounding.
_LEAST_EFFECT = 1e-6
_COLUMNS = ["group", "gene", "effect", "log2_fold_change", "fraction_in", "fraction_out"]


def _best(effects: np.ndarray, n_genes: int) -> np.ndarray:
    """Give the positions of the largest positive effects, largest first."""
    least = np.partition(effects, -n_genes)[-n_genes] if 0 < n_genes < len(effects) else 0
    candidates = np.flatnonzero(effects >= max(least, _LEAST_EFFECT))
    return candidates[np.argsort(-effects[candidates], kind="stable")[:n_genes]]


def higher_genes(
    expression: Expression, tree: NamedTree, n_genes: Any, gene_symbols: str | None
) -> dict[Branch, list[str]]:
    """List, for each side of each split, up to `n_genes` features that are higher there than on the other side."""
    n_genes, sides = whole_number(n_genes, "n_genes", 0), [[side.groups for side in one.sides] for one in tree.splits]
    genes: dict[Branch, list[str]] = {side: [] for split in tree.splits for side in split.sides}
    if not (n_genes and sides and expression.parts):
        return genes
    names = np.concatenate(expression.names(gene_symbols))
    parts = sum_features(expression, tree.cell_groups, int(tree.cell_groups.max()) + 1, sides)
    for number, split in enumerate(tree.splits):
        found = []
        for part in parts:
            (first, first_variance), (second, second_variance) = map(part.sums[0].moments, sides[number])
            differences = part.contrasts[number] if expression.batches else first - second
            found.append(cohens_d(differences, first_variance, second_variance))
        for side, sign in zip(split.sides, (1, -1), strict=True):
            genes[side] = names[_best(sign * np.concatenate(found), n_genes)].tolist()
    return genes


@dataclass(frozen=True)
class Markers:
    """Compares each group with all other labelled cells, within any batches."""

    expression: Expression
    labels: pd.Categorical
    parts: list[PartSums]

    @classmethod
    def read(cls, expression: Expression, labels: pd.Categorical) -> "Markers":
        """Sum the expression by label, in one pass."""
        return cls(expression, labels, sum_features(expression, labels.codes, len(labels.categories)))

    def _compare(self, part: Assay, found: PartSums, n_genes: int) -> Iterator[pd.DataFrame]:
        """Give each group's best markers in one modality, by their positions."""
        sums, batches = found.sums[0], self.expression.batches
        whole, is_signed = sums.totals(list(range(len(sums.n_cells)))), part.matrix.subsample.data.min(initial=0) < 0
        programs = self.expression.programs_in(part)
        is_allowed = ~np.any(
            [np.zeros(whole.shape[1], bool), *(programs[name] for name in _NEVER_MARKERS if name in programs)], axis=0
        )
        if batches:
            make_up = batches.contingency_table(
                np.where(self.expression.measured(part), self.labels.codes, -1), len(sums.n_cells)
            )
            batch_means = np.nan_to_num([found.sums[1].moments([batch])[0] for batch in range(len(batches.names))])
        for group, n_inside in enumerate(sums.n_cells):
            inside, n_outside = sums.totals([group]), sums.n_cells.sum() - n_inside
            if not (n_inside and n_outside):
                continue
            (mean, variance), (other, other_variance) = moments(inside, n_inside), moments(whole - inside, n_outside)
            if batches:
                shared = shared_cells(make_up[group], make_up.sum(axis=0) - make_up[group])
                other = mean - (inside[1] - make_up[group] @ batch_means) / (shared or np.nan)
            effects, shares = cohens_d(mean - other, variance, other_variance), inside[0] / n_inside
            high, low = (one if part.form.kind == "peaks" else part.linear(one) for one in (mean, other))
            folds = (np.maximum(high, 0) + 1e-9) / (np.maximum(low, 0) + 1e-9)
            is_marker = is_signed | (
                (folds >= _LEAST_FOLD) & ((shares >= _LEAST_DETECTED) | (part.form.kind == "peaks"))
            )
            elsewhere = (whole[0] - inside[0]) / n_outside
            effects *= 1 if is_signed else 1 - _WIDESPREAD * elsewhere
            best = _best(effects * (is_allowed & is_marker), n_genes)
            figures = np.array([np.log2(folds[best]), shares[best], elsewhere[best]])
            values = [group, best, effects[best], *(figures * np.nan if is_signed else figures)]
            yield pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))

    def table(self, n_genes: int, gene_symbols: str | None) -> pd.DataFrame:
        """List each group's markers, clearest first. `part` and `feature` tell where each lies."""
        tables = [
            table.assign(part=number, feature=table["gene"], gene=names[table["gene"]])
            for number, (part, names) in enumerate(
                zip(self.expression.parts, self.expression.names(gene_symbols), strict=True)
            )
            for table in self._compare(part, self.parts[number], n_genes)
            if len(table)
        ]
        empty = pd.DataFrame(dict.fromkeys([*_COLUMNS, "part", "feature"], np.zeros(0))).astype(
            {"group": int, "gene": str}
        )
        table = pd.concat(tables or [empty]).sort_values(["group", "effect"], ascending=[True, False], kind="stable")
        table = table.groupby("group").head(n_genes).reset_index(drop=True)
        return table.assign(group=pd.Categorical.from_codes(table["group"], dtype=self.labels.dtype))

    def profile(self, part: int, feature: int) -> tuple[np.ndarray, np.ndarray]:
        """Give a feature's mean in each group, and the share of each group's cells that have it."""
        sums = self.parts[part].sums[0]
        detected, n_cells = sums.detected[:, feature], np.maximum(sums.n_cells, 1)
        return (sums.values[:, feature] if len(sums.values) else detected * sums.weights) / n_cells, detected / n_cells
