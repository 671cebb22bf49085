"""Compares conditions with samples as the replicates: the design, the groups' shares, and their genes."""
