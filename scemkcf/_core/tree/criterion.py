"""How distinct two groups must be to stay apart: one formula, set for clusters or for subclusters."""

from dataclasses import dataclass, replace

import numpy as np

from .constants import (
    CELLS_SLOPE,
    CLUSTER_GAP,
    CLUSTER_SEPARATION_POWER,
    CLUSTER_THRESHOLD,
    CONFOUNDING_SLOPE,
    CUT_POWER,
    DISAGREEMENT_SLOPE,
    GAP_POWER,
    HOMOGENEOUS_SEPARATION,
    MAX_DISAGREEMENT,
    MIN_CELLS,
    MIN_CUT,
    MIN_VARIANCE_WITHIN,
    SUBCLUSTER_GAP,
    SUBCLUSTER_SEPARATION_POWER,
    SUBCLUSTER_SIZE_POWER,
    SUBCLUSTER_THRESHOLD,
    USUAL_CELLS,
    USUAL_FRACTION,
)
from .greedy import Coefficients
from .hierarchy import Tier


@dataclass(frozen=True)
class MergeCriterion:
    """The settings of distinctness that differ between clusters and subclusters. `greedy` has the formula.

    Attributes
    ----------
    tier
        What the groups that stay apart become.
    n_cells
        The size of the whole data set.
    threshold
        The evidence that a pair needs to stay apart.
    separation_power, size_power
        How much the pair's separation and size count in that evidence.
    gap
        The separation beyond which a pair passes whatever its evidence.
    tests_homogeneity
        Whether groups that pass are still merged if they are slices of one Gaussian.
    """

    tier: Tier
    n_cells: int
    threshold: float
    separation_power: float
    size_power: float
    gap: float
    tests_homogeneity: bool = True

    @classmethod
    def for_clusters(cls, n_cells: int, disagreement: float) -> "MergeCriterion":
        """Set the criterion for clusters. The threshold rises with the cells and the embeddings' `disagreement`."""
        rise = CELLS_SLOPE * np.log(n_cells / USUAL_CELLS) + DISAGREEMENT_SLOPE * min(disagreement, MAX_DISAGREEMENT)
        return cls(
            tier=Tier.CLUSTERS,
            n_cells=n_cells,
            threshold=CLUSTER_THRESHOLD + rise,
            separation_power=CLUSTER_SEPARATION_POWER,
            size_power=0,
            gap=CLUSTER_GAP,
        )

    @classmethod
    def for_subclusters(cls, n_cells: int, n_clusters: int, variance_within: float) -> "MergeCriterion":
        """Set the criterion for subclusters. The threshold rises with the cells, the clusters and their variance."""
        by_cells = CELLS_SLOPE * np.log(n_cells / USUAL_CELLS)
        by_clusters = np.log(n_clusters * max(variance_within, MIN_VARIANCE_WITHIN))
        return cls(
            tier=Tier.SUBCLUSTERS,
            n_cells=n_cells,
            threshold=SUBCLUSTER_THRESHOLD + (by_cells + by_clusters),
            separation_power=SUBCLUSTER_SEPARATION_POWER,
            size_power=SUBCLUSTER_SIZE_POWER,
            gap=SUBCLUSTER_GAP,
        )

    def by_gaps_alone(self) -> "MergeCriterion":
        """Let only a gap keep groups apart. The threshold is beyond any evidence, but still ranks pairs."""
        return replace(self, threshold=50)

    @property
    def coefficients(self) -> Coefficients:
        """All the numbers in the formula of distinctness, for the compiled loops."""
        return Coefficients(
            threshold=float(self.threshold),
            separation_power=float(self.separation_power),
            separation_unit=float(HOMOGENEOUS_SEPARATION),
            cut_power=float(CUT_POWER),
            min_cut=float(MIN_CUT),
            size_power=float(self.size_power),
            size_unit=float(USUAL_FRACTION * self.n_cells),
            confounding_slope=float(CONFOUNDING_SLOPE),
            gap_power=float(GAP_POWER),
            gap=float(self.gap),
            min_cells=float(MIN_CELLS),
        )
