"""No part of a file of markers is passed over in silence, and none is too large to refuse."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from simulated import logged, silent

from scemkcf._annotate.cell_types import MAX_TYPES, with_parents
from scemkcf._annotate.lists import read_list
from scemkcf._io import sheets

PLAIN = {"T": ["CD3D", "CD3E", "CD2", "CD7"], "B": ["MS4A1", "CD79A", "CD19", "CD22"]}
LONG = pd.DataFrame([(name, gene) for name, genes in PLAIN.items() for gene in genes], columns=["cell_type", "gene"])
GENES = {*LONG["gene"], "GNLY", "NKG7"}


def read(markers):
    return {one.name: list(one.positive) for one, _ in with_parents(read_list(markers, GENES.__contains__))}


def parents(markers):
    return {one.name: parent and parent.name for one, parent in with_parents(read_list(markers, GENES.__contains__))}


def workbook(path, **rows_by_sheet):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in rows_by_sheet.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("heading", "values", "meaning"),
    [
        ("expression", ["+", "+", "+", "-"], "signs"),
        ("Richtung", ["hoch", "hoch", "tief", "hoch"], "signs or levels"),
        ("exclude", ["", "", "x", ""], "signs or levels"),
        ("level", ["high", "medium", "low", "high"], "signs or levels"),
        ("value", [1, 1, 0, 1], "signs or their ranking"),
        ("AUC", [0.9, 0.8, 0.1, 0.7], "signs or their ranking"),
        ("notes", ["", "Negative marker", "", ""], "which markers are negative"),
        ("must lack", ["GNLY", "", "NKG7", ""], "has, or that it lacks"),
    ],
)
def test_a_column_that_could_change_the_markers_is_refused_by_name(heading, values, meaning):
    with pytest.raises(ValueError, match=f"column '{heading}'.*{meaning}.*plain form"):
        read(LONG.assign(**{heading: values * 2}))


def test_a_column_of_finer_types_is_refused_by_name():
    with pytest.raises(ValueError, match=r"'Untergruppe'.*types within the types"):
        read(LONG.assign(Untergruppe=np.repeat([f"the subset number {number}" for number in range(4)], 2)))


def test_columns_of_genes_under_headings_that_differ_are_refused():
    table = pd.DataFrame({"Cell type": ["T", "B"], "Hat": ["CD3D, CD2", "CD19, CD22"], "Fehlt": ["CD19", "CD3D"]})
    with pytest.raises(ValueError, match=r"'Hat', 'Fehlt'.*lacks them"):
        read(table)


def test_the_log_says_which_columns_were_used():
    with logged() as log:
        assert read(LONG.assign(species="human", Farbe=LONG["cell_type"] + " red")) == PLAIN
    assert "read 'cell_type' as type, 'gene' as gene; did not use 'species', 'Farbe'." in log.getvalue()


def test_a_gene_that_is_listed_both_ways_is_left_out_with_a_warning():
    table = pd.DataFrame(
        {"cellName": ["T", "B"], "geneSymbolmore1": ["CD3D,CD2", "CD19"], "geneSymbolmore2": ["CD2", ""]}
    )
    with pytest.warns(UserWarning, match="left out: CD2 in T"):
        assert read(table) == {"T": ["CD3D"], "B": ["CD19"]}


def test_parents_may_have_parents_but_not_be_their_own():
    rows = [("T or NK", "T", "CD3D"), ("Lymphoid", "T or NK", "CD2"), ("", "B", "CD19")]
    table = pd.DataFrame(rows, columns=["parent", "cell_type", "gene"])
    assert parents(table) == {"Lymphoid": None, "T or NK": "Lymphoid", "T": "T or NK", "B": None}
    with pytest.raises(ValueError, match="within itself"):
        read(table.replace({"Lymphoid": "T"}))


def test_merged_subtypes_and_line_breaks_in_a_workbook(tmp_path):
    rows = [
        ["type", "subtype", "gene"],
        ["Lymphoid", "T", "CD3D_x000D_\nCD3E"],
        [None, None, "CD2"],
        [None, "B", "CD19"],
    ]
    path = workbook(tmp_path / "m.xlsx", Markers=[*rows, ["NK", None, "GNLY"], [None, None, "NKG7"]])
    assert read(path) == {"Lymphoid": [], "T": ["CD3D", "CD3E", "CD2"], "B": ["CD19"], "NK": ["GNLY", "NKG7"]}


def test_a_workbook_may_have_a_sheet_for_each_type(tmp_path):
    of_types = {
        name: [["gene", "avg_log2FC"], *([gene, 2] for gene in genes), ["GNLY", -1]] for name, genes in PLAIN.items()
    }
    assert read(workbook(tmp_path / "m.xlsx", About=[["Table S2"], ["Our markers"]], **of_types)) == PLAIN


def test_a_sheet_with_a_fault_is_not_taken_for_notes(tmp_path):
    good = [list(LONG), *LONG.to_numpy().tolist()]
    with pytest.raises(ValueError, match="several sheets: Good, Bad"):
        read(workbook(tmp_path / "m.xlsx", Good=good, Bad=[["type", "gene"], [None, "GNLY"]]))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.json", json.dumps(PLAIN, indent=2)),
        ("m.txt", json.dumps({name: {"markers": genes, "description": "a cell"} for name, genes in PLAIN.items()})),
        ("m.json", LONG.to_json(orient="records")),
        ("m.gmt", "".join("\t".join([name, '"Classic" markers', *genes]) + "\n" for name, genes in PLAIN.items())),
    ],
    ids=range(4),
)
def test_other_formats(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read(tmp_path / name) == PLAIN


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.yaml", "T:\n  - CD3D\n", "YAML"),
        ("m.txt", ">T\nexpressed: CD3D\nnot expressed: CD19\n", "Garnett"),
        ("m.json", '{"T": ["CD3D"', "not valid JSON"),
        ("m.json", '["CD3D"]', "names no types"),
    ],
    ids=range(4),
)
def test_rare_formats_are_refused_by_name(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / name)


def test_a_spreadsheet_s_code_page_is_read_or_named(tmp_path):
    LONG.replace({"T": "Müller glia"}).to_csv(path := tmp_path / "m.csv", index=False, encoding="cp1252")
    with silent():
        assert list(read(path)) == ["Müller glia", "B"]
    LONG.replace({"T": "Лимфоцит"}).to_csv(path, index=False, encoding="cp1251")
    with pytest.warns(UserWarning, match="unknown encoding.*CSV UTF-8"):
        read(path)


def test_a_workbook_s_far_empty_cell_costs_nothing(tmp_path, monkeypatch):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.load_workbook(
        workbook(path := tmp_path / "m.xlsx", Markers=[list(LONG), *LONG.to_numpy().tolist()])
    )
    book["Markers"]["Z100000"].font = openpyxl.styles.Font(bold=True)
    book.save(path)
    monkeypatch.setattr(sheets, "MAX_FIELDS", 100)
    assert read(path) == PLAIN


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_FIELDS"])
@pytest.mark.parametrize("name", ["m.csv.gz", "m.xlsx"])
def test_a_list_is_limited_once_it_is_unpacked(tmp_path, monkeypatch, limit, name):
    rows = [list(LONG), *[["T", "CD3D"]] * 6_000]
    path = tmp_path / name
    if name == "m.xlsx":
        workbook(path, Markers=rows)
    else:
        path.write_bytes(gzip.compress("\n".join(map(",".join, rows)).encode()))
    monkeypatch.setattr(sheets, limit, 10_000)
    with pytest.raises(ValueError, match=f"{name} is too large"):
        read(path)


def test_types_and_depth_are_limited():
    many = {f"cell {number}": "CD3D" for number in range(MAX_TYPES + 1)}
    for markers in (many, {"all": many}, pd.DataFrame({"cell_type": list(many), "gene": "CD3D"})):
        with pytest.raises(ValueError, match="types, and the limit is 2,000"):
            read(markers)
    circular = {"T": ["CD3D"]}
    circular["Lymphoid"] = circular
    with pytest.raises(ValueError, match="nested too deeply"):
        read(circular)
