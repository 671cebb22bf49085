"""A folder imports only from those below it. So does each stage of the core, which knows nothing of AnnData."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import scemkcf

PACKAGE = Path(scemkcf.__file__).parent
PRIVATE = [
    "_core",
    "_text",
    "_log",
    "_format",
    "_matrix",
    "_input",
    "_result",
    "_diagnostics",
    "_io",
    "_annotate",
    "_quality",
    "_compare",
]
LAYERS = [
    *PRIVATE,
    "metrics",
    "_estimator",
    "_read",
    "datasets",
    "pp",
    "tl",
    "get",
    "pl",
    "__init__",
    "_cli",
    "__main__",
]
STAGES = ["embed", "search", "kernels", "evidence", "tree", "solve", "extend", "naming", "quality", "abundance"]
CORE_LAYERS = ["compute", *STAGES, "records", "presets", "pipeline", "atlas"]
INPUT_LAYERS = ["findings", "kinds", "form", "recipe", "run", "arguments", "inspection", "expression", "plan", "embed"]
# These decide, and leave it to their callers to tell the user.
SILENT = {("_input", "inspection"), ("_input", "expression"), ("_input", "plan")}
CONTAINERS = {"anndata", "mudata", "scanpy"}
UNKNOWN_TO = {"_core": CONTAINERS | {"pandas"}, "_format": CONTAINERS, "_matrix": CONTAINERS}


def imported_names(parts, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(["scemkcf", *parts[:-1]]))
            is_root = module in ("scemkcf", "scemkcf._core", "scemkcf._input")
            yield from (f"{module}.{alias.name}" for alias in node.names) if is_root else [module]


def forbidden_imports(path, source):
    """List what a file imports against the rule. Another stage of the core is entered by its `__init__` alone."""
    parts = path.with_suffix("").parts

    def allowed(name):
        package, layer, stage, inner = [*name.split("."), None, None, None][:4]
        if package != "scemkcf":
            return package not in UNKNOWN_TO.get(parts[0], ())
        if layer == "_core" and stage in STAGES and inner and parts[:2] != (layer, stage):
            return False
        if layer == "_log" and parts[:2] in SILENT:
            return False
        if layer == parts[0] == "_input":
            return INPUT_LAYERS.index(stage) <= INPUT_LAYERS.index(parts[1])
        if layer == parts[0] == "_core":
            return CORE_LAYERS.index(stage) <= CORE_LAYERS.index(parts[1])
        return LAYERS.index(layer if layer in LAYERS else "__init__") <= LAYERS.index(parts[0])

    return [name for name in imported_names(parts, source) if not allowed(name)]


def members(folder):
    return {path.relative_to(folder).with_suffix("").parts[0] for path in folder.rglob("*.py")}


def test_the_package_keeps_the_rule():
    assert members(PACKAGE) == set(LAYERS)
    assert members(PACKAGE / "_core") == {"__init__", *CORE_LAYERS}
    assert members(PACKAGE / "_input") == {"__init__", *INPUT_LAYERS}
    paths = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]
    found = {path: forbidden_imports(path, (PACKAGE / path).read_text("utf-8")) for path in paths}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("_core/tree/hierarchy.py", "from ..solve import solve"),
        ("_core/tree/hierarchy.py", "from .. import pipeline"),
        ("_core/tree/hierarchy.py", "from ..embed.views import View"),
        ("_core/tree/hierarchy.py", "from ..._log import warn"),
        ("_core/tree/hierarchy.py", "def late():\n    import anndata"),
        ("_format/slots.py", "import scanpy"),
        ("_input/run.py", "from .._result.result import Result"),
        ("_input/form.py", "from .._core.embed.views import View"),
        ("_input/plan/planning.py", "from ..embed.reading import embed_reading"),
        ("_input/plan/planning.py", "from ..._log import warn"),
        ("_io/reading.py", "from .. import tl"),
        ("_result/result.py", "import scemkcf"),
    ],
)
def test_each_kind_of_breach_is_seen(path, line):
    assert forbidden_imports(Path(path), line)
