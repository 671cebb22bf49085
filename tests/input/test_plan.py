"""Deciding comes first and is silent. Then follow the warnings, one check of memory, and the embeddings."""

import warnings

import numpy as np
import pytest
import scanpy as sc
from anndata import concat, read_h5ad
from simulated import counts, logged, normalised, panel, recovers, silent, unchanged, with_pca

import scemkcf
from scemkcf._core.compute.workers import SERIAL
from scemkcf._core.embed import Transform
from scemkcf._input import kinds
from scemkcf._input.arguments.checks import Settings
from scemkcf._input.arguments.container import Container
from scemkcf._input.arguments.limits import Workload
from scemkcf._input.findings import Level
from scemkcf._input.plan.planning import plan_input
from scemkcf._input.plan.records import Call, InputArguments


def mixed():
    return concat([counts(), normalised(seed=1)], index_unique="-")


def pca_without_loadings():
    adata = with_pca()
    del adata.varm["PCs"]
    return adata


def pca_of_counts():
    adata = counts()
    sc.pp.pca(adata, 10)
    return adata


@pytest.mark.parametrize(
    ("make", "level", "said"),
    [
        (mixed, Level.WARNING, "normalised differently"),
        (pca_without_loadings, Level.REMARK, "no loadings"),
        (pca_of_counts, Level.WARNING, "not log-normalised"),
        (lambda: panel(prefix="gene"), Level.WARNING, "looks like raw counts"),
    ],
)
def test_a_plan_holds_its_findings_and_says_nothing(monkeypatch, make, level, said):
    adata = make()
    monkeypatch.setattr("scemkcf._input.embed.reading.fit_projection", lambda *_, **__: pytest.fail("it was fitted"))
    call = Call(Settings.check(n_neighbors=15, random_state=0, n_jobs=1), {}, SERIAL)
    with unchanged(adata), silent(), logged() as log:
        plans = [plan_input(Container(adata), InputArguments(), call) for _ in range(2)]
    assert not log.getvalue()
    assert plans[0].findings == plans[1].findings
    assert [finding.level for finding in plans[0].findings if said in finding.text][-1] is level


@pytest.mark.parametrize("call", [scemkcf.tl.emkcf, scemkcf.pp.kernels])
def test_warnings_come_before_the_one_check_of_memory_and_that_before_any_embedding(monkeypatch, call):
    from scemkcf._input.embed import reading

    mdata = pytest.importorskip("mudata").MuData({"rna": mixed(), "more": mixed()})
    mdata.obs["batch"] = np.arange(mdata.n_obs) % 2
    steps, fit = [], reading.fit_projection
    monkeypatch.setattr(Workload, "check_memory", lambda *_: steps.append("check"))
    monkeypatch.setattr(
        reading, "fit_projection", lambda *args, **options: steps.append("fit") or fit(*args, **options)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: "mixes" in str(message) and steps.append("warn")
        call(mdata, batch_key="batch")
    assert steps == ["warn", "warn", "check", "fit", "fit"]


@pytest.mark.parametrize("key", ["X_harmony_spatial", "spatial_pca", "X_scvi_for_umap", "X_mde_latent"])
def test_a_wide_embedding_behind_the_neighbours_is_used_whatever_its_name(key):
    adata = with_pca()
    adata.obsm[key] = adata.obsm["X_pca"][:, :10].copy()
    adata.uns["neighbors"] = {"params": {"use_rep": key}}
    scemkcf.tl.emkcf(adata)
    assert adata.uns["emkcf"]["params"]["embeddings"] == [key]


def test_an_unused_correction_is_pointed_out_whatever_else_its_name_holds():
    adata = with_pca()
    adata.obsm["X_harmony_spatial"], adata.obsm["X_umap_harmony"] = adata.obsm["X_pca"], adata.obsm["X_pca"][:, :2]
    with pytest.warns(UserWarning, match=r'^`obsm\["X_harmony_spatial"\]` looks batch-corrected'):
        scemkcf.tl.emkcf(adata)


@pytest.mark.parametrize("make", [panel, counts])
def test_a_kind_that_is_only_defined_works_from_the_run_to_its_markers(monkeypatch, tmp_path, make):
    kind = kinds.Kind("spectra", "spectra, by arcsinh", lambda values: Transform("arcsinh", 3), "transformed")
    monkeypatch.setitem(kinds.KINDS, "spectra", kind)
    adata = make()
    with silent():
        scemkcf.tl.emkcf(adata, kind="spectra")
        adata.write_h5ad(tmp_path / "cells.h5ad")
        table = scemkcf.get.markers(read_h5ad(tmp_path / "cells.h5ad"), n_genes=1)
    assert recovers(adata)
    assert "spectra" in adata.uns["emkcf"]["input"]
    assert list(table["group"]) == ["0", "1", "2"]
