"""What is odd about a group of cells: doublets, damage, a state, or a single batch."""

import numpy as np
import pandas as pd

from .._core.compute.arrays import with_values
from .._core.evidence import GROUP_CELLS, doublet_parents
from .._input.expression.cells import DEPTH, Expression, Sample
from .._input.inspection.assays import Assay
from .._input.inspection.programs import CELL_CYCLE, MITOCHONDRIAL, STRESS
from .follows import compare_sides, is_behind
from .subsampling import Draw

ONE_BATCH = "one batch"
# Where memory is short, a group is judged on as few cells as this.
_LEAST_CELLS = 15
# A median is odd at this many times that of all cells, or for depth that many times less.
_ODD_FOLD = 2.5
# Few cells with a smaller mitochondrial share than this are damaged.
_LEAST_MITOCHONDRIAL = 0.05
# A group comes from one batch alone, or the reverse, if that holds this much of it, and chance seldom would.
_ALONE, _BY_CHANCE = 0.95, 1e-3


def confined(cells: np.ndarray) -> dict[int, int]:
    """Find the rows of a table of cells that lie in one column alone, and give each its column."""
    from scipy.stats import binom

    sizes, most, main = cells.sum(axis=1), cells.max(axis=1), cells.argmax(axis=1)
    shares = cells.sum(axis=0)[main] / cells.sum()
    alone = (most >= _ALONE * sizes) & (binom.sf(most - 1, sizes, shares) < _BY_CHANCE) & (shares < _ALONE)
    return {int(row): int(main[row]) for row in np.flatnonzero(alone & (sizes > 0))}


def sample_of_groups(expression: Expression, groups: np.ndarray) -> Sample:
    """Read some cells of each group, unless the last sample that was read has enough of each."""
    sizes, last = np.bincount(groups + 1)[1:], expression.last
    if (
        last
        and (np.bincount(groups[last.rows] + 1, minlength=len(sizes) + 1)[1:] >= np.minimum(sizes, _LEAST_CELLS)).all()
    ):
        return last
    most = int(np.clip(expression.source.most_cells // max(len(sizes), 1), _LEAST_CELLS, GROUP_CELLS))
    return expression.read(Draw(expression.data.obs_names, groups, most).from_each())


def _judged_by_genes(expression: Expression, genes: Assay, groups: np.ndarray, table: pd.DataFrame) -> None:
    """Add the flags and figures that a sample of each group's genes gives."""
    sample, sizes = sample_of_groups(expression, groups), table["n_cells"].to_numpy()
    profile = sample.modalities[expression.genes_at]
    places = np.flatnonzero((groups[sample.rows] >= 0) & profile.measured)
    if not len(places):
        return
    draw = Draw(expression.data.obs_names[sample.rows[places]], groups[sample.rows[places]], GROUP_CELLS)
    places = places[draw.from_each()]
    own, measures = groups[sample.rows[places]], sample.measures.iloc[places]
    values = profile.values if len(places) == len(sample.rows) else profile.values[places]
    medians, weights = (
        measures.groupby(own).median(),
        (sizes / np.maximum(np.bincount(own, minlength=len(sizes)), 1))[own],
    )
    usual = {name: _weighted_median(measures[name].to_numpy(), weights) for name in measures}
    table[DEPTH] = medians[DEPTH]
    table[MITOCHONDRIAL] = medians.get(MITOCHONDRIAL, np.nan)
    if genes.form.is_genes:
        linear = with_values(values, genes.linear(values.data))
        for group, pair in doublet_parents(linear, measures[DEPTH].to_numpy(), own, sizes).items():
            table["flags"][group].append("doublets")
            table["doublets_of"][group].extend(pair)
    programs = expression.programs_in(genes)
    for group, median in medians.iterrows():
        flags, is_high = table["flags"][group], {name: median[name] > _ODD_FOLD * usual[name] for name in usual}
        flags += ["low depth"] * bool(_ODD_FOLD * median[DEPTH] < usual[DEPTH])
        flags += [MITOCHONDRIAL] * bool(is_high.get(MITOCHONDRIAL) and median[MITOCHONDRIAL] > _LEAST_MITOCHONDRIAL)
        if states := [name for name in (STRESS, CELL_CYCLE) if is_high.get(name)]:
            effects = compare_sides(values, (own != group).astype(int))[1]
            flags += [name for name in states if is_behind(programs[name], effects)]


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values, kind="stable")
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def judge_groups(expression: Expression, groups: np.ndarray, n_groups: int) -> pd.DataFrame:
    """Give each group its flags, its median depth and mitochondrial share, and the parents of any doublets."""
    groups = groups.astype(np.intp)
    table = pd.DataFrame({"n_cells": np.bincount(groups + 1, minlength=n_groups + 1)[1:]})
    table["flags"], table["doublets_of"] = ([[] for _ in range(n_groups)] for _ in range(2))
    table[[DEPTH, MITOCHONDRIAL]] = np.nan
    if expression.genes and table["n_cells"].any():
        _judged_by_genes(expression, expression.genes, groups, table)
    if expression.batches and table["n_cells"].any():
        for group in confined(expression.batches.contingency_table(groups, n_groups)):
            table["flags"][group].append(ONE_BATCH)
    return table
