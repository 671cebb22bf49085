"""The core's records as the tables that users see."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

from .._core.records import KernelSet
from .._core.tree import Hierarchy, Tier
from .._format.slots import Slots
from .._input.embed.embedded import Embedded


def kernel_table(kernels: KernelSet, weights: np.ndarray, embedded: Embedded, slots: Slots) -> pd.DataFrame:
    """Describe each kernel, under a name of its own."""
    sources: list[Any] = [*embedded.embeddings, *embedded.plan.graphs]
    names: list[str] = []
    for kernel in kernels.kernels:
        name = "_".join(filter(None, [sources[kernel.source].name, kernel.variant]))
        while name in names:
            name += "_again"
        names.append(name)
    reps = [sources[kernel.source].rep for kernel in kernels.kernels]
    columns = {"rep": reps, "weight": weights, "trust": kernels.priors, "obsp": [slots.kernel(name) for name in names]}
    return pd.DataFrame(columns, index=names)


def _numbers_shown(hierarchy: Hierarchy, solved: list[int]) -> np.ndarray:
    """List the numbers of clusters from 1 to well beyond the suggested and the `solved` ones."""
    largest = max(2 * max(hierarchy.suggested, *solved) + 5, hierarchy.n_clusters_at(Tier.SUBCLUSTERS))
    return np.arange(1, min(hierarchy.n_groups, largest) + 1)


def candidate_table(hierarchy: Hierarchy | None, solved: list[int]) -> pd.DataFrame:
    """Score the numbers of clusters around the suggested one. Without a hierarchy, only the `solved` ones are known."""
    if hierarchy is None:
        numbers = np.array(sorted(solved))
        scores = np.ones(len(solved))
    else:
        numbers = np.union1d(_numbers_shown(hierarchy, solved), solved)
        scores = np.append(hierarchy.scores(), 0)[np.minimum(numbers - 1, hierarchy.n_groups)]
    columns = {"n_clusters": numbers, "score": scores, "chosen": np.isin(numbers, solved)}
    return pd.DataFrame(columns, index=numbers.astype(str).tolist())


def _contingency_table(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Count the cells by two labellings, each numbered from 0."""
    return sparse.coo_matrix((np.ones(len(first), np.int32), (first, second))).toarray()


def split_table(hierarchy: Hierarchy, groups: np.ndarray, labels: np.ndarray) -> pd.DataFrame:
    """Say which branch splits on the way to each number of clusters.

    `groups` has each solved cell's group in the over-clustering, and `labels` its final cluster. The row for a number
    names the new branch and the branch that it leaves, with the new branch's cells at that point and the final
    cluster that most cells of each of the two are in.
    """
    numbers = _numbers_shown(hierarchy, [int(labels.max()) + 1])
    group_branches = hierarchy.cut_groups(len(numbers))
    n_cells = _contingency_table(group_branches[groups], labels)
    rows = []
    parent = 0
    for merge in hierarchy.merges[hierarchy.n_groups - len(numbers) :]:
        parent, branch = group_branches[[merge.kept, merge.absorbed]]
        rows.append((branch, parent, int(n_cells[branch].sum()), n_cells[branch].argmax(), n_cells[parent].argmax()))
        n_cells[parent] += n_cells[branch]
    rows.append((parent, parent, int(n_cells[parent].sum()), n_cells[parent].argmax(), n_cells[parent].argmax()))
    columns = ["branch", "parent", "n_cells", "cluster", "parent_cluster"]
    table = pd.DataFrame(rows[::-1], numbers.astype(str).tolist(), columns)
    # A branch is known by the number of clusters at which it appears.
    branch_numbers = dict(zip(table["branch"], numbers, strict=True))
    return table.assign(branch=numbers, parent=table["parent"].map(branch_numbers))


def branch_table(hierarchy: Hierarchy, groups: np.ndarray, finest: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Give each branch, down to the `finest` labels, the support of its split and the label that it ends as.

    Give each label's branch too. Where more clusters were asked for than the tree has branches, some share one.
    """
    n_leaves = min(int(finest.max()) + 1, hierarchy.n_groups)
    group_branches = hierarchy.cut_groups(n_leaves)
    merges = hierarchy.merges[::-1][: n_leaves - 1]
    founding_groups = [merges[0].kept if merges else 0, *(merge.absorbed for merge in merges)]
    in_order_of_appearance = group_branches[founding_groups]
    n_cells = _contingency_table(group_branches[groups], finest)
    leaves = linear_sum_assignment(-n_cells)[1][in_order_of_appearance]
    label_branches = n_cells[in_order_of_appearance].argmax(axis=0)
    label_branches[leaves] = np.arange(n_leaves)
    columns = {"support": expit([np.nan, *(merge.distinctness for merge in merges)]), "leaf": leaves}
    return pd.DataFrame(columns, [str(branch) for branch in range(1, n_leaves + 1)]), label_branches + 1
