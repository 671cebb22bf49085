"""`layer`, `mask_var` and `kind`: what the user says that the input holds."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from ..findings import Notes
from ..form import KindName
from .checks import require_key
from .container import Container

VARIABLE = "highly_variable"


class _Default(enum.Enum):
    DEFAULT = enum.auto()

    def __repr__(self) -> str:
        return "DEFAULT"


DEFAULT: Any = _Default.DEFAULT
"""`mask_var` was not given. As in `sc.pp.pca`, None means all features."""


def _as_mask(values: Any, n_features: int, name: str) -> np.ndarray:
    if np.shape(values) != (n_features,):
        raise ValueError(
            f"{name} must be a column of `var`, or True or False for each of {n_features:,} features, but its shape "
            f"is {np.shape(values)}. For a list of genes, pass `adata.var_names.isin(genes)`."
        )
    column = pd.Series(np.asarray(values, object))
    if pd.api.types.infer_dtype(column.dropna()) != "boolean":  # a join leaves missing values
        raise ValueError(f"{name} must hold True or False for each feature. Compare it with a value to get those.")
    return column.dropna().astype(bool).reindex(column.index, fill_value=False).to_numpy()


@dataclass(frozen=True)
class MatrixOptions:
    """The three arguments. For a MuData, each may be a dictionary by modality."""

    layer: Any = None
    mask_var: Any = DEFAULT
    kind: Any = None

    @classmethod
    def check(cls, data: Container, layer: Any, mask_var: Any, kind: Any) -> "MatrixOptions":
        """Check what can be checked without reading."""
        for one in kind.values() if isinstance(kind, Mapping) else [kind]:
            if one is not None and not (isinstance(one, str) and one in get_args(KindName)):
                raise ValueError(f"`kind` is {one!r}. Choose from: {', '.join(map(repr, get_args(KindName)))}.")
        for one in layer.values() if isinstance(layer, Mapping) else [layer]:
            if one is not None and not isinstance(one, str):
                raise TypeError(f"`layer` must be the name of a layer, as text; it is of type {type(one).__name__}.")
        for name, value in (("layer", layer), ("mask_var", mask_var), ("kind", kind)):
            if isinstance(value, Mapping) and data.is_mudata:
                for modality in value:
                    require_key(modality, data.modalities, "the modalities")
            elif isinstance(value, Mapping) and name != "kind":
                raise TypeError(f"`{name}` may be a dict only for a MuData. For an AnnData, pass one value.")
        return cls(layer, mask_var, kind)

    def __bool__(self) -> bool:
        return self.choose_features or self.kind is not None

    @property
    def choose_features(self) -> bool:
        """Whether `layer` or `mask_var` is given. No stored embedding is known to come from those values."""
        return self.layer is not None or self.mask_var is not DEFAULT

    def mask(self, adata: Container) -> np.ndarray | None:
        """Mark the features that `mask_var` keeps. None if it was not given."""
        if self.mask_var is DEFAULT or self.mask_var is None:
            return None if self.mask_var is DEFAULT else np.ones(adata.n_vars, bool)
        if isinstance(self.mask_var, str):
            require_key(self.mask_var, adata.var.columns, "`var`")
            mask = _as_mask(adata.var[self.mask_var], adata.n_vars, f'`var["{self.mask_var}"]`')
        else:
            mask = _as_mask(self.mask_var, adata.n_vars, "`mask_var`")
        if not mask.any():
            raise ValueError("`mask_var` keeps no feature. Mark some as True.")
        return mask

    def of_tables(self, keys: list[str], *, reads_x: bool) -> Mapping[str, Any]:
        """Give the kind of each table that `use_rep` names. Refuse what would have no effect."""
        if self.choose_features and not reads_x:
            raise ValueError(
                "`layer` and `mask_var` choose what embeddings are made from, but `use_rep` names ready ones. "
                "Leave out one or the other."
            )
        if isinstance(self.kind, Mapping):
            for key in self.kind:
                require_key(key, keys, "`use_rep`")
            return self.kind
        if self.kind and len(keys) != 1 and not reads_x:
            raise ValueError("`kind` describes one matrix. Pass a dict by the keys in `use_rep`, or leave it out.")
        return {"X" if reads_x else key: self.kind for key in keys}

    def by_modality(self, mdata: Container, modalities: list[str], notes: Notes) -> dict[str, "MatrixOptions"]:
        """Divide a MuData's options among the modalities that are read."""
        if isinstance(self.kind, str) and len(modalities) > 1:
            raise TypeError(
                f'For a MuData, `kind` is a dict by modality, such as `{{"{modalities[-1]}": "{self.kind}"}}`.'
            )
        if self and not modalities:
            raise ValueError(
                "`layer`, `mask_var` and `kind` describe modalities, and `use_rep` names none. Leave them out."
            )
        kinds = self.kind if isinstance(self.kind, Mapping) else dict.fromkeys(modalities, self.kind)
        layers, masks = self._layers(mdata, modalities, notes), self._masks(mdata, modalities)
        return {name: MatrixOptions(layers.get(name), masks.get(name, DEFAULT), kinds.get(name)) for name in modalities}

    def _layers(self, mdata: Container, modalities: list[str], notes: Notes) -> Mapping[str, Any]:
        if not isinstance(self.layer, str):
            return self.layer or {}
        layers = {name: mdata.modalities[name].layers for name in modalities}
        require_key(self.layer, dict.fromkeys(key for own in layers.values() for key in own), "the modalities' layers")
        found = {name: self.layer for name, own in layers.items() if self.layer in own}
        if lacking := [name for name in modalities if name not in found and mdata.modalities[name].n_vars]:
            notes.warn(
                f"There is no layer {self.layer!r} in {lacking}, which are read as usual. Pass `layer={found}` if that "
                "is right, or leave them out of `use_rep`."
            )
        return found

    def _masks(self, mdata: Container, modalities: list[str]) -> Mapping[str, Any]:
        mask = self.mask_var
        if isinstance(mask, Mapping):
            return mask
        if mask is DEFAULT or mask is None:
            return dict.fromkeys(modalities, mask)
        if isinstance(mask, str) and (
            found := [one for one in modalities if mask in mdata.modalities[one].var.columns]
        ):
            return dict.fromkeys(found, mask)
        whole = self.mask(mdata)
        return {name: mdata.features_in(name, whole) for name in modalities}

    def record(self, adata: Container) -> dict[str, Any]:
        """Give the options of one AnnData as they are stored. A mask becomes the names of its `features`."""
        record = {name: value for name in ("layer", "kind") if (value := getattr(self, name)) is not None}
        if isinstance(self.mask_var, str):
            record["mask_var"] = self.mask_var
        elif (mask := self.mask(adata)) is not None:
            record["features"] = np.asarray(adata.var_names[mask].astype(str), object)
        return record

    @classmethod
    def recorded(cls, adata: Container, record: Mapping[str, Any]) -> "MatrixOptions":
        """Undo `record`, as far as the object still has the layer, the column and the features."""
        mask = record["mask_var"] if record.get("mask_var") in list(adata.var.columns) else None
        if "features" in record and (found := adata.var_names.astype(str).isin(list(record["features"]))).any():
            mask = found
        mask = mask if {"mask_var", "features"} & set(record) else DEFAULT
        has_layer = "layer" not in record or record["layer"] in [*adata.layers, *["raw"] * bool(adata.raw)]
        return cls(record.get("layer"), mask, record.get("kind")) if has_layer else cls(None, mask)
