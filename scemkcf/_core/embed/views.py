"""Views of an embedding: coordinates in which the angle between two cells is a good measure of their difference."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..compute.arrays import (
    column_medians,
    evenly_spaced,
    principal_axes,
    quantile,
    row_blocks,
    row_lengths,
    sample_rows,
    unit_rows,
)
from ..compute.nearest import exact_search
from ..compute.workers import SERIAL, Workers
from .constants import (
    AXES_SAMPLE_VALUES,
    BULK_QUANTILE,
    LEADING_AXES,
    LEAST_PRIOR,
    LEAST_SPREAD,
    LENGTH_WEIGHT,
    MAX_AXES,
    NOISE_CELLS,
    NOISE_NEIGHBORS,
    NOISE_SEARCH_CELLS,
    OUTLIER_RADIUS,
    UNUSUAL_LENGTH,
)


@dataclass(frozen=True)
class CosineNorm:
    """Scales centred rows to length 1, with one more column that keeps a little of their length.

    Length mostly reflects sequencing depth, so direction counts most. But direction alone cannot part groups on one
    ray from the centre. So length counts more when the data fill few dimensions (`height`), and for rows whose
    log length lies many `spread`s above the `usual` one.
    """

    height: float
    usual: float
    spread: float

    @classmethod
    def fit(cls, centred: np.ndarray) -> "CosineNorm":
        """Fit to a sample."""
        covariance = centred.T @ centred / len(centred)
        total = max(np.trace(covariance), 1e-30)
        effective_dimensions = total**2 / max((covariance**2).sum(), 1e-60)
        height = LENGTH_WEIGHT * float(np.sqrt(total) / max(effective_dimensions, 1) ** 2)
        sizes = np.log(np.hypot(row_lengths(centred), height))
        return cls(height, float(sizes.mean()), max(float(sizes.std()), LEAST_SPREAD))

    def __call__(self, centred: np.ndarray) -> np.ndarray:
        """Map rows to float32 rows of length 1, with one more column."""
        lengths = np.sqrt(np.einsum("ij,ij->i", centred, centred))
        unusual = (np.log(np.hypot(lengths, self.height)) - self.usual) / self.spread
        slope = self.height - lengths * np.clip((unusual - UNUSUAL_LENGTH) / 2, 0, 2)
        return unit_rows(np.column_stack([centred, slope])).astype(np.float32)


def _differences(rows: np.ndarray, points: np.ndarray, k: int) -> np.ndarray:
    """Subtract from each row those of its `k` nearest `points`."""
    close = exact_search(points, points, k, own=np.arange(len(rows))).indices
    return (rows[:, None] - rows.take(close, axis=0)).reshape(-1, rows.shape[1])


def _noise_whitening(centred: np.ndarray) -> np.ndarray:
    """Find the map after which differences between close neighbours are equally large in all directions."""
    n, width = centred.shape
    if n < 3:
        return np.eye(width)
    points, single = CosineNorm.fit(centred)(centred), centred.astype(np.float32)
    # A fifth of the neighbours among a fifth of the cells are as close, and are found in a fifth of the time.
    n_parts = -(-n // NOISE_SEARCH_CELLS)
    k = -(-min(NOISE_NEIGHBORS, max(1, n // 20)) // n_parts)
    differences = np.vstack([_differences(single[i::n_parts], points[i::n_parts], k) for i in range(n_parts)])
    # Cells of a rare type have few neighbours of their own here. Their long differences are signal, and are shortened.
    squares = np.einsum("ij,ij->i", differences, differences)
    differences /= np.sqrt(np.maximum(squares / max(quantile(squares, BULK_QUANTILE), 1e-30), 1))[:, None]
    variances, axes = np.linalg.eigh((differences.T @ differences).astype(np.float64) / len(differences))
    if variances[-1] <= 0:
        return np.eye(width)
    # Few cells estimate a covariance badly, so it is shrunk towards a sphere.
    shrinkage = max(width / (width + n), 1e-3)
    return axes / np.sqrt((1 - shrinkage) * np.maximum(variances, 0) + shrinkage * variances.mean())


def bulk_radius(radii: np.ndarray) -> float:
    """Give the radius that holds most cells, or 1 if all lie at the centre."""
    return quantile(radii[radii > 0], BULK_QUANTILE) if radii.any() else 1.0


def _rescale(centred: np.ndarray, scale: float, *, clip_outliers: bool) -> None:
    """Divide rows by `scale` in place. Far outliers can be drawn in, or they would set every mean and covariance."""
    centred /= scale
    radii = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    if not len(far := np.flatnonzero(radii > OUTLIER_RADIUS)):
        return
    outliers = np.clip(centred[far], -1e12, 1e12)
    if clip_outliers:
        outliers /= np.maximum(np.linalg.norm(outliers, axis=1, keepdims=True) / OUTLIER_RADIUS, 1)
    centred[far] = outliers


@dataclass(frozen=True)
class PrincipalAxes:
    """An embedding's principal axes, in units of its own spread."""

    median: np.ndarray
    scale: float
    mean: np.ndarray
    axes: np.ndarray
    variances: np.ndarray

    def __call__(self, rows: np.ndarray, *, clip_outliers: bool = False) -> np.ndarray:
        """Express rows in these axes."""
        scaled = rows - self.median
        _rescale(scaled, self.scale, clip_outliers=clip_outliers)
        scaled -= self.mean
        return scaled @ self.axes


def _axes_sample(embedding: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the rows that an embedding's principal axes are fitted on."""
    return sample_rows(len(embedding), max(1_000, AXES_SAMPLE_VALUES // embedding.shape[1]), rng)


def _fit_axes(rows: np.ndarray) -> PrincipalAxes:
    """Find up to `MAX_AXES` principal axes."""
    median = column_medians(evenly_spaced(rows, NOISE_CELLS))
    sample = rows - median
    scale = bulk_radius(row_lengths(sample))
    _rescale(sample, scale, clip_outliers=True)
    mean = sample.mean(axis=0)
    sample -= mean
    variances, axes = principal_axes(sample, MAX_AXES)
    rank = max(1, int((variances > 1e-10 * variances[0]).sum()))
    return PrincipalAxes(median, scale, mean, axes[:, :rank], variances[:rank])


@dataclass(frozen=True)
class View:
    """Some axes of one embedding, whitened by local noise and scaled to length 1."""

    source: int
    axes: np.ndarray
    norm: CosineNorm

    @property
    def n_axes(self) -> int:
        """How many axes the view keeps."""
        return self.axes.shape[1]

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        """Map principal coordinates to float32 rows of length 1."""
        return self.norm(coordinates[:, : len(self.axes)] @ self.axes)


def _fit_views(source: int, basis: PrincipalAxes, coordinates: np.ndarray, width: int, *, alone: bool) -> list[View]:
    """Fit a view of the first `width` axes.

    Where several embeddings average out each other's noise, variance decides which axes lead. An embedding that is
    `alone` does better with the ratio of variance to local noise, so its leading view is cut from this one.
    """
    maps = [_noise_whitening(coordinates[:, :width])]
    if alone and width > LEADING_AXES:
        maps.insert(0, maps[0] @ principal_axes(np.sqrt(basis.variances)[:, None] * maps[0], LEADING_AXES)[1])
    return [View(source, axes, CosineNorm.fit(coordinates[:, :width] @ axes)) for axes in maps]


def _in_use(priors: np.ndarray) -> np.ndarray:
    return priors > LEAST_PRIOR * priors.max()


@dataclass(frozen=True)
class ViewSet:
    """The views of several embeddings, side by side. Each embedding's prior is divided among its views."""

    bases: list[PrincipalAxes]
    members: list[View]
    priors: np.ndarray

    @classmethod
    def fit(
        cls, embeddings: list[np.ndarray], priors: np.ndarray, rng: np.random.Generator, workers: Workers = SERIAL
    ) -> "ViewSet":
        """Fit, on samples of the cells, a view of all of each embedding's axes, and before it one of the leading."""
        samples = [_axes_sample(embedding, rng) for embedding in embeddings]
        few = sample_rows(len(embeddings[0]), NOISE_CELLS, rng)
        alone = _in_use(priors).sum() == 1

        bases = workers.map(lambda source: _fit_axes(embeddings[source][samples[source]]), range(len(embeddings)))
        jobs = []
        for source, basis in enumerate(bases):
            coordinates, n_axes = basis(embeddings[source][few], clip_outliers=True), len(basis.variances)
            widths = [n_axes] if alone or n_axes <= LEADING_AXES else [LEADING_AXES, n_axes]
            jobs += [(source, basis, coordinates, width) for width in widths]
        fitted = workers.map(lambda job: _fit_views(*job, alone=alone), jobs)
        return cls(bases, [view for views in fitted for view in views], priors)

    def only(self, sources: list[int]) -> "ViewSet":
        """Keep the views of some embeddings, given in rising order."""
        views = [replace(view, source=sources.index(view.source)) for view in self.members if view.source in sources]
        return ViewSet([self.bases[source] for source in sources], views, np.ones(len(sources)))

    @property
    def view_priors(self) -> np.ndarray:
        """Each view's prior. They sum to 1."""
        sources = [view.source for view in self.members]
        return (self.priors / np.bincount(sources))[sources] / self.priors.sum()

    @property
    def columns(self) -> list[slice]:
        """Where each view lies in a joint row."""
        ends = np.cumsum([view.n_axes + 1 for view in self.members])
        return [slice(int(end) - view.n_axes - 1, int(end)) for view, end in zip(self.members, ends, strict=True)]

    def leading(self, joint: np.ndarray) -> list[np.ndarray]:
        """Copy each embedding's view of its leading axes out of joint rows."""
        views = zip(self.members, self.columns, strict=True)
        return [joint[:, part].copy() for view, part in views if view.n_axes <= LEADING_AXES]

    def joint(self, embeddings: list[np.ndarray], workers: Workers) -> np.ndarray:
        """Map cells to rows of length 1, whose inner product is the prior-weighted mean of the views' cosines."""
        columns, scales = self.columns, np.sqrt(self.view_priors)
        joint = np.empty((len(embeddings[0]), columns[-1].stop), np.float32)

        def fill(rows: slice) -> None:
            coordinates = [basis(embedding[rows]) for basis, embedding in zip(self.bases, embeddings, strict=True)]
            for view, part, scale in zip(self.members, columns, scales, strict=True):
                joint[rows, part] = view(coordinates[view.source]) * scale

        workers.map(fill, row_blocks(len(joint), 2048))
        return joint

    def principal(self, embeddings: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
        """Give some cells' principal coordinates, in which a Gaussian cloud is still Gaussian."""
        parts = compress(zip(self.bases, embeddings, np.sqrt(self.priors), strict=True), _in_use(self.priors))
        return np.hstack([basis(embedding[rows], clip_outliers=True) * scale for basis, embedding, scale in parts])


@dataclass(frozen=True)
class Coordinates:
    """Where the cells lie: in each embedding's `leading` view, and in the `rows` of the `embeddings` themselves.

    If the embeddings were corrected, `batches` has each cell's.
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
        """Describe the cells of `joint`, which are the given `rows` of the embeddings, or all in order."""
        return cls(views, views.leading(joint), embeddings, np.arange(len(joint)) if rows is None else rows)

    @property
    def leading_in_use(self) -> list[np.ndarray]:
        """The leading views of the embeddings that were not found useless."""
        return list(compress(self.leading, _in_use(self.views.priors)))

    @property
    def priors_in_use(self) -> np.ndarray:
        """The priors of those embeddings."""
        return self.views.priors[_in_use(self.views.priors)]

    @property
    def widths_in_use(self) -> list[int]:
        """How many of the `principal` coordinates each of those embeddings has."""
        return [len(basis.variances) for basis in compress(self.views.bases, _in_use(self.views.priors))]

    def principal(self, cells: np.ndarray) -> np.ndarray:
        """Give some cells' principal coordinates."""
        return self.views.principal(self.embeddings, self.rows[cells])

    def refitted(self, cells: np.ndarray, rng: np.random.Generator) -> "Coordinates":
        """Describe some cells on principal axes of their own, which show what is slight among all cells."""
        embeddings = [
            embedding[self.rows[cells]] for embedding in compress(self.embeddings, _in_use(self.views.priors))
        ]
        bases = [_fit_axes(embedding[_axes_sample(embedding, rng)]) for embedding in embeddings]
        leading = [
            basis(embedding, clip_outliers=True)[:, :LEADING_AXES].astype(np.float32)
            for basis, embedding in zip(bases, embeddings, strict=True)
        ]
        batches = None if self.batches is None else self.batches[cells]
        return Coordinates(ViewSet(bases, [], self.priors_in_use), leading, embeddings, np.arange(len(cells)), batches)
