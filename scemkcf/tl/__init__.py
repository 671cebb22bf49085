"""Tools: cluster cells, and label new ones."""

from ._emkcf import emkcf
from ._transfer import transfer

__all__ = ["emkcf", "transfer"]
