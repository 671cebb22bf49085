"""Annotation, by a list of markers or by a model of whole transcriptomes: each cell's type and its confidence."""

from .batches import BatchEffects
from .choose import Naming, name_cells
from .classify import Classification, cell_confidence, classify
from .constants import MIN_EXPRESSION, SURE_FIT
from .extend import Extension
from .markers import MarkerValues
from .metacells import Metacells
from .model import TypeModel
from .pseudobulk import Pseudobulk
from .siblings import UNNAMED, Signatures
from .taxonomy import Expected, Taxonomy, expected_markers

__all__ = [
    "MIN_EXPRESSION",
    "SURE_FIT",
    "UNNAMED",
    "BatchEffects",
    "Classification",
    "Expected",
    "Extension",
    "MarkerValues",
    "Metacells",
    "Naming",
    "Pseudobulk",
    "Signatures",
    "Taxonomy",
    "TypeModel",
    "cell_confidence",
    "classify",
    "expected_markers",
    "name_cells",
]
