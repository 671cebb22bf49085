"""Cell counts by sample and a design in; tests of each group's share out."""

from .linear import compare_shares

__all__ = ["compare_shares"]
