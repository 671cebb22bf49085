"""The matrices of an AnnData: `X`, its layers and `raw`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._matrix.rows import Matrix
from ..arguments.checks import require_key
from ..arguments.container import Container
from ..arguments.options import VARIABLE
from ..findings import Finding, left_out

# As scanpy's users, Seurat and Bioconductor name them.
COUNT_LAYERS = ("counts", "raw_counts", "count", "raw", "umi")
_USUAL_LAYERS = (*COUNT_LAYERS, "logcounts", "data", "lognorm", "log1p", "normalized", "matrix", "spliced")


@dataclass(frozen=True)
class Layer:
    """`X`, a layer or `raw.X`, with the `holder` whose `var` describes its features: the AnnData, or its `raw`.

    Its `location` is "X", "layers/<name>" or "raw".
    """

    matrix: Matrix
    holder: Container
    location: str

    @classmethod
    def of(cls, adata: Container, name: str | None = None) -> "Layer":
        """Take the layer of this name, or without one, `X`. Unless a layer has that name, "raw" is `raw.X`."""
        if name is None:
            return cls(Matrix.of(adata.X, "`X`"), adata, "X")
        if name == "raw" and name not in adata.layers and (raw := cls.of_raw(adata)):
            return raw
        require_key(name, adata.layers, "`layers`")
        return cls(Matrix.of(adata.layers[name], f'`layers["{name}"]`'), adata, f"layers/{name}")

    @classmethod
    def of_raw(cls, adata: Container) -> "Layer | None":
        """Take `raw`, if it holds anything."""
        raw = adata.raw
        if raw is None or not raw.n_vars:
            return None
        return cls(Matrix.of(raw.X, "`raw.X`"), raw, "raw")

    @classmethod
    def beside_x(cls, adata: Container) -> Iterator["Layer"]:
        """List the layers, the usual ones first, and then `raw`."""
        ranks = {name: rank for rank, name in enumerate(_USUAL_LAYERS)}
        for name in sorted(adata.layers, key=lambda name: ranks.get(name.lower(), len(ranks))):
            yield cls.of(adata, name)
        if raw := cls.of_raw(adata):
            yield raw

    @classmethod
    def all_of(cls, adata: Container) -> list["Layer"]:
        """List `X`, if there is one, and then the others."""
        others = list(cls.beside_x(adata))
        return others if adata.X is None else [cls.of(adata), *others]

    @property
    def is_x(self) -> bool:
        """Whether it is `X`."""
        return self.location == "X"

    @property
    def is_raw(self) -> bool:
        """Whether it is `raw.X`, which may have other features than the AnnData."""
        return self.location == "raw"

    @property
    def feature_names(self) -> pd.Index:
        """The names of all its columns."""
        return self.holder.var_names

    @property
    def noted_log_scale(self) -> float:
        """The natural logarithm of the base that `sc.pp.log1p` noted in `uns`, or 1 without such a note."""
        note = self.holder.uns.get("log1p")
        base = note.get("base") if isinstance(note, Mapping) else None
        return math.log(base or math.e)

    @cached_property
    def is_highly_variable(self) -> np.ndarray:
        """Marks the features that `var` flags as highly variable."""
        if VARIABLE not in self.holder.var.columns:
            return np.zeros(len(self.feature_names), bool)
        return pd.Series(np.asarray(self.holder.var[VARIABLE])).isin([True]).to_numpy()  # it may hold NaN


def choose_layer(adata: Container, name: str | None) -> tuple[Layer | None, list[Finding]]:
    """Take the layer that was named, or else `X`, or else what a converter left in place of an empty `X`."""
    if name is not None:
        return Layer.of(adata, name), []
    x = None if adata.X is None else Layer.of(adata)
    other = next(Layer.beside_x(adata), None)
    if other is None or (x is not None and x.matrix.subsample.nnz):
        return x, []
    is_obvious = len(adata.layers) < 2 or any(layer.lower() in _USUAL_LAYERS for layer in adata.layers)
    remedy = f"{other.matrix.name} is read instead. To choose among {list(adata.layers)}, pass `layer`."
    return other, left_out("`X`", "it is empty", "" if is_obvious else remedy)
