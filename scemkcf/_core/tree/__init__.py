"""The consensus graph and the cells' coordinates in; a hierarchy of the cells, with a suggested cut, out.

The graph is over-clustered, and the resulting *groups* are merged pair by pair. Start at `build`.
"""

from .build import Tree, build_tree
from .hierarchy import Hierarchy, Tier
from .noise import cells_to_test, without_noise

__all__ = ["Hierarchy", "Tier", "Tree", "build_tree", "cells_to_test", "without_noise"]
