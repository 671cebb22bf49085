"""Views of an embedding: spaces in which the angle between two cells is a good measure of their difference."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ._arrays import principal_axes, row_blocks, sample_rows, unit_rows
from ._neighbors import exact_search
from ._workers import Workers

LEADING_AXES, MAX_AXES = 15, 100
_AXES_SAMPLE_VALUES = 2_500_000
_NOISE_SAMPLE, _NOISE_NEIGHBORS = 3_000, 15


@dataclass(frozen=True)
class Sphere:
    """Puts centred rows on a sphere: their direction gives the longitude, and their length a small latitude.

    Length mostly reflects sequencing depth, so direction counts most. But direction alone cannot part groups on one
    ray from the centre. So length counts more when the data fill few dimensions (`height`), and for rows whose
    log length lies more than two `spread`s above the `usual` one.
    """

    height: float
    usual: float
    spread: float

    @classmethod
    def fit(cls, centred: np.ndarray) -> "Sphere":
        """Fit to a sample."""
        variances = np.linalg.eigvalsh(centred.T @ centred / len(centred))
        total = max(variances.sum(), 1e-30)
        effective_dimensions = total**2 / max((variances**2).sum(), 1e-60)
        height = 4 * float(np.sqrt(total) / max(effective_dimensions, 1) ** 2)
        sizes = np.log(np.hypot(np.linalg.norm(centred, axis=1), height))
        return cls(height, float(sizes.mean()), max(float(sizes.std()), 0.1))

    def __call__(self, centred: np.ndarray) -> np.ndarray:
        """Map rows to float32 rows of length 1, with one more column."""
        lengths = np.sqrt(np.einsum("ij,ij->i", centred, centred))
        unusual = (np.log(np.hypot(lengths, self.height)) - self.usual) / self.spread
        slope = self.height - lengths * np.clip((unusual - 2) / 2, 0, 2)
        return unit_rows(np.column_stack([centred, slope])).astype(np.float32)


def _noise_whitening(centred: np.ndarray) -> np.ndarray:
    """Find the map after which differences between close neighbours are equally large in all directions."""
    n, width = centred.shape
    if n < 3:
        return np.eye(width)
    points = Sphere.fit(centred)(centred)
    close = exact_search(points, points, min(_NOISE_NEIGHBORS, max(1, n // 20)), own=np.arange(n)).indices
    differences = (centred[:, None] - centred[close]).reshape(-1, width)
    # Cells of a rare type have few neighbours of their own here. Their long differences are signal, and are shortened.
    squares = np.einsum("ij,ij->i", differences, differences)
    differences /= np.sqrt(np.maximum(squares / max(np.quantile(squares, 0.9), 1e-30), 1))[:, None]
    variances, axes = np.linalg.eigh(differences.T @ differences / len(differences))
    if variances[-1] <= 0:
        return np.eye(width)
    # Few cells estimate a covariance badly, so it is shrunk towards a sphere.
    shrinkage = max(width / (width + n), 1e-3)
    return axes / np.sqrt((1 - shrinkage) * np.maximum(variances, 0) + shrinkage * variances.mean())


def _pull_in(scaled: np.ndarray) -> np.ndarray:
    """Draw far outliers towards the centre, or they would set every mean and covariance."""
    return scaled / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True) / 4, 1)


@dataclass(frozen=True)
class Frame:
    """An embedding's principal axes, in units of its own spread."""

    median: np.ndarray
    scale: float
    mean: np.ndarray
    axes: np.ndarray
    variances: np.ndarray

    def __call__(self, rows: np.ndarray, *, tame: bool = False) -> np.ndarray:
        """Express rows in these axes; with `tame`, after pulling in far outliers."""
        scaled = np.clip((rows - self.median) / self.scale, -1e12, 1e12)
        return ((_pull_in(scaled) if tame else scaled) - self.mean) @ self.axes


def fit_frame(embedding: np.ndarray, rng: np.random.Generator) -> Frame:
    """Find up to `MAX_AXES` principal axes from a sample of the rows."""
    size = max(1_000, _AXES_SAMPLE_VALUES // embedding.shape[1])
    sample = embedding[sample_rows(len(embedding), size, rng)].astype(np.float64)
    median = np.median(sample, axis=0)
    sample -= median
    radii = np.hypot.reduce(np.abs(sample), axis=1)  # squares could overflow
    scale = float(np.quantile(radii[radii > 0], 0.9)) if radii.any() else 1.0
    sample = _pull_in(np.clip(sample / scale, -1e12, 1e12))
    mean = sample.mean(axis=0)
    variances, axes = principal_axes(sample - mean, MAX_AXES)
    rank = max(1, int((variances > 1e-10 * variances[0]).sum()))
    return Frame(median, scale, mean, axes[:, :rank], variances[:rank])


@dataclass(frozen=True)
class View:
    """Some axes of one embedding, whitened by local noise and projected on a sphere."""

    source: int
    axes: np.ndarray
    sphere: Sphere

    @property
    def n_axes(self) -> int:
        """How many axes the view keeps."""
        return self.axes.shape[1]

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        """Map principal coordinates to float32 rows of length 1."""
        return self.sphere(coordinates[:, : len(self.axes)] @ self.axes)


def _fit_views(source: int, frame: Frame, sample: np.ndarray, *, alone: bool) -> list[View]:
    """Fit a view of all the axes and, if there are many, one of the leading axes before it.

    Where several embeddings average out each other's noise, variance decides which axes lead. An embedding that is
    `alone` does better with the ratio of variance to local noise.
    """
    coordinates = frame(sample, tame=True)
    maps = [_noise_whitening(coordinates)]
    if coordinates.shape[1] > LEADING_AXES:
        if alone:
            maps.insert(0, maps[0] @ principal_axes(np.sqrt(frame.variances)[:, None] * maps[0], LEADING_AXES)[1])
        else:
            maps.insert(0, _noise_whitening(coordinates[:, :LEADING_AXES]))
    return [View(source, axes, Sphere.fit(coordinates[:, : len(axes)] @ axes)) for axes in maps]


def _counting(trust: np.ndarray) -> np.ndarray:
    return trust > 0.01 * trust.max()


@dataclass(frozen=True)
class Space:
    """The views of several embeddings, side by side. Each embedding's trust is shared among its views."""

    frames: list[Frame]
    views: list[View]
    trust: np.ndarray

    @classmethod
    def fit(cls, embeddings: list[np.ndarray], trust: np.ndarray, rng: np.random.Generator) -> "Space":
        """Fit the views on samples of the cells."""
        frames = [fit_frame(embedding, rng) for embedding in embeddings]
        few = sample_rows(len(embeddings[0]), _NOISE_SAMPLE, rng)
        alone = _counting(trust).sum() == 1
        views = [
            view
            for source, (frame, embedding) in enumerate(zip(frames, embeddings, strict=True))
            for view in _fit_views(source, frame, embedding[few], alone=alone)
        ]
        return cls(frames, views, trust)

    def only(self, source: int) -> "Space":
        """Keep the views of one embedding."""
        views = [replace(view, source=0) for view in self.views if view.source == source]
        return Space([self.frames[source]], views, np.ones(1))

    @property
    def view_trust(self) -> np.ndarray:
        """Each view's share of the trust."""
        sources = [view.source for view in self.views]
        return (self.trust / np.bincount(sources))[sources] / self.trust.sum()

    @property
    def columns(self) -> list[slice]:
        """Where each view lies in a joint row."""
        ends = np.cumsum([view.n_axes + 1 for view in self.views])
        return [slice(int(end) - view.n_axes - 1, int(end)) for view, end in zip(self.views, ends, strict=True)]

    def leading(self, joint: np.ndarray) -> list[np.ndarray]:
        """Copy each embedding's view of its leading axes out of joint rows."""
        views = zip(self.views, self.columns, strict=True)
        return [joint[:, part].copy() for view, part in views if view.n_axes <= LEADING_AXES]

    def joint(self, embeddings: list[np.ndarray], workers: Workers) -> np.ndarray:
        """Map cells to rows of length 1, whose inner product is the trust-weighted mean of the views' cosines."""
        columns, shares = self.columns, np.sqrt(self.view_trust)
        joint = np.empty((len(embeddings[0]), columns[-1].stop), np.float32)

        def fill(rows: slice) -> None:
            coordinates = [frame(embedding[rows]) for frame, embedding in zip(self.frames, embeddings, strict=True)]
            for view, part, share in zip(self.views, columns, shares, strict=True):
                joint[rows, part] = view(coordinates[view.source]) * share

        workers.map(fill, row_blocks(len(joint), 2048))
        return joint

    def flat(self, embeddings: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
        """Give some cells' principal coordinates, in which a Gaussian cloud is still Gaussian."""
        parts = compress(zip(self.frames, embeddings, np.sqrt(self.trust), strict=True), _counting(self.trust))
        return np.hstack([frame(embedding[rows], tame=True) * share for frame, embedding, share in parts])


@dataclass(frozen=True)
class Geometry:
    """Where the cells lie: in each embedding's leading view, and on request in undistorted coordinates."""

    space: Space
    features: list[np.ndarray]
    coordinates: Callable[[np.ndarray], np.ndarray]

    @classmethod
    def of(
        cls, space: Space, joint: np.ndarray, embeddings: list[np.ndarray], rows: np.ndarray | None = None
    ) -> "Geometry":
        """Describe the cells of `joint`, which are the given `rows` of the embeddings, or all in order."""
        return cls(
            space, space.leading(joint), lambda cells: space.flat(embeddings, cells if rows is None else rows[cells])
        )
