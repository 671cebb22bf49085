"""Plots of a stored run, in scanpy's manner."""

from ._abundance import abundance
from ._candidates import candidates
from ._convergence import convergence
from ._markers import markers
from ._qc import qc
from ._report import report
from ._summary import summary
from ._tree import tree
from ._volcano import volcano
from ._weights import weights

__all__ = ["abundance", "candidates", "convergence", "markers", "qc", "report", "summary", "tree", "volcano", "weights"]
