"""The scripts that fit the built-in model."""

import numpy as np
import pytest
import scanpy as sc

from scemkcf._annotate.weights import Weights, built_in_weights

pytest.importorskip("rdata")


def test_the_fit_gives_the_weights_that_are_shipped(data_dir, tmp_path):
    from fit import fit
    from library import read_library

    fit(read_library(data_dir)).save(tmp_path / "weights.npz")
    fitted, shipped = Weights.load(tmp_path / "weights.npz"), built_in_weights()
    assert fitted.positions == shipped.positions
    np.testing.assert_allclose(fitted.model.means, shipped.model.means, atol=0.1)
    np.testing.assert_allclose(fitted.model.noise, shipped.model.noise, rtol=1e-3)


def test_a_published_file_is_read_as_its_gathered_copy_has_it(data_dir):
    from library import read_table

    path = next(data_dir.rglob("Pancreas_HCA.RData"))
    published = read_table(path.parent, path.name).droplevel([0, 2])
    gathered = sc.read_h5ad(data_dir / "profiles_human.h5ad")
    gathered = gathered[gathered.obs["table"].str.endswith(path.name)]
    expected = gathered.to_df().set_axis(gathered.obs["label"].astype(str))
    scaled = published.div(published.sum(axis=1), axis=0) * 10_000
    np.testing.assert_allclose(
        scaled.loc[expected.index, ["INS", "GCG"]], expected[["INS", "GCG"]], rtol=0.02, atol=0.02
    )
