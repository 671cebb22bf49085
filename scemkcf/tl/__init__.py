"""Tools: cluster cells, name their types, compare conditions, and label new ones."""

from ._annotate import annotate
from ._compare import compare
from ._emkcf import emkcf
from ._transfer import transfer

__all__ = ["annotate", "compare", "emkcf", "transfer"]
