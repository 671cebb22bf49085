"""The expression of an object: its assays' normalised values and raw counts, for any chosen cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.compute.arrays import row_sums, with_values
from ..._core.compute.products import product
from ..._core.compute.workers import SERIAL
from ..._core.evidence import Profile, Profiles, ProfileSource
from ..._matrix.blocks import dense, largest_size
from ..._matrix.fingerprint import match_names
from ..._matrix.rows import Matrix, tidy
from ..arguments.batches import Batches
from ..arguments.checks import require_key
from ..arguments.container import Container
from ..inspection.assays import Assay
from ..inspection.gene_names import plain_symbols
from ..inspection.programs import gene_programs
from ..recipe import WHOLE
from .raw_counts import RawCounts, find_raw_counts

LIBRARY_SIZE = "depth"
"""What the public tables call a cell's total counts, or its detected genes where the values do not give counts."""

# The stored values that are read at once.
_MAX_VALUES = 2**25
# A larger value, or a missing one, counts as 0: its square would overflow.
_LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class CellProfiles(Profiles):
    """Profiles with the `qc_metrics` of the genes: a row for each cell, with its library size and program shares.

    The table has no columns without genes, and is NaN for cells in which they were not measured.
    """

    qc_metrics: pd.DataFrame


class Expression:
    """The unscaled assays of an object, and its cells' batches. Nothing is read until it is asked for.

    Attributes
    ----------
    assays_by_owner, assays
        The assays of the AnnData or of each modality, and all of them in one list.
    genes
        The assay that tells of a cell's quality: the first of many genes, or else of many peaks, or None.
    """

    def __init__(self, data: Container, assays_by_owner: Mapping[str, list[Assay]], batches: Batches | None) -> None:
        self.data = data
        self.batches = batches
        self.assays_by_owner = {owner: assays for owner, assays in assays_by_owner.items() if assays}
        self.assays = [assay for assays in self.assays_by_owner.values() for assay in assays]
        sequenced = [assay for assay in self.assays if assay.has_library_size]
        self.genes = min(sequenced, key=lambda assay: not assay.kind.is_genes, default=None)

    def require_matrix(self) -> "Expression":
        """Refuse an object that has only embeddings."""
        if not self.assays:
            raise ValueError(
                "Markers are found in `X`, a layer or `raw`, and this object has none. Add the expression."
            )
        return self

    @property
    def source(self) -> ProfileSource:
        """The way for the core to read cells."""
        subsamples = [assays[0].layer.matrix.subsample for assays in self.assays_by_owner.values()]
        values_per_cell = sum(subsample.getnnz(axis=1).mean() for subsample in subsamples)
        is_wide = all(assay.has_library_size for assay in self.assays)
        return ProfileSource(self.read, int(_MAX_VALUES / max(values_per_cell, 1)), is_wide)

    @property
    def genes_position(self) -> int:
        """The position of `genes` among the assays."""
        return [assay is self.genes for assay in self.assays].index(True)

    @cached_property
    def _programs(self) -> dict[str, np.ndarray]:
        """Marks each program's genes among all features of the genes' layer, those left out too."""
        return gene_programs(self.genes.layer) if self.genes and self.genes.kind.is_genes else {}

    def programs_in(self, assay: Assay) -> dict[str, np.ndarray]:
        """Mark each gene program's genes among an assay's features."""
        if assay is not self.genes:
            return {}
        return {name: is_member[assay.matrix.positions] for name, is_member in self._programs.items()}

    def owner_of(self, assay: Assay) -> str:
        """Give the modality of a MuData that holds an assay, or `WHOLE`."""
        return next(owner for owner, assays in self.assays_by_owner.items() if any(assay is other for other in assays))

    def rows_in(self, owner: str, rows: np.ndarray) -> np.ndarray:
        """Give some cells' rows in an owner's matrix, or −1 for those that it lacks."""
        positions = None if owner == WHOLE else self.data.rows_in(owner)
        return rows if positions is None else positions[rows]

    def is_measured(self, assay: Assay) -> np.ndarray:
        """Mark the cells that an assay has."""
        return self.rows_in(self.owner_of(assay), np.arange(self.data.n_obs)) >= 0

    def feature_names(self, gene_symbols: str | None, *, keeps_ids: bool = False) -> list[np.ndarray]:
        """Give each assay's names to show: those in the column `gene_symbols` of `var`, or else their plain symbols."""
        all_names = []
        all_columns = []
        for assay in self.assays:
            names = np.asarray(plain_symbols(assay, for_ids=not keeps_ids), object)
            # Symbols that were added after `raw` was set are in the object's own `var` alone.
            for holder in (self.data.holder(self.owner_of(assay)), assay.layer.holder):
                all_columns += list(holder.var.columns)
                if gene_symbols not in list(holder.var.columns):
                    continue
                is_assays_own = holder is assay.layer.holder
                positions = (
                    assay.matrix.positions if is_assays_own else match_names(assay.feature_names, holder.var_names)
                )
                symbols = np.append(np.asarray(holder.var[gene_symbols], object), "")[positions]
                names = np.where(pd.isna(symbols) | (symbols.astype(str) == ""), names, symbols)
            all_names.append(np.asarray(names, str))
        if gene_symbols is not None and all_names:
            require_key(gene_symbols, list(dict.fromkeys(all_columns)), "`var`")
        return all_names

    def raw_counts(self, assay: Assay) -> RawCounts | None:
        """Find where an assay's raw counts are to be had, or give None if they are nowhere."""
        return find_raw_counts(self.data.holder(self.owner_of(assay)), assay)

    def read_counts(self, assay: Assay, rows: np.ndarray) -> sparse.csr_matrix | None:
        """Read an assay's raw counts for some cells, into shape (n_rows, n_features). None if they cannot be had."""
        counts = self.raw_counts(assay)
        if counts is None:
            return None
        return counts.of_block(_read_rows(counts.matrix, self.rows_in(self.owner_of(assay), rows)))

    def read(self, rows: np.ndarray) -> CellProfiles:
        """Read the normalised values of the cells at `rows`, which must rise, in one pass over each matrix."""
        profiles = []
        qc_metrics = {}
        for owner, assays in self.assays_by_owner.items():
            owner_rows = self.rows_in(owner, rows)
            is_measured = owner_rows >= 0
            whole_rows = _read_rows(assays[0].layer.matrix, owner_rows)
            for assay in assays:
                values = assay.matrix.columns_of(whole_rows)
                library_sizes = None
                if assay.has_library_size:
                    unlogged = assay.form.unlogged(whole_rows)
                    library_sizes = _library_sizes(assay, values, unlogged)
                    if assay is self.genes:
                        metrics = {LIBRARY_SIZE: library_sizes} | self._program_shares(assay, unlogged)
                        qc_metrics = {name: np.where(is_measured, metric, np.nan) for name, metric in metrics.items()}
                profiles.append(Profile(_as_clustered(assay, values), is_measured, library_sizes))
        batches = self.batches.codes[rows] if self.batches else np.zeros(len(rows), np.intp)
        return CellProfiles(rows, profiles, batches, pd.DataFrame(qc_metrics, range(len(rows))))

    def _program_shares(self, genes: Assay, unlogged: sparse.csr_matrix) -> dict[str, np.ndarray]:
        """Give each program's counts in whole rows of the layer, over the cell's total in the genes that were kept."""
        membership = np.zeros((unlogged.shape[1], 1 + len(self._programs)), np.float32)
        membership[genes.matrix.positions, 0] = 1
        for column, is_member in enumerate(self._programs.values(), 1):
            membership[is_member, column] = 1
        totals, *program_sums = product(unlogged, membership, SERIAL).T
        return {name: sums / np.maximum(totals, 1e-20) for name, sums in zip(self._programs, program_sums, strict=True)}


def _library_sizes(assay: Assay, values: sparse.csr_matrix, unlogged_rows: sparse.csr_matrix) -> np.ndarray:
    """Give each cell's total counts, or if the values do not give counts back, its number of detected features."""
    if not assay.has_counts:
        return values.getnnz(axis=1)
    return row_sums(assay.form.counts_from_unlogged(assay.matrix.columns_of(unlogged_rows)))


def _as_clustered(assay: Assay, values: sparse.csr_matrix) -> sparse.csr_matrix:
    """Normalise an assay's values. A panel gets the whole of its transformation, which may fill in its zeros."""
    if assay.normalisation and not assay.has_library_size:
        return tidy(assay.normalisation(dense(assay.form.unlogged(values))).astype(np.float32))
    return assay.normalised(values)


def _read_rows(matrix: Matrix, rows: np.ndarray) -> sparse.csr_matrix:
    """Read rows in any order as finite float32. Row −1 is empty."""
    distinct, positions = np.unique(rows, return_inverse=True)
    has_absent = distinct[0] < 0
    present = distinct[1:] if has_absent else distinct
    block = matrix.take_sparse(present) if len(present) else sparse.csr_matrix((0, matrix.shape[1]))
    if has_absent:
        block = sparse.vstack([sparse.csr_matrix((1, block.shape[1])), block], "csr")
    return finite(block if np.array_equal(rows, distinct) else block[positions])


def finite(block: sparse.csr_matrix) -> sparse.csr_matrix:
    """Give a block as float32, without the values that are missing or absurdly large."""
    if not largest_size(block) < _LARGEST_VALUE:
        block = tidy(with_values(block, np.where(np.abs(block.data) < _LARGEST_VALUE, block.data, 0)))
    return block.astype(np.float32, copy=False)
