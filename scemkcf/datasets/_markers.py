"""`datasets.markers`."""

from typing import Any

from .._annotate.builtin import BUILT_IN, built_in_list
from .._input.arguments.checks import require_key


def markers(name: str) -> dict[str, Any]:
    """Give a built-in list of markers, to edit and pass to :func:`scemkcf.tl.annotate`.

    The lists are model-compiled from textbook knowledge, in human spelling, and serve for the mouse too. They are for a
    first look: check the names against what you know of your tissue.

    Parameters
    ----------
    name
        `"immune"`, `"major"` for the broad classes of any tissue, `"pancreas"`, `"brain"` or `"gut"`.

    Returns
    -------
    A new dict of each type's genes. `"CD8A-"` is a negative marker. A type with types within it is a dict of those,
    with its own genes under `"markers"`.
    """
    name = str(name).lower()
    require_key(name, BUILT_IN, "the built-in lists")
    return built_in_list(name)
