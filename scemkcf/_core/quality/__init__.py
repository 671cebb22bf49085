"""One sample's raw counts in; its damaged cells, and each cell's probability of being a doublet, out."""

from .constants import MIN_CELLS_FOR_DAMAGE, MIN_CELLS_FOR_DOUBLETS, MIN_DOUBLET_SCORE
from .sample import CellQuality, judge_sample

__all__ = ["MIN_CELLS_FOR_DAMAGE", "MIN_CELLS_FOR_DOUBLETS", "MIN_DOUBLET_SCORE", "CellQuality", "judge_sample"]
