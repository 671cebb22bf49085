"""The stored format is the schema, whatever the code calls things, and what departs from it gets a message."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path

import anndata as ad
import pandas as pd
import pytest
import released_runs
from simulated import contents, counts, normalised, unchanged

import scemkcf
from scemkcf._format import schema

TESTS = Path(__file__).parents[1]
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def our_entries(data):
    """Give each of our entries in `uns` with its schema."""
    for key, entry in data.uns.items():
        if key == "pca" and "scemkcf" in entry:
            yield entry["scemkcf"], schema.FINGERPRINT
        elif isinstance(entry, Mapping) and "format_version" in entry:
            yield entry, schema.RUN if "slots" in entry else schema.ANNOTATION if "types" in entry else schema.TRANSFER


def walk(entry, layout, path=()):
    """List the path of everything in an entry, with what the schema says of it, or None if it says nothing."""
    layout = layout.schema if isinstance(layout, schema.Optional) else layout
    if isinstance(layout, schema.Table):
        yield from (((*path, column), layout if column in stored_names(layout) else None) for column in entry)
    elif isinstance(layout, schema.Each):
        for name in entry:
            yield from walk(entry[name], layout.schema, (*path, name))
    elif isinstance(layout, dict):
        for name in entry:
            yield (*path, name), layout.get(name)
            yield from walk(entry[name], layout.get(name), (*path, name))


def stored_names(layout):
    layout = layout.schema if isinstance(layout, schema.Optional | schema.Each) else layout
    if isinstance(layout, schema.Each):
        return stored_names(layout)
    if isinstance(layout, schema.Table):
        return {*layout.columns, *layout.optional}
    return set(layout).union(*map(stored_names, layout.values())) if isinstance(layout, dict) else set()


@pytest.mark.parametrize(
    "path", sorted(TESTS.glob("released/*/*.h5ad")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_every_release_follows_the_schema(path):
    entries = list(our_entries(ad.read_h5ad(path)))
    assert entries
    assert [fault for entry, layout in entries for fault in schema.faults(entry, layout, "entry")] == []


@pytest.mark.parametrize("call", ["clustered_anndata", "named_study", "clustered_assays", "clustered_mudata"])
def test_all_that_is_written_is_in_the_schema(call):
    if call == "clustered_mudata":
        pytest.importorskip("mudata")
    for entry, layout in our_entries(getattr(released_runs, call)()):
        assert schema.faults(entry, layout, "entry") == []
        assert [path for path, known in walk(entry, layout) if known is None] == []


def test_the_recipe_is_stored_as_the_last_release_stored_it():
    released = ad.read_h5ad(TESTS / "released/44572c5/assays.h5ad")
    today = released_runs.clustered_assays()
    pd.testing.assert_series_equal(
        *(
            pd.json_normalize(contents(data)["uns"]["emkcf"]["recipe"]).iloc[0].sort_index().map(str)
            for data in (today, released)
        )
    )


def test_the_manual_explains_every_stored_name():
    explained = set(
        re.findall(r"\w+", " ".join(re.findall("`([^`]+)`", (TESTS.parent / "docs/slots.md").read_text("utf-8"))))
    )
    assert (
        set().union(
            *map(stored_names, (schema.RUN, schema.ANNOTATION, schema.TRANSFER, schema.QUALITY, schema.COMPARISON))
        )
        <= explained
    )


@pytest.fixture(scope="module")
def clustered():
    adata = scemkcf.tl.emkcf(counts(), copy=True)
    scemkcf.tl.annotate(adata, names={"0": "Mine"})
    return adata


def without(adata, key, path):
    """Copy an object, and take one thing out of an entry."""
    adata = adata.copy()
    holder = adata.uns[key] = copy.deepcopy(adata.uns[key])
    for name in path[:-1]:
        holder = holder[name]
    del holder[path[-1]]
    return adata


def required_paths(entry, layout):
    return [path for path, known in walk(entry, layout) if not isinstance(known, schema.Optional)]


def test_a_recipe_that_lacks_anything_gets_a_warning_and_the_matrix_is_inspected(clustered):
    expected = scemkcf.get.markers(clustered, n_genes=1)["gene"].tolist()
    paths = required_paths(clustered.uns["emkcf"]["recipe"], schema.RECIPE)
    assert len(paths) > 20
    for path in paths:
        with pytest.warns(UserWarning, match=rf"lacks '{path[-1]}', so the recipe cannot be read"):
            table = scemkcf.get.markers(without(clustered, "emkcf", ("recipe", *path)), n_genes=1)
        assert table["gene"].tolist() == expected


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("kind", "spectra", "kind 'spectra'.*does not know"),
        ("scale", "two", 'form"\\]\\["scale"\\]` is of the wrong type'),
    ],
)
def test_a_recipe_with_a_strange_value_gets_a_warning_from_every_call_that_follows_it(clustered, name, value, said):
    adata = clustered.copy()
    adata.uns["emkcf"] = copy.deepcopy(adata.uns["emkcf"])
    adata.uns["emkcf"]["recipe"]["inputs"]["0"]["matrix"]["parts"]["0"]["form"][name] = value
    calls = [
        lambda: scemkcf.get.clusters(adata),
        lambda: scemkcf.tl.transfer(counts(seed=1), adata),
        lambda: scemkcf.tl.emkcf(adata, 2, restrict_to=("emkcf", ["0"])),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match=said):
            call()


def test_a_run_that_lacks_anything_else_is_refused_by_name_and_can_be_replaced(clustered):
    paths = required_paths(clustered.uns["emkcf"], schema.RUN)
    for path in (path for path in paths if path[0] not in ("recipe", "format_version")):
        adata = without(clustered, "emkcf", path)
        with unchanged(adata), pytest.raises(ValueError, match=rf"lacks (the column )?'{path[-1]}'.*emkcf` again"):
            scemkcf.get.splits(adata)
    adata = without(clustered, "emkcf", ("kernels",))
    with pytest.warns(UserWarning, match="lacks 'kernels'.*left out"):
        assert len(scemkcf.get.clusters(adata, groupby="truth")) == 3
    scemkcf.tl.emkcf(adata)
    assert len(scemkcf.get.splits(adata)) == 2


@pytest.mark.parametrize("path", [("types",), ("types", "rival")])
def test_names_whose_record_cannot_be_read_are_refused_with_a_remedy_that_works(clustered, path):
    adata = without(clustered, "emkcf_type", path)
    with pytest.raises(ValueError, match=rf"'{path[-1]}'.*Delete `uns\[\"emkcf_type\"\]`"):
        scemkcf.get.clusters(adata)
    del adata.uns["emkcf_type"]
    scemkcf.tl.annotate(adata, names={"1": "Other"})
    assert {"Mine", "Other"} <= set(adata.obs["emkcf_type"])


def test_a_mark_on_our_pca_that_cannot_be_read_gets_a_warning():
    adata = without(scemkcf.tl.emkcf(normalised(), copy=True), "pca", ("scemkcf", "rows"))
    with pytest.warns(UserWarning, match="lacks 'rows'.*taken for your own"):
        scemkcf.tl.emkcf(adata)
