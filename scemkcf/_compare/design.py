"""Checks a study's design, and writes it as a matrix. No name or level is ever read as a formula."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._input.arguments.checks import MissingKeyError, column_name, key_list
from .._input.arguments.labels import as_text
from .._log import warn
from .._text import listed
from .samples import Samples

MIN_REPLICATES = 2


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix))


def _pairs(values: pd.Series, conditions: pd.Categorical) -> bool:
    """Tell whether most samples share their value with one of another condition, and none with one of their own."""
    table = pd.crosstab(values.astype(str).to_numpy(), np.asarray(conditions))
    n_samples = table.sum(axis=1)
    return bool(len(table) > 1 and (table <= 1).all(axis=None) and n_samples[n_samples > 1].sum() > len(values) / 2)


def _is_continuous(values: pd.Series, conditions: pd.Categorical) -> bool:
    """Take numbers as a quantity, unless they number donors or batches: whole ones that mostly recur."""
    if values.dtype.kind not in "iuf":
        return False
    are_whole = bool((values == values.round()).all())
    return not (are_whole and (_pairs(values, conditions) or values.duplicated(keep=False).all()))


@dataclass(frozen=True)
class Design:
    """Each sample's level of the `condition`, with the reference as the first category, and its `covariates`."""

    samples: Samples
    condition: str
    levels: pd.Categorical
    covariates: dict[str, pd.Series]

    @classmethod
    def read(cls, samples: Samples, condition: Any, covariates: Any, reference: Any) -> "Design":
        """Check the arguments against the data, and refuse a design that cannot answer the question."""
        condition = column_name(condition, "condition")
        levels = _read_levels(samples, condition, reference)
        names = [] if covariates is None else key_list(covariates, "covariates")
        design = cls(samples, condition, levels, {name: _read_covariate(samples, name) for name in names})
        design._check_replicates()
        return design

    @property
    def reference(self) -> str:
        """The level that the others are compared with."""
        return str(self.levels.categories[0])

    @property
    def pairs(self) -> pd.Series:
        """Each sample's value of a covariate that pairs the samples, or ""."""
        pairing = (values.astype(str) for values in self.covariates.values() if _pairs(values, self.levels))
        return next(pairing, pd.Series("", self.samples.names))

    def _columns_of(self, name: str) -> np.ndarray:
        values = self.covariates[name]
        if not _is_continuous(values, self.levels):
            return pd.get_dummies(values.astype(str), drop_first=True).to_numpy(float)
        numbers = values.to_numpy(float)
        return np.asarray((numbers - numbers.mean()) / (numbers.std() or 1))[:, None]

    def matrix(self, rows: np.ndarray, covariates: list[str] | None = None) -> np.ndarray | None:
        """Give some samples' design: an intercept, the covariates, and last a column for each other level among them.

        Columns of covariates that add nothing, as sex does beside the donor, are left out. The answer is None if a
        level cannot be told from the covariates.
        """
        matrix = np.ones((len(rows), 1))
        for name in self.covariates if covariates is None else covariates:
            for column in self._columns_of(name)[rows].T:
                wider = np.column_stack([matrix, column])
                matrix = wider if _rank(wider) == wider.shape[1] else matrix
        codes = self.levels.codes[rows]
        matrix = np.column_stack([matrix, codes[:, None] == np.unique(codes)[1:]])
        return matrix if _rank(matrix) == matrix.shape[1] else None

    @cached_property
    def full_matrix(self) -> np.ndarray:
        """The design of all samples. A covariate that is confounded with the condition is refused."""
        everyone = np.arange(len(self.levels))
        matrix = self.matrix(everyone)
        if matrix is None:
            alone = [name for name in self.covariates if self.matrix(everyone, [name]) is None]
            raise ValueError(
                f"The covariate {listed([repr(name) for name in alone or self.covariates])} is confounded with "
                f"{self.condition!r}: it tells which condition a sample has, so their effects cannot be told apart. "
                "Leave it out, and read the result as the effect of both. If it is a quantity such as age, convert it "
                "with `.astype(float)`."
            )
        return matrix

    def _check_replicates(self) -> None:
        matrix = self.full_matrix
        if len(matrix) <= matrix.shape[1]:
            raise ValueError(
                f"With the covariates {listed(list(self.covariates))}, the {len(matrix)} samples leave no replicates "
                "to measure variation by. Use fewer covariates."
            )

    def point_out_pairs(self) -> None:
        """Warn of a column that pairs the samples, unless the covariates explain it."""
        matrix = self.full_matrix
        for name, values in self.samples.table.items():
            if values.isna().any() or not _pairs(values, self.levels):
                continue
            if _rank(np.column_stack([matrix, pd.get_dummies(values.astype(str))]).astype(float)) > matrix.shape[1]:
                warn(
                    f'`obs["{name}"]` pairs the samples across conditions, and is no covariate. If they are '
                    f"paired, the tests lose power without it: pass `covariates={[*self.covariates, name]}`."
                )
                return


def _read_levels(samples: Samples, condition: str, reference: Any) -> pd.Categorical:
    if (mixed := samples.varying_in(condition)) is not None:
        raise ValueError(
            f'The sample {mixed!r} has cells of several conditions of `obs["{condition}"]`. If it is a donor, give '
            f"each of its conditions a sample of its own, as `obs[{samples.key!r}].astype(str) + "
            f"obs[{condition!r}].astype(str)` does, and pass the donor in `covariates`."
        )
    levels = as_text(samples.values(condition)).remove_unused_categories()
    if levels.isna().any():
        lacking = listed(samples.names[levels.isna()])
        raise ValueError(f'{lacking} has no `obs["{condition}"]`. Give each sample a condition, or remove its cells.')
    n_samples = levels.value_counts()
    if len(n_samples) < 2:
        raise ValueError(f'`obs["{condition}"]` has only one level, {levels[0]!r}. Name a column with two or more.')
    if len(alone := n_samples.index[n_samples < MIN_REPLICATES]):
        raise ValueError(
            f"There are no replicates of {listed([repr(level) for level in alone])}: each condition needs at least "
            f'{MIN_REPLICATES} samples in `obs["{samples.key}"]`, because the cells of one are not independent. Check '
            "`sample_key`, or remove that condition's cells. Without replicates, you can only describe the samples."
        )
    first = levels.categories[0] if reference is None else str(reference)
    if first not in levels.categories:
        raise MissingKeyError(
            f"`reference` is {first!r}. Choose from: {listed(list(map(repr, levels.categories)), 20)}."
        )
    return levels.reorder_categories([first, *levels.categories.drop(first)])


def _read_covariate(samples: Samples, name: str) -> pd.Series:
    if (mixed := samples.varying_in(name)) is not None:
        raise ValueError(
            f"The covariate {name!r} varies within the sample {mixed!r}. A covariate describes whole samples: "
            "leave it out, or give each sample one value, such as its mean."
        )
    values = samples.values(name)
    is_missing = values.isna() | (np.isinf(values.to_numpy(float, na_value=0)) if values.dtype.kind == "f" else False)
    if is_missing.any():
        raise ValueError(f"The covariate {name!r} is missing for {listed(samples.names[is_missing])}. Fill it in.")
    return values
