"""The page as its reader uses it."""

import csv
import io
import re
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from pypdf import PdfReader
from scipy.spatial.distance import pdist
from simulated import BLOOD, blobs, blood, counts, families

import scemkcf
from scemkcf._diagnostics.splits import Evidence
from scemkcf.pl._page import tree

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
    page.click('[data-colour="cluster-confidence"]')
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

    page.click('[data-action="all"]')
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
    assert (picture[:90].max(axis=2) < 0.3).any(), "the title is missing"
    for name, title in [("tree", "The tree of clusters"), ("make-up", "Each cluster's cells by donor")]:
        texts = ElementTree.fromstring(saved(page, name)).itertext()
        assert {*named.obs["emkcf"], title} <= set(texts)


def test_users_text_stays_text(visit, named):
    scemkcf.tl.annotate(named, names=dict(zip("012", ODD, strict=True)))
    named.var["symbol"] = "-2+3<b>" + named.var_names
    named.obs["donor"] = named.obs["donor"].map({"ann": ODD[0], "bo": ODD[1]})
    page = visit(named, title=ODD[0], gene_symbols="symbol")
    for name in ODD:
        page.locator("#legend button").get_by_text(name, exact=True).click()
        assert page.text_content("#chosen h3") == f"Type {name}"
    assert (page.title(), page.locator("img, b").count()) == (ODD[0], 0)
    page.locator("#clusters-table .gene").first.click()
    assert page.locator("#chosen h3", has_text="-2+3<b>").wait_for() is None
    page.fill("#search input", ODD[0])
    page.click("#search button")
    assert (page.text_content("#chosen h3"), page.locator("img, b").count()) == (f"{ODD[0]} is not on this page", 0)
    page.click("#batches summary")
    fields = {
        one for name in ("types", "clusters", "make-up") for row in rows_of(saved(page, f"{name}-table")) for one in row
    }
    assert {ODD[0], f"'{ODD[1]}", ODD[2]} <= fields
    assert not [one for one in fields if one.startswith(("=", "+", "-", "@"))]


def test_nothing_is_wider_than_a_phone(visit, compared):
    page = visit(compared, width=360)
    page.click('#types-table [data-name="B"]')
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_bare_embedding_has_a_working_page(visit, named):
    bare = type(named)(obs=named.obs[[]], obsm={"X_umap": named.obsm["X_umap"]})
    scemkcf.tl.emkcf(bare, 3, use_rep="X_umap", preset="paper")
    page = visit(bare)
    assert page.locator("[data-colour]").all_text_contents() == ["Clusters", "Cluster confidence"]
    page.click('#legend [data-name="0"]')
    assert page.text_content("#chosen h3") == "Cluster 0"


# Genes


def show_gene(page, act, name):
    act()
    page.locator("#picture-title", has_text=f"Expression of {name}").wait_for()


def test_a_gene_is_searched_for_and_lights_up_its_cells(visit, named):
    page = visit(named, genes=["ALB"])
    types = list(named.obs["emkcf_type"].cat.categories)
    b_cells = pixels_of(page, named.uns["emkcf_type_colors"][types.index("B")]).mean(axis=0)
    page.fill("#search input", " ms4a1 ")
    show_gene(page, lambda: page.press("#search input", "Enter"), "MS4A1")
    assert np.linalg.norm(pixels_of(page, "#d41020").mean(axis=0) - b_cells) < 25
    assert page.locator("#chosen .choose").all_text_contents() == ["B"]
    page.fill("#search input", "ALB")
    show_gene(page, lambda: page.click("#search button"), "ALB")

    page.fill("#search input", "APOA1")
    page.click("#search button")
    assert 'genes=["APOA1"]' in page.text_content("#chosen")
    assert page.text_content("#picture-title") == "Types (UMAP)"


def test_a_gene_is_clicked_anywhere(visit, compared):
    page = visit(compared)
    page.evaluate("document.querySelectorAll('details').forEach((details) => (details.open = true))")
    page.click('#clusters-table [data-name="0"]')
    for place in (
        "#chosen",
        "#types-table",
        "#types-markers",
        "#tree",
        "#splits-table",
        ".changes svg",
        ".changes td, .changes th",
    ):
        gene = page.locator(f":is({place}) .gene").last
        name = gene.text_content()
        page.click('[data-colour="types"]')
        show_gene(page, gene.click, name)
    assert "Higher in B: stim against ctrl" in page.text_content("#chosen")


def test_changed_genes_are_saved_whole(visit, compared):
    page = visit(compared)
    changes = page.locator(".changes", has_text="B: stim")
    changes.locator("summary").click()
    _, *rows = rows_of(saved(page, changes.locator("table").get_attribute("id")))
    expected = scemkcf.get.differential_expression(compared, "B").query("pval_adj < 0.05")
    assert [row[0] for row in rows] == list(expected["gene"])
    np.testing.assert_allclose([float(row[2]) for row in rows], expected["log2_fold_change"], rtol=1e-6)
    page.click("#shares-1 summary")
    page.click("#shares-1 .more")
    assert page.locator("#samples-1-table tbody tr:visible").count() == len(compared.uns["emkcf_compare"]["cells"])


# What is told of groups


def test_merged_clusters_are_counted_as_they_are(visit, named):
    named.obs["emkcf"] = named.obs["emkcf"].astype(str).replace({"3": "1", "5": "1"}).astype("category")
    page = visit(named)
    assert "4 clusters" in page.text_content("header")
    for place in ("#input", "#methods"):
        assert "The clusters 1, 3 and 5 were merged by hand into “1”. That left 4 clusters." in page.text_content(place)


def test_a_type_that_could_not_be_looked_for_is_not_called_absent(visit, named):
    markers = {name: genes.split() for name, genes in BLOOD.items()}
    with pytest.warns(UserWarning, match="Too few markers"):
        scemkcf.tl.annotate(named, markers | {"Liver": ["ALB", "APOA1"], "Beta": ["INS", "IAPP"]})
    page = visit(named)
    assert rows_of(saved(page, "absent-types-table"))[1:] == [
        ["Beta", "Could not be looked for", "INS, IAPP"],
        ["Liver", "Looked for, and not found", ""],
    ]
    assert "could not be looked for, because the data lack their markers: Beta." in page.text_content("#input")


def test_clusters_labels_are_no_types(visit):
    scemkcf.tl.emkcf(adata := blood())
    scemkcf.tl.annotate(adata, names={"0": "Mine"})
    page = visit(adata)
    assert page.locator("#types-table tbody th").all_text_contents() == ["Mine", "Not named"]
    assert "1 type ·" in page.text_content("header")


def test_a_divided_cluster_is_in_the_tree_under_its_name_and_colour(visit):
    scemkcf.tl.emkcf(adata := families())
    adata.obs["emkcf"] = adata.obs["emkcf"].astype(str).replace({"0": "Last"}).astype("category")
    page = visit(adata, basis="pca")
    page.click('#tree [data-name="Last"] rect')
    assert page.text_content("#chosen h3") == "Cluster Last"
    color = adata.uns["emkcf_colors"][2]
    for mark in ('[data-name="Last"] rect', '[data-name="0a"] circle'):
        assert page.get_attribute(f"#tree {mark}", "fill") == color
    page.click('#chosen [data-name="0b"]')
    page.click('#chosen [data-name="Last"]')
    assert page.text_content("#chosen h3") == "Cluster Last"


def test_a_mixed_cluster_shows_each_type_and_both_confidences_as_the_tables_do(visit, named):
    named.obs["emkcf_type_confidence"] = 0.3
    named.obs["emkcf_confidence"] = 0.905
    in_cluster = named.obs_names[named.obs["emkcf"] == "0"]
    named.obs.loc[in_cluster[: round(0.38 * len(in_cluster))], "emkcf_type"] = "NK"
    page = visit(named)
    page.click('#clusters-table [data-name="0"]')
    _, _, confidence, name, share, *_ = (
        page.locator("#clusters-table tbody tr").first.locator("> *").all_text_contents()
    )
    panel = page.text_content("#chosen")
    assert share == "62%"
    for words in (f"cluster confidence {confidence}", f"62% {name}, name confidence 0.30", "38% NK"):
        assert words in panel
    assert not re.search(r"(?<!cluster )(?<!name )confidence", page.inner_text("body"), re.IGNORECASE)


def test_a_signal_just_under_1_keeps_its_warning(visit, named, monkeypatch):
    evidence = Evidence(0.9989, "gap", [])
    monkeypatch.setattr(tree, "split_evidence", lambda _, named_tree: dict.fromkeys(named_tree.splits, evidence))
    page = visit(named)
    page.click('#legend [data-name="B"]')
    page.click("#chosen p .choose")
    assert re.search(r"signal 0\.99\).*Noise could have made", page.text_content("#chosen .split"))
    assert page.text_content("#splits-table td.flag") == "0.99"


def test_sections_lie_side_by_side(visit, named):
    named.obsm["spatial"] = np.random.default_rng(0).random((named.n_obs, 2))
    named.obs["section"] = named.obs["donor"]
    named.uns["donor_colors"] = ["#ff0000", "#0000ff"]
    page = visit(named, basis="spatial")
    page.click('[data-colour="batches"]')
    assert pixels_of(page, "#ff0000")[:, 1].max() < pixels_of(page, "#0000ff")[:, 1].min()


def test_a_name_that_runs_from_right_to_left_stays_before_its_number(visit, named):
    named.obs["emkcf"] = named.obs["emkcf"].cat.rename_categories({"0": "תאים"})
    name, caption = visit(named).locator('#tree [data-name="תאים"] tspan').all()
    assert name.bounding_box()["x"] + name.bounding_box()["width"] <= caption.bounding_box()["x"] + 1


def test_the_keyboard_reaches_the_tree_and_focus_follows(visit, named):
    page = visit(named)
    page.focus('#tree [data-name="3"]')
    page.keyboard.press("Enter")
    assert page.text_content("#chosen h3") == "Cluster 3"
    assert page.evaluate("[document.activeElement.id, document.activeElement.scrollTop]") == ["chosen", 0]
    assert 0 <= page.locator("#chosen h3").bounding_box()["y"] < 400
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    assert page.evaluate("document.activeElement.dataset.name") == "3"


def test_names_were_transferred_or_given_before_restrict_to(visit, named):
    scemkcf.tl.transfer(query := blood(seed=1), named)
    scemkcf.tl.emkcf(named, restrict_to=("emkcf", ["0"]), n_clusters=2)
    for page in (visit(query), visit(named, key="emkcf_R")):
        page.click('#legend [data-name="NK"]')
        assert page.text_content("#chosen h3") == "Type NK"


# Many groups


@pytest.fixture(scope="module")
def forty():
    """Forty simulated types with long names, in twenty batches."""
    adata = counts((25,) * 40, n_genes=640)
    adata.obs["well"] = pd.Categorical(np.resize([f"plate 1, well {number}" for number in range(20)], adata.n_obs))
    scemkcf.tl.emkcf(adata, 40, batch_key="well")
    scemkcf.tl.annotate(adata, names={number: f"Cell of the proximal tubule, part {number}" for number in range(40)})
    return adata


def test_subclusters_have_colours_that_differ_and_a_name_on_pointing(visit):
    scemkcf.tl.emkcf(adata := families([(60, 50)] * 5 + [(60,)] * 7))
    page = visit(adata, basis="emkcf")
    page.click('[data-colour="subclusters"]')
    colors = page.eval_on_selector_all("#legend i", "(dots) => dots.map((dot) => dot.style.background)")
    assert len(colors) > 12
    assert pdist([list(map(int, re.findall(r"\d+", color))) for color in colors]).min() > 50
    page.click('[data-colour="clusters"]')
    y, x = pixels_of(page, adata.uns["emkcf_colors"][0])[0].tolist()
    page.hover("#embedding", position={"x": x, "y": y})
    assert page.inner_text("#pointed") == "Cluster 0"


def test_a_name_does_not_hide_a_small_group(visit):
    adata = blobs((300, 20))
    scemkcf.tl.emkcf(adata, 2)
    adata.obsm["X_umap"] = np.where(
        (adata.obs["emkcf"] == "1").to_numpy()[:, None], [9, 0], adata.obsm["X_pca"][:, 2:4]
    )
    assert len(pixels_of(visit(adata), adata.uns.get("emkcf_colors", [0, "#ff7f0e"])[1])) > 15


def test_no_figure_or_legend_is_cut(visit, forty):
    page = visit(forty)
    hidden = "(all) => all.flatMap((one) => [one.scrollHeight - one.clientHeight, one.scrollWidth - one.clientWidth])"
    assert max(page.eval_on_selector_all("#legend, .figure:visible, #chosen", hidden)) <= 1
    assert page.locator("#tree").bounding_box()["height"] > 800


def test_the_splits_are_saved_with_whole_lists(visit, forty):
    page = visit(forty)
    page.click("#splits summary")
    first = rows_of(saved(page, "splits-table"))[1]
    assert sorted(map(int, f"{first[0]}, {first[3]}".split(", "))) == list(range(40))


@pytest.mark.parametrize("study", ["compared", "forty"])
def test_paper_shows_what_the_screen_does(visit, request, study):
    page = visit(request.getfixturevalue(study))
    pdf = PdfReader(io.BytesIO(page.pdf(format="A4")))
    text = "".join("".join(sheet.extract_text().split()) for sheet in pdf.pages)
    for words in ("Flags", "Depth", "Nextbest", "Higheronit", "Follows", "References"):
        assert words in text
    assert page.locator("details:not([open])").count() > 0

    page.emulate_media(media="print")
    page.set_viewport_size({"width": 703, "height": 1_000})  # A4 within its margins
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    edges = page.eval_on_selector_all("table, svg", "(all) => all.map((one) => one.getBoundingClientRect().right)")
    assert 0 < min(edges) <= max(edges) <= 704
    assert page.eval_on_selector("#legend i", "(dot) => getComputedStyle(dot).printColorAdjust") == "exact"
