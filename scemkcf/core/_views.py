"""Views of an embedding: spaces in which the angle between two cells is a good measure of their difference."""

from dataclasses import dataclass, replace

import numpy as np

from ._arrays import principal_axes, row_blocks, sample_rows, unit_rows
from ._neighbors import exact_search
from ._workers import Workers

LEADING_AXES, MAX_AXES = 15, 100
_AXES_SAMPLE_VALUES = 2_500_000
_NOISE_SAMPLE, _NOISE_NEIGHBORS = 3_000, 5
T = {"lift": 1.0}


def _lift_height(centred: np.ndarray) -> float:
    """Choose the constant coordinate that is added before rows are scaled to length 1.

    Angles alone cannot tell apart groups on one ray from the centre, which is common only when the data fill few
    dimensions. So the height falls with the effective number of dimensions.
    """
    variances = np.linalg.eigvalsh(centred.T @ centred / len(centred))
    total = variances.sum()
    return T["lift"] * float(np.sqrt(total) * (variances**2).sum() / total**2) if total > 0 else 1.0


def _on_sphere(centred: np.ndarray, height: float) -> np.ndarray:
    return unit_rows(np.column_stack([centred, np.full(len(centred), height)])).astype(np.float32)


def _noise_whitening(centred: np.ndarray) -> np.ndarray:
    """Find the map after which differences between close neighbours are equally large in all directions."""
    n, width = centred.shape
    if n < 3:
        return np.eye(width)
    points = _on_sphere(centred, _lift_height(centred))
    close = exact_search(points, points, min(_NOISE_NEIGHBORS, n - 1), own=np.arange(n)).indices
    differences = (centred[:, None] - centred[close]).reshape(-1, width)
    variances, axes = np.linalg.eigh(differences.T @ differences / len(differences))
    if variances[-1] <= 0:
        return np.eye(width)
    # Few cells estimate a covariance badly, so it is shrunk towards a sphere.
    shrinkage = max(width / (width + n), 1e-3)
    return axes / np.sqrt((1 - shrinkage) * np.maximum(variances, 0) + shrinkage * variances.mean())


def _pull_in(scaled: np.ndarray) -> np.ndarray:
    """Draw far outliers towards the centre, or they would set every mean and covariance."""
    return scaled / np.maximum(np.abs(scaled).max(axis=1, keepdims=True) / 10, 1)


@dataclass(frozen=True)
class Frame:
    """An embedding's principal axes, in units of its own spread."""

    median: np.ndarray
    scale: float
    mean: np.ndarray
    axes: np.ndarray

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
    spans = np.abs(sample).max(axis=1)
    scale = float(np.quantile(spans[spans > 0], 0.75)) if spans.any() else 1.0
    sample = _pull_in(np.clip(sample / scale, -1e12, 1e12))
    mean = sample.mean(axis=0)
    variances, axes = principal_axes(sample - mean, MAX_AXES)
    return Frame(median, scale, mean, axes[:, : max(1, int((variances > 1e-10 * variances[0]).sum()))])


@dataclass(frozen=True)
class View:
    """The leading principal axes of one embedding, whitened by local noise and projected on a sphere."""

    source: int
    whitening: np.ndarray
    height: float

    @property
    def n_axes(self) -> int:
        """How many principal axes the view keeps."""
        return len(self.whitening)

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        """Map principal coordinates to float32 rows of length 1."""
        return _on_sphere(coordinates[:, : self.n_axes] @ self.whitening, self.height)


@dataclass(frozen=True)
class Space:
    """The views of several embeddings, side by side. Each embedding's trust is shared among its views."""

    frames: list[Frame]
    views: list[View]
    trust: np.ndarray

    @classmethod
    def fit(cls, embeddings: list[np.ndarray], trust: np.ndarray, rng: np.random.Generator) -> "Space":
        """Give each embedding a view of its leading axes and, if it has more, a view of them all."""
        frames = [fit_frame(embedding, rng) for embedding in embeddings]
        few = sample_rows(len(embeddings[0]), _NOISE_SAMPLE, rng)
        views = []
        for source, (frame, embedding) in enumerate(zip(frames, embeddings, strict=True)):
            coordinates = frame(embedding[few], tame=True)
            for cut in sorted({min(LEADING_AXES, coordinates.shape[1]), coordinates.shape[1]}):
                whitening = _noise_whitening(coordinates[:, :cut])
                views.append(View(source, whitening, _lift_height(coordinates[:, :cut] @ whitening)))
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

    @property
    def leading_columns(self) -> np.ndarray:
        """The columns of a joint row that hold each embedding's view of its leading axes."""
        parts = [part for view, part in zip(self.views, self.columns, strict=True) if view.n_axes <= LEADING_AXES]
        return np.r_[tuple(parts)]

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
        parts = zip(self.frames, embeddings, np.sqrt(self.trust), strict=True)
        return np.hstack([frame(embedding[rows], tame=True) * share for frame, embedding, share in parts])
