"""Checks of the plain arguments, shared by every entry point."""

import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from ..._core.pipeline import PRESETS
from ..._core.records import Preset
from ..._core.search import Search
from ..._log import warn
from ..._matrix.machine import usable_cores

RandomState = int | np.random.Generator | np.random.RandomState | None


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Accept any kind of whole number from `least` up, and return a Python int, which cannot overflow."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    if not (isinstance(value, numbers.Integral) or float(value).is_integer()) or int(value) < least:  # type: ignore
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value}.")
    return int(value)  # type: ignore


def fraction(value: Any, name: str) -> float:
    """Accept a number from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{name}` must be a number from 0 to 1, not {value!r}.")
    if not 0 <= float(value) <= 1:
        raise ValueError(f"`{name}` is {value}. Pass a number from 0 to 1, such as 0.5.")
    return float(value)


def yes_or_no(value: Any, name: str) -> bool:
    """Accept True or False alone: a number might be meant as the number of clusters."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def is_list(value: Any) -> bool:
    """Tell several values from one."""
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )


def cluster_numbers(n_clusters: Any, preset: str) -> list[int] | None:
    """Turn `n_clusters` into a list of distinct numbers, or None if the number is to be chosen."""
    if n_clusters is None:
        if preset == "paper":
            raise ValueError('`preset="paper"` cannot choose the number of clusters. Give `n_clusters`.')
        return None
    given = list(n_clusters) if is_list(n_clusters) else [n_clusters]
    if not given:
        raise ValueError("`n_clusters` is an empty list. Give at least one number, or None to have it chosen.")
    return list(dict.fromkeys(whole_number(number, "n_clusters") for number in given))


def column_name(name: Any, argument: str) -> str:
    """Refuse anything but one column's name."""
    if not isinstance(name, str):
        raise TypeError(f"`{argument}` is of type {type(name).__name__}. Name one column of `obs`.")
    return name


def key_list(keys: Any, name: str) -> list[str]:
    """Turn one key or several into a list without repeats."""
    listed = list(keys) if is_list(keys) else [keys]
    if not all(isinstance(key, str) for key in listed):
        raise TypeError(f"`{name}` must be a key or a list of keys, as text; it is of type {type(keys).__name__}.")
    return list(dict.fromkeys(map(str, listed)))


class MissingKeyError(KeyError, ValueError):
    """A key that does not exist. scanpy raises either kind for this, so both catch it."""

    def __str__(self) -> str:
        return str(self.args[0])


def require_key(key: Any, existing: Collection[Any], where: str) -> None:
    """Raise an error that lists the keys there are, unless `key` is among them."""
    if key not in list(existing):
        shown = [repr(name) for name in existing]
        listing = ", ".join(shown[:60]) + (", ..." if len(shown) > 60 else "")
        raise MissingKeyError(
            f"{key!r} is not in {where}. " + (f"Choose from: {listing}." if shown else "It is empty.")
        )


def storable(name: str) -> str:
    """Replace the characters that h5ad or zarr would read as a path, or cannot hold."""
    return name.translate({ord(character): "_" for character in "/\\\0"})


def storage_key(key: Any) -> str:
    """Check `key_added`, and make it safe to save."""
    if not isinstance(key, str):
        raise TypeError(f"`key_added` must be text, such as 'emkcf', not {key!r}.")
    if not key.strip(". ") or key.startswith((".", "__")) or key in ("_index", "zarr.json") or len(key.encode()) > 120:
        raise ValueError(f"`key_added` is {key!r}, which files cannot hold as a name. Use a short one such as 'emkcf'.")
    if storable(key) != key:
        warn(f"{key!r} cannot be saved as a key in h5ad or zarr, so the results go under {storable(key)!r}.")
    return storable(str(key))


def seed_of(random_state: Any) -> int:
    """Turn a `random_state` into a whole number."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return whole_number(random_state, "random_state", 0) % 2**63


def n_threads(n_jobs: Any) -> int:
    """Check `n_jobs`. None follows scanpy's setting."""
    if n_jobs is None:
        import scanpy

        n_jobs = scanpy.settings.n_jobs
    cores = usable_cores()
    if isinstance(n_jobs, numbers.Integral) and int(n_jobs) < 0:
        return max(1, cores + 1 + int(n_jobs))
    return min(whole_number(n_jobs, "n_jobs"), cores)


def _choice(value: Any, name: str, choices: Collection[str]) -> Any:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{name}` is {value!r}. Choose from: {', '.join(map(repr, choices))}.")
    return str(value)


@dataclass(frozen=True)
class Settings:
    """The checked arguments that shape the kernels."""

    preset_name: str
    n_neighbors: int
    n_pcs: int | None
    search: Search | None
    seed: int
    n_threads: int

    @classmethod
    def check(
        cls,
        *,
        n_neighbors: Any,
        random_state: Any,
        n_jobs: Any,
        n_pcs: Any = None,
        preset: Any = "cells",
        search: Any = "auto",
    ) -> "Settings":
        """Check the arguments."""
        search = _choice(search, "search", ["auto", *get_args(Search)])
        return cls(
            _choice(preset, "preset", PRESETS),
            whole_number(n_neighbors, "n_neighbors"),
            None if n_pcs is None else whole_number(n_pcs, "n_pcs", 0),
            None if search == "auto" else search,
            seed_of(random_state),
            n_threads(n_jobs),
        )

    @property
    def preset(self) -> Preset:
        """The preset's stages."""
        return PRESETS[self.preset_name]
