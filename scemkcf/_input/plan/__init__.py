"""Decides what a call will read and compute. Nothing here computes an embedding or warns."""
