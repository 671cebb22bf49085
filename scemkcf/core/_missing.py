"""Fills in the cells that some embeddings lack, from their nearest cells in an embedding that has them."""

import numpy as np

from ._arrangement import Arrangement
from ._neighbors import build_index
from ._views import Space
from ._workers import Workers

_DONORS = 5


def fill_missing(
    embeddings: list[np.ndarray], present: list[np.ndarray], rng: np.random.Generator, workers: Workers
) -> None:
    """Give each absent row the mean of its nearest present rows. Those that no embedding links stay absent.

    The arrays in `embeddings` and `present` are updated in place.
    """
    measured = [mask.copy() for mask in present]
    for target, known, filled in zip(embeddings, measured, present, strict=True):
        for guide, guided in zip(embeddings, measured, strict=True):
            donors, takers = np.flatnonzero(known & guided), np.flatnonzero(~filled & guided)
            if len(donors) < 2 or not len(takers):
                continue
            donors = donors[Arrangement.by_content([guide[donors], target[donors]]).rows]
            space = Space.fit([guide[donors]], np.ones(1), rng)
            points, queries = (space.joint([guide[rows]], workers) for rows in (donors, takers))
            nearest = build_index(points, rng, workers)(queries, min(_DONORS, len(donors)), workers)
            target[takers] = target[donors[nearest.indices]].mean(axis=1)
            filled[takers] = True
