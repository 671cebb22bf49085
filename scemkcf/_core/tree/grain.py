"""How distinct two groups must be to stay apart: one rule, set for clusters or for subclusters."""

from dataclasses import dataclass, replace

import numpy as np

from .constants import (
    CELLS_SLOPE,
    CLEAR_GAP,
    CLOUD_SEPARATION,
    CLUSTER_SEPARATION_POWER,
    CLUSTER_THRESHOLD,
    CONFOUNDING_SLOPE,
    CUT_POWER,
    DISAGREEMENT_SLOPE,
    GAP,
    GAP_POWER,
    LEAST_CELLS,
    LEAST_CUT,
    LEAST_SPREAD_WITHIN,
    MOST_DISAGREEMENT,
    SUBCLUSTER_SEPARATION_POWER,
    SUBCLUSTER_SIZE_POWER,
    SUBCLUSTER_THRESHOLD,
    USUAL_CELLS,
    USUAL_FRACTION,
)
from .greedy import Rule
from .hierarchy import Tier


@dataclass(frozen=True)
class Grain:
    """A setting of the rule, for data of `n_cells`. Groups that are more than `gap` apart always pass."""

    tier: Tier
    n_cells: int
    threshold: float
    separation_power: float
    size_power: float
    gap: float
    merges_clouds: bool = True

    @classmethod
    def of_clusters(cls, n_cells: int, disagreement: float) -> "Grain":
        """Set the rule for clusters."""
        rise = CELLS_SLOPE * np.log(n_cells / USUAL_CELLS) + DISAGREEMENT_SLOPE * min(disagreement, MOST_DISAGREEMENT)
        return cls(Tier.CLUSTERS, n_cells, CLUSTER_THRESHOLD + rise, CLUSTER_SEPARATION_POWER, 0, CLEAR_GAP)

    @classmethod
    def of_subclusters(cls, n_cells: int, n_clusters: int, spread: float) -> "Grain":
        """Set the rule for subclusters. It rises with the clusters' number and the `spread` within them."""
        rise = CELLS_SLOPE * np.log(n_cells / USUAL_CELLS) + np.log(n_clusters * max(spread, LEAST_SPREAD_WITHIN))
        powers = SUBCLUSTER_SEPARATION_POWER, SUBCLUSTER_SIZE_POWER
        return cls(Tier.SUBCLUSTERS, n_cells, SUBCLUSTER_THRESHOLD + rise, *powers, GAP)

    def by_gaps_alone(self) -> "Grain":
        """Let only a gap keep groups apart. The threshold is beyond any evidence, but still ranks pairs."""
        return replace(self, threshold=50)

    @property
    def rule(self) -> Rule:
        """All the numbers that rate a pair."""
        return Rule(
            threshold=float(self.threshold),
            separation_power=float(self.separation_power),
            separation_unit=float(CLOUD_SEPARATION),
            cut_power=float(CUT_POWER),
            least_cut=float(LEAST_CUT),
            size_power=float(self.size_power),
            size_unit=float(USUAL_FRACTION * self.n_cells),
            confounding_slope=float(CONFOUNDING_SLOPE),
            gap_power=float(GAP_POWER),
            gap=float(self.gap),
            least_cells=float(LEAST_CELLS),
        )
