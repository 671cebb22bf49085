"""The log and the progress bar."""

import io
import sys

import pytest
import scanpy as sc
from simulated import blobs, with_pca

import scemkcf


@pytest.fixture
def log():
    before, stream = (sc.settings.verbosity, sc.settings.logfile), io.StringIO()
    sc.settings.logfile = stream
    yield stream
    sc.settings.verbosity, sc.settings.logfile = before


@pytest.mark.parametrize("verbosity", [1, 2, 3])
def test_the_log_follows_scanpys_verbosity(log, verbosity):
    adata = with_pca()
    sc.settings.verbosity = verbosity
    scemkcf.tl.emkcf(adata, 3)
    text = log.getvalue()
    assert bool(text) == (verbosity >= 2)
    assert adata.uns["emkcf"]["input"] == 'Read `obsm["X_pca"]`, the PCA of `X`; `X` as log values.'
    assert (adata.uns["emkcf"]["input"] in text) == (verbosity >= 2)
    assert ("found 3 clusters" in text) == (verbosity >= 2)
    assert ("obs: emkcf, emkcf_confidence" in text) == (verbosity >= 3)


@pytest.mark.parametrize(
    ("place", "verbosity", "quiet_seconds", "shown"),
    [
        ("terminal", 1, 0, True),
        ("notebook", 1, 0, True),
        ("pipe", 1, 0, False),
        ("terminal", 0, 0, False),
        ("terminal", 1, 1e9, False),
    ],
)
def test_long_work_shows_a_bar_where_someone_watches(log, monkeypatch, place, verbosity, quiet_seconds, shown):
    class Screen(io.StringIO):
        def isatty(self):
            return place == "terminal"

    monkeypatch.setattr(sys, "stderr", Screen())
    monkeypatch.setattr("scemkcf._log._QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr("scemkcf._log._in_notebook", lambda: place == "notebook")
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    sc.settings.verbosity = verbosity
    scemkcf.tl.emkcf(blobs())
    text = sys.stderr.getvalue()
    assert "finding neighbours" in text if shown else not text
    assert "\n" not in text
