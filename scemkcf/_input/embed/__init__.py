"""Turns the inspected input into embeddings, kernels, or sums of normalised values."""
