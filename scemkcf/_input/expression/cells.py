"""Reads the expression of chosen cells, with each cell's depth and its share of each gene program."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.compute.arrays import row_sums, with_values
from ..._core.compute.products import padded_zeros, product_rows
from ..._core.evidence import Profile, Profiles, ProfileSource
from ..._matrix.blocks import dense, largest_size
from ..._matrix.fingerprint import match_names
from ..._matrix.rows import Matrix, tidy
from ..arguments.batches import Batches
from ..arguments.checks import require_key
from ..arguments.container import Container
from ..findings import Notes
from ..inspection.assays import Assay
from ..inspection.inspector import expression_of_run, with_all_features
from ..inspection.programs import gene_programs
from ..inspection.words import names_tags
from ..recipe import WHOLE
from ..run import Run

DEPTH = "depth"
# The stored values that are read at once.
_MOST_VALUES = 2**25
# A larger value, or a missing one, counts as 0: its square would overflow.
_LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class Sample(Profiles):
    """Profiles with `measures` of the first modality of genes, if there is one: each cell's depth and programs."""

    measures: pd.DataFrame


class Expression:
    """The unscaled modalities of an object, by owner, with its cells' batches. It keeps the `last` sample it read."""

    def __init__(self, data: Container, parts: Mapping[str, list[Assay]], batches: Batches | None) -> None:
        self.data, self.batches = data, batches
        self.owners = {owner: own for owner, own in parts.items() if own}
        self.parts = [part for own in self.owners.values() for part in own]
        self.genes = next((part for part in self.parts if part.has_depth and part.form.is_genes), None)
        self.genes = self.genes or next((part for part in self.parts if part.has_depth), None)
        self.last: Sample | None = None

    @classmethod
    def of_run(cls, data: Container, run: Run | None, *, by_batch: bool = True) -> "Expression":
        """Read an object as a stored run did, if there is one. Its batches are needed to compare cells `by_batch`."""
        owners = {name: adata for name, adata in data.modalities.items() if adata.n_obs and not names_tags(name)}
        quiet = Notes(is_quiet=True)
        parts = {name: expression_of_run(adata, run, quiet, name) for name, adata in (owners or {WHOLE: data}).items()}
        return cls(data, parts, Batches.of_run(data, run) if run and by_batch else None)

    def with_all_features(self, run: Run) -> "Expression":
        """Add the features that the user kept out of a run, by `mask_var` or by cutting `X` to the variable genes."""
        owners = {
            owner: with_all_features(self.data.modalities.get(owner, self.data), run, parts, owner)
            for owner, parts in self.owners.items()
        }
        return Expression(self.data, owners, self.batches)

    @property
    def source(self) -> ProfileSource:
        """The way for the core to read cells."""
        per_cell = sum(own[0].assay.matrix.subsample.getnnz(axis=1).mean() for own in self.owners.values())
        return ProfileSource(
            self.read, int(_MOST_VALUES / max(per_cell, 1)), all(part.has_depth for part in self.parts)
        )

    @property
    def genes_at(self) -> int:
        """The position of the genes among the modalities."""
        return [part is self.genes for part in self.parts].index(True)

    @cached_property
    def programs(self) -> dict[str, np.ndarray]:
        """Marks each program's genes among all features of the genes' assay, those left out too."""
        return gene_programs(self.genes.assay) if self.genes and self.genes.form.is_genes else {}

    def programs_in(self, part: Assay) -> dict[str, np.ndarray]:
        """Mark each program's genes among a modality's features."""
        return {name: genes[part.matrix.positions] for name, genes in self.programs.items() if part is self.genes}

    def measured(self, part: Assay) -> np.ndarray:
        """Mark the cells that a modality has."""
        owner = next(owner for owner, parts in self.owners.items() if any(part is one for one in parts))
        return self.rows_in(owner, np.arange(self.data.n_obs)) >= 0

    def rows_in(self, owner: str, rows: np.ndarray) -> np.ndarray:
        """Give some cells' rows in an owner's matrix, or −1 for those that it lacks."""
        return rows if owner == WHOLE or (places := self.data.rows_in(owner)) is None else places[rows]

    def names(self, gene_symbols: str | None) -> list[np.ndarray]:
        """Give each modality's names of features, from a column of `var` as far as that has them."""
        found, columns = [], []
        for owner, parts in self.owners.items():
            for part in parts:
                names = np.asarray(part.names, object)
                # Symbols that were added after `raw` was set are in the object's own `var` alone.
                for holder in (self.data.modalities.get(owner, self.data), part.assay.holder):
                    columns += list(holder.var.columns)
                    if gene_symbols in list(holder.var.columns):
                        is_own = holder is part.assay.holder
                        places = part.matrix.positions if is_own else match_names(part.names, holder.var_names)
                        symbols = np.append(np.asarray(holder.var[gene_symbols], object), "")[places]
                        names = np.where(pd.isna(symbols) | (symbols.astype(str) == ""), names, symbols)
                found.append(np.asarray(names, str))
        if gene_symbols is not None and found:
            require_key(gene_symbols, list(dict.fromkeys(columns)), "`var`")
        return found

    def read(self, rows: np.ndarray) -> Sample:
        """Read rising rows, in one pass over each matrix."""
        self.last, profiles, measures = None, [], {}
        for owner, parts in self.owners.items():
            own = self.rows_in(owner, rows)
            block = _rows_of(parts[0].assay.matrix, own)
            for part in parts:
                values, depths = part.matrix.columns_of(block), None
                if part.has_depth:
                    linear = part.form.unlogged(block)
                    counts = replace(part.form, scale=0).counts(part.matrix.columns_of(linear))
                    depths = row_sums(counts) if part.has_counts else values.getnnz(axis=1)
                    if part is self.genes:
                        found = {DEPTH: depths} | self._shares(part, linear)
                        measures = {name: np.where(own >= 0, one, np.nan) for name, one in found.items()}
                if part.normalisation and not part.has_depth:  # a panel is tested as it was clustered
                    values = tidy(part.normalisation(dense(part.form.unlogged(values))).astype(np.float32))
                else:
                    values = part.normalised(values)
                profiles.append(Profile(values, own >= 0, depths))
        batches = self.batches.codes[rows] if self.batches else np.zeros(len(rows), np.intp)
        self.last = Sample(rows, profiles, batches, pd.DataFrame(measures, range(len(rows))))
        return self.last

    def _shares(self, genes: Assay, linear: sparse.csr_matrix) -> dict[str, np.ndarray]:
        """Give each program's counts over the cell's total in the genes that were kept."""
        marks = padded_zeros(linear.shape[1], 1 + len(self.programs))
        marks[genes.matrix.positions, 0] = 1
        for column, marked in enumerate(self.programs.values(), 1):
            marks[marked, column] = 1
        totals, *sums = product_rows(linear, slice(0, linear.shape[0]), marks).T[: 1 + len(self.programs)]
        return {name: one / np.maximum(totals, 1e-20) for name, one in zip(self.programs, sums, strict=True)}


def _rows_of(matrix: Matrix, rows: np.ndarray) -> sparse.csr_matrix:
    """Read rows in any order as finite float32. Row −1 is empty."""
    wanted, places = np.unique(rows, return_inverse=True)
    block = matrix.take_sparse(wanted[wanted >= 0] if wanted[-1] >= 0 else np.zeros(1, int))
    if not np.array_equal(rows, wanted) or wanted[0] < 0:
        block = sparse.vstack([sparse.csr_matrix((int(wanted[0] < 0), block.shape[1])), block], "csr")[places]
    return finite(block)


def finite(block: sparse.csr_matrix) -> sparse.csr_matrix:
    """Give a block as float32, without the values that are missing or absurdly large."""
    if not largest_size(block) < _LARGEST_VALUE:
        block = tidy(with_values(block, np.where(np.abs(block.data) < _LARGEST_VALUE, block.data, 0)))
    return block.astype(np.float32, copy=False)
