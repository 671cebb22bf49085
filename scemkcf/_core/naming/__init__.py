"""Marker-based annotation: marker values, signatures and the graph in; each cell's type and confidence out."""

from .choose import Naming, name_cells
from .extend import Extension
from .markers import MarkerValues
from .siblings import UNNAMED, Signatures

__all__ = ["UNNAMED", "Extension", "MarkerValues", "Naming", "Signatures", "name_cells"]
