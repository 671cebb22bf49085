"""Any call writes a complete, saveable result, or names its cause and changes nothing. A sound call succeeds."""

import io
import traceback
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from simulated import assert_complete, cells, contents, knn_graph

import scemkcf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
EXAMPLES = settings(max_examples=20)

VALUES = {
    "blobs": lambda rng, n, width: rng.normal(size=(n, width)) + 9 * rng.normal(size=(3, width))[np.arange(n) % 3],
    "counts": lambda rng, n, width: rng.poisson(rng.lognormal(size=(3, width))[np.arange(n) % 3]),
    "logs": lambda rng, n, width: np.log1p(rng.poisson(1, (n, width))),
    "nearly empty": lambda rng, n, width: rng.random((n, width)) < 0.03,
    "copies": lambda rng, n, width: rng.normal(size=(3, width))[np.arange(n) % 3],
    "line": lambda rng, n, width: np.outer(np.arange(n), np.ones(width)),
    "heavy tails": lambda rng, n, width: rng.standard_cauchy((n, width)) ** 3,
}


SOUND_OR_ANY = pytest.mark.parametrize("is_sound", [True, False], ids=["sound", "any"])


def either(is_sound, sound, others):
    """Draw what a user may well pass, and unless the call is to be sound, also what may have to be refused."""
    return st.sampled_from(sound if is_sound else sound + others)


@st.composite
def matrices(draw, is_sound, n, widths):
    rng = np.random.default_rng(draw(st.integers(0, 9)))
    make = VALUES[draw(either(is_sound, list(VALUES)[:3], list(VALUES)[3:]))]
    values = make(rng, n, draw(st.sampled_from(widths)))
    with np.errstate(all="ignore"):
        values = values * draw(either(is_sound, [1, 1, 1], [1e-30, 1e30, 1e250]))
        values = values.astype(draw(either(is_sound, ["f8", "f8", "f4", "f4", "f2"], ["i8", "u1", "?"])))
    stores = [np.array, np.asfortranarray] + ([] if values.dtype == "f2" else [sparse.csr_matrix, sparse.csc_array])
    return draw(st.sampled_from(stores))(values)


@st.composite
def objects(draw, is_sound, widths=None):
    widths = widths or ((7, 20, 60) if is_sound else (1, 2, 7, 20, 60))
    n = draw(either(is_sound, [90, 33], [12, 5, 3, 2, 1]))
    adata = ad.AnnData(draw(matrices(is_sound, n, widths)), cells(np.ones((n, 1)), np.arange(n) % 2).obs)
    adata.obsm["other"] = draw(matrices(is_sound, n, widths))
    if draw(st.booleans()):
        adata.obsm["X_pca"] = draw(matrices(is_sound, n, widths))
    if n > 2:
        adata.obsp["graph"] = knn_graph(np.random.default_rng(0).random((n, 2)), 2)
    return adata


SHARED = {
    "use_rep": st.sampled_from([None, "X", "other", ["other", "X"]]),
    "n_neighbors": st.sampled_from([1, 2, 40, np.uint8(200), 10**30]),
    "n_pcs": st.sampled_from([None, 0, 1, 2]),
    "key_added": st.sampled_from(["emkcf", "clé"]),
    "n_jobs": st.sampled_from([1, 2, -1, 99]),
}
KERNELS = SHARED | {
    "preset": st.sampled_from(["cells", "paper"]),
    "obsp": st.sampled_from([None, "graph"]),
    "search": st.sampled_from(["exact", "partitions"]),
}
CLUSTERS = KERNELS | {"sketch": st.sampled_from([None, 2, 20]), "restrict_to": st.just(("truth", ["0"]))}
NUMBERS = st.sampled_from([None, None, 1, 2, 3, np.int8(12), [2, 3]])


def agree(n_clusters, options):
    """Tell whether the arguments go together, by the rules in their documentation."""
    sketch = options.get("sketch")
    if sketch and (options.get("obsp") or sketch < np.max(n_clusters or 1)):
        return False
    return n_clusters is not None or options.get("preset") != "paper"


def succeeds(call, adata=None, *, must):
    """Make the call. Unless it `must` succeed, it may raise an error of our own that leaves `adata` as it was."""
    before = adata and contents(adata)
    try:
        call()
    except (ValueError, TypeError) as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        if must or not (Path(origin.filename).is_relative_to(scemkcf.__path__[0]) and origin.line.startswith("raise")):
            raise
        np.testing.assert_equal(adata and contents(adata), before)
        return False
    if adata:
        with h5py.File(io.BytesIO(), "w") as file:
            ad.io.write_elem(file, "cells", adata)
            np.testing.assert_equal(contents(ad.io.read_elem(file["cells"])), contents(adata))
    return True


@SOUND_OR_ANY
@EXAMPLES
@given(data=st.data(), n_clusters=NUMBERS, options=st.fixed_dictionaries({}, optional=CLUSTERS))
def test_emkcf(is_sound, data, n_clusters, options):
    adata, must = data.draw(objects(is_sound)), is_sound and agree(n_clusters, options)
    if succeeds(lambda: scemkcf.tl.emkcf(adata, n_clusters, **options), adata, must=must):
        key = options.get("key_added", "emkcf")
        key += "_R" if key == "emkcf" and "restrict_to" in options else ""
        wanted = {f"{key}_{n}": n for n in n_clusters} if isinstance(n_clusters, list) else {key: n_clusters}
        assert_complete(adata, key, list(wanted))
        rows = adata.obs["truth"] == "0" if "restrict_to" in options else slice(None)
        assert all(n in (None, adata.obs[column][rows].nunique()) for column, n in wanted.items())


@SOUND_OR_ANY
@EXAMPLES
@given(data=st.data(), options=st.fixed_dictionaries({}, optional=KERNELS))
def test_kernels(is_sound, data, options):
    adata = data.draw(objects(is_sound))
    if succeeds(lambda: scemkcf.pp.kernels(adata, **options), adata, must=is_sound):
        for key in adata.uns[options.get("key_added", "emkcf")]["kernels"]["obsp"]:
            kernel = adata.obsp[key].toarray()
            np.testing.assert_allclose(kernel, kernel.T, atol=1e-7)
            np.testing.assert_allclose(np.linalg.eigvalsh(kernel)[-1], 1, atol=1e-4)


@SOUND_OR_ANY
@EXAMPLES
@given(data=st.data(), options=st.fixed_dictionaries({}, optional=SHARED))
def test_transfer(is_sound, data, options):
    width = data.draw(either(is_sound, [7, 60], [1]))
    reference = data.draw(objects(is_sound, [width]))
    query = reference[::2].copy() if is_sound else data.draw(objects(is_sound, [width]))
    if succeeds(lambda: scemkcf.tl.transfer(query, reference, "truth", **options), query, must=is_sound):
        key = options.get("key_added", "truth")
        assert query.obs[key].isin(reference.obs["truth"]).all()
        assert query.obs[f"{key}_confidence"].between(0, 1).all()


@SOUND_OR_ANY
@EXAMPLES
@given(data=st.data(), precomputed=st.booleans(), n_clusters=st.sampled_from([None, 1, 2, 5]), preset=KERNELS["preset"])
def test_estimator(is_sound, data, precomputed, n_clusters, preset):
    n = data.draw(either(is_sound, [40], [2, 5]))
    widths = [n] if precomputed else [7, 60] if is_sound else [1, 7, 60]
    views = data.draw(st.lists(matrices(is_sound, n, widths), min_size=1, max_size=2))
    model = scemkcf.EMKCF(n_clusters, kernel="precomputed" if precomputed else "features", preset=preset)
    if succeeds(lambda: model.fit(views), must=is_sound and agree(n_clusters, {"preset": preset})):
        assert len(pd.unique(model.labels_)) == model.n_clusters_ == (n_clusters or model.n_clusters_)
        assert all(np.isfinite(part).all() for part in (model.embedding_, model.weights_, model.objective_))
