"""How a run read its input. Later calls read it in the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.embed import Transform
from .._matrix.fingerprint import Fingerprint
from .form import Form

WHOLE = ""
"""The owner of an AnnData's input. Each input of a MuData is owned by a modality."""


@dataclass(frozen=True)
class PartRecipe:
    """One modality of a matrix. Features are given by their columns in the whole matrix.

    Of those `kept`, embeddings could be made from the `eligible` ones, and were made from the `variable` ones.
    """

    modality: str
    form: Form
    normalisation: Transform | None
    kept: np.ndarray
    eligible: np.ndarray
    variable: np.ndarray


@dataclass(frozen=True)
class MatrixRecipe:
    """The unscaled matrix behind a run, at "X", "raw" or "layers/<name>", with the names of all its `features`."""

    location: str
    features: np.ndarray
    fingerprint: Fingerprint
    parts: list[PartRecipe]


@dataclass(frozen=True)
class Recipe:
    """The `use_rep` that was given; and by owner, the `layer`, `mask_var` and `kind` given and the matrix read."""

    use_rep: list[str] = field(default_factory=list)
    options: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    matrices: dict[str, MatrixRecipe] = field(default_factory=dict)
