"""Carries out a plan: reads or computes its embeddings and graphs, and corrects them for batches."""
