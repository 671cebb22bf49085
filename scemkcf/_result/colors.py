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


def palette(n_categories: int, stored: Sequence[str] = ()) -> list[str]:
    """Give the `stored` colours if they will do, or else those that scanpy would choose."""
    from matplotlib import rcParams
    from matplotlib.colors import is_color_like, to_hex
    from scanpy.plotting import palettes

    usual = rcParams["axes.prop_cycle"].by_key().get("color", [])
    for colors in (in_memory(stored), usual, palettes.default_20, palettes.default_28, palettes.default_102):
        if len(colors) >= n_categories and all(map(is_color_like, colors)):
            return [to_hex(color) for color in list(colors)[:n_categories]]
    return [to_hex("grey")] * n_categories


def shades(colors: Sequence[str], parents: np.ndarray) -> list[str]:
    """Colour labels that run by parent. The first has its parent's colour, and the rest its hue, lighter or darker."""
    from matplotlib.colors import to_hex, to_rgb

    found = []
    for color, size in zip(colors, np.bincount(parents, minlength=len(colors)), strict=True):
        hue, lightness, saturation = colorsys.rgb_to_hls(*to_rgb(color))
        levels = np.linspace(0.2, 0.85, max(size, 3))
        levels = np.delete(levels, np.abs(levels - lightness).argmin())[::-1]
        found += [color, *(to_hex(colorsys.hls_to_rgb(hue, level, saturation)) for level in levels)][:size]
    return found


def colors_by_name(names: Sequence[str], data: Container, slots: Slots) -> list[str]:
    """Colour types. Those that the column already has keep their colours, and unknown cells are pale grey."""
    earlier, stored = (
        pd.Categorical(data.column(slots.key)).categories if slots.key in data.obs else [],
        data.uns.get(slots.colors, []),
    )
    kept = dict(zip(earlier, palette(len(earlier), stored), strict=True)) if len(stored) == len(earlier) else {}
    kept = {UNKNOWN: UNKNOWN_COLOR} | {name: color for name, color in kept.items() if name in names}
    # A grey would pass for unknown cells, so one more colour is asked for than is needed.
    free = [color for color in palette(len(names) + 1) if color not in kept.values() and color[1:3] * 3 != color[1:]]
    fresh = [name for name in names if name not in kept]
    kept |= dict(zip(fresh, cycle(free or palette(len(names))), strict=False))
    return [kept[name] for name in names]


def batch_colors(data: Container, batches: Batches, n: int) -> list[str]:
    """Colour `n` batches as scanpy did the column, if that still fits, or else unlike the clusters."""
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    given = data.uns.get(Slots(batches.columns[0]).colors, []) if len(batches.columns) == 1 else []
    own = colormaps["Set2"](range(n)) if n <= 8 else colormaps["tab20b"](np.arange(20).reshape(5, 4).T.ravel())
    return palette(n, given if len(given) == n == len(batches.names) else [to_hex(color) for color in own])
