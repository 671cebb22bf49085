"""Expression profiles: the normalised values of some cells, and how more of them are fetched."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compute.arrays import evenly_spaced
from ..compute.compiled import compiled
from ..compute.sums import Sums
from .constants import MIN_CELLS_PER_FEATURE, SPLIT_FEATURES

# Among many peaks, this many show the mean-variance trend.
_TREND_FEATURES = 10_000


@compiled
def _copy_to_dense(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    new_columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write some CSR `rows` to `out`, moving column j to `new_columns[j]`, or dropping it if that is −1."""
    for i in range(len(rows)):
        for entry in range(indptr[rows[i]], indptr[rows[i] + 1]):
            column = new_columns[indices[entry]]
            if column >= 0:
                out[i, column] = data[entry]


def _most_variable(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Give the indices of the `SPLIT_FEATURES` whose variance lies farthest above the mean-variance trend."""
    scores = variances
    if means.min() > 0:  # scaled values have no trend
        log_means = np.log(means)
        points = (evenly_spaced(log_means, _TREND_FEATURES), evenly_spaced(np.log(variances), _TREND_FEATURES))
        cubic, _ = np.polynomial.Polynomial.fit(*points, 3, full=True)  # in full, it does not warn of a low rank
        trend = np.exp(cubic(log_means))
        scores = (variances - trend) / np.sqrt(trend)
    lowest_kept = np.partition(scores, -SPLIT_FEATURES)[-SPLIT_FEATURES]
    best = np.flatnonzero(scores >= lowest_kept)
    return best[np.argsort(-scores[best], kind="stable")[:SPLIT_FEATURES]]


@dataclass(frozen=True)
class Profile:
    """Some cells' expression in one modality.

    Attributes
    ----------
    values : (n_cells, n_features)
        Log-normalised, in float32.
    measured : (n_cells,)
        False for the cells that the modality lacks.
    library_sizes : (n_cells,)
        None for a panel, such as one of proteins.
    """

    values: sparse.csr_matrix
    measured: np.ndarray
    library_sizes: np.ndarray | None

    def variable_values(self, rows: np.ndarray) -> np.ndarray:
        """Select the highly variable features among some cells.

        Return those cells' dense values of them, shape (len(rows), at most `SPLIT_FEATURES`).
        """
        groups = np.full(len(self.measured), -1)
        groups[rows] = 0
        sums = Sums.of(self.values, groups, 1)
        means, variances = sums.moments([0])
        features = np.flatnonzero((sums.detected[0] >= MIN_CELLS_PER_FEATURE) & (variances > 1e-6 * means**2))
        if len(features) > SPLIT_FEATURES:
            features = np.sort(features[_most_variable(means[features], variances[features])])
        new_columns = np.full(self.values.shape[1], -1)
        new_columns[features] = np.arange(len(features))
        out = np.zeros((len(rows), len(features)), np.float32)
        _copy_to_dense(self.values.indptr, self.values.indices, self.values.data, rows, new_columns, out)
        return out


@dataclass(frozen=True)
class Profiles:
    """Some cells' expression in every modality.

    Attributes
    ----------
    rows : (n_cells,)
        The cells' ascending indices in the whole data.
    modalities
        A profile of those cells for each modality.
    batches : (n_cells,)
    """

    rows: np.ndarray
    modalities: list[Profile]
    batches: np.ndarray


@dataclass(frozen=True)
class ProfileSource:
    """Reads expression on demand.

    Attributes
    ----------
    read
        Gives the profiles of the cells at some ascending indices.
    max_cells
        About how many cells fit in memory at once.
    is_wide
        Whether every modality has many features. Only then is the test against noise sure: among few features, any
        two slices of a population differ.
    """

    read: Callable[[np.ndarray], Profiles]
    max_cells: int
    is_wide: bool

    def read_in_chunks(self, wanted: list[np.ndarray]) -> Iterator[tuple[range, Profiles]]:
        """Read several sets of cells, as many consecutive sets at a time as fit in memory.

        Each read is a pass over the matrix, so there should be few. For each, yield the positions in `wanted` of the
        sets that it covers, and the profiles of their union. A set that is too large by itself is read all the same.
        """
        start = 0
        while start < len(wanted):
            rows = np.unique(wanted[start])
            stop = start + 1
            while stop < len(wanted):
                with_next = np.union1d(rows, wanted[stop])
                if len(with_next) > self.max_cells:
                    break
                rows = with_next
                stop += 1
            yield range(start, stop), self.read(rows)
            start = stop
