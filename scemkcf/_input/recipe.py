"""How a run read its input. Later calls read it in the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.embed import Transform
from .._matrix.fingerprint import Fingerprint
from .form import Form

WHOLE = ""
"""An input's owner is the modality of a MuData that holds it, or this for the object itself."""


@dataclass(frozen=True)
class AssayRecipe:
    """One modality's features within a matrix, given by their columns in the whole matrix.

    Of those that were `kept`, embeddings could be made from the `candidates`, and were made from the
    `highly_variable` ones.
    """

    modality: str
    form: Form
    normalisation: Transform | None
    kept: np.ndarray
    candidates: np.ndarray
    highly_variable: np.ndarray


@dataclass(frozen=True)
class MatrixRecipe:
    """The unscaled matrix behind a run. Its `location` is "X", "raw" or "layers/<name>"."""

    location: str
    feature_names: np.ndarray
    fingerprint: Fingerprint
    assays: list[AssayRecipe]


@dataclass(frozen=True)
class Recipe:
    """The `use_rep` that was given; and by owner, the `layer`, `mask_var` and `kind` given and the matrix read."""

    use_rep: list[str] = field(default_factory=list)
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    matrices: Mapping[str, MatrixRecipe] = field(default_factory=dict)
