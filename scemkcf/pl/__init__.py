"""Plots of a stored run, in scanpy's manner."""

from ._candidates import candidates
from ._convergence import convergence
from ._markers import markers
from ._qc import qc
from ._report import report
from ._summary import summary
from ._tree import tree
from ._weights import weights

__all__ = ["candidates", "convergence", "markers", "qc", "report", "summary", "tree", "weights"]
