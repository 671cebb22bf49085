"""Reads a study: finds its samples, with any sample sheet, and joins their matrices."""

from .joining import describe_pooled, read_study
from .samples import Study, find_study
from .sheet import SAMPLE

__all__ = ["SAMPLE", "Study", "describe_pooled", "find_study", "read_study"]
