"""Rows of any matrix: in memory, in a file, or in Dask."""
