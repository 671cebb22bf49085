"""The tables of the groups' shares, and the groups whose counts should not be taken at their word."""

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from .._core.abundance import compare_shares
from .._format.slots import Slots
from .._input.arguments.container import Container
from .._log import warn
from .._result.annotation import FOLLOWS
from .._result.stored_annotation import read_annotation
from .._text import listed
from .design import Design
from .samples import Strata

# A condition all but lacks a group if its mean share there is this many times smaller than in another.
_LACKING_FOLD = 20
# Fewer cells than this may all lie in one condition by chance.
_MIN_CELLS = 10
_MAX_NAMED = 12


def _shares(strata: Strata) -> np.ndarray:
    totals = strata.n_cells.sum(axis=1, keepdims=True)
    if not totals.all():
        empty = listed(strata.samples.names[totals.ravel() == 0])
        raise ValueError(f'No cell of {empty} has a value in `obs["{strata.groupby}"]`. Remove that sample\'s cells.')
    return np.asarray(strata.n_cells / totals)


def _mean_shares(strata: Strata, design: Design) -> pd.DataFrame:
    """Average the samples of each level, into a row for each level and a column for each group."""
    return pd.DataFrame(_shares(strata), columns=strata.groups).groupby(design.levels, observed=True).mean()


def cells_table(strata: Strata, design: Design) -> pd.DataFrame:
    """Give a row for each sample and group."""
    samples, groups = np.indices(strata.n_cells.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "sample": pd.Categorical.from_codes(samples, strata.samples.names),
            "condition": design.levels[samples],
            "pair": pd.Categorical(design.pairs.to_numpy(object)[samples]),
            "group": pd.Categorical.from_codes(groups, strata.groups),
            "n_cells": strata.n_cells.ravel(),
            "share": _shares(strata).ravel(),
        }
    )


def abundance_table(strata: Strata, design: Design) -> pd.DataFrame:
    """Test each group's share in each level against the reference. P-values are adjusted within each level."""
    means = _mean_shares(strata, design)
    levels = design.levels.categories[1:]
    all_p_values = compare_shares(strata.n_cells, design.full_matrix, list(range(-len(levels), 0)))
    # Half a cell keeps the fold change finite where a condition has none.
    half_cell = 0.5 / strata.n_cells.sum(axis=1).mean()
    tables = []
    for level, p_values in zip(levels, all_p_values, strict=True):
        share, share_reference = means.loc[[level, design.reference]].to_numpy()
        table = {"group": strata.groups, "condition": level, "reference": design.reference}
        table |= {"share": share, "share_reference": share_reference}
        table["log2_fold_change"] = np.log2(np.maximum(share, half_cell) / np.maximum(share_reference, half_cell))
        tables.append(pd.DataFrame(table | {"pval": p_values, "pval_adj": false_discovery_control(p_values)}))
    return pd.concat(tables, ignore_index=True)


def lacking_groups(cells: pd.DataFrame) -> list[str]:
    """Name the groups that a condition all but lacks, each with that condition, from the table of `cells_table`."""
    means = cells.groupby(["condition", "group"], observed=True)["share"].mean().unstack()
    n_cells = cells.groupby("group", observed=True)["n_cells"].sum()
    is_lacking = (_LACKING_FOLD * means.min() < means.max()) & (n_cells >= _MIN_CELLS)
    return [f"{group} (in {means[group].idxmin()})" for group in means.columns[is_lacking]]


def names_that_follow(data: Container, groupby: str, columns: list[str]) -> list[str]:
    """List the names in `obs[groupby]` that are doubted for following one of these columns."""
    annotation = read_annotation(data, Slots(groupby))
    if annotation is None:
        return []
    doubts = {f"{FOLLOWS} {column}" for column in columns}
    with_cells = annotation.labels.remove_unused_categories().categories
    return [name for name in with_cells if doubts & set(annotation.reasons[name].doubts)]


def point_out_groups(cells: pd.DataFrame, groupby: str, design: Design) -> None:
    """Warn of groups that a condition lacks, and of names that follow the condition."""
    samples = design.samples
    if lacking := lacking_groups(cells):
        warn(
            f"These groups are all but absent in one condition: {listed(lacking, _MAX_NAMED)}. That may be real. Or "
            "the condition changed the cells so much that they fell into another group, and then neither the shares "
            f'nor the genes compare like with like: cluster with `batch_key="{samples.key}"`, and name again.'
        )
    if following := names_that_follow(samples.data, groupby, [design.condition, samples.key]):
        warn(
            f"These names follow the condition or the sample: {listed(following, _MAX_NAMED)}. A change in their "
            "shares may be one of names alone. Merge each with its relative in `scemkcf.tl.annotate`, or cluster with "
            f'`batch_key="{samples.key}"`.'
        )
