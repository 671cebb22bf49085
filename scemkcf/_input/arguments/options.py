"""`layer`, `mask_var` and `kind`: what the user says that the input holds."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..findings import Finding, warning
from ..kinds import KINDS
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


def _each_value(option: Any) -> list[Any]:
    return list(option.values()) if isinstance(option, Mapping) else [option]


@dataclass(frozen=True)
class MatrixOptions:
    """The three arguments. For a MuData, each may be a dictionary by modality. It is false if none was given."""

    layer: Any = None
    mask_var: Any = DEFAULT
    kind: Any = None

    @classmethod
    def check(cls, data: Container, layer: Any, mask_var: Any, kind: Any) -> "MatrixOptions":
        """Check what can be checked without reading."""
        for name in _each_value(kind):
            if name is not None and not (isinstance(name, str) and name in KINDS):
                raise ValueError(f"`kind` is {name!r}. Choose from: {', '.join(map(repr, KINDS))}.")
        for name in _each_value(layer):
            if name is not None and not isinstance(name, str):
                raise TypeError(f"`layer` must be the name of a layer, as text; it is of type {type(name).__name__}.")
        for argument, value in (("layer", layer), ("mask_var", mask_var), ("kind", kind)):
            if isinstance(value, Mapping) and data.is_mudata:
                for modality in value:
                    require_key(modality, data.modalities, "the modalities")
            elif isinstance(value, Mapping) and argument != "kind":
                raise TypeError(f"`{argument}` may be a dict only for a MuData. For an AnnData, pass one value.")
        return cls(layer, mask_var, kind)

    def __bool__(self) -> bool:
        return self.choose_features or self.kind is not None

    @property
    def given(self) -> dict[str, Any]:
        """Those of the arguments that were given, by name."""
        unset = vars(MatrixOptions())
        return {name: value for name, value in vars(self).items() if value is not unset[name]}

    @property
    def choose_features(self) -> bool:
        """Whether `layer` or `mask_var` is given. No stored embedding is known to come from those values."""
        return self.layer is not None or self.mask_var is not DEFAULT

    @property
    def need_new_embeddings(self) -> bool:
        """Whether they rule out the stored embeddings: they choose features, or say that the values are raw."""
        if self.choose_features or isinstance(self.kind, Mapping):
            return True
        return self.kind is not None and not KINDS[self.kind].is_ready

    def mask(self, adata: Container) -> np.ndarray | None:
        """Mark the features that `mask_var` keeps. None if it was not given."""
        if self.mask_var is DEFAULT:
            return None
        if self.mask_var is None:
            return np.ones(adata.n_vars, bool)
        if isinstance(self.mask_var, str):
            require_key(self.mask_var, adata.var.columns, "`var`")
            mask = _as_mask(adata.var[self.mask_var], adata.n_vars, f'`var["{self.mask_var}"]`')
        else:
            mask = _as_mask(self.mask_var, adata.n_vars, "`mask_var`")
        if not mask.any():
            raise ValueError("`mask_var` keeps no feature. Mark some as True.")
        return mask

    def kinds_by_key(self, keys: list[str], *, reads_x: bool) -> Mapping[str, Any]:
        """Give the declared kind of each of the keys in `use_rep`. Refuse options that would have no effect."""
        if self.choose_features and not reads_x:
            raise ValueError(
                "`layer` and `mask_var` choose what embeddings are made from, but `use_rep` names ready ones. "
                "Leave out one or the other."
            )
        if isinstance(self.kind, Mapping):
            for key in self.kind:
                require_key(key, keys, "`use_rep`")
            return self.kind
        if reads_x:
            return {"X": self.kind}
        if self.kind and len(keys) != 1:
            raise ValueError("`kind` describes one matrix. Pass a dict by the keys in `use_rep`, or leave it out.")
        return dict.fromkeys(keys, self.kind)

    def by_modality(self, mdata: Container, modalities: list[str]) -> tuple[dict[str, "MatrixOptions"], list[Finding]]:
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
        layers, findings = self._layers(mdata, modalities)
        masks = self._masks(mdata, modalities)
        options = {
            name: MatrixOptions(layers.get(name), masks.get(name, DEFAULT), kinds.get(name)) for name in modalities
        }
        return options, findings

    def _layers(self, mdata: Container, modalities: list[str]) -> tuple[Mapping[str, Any], list[Finding]]:
        """Give the layer by modality. One name applies to the modalities that have such a layer."""
        if not isinstance(self.layer, str):
            return self.layer or {}, []
        all_layers = [layer for name in modalities for layer in mdata.modalities[name].layers]
        require_key(self.layer, dict.fromkeys(all_layers), "the modalities' layers")
        layers = {name: self.layer for name in modalities if self.layer in mdata.modalities[name].layers}
        lacking = [name for name in modalities if name not in layers and mdata.modalities[name].n_vars]
        if not lacking:
            return layers, []
        return layers, warning(
            f"There is no layer {self.layer!r} in {lacking}, which are read as usual. Pass `layer={layers}` if that "
            "is right, or leave them out of `use_rep`."
        )

    def _masks(self, mdata: Container, modalities: list[str]) -> Mapping[str, Any]:
        """Give `mask_var` by modality. A column is looked for in each one's `var`, and then in the MuData's."""
        if isinstance(self.mask_var, Mapping):
            return self.mask_var
        if self.mask_var is DEFAULT or self.mask_var is None:
            return dict.fromkeys(modalities, self.mask_var)
        if isinstance(self.mask_var, str):
            having_column = [name for name in modalities if self.mask_var in mdata.modalities[name].var.columns]
            if having_column:
                return dict.fromkeys(having_column, self.mask_var)
        mask = self.mask(mdata)
        return {name: mdata.features_in(name, mask) for name in modalities}

    def to_entry(self, adata: Container) -> dict[str, Any]:
        """Give the options of one AnnData as they are stored. A mask becomes the names of its `features`."""
        entry: dict[str, Any] = {}
        if self.layer is not None:
            entry["layer"] = self.layer
        if isinstance(self.kind, Mapping):
            entry["kind"] = {key: kind for key, kind in self.kind.items() if kind is not None}
        elif self.kind is not None:
            entry["kind"] = self.kind
        if isinstance(self.mask_var, str):
            entry["mask_var"] = self.mask_var
        elif self.mask_var is not DEFAULT:
            entry["features"] = np.asarray(adata.var_names[self.mask(adata)].astype(str), object)
        return entry

    @classmethod
    def from_entry(cls, adata: Container, entry: Mapping[str, Any]) -> "MatrixOptions":
        """Undo `to_entry`, as far as the object still has the layer, the column and the features."""
        mask_var = DEFAULT
        if "mask_var" in entry:
            mask_var = entry["mask_var"] if entry["mask_var"] in list(adata.var.columns) else None
        elif "features" in entry:
            is_kept = adata.var_names.astype(str).isin(list(entry["features"]))
            mask_var = is_kept if is_kept.any() else None
        layer = entry.get("layer")
        if layer is None or layer in adata.layers or (layer == "raw" and adata.raw):
            return cls(layer, mask_var, entry.get("kind"))
        return cls(mask_var=mask_var)  # the kind described a layer that is gone
