import datetime
import gzip
import io

import pandas as pd
import pytest
import scanpy as sc
from hypothesis import given
from hypothesis import strategies as st

import scemkcf
from scemkcf._annotate.aliases import genes_behind_date
from scemkcf._annotate.builtin import BUILT_IN
from scemkcf._annotate.cell_types import with_parents
from scemkcf._annotate.lists import read_list

GENES = {"MS4A1", "CD79A", "HLA-DRA", "CD3D", "CD4", "CD8A", "GNLY", "NKG7", "SEPT2"}
PLAIN = {"Naïve B": ["MS4A1", "CD79A", "HLA-DRA"], "CD4 T": ["CD3D", "CD4"], "NK": ["GNLY", "NKG7"]}
SIGNED = PLAIN | {"CD4 T": ["CD3D", "CD4", "CD8A-"]}
PAIRS = [(name, gene) for name, genes in PLAIN.items() for gene in genes]


def read(markers):
    types = read_list(markers, lambda name: name.upper() in GENES)
    return {one.name: [*one.positive, *(f"{gene}-" for gene in one.negative)] for one, _ in with_parents(types)}


def lines(header, row):
    return "\n".join([*filter(None, [header]), *(row.format(*pair, number) for number, pair in enumerate(PAIRS))])


FORMS = {
    "long": (lines("Cell type,Marker gene", "{0},{1}"), PLAIN),
    "genes first": (lines("gene\tnotes\tcluster", "{1}\tsee CD8A\t{0}"), PLAIN),
    "foreign headings": (lines("Zelltyp;Gen", "{0};{1}"), PLAIN),
    "no headings": (lines("", "{0},{1}"), PLAIN),
    "merged cells": (
        "type,gene\nNaïve B,MS4A1\n,CD79A\n,HLA-DRA\ncd4  t,CD3D\nCD4 T,CD4\nNK,GNLY\n,NKG7".replace(
            "cd4  t,CD3D\nCD4 T", "CD4 T,CD3D\ncd4  t"
        ),
        PLAIN,
    ),
    "lists": ('type,genes\nNaïve B,"MS4A1, CD79A, HLA-DRA"\nCD4 T,CD3D+ CD4+ CD8A−\nNK,GNLY;NKG7', SIGNED),
    "lists without quotes": ("type,genes\nNaïve B,MS4A1,CD79A,HLA-DRA\nCD4 T,CD3D,CD4,CD8A-\nNK,GNLY,NKG7", SIGNED),
    "lists of one length": ("type,genes\nB,MS4A1,CD79A\nNK,GNLY,NKG7", {"B": ["MS4A1", "CD79A"], "NK": PLAIN["NK"]}),
    "lists after semicolons": ("type;genes\nNaïve B;MS4A1,CD79A,HLA-DRA\nCD4 T;CD3D,CD4\nNK;GNLY,NKG7", PLAIN),
    "notes": ("Naïve B: MS4A1, CD79A, HLA-DRA\nCD4 T: CD3D, CD4\nNK: GNLY, NKG7", PLAIN),
    "rows": ("Naïve B,MS4A1,CD79A,HLA-DRA\nCD4 T,CD3D,CD4,CD8A-\nNK,GNLY,NKG7,", SIGNED),
    "numbered": ("Type,Marker 1,Marker 2,Marker 3\nNaïve B,MS4A1,CD79A,HLA-DRA\nCD4 T,CD3D,CD4,\nNK,GNLY,NKG7,", PLAIN),
    "pandas rows": (pd.DataFrame.from_dict(PLAIN, orient="index").to_csv(), PLAIN),
    "wide": ("Naïve B,CD4 T,NK\nMS4A1,CD3D,GNLY\nCD79A,CD4,NKG7\nHLA-DRA,NA,", PLAIN),
    "pandas wide": (pd.DataFrame.from_dict(SIGNED, orient="index").T.to_csv(), SIGNED),
    "R wide": (
        '"Naïve B" "CD4 T" "NK"\n"1" "MS4A1" "CD3D" "GNLY"\n"2" "CD79A" "CD4" "NKG7"\n"3" "HLA-DRA" NA NA',
        PLAIN,
    ),
    "wide with an absent type": (
        "Liver,B,NK\nAlb,Ms4a1,Gnly\nTtr,Cd79a,Nkg7",
        {"Liver": ["Alb", "Ttr"], "B": ["Ms4a1", "Cd79a"], "NK": ["Gnly", "Nkg7"]},
    ),
    "ScType": (
        "tissueType\tcellName\tgeneSymbolmore1\tgeneSymbolmore2\tshortName\nBlood\tNaïve B\tMS4A1,CD79A,HLA-DRA\t\tB\n"
        "Blood\tCD4 T\tCD3D,CD4\tCD8A\tT\nBlood\tNK\tGNLY,NKG7\t\tNK",
        SIGNED,
    ),
    "CellMarker": (
        lines(
            "species,tissue_class,tissue_type,cell_type,cell_name,marker,Symbol,GeneID,Genename",
            "Human,Blood,Blood {2},Normal cell,{0},x,{1},{2},y",
        )
        + "\nHuman,Blood,Blood,Normal cell,Stem,Lin,,,",
        PLAIN,
    ),
    "PanglaoDB": (
        lines("species\tofficial gene symbol\tcell type\tgene type\torgan", "Mm Hs\t{1}\t{0}\tcoding\tBlood"),
        PLAIN,
    ),
    "decoupler": (lines("source,target,weight", "{0},{1},0.5") + "\nCD4 T,CD8A,-1\nNK,CD4,0", SIGNED),
    "directions": (lines("type,gene,direction", "{0},{1},+") + "\nCD4 T,CD8A,negative", SIGNED),
    "cellxgene": (lines("gene_set_name,gene_set_description,gene_symbol", "{0},,{1}"), PLAIN),
    "CellAssign": (
        pd.crosstab([gene for _, gene in PAIRS], [name for name, _ in PAIRS]).rename_axis("Gene").to_csv(),
        {name: sorted(genes) for name, genes in PLAIN.items()},
    ),
    "expressed or not": (
        "Cell type,Expressed,Not expressed\nNaïve B,MS4A1 CD79A HLA-DRA,\nCD4 T,CD3D CD4,CD8A\nNK,GNLY NKG7,",
        SIGNED,
    ),
    "no headings, and semicolons": ("\n".join(f"{name},{';'.join(genes)}" for name, genes in PLAIN.items()), PLAIN),
    "scaled Seurat": (lines("avg_diff,cluster,gene,myAUC", "2,{0},{1},0.9{2}") + "\n-1,NK,CD4,0.1", PLAIN),
    "ranks": (lines("type,gene,rank", "{0},{1},{2}"), PLAIN),
    "decoupler's PanglaoDB": (lines("genesymbol,cell_type,mouse,human_sensitivity", "{1},{0},True,0.{2}"), PLAIN),
    "columns that cannot matter": (
        lines("No.,Cell type,Gene,PMID,Notes,Jahr,Lineage,n cells", "{2},{0},{1},1234{2},seen {2},201{2},of {0},12"),
        PLAIN,
    ),
    "Seurat": (
        lines("p_val\tavg_log2FC\tpct.1\tpct.2\tp_val_adj\tcluster\tgene", "#REF!\t0\t2,5\t0,9\t0,1\t1e-9\t{0}\t{1}")
        + "\nCD8A\t0\t-2\t0\t0,5\t0\tNK\tCD8A\nCD4.2\t0\t1\t0,5\t0,1\t0,9\tNK\tCD4",
        PLAIN,
    ),
}


def as_saved(text, way):
    if way == "title":
        text = "My markers\n\n" + text.replace("\n", "\n\n", 1) + "\n\n"
    encoding = {"mark": "utf-8-sig", "utf-16": "utf-16", "windows": "cp1252"}.get(way, "utf-8")
    content = (
        text.replace("−", "-" if way == "windows" else "−")
        .replace("\n", "\r\n" if way != "gzip" else "\n")
        .encode(encoding)
    )
    return gzip.compress(content) if way == "gzip" else content


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_however_it_was_saved(tmp_path, form):
    text, expected = FORMS[form]
    for way in ["plain", "mark", "utf-16", "windows", "title", "gzip"]:
        (path := tmp_path / "markers.csv").write_bytes(as_saved(text, way))
        assert read(path) == expected, way


@pytest.mark.parametrize("form", ["long", "lists", "wide", "pandas wide", "pandas rows", "CellMarker", "decoupler"])
def test_each_form_is_read_from_a_data_frame_and_a_workbook(tmp_path, form):
    pytest.importorskip("openpyxl")
    table, expected = pd.read_csv(io.StringIO(FORMS[form][0])), FORMS[form][1]
    assert read(table) == expected
    with pd.ExcelWriter(path := tmp_path / "markers.xlsx") as book:
        pd.DataFrame({"About": ["My own list", "of blood"]}).to_excel(book, sheet_name="Notes", index=False)
        table.to_excel(book, sheet_name="Markers", index=False, startrow=2, startcol=1)
    assert read(str(path)) == expected


def test_types_may_be_the_index_and_genes_lists():
    assert read(pd.Series(SIGNED)) == read(pd.Series(SIGNED).to_frame("genes")) == SIGNED
    assert read(pd.DataFrame(PAIRS, columns=["type", "gene"]).set_index("gene")) == PLAIN


def test_gmt(tmp_path):
    text = "Naïve B\tna\tMS4A1\tCD79A\tHLA-DRA\nCD4 T\thas CD3D, lacks CD8A\tCD3D\tCD4\tCD8A-\nNK\t\tGNLY\tNKG7\t\n"
    (path := tmp_path / "markers.gmt").write_text(text, "utf-8")
    assert read(path) == SIGNED


def test_a_column_of_subtypes_nests_them():
    table = pd.DataFrame(
        {"type": ["T", "T", "T"], "subtype": [None, "CD4 T", "CD8 T"], "gene": ["CD3D", "CD4", "CD8A"]}
    )
    (found,) = read_list(table, GENES.__contains__)
    assert (found.positive, [(one.name, one.positive) for one in found.subtypes]) == (
        ("CD3D",),
        [("CD4 T", ("CD4",)), ("CD8 T", ("CD8A",))],
    )


def test_scanpys_whole_ranking_serves_as_a_list(adata):
    ranked = adata.copy()
    sc.pp.normalize_total(ranked)
    sc.pp.log1p(ranked)
    sc.tl.rank_genes_groups(ranked, "truth")
    scemkcf.tl.annotate(adata, sc.get.rank_genes_groups_df(ranked, None))
    assert adata.obs["emkcf_type"].tolist() == adata.obs["truth"].tolist()


@pytest.mark.parametrize("date", ["2-Sep", "02. Sep", "Sep-02", "2024-09-02", datetime.datetime(2024, 9, 2)])
def test_a_gene_that_became_a_date_is_found(adata, tmp_path, date):
    pytest.importorskip("openpyxl")
    pd.DataFrame({"type": ["NK", "B"], "gene": [date, "MS4A1"]}).to_excel(path := tmp_path / "markers.xlsx")
    scemkcf.tl.annotate(adata, path)
    assert ((adata.obs["emkcf_type"] == "NK") == (adata.obs["truth"] == "NK")).all()


def test_a_date_that_two_genes_become_is_not_guessed():
    assert (genes_behind_date("1-Mar"), genes_behind_date("3-Mar"), genes_behind_date("NKX2-1")) == (
        [],
        ["MARCH3", "MARCHF3"],
        None,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines("cell type,gene,organ", "{0},{1},Organ {2}"), r"mixes 7 tissues.*table\['organ'\] == 'Organ 0'"),
        ("a,b\nAlpha,MS4A1\nBeta,CD3D", 'does not tell its types from its genes.*"cell_type"'),
        ("MS4A1,CD3D,GNLY\nCD79A,CD4,NKG7", "does not tell its types"),
        ("gene,B,T\nMS4A1,3,0\nCD79A,1,0\nCD3D,0,1\nCD4,0,2", "does not tell its types"),
        ("B,T,Status\nMS4A1,CD3D,checked\nCD79A,CD4,checked", "does not tell its types"),
        ("gene\nMS4A1\nCD3D", "does not tell its types"),
        ("names,scores\nMS4A1,3\nCD3D,2", "does not say for which type"),
        ("type,gene\n,MS4A1\nT,CD3D", "markers without a type"),
        ("source,target,weight\nB,MS4A1,much", "'much' where a number"),
        ('type,gene\nB,"MS4A1\nT,CD3D', "quote"),
        ("type,gene\n", "no rows of markers"),
        ("", "is empty"),
        ("<!DOCTYPE html>", "web page"),
        (b"PK\x03\x04 cut short", "damaged|openpyxl"),
        (b"\xd0\xcf\x11\xe0 old", "old format"),
        (gzip.compress(b"type,gene")[:-6], "cut short"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\x08", "is not text"),
    ],
    ids=range(17),
)
def test_a_table_that_is_ambiguous_or_damaged_names_the_cause(tmp_path, content, message):
    (path := tmp_path / "markers.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises((ValueError, ImportError), match=message):
        read(path)


def test_markers_in_several_sheets_are_refused(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "markers.xlsx") as book:
        for name in ("Blood", "Spleen"):
            pd.DataFrame(PAIRS, columns=["type", "gene"]).to_excel(book, sheet_name=name)
    with pytest.raises(ValueError, match=r"several sheets: Blood, Spleen.*sheet_name='Blood'"):
        read(path)


@given(
    markers=st.dictionaries(
        st.sampled_from(["B", "T, naïve", 'The "odd" ones', "NK/ILC", "CD4", "a;b", "7", "Tumour: rim"]),
        st.lists(st.sampled_from(sorted(GENES)), min_size=1, max_size=4, unique=True),
        min_size=1,
    ).filter(lambda markers: len({frozenset(genes) for genes in markers.values()}) == len(markers)),
    delimiter=st.sampled_from(",;\t"),
    one_row=st.booleans(),
)
def test_any_list_comes_back_from_its_table(tmp_path, markers, delimiter, one_row):
    genes = pd.Series(markers, name="genes").rename_axis("cell type")
    (genes.map(", ".join) if one_row else genes.explode()).to_csv(path := tmp_path / "markers.csv", sep=delimiter)
    assert read(path) == markers


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_list_is_a_dict_to_edit(name):
    markers = scemkcf.datasets.markers(name)
    assert read(markers) == read(name.upper())
    markers.clear()
    assert len(scemkcf.datasets.markers(name)) >= 10


def test_a_built_in_list_names_cells_with_their_terms(adata):
    with pytest.warns(UserWarning, match="The data lack"):
        scemkcf.tl.annotate(adata, "immune")
    found = adata.obs.groupby("truth", observed=True)["emkcf_type"].agg(lambda names: names.mode()[0])
    assert found[["B", "CD4 T", "CD8 T", "Other T", "NK"]].tolist() == [
        "B cell",
        "CD4 T cell",
        "CD8 T cell",
        "T cell",
        "NK cell",
    ]
    assert adata.uns["emkcf_type"]["types"].loc["B cell", "ontology_id"] == "CL:0000236"
    with pytest.raises(KeyError, match="'immune', 'major'"):
        scemkcf.datasets.markers("liver")


@pytest.mark.parametrize(
    ("name", "markers", "right"),
    [
        ("pbmc3k", "immune", {"B": "B cell", "NK": "NK cell", "CD8 T": "CD8 T cell", "FCGR3A+ Mono": "CD16 monocyte"}),
        ("pancreas_mouse", "pancreas", {"beta": "Beta cell", "delta": "Delta cell", "endothelial": "Endothelial cell"}),
        (
            "pancreas_mouse",
            "major",
            {"alpha": "Endocrine cell", "ductal": "Epithelial cell", "macrophage": "Myeloid cell"},
        ),
        ("darmanis", "brain", {"astrocytes": "Astrocyte", "oligodendrocytes": "Oligodendrocyte"}),
        ("mouse_gut", "gut", {"Goblet cell": "Goblet cell", "Enterocyte": "Enterocyte", "T cell": "T cell"}),
    ],
)
def test_built_in_lists_name_real_cells(data_dir, name, markers, right):
    adata = sc.read_h5ad(data_dir / f"{name}.h5ad")
    truth = adata.obs.pop("label")
    scemkcf.tl.emkcf(adata)
    scemkcf.tl.annotate(adata, markers)
    for label, expected in right.items():
        assert (adata.obs["emkcf_type"][truth == label] == expected).mean() > 0.8, label
