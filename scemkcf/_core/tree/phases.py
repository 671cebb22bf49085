"""The three phases of merging: what is not distinct, pieces of one cloud, and the rest by kinship."""

import numpy as np
from scipy.cluster.hierarchy import linkage

from ..compute.arrays import group_rows, sample_rows, unit_rows
from ..compute.workers import Workers
from ..embed import Coordinates
from .clouds import Moments, find_clouds
from .constants import CLOUD_CELLS, KINSHIP_CELLS, KINSHIP_HEIGHT, UNDO_SIZE_POWER
from .grain import Grain
from .greedy import Rule
from .hierarchy import Merge, Tier
from .merging import Groups


def merge_indistinct(groups: Groups, grain: Grain, rating: Rule) -> list[Merge]:
    """Merge touching groups that are not distinct."""
    joined, pairs = groups.agglomerate(grain.rule, 0)
    rated = zip(joined, pairs.distinctness(rating).tolist(), np.log(pairs.n_cells).tolist(), strict=True)
    return [
        Merge(kept, absorbed, Tier.GROUPS, score, score - UNDO_SIZE_POWER * bulk)
        for (kept, absorbed), score, bulk in rated
    ]


def merge_clouds(
    groups: Groups,
    fine: np.ndarray,
    coordinates: Coordinates,
    grain: Grain,
    earlier: list[Merge],
    rating: Rule,
    rng: np.random.Generator,
    workers: Workers,
) -> list[Merge]:
    """Merge the groups that are only pieces of one cloud. Return these merges after the `earlier` ones."""
    alive, owners = np.unique(groups.owner, return_inverse=True)
    if len(alive) == 1 or not grain.merges_clouds:
        return earlier
    samples = [
        (rows[sample_rows(len(rows), CLOUD_CELLS, rng)], len(rows)) for rows in group_rows(owners[fine], len(alive))
    ]
    parts = workers.map(lambda sample: Moments.of(coordinates.principal(sample[0]), sample[1]), samples)
    touching = groups.edges[np.ix_(alive, alive)] > 0
    cloud = find_clouds(parts, touching)[owners]
    joined, pairs = groups.agglomerate(grain.rule, sets=cloud)
    merged = {cloud[kept] for kept, _ in joined}
    rated = zip(joined, pairs.distinctness(rating).tolist(), pairs.ward_cost.tolist(), strict=True)
    return [
        merge._replace(tier=Tier.CLOUD, priority=0) if cloud[merge.kept] in merged else merge for merge in earlier
    ] + [Merge(kept, absorbed, Tier.CLOUD, -abs(score), cost) for (kept, absorbed), score, cost in rated]


def merge_kin(
    groups: Groups,
    fine: np.ndarray,
    coordinates: Coordinates,
    tier: Tier,
    rating: Rule,
    rng: np.random.Generator,
    workers: Workers,
) -> list[Merge]:
    """Merge what is left by average linkage, whatever the sizes. The weakest pair across rates a merge."""
    alive, owners = np.unique(groups.owner, return_inverse=True)
    if len(alive) == 1:
        return []
    # On the principal axes, since views shrink the directions that vary within a lineage as well as between them.
    samples = (rows[sample_rows(len(rows), KINSHIP_CELLS, rng)] for rows in group_rows(owners[fine], len(alive)))
    centroids = np.array(workers.map(lambda rows: coordinates.principal(rows).mean(axis=0), samples))
    centroids = unit_rows(np.column_stack([centroids, np.full(len(alive), KINSHIP_HEIGHT)]))
    ratings = np.zeros((len(alive),) * 2, np.float64)
    for place, group in enumerate(alive[1:], 1):
        pairs = groups.pairs(np.full(place, group), alive[:place])
        ratings[place, :place] = ratings[:place, place] = pairs.distinctness(rating)
    branches, merges = [[place] for place in range(len(alive))], []
    for first, second in linkage(centroids, "average")[:, :2].astype(int):
        left, right = branches[first], branches[second]
        branches.append(left + right)
        kept, absorbed, score = int(alive[left[0]]), int(alive[right[0]]), float(ratings[np.ix_(left, right)].min())
        cost = float(groups.merge(kept, absorbed).ward_cost[0])
        # Coarse counts are to part the bulk of the cells, and fine ones what is likeliest to be a type.
        merges.append(Merge(kept, absorbed, tier, score, cost if tier == Tier.CLUSTERS else score))
    return merges
