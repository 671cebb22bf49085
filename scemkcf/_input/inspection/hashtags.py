"""Features that say nothing of a cell's type, known by their values: hashtags, and untransformed channels."""

import numpy as np

from ..._core.compute.arrays import otsu_threshold
from . import words
from .agreement import adjusted_r2

# A hashtag is bimodal: Otsu's threshold explains this share of its variance.
_BIMODAL = 0.7
# This share of the cells has just one hashtag.
_WITH_ONE = 0.7
# The cell types explain less than this share of whether a cell has it.
_UNRELATED = 0.2
# A candidate is dropped from a set of hashtags only if that helps by more than this share of the cells.
_MIN_GAIN = 0.01
MIN_HASHED_CELLS = 60
# A channel that spreads this many times as widely as the usual one drowns them all. Components may differ more.
_OUT_OF_SCALE = 30
_OUT_OF_SCALE_UNNAMED = 1_000
# A spread leaves out the extreme cells. The usual one is below the median, since nearly half the channels may be off.
_SPREAD_QUANTILES = (0.01, 0.99)
_USUAL_QUANTILE = 0.4
_MIN_CHANNELS = 3


def _gate(panel: np.ndarray, is_logged: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cut each feature at Otsu's threshold. Give where it is on (n_cells, n_features), and which are bimodal."""
    logs = panel if is_logged else np.log1p(np.maximum(panel, 0))
    thresholds, explained = np.array([otsu_threshold(column) for column in logs.T]).T
    return logs > thresholds, explained > _BIMODAL


def hashtag_candidates(panel: np.ndarray, feature_names: np.ndarray, is_logged: bool) -> np.ndarray:
    """Give the positions of the features that are clearly on or off, and are not named like markers."""
    _, is_bimodal = _gate(panel, is_logged)
    return np.flatnonzero(is_bimodal & ~words.matching(words.MARKER, feature_names))


def hashtags_among(candidates: np.ndarray, panel: np.ndarray, is_logged: bool, components: np.ndarray) -> np.ndarray:
    """Narrow the candidates to a set of which nearly every cell has just one, whatever its type. It may be empty.

    Lineage markers exclude each other too, but are predicted by the same cells' `components` in another modality.
    """
    is_on, _ = _gate(panel, is_logged)
    is_unrelated = [adjusted_r2(components, is_on[:, [column]].astype(float)) < _UNRELATED for column in candidates]
    candidates = candidates[np.array(is_unrelated, bool)]

    def share_with_one(features: np.ndarray) -> float:
        return float((is_on[:, features].sum(axis=1) == 1).mean())

    while len(candidates) > 1:
        fewer = max((np.delete(candidates, i) for i in range(len(candidates))), key=share_with_one)
        if share_with_one(candidates) >= max(_WITH_ONE, share_with_one(fewer) - _MIN_GAIN):
            return candidates
        candidates = fewer
    return candidates[:0]


def out_of_scale(panel: np.ndarray, feature_names: np.ndarray) -> np.ndarray:
    """Mark the few channels that were not transformed along with the markers."""
    spreads = np.ptp(np.quantile(panel.astype(np.float64), _SPREAD_QUANTILES, axis=0), axis=0)
    if (spreads > 0).sum() < _MIN_CHANNELS or words.mostly(words.COMPONENT, feature_names):
        return np.zeros(len(feature_names), bool)
    limit = _OUT_OF_SCALE_UNNAMED if words.mostly(words.NUMBER, feature_names) else _OUT_OF_SCALE
    return spreads > limit * np.quantile(spreads[spreads > 0], _USUAL_QUANTILE)
