"""Tools: cluster cells, name their types, and label new ones."""

from ._annotate import annotate
from ._emkcf import emkcf
from ._transfer import transfer

__all__ = ["annotate", "emkcf", "transfer"]
