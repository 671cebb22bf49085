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
from .._input.embed.sources import Sources


def kernel_table(kernels: KernelSet, weights: np.ndarray, sources: Sources, names: Slots) -> pd.DataFrame:
    """Describe each kernel, under a name of its own."""
    origins: list[Any] = [*sources.embeddings, *sources.graphs]
    index: list[str] = []
    for kernel in kernels.kernels:
        name = "_".join(filter(None, [origins[kernel.source].name, kernel.variant]))
        while name in index:
            name += "_again"
        index.append(name)
    reps = [origins[kernel.source].rep for kernel in kernels.kernels]
    columns = {"rep": reps, "weight": weights, "trust": kernels.priors, "obsp": [names.kernel(name) for name in index]}
    return pd.DataFrame(columns, index=index)


def _counts_shown(hierarchy: Hierarchy, solved: list[int]) -> np.ndarray:
    most = max(2 * max(hierarchy.suggested, *solved) + 5, hierarchy.count(Tier.SUBCLUSTERS))
    return np.arange(1, min(hierarchy.n_groups, most) + 1)


def candidate_table(hierarchy: Hierarchy | None, solved: list[int]) -> pd.DataFrame:
    """Score the counts around the suggested one. Without a hierarchy, only the solved counts were considered."""
    if hierarchy is None:
        counts, scores = np.array(sorted(solved)), np.ones(len(solved))
    else:
        counts = np.union1d(_counts_shown(hierarchy, solved), solved)
        scores = np.append(hierarchy.scores(), 0)[np.minimum(counts - 1, hierarchy.n_groups)]
    columns = {"n_clusters": counts, "score": scores, "chosen": np.isin(counts, solved)}
    return pd.DataFrame(columns, index=counts.astype(str).tolist())


def split_table(hierarchy: Hierarchy, groups: np.ndarray, labels: np.ndarray) -> pd.DataFrame:
    """Say which branch splits on the way to each count. `groups` and `labels` are each solved cell's.

    The row for a count names the new branch and the branch it leaves, with the new branch's cells at that count and
    the final cluster that most cells of each of the two are in.
    """
    counts = _counts_shown(hierarchy, [int(labels.max()) + 1])
    owners, rows, root = hierarchy.cut_groups(len(counts)), [], 0
    cells = sparse.coo_matrix((np.ones(len(groups), np.int32), (owners[groups], labels))).toarray()
    for merge in hierarchy.merges[hierarchy.n_groups - len(counts) :]:
        root, branch = owners[[merge.kept, merge.absorbed]]
        rows.append((branch, root, int(cells[branch].sum()), cells[branch].argmax(), cells[root].argmax()))
        cells[root] += cells[branch]
    rows.append((root, root, int(cells[root].sum()), cells[root].argmax(), cells[root].argmax()))
    columns = ["branch", "parent", "n_cells", "cluster", "parent_cluster"]
    table = pd.DataFrame(rows[::-1], counts.astype(str).tolist(), columns)
    # Branches are numbered by the count at which they appear.
    number = dict(zip(table["branch"], counts, strict=True))
    return table.assign(branch=counts, parent=table["parent"].map(number))


def branch_table(hierarchy: Hierarchy, groups: np.ndarray, finest: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Give each branch, down to the `finest` labels, the support of its split and the label that it ends as.

    Give each label's branch too. Where more clusters were asked for than the tree has branches, some share one.
    """
    n_leaves = min(int(finest.max()) + 1, hierarchy.n_groups)
    owners, merges = hierarchy.cut_groups(n_leaves), hierarchy.merges[::-1][: n_leaves - 1]
    branches = [merges[0].kept if merges else 0, *(merge.absorbed for merge in merges)]
    shared = sparse.coo_matrix((np.ones(len(groups)), (owners[groups], finest))).toarray()
    leaves, of_labels = linear_sum_assignment(-shared)[1][owners[branches]], shared[owners[branches]].argmax(axis=0)
    of_labels[leaves] = np.arange(n_leaves)
    columns = {"support": expit([np.nan, *(merge.distinctness for merge in merges)]), "leaf": leaves}
    return pd.DataFrame(columns, [str(branch) for branch in range(1, n_leaves + 1)]), of_labels + 1
