"""The features that mark a group among all cells, or one side of a split beside the other, ranked by Cohen's d."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.compute.sums import moments
from .._core.evidence import cohens_d, effective_size
from .._input.expression.cells import Expression
from .._input.expression.passes import AssaySums, Partition, sum_by_group
from .._input.inspection.assays import Assay
from .._input.inspection.programs import MITOCHONDRIAL, RIBOSOMAL
from .._log import remark
from .._result.named_tree import Branch, NamedTree
from .._text import listed

# A marker is this many times as high in its group, and detected in this share of its cells.
_MIN_FOLD = 1.5
_MIN_DETECTED = 0.1
# A gene that all other cells have too loses this share of its effect.
_WIDESPREAD = 0.5
# These differ between most types and follow a cell's health, so they would crowd out what names a type.
_NEVER_MARKERS = (MITOCHONDRIAL, RIBOSOMAL)
# A smaller effect is rounding.
_MIN_EFFECT = 1e-6

PUBLIC_COLUMNS = ["group", "gene", "effect", "log2_fold_change", "fraction_in", "fraction_out"]


def _largest(effects: np.ndarray, n_genes: int) -> np.ndarray:
    """Give the positions of the largest positive effects, largest first."""
    threshold = np.partition(effects, -n_genes)[-n_genes] if 0 < n_genes < len(effects) else 0
    candidates = np.flatnonzero(effects >= max(threshold, _MIN_EFFECT))
    return candidates[np.argsort(-effects[candidates], kind="stable")[:n_genes]]


@dataclass(frozen=True)
class SplitMarkers:
    """Compares the two sides of each split of a tree, within any batches. `sums` has an entry for each assay."""

    expression: Expression
    tree: NamedTree
    sums: list[AssaySums]

    def genes(self, n_genes: int, gene_symbols: str | None) -> dict[Branch, list[str]]:
        """List, for each side of each split, up to `n_genes` features that are higher there than on the other side."""
        genes: dict[Branch, list[str]] = {side: [] for split in self.tree.splits for side in split.sides}
        if not self.sums:
            return genes
        names = np.concatenate(self.expression.feature_names(gene_symbols))
        for number, split in enumerate(self.tree.splits):
            left, right = split.sides
            effects = []
            for sums in self.sums:
                left_means, left_variances = sums.by_group.moments(left.groups)
                right_means, right_variances = sums.by_group.moments(right.groups)
                differences = sums.contrasts[number] if self.expression.batches else left_means - right_means
                effects.append(cohens_d(differences, left_variances, right_variances))
            genes[left] = names[_largest(np.concatenate(effects), n_genes)].tolist()
            genes[right] = names[_largest(-np.concatenate(effects), n_genes)].tolist()
        return genes


@dataclass(frozen=True)
class GroupMarkers:
    """Compares each group with all other labelled cells, within any batches. `sums` has an entry for each assay."""

    expression: Expression
    labels: pd.Categorical
    sums: list[AssaySums]

    def _may_be_marker(self, assay: Assay) -> np.ndarray:
        is_allowed = np.ones(assay.matrix.shape[1], bool)
        for name, is_in_program in self.expression.programs_in(assay).items():
            if name in _NEVER_MARKERS:
                is_allowed &= ~is_in_program
        return is_allowed

    def _compare(self, assay: Assay, assay_sums: AssaySums, n_genes: int) -> Iterator[pd.DataFrame]:
        """Give each group's best markers in one assay, with their positions as `feature`."""
        sums = assay_sums.by_group
        batches = self.expression.batches
        n_groups = len(sums.n_cells)
        overall = sums.totals(list(range(n_groups)))
        is_centred = assay.matrix.subsample.data.min(initial=0) < 0  # then no value stands for "not detected"
        is_allowed = self._may_be_marker(assay)
        if batches and assay_sums.by_batch:
            codes = np.where(self.expression.is_measured(assay), self.labels.codes, -1)
            n_by_batch = batches.contingency_table(codes, n_groups)
            batch_means = np.nan_to_num(
                [assay_sums.by_batch.moments([batch])[0] for batch in range(len(batches.names))]
            )

        for group, n_inside in enumerate(sums.n_cells):
            n_outside = sums.n_cells.sum() - n_inside
            if not (n_inside and n_outside):
                continue
            inside = sums.totals([group])
            n_detected, value_sums, _ = inside
            means, variances = moments(inside, n_inside)
            other_means, other_variances = moments(overall - inside, n_outside)
            if batches:  # the others' means are taken to lie below the group's by the difference within batches
                weight = effective_size(n_by_batch[group], n_by_batch.sum(axis=0) - n_by_batch[group])
                other_means = means - (value_sums - n_by_batch[group] @ batch_means) / (weight or np.nan)
            effects = cohens_d(means - other_means, variances, other_variances)
            if is_centred:
                best = _largest(np.where(is_allowed, effects, 0), n_genes)
                figures = np.full((3, len(best)), np.nan)
            else:
                fraction_in = n_detected / n_inside
                fraction_out = (overall[0] - n_detected) / n_outside
                folds = _fold_changes(assay, means, other_means)
                is_common = assay.kind.is_binary | (fraction_in >= _MIN_DETECTED)
                effects *= 1 - _WIDESPREAD * fraction_out
                best = _largest(np.where(is_allowed & is_common & (folds >= _MIN_FOLD), effects, 0), n_genes)
                figures = np.array([np.log2(folds[best]), fraction_in[best], fraction_out[best]])
            table = pd.DataFrame(dict(zip(PUBLIC_COLUMNS, [group, best, effects[best], *figures], strict=True)))
            yield table.assign(feature=best)

    def table(self, n_genes: int, gene_symbols: str | None, *, keeps_ids: bool = False) -> pd.DataFrame:
        """List each group's markers, clearest first. The further columns `assay` and `feature` tell where each lies."""
        tables = []
        all_names = self.expression.feature_names(gene_symbols, keeps_ids=keeps_ids)
        for position, assay_sums in enumerate(self.sums):
            for table in self._compare(self.expression.assays[position], assay_sums, n_genes):
                if len(table):
                    tables.append(table.assign(assay=position, gene=all_names[position][table["feature"]]))
        if not tables:
            empty = pd.DataFrame(dict.fromkeys([*PUBLIC_COLUMNS, "feature", "assay"], np.zeros(0)))
            tables.append(empty.astype({"group": int, "gene": str}))
        table = pd.concat(tables).sort_values(["group", "effect"], ascending=[True, False], kind="stable")
        table = table.groupby("group").head(n_genes).reset_index(drop=True)
        return table.assign(group=pd.Categorical.from_codes(table["group"], dtype=self.labels.dtype))

    def remark_on_incomparable(self) -> None:
        """Name the groups that get no markers because they share no batch with other cells."""
        if not (self.expression.batches and self.sums):
            return
        n_cells = self.expression.batches.contingency_table(self.labels.codes, len(self.labels.categories))
        n_others = n_cells.sum(axis=0) - n_cells
        is_alone = [
            inside.any() and outside.any() and not effective_size(inside, outside)
            for inside, outside in zip(n_cells, n_others, strict=True)
        ]
        if any(is_alone):
            names = listed(self.labels.categories[is_alone])
            remark(
                f"These share no batch with other cells, so they get no markers: {names}. To learn what a condition "
                "changed, use `scemkcf.tl.compare`."
            )

    def profile(self, assay: int, feature: int) -> tuple[np.ndarray, np.ndarray]:
        """Give a feature's mean in each group, and the share of each group's cells in which it is detected."""
        sums = self.sums[assay].by_group
        n_detected = sums.detected[:, feature]
        n_cells = np.maximum(sums.n_cells, 1)
        totals = sums.values[:, feature] if len(sums.values) else n_detected * sums.weights
        return totals / n_cells, n_detected / n_cells


def _fold_changes(assay: Assay, means: np.ndarray, other_means: np.ndarray) -> np.ndarray:
    """Divide two means as `sc.tl.rank_genes_groups` does, after undoing their logarithm."""
    if not assay.kind.is_binary:
        means = assay.unlog_normalised(means)
        other_means = assay.unlog_normalised(other_means)
    return (np.maximum(means, 0) + 1e-9) / (np.maximum(other_means, 0) + 1e-9)


def find_markers(
    expression: Expression,
    columns: Sequence[pd.Categorical] = (),
    trees: Sequence[NamedTree] = (),
    *,
    is_wanted: bool = True,
) -> tuple[list[GroupMarkers], list[SplitMarkers]]:
    """Compare the groups of some columns and the splits of some trees, all in one pass over the matrix.

    Unless any gene `is_wanted`, nothing is read, and the comparisons find none.
    """
    partitions = [Partition(labels.codes, len(labels.categories)) for labels in columns]
    for tree in trees:
        splits = [[side.groups for side in split.sides] for split in tree.splits]
        partitions.append(Partition(tree.cell_groups, int(tree.cell_groups.max()) + 1, splits))
    sums = sum_by_group(expression, partitions) if is_wanted and partitions else [[] for _ in partitions]
    of_columns = [GroupMarkers(expression, *pair) for pair in zip(columns, sums[: len(columns)], strict=True)]
    of_trees = [SplitMarkers(expression, *pair) for pair in zip(trees, sums[len(columns) :], strict=True)]
    return of_columns, of_trees


def group_markers(expression: Expression, labels: pd.Categorical, *, is_wanted: bool = True) -> GroupMarkers:
    """Compare the groups of one column."""
    (markers,), _ = find_markers(expression, [labels], is_wanted=is_wanted)
    return markers


def split_genes(
    expression: Expression, tree: NamedTree, n_genes: int, gene_symbols: str | None
) -> dict[Branch, list[str]]:
    """List the features that are higher on each side of each split of one tree."""
    _, (markers,) = find_markers(expression, trees=[tree], is_wanted=bool(n_genes and tree.splits))
    return markers.genes(n_genes, gene_symbols)
