"""What is odd about a group of cells: doublets, damage, a state, or a single batch.

A group is judged by its own cells, against a baseline of all cells and against the run's own clusters. The other
groups of its column play no part, so the same cells get the same flags in the log, in every table and in the report.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.compute.arrays import with_values
from .._core.evidence import GROUP_CELLS, MeanProfile, ParentGroups
from .._input.arguments.batches import Batches
from .._input.expression.cells import LIBRARY_SIZE, CellProfiles, Expression
from .._input.inspection.assays import Assay
from .._input.inspection.programs import CELL_CYCLE, MITOCHONDRIAL, STRESS
from .._result.quality import called_doublets
from .effects import compare_sides, is_driven_by
from .subsampling import Subsampler, order_by_name

DOUBLETS = "doublets"
LOW_LIBRARY_SIZE = "low depth"
ONE_BATCH = "one batch"

# The baseline is this many cells.
_BASELINE_CELLS = 500
# A median is odd at this many times the baseline's, or for library size that many times less.
_ODD_FOLD = 2.5
# Few cells with a smaller mitochondrial share than this are damaged.
_MIN_MITOCHONDRIAL = 0.05
# After `pp.qc`, a group is doublets if this share of its cells were called that.
_CALLED_DOUBLETS = 0.5
# Doublets come from abundant types. Every pair is tried for every group, so only this many are candidates.
_MAX_PARENTS = 100
# A parent of doublets has at most this share of its own cells among them.
_MAX_OVERLAP = 0.1
# A group comes from one batch alone, or the reverse, if that holds this much of it, and chance seldom would.
_ALONE = 0.95
_BY_CHANCE = 1e-3


@dataclass
class Verdict:
    """One group's flags; the two groups of its column that its doublets mix; and its cells' medians."""

    flags: list[str] = field(default_factory=list)
    doublets_of: list[int] = field(default_factory=list)
    library_size: float = np.nan
    mitochondrial_share: float = np.nan


def confined(n_cells: np.ndarray) -> dict[int, int]:
    """Find the rows of a contingency table whose cells lie in one column alone, and give each its column."""
    from scipy.stats import binom

    row_totals = n_cells.sum(axis=1)
    main_columns = n_cells.argmax(axis=1)
    n_in_main = n_cells.max(axis=1)
    expected_shares = n_cells.sum(axis=0)[main_columns] / max(n_cells.sum(), 1)
    is_concentrated = (row_totals > 0) & (n_in_main >= _ALONE * row_totals) & (expected_shares < _ALONE)
    is_significant = binom.sf(n_in_main - 1, row_totals, expected_shares) < _BY_CHANCE
    return {int(row): int(main_columns[row]) for row in np.flatnonzero(is_concentrated & is_significant)}


def single_batch_groups(batches: Batches, labels: pd.Categorical) -> dict[int, int]:
    """Give the batch of each group that comes from one alone. Cells without a label count toward the batches' sizes."""
    table = batches.contingency_table(labels.codes.astype(np.intp) + 1, len(labels.categories) + 1)
    return {row - 1: batch for row, batch in confined(table).items() if row}


def single_group_batches(batches: Batches, codes: np.ndarray, n_groups: int, skipped: Container[int]) -> dict[int, int]:
    """Give the group of each batch whose cells lie in one alone, unless that is among the `skipped` groups."""
    table = batches.contingency_table(codes, n_groups)
    return {batch: group for batch, group in confined(table.T).items() if group not in skipped}


@dataclass(frozen=True)
class _Cells:
    """A subsample: its `rows` in the object, and the genes' log values and QC metrics of a chunk that includes it."""

    rows: np.ndarray
    genes: Assay
    chunk_logs: sparse.csr_matrix
    chunk_metrics: pd.DataFrame
    in_chunk: np.ndarray

    def logs(self) -> sparse.csr_matrix:
        return self.chunk_logs[self.in_chunk]

    def counts(self) -> sparse.csr_matrix:
        logs = self.logs()
        return with_values(logs, self.genes.unlog_normalised(logs.data))

    @cached_property
    def medians(self) -> dict[str, float]:
        medians = np.median(self.chunk_metrics.to_numpy()[self.in_chunk], axis=0)
        return dict(zip(self.chunk_metrics.columns, medians, strict=True))

    @cached_property
    def profile(self) -> MeanProfile:
        return MeanProfile.of(self.counts(), self.medians[LIBRARY_SIZE])


def _read_each(expression: Expression, genes: Assay, subsamples: list[np.ndarray]) -> Iterator[_Cells]:
    """Give the cells of each subsample in turn, from as few readings of the matrix as memory allows."""
    for positions, profiles in expression.source.read_in_chunks(subsamples):
        assert isinstance(profiles, CellProfiles)
        logs = profiles.modalities[expression.genes_position].values
        # A cluster is often a parent, a group and its own subcluster, and is summed only once.
        distinct: dict[bytes, _Cells] = {}
        for position in positions:
            rows = subsamples[position]
            cells = _Cells(rows, genes, logs, profiles.qc_metrics, np.searchsorted(profiles.rows, rows))
            yield distinct.setdefault(rows.tobytes(), cells)


class _Parents:
    """One partition of the cells, among whose groups the parents of doublets are looked for."""

    def __init__(self, codes: np.ndarray, profiles: dict[int, MeanProfile]) -> None:
        n_cells = np.bincount(codes + 1)[1:]
        largest = sorted(profiles, key=lambda group: -n_cells[group])[:_MAX_PARENTS]
        profiles = {group: profiles[group] for group in sorted(largest)}
        self._codes = codes
        self._groups = np.array(list(profiles))
        self._n_cells = self._count(slice(None))
        self._parents = ParentGroups(list(profiles.values()))

    def _count(self, cells: np.ndarray | slice) -> np.ndarray:
        return np.bincount(self._codes[cells] + 1, minlength=self._groups.max() + 2)[self._groups + 1]

    def of(self, cells: _Cells, is_member: np.ndarray) -> list[np.ndarray]:
        """Mark the cells of each of a group's two parents. The list is empty if the group is no doublets."""
        n_shared = self._count(is_member)
        is_allowed = (self._n_cells - n_shared > is_member.sum()) & (n_shared <= _MAX_OVERLAP * self._n_cells)
        pair = self._parents.parents_of(cells.profile, is_allowed) if is_allowed.sum() > 1 else None
        if pair is None or not self._parents.are_in_same_cells(pair, cells.counts()):
            return []
        return [(self._codes == self._groups[parent]) & ~is_member for parent in pair]


def _state_flags(cells: _Cells, is_member: np.ndarray, baseline: _Cells, programs: dict[str, np.ndarray]) -> list[str]:
    """Flag a low library size, a high mitochondrial share, and a program that is both high and behind the markers."""
    medians = cells.medians
    usual = baseline.medians
    high = [name for name in medians if medians[name] > _ODD_FOLD * usual[name]]
    flags = []
    if _ODD_FOLD * medians[LIBRARY_SIZE] < usual[LIBRARY_SIZE]:
        flags.append(LOW_LIBRARY_SIZE)
    if MITOCHONDRIAL in high and medians[MITOCHONDRIAL] > _MIN_MITOCHONDRIAL:
        flags.append(MITOCHONDRIAL)
    if states := [name for name in (STRESS, CELL_CYCLE) if name in high]:
        others = baseline.logs()[~is_member[baseline.rows]]
        is_group = np.arange(len(cells.rows) + others.shape[0]) < len(cells.rows)
        _, effects = compare_sides(sparse.vstack([cells.logs(), others], "csr"), is_group)
        flags += [name for name in states if is_driven_by(programs[name], effects)]
    return flags


def _commonest_groups(codes: np.ndarray, parents: list[np.ndarray]) -> list[int]:
    """Name each parent by the group that has most of its cells, if any has."""
    labelled = [codes[is_parent & (codes >= 0)] for is_parent in parents]
    return sorted({int(np.bincount(parent_codes).argmax()) for parent_codes in labelled if len(parent_codes)})


def _verdicts_by_genes(
    expression: Expression, genes: Assay, columns: list[np.ndarray], partitions: list[np.ndarray]
) -> Iterator[tuple[int, int, Verdict]]:
    """Judge each group that has measured cells. Give its column's position, its code and its verdict."""
    order = order_by_name(expression.data.obs_names)
    order = order[expression.is_measured(genes)[order]]
    if not len(order):
        return
    partitions = partitions if genes.kind.is_genes else []
    of_partitions = [Subsampler(order, codes, GROUP_CELLS).of_each() for codes in partitions]
    of_columns = [Subsampler(order, codes, GROUP_CELLS).of_each() for codes in columns]
    subsamples = [rows for by_group in [*of_partitions, *of_columns] for rows in by_group.values()]
    reading = _read_each(expression, genes, [order[:_BASELINE_CELLS], *subsamples])

    baseline = next(reading)
    all_parents = []
    for codes, by_group in zip(partitions, of_partitions, strict=True):
        profiles = {group: cells.profile for group, cells in zip(by_group, reading, strict=False)}
        if len(profiles) > 1:
            all_parents.append(_Parents(codes, profiles))

    programs = expression.programs_in(genes)
    calls = called_doublets(expression.data)
    for position, (codes, by_group) in enumerate(zip(columns, of_columns, strict=True)):
        for group, cells in zip(by_group, reading, strict=False):
            is_member = codes == group
            medians = cells.medians
            verdict = Verdict([], [], medians[LIBRARY_SIZE], medians.get(MITOCHONDRIAL, np.nan))
            for candidates in all_parents:
                if parents := candidates.of(cells, is_member):
                    verdict.flags.append(DOUBLETS)
                    verdict.doublets_of = _commonest_groups(codes, parents)
                    break
            if calls is not None and np.isfinite(calls[is_member]).any():
                are_called = np.nanmean(calls[is_member]) >= _CALLED_DOUBLETS
                verdict.flags = [DOUBLETS] if are_called else []
                verdict.doublets_of = verdict.doublets_of if are_called else []
            verdict.flags += _state_flags(cells, is_member, baseline, programs)
            yield position, group, verdict


def judge_groups(
    expression: Expression, partitions: list[np.ndarray], columns: list[pd.Categorical]
) -> list[list[Verdict]]:
    """Give a verdict for each category of each column, from one reading of a subsample of the cells.

    The parents of doublets are looked for in the run's `partitions`, one after the other. Without a run, the columns'
    own groups stand in.
    """
    verdicts = [[Verdict() for _ in labels.categories] for labels in columns]
    if expression.genes:
        codes = [labels.codes.astype(np.intp) for labels in columns]
        for position, group, verdict in _verdicts_by_genes(expression, expression.genes, codes, partitions or codes):
            verdicts[position][group] = verdict
    if expression.batches:
        for labels, column_verdicts in zip(columns, verdicts, strict=True):
            for group in single_batch_groups(expression.batches, labels):
                column_verdicts[group].flags.append(ONE_BATCH)
    return verdicts
