"""Random streams. Each step has its own, so that running or skipping one changes no other."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The steps that draw random numbers. Results depend on these values, so never renumber them."""

    KERNELS = 0
    START = 1
    PICK_SKETCH = 2
    EXTEND_SKETCH = 3
    PCA_SUBSAMPLE = 4
    MISSING_CELLS = 5
    SUBCLUSTERS = 6
    BATCHES = 7
    QUALITY = 8
    TRANSFER = KERNELS  # so that a reference gets the views that it was clustered in

    def rng(self, seed: int) -> np.random.Generator:
        """Start this step's stream for the user's seed."""
        return np.random.default_rng([seed, self.value])


def fixed_direction(width: int) -> np.ndarray:
    """Give a random vector, shape (width,), that is the same for every seed. Cells are sorted by projection on it."""
    return np.random.default_rng(0).normal(size=width)
