"""The few colours that the plots use beside the clusters'."""

INK = "#35506b"
MUTED = "#8c8c8c"
FAINT = "#d3d3d3"
ACCENT = "#c8402f"
TRUNK = "#444444"  # a tree's branches that hold several clusters


def _lightness(color: str) -> float:
    """Give how bright a colour looks (its luma), from 0 to 1."""
    from matplotlib.colors import to_rgb

    red, green, blue = to_rgb(color)
    return 0.299 * red + 0.587 * green + 0.114 * blue


def text_color(background: str) -> str:
    """Choose black or white, whichever reads better on this background."""
    return "black" if _lightness(background) > 0.55 else "white"


def line_color(color: str) -> str:
    """Darken a colour that is too pale for a thin line on white."""
    from matplotlib.colors import to_hex, to_rgb

    red, green, blue = to_rgb(color)
    scale = 0.7 / max(_lightness(color), 0.7)
    return to_hex((red * scale, green * scale, blue * scale))
