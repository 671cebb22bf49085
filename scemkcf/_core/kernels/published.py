"""The twelve published base kernels: five of the inner product, and seven Gaussians."""

import numpy as np

from ..compute.arrays import row_blocks, squared_lengths, unit_rows
from ..compute.nearest import exact_neighbors, exact_search
from ..compute.ranking import Neighbors
from ..compute.workers import Workers
from ..search import Partitions, Search, find_neighbors


def _pair_values(rows: np.ndarray, neighbors: np.ndarray, *, distances: bool) -> np.ndarray:
    """Compute each cell's squared `distances`, or else inner products, with its neighbours: float64, (n_cells, k)."""
    values = np.empty(neighbors.shape)
    for block in row_blocks(len(rows), 64):
        cells = rows[block, None].astype(np.float64)
        near = rows[neighbors[block]]
        terms = (near - cells) ** 2 if distances else near * cells
        values[block] = terms.sum(axis=2)
    return values


def _with_column(rows: np.ndarray, column: np.ndarray | float) -> np.ndarray:
    """Append a column, and convert to float32."""
    return np.column_stack([rows, np.broadcast_to(column, len(rows))]).astype(np.float32)


def _search(
    rows: np.ndarray, k: int, search: Search, rng: np.random.Generator, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Find each cell's neighbours by inner product and by Euclidean distance, each (n_cells, k).

    They are the same if all rows have one length.
    """
    squares = np.einsum("ij,ij->i", rows, rows, dtype=np.float64)
    if np.ptp(squares) <= 1e-5 * squares.max():
        neighbors = find_neighbors(rows.astype(np.float32), k, search, rng, workers).indices
        return neighbors, neighbors

    themselves = np.arange(len(rows))
    centred = rows - rows.mean(axis=0)
    squared_radii = squared_lengths(centred)
    if search == "exact":
        by_product = exact_neighbors(rows.astype(np.float32), k, workers)
        # The nearest y to x has the largest x · y − |y|² / 2.
        points = _with_column(centred, -squared_radii / 2)
        by_distance = exact_search(points, _with_column(centred, 1), k, workers, themselves)
    else:
        # The approximate searches need points of one length. A further column gives that without changing inner
        # products, and a small cap of a large sphere keeps distances nearly as they were.
        points = _with_column(rows, np.sqrt(squares.max() - squares))
        by_product = Partitions.build(points, rng, workers).search(_with_column(rows, 0), k, workers, themselves)
        cap = unit_rows(_with_column(centred, 10 * np.sqrt(squared_radii.mean())))
        by_distance = find_neighbors(cap, k, search, rng, workers)
    return by_product.indices, by_distance.indices


def base_kernels(
    embedding: np.ndarray, k: int, search: Search, rng: np.random.Generator, workers: Workers
) -> tuple[dict[str, Neighbors], Neighbors]:
    """Evaluate the twelve base kernels of an embedding, (n_cells, n_columns), at each cell's `k` neighbours.

    Returns
    -------
    kernels
        By name, the neighbours and the kernel's values. Each row is scaled by a factor that later normalising removes.
    distances
        The Euclidean neighbours and their distances, in units of the root mean squared distance between cells.
    """
    unit = float(np.abs(embedding).max()) or 1.0
    rows = embedding / unit
    by_product, by_distance = _search(rows, k, search, rng, workers)
    products = _pair_values(rows, by_product, distances=False)
    squared_distances = _pair_values(rows, by_distance, distances=True)

    def power(base: np.ndarray, exponent: int) -> Neighbors:
        base = np.maximum(base, 0)  # or an even power would favour opposite directions
        return Neighbors(by_product, (base / np.maximum(base.max(axis=1, keepdims=True), 1e-300)) ** exponent)

    # 1 + the inner product, in the units of `rows`.
    shifted = products + np.clip(unit, 1e-100, 1e100) ** -2.0
    kernels = {
        "linear": power(products, 1),
        "poly2": power(products, 2),
        "poly4": power(products, 4),
        "shifted_poly2": power(shifted, 2),
        "shifted_poly4": power(shifted, 4),
    }
    mean_squared_distance = max(2 * float(rows.var(axis=0, dtype=np.float64).sum()), 1e-300)
    # Relative to the nearest neighbour, so that no row underflows whole.
    beyond_nearest = (squared_distances - squared_distances.min(axis=1, keepdims=True)) / mean_squared_distance
    for exponent in range(-3, 4):
        kernels[f"gaussian{exponent:+d}"] = Neighbors(by_distance, np.exp(-beyond_nearest / (2 * 2.0**exponent)))
    distances = np.sqrt(squared_distances / mean_squared_distance).astype(np.float32)
    return kernels, Neighbors(by_distance, distances)
