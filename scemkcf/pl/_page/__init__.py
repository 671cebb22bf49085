"""One page about a study, for a reader who does not use Python."""

from .page import render
from .study import Study

SUFFIXES = (".html", ".htm")

__all__ = ["SUFFIXES", "Study", "render"]
