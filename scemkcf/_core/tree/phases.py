"""The three phases of merging: what is not distinct, pieces of one cloud, and the rest by kinship."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.cluster.hierarchy import linkage

from ..compute.arrays import group_rows, sample_rows, unit_rows
from ..compute.workers import Workers
from ..embed import Coordinates
from .clouds import Moments, find_clouds
from .constants import CLOUD_CELLS, KINSHIP_CELLS, KINSHIP_HEIGHT, LEAST_CELLS, UNDO_SIZE_POWER
from .grain import Grain
from .hierarchy import Merge, Tier
from .merging import Groups, Pairs


def may_merge(groups: Groups, some: np.ndarray) -> np.ndarray:
    """Mark the groups that touch each of `some`. A group of very few cells need not touch."""
    is_tiny = groups.sizes < LEAST_CELLS
    return (groups.edges[some] > 0) | is_tiny | is_tiny[some, None]


def merge_indistinct(groups: Groups, grain: Grain, rate: Callable[[Pairs], np.ndarray]) -> list[Merge]:
    """Merge touching groups that are not distinct."""
    joined = groups.agglomerate(grain.distinctness, partial(may_merge, groups), 0)
    if not joined:
        return []
    pairs = Pairs.joined([pair for _, _, pair in joined])
    rated = zip(joined, rate(pairs).tolist(), (UNDO_SIZE_POWER * np.log(pairs.n_cells)).tolist(), strict=True)
    return [Merge(kept, absorbed, Tier.GROUPS, rating, rating - bulk) for (kept, absorbed, _), rating, bulk in rated]


def merge_clouds(
    groups: Groups,
    fine: np.ndarray,
    coordinates: Coordinates,
    grain: Grain,
    earlier: list[Merge],
    rate: Callable[[Pairs], np.ndarray],
    rng: np.random.Generator,
    workers: Workers,
) -> list[Merge]:
    """Merge the groups that are only pieces of one cloud. Return these merges after the `earlier` ones."""
    alive, owners = np.unique(groups.owner, return_inverse=True)
    if len(alive) == 1:
        return earlier
    samples = [
        (rows[sample_rows(len(rows), CLOUD_CELLS, rng)], len(rows)) for rows in group_rows(owners[fine], len(alive))
    ]
    parts = workers.map(lambda sample: Moments.of(coordinates.principal(sample[0]), sample[1]), samples)
    touching = groups.edges[np.ix_(alive, alive)] > 0
    cloud = find_clouds(parts, touching, coordinates.widths_in_use, grain.most_elongation)[owners]
    joined = groups.agglomerate(lambda pairs: pairs.ward_cost, lambda some: cloud == cloud[some, None])
    merged = {cloud[kept] for kept, _, _ in joined}
    return [
        merge._replace(tier=Tier.CLOUD, priority=0) if cloud[merge.kept] in merged else merge for merge in earlier
    ] + [
        Merge(kept, absorbed, Tier.CLOUD, -abs(float(rate(pair)[0])), float(pair.ward_cost[0]))
        for kept, absorbed, pair in joined
    ]


def merge_kin(
    groups: Groups,
    fine: np.ndarray,
    coordinates: Coordinates,
    tier: Tier,
    rate: Callable[[Pairs], np.ndarray],
    rng: np.random.Generator,
) -> list[Merge]:
    """Merge what is left by average linkage, whatever the sizes. The weakest pair across rates a merge."""
    alive, owners = np.unique(groups.owner, return_inverse=True)
    if len(alive) == 1:
        return []
    # On the principal axes, since views shrink the directions that vary within a lineage as well as between them.
    samples = (rows[sample_rows(len(rows), KINSHIP_CELLS, rng)] for rows in group_rows(owners[fine], len(alive)))
    centroids = np.array([coordinates.principal(rows).mean(axis=0) for rows in samples])
    centroids = unit_rows(np.column_stack([centroids, np.full(len(alive), KINSHIP_HEIGHT)]))
    ratings = np.array([rate(groups.pairs(np.full_like(alive, group), alive)) for group in alive.tolist()])
    branches, merges = [[place] for place in range(len(alive))], []
    for first, second in linkage(centroids, "average")[:, :2].astype(int):
        left, right = branches[first], branches[second]
        branches.append(left + right)
        kept, absorbed, rating = int(alive[left[0]]), int(alive[right[0]]), float(ratings[np.ix_(left, right)].min())
        cost = float(groups.merge(kept, absorbed).ward_cost[0])
        # Coarse counts are to part the bulk of the cells, and fine ones what is likeliest to be a type.
        merges.append(Merge(kept, absorbed, tier, rating, cost if tier == Tier.CLUSTERS else rating))
    return merges
