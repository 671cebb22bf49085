"""What a split goes with: a covariate in `obs`, library size, or a gene program."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import rankdata

from .._input.expression.cells import LIBRARY_SIZE, CellProfiles, Expression
from .._input.inspection.programs import SPIKE_INS
from .effects import compare_sides, is_driven_by

# A number must rank the sides apart this well (its AUC), and a category predict them this well (balanced accuracy).
_MIN_AUC = 0.85
_MIN_ACCURACY = 0.8
# Both must lie this many standard errors above chance, since many are tried on many splits.
_MIN_Z = 4
# Library size is behind a split if its effect within the sides predicts this share of the difference between them.
_LIBRARY_SIZE_SHARE = 0.5
# A column with this rank correlation to one of our QC metrics, within the sides, is that metric by another name.
_SAME_METRIC = 0.7


def _ranks_apart(values: np.ndarray, is_left: np.ndarray, n_left: int, n_right: int) -> bool:
    """Test a number's AUC, with the standard error of the Mann-Whitney test."""
    auc = (rankdata(values)[is_left].mean() - (n_left + 1) / 2) / n_right
    standard_error = np.sqrt((n_left + n_right + 1) / (12 * n_left * n_right))
    return bool(abs(auc - 0.5) >= max(_MIN_AUC - 0.5, _MIN_Z * standard_error))


def _predicts_side(codes: np.ndarray, is_left: np.ndarray, n_left: int, n_right: int) -> bool:
    """Test a category's balanced accuracy. Each cell is predicted from the others, or many categories would win."""
    codes = np.unique(codes, return_inverse=True)[1]
    share_of_left = (np.bincount(codes, is_left)[codes] - is_left) / (n_left - is_left)
    share_of_right = (np.bincount(codes, ~is_left)[codes] - ~is_left) / (n_right - ~is_left)
    votes_for_left = np.sign(share_of_left - share_of_right)
    above_chance = (votes_for_left[is_left].mean() - votes_for_left[~is_left].mean()) / 4
    standard_error = np.sqrt(1 / n_left + 1 / n_right) / 4
    return bool(above_chance >= max(_MIN_ACCURACY - 0.5, _MIN_Z * standard_error))


def parts_the_sides(values: np.ndarray, is_left: np.ndarray) -> bool:
    """Tell whether a number or a category predicts the side, well and beyond chance. Missing values are left out."""
    is_number = values.dtype.kind == "f"
    is_known = np.isfinite(values) if is_number else values >= 0
    is_left = is_left[is_known]
    n_left = int(is_left.sum())
    n_right = len(is_left) - n_left
    if min(n_left, n_right) < 2:
        return False
    test = _ranks_apart if is_number else _predicts_side
    return test(values[is_known], is_left, n_left, n_right)


def _centred_within_sides(values: np.ndarray, is_left: np.ndarray) -> np.ndarray:
    return values - np.where(is_left, values[is_left].mean(), values[~is_left].mean())


def _is_explained_by_library_size(
    logs: sparse.csr_matrix,
    library_sizes: np.ndarray,
    is_left: np.ndarray,
    differences: np.ndarray,
    effects: np.ndarray,
) -> bool:
    """Regress each gene on log library size within the sides, and see how much of their difference that predicts."""
    log_sizes = np.log1p(library_sizes)
    centred = _centred_within_sides(log_sizes, is_left)
    slopes = (centred @ logs) / max(centred @ centred, 1e-30)
    predicted = slopes * (log_sizes[is_left].mean() - log_sizes[~is_left].mean())
    gene_weights = effects**2 / np.where(differences, differences, 1)
    return bool(predicted @ gene_weights > _LIBRARY_SIZE_SHARE * (differences @ gene_weights))


def _metrics_followed(
    expression: Expression, profiles: CellProfiles, positions: np.ndarray, is_left: np.ndarray
) -> list[str]:
    """Name the QC metrics that part the sides and explain their genes. Many differ between types without doing that."""
    metrics = profiles.qc_metrics.iloc[positions]
    parting = [name for name in metrics if parts_the_sides(metrics[name].to_numpy(float), is_left)]
    if not (parting and expression.genes):
        return []
    library_sizes = metrics[LIBRARY_SIZE].to_numpy(float)
    is_measured = ~np.isnan(library_sizes)
    logs = profiles.modalities[expression.genes_position].values[positions[is_measured]]
    is_left = is_left[is_measured]
    differences, effects = compare_sides(logs, is_left)
    programs = expression.programs_in(expression.genes)
    explains = {name: is_driven_by(is_in_program, np.abs(effects)) for name, is_in_program in programs.items()}
    explains[LIBRARY_SIZE] = _is_explained_by_library_size(
        logs, library_sizes[is_measured], is_left, differences, effects
    )
    # Every cell gets the same amount of spike-ins, so their share is high wherever the library is small.
    explains[SPIKE_INS] = LIBRARY_SIZE not in parting
    return [name for name in parting if explains[name]]


def _repeats_a_metric(values: np.ndarray, metrics: pd.DataFrame, is_left: np.ndarray) -> bool:
    def unit_ranks(numbers: Any) -> np.ndarray:
        centred = _centred_within_sides(rankdata(np.nan_to_num(numbers)), is_left)
        return centred / max(np.linalg.norm(centred), 1e-30)

    if values.dtype.kind != "f":
        return False
    return any(abs(unit_ranks(values) @ unit_ranks(metrics[name])) > _SAME_METRIC for name in metrics)


def follows(
    expression: Expression,
    profiles: CellProfiles,
    covariates: dict[str, np.ndarray],
    rows: np.ndarray,
    is_left: np.ndarray,
) -> list[str]:
    """Name what the split of the cells at `rows` goes with. A copy of an unfollowed QC metric is not named."""
    positions = np.searchsorted(profiles.rows, rows)
    metrics = _metrics_followed(expression, profiles, positions, is_left)
    other_metrics = profiles.qc_metrics.iloc[positions].drop(columns=metrics)
    columns = [
        name
        for name, values in covariates.items()
        if parts_the_sides(values[rows], is_left) and not _repeats_a_metric(values[rows], other_metrics, is_left)
    ]
    return list(dict.fromkeys(columns + metrics))
