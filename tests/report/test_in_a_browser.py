"""The page as its reader uses it."""

import csv
import io
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import scemkcf

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
ODD = ['</script><img src=x onerror="document.title=1">', '=HYPERLINK("x","y"), z', "{{ 7 * 7 }} & `γδ`"]


@pytest.fixture
def visit(browser, tmp_path):
    """Open an object's report without a network. The page must raise no error, and ask for nothing."""
    faults, context = [], browser.new_context(offline=True)

    def opened(adata, width=1280, **options):
        scemkcf.pl.report(adata, file := tmp_path / "report.html", **options)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("request", lambda one: None if one.url == file.as_uri() else faults.append(one.url))
        page.goto(file.as_uri())
        return page

    yield opened
    context.close()
    assert faults == []


def pixels_of(page, color):
    """Give the places in the embedding that have a colour."""
    picture = matplotlib.image.imread(io.BytesIO(page.locator("#embedding").screenshot()))[..., :3]
    return np.argwhere(np.abs(picture - to_rgb(color)).max(axis=2) < 0.01)


def saved(page, name):
    with page.expect_download() as download:
        page.click(f'[data-save="{name}"]')
    return download.value.path().read_bytes()


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))


def test_each_colouring_draws_its_groups(visit, named):
    page = visit(named)
    for kind, column in [("clusters", "emkcf"), ("subclusters", "emkcf_subcluster"), ("types", "emkcf_type")]:
        page.click(f'[data-colour="{kind}"]')
        assert page.locator("#legend button").all_text_contents() == list(named.obs[column].cat.categories)
        assert len(pixels_of(page, named.uns[f"{column}_colors"][-1])) > 100
    page.click('[data-colour="batches"]')
    assert page.locator("#legend button").all_text_contents() == ["ann", "bo"]
    page.click('[data-colour="confidence"]')
    assert len(pixels_of(page, "#fde725")) > 1_000


def test_choosing_a_cluster_shows_its_cells_markers_and_splits(visit, named):
    page, colors = visit(named), named.uns["emkcf_colors"]
    page.click('#clusters-table [data-name="2"]')
    assert page.text_content("#chosen h3") == "Cluster 2"
    assert ", ".join(scemkcf.get.clusters(named)["markers"]["2"]) in page.text_content("#chosen")
    splits = scemkcf.get.splits(named)
    genes = [row[f"genes_{side}"] for _, row in splits.iterrows() for side in ("left", "right") if row[side] == ["2"]]
    assert f"Higher: {', '.join(genes[0])}" in page.text_content("#chosen .split")
    assert 0 <= page.locator("#embedding").bounding_box()["y"] < 400
    assert (len(pixels_of(page, colors[2])) > 100, len(pixels_of(page, colors[1]))) == (True, 0)

    page.click("#chosen button")
    y, x = np.median(pixels_of(page, colors[1]), axis=0)
    page.click("#embedding", position={"x": x, "y": y})
    assert page.text_content("#chosen h3") == "Cluster 1"
    page.click('#tree [data-name="3"] circle')
    assert page.text_content("#chosen h3") == "Cluster 3"


def test_tables_sort_by_value_and_are_saved_as_they_stand(visit, named):
    page = visit(named)
    sizes = sorted(named.obs["emkcf"].value_counts())
    for expected in (sizes, sizes[::-1]):
        page.click("#clusters-table th:nth-child(2) button")
        header, *rows = rows_of(saved(page, "clusters-table"))
        assert [int(row[header.index("Cells")]) for row in rows] == expected


def test_figures_are_saved(visit, named):
    page = visit(named)
    picture = matplotlib.image.imread(io.BytesIO(saved(page, "embedding")))[..., :3]
    assert (np.ptp(picture, axis=2) > 0.2).mean() > 0.005
    for name in ("tree", "make-up"):
        texts = ElementTree.fromstring(saved(page, name)).itertext()
        assert set(named.obs["emkcf"]) <= set(texts)


def test_users_text_stays_text(visit, named):
    scemkcf.tl.annotate(named, names=dict(zip("012", ODD, strict=True)))
    named.var["symbol"] = "-2+3<b>" + named.var_names
    named.obs["donor"] = named.obs["donor"].map({"ann": ODD[0], "bo": ODD[1]})
    page = visit(named, title=ODD[0], gene_symbols="symbol")
    for name in ODD:
        page.locator("#legend button").get_by_text(name, exact=True).click()
        assert page.text_content("#chosen h3") == f"Type {name}"
    assert (page.title(), page.locator("img, b").count()) == (ODD[0], 0)
    page.click("#batches summary")
    fields = {
        one for name in ("types", "clusters", "make-up") for row in rows_of(saved(page, f"{name}-table")) for one in row
    }
    assert {ODD[0], f"'{ODD[1]}", ODD[2]} <= fields
    assert not [one for one in fields if one.startswith(("=", "+", "-", "@"))]


def test_nothing_is_wider_than_a_phone(visit, named):
    page = visit(named, width=360)
    page.click('#types-table [data-name="B"]')
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_bare_embedding_has_a_working_page(visit, named):
    bare = type(named)(obs=named.obs[[]], obsm={"X_umap": named.obsm["X_umap"]})
    scemkcf.tl.emkcf(bare, 3, use_rep="X_umap", preset="paper")
    page = visit(bare)
    assert page.locator("[data-colour]").all_text_contents() == ["Clusters", "Confidence"]
    page.click('#legend [data-name="0"]')
    assert page.text_content("#chosen h3") == "Cluster 0"
