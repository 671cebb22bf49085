"""The colours of clusters, as scanpy gives them; of subclusters, as shades of those; and of types."""

import colorsys
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd

from .._format.slots import Slots
from .._input.arguments.batches import Batches
from .._input.arguments.container import Container, in_memory
from .annotation import UNKNOWN

UNKNOWN_COLOR = "#d3d3d3"
# The distance between two colours, in RGB from 0 to 1, at which small dots can be told apart.
_CLEAR_DIFFERENCE = 0.22


def palette(n_categories: int, stored: Sequence[str] = ()) -> list[str]:
    """Give a hex colour for each category: the `stored` ones if they are enough, or else scanpy's choice."""
    from matplotlib import rcParams
    from matplotlib.colors import is_color_like, to_hex
    from scanpy.plotting import palettes

    style_colors = rcParams["axes.prop_cycle"].by_key().get("color", [])
    for colors in (in_memory(stored), style_colors, palettes.default_20, palettes.default_28, palettes.default_102):
        if len(colors) >= n_categories and all(map(is_color_like, colors)):
            return [to_hex(color) for color in list(colors)[:n_categories]]
    return [to_hex("grey")] * n_categories


def shades(colors: Sequence[str], parents: np.ndarray) -> list[str]:
    """Colour subclusters in shades of their clusters' `colors`.

    `parents` has each subcluster's cluster, in rising order. A cluster's first subcluster takes its colour, and the
    others its hue, from light to dark.
    """
    from matplotlib.colors import to_hex, to_rgb

    subcluster_colors = []
    for color, n_subclusters in zip(colors, np.bincount(parents, minlength=len(colors)), strict=True):
        hue, lightness, saturation = colorsys.rgb_to_hls(*to_rgb(color))
        lightnesses = np.linspace(0.2, 0.85, max(n_subclusters, 3))
        # The shade that is most like the cluster's colour gives way to it.
        lightnesses = np.delete(lightnesses, np.abs(lightnesses - lightness).argmin())[::-1]
        others = [to_hex(colorsys.hls_to_rgb(hue, other, saturation)) for other in lightnesses]
        subcluster_colors += [color, *others][:n_subclusters]
    return subcluster_colors


def told_apart(colors: Sequence[str]) -> list[str]:
    """Keep each colour that differs clearly from those before it, and move the others as little as that takes."""
    from matplotlib.colors import to_hex, to_rgb

    grid = np.indices((11, 11, 11)).reshape(3, -1).T / 10
    # A pale colour is lost on white, and a grey would pass for unknown cells.
    candidates = grid[(grid.mean(axis=1) < 0.8) & (np.ptp(grid, axis=1) > 0.15)]
    clearance = np.full(len(candidates), np.inf)
    chosen = np.empty((len(colors), 3))
    for number, color in enumerate(map(to_rgb, colors)):
        chosen[number] = color
        if np.linalg.norm(chosen[:number] - color, axis=1).min(initial=np.inf) < _CLEAR_DIFFERENCE:
            clear = candidates[clearance >= min(_CLEAR_DIFFERENCE, clearance.max())]
            chosen[number] = clear[np.linalg.norm(clear - color, axis=1).argmin()]
        clearance = np.minimum(clearance, np.linalg.norm(candidates - chosen[number], axis=1))
    return [to_hex(tuple(color)) for color in chosen]


def _is_grey(hex_color: str) -> bool:
    return hex_color[1:3] == hex_color[3:5] == hex_color[5:]


def colors_by_name(names: Sequence[str], data: Container, slots: Slots) -> list[str]:
    """Colour cell types. Those that the column `slots.key` has already keep their colours; unknown is pale grey."""
    earlier_names = pd.Categorical(data.column(slots.key)).categories if slots.key in data.obs else []
    stored = data.uns.get(slots.colors, [])
    colors = {UNKNOWN: UNKNOWN_COLOR}
    if len(stored) == len(earlier_names):
        for name, color in zip(earlier_names, palette(len(earlier_names), stored), strict=True):
            if name in names:
                colors[name] = color
    # A grey would pass for unknown cells, so one more colour is asked for than is needed.
    free = [color for color in palette(len(names) + 1) if color not in colors.values() and not _is_grey(color)]
    new_names = [name for name in names if name not in colors]
    colors.update(zip(new_names, cycle(free or palette(len(names))), strict=False))
    return [colors[name] for name in names]


def batch_colors(data: Container, batches: Batches, n: int) -> list[str]:
    """Colour `n` batches as scanpy did their column, if that still fits, or else unlike the clusters."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    stored = data.uns.get(Slots(batches.columns[0]).colors, []) if len(batches.columns) == 1 else []
    if len(stored) == n == len(batches.names):
        return palette(n, stored)
    # tab20b has five hues in four shades each. Every hue is used once before any comes again.
    hues_first = np.arange(20).reshape(5, 4).T.ravel()
    defaults = colormaps["Set2"](range(n)) if n <= 8 else colormaps["tab20b"](hues_first)
    return palette(n, [to_hex(color) for color in defaults])
