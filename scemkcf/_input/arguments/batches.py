"""`batch_key`: which batch each cell belongs to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.compute.arrays import count_pairs
from ..run import Run
from .checks import MissingKeyError, key_list
from .container import Container

# A column of numbers with more distinct values than this must look like labels: whole, and seldom in one cell alone.
_FEW_VALUES = 20
_MAX_SINGLETONS = 0.03


def _looks_continuous(values: np.ndarray, n_cells: np.ndarray) -> bool:
    """Tell a measurement from numbers that name batches, given its distinct `values` and the cells with each."""
    if len(values) <= min(_FEW_VALUES, max(2, n_cells.sum() // 2)):
        return False
    if (values != np.rint(values)).any():
        return True
    is_numbering = values.min() in (0, 1) and values.max() <= len(values)
    return not is_numbering and (n_cells == 1).sum() > max(2, _MAX_SINGLETONS * len(values))


def _codes(column: pd.Series, label: str) -> tuple[np.ndarray, list[str]]:
    """Give each cell's position among a column's categories, and their names. Refuse one that names no batches."""
    if n_missing := int(column.isna().sum()):
        raise ValueError(
            f"{label} has missing values for {n_missing:,} cells. Give every cell a batch, or remove those cells."
        )
    try:
        values = pd.Categorical(column).remove_unused_categories()
    except TypeError:
        raise TypeError(f"{label} must hold one name or number for each cell's batch.") from None
    codes = np.asarray(values.codes, np.intp)
    levels = values.categories
    if column.dtype.kind in "iuf" and _looks_continuous(levels.to_numpy(float), np.bincount(codes)):
        raise ValueError(
            f"{label} looks continuous, with {len(levels):,} different numbers, but batches are categories such as "
            'donors or runs. If the numbers do name batches, convert them with `.astype("category")`. '
            "To remove a continuous effect, use `sc.pp.regress_out`."
        )
    return codes, [str(level) for level in levels]


@dataclass(frozen=True)
class Batches:
    """Each cell's batch, as `codes` from 0 into `names`. With several `columns`, each combination is a batch."""

    columns: list[str]
    codes: np.ndarray
    names: list[str]

    @classmethod
    def read(cls, data: Container, batch_key: Any) -> "Batches | None":
        """Check the argument against the data."""
        keys = [] if batch_key is None else key_list(batch_key, "batch_key")
        return cls._combined(keys, {f'`obs["{key}"]`': data.column(key) for key in keys}) if keys else None

    @classmethod
    def of_run(cls, data: Container, run: Run, remedy: str = "run `scemkcf.tl.emkcf` again") -> "Batches | None":
        """Read again the columns that a stored run corrected for."""
        columns = run.param_list("batch_key")
        if lost := [column for column in columns if not data.has_column(column)]:
            raise MissingKeyError(
                f'The run "{run.key}" was corrected for `obs["{lost[0]}"]`, which has been removed or renamed. Put it '
                f"back, or {remedy}."
            )
        return cls.read(data, columns)

    @classmethod
    def from_array(cls, batches: Any, n_cells: int) -> "Batches":
        """Check the estimator's argument: a label for each sample, or a table of them."""
        shape = np.shape(batches)
        if len(shape) not in (1, 2) or shape[0] != n_cells or 0 in shape:
            raise ValueError(
                f"`batches` has shape {shape}. Give one label, or one row, for each of {n_cells:,} samples."
            )
        table = pd.DataFrame(batches)
        labels = ["`batches`"] if table.shape[1] == 1 else [f"Column {i} of `batches`" for i in range(table.shape[1])]
        return cls._combined([], {label: table.iloc[:, i] for i, label in enumerate(labels)})

    @classmethod
    def _combined(cls, keys: list[str], columns: dict[str, pd.Series]) -> "Batches":
        """Make a batch of each combination that occurs. `columns` are keyed by their names in messages."""
        codes: Any = 0
        combinations: list[list[str]] = [[]]
        for label, column in columns.items():
            column_codes, categories = _codes(column, label)
            pairs, codes = np.unique(codes * len(categories) + column_codes, return_inverse=True)
            earlier, added = np.divmod(pairs, len(categories))
            combinations = [[*combinations[i], categories[j]] for i, j in zip(earlier, added, strict=True)]
        if len(combinations) > max(_FEW_VALUES, len(codes) / 2):
            raise ValueError(
                f"{' with '.join(columns)} makes {len(combinations):,} batches of {len(codes):,} cells, which leaves "
                "nothing to compare. Name a column that groups cells, such as their donor or run."
            )
        return cls(keys, codes, [", ".join(combination) for combination in combinations])

    def contingency_table(self, labels: np.ndarray, n_labels: int) -> np.ndarray:
        """Count the cells by label and batch, into shape (n_labels, n_batches). Cells labelled −1 are left out."""
        return count_pairs(labels, self.codes, (n_labels, len(self.names)))
