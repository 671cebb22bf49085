"""Preprocessing: quality control, and the kernels alone."""

from ._kernels import kernels
from ._qc import qc

__all__ = ["kernels", "qc"]
