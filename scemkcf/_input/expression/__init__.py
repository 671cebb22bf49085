"""Reads the normalised values and the raw counts behind a run."""
