"""Turns `use_rep` into embeddings, for one AnnData."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core._expression import FURTHER_NORMALISATIONS, Components
from ..core._workers import Workers
from . import matrices
from .arguments import Settings, require_key, storable
from .changes import Changes
from .expression import NARROW, Expression, genes_of_plain_pca, inspect_expression, variable_genes
from .projection import MAIN, Projection
from .report import info, warn
from .slots import PCA, PCA_LOADINGS, PCA_NOTES, Names, is_mudata

_CORRECTIONS = re.compile("harmony|scvi|scanvi|scanorama|mnn|integrated|corrected", re.IGNORECASE)


def looks_corrected(rep: str) -> bool:
    """Tell by its name an embedding that a batch correction made."""
    return bool(_CORRECTIONS.search(rep))


def has_x(data: Any) -> bool:
    """Tell whether there is an `X` to read."""
    return not is_mudata(data) and data.n_vars > 0 and data.X is not None


@dataclass(frozen=True)
class Embedding:
    """Checked values, or a Dask array that is checked as it is read. `name` starts its kernels' names."""

    name: str
    rep: str
    values: Any
    share: float = 1.0
    columns: pd.Index | None = None
    is_x: bool = False
    was_logged: bool = False


@dataclass(frozen=True)
class Reader:
    """Reads embeddings for one call. Those that it has to compute are put in `changes`."""

    settings: Settings
    names: Names
    changes: Changes
    workers: Workers
    keep_lazy: bool = False
    log_counts: bool = True

    def named(self, adata: Any, rep: str) -> Embedding:
        """Read `obsm[rep]`, cut to `n_pcs` columns, or `X`, which as in scanpy is never cut."""
        is_x = rep == "X" and rep not in adata.obsm
        if not is_x:
            require_key(rep, adata.obsm, "`obsm`")
        elif not has_x(adata):
            raise ValueError(f"`X` is empty. Pass one of the `obsm` keys as `use_rep`: {list(adata.obsm)}.")
        label, matrix = ("`X`", adata.X) if is_x else (f'`obsm["{rep}"]`', adata.obsm[rep])
        stays_lazy = self.keep_lazy and matrices.is_lazy(matrix)
        matrix = matrices.as_dask(matrix) if stays_lazy else matrix
        matrix = matrices.leading_columns(matrix, label, None if is_x else self.settings.n_pcs)
        columns = adata.var_names if is_x else getattr(matrix, "columns", None)
        embedding = Embedding(storable(rep.removeprefix("X_") or rep), rep, matrix, columns=columns, is_x=is_x)
        if stays_lazy:
            return embedding
        values = matrices.read_embedding(matrix, label)
        is_counts = matrices.are_whole_counts if is_x else matrices.looks_like_counts
        if self.log_counts and self.settings.preset_name != "paper" and is_counts(values):
            warn(f"{label} holds raw counts, so log1p was applied to a copy. Normalise it to choose another way.")
            return replace(embedding, values=np.log1p(values, dtype=np.float64), was_logged=True)
        return replace(embedding, values=values)

    def default(self, adata: Any, *, may_store_pca: bool = True) -> list[Embedding]:
        """Read `X_pca`, computing it if absent, and add embeddings of our own where that is safe."""
        if self.settings.n_pcs == 0:
            return [self.named(adata, "X")]
        if corrected := [key for key in adata.obsm if looks_corrected(key)]:
            warn(f'`obsm["{corrected[0]}"]` looks batch-corrected but is not used. To use it, name it in `use_rep`.')
        if PCA in adata.obsm:
            pca = self.named(adata, PCA)
            return [pca, *self._beside_pca(adata, pca)]
        if not has_x(adata):
            raise ValueError(
                f'There is neither `X` nor `obsm["{PCA}"]`. Pass `use_rep`; `obsm` has {list(adata.obsm)}.'
            )
        if adata.n_vars <= NARROW:
            return [self.named(adata, "X")]
        return self._without_pca(adata, may_store_pca)

    def _further(self, expression: Expression) -> list[str]:
        is_wanted = expression.kind != "other" and self.settings.preset_name != "paper"
        return list(FURTHER_NORMALISATIONS) if is_wanted else []

    def _beside_pca(self, adata: Any, pca: Embedding) -> list[Embedding]:
        if adata.n_vars <= NARROW or PCA_LOADINGS not in adata.varm or not has_x(adata):
            return []
        if matrices.is_lazy(pca.values):  # an atlas, whose further embeddings would not fit in memory
            return []
        expression = inspect_expression(adata)
        parts = [(expression.matrix, pca.values)]
        genes = None if expression.kind == "other" else genes_of_plain_pca(adata.varm[PCA_LOADINGS], parts)
        if genes is not None and expression.kind != "log":
            warn(
                f'`obsm["{PCA}"]` is a PCA of counts that were not log-normalised, so depth may drive the clusters. '
                "Run `sc.pp.normalize_total`, `sc.pp.log1p` and `sc.pp.pca`."
            )
        if genes is None or expression.kind != "log" or not self._further(expression):
            info(f"    using {PCA} alone: further embeddings need it to be the plain PCA of log-normalised X")
            return []
        try:
            fit = Projection.fit(expression, genes, self._further(expression), self.settings.seed, self.workers)
            return [self._own(name, values) for name, values in fit.apply(expression, self.workers).items()]
        except matrices.NotFiniteError as error:  # in a row that the inspection did not sample
            info(f"    using {PCA} alone: {error}")
            return []

    def _without_pca(self, adata: Any, may_store_pca: bool) -> list[Embedding]:
        expression = inspect_expression(adata)
        unlogged = expression.kind in ("counts", "linear")
        if unlogged:
            warn(
                "`X` holds counts that are not log-normalised, so a copy was scaled to equal depth and logged; `X` is "
                "unchanged. Run `sc.pp.normalize_total` and `sc.pp.log1p` before you look for marker genes."
            )
        genes = np.flatnonzero(variable_genes(adata))
        projection = Projection.fit(
            expression, genes, [MAIN, *self._further(expression)], self.settings.seed, self.workers
        )
        computed = projection.apply(expression, self.workers)
        main = computed.pop(MAIN)
        further = [self._own(name, values) for name, values in computed.items()]
        if unlogged or not may_store_pca:
            return [self._own(MAIN, main), *further]
        self._store_pca(adata.n_vars, projection.genes, projection.components[MAIN], main)
        return [Embedding(MAIN, PCA, main[:, : self.settings.n_pcs]), *further]

    def _own(self, name: str, values: np.ndarray) -> Embedding:
        self.changes["obsm"][self.names.embedding(name)] = values
        return Embedding(name, self.names.embedding(name), values[:, : self.settings.n_pcs])

    def _store_pca(self, n_genes: int, genes: np.ndarray, components: Components, scores: np.ndarray) -> None:
        """Store a PCA where `sc.pp.pca` does."""
        loadings = np.zeros((n_genes, scores.shape[1]), scores.dtype)
        loadings[genes] = components.loadings
        self.changes["obsm"][PCA], self.changes["varm"][PCA_LOADINGS] = scores, loadings
        self.changes["uns"][PCA_NOTES] = {
            "params": {"zero_center": True, "use_highly_variable": False},
            "variance": components.variances,
            "variance_ratio": components.variances / max(components.total_variance, 1e-30),
        }
