"""Sphinx settings. Build the manual with `sphinx-build -W docs docs/_build`; that needs no network."""

from importlib.metadata import version as installed_version
from pathlib import Path

from sphinx.application import Sphinx

project = "scemkcf"
author = copyright = "The scemkcf developers"
release = installed_version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
# The tests run the notebooks.
nb_execution_mode = "off"

# Docstrings put code in single backticks, and describe the accepted types in words.
default_role = "literal"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
# Without this, `labels_` loses its underscore.
strip_signature_backslash = True
# Our Returns sections are prose and lists of slots, which napoleon would take for types.
napoleon_custom_sections = ["Returns"]


def copy_tutorials(app: Sphinx) -> None:
    """Bring the notebooks under docs/, the only place where Sphinx looks, and mend their links to the manual."""
    folder = Path(app.srcdir, "tutorials")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.ipynb"):
        stale.unlink()
    for notebook in Path(app.srcdir).parent.glob("tutorials/*.ipynb"):
        (folder / notebook.name).write_bytes(notebook.read_bytes().replace(b"](../docs/", b"](../"))


def setup(app: Sphinx) -> None:
    """Add our step to the build."""
    app.connect("builder-inited", copy_tutorials)
