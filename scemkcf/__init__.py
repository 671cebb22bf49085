"""Cluster single cells with Efficient Multiple Kernel Concept Factorization."""
