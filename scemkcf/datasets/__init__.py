"""The tutorials' data sets, downloaded once and cached, or read from disk."""

from ._cbmc import cbmc
from ._tabula_muris import fat, trachea

__all__ = ["cbmc", "fat", "trachea"]
