"""Views of an embedding: coordinates in which the angle between two cells is a good measure of their difference.

An embedding is rotated to its principal axes. A view takes some of those, whitens them by the local noise, and
L2-normalises the cells. All views side by side are the *joint* coordinates, in which neighbours are searched.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..compute.arrays import (
    ceil_divide,
    column_medians,
    evenly_spaced,
    principal_axes,
    quantile,
    row_blocks,
    row_lengths,
    squared_lengths,
    subsample_rows,
    unit_rows,
)
from ..compute.nearest import exact_neighbors
from ..compute.workers import SERIAL, Workers
from .constants import (
    AXES_SUBSAMPLE_VALUES,
    LEADING_AXES,
    LENGTH_WEIGHT,
    MAX_AXES,
    MIN_LOG_LENGTH_STD,
    MIN_PRIOR,
    NOISE_CELLS,
    NOISE_NEIGHBORS,
    NOISE_SEARCH_CELLS,
    OUTLIER_RADIUS,
    RADIUS_QUANTILE,
    UNUSUAL_LENGTH,
)


@dataclass(frozen=True)
class CosineNorm:
    """Cosine normalisation of centred rows, with one more column that keeps a little of their length.

    Length mostly reflects library size, so direction counts most. But direction alone cannot part groups on one ray
    from the centre. So length counts more when the data fill few dimensions, and for rows that are unusually long.

    Attributes
    ----------
    height
        The extra column's value for a row of usual length.
    log_length_mean, log_length_std
        The distribution of the rows' log lengths, that column included.
    """

    height: float
    log_length_mean: float
    log_length_std: float

    @classmethod
    def fit(cls, centred: np.ndarray) -> "CosineNorm":
        """Fit to a subsample of centred cells, shape (n_cells, n_axes)."""
        covariance = centred.T @ centred / len(centred)
        total_variance = max(np.trace(covariance), 1e-30)
        effective_dimensions = total_variance**2 / max((covariance**2).sum(), 1e-60)
        height = LENGTH_WEIGHT * float(np.sqrt(total_variance) / max(effective_dimensions, 1) ** 2)
        log_lengths = np.log(np.hypot(row_lengths(centred), height))
        return cls(height, float(log_lengths.mean()), max(float(log_lengths.std()), MIN_LOG_LENGTH_STD))

    def __call__(self, centred: np.ndarray) -> np.ndarray:
        """Map centred cells, (n_cells, n_axes), to float32 unit vectors, (n_cells, n_axes + 1)."""
        lengths = np.sqrt(squared_lengths(centred))
        z_scores = (np.log(np.hypot(lengths, self.height)) - self.log_length_mean) / self.log_length_std
        extra_column = self.height - lengths * np.clip((z_scores - UNUSUAL_LENGTH) / 2, 0, 2)
        return unit_rows(np.column_stack([centred, extra_column])).astype(np.float32)


def _neighbor_differences(rows: np.ndarray, unit_vectors: np.ndarray, k: int) -> np.ndarray:
    """Subtract from each cell's row those of its `k` nearest neighbours by `unit_vectors`: (n_cells * k, n_axes)."""
    neighbors = exact_neighbors(unit_vectors, k).indices
    return (rows[:, None] - rows.take(neighbors, axis=0)).reshape(-1, rows.shape[1])


def _noise_whitening(centred: np.ndarray) -> np.ndarray:
    """Find the linear map after which differences between close neighbours are equally large in all directions.

    `centred` is (n_cells, n_axes), and the map (n_axes, n_axes).
    """
    n_cells, n_axes = centred.shape
    if n_cells < 3:
        return np.eye(n_axes)
    unit_vectors = CosineNorm.fit(centred)(centred)
    rows = centred.astype(np.float32)
    # A fifth of the neighbours among a fifth of the cells are as close, and are found in a fifth of the time.
    n_parts = ceil_divide(n_cells, NOISE_SEARCH_CELLS)
    k = ceil_divide(min(NOISE_NEIGHBORS, max(1, n_cells // 20)), n_parts)
    parts = [slice(first, None, n_parts) for first in range(n_parts)]
    differences = np.vstack([_neighbor_differences(rows[part], unit_vectors[part], k) for part in parts])

    # Cells of a rare type have few neighbours of their own here. Their long differences are signal, and are clipped.
    squares = squared_lengths(differences)
    limit = max(quantile(squares, RADIUS_QUANTILE), 1e-30)
    differences /= np.sqrt(np.maximum(squares / limit, 1))[:, None]
    variances, axes = np.linalg.eigh((differences.T @ differences).astype(np.float64) / len(differences))
    if variances[-1] <= 0:
        return np.eye(n_axes)
    # Few cells estimate a covariance badly, so it is shrunk towards a sphere.
    shrinkage = max(n_axes / (n_axes + n_cells), 1e-3)
    return axes / np.sqrt((1 - shrinkage) * np.maximum(variances, 0) + shrinkage * variances.mean())


def robust_radius(radii: np.ndarray) -> float:
    """Give the `RADIUS_QUANTILE` of the cells' positive distances from the centre, or 1 if there are none."""
    return quantile(radii[radii > 0], RADIUS_QUANTILE) if radii.any() else 1.0


def _rescale(centred: np.ndarray, scale: float, *, clip_outliers: bool) -> None:
    """Divide rows by `scale` in place.

    `clip_outliers` shortens rows to at most `OUTLIER_RADIUS`, or a few would set every mean and covariance.
    """
    centred /= scale
    far = np.flatnonzero(np.sqrt(squared_lengths(centred)) > OUTLIER_RADIUS)
    if not len(far):
        return
    outliers = np.clip(centred[far], -1e12, 1e12)
    if clip_outliers:
        outliers /= np.maximum(np.linalg.norm(outliers, axis=1, keepdims=True) / OUTLIER_RADIUS, 1)
    centred[far] = outliers


@dataclass(frozen=True)
class PrincipalAxes:
    """A robust PCA of an embedding, in units of its own spread.

    Attributes
    ----------
    median : (n_columns,)
        Subtracted first.
    scale
        The robust radius about it, by which cells are then divided.
    mean : (n_columns,)
        The mean after that.
    axes : (n_columns, n_axes)
    variances : (n_axes,)
    """

    median: np.ndarray
    scale: float
    mean: np.ndarray
    axes: np.ndarray
    variances: np.ndarray

    @classmethod
    def fit(cls, subsample: np.ndarray) -> "PrincipalAxes":
        """Fit up to `MAX_AXES` axes, and no more than the rank, to some cells, shape (n_cells, n_columns)."""
        median = column_medians(evenly_spaced(subsample, NOISE_CELLS))
        centred = subsample - median
        scale = robust_radius(row_lengths(centred))
        _rescale(centred, scale, clip_outliers=True)
        mean = centred.mean(axis=0)
        centred -= mean
        variances, axes = principal_axes(centred, MAX_AXES)
        rank = max(1, int((variances > 1e-10 * variances[0]).sum()))
        return cls(median, scale, mean, axes[:, :rank], variances[:rank])

    def __call__(self, rows: np.ndarray, *, clip_outliers: bool = False) -> np.ndarray:
        """Project cells, (n_cells, n_columns), to their principal coordinates, (n_cells, n_axes)."""
        scaled = rows - self.median
        _rescale(scaled, self.scale, clip_outliers=clip_outliers)
        scaled -= self.mean
        return scaled @ self.axes


def _rows_for_axes(embedding: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Subsample the cells that an embedding's principal axes are fitted on, and give their indices."""
    return subsample_rows(len(embedding), max(1_000, AXES_SUBSAMPLE_VALUES // embedding.shape[1]), rng)


@dataclass(frozen=True)
class View:
    """Some axes of one embedding, whitened by local noise and cosine-normalised.

    Attributes
    ----------
    source
        The index of the embedding.
    axes : (n_principal_axes_used, n_axes)
        The map from the first principal coordinates to the whitened ones.
    norm
        The normalisation that follows.
    """

    source: int
    axes: np.ndarray
    norm: CosineNorm

    @property
    def n_axes(self) -> int:
        """How many axes the view keeps."""
        return self.axes.shape[1]

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        """Map principal coordinates to float32 unit vectors, shape (n_cells, n_axes + 1)."""
        return self.norm(coordinates[:, : len(self.axes)] @ self.axes)


def _fit_views(
    source: int, basis: PrincipalAxes, coordinates: np.ndarray, n_axes: int, *, is_only_embedding: bool
) -> list[View]:
    """Fit a view of the first `n_axes` columns of some cells' principal `coordinates`.

    Where several embeddings average out each other's noise, variance decides which axes lead. A single embedding does
    better with the ratio of variance to local noise, so its leading view is cut from this one, and returned first.
    """
    coordinates = coordinates[:, :n_axes]
    whitening = _noise_whitening(coordinates)
    maps = [whitening]
    if is_only_embedding and n_axes > LEADING_AXES:
        _, leading = principal_axes(np.sqrt(basis.variances)[:, None] * whitening, LEADING_AXES)
        maps = [whitening @ leading, whitening]
    return [View(source, axes, CosineNorm.fit(coordinates @ axes)) for axes in maps]


def _in_use(priors: np.ndarray) -> np.ndarray:
    """Mark the embeddings whose prior is not negligible."""
    return priors > MIN_PRIOR * priors.max()


@dataclass(frozen=True)
class ViewSet:
    """The views of several embeddings of the same cells.

    Attributes
    ----------
    bases
        Each embedding's principal axes.
    members
        The views, in the order of their embeddings.
    priors : (n_embeddings,)
        How much each embedding counts. That is divided equally among its views.
    """

    bases: list[PrincipalAxes]
    members: list[View]
    priors: np.ndarray

    @classmethod
    def fit(
        cls, embeddings: list[np.ndarray], priors: np.ndarray, rng: np.random.Generator, workers: Workers = SERIAL
    ) -> "ViewSet":
        """Fit two views of each embedding, (n_cells, n_columns), on subsamples: its leading axes, and all its axes.

        An embedding with no more than `LEADING_AXES` has one view.
        """
        rows_for_axes = [_rows_for_axes(embedding, rng) for embedding in embeddings]
        rows_for_noise = subsample_rows(len(embeddings[0]), NOISE_CELLS, rng)
        is_only_embedding = _in_use(priors).sum() == 1

        def fit_axes(source: int) -> PrincipalAxes:
            return PrincipalAxes.fit(embeddings[source][rows_for_axes[source]])

        bases = workers.map(fit_axes, range(len(embeddings)))
        jobs = []
        for source, basis in enumerate(bases):
            coordinates = basis(embeddings[source][rows_for_noise], clip_outliers=True)
            n_axes = len(basis.variances)
            if n_axes > LEADING_AXES and not is_only_embedding:
                jobs.append((source, basis, coordinates, LEADING_AXES))
            jobs.append((source, basis, coordinates, n_axes))
        fitted = workers.map(lambda job: _fit_views(*job, is_only_embedding=is_only_embedding), jobs)
        return cls(bases, [view for views in fitted for view in views], priors)

    def only(self, sources: list[int]) -> "ViewSet":
        """Keep the views of the embeddings with these ascending indices, and give them equal priors."""
        views = [replace(view, source=sources.index(view.source)) for view in self.members if view.source in sources]
        return ViewSet([self.bases[source] for source in sources], views, np.ones(len(sources)))

    @property
    def view_priors(self) -> np.ndarray:
        """Each view's prior, shape (n_views,). They sum to 1."""
        sources = [view.source for view in self.members]
        return (self.priors / np.bincount(sources))[sources] / self.priors.sum()

    @property
    def columns(self) -> list[slice]:
        """Each view's columns in the joint coordinates."""
        ends = np.cumsum([view.n_axes + 1 for view in self.members])
        return [slice(int(end) - view.n_axes - 1, int(end)) for view, end in zip(self.members, ends, strict=True)]

    def leading(self, joint: np.ndarray) -> list[np.ndarray]:
        """Copy each embedding's leading view, (n_cells, at most `LEADING_AXES` + 1), out of the joint coordinates."""
        views = zip(self.members, self.columns, strict=True)
        return [joint[:, columns].copy() for view, columns in views if view.n_axes <= LEADING_AXES]

    def joint(self, embeddings: list[np.ndarray], workers: Workers) -> np.ndarray:
        """Put cells' views side by side, as float32 unit vectors of shape (n_cells, all views' columns).

        The inner product of two cells is the prior-weighted mean of their cosine similarities in the views.
        """
        view_columns = self.columns
        scales = np.sqrt(self.view_priors)
        joint = np.empty((len(embeddings[0]), view_columns[-1].stop), np.float32)

        def fill(rows: slice) -> None:
            coordinates = [basis(embedding[rows]) for basis, embedding in zip(self.bases, embeddings, strict=True)]
            for view, columns, scale in zip(self.members, view_columns, scales, strict=True):
                joint[rows, columns] = view(coordinates[view.source]) * scale

        workers.map(fill, row_blocks(len(joint), 2048))
        return joint

    def principal(self, embeddings: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
        """Put some cells' principal coordinates side by side, shape (len(rows), axes of the embeddings in use).

        Each embedding is scaled by the root of its prior. Unlike in a view, a Gaussian is still Gaussian here.
        """
        parts = compress(zip(self.bases, embeddings, np.sqrt(self.priors), strict=True), _in_use(self.priors))
        return np.hstack([basis(embedding[rows], clip_outliers=True) * scale for basis, embedding, scale in parts])


@dataclass(frozen=True)
class Coordinates:
    """Where the cells lie, for the stages that need more than the graph.

    Attributes
    ----------
    views
        The fitted views.
    leading : list of (n_cells, at most `LEADING_AXES` + 1)
        The cells in each embedding's leading view.
    embeddings : list of (n_input_rows, n_columns)
        The embeddings themselves.
    rows : (n_cells,)
        Each cell's row in those.
    batches : (n_cells,)
        Each cell's batch, if the embeddings were corrected.
    """

    views: ViewSet
    leading: list[np.ndarray]
    embeddings: list[np.ndarray]
    rows: np.ndarray
    batches: np.ndarray | None = None

    @classmethod
    def of(
        cls, views: ViewSet, joint: np.ndarray, embeddings: list[np.ndarray], rows: np.ndarray | None = None
    ) -> "Coordinates":
        """Describe the cells with these `joint` coordinates: the given `rows` of the embeddings, or all in order."""
        return cls(views, views.leading(joint), embeddings, np.arange(len(joint)) if rows is None else rows)

    @property
    def leading_in_use(self) -> list[np.ndarray]:
        """The leading views of the embeddings whose prior is not negligible."""
        return list(compress(self.leading, _in_use(self.views.priors)))

    @property
    def priors_in_use(self) -> np.ndarray:
        """The priors that are not negligible."""
        return self.views.priors[_in_use(self.views.priors)]

    @property
    def n_axes_in_use(self) -> list[int]:
        """The number of principal axes of each embedding whose prior is not negligible."""
        return [len(basis.variances) for basis in compress(self.views.bases, _in_use(self.views.priors))]

    def principal(self, cells: np.ndarray) -> np.ndarray:
        """Give the principal coordinates of the cells with these indices, as `ViewSet.principal` does."""
        return self.views.principal(self.embeddings, self.rows[cells])

    def refitted(self, cells: np.ndarray, rng: np.random.Generator) -> "Coordinates":
        """Describe some cells by a PCA of their own, which shows variation that is slight among all cells.

        The result has no views: its `leading` are the first principal coordinates, neither whitened nor normalised.
        """
        in_use = compress(self.embeddings, _in_use(self.views.priors))
        embeddings = [embedding[self.rows[cells]] for embedding in in_use]
        bases = [PrincipalAxes.fit(embedding[_rows_for_axes(embedding, rng)]) for embedding in embeddings]
        leading = [
            basis(embedding, clip_outliers=True)[:, :LEADING_AXES].astype(np.float32)
            for basis, embedding in zip(bases, embeddings, strict=True)
        ]
        batches = None if self.batches is None else self.batches[cells]
        return Coordinates(ViewSet(bases, [], self.priors_in_use), leading, embeddings, np.arange(len(cells)), batches)
