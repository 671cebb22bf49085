"""Preprocessing: the kernels alone."""

from ._kernels import kernels

__all__ = ["kernels"]
