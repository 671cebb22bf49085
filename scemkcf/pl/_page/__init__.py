"""One page about a run, for a reader who does not use Python."""

from .page import render

SUFFIXES = (".html", ".htm")

__all__ = ["SUFFIXES", "render"]
