"""Cluster single cells with Efficient Multiple Kernel Concept Factorization."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import datasets, get, metrics, pl, pp, tl
    from ._estimator import EMKCF
    from ._read import read

__version__ = _version("scemkcf")
__all__ = ["EMKCF", "datasets", "get", "metrics", "pl", "pp", "read", "tl"]
_DEFINED_IN = {"EMKCF": "._estimator", "read": "._read"}


def __getattr__(name: str) -> object:
    """Import each part when it is first used, so that the command answers Ctrl-C from the start."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _DEFINED_IN:
        return getattr(_import_module(_DEFINED_IN[name], __name__), name)
    return _import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
