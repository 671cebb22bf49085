"""A stage imports only from earlier stages and from `compute`, and the core from nothing outside it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import scemkcf

CORE = Path(scemkcf.__file__).parent / "_core"
STAGES = ["embed", "search", "kernels", "tree", "solve", "extend"]
LAYERS = ["compute", *STAGES, "records", "presets", "pipeline", "atlas"]


def forbidden_imports(path, source):
    """List what a file of the core imports against the rule. Another stage is entered by its `__init__` alone."""
    parts = ("scemkcf", "_core", *path.with_suffix("").parts)
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append(resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1])))

    def allowed(name):
        package, core, layer, inner = [*name.split("."), None, None, None][:4]
        if package != "scemkcf":
            return package not in ("anndata", "mudata", "pandas", "scanpy")
        if core != "_core" or layer not in LAYERS:
            return False
        return layer == parts[2] or (LAYERS.index(layer) < LAYERS.index(parts[2]) and not (layer in STAGES and inner))

    return [name for name in names if not allowed(name)]


def test_the_core_keeps_the_rule():
    assert {path.stem for path in CORE.iterdir() if not path.name.startswith(("_", "."))} == set(LAYERS)
    found = {path: forbidden_imports(path.relative_to(CORE), path.read_text("utf-8")) for path in CORE.rglob("*.py")}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "line",
    [
        "from ..solve import solve",
        "from .. import pipeline",
        "from ..embed.views import View",
        "from ..._log import warn",
        "def late():\n    import anndata",
    ],
)
def test_each_kind_of_breach_is_seen(line):
    assert forbidden_imports(Path("tree/hierarchy.py"), line)
