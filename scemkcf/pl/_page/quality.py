"""What quality control found in each sample, and which of those cells are still there."""

from dataclasses import dataclass

import pandas as pd

from ..._result.quality import DAMAGED, DOUBLET, PASS, STATE, STATES
from .study import Study


@dataclass(frozen=True)
class Quality:
    """The record's table of `samples`, and the cells of each state that were `judged` and that are `present` now.

    The table gains the column `present`. Where the columns of `obs` that would tell are gone, that is NaN, and
    `present` is None.
    """

    samples: pd.DataFrame
    judged: dict[str, int]
    present: dict[str, int] | None

    @classmethod
    def of(cls, study: Study) -> "Quality | None":
        """Read it. None if there was no quality control."""
        if study.quality is None:
            return None
        data = study.result.data
        samples = study.quality["samples"].assign(present=float("nan"))
        column = study.quality["params"].get("sample_key")
        if column is None:
            samples["present"] = data.n_obs
        elif data.has_column(column):
            n_cells = data.column(column).astype(str).value_counts()
            if n_cells.index.isin(samples.index).all():  # or else the samples have been renamed
                samples["present"] = n_cells.reindex(samples.index, fill_value=0)
        present = {state: int((data.column(STATE) == state).sum()) for state in STATES} if STATE in data.obs else None
        return cls(samples, {state: int(samples[state].sum()) for state in STATES}, present)

    @property
    def n_failing_present(self) -> int:
        """The doublets and damaged cells that have not been removed."""
        return self.present[DOUBLET] + self.present[DAMAGED] if self.present else 0

    @property
    def n_passing_removed(self) -> int:
        """The cells that passed, and are gone all the same."""
        return self.judged[PASS] - self.present[PASS] if self.present else 0
