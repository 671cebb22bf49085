"""Reads markers from a file or a DataFrame, as a nested dict.

`layout` brings any table into rows of types and genes, `accounting` makes sure that no column which matters is passed
over, and `long_form` turns the rows into markers.
"""

from .sources import file_list, frame_list

__all__ = ["file_list", "frame_list"]
