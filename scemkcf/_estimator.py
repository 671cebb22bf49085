"""The scikit-learn estimator."""

from typing import Any, Literal, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import validate_data

from ._core.compute.workers import Workers
from ._core.pipeline import cluster
from ._core.records import Inputs, Kernel, Task
from ._input.arguments.batches import Batches
from ._input.arguments.checks import RandomState, Settings, cluster_numbers, is_list, yes_or_no
from ._input.arguments.limits import Preparation, Workload, check_chosen_n_clusters, warn_if_few_cells
from ._input.arguments.types import PresetName, SearchName
from ._input.embed.correction import corrected_values
from ._input.embed.embedding import Embedding
from ._input.embed.graphs import read_whole_kernel
from ._log import warn_if_no_structure, working
from ._matrix.blocks import read_embedding
from ._matrix.damage import require_intact


class EMKCF(ClusterMixin, BaseEstimator):
    """Efficient Multiple Kernel Concept Factorization, for arrays.

    It runs the same code as :func:`scemkcf.tl.emkcf`, on the values as they are given.

    Parameters
    ----------
    n_clusters
        The number of clusters. None chooses it, which `preset="paper"` cannot.
    kernel
        `"features"`: `X` is an array of samples by features, or a list of such views. `"precomputed"`: `X` is an
        n × n kernel, or a list or stack of them. Those are read a block of rows at a time, so memory maps work.
    subclusters, n_neighbors, preset, search, random_state
        As in :func:`scemkcf.tl.emkcf`.
    n_jobs
        Threads to use; -1 for all cores. None is 1.

    Attributes
    ----------
    labels_ : numpy.ndarray
        Each sample's cluster, numbered from 0 by falling size.
    confidence_ : numpy.ndarray
        From 0 to 1, low between clusters.
    subcluster_labels_, subcluster_confidence_ : numpy.ndarray or None
        The same for subclusters, numbered by their cluster and then by falling size. None if there are none.
    embedding_ : numpy.ndarray
        The consensus factor U, with a column for each cluster.
    n_clusters_ : int
        The number of clusters.
    weights_ : numpy.ndarray
        Each sparse kernel's influence, summing to 1.
    kernel_views_ : numpy.ndarray
        For each sparse kernel, the position in `X` of the view or kernel that it came from.
    objective_ : numpy.ndarray
        The objective after each iteration.
    n_iter_ : int
        The number of iterations.
    n_features_in_ : int
        The number of columns of the first view or kernel.
    """

    subclusters = True  # for estimators that were pickled without it

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        kernel: Literal["features", "precomputed"] = "features",
        subclusters: bool = True,
        n_neighbors: int = 15,
        preset: PresetName = "cells",
        search: SearchName = "auto",
        random_state: RandomState = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.kernel = kernel
        self.subclusters = subclusters
        self.n_neighbors = n_neighbors
        self.preset = preset
        self.search = search
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags

    def fit(self, X: Any, y: Any = None, *, batches: Any = None) -> Self:
        """Cluster the samples of `X`. `y` is ignored.

        `batches` has a label for each sample, or a column of labels for each kind of batch. Their effect is removed
        from a copy of each view, as by `batch_key` in :func:`scemkcf.tl.emkcf`.
        """
        if self.kernel not in ("features", "precomputed"):
            raise ValueError(f"`kernel` is {self.kernel!r}. Choose from: 'features', 'precomputed'.")
        if is_list(self.n_clusters):
            raise TypeError("`n_clusters` must be one number here. Fit once for each, or use `scemkcf.tl.emkcf`.")
        settings = Settings.check(
            preset=self.preset,
            n_neighbors=self.n_neighbors,
            search=self.search,
            random_state=self.random_state,
            n_jobs=1 if self.n_jobs is None else self.n_jobs,
        )
        numbers = cluster_numbers(self.n_clusters, settings.preset_name)
        subclusters = yes_or_no(self.subclusters, "subclusters")
        task = Task(settings.preset, numbers, subclusters, settings.seed, check_chosen_n_clusters)
        views = self._views(X)
        n_samples = next(iter(views.values())).shape[0]
        workload = Workload(n_samples, numbers, settings)
        workload.check_limits()
        to_make_dense = [(name, view.shape) for name, view in views.items() if sparse.issparse(view)]
        workload.check_memory(
            len(views), Preparation(dense_inputs=tuple(to_make_dense) if self.kernel == "features" else ())
        )
        if batches is not None and self.kernel == "precomputed":
            raise ValueError("A precomputed kernel cannot be corrected. Pass features, or leave out `batches`.")
        codes = None if batches is None else Batches.from_array(batches, n_samples).codes

        with working(settings.n_threads) as workers:
            outcome = cluster(self._inputs(views, codes, settings, workers), task, workers)
        (clustering,) = outcome.clusterings
        warn_if_few_cells(outcome.kernels, settings)
        warn_if_no_structure(numbers, clustering)

        self.labels_ = clustering.labels
        self.confidence_ = clustering.confidence
        self.embedding_ = clustering.factor
        self.subcluster_labels_ = clustering.subclusters.labels if clustering.subclusters else None
        self.subcluster_confidence_ = clustering.subclusters.confidence if clustering.subclusters else None
        self.n_clusters_ = clustering.n_clusters
        self.weights_ = clustering.weights
        self.kernel_views_ = np.array([kernel.source for kernel in outcome.kernels.kernels])
        self.objective_ = clustering.objective
        self.n_iter_ = len(clustering.objective)
        return self

    def _inputs(
        self, views: dict[str, Any], batches: np.ndarray | None, settings: Settings, workers: Workers
    ) -> Inputs:
        if self.kernel == "features":
            embeddings = [read_embedding(view, name) for name, view in views.items()]
            if batches is not None:
                read = [Embedding(name, name, values, name) for name, values in zip(views, embeddings, strict=True)]
                embeddings = corrected_values(read, batches, settings.seed, workers)
            return Inputs(
                embeddings,
                np.ones(len(views)),
                n_neighbors=settings.n_neighbors,
                search=settings.search,
                batches=batches,
            )
        kernels = [read_whole_kernel(view, name, settings.n_neighbors, workers) for name, view in views.items()]
        return Inputs([], np.ones(0), [Kernel(matrix, source) for source, matrix in enumerate(kernels)])

    def _views(self, X: Any) -> dict[str, Any]:
        """Check the shapes, and name each view for messages."""
        precomputed = self.kernel == "precomputed"
        several = isinstance(X, list | tuple) and len(X) > 0 and all(np.ndim(view) == 2 for view in X)
        views = list(X) if several or (precomputed and getattr(X, "ndim", 0) == 3) else [X]
        names = ["X"] if len(views) == 1 else [f"X[{i}]" for i in range(len(views))]
        for i, view in reversed(list(enumerate(views))):  # the first goes last, and so sets `n_features_in_`
            require_intact(view, names[i])
            # A kernel on disk must not be read here.
            lazily = precomputed and hasattr(view, "shape") and len(view.shape) == 2 and not hasattr(view, "iloc")
            checks = {"accept_sparse": "csr", "ensure_all_finite": False, "ensure_min_samples": 2}
            view = validate_data(self, view, skip_check_array=lazily, **checks)
            views[i] = view.tocsr() if sparse.issparse(view) else view
            if precomputed and view.shape[0] != view.shape[1]:
                raise ValueError(f"A precomputed kernel must be square, but {names[i]} has shape {view.shape}.")
        lengths = [view.shape[0] for view in views]
        if len(set(lengths)) > 1:
            raise ValueError(f"The views hold {lengths} samples. Give each the same samples, in the same order.")
        return dict(zip(names, views, strict=True))
