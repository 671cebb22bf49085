"""The two sets whose real files are at hand, against copies that were converted apart."""

import gzip

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import standins

from scemkcf import datasets


def test_interferon(data_dir, tmp_path):
    adata, expected = datasets.interferon(path=data_dir / "originals"), ad.read_h5ad(data_dir / "kang_ifnb.h5ad")
    assert (adata.X != expected.X).nnz == 0
    assert list(adata.var_names) == list(expected.var_names.str.replace(r"_ENSG\d+", "", regex=True))
    assert list(adata.obs["cell_type"]) == list(expected.obs["label"])
    assert adata.obs.groupby(["donor", "condition"], observed=True)["sample"].nunique().tolist() == [1] * 4
    adata.write_h5ad(tmp_path / "saved.h5ad")


def test_cbmc_subset(data_dir, tmp_path):
    adata, expected = datasets.cbmc_subset(path=data_dir / "originals"), ad.read_h5ad(data_dir / "cbmc.h5ad")
    assert (adata.X != expected.X).nnz == 0
    assert list(adata.obs_names) == list(expected.obs_names)
    np.testing.assert_array_equal(adata.obsm["protein"][list(expected.uns["protein_names"])], expected.obsm["protein"])
    adata.write_h5ad(tmp_path / "saved.h5ad")


def test_proteins_in_another_order_are_not_paired_by_position(data_dir, tmp_path):
    table = pd.read_csv(data_dir / "originals" / standins.PROTEIN, index_col=0).sort_index(axis=1)
    (tmp_path / standins.PROTEIN).write_bytes(gzip.compress(table.to_csv().encode()))
    with pytest.raises(ValueError, match="in their order"):
        datasets.cbmc_subset(path=[tmp_path, data_dir / "originals"])


def test_a_file_that_is_absent_or_altered(tmp_path):
    pytest.importorskip("rdata")
    with pytest.raises(FileNotFoundError, match="Download"):
        datasets.interferon(path=tmp_path)
    (tmp_path / "example_sce.rda").write_bytes(b"half")
    with pytest.raises(ValueError, match="incomplete or altered"):
        datasets.interferon(path=tmp_path)


def test_interferon_donors(data_dir):
    adata = datasets.interferon_donors(path=data_dir / "originals")
    expected = ad.read_h5ad(data_dir / "kang_paired.h5ad")
    assert adata.shape == (2_792, 14_053)
    assert adata.obs_names.is_unique
    assert list(adata.var_names) == list(expected.var_names)
    assert (adata.X != expected.X).nnz == 0
    for ours, theirs in [("cell_type", "label"), ("sample", "sample"), ("condition", "condition"), ("donor", "donor")]:
        assert list(adata.obs[ours]) == list(expected.obs[theirs].astype(str))
