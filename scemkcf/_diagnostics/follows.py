"""What a split goes with: a column of `obs`, depth, or a gene program."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import entropy, rankdata

from .._core.compute.sums import Sums
from .._core.evidence import cohens_d
from .._input.arguments.container import qualified
from .._input.expression.cells import DEPTH, Expression, Sample
from .._input.inspection import words
from .._input.inspection.programs import SPIKE_INS
from .._result.result import Result, stored_runs
from .._result.tree import NO_NODE

# A number must rank the sides apart this well (its AUC), and a category predict them this well (balanced accuracy).
_LEAST_AUC, _LEAST_ACCURACY = 0.85, 0.8
# Both must lie this many standard errors above chance, since many are tried on many splits.
_LEAST_Z = 4
# A program is behind a difference if it makes up this share of the strongest genes' squared effects.
_STRONGEST_GENES, _PROGRAM_SHARE = 20, 0.25
# Depth is behind it if its effect within the sides predicts this share of the difference between them.
_DEPTH_SHARE = 0.5
# A column that correlates this well with one of our measures within the sides is that measure by another name.
_SAME_MEASURE = 0.7
# A column that holds this share of the information in the clusters is another naming of them.
_ANOTHER_NAMING = 0.5
# Numbers with no more values than this are categories.
_FEW_VALUES = 20


def _information(codes: np.ndarray) -> float:
    return float(entropy(np.unique(codes, return_counts=True)[1]))


def _names_the_cells(name: str, codes: np.ndarray | None, clusters: np.ndarray, leaves: np.ndarray) -> bool:
    """Detect another clustering or annotation, by the column's name or else by its agreement with the run."""
    is_label = bool(words.LABEL_COLUMN.search(name))
    if codes is None or is_label != bool(words.CONDITION_COLUMN.search(name)):
        return is_label
    width, own = codes.max() + 2, _information(codes)
    shared = own + _information(clusters) - _information(clusters * width + codes)
    is_made_from_leaves = _information(leaves * width + codes) - _information(leaves) < 1e-9
    return is_made_from_leaves or (_information(clusters) > 0 and shared > _ANOTHER_NAMING * _information(clusters))


def telling_columns(run: Result) -> dict[str, np.ndarray]:
    """Read the user's columns that a split may follow: numbers as floats, and categories as codes from 0, or −1."""
    data, leaves, found = run.data, run.tree.cell_leaves.astype(np.intp), {}
    ours = {column for other in stored_runs(data).values() for column in other.slots("obs")}
    inner = [qualified(name, str(column)) for name, adata in data.modalities.items() for column in adata.obs.columns]
    inside, clusters = leaves != NO_NODE, run.tree.clusters[leaves]
    for name in dict.fromkeys([*data.obs.columns, *inner]):
        if name in ours or (column := data.column(name)).dtype.kind in "mMc":
            continue
        codes, values = pd.factorize(column.astype(str).mask(column.isna()) if column.dtype == object else column)
        is_number = column.dtype.kind in "iuf" and len(values) > _FEW_VALUES
        if not _names_the_cells(str(name), None if is_number else codes[inside], clusters[inside], leaves[inside]):
            found[str(name)] = column.to_numpy(float, na_value=np.nan) if is_number else codes
    return found


def _parts_the_sides(values: np.ndarray, is_left: np.ndarray) -> bool:
    """Tell whether a number or a category predicts the side, well and beyond chance. Missing values are left out."""
    is_number = values.dtype.kind == "f"
    known = np.isfinite(values) if is_number else values >= 0
    values, is_left = values[known], is_left[known]
    a, b = int(is_left.sum()), int((~is_left).sum())
    if min(a, b) < 2:
        return False
    if is_number:
        gain = abs((rankdata(values)[is_left].mean() - (a + 1) / 2) / b - 0.5)
        return bool(gain >= max(_LEAST_AUC - 0.5, _LEAST_Z * np.sqrt((a + b + 1) / (12 * a * b))))
    # Each cell is predicted from the others, or a column with many categories would always win.
    values = np.unique(values, return_inverse=True)[1]
    left, right = (np.bincount(values, side)[values] - side for side in (is_left, ~is_left))
    votes = np.sign(left / (a - is_left) - right / (b - ~is_left))
    gain = (votes[is_left].mean() - votes[~is_left].mean()) / 4
    return bool(gain >= max(_LEAST_ACCURACY - 0.5, _LEAST_Z * np.sqrt(1 / a + 1 / b) / 4))


def compare_sides(values: sparse.csr_matrix, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each feature's difference in means between sides 0 and 1, and its effect."""
    sums = Sums.empty(2, values.shape[1])
    sums.add(values, sides)
    (first, first_variance), (second, second_variance) = sums.moments([0]), sums.moments([1])
    return first - second, cohens_d(first - second, first_variance, second_variance)


def is_behind(program: np.ndarray, effects: np.ndarray) -> bool:
    """Tell whether a program's genes make up much of the largest effects."""
    strongest = np.argsort(-effects)[:_STRONGEST_GENES]
    return bool((effects[strongest] ** 2) @ program[strongest] > _PROGRAM_SHARE * (effects[strongest] ** 2).sum())


def _within_sides(values: np.ndarray, is_left: np.ndarray) -> np.ndarray:
    return values - np.where(is_left, values[is_left].mean(), values[~is_left].mean())


def _measures_followed(expression: Expression, sample: Sample, places: np.ndarray, is_left: np.ndarray) -> list[str]:
    """Name the measures that part the sides and explain their genes. Many differ between types without doing that."""
    measures = sample.measures.iloc[places]
    parting = [name for name in measures if _parts_the_sides(measures[name].to_numpy(float), is_left)]
    if not (parting and expression.genes):
        return []
    known = measures[DEPTH].notna().to_numpy()
    values, is_left = sample.modalities[expression.genes_at].values[places[known]], is_left[known]
    differences, effects = compare_sides(values, (~is_left).astype(int))
    programs = expression.programs_in(expression.genes)
    verdicts = {name: is_behind(programs[name], np.abs(effects)) for name in programs}
    depths = np.log1p(measures[DEPTH].to_numpy(float)[known])
    spread, step = _within_sides(depths, is_left), depths[is_left].mean() - depths[~is_left].mean()
    predicted = step * (spread @ values) / max(spread @ spread, 1e-30)
    weights = effects**2 / np.where(differences, differences, 1)
    verdicts[DEPTH] = predicted @ weights > _DEPTH_SHARE * (differences @ weights)
    # Every cell gets the same amount of spike-ins, so their share is high wherever depth is low.
    verdicts[SPIKE_INS] = DEPTH not in parting
    return [name for name in parting if verdicts[name]]


def follows(
    expression: Expression, sample: Sample, columns: dict[str, np.ndarray], rows: np.ndarray, is_left: np.ndarray
) -> list[str]:
    """Name what the split of the cells at `rows` goes with."""
    places, found = np.searchsorted(sample.rows, rows), []
    followed = _measures_followed(expression, sample, places, is_left)
    others = sample.measures.iloc[places].drop(columns=followed)

    def ranks(values: Any) -> np.ndarray:
        centred = _within_sides(rankdata(np.nan_to_num(values)), is_left)
        return centred / max(np.linalg.norm(centred), 1e-30)

    for name, column in columns.items():
        if _parts_the_sides(values := column[rows], is_left) and not (
            values.dtype.kind == "f" and any(abs(ranks(values) @ ranks(others[one])) > _SAME_MEASURE for one in others)
        ):
            found.append(name)
    return list(dict.fromkeys(found + followed))
