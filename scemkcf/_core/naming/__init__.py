"""Names cells by lists of markers."""

from .choose import Naming, name_cells
from .contest import UNNAMED, Signatures
from .extend import Extension
from .levels import MarkerValues

__all__ = ["UNNAMED", "Extension", "MarkerValues", "Naming", "Signatures", "name_cells"]
