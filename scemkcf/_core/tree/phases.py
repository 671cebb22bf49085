"""The three phases of merging: groups that are not distinct, slices of one population, and the rest by linkage.

Each phase merges `groups` in place and lists its merges, whose distinctness is recorded by the coefficients `rating`.
`overclustering`, shape (n_cells,), has each cell's original group.
"""

import numpy as np
from scipy.cluster.hierarchy import linkage

from ..compute.arrays import group_rows, subsample_rows, unit_rows
from ..compute.workers import Workers
from ..embed import Coordinates
from .constants import HOMOGENEITY_CELLS, LINKAGE_CELLS, LINKAGE_HEIGHT, UNDO_SIZE_POWER
from .criterion import MergeCriterion
from .greedy import Coefficients
from .hierarchy import Merge, Tier
from .homogeneity import Moments, find_populations
from .merging import Groups


def _subsample_each(members: list[np.ndarray], size: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Keep up to `size` of each group's cells."""
    return [rows[subsample_rows(len(rows), size, rng)] for rows in members]


def merge_indistinct(groups: Groups, criterion: MergeCriterion, rating: Coefficients) -> list[Merge]:
    """Merge the least distinct pair of touching groups, until every such pair passes the criterion."""
    joined, pairs = groups.agglomerate(criterion.coefficients, below=0)
    scores = pairs.distinctness(rating)
    priorities = scores - UNDO_SIZE_POWER * np.log(pairs.n_cells)
    return [
        Merge(kept, absorbed, Tier.GROUPS, score, priority)
        for (kept, absorbed), score, priority in zip(joined, scores.tolist(), priorities.tolist(), strict=True)
    ]


def merge_homogeneous(
    groups: Groups,
    overclustering: np.ndarray,
    coordinates: Coordinates,
    criterion: MergeCriterion,
    earlier: list[Merge],
    rating: Coefficients,
    rng: np.random.Generator,
    workers: Workers,
) -> list[Merge]:
    """Merge the groups that are only slices of one homogeneous population.

    Return the `earlier` merges followed by these. Earlier ones within such a population move to its tier too, so that
    it is the last to be cut.
    """
    active, labels = np.unique(groups.merged_into, return_inverse=True)
    if len(active) == 1 or not criterion.tests_homogeneity:
        return earlier
    members = group_rows(labels[overclustering], len(active))
    subsamples = _subsample_each(members, HOMOGENEITY_CELLS, rng)

    def moments_of(label: int) -> Moments:
        return Moments.of(coordinates.principal(subsamples[label]), len(members[label]))

    touching = groups.edges[np.ix_(active, active)] > 0
    population_of_group = find_populations(workers.map(moments_of, range(len(active))), touching)[labels]
    joined, pairs = groups.agglomerate(criterion.coefficients, sets=population_of_group)

    merged_populations = {population_of_group[kept] for kept, _ in joined}
    merges = []
    for merge in earlier:
        is_inside = population_of_group[merge.kept] in merged_populations
        merges.append(merge._replace(tier=Tier.HOMOGENEOUS, priority=0) if is_inside else merge)
    scores = pairs.distinctness(rating).tolist()
    for (kept, absorbed), score, ward_cost in zip(joined, scores, pairs.ward_cost.tolist(), strict=True):
        merges.append(Merge(kept, absorbed, Tier.HOMOGENEOUS, -abs(score), ward_cost))
    return merges


def merge_by_linkage(
    groups: Groups,
    overclustering: np.ndarray,
    coordinates: Coordinates,
    tier: Tier,
    rating: Coefficients,
    rng: np.random.Generator,
    workers: Workers,
) -> list[Merge]:
    """Join the remaining groups into a dendrogram, by average linkage on the directions of their centroids.

    Sizes play no part. A merge's distinctness is that of the least distinct pair across it.
    """
    active, labels = np.unique(groups.merged_into, return_inverse=True)
    n_active = len(active)
    if n_active == 1:
        return []
    # On the principal axes, since views shrink the directions that vary within a lineage as well as between them.
    subsamples = _subsample_each(group_rows(labels[overclustering], n_active), LINKAGE_CELLS, rng)
    centroids = np.array(workers.map(lambda rows: coordinates.principal(rows).mean(axis=0), subsamples))
    directions = unit_rows(np.column_stack([centroids, np.full(n_active, LINKAGE_HEIGHT)]))
    distinctness = np.zeros((n_active, n_active))
    for i in range(1, n_active):
        with_earlier = groups.pairs(np.full(i, active[i]), active[:i]).distinctness(rating)
        distinctness[i, :i] = with_earlier
        distinctness[:i, i] = with_earlier

    branches = [[i] for i in range(n_active)]
    merges = []
    for first, second in linkage(directions, "average")[:, :2].astype(int):
        left = branches[first]
        right = branches[second]
        branches.append(left + right)
        kept = int(active[left[0]])
        absorbed = int(active[right[0]])
        score = float(distinctness[np.ix_(left, right)].min())
        ward_cost = float(groups.merge(kept, absorbed).ward_cost[0])
        # A cut with few clusters is to part the bulk of the cells, and one with many what is likeliest to be a type.
        priority = ward_cost if tier == Tier.CLUSTERS else score
        merges.append(Merge(kept, absorbed, tier, score, priority))
    return merges
