"""k-nearest-neighbour imputation of the cells that some embeddings lack, from an embedding that has them."""

import numpy as np

from ..compute.order import CellOrder
from ..compute.workers import Workers
from ..embed import ViewSet
from ..search import build_index
from .constants import IMPUTATION_NEIGHBORS


def fill_missing(
    embeddings: list[np.ndarray], present: list[np.ndarray], rng: np.random.Generator, workers: Workers
) -> None:
    """Impute each missing row of an embedding by the mean of the cells that are nearest in another embedding.

    Parameters
    ----------
    embeddings : list of (n_cells, n_columns)
        Filled in place.
    present : list of (n_cells,)
        For each embedding, the cells that it has. Imputed cells are marked in place. A cell stays missing if no
        embedding that has it shares two cells with this one.
    """
    measured = [mask.copy() for mask in present]
    for target, in_target, is_filled in zip(embeddings, measured, present, strict=True):
        for guide, in_guide in zip(embeddings, measured, strict=True):
            in_both = np.flatnonzero(in_target & in_guide)
            missing = np.flatnonzero(~is_filled & in_guide)
            if len(in_both) < 2 or not len(missing):
                continue
            in_both = in_both[CellOrder.by_content([guide[in_both], target[in_both]]).rows]
            views = ViewSet.fit([guide[in_both]], np.ones(1), rng)
            search = build_index(views.joint([guide[in_both]], workers), rng, workers)
            queries = views.joint([guide[missing]], workers)
            nearest = search(queries, min(IMPUTATION_NEIGHBORS, len(in_both)), workers)
            target[missing] = target[in_both[nearest.indices]].mean(axis=1)
            is_filled[missing] = True
