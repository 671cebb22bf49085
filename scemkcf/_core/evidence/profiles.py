"""The normalised values of some cells, and how more of them are fetched."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import evenly_spaced
from ..compute.compiled import compiled
from ..compute.sums import Sums
from .constants import LEAST_DETECTED, SPLIT_FEATURES

# Among many peaks, this many show the trend.
_TREND_FEATURES = 10_000


@compiled
def _gather(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, rows: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(rows)):
        for entry in range(indptr[rows[i]], indptr[rows[i] + 1]):
            place = places[indices[entry]]
            if place >= 0:
                out[i, place] = data[entry]


@dataclass(frozen=True)
class Profile:
    """One modality's float32 log values, by cell. Cells that it lacks are not `measured`. A panel has no `depths`."""

    values: sparse.csr_matrix
    measured: np.ndarray
    library_sizes: np.ndarray | None

    def variable_values(self, rows: np.ndarray) -> np.ndarray:
        """Give these cells' dense values of the features that vary most among them, beyond what their means explain."""
        values, groups = self.values, np.full(len(self.measured), -1)
        groups[rows] = 0
        sums = Sums.of(values, groups, 1)
        means, variances = sums.moments([0])
        features = np.flatnonzero((sums.detected[0] >= LEAST_DETECTED) & (variances > 1e-6 * means**2))
        if len(features) > SPLIT_FEATURES:
            means, scores = means[features], variances[features]
            if means.min() > 0:  # scaled values have no trend
                x, y = (evenly_spaced(np.log(one), _TREND_FEATURES) for one in (means, scores))
                trend = np.exp(np.polynomial.Polynomial.fit(x, y, 3, full=True)[0](np.log(means)))
                scores = (scores - trend) / np.sqrt(trend)
            best = np.flatnonzero(scores >= np.partition(scores, -SPLIT_FEATURES)[-SPLIT_FEATURES])
            features = np.sort(features[best[np.argsort(-scores[best], kind="stable")[:SPLIT_FEATURES]]])
        places, out = np.full(values.shape[1], -1), np.zeros((len(rows), len(features)), np.float32)
        places[features] = np.arange(len(features))
        _gather(values.indptr, values.indices, values.data, rows, places, out)
        return out


@dataclass(frozen=True)
class Profiles:
    """Each modality's profile of the cells at `rows`, which rise, and those cells' batches."""

    rows: np.ndarray
    modalities: list[Profile]
    batches: np.ndarray


@dataclass(frozen=True)
class ProfileSource:
    """Reads the profiles of rising rows. About `most_cells` fit in memory at once.

    The test against noise is sure only if every modality `is_wide`: among few features, any two slices differ.
    """

    read: Callable[[np.ndarray], Profiles]
    most_cells: int
    is_wide: bool

    def read_in_chunks(self, wanted: list[np.ndarray]) -> Iterator[tuple[range, Profiles]]:
        """Read sets of rows in as few goes as fit. Give the positions of each go's sets, and their profiles."""
        start = 0
        while start < len(wanted):
            rows, stop = np.unique(wanted[start]), start + 1
            while stop < len(wanted) and len(more := np.union1d(rows, wanted[stop])) <= self.most_cells:
                rows, stop = more, stop + 1
            yield range(start, stop), self.read(rows)
            start = stop
