"""Reads lists of markers, and names cells by them and by hand."""
