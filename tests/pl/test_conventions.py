import subprocess
import sys

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc

from scemkcf import pl

SINGLE = [pl.weights, pl.convergence, pl.candidates, pl.tree]
ALL = [*SINGLE, pl.summary]


def pixels(adata, key):
    pl.summary(adata, key=key, show=False)
    plt.gcf().canvas.draw()
    return np.array(plt.gcf().canvas.buffer_rgba())


@pytest.mark.parametrize("plot", SINGLE)
def test_given_axes_are_drawn_on_and_returned(adata, plot):
    figure, (ax, other) = plt.subplots(2)
    assert plot(adata, ax=ax, show=False) is ax
    assert ax.has_data()
    assert not other.has_data()
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize("plot", ALL)
@pytest.mark.parametrize(("show", "autoshow", "shown"), [(None, True, 1), (None, False, 0), (True, False, 1)])
def test_a_figure_is_either_shown_or_returned(adata, monkeypatch, plot, show, autoshow, shown):
    calls = []
    monkeypatch.setattr(plt, "show", lambda: calls.append(1))
    before, sc.settings.autoshow = sc.settings.autoshow, autoshow
    try:
        assert (plot(adata, show=show) is None) == bool(shown)
    finally:
        sc.settings.autoshow = before
    assert len(calls) == shown


def test_plots_change_nothing(adata):
    view, keys = adata[:300], set(adata.uns)
    pl.summary(view, show=False)
    assert view.is_view
    assert set(view.uns) == keys


@pytest.mark.parametrize("key", ["emkcf_R", "list", "paper"])
def test_a_backed_file_gives_the_same_picture(adata, tmp_path, key):
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    assert np.array_equal(pixels(backed, key), pixels(adata, key))
    backed.file.close()


@pytest.mark.parametrize("plot", ALL)
def test_a_missing_run_names_the_remedy(adata, simulate, plot):
    with pytest.raises(KeyError, match=r"Run `scemkcf.tl.emkcf\(adata\)` first"):
        plot(simulate([5]))
    with pytest.raises(KeyError, match=r'Pass `key="emkcf"` or `key="list"`'):
        plot(adata, key="list_7")
    with pytest.raises(TypeError, match="must be an AnnData"):
        plot(adata.X)
    assert plt.get_fignums() == []


@pytest.mark.parametrize("plot", [pl.convergence, pl.candidates, pl.tree, pl.summary])
def test_kernels_alone_name_the_remedy(adata, plot):
    with pytest.raises(ValueError, match=r'kernels but no clusters. Run `scemkcf.tl.emkcf\(adata, key_added="bare"\)`'):
        plot(adata, key="bare")


def test_importing_the_plots_loads_neither_pyplot_nor_scanpy():
    code = "import sys, scemkcf.pl; print([name for name in ('matplotlib.pyplot', 'scanpy') if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
