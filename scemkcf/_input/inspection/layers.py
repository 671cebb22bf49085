"""Which matrix: `X`, a layer or `raw`."""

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
from ..findings import Notes

# As scanpy's users, Seurat and Bioconductor name them.
COUNT_LAYERS = ("counts", "raw_counts", "count", "raw", "umi")
_USUAL_LAYERS = (*COUNT_LAYERS, "logcounts", "data", "lognorm", "log1p", "normalized", "matrix", "spliced")


@dataclass(frozen=True)
class Layer:
    """A matrix at its `location`, with the `holder` whose `var` describes its features: the AnnData, or its `raw`."""

    matrix: Matrix
    holder: Container
    location: str

    @classmethod
    def of(cls, adata: Container, layer: str | None = None) -> "Layer":
        """Take `X`, or a layer. Unless a layer has that name, "raw" is `raw.X`."""
        if layer is None:
            return cls(Matrix.of(adata.X, "`X`"), adata, "X")
        if layer == "raw" and layer not in adata.layers and (raw := cls.of_raw(adata)):
            return raw
        require_key(layer, adata.layers, "`layers`")
        return cls(Matrix.of(adata.layers[layer], f'`layers["{layer}"]`'), adata, f"layers/{layer}")

    @classmethod
    def others(cls, adata: Container) -> Iterator["Layer"]:
        """List the layers, the usual ones first, and then `raw`."""
        order = {name: rank for rank, name in enumerate(_USUAL_LAYERS)}
        for layer in sorted(adata.layers, key=lambda name: order.get(name.lower(), len(order))):
            yield cls.of(adata, layer)
        if raw := cls.of_raw(adata):
            yield raw

    @classmethod
    def of_raw(cls, adata: Container) -> "Layer | None":
        """Take `raw`, if it holds anything."""
        return cls(Matrix.of(raw.X, "`raw.X`"), raw, "raw") if (raw := adata.raw) is not None and raw.n_vars else None

    @classmethod
    def choose(cls, adata: Container, layer: str | None, notes: Notes) -> "Layer | None":
        """Take the layer that was named, or else `X`, or else what a converter left in its place."""
        if layer is not None:
            return cls.of(adata, layer)
        own, other = None if adata.X is None else cls.of(adata), next(cls.others(adata), None)
        if other is None or (own is not None and own.matrix.subsample.nnz):
            return own
        is_known = len(adata.layers) < 2 or any(name.lower() in _USUAL_LAYERS for name in adata.layers)
        remedy = f"{other.matrix.name} is read instead. To choose among {list(adata.layers)}, pass `layer`."
        notes.leave_out("`X`", "it is empty", "" if is_known else remedy)
        return other

    @property
    def is_x(self) -> bool:
        """Whether it is `X`."""
        return self.location == "X"

    @property
    def names(self) -> pd.Index:
        """The features' names."""
        return self.holder.var_names

    @property
    def noted_scale(self) -> float:
        """The scale of the logarithm, by the note that `sc.pp.log1p` leaves."""
        note = self.holder.uns.get("log1p")
        return math.log((isinstance(note, Mapping) and note.get("base")) or math.e)

    @cached_property
    def variable(self) -> np.ndarray:
        """Mark the features that are flagged as highly variable."""
        if VARIABLE not in self.holder.var.columns:
            return np.zeros(len(self.names), bool)
        return pd.Series(np.asarray(self.holder.var[VARIABLE])).isin([True]).to_numpy()  # it may hold NaN
