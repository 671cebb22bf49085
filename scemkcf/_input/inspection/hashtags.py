"""Features that say nothing of a cell's type: hashtags, and what an instrument records beside its markers."""

from collections.abc import Callable

import numpy as np

from ..._core.compute.arrays import otsu_threshold
from ..._matrix.blocks import dense
from ..._matrix.rows import Matrix
from . import words
from .agreement import explained

Guide = Callable[[Matrix], tuple[np.ndarray, np.ndarray] | None]
"""Gives a panel's values for some cells, and where those cells lie in another modality."""

# A hashtag is clearly on or off, nearly every cell has just one, and cell types do not tell which.
_ON_OR_OFF, _WITH_ONE, _UNRELATED = 0.7, 0.7, 0.2
# A channel that spreads this many times as widely as the usual one drowns them all. Components may differ more.
_OUT_OF_SCALE, _OUT_OF_SCALE_UNNAMED = 30, 1_000
# A spread leaves out the extreme cells. The usual one is below the median, since nearly half the channels may be off.
_SPREAD_QUANTILES, _USUAL_QUANTILE, _LEAST_CHANNELS = (0.01, 0.99), 0.4, 3
# A candidate is dropped from a set of hashtags only if that helps by more than this share of the cells.
_LEAST_GAIN = 0.01
LEAST_HASHED_CELLS = 60


def _on_or_off(panel: np.ndarray, is_logged: bool) -> tuple[np.ndarray, np.ndarray]:
    """Mark where each feature is high, and the features that are clearly high or low."""
    logs = panel if is_logged else np.log1p(np.maximum(panel, 0))
    thresholds, clarity = np.array([otsu_threshold(column) for column in logs.T]).T
    return logs > thresholds, clarity > _ON_OR_OFF


def _one_in_each_cell(is_on: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Narrow the candidates to a set of which nearly every cell has just one. It may come out empty."""

    def share(features: np.ndarray) -> float:
        return float((is_on[:, features].sum(axis=1) == 1).mean())

    while len(candidates) > 1:
        fewer = max((np.delete(candidates, i) for i in range(len(candidates))), key=share)
        if share(candidates) >= max(_WITH_ONE, share(fewer) - _LEAST_GAIN):
            return candidates
        candidates = fewer
    return candidates[:0]


def behave_like_hashtags(panel: Matrix, names: np.ndarray, is_logged: bool, guide: Guide) -> np.ndarray:
    """Mark hashtags by their values. Lineage markers exclude each other too, but go with the other modality."""
    marked, (_, is_clear) = np.zeros(panel.shape[1], bool), _on_or_off(dense(panel.subsample), is_logged)
    candidates = np.flatnonzero(is_clear & ~words.matching(words.MARKER, names))
    if len(candidates) < 2 or panel.shape[0] < LEAST_HASHED_CELLS or (paired := guide(panel)) is None:
        return marked
    is_on, axes = _on_or_off(paired[0], is_logged)[0], paired[1]
    unrelated = [one for one in candidates if explained(axes, is_on[:, [one]].astype(float)) < _UNRELATED]
    marked[_one_in_each_cell(is_on, np.array(unrelated, int))] = True
    return marked


def out_of_scale(panel: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Mark the few channels that were not transformed along with the markers."""
    spreads = np.ptp(np.quantile(panel.astype(np.float64), _SPREAD_QUANTILES, axis=0), axis=0)
    if (spreads > 0).sum() < _LEAST_CHANNELS or words.mostly(words.COMPONENT, names):
        return np.zeros(len(names), bool)
    limit = _OUT_OF_SCALE_UNNAMED if words.mostly(words.NUMBER, names) else _OUT_OF_SCALE
    return spreads > limit * np.quantile(spreads[spreads > 0], _USUAL_QUANTILE)
