"""What names give away: those of features, cells, modalities and columns."""

import re
from typing import Any

import numpy as np

from ..._core.compute.arrays import evenly_spaced
from ..form import KindName

# Names are judged by about this many of them. No list of genes is longer than the second, and it holds this many
# well-known ones.
NAMES_JUDGED, _MOST_GENES, _LEAST_WELL_KNOWN = 500, 100_000, 3
_MOST = 0.5


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


PEAK = _pattern(r"^(\w+[_.-])?(chr[\w.]+|\d\d?|[XY]|MT)[:_-]\d+[_:-]\d+$")
PROTEIN = _pattern(r"(^|[\s._-])CD\d|totalseq|(^|[\s._-])(ADT|PROT|pAbO)($|[\s._-])|^(anti[._-]|Ig[GDM]|HLA.?DR$)")
MARKER = _pattern(r"(^|[\s._-])(CD\d|Ig[GDM]|HLA|TCR|CCR\d|CXCR\d)")
PROTEIN_TABLE = _pattern("prot|adt|antibod|cite")
# This and `CONTROL` are tried on every gene. A pattern that starts with ^ is tried once, and not at every letter.
_HASHTAG = _pattern(
    r"^(.*hashtag|(.*[\s._-])?(HTO([\s._-]|\d|[A-H]$|$)|CMO\d{3}|sample.?tag)|.*totalseq.?[ABC]0(25|30)\d)"
)
# Antigens such as hASH1 and TAG-72 are named like this too, but hashtags come as a series.
_HASHTAG_SERIES = [_pattern(rf"(^|[\s._-]){word}([\s._-]|\d|[A-H]$)") for word in ("hash", "tag", "CMO")]
SPIKE_IN = r"ERCC[-_.]?\d{5}(?::.*)?|SIRV\d+"
# Spike-ins, and the probes and codewords by which imaging panels measure their errors. HTSeq's `__no_feature` too.
CONTROL = _pattern(
    rf"^((.*_)?({SPIKE_IN})$|(blank|negprb|negative|systemcontrol|falsecode)[-_. ]?\d+$"
    r"|neg.?control|unassigned.?codeword|deprecated.?codeword|antisense_|__[a-z_]+$|intergenic_region)"
)
# What an instrument or a segmentation records beside the markers.
BOOKKEEPING = _pattern(
    r"^(time([\s._(-].*)?|(event|cell)[\s._-]?(length|id|number|#)|center|offset|width|residual|bead.?dist"
    r"|(file|sample|object|image)[\s._-]?(number|num|id)|[xy][\s._-]?centroid|centroid[\s._-]?[xy01])$"
)
CHANNEL = _pattern(r"^([FS]SC|time$|event.length$)|-[AHW]$|^[A-Z][a-z]?\d{2,3}Di?|^\d{2,3}[A-Z][a-z]?_")
COMPONENT = _pattern(r"^(PC|dim|V|X|Z|factor|latent|LSI|IC|DC|topic|comp|component|harmony|scvi)[\s._-]?\d+$")
NUMBER = _pattern(r"^\d+$")
BARCODE = re.compile(r"(^|[^A-Z])[ACGT]{10,}($|[^A-Z])")
GENE_ID = re.compile(r"^ENS[A-Z]*G\d{11}")
_WELL_KNOWN_GENES = {"ACTB", "B2M", "EEF1A1", "FTH1", "FTL", "GAPDH", "MALAT1", "RPL13", "RPS27", "TMSB4X", "VIM"}

SAMPLE_COLUMN = _pattern(
    r"batch|sample|donor|patient|subject|individual|data.?set|librar|study|orig.ident|replicate|experiment|lane|chemistry"
)
# Columns of `obs` that tell of the experiment or of a cell's state, and those that only name or place the cells anew.
CONDITION_COLUMN = _pattern(
    rf"{SAMPLE_COLUMN.pattern}|condition|treat|stim|time|dose|drug|sex|genotype|disease|tissue|organ|region|plate|phase"
    r"|doublet|(^|[\s._:-])(age|day|run|site)($|[\s._-])"
)
LABEL_COLUMN = _pattern(
    r"leiden|louvain|cluster|kmeans|snn_res|(?<!geno)type|label|annot|class|lineage|(?<!orig.)ident$|ontology|predict|voting"
    r"|umap|tsne|pseudotime|confidence|_leaf$|_sketch$|^(PC|DC)_?\d+$"
)

# Cell Ranger's feature types, and what other tools call them or their modalities.
_MODALITIES: list[tuple[re.Pattern[str], str, KindName | None]] = [
    (_pattern(r"gene.?expression|gex|rna|genes?"), "rna", None),
    (
        _pattern(r"antibody.?capture|antibod(y|ies)|adt|prot|proteins?(.?expression|.?counts)?|cite(.?seq)?"),
        "protein",
        "protein",
    ),
    (_pattern(r"peaks?|atac|chromatin.?accessibility"), "atac", "peaks"),
]
_TAGS = _pattern(
    r"multiplexing.?capture|crispr.*|antigen.?capture|(hto|cmo|hash|hashing|hashtag|gdo|guide|grna|sgrna)s?"
    r"|negative.?control.*|.*codeword|genomic.?control|blanks?"
)


def matching(pattern: re.Pattern[str], names: Any) -> np.ndarray:
    """Mark the names that hold a pattern."""
    return np.fromiter(map(bool, map(pattern.search, map(str, np.asarray(names, object)))), bool)


def hashtags(names: Any, *, is_panel: bool) -> np.ndarray:
    """Mark the names of sample hashtags. Among thousands of genes, only names that no gene has count."""
    series = [matching(pattern, names) for pattern in _HASHTAG_SERIES if is_panel]
    return np.any([matching(_HASHTAG, names), *(marked for marked in series if marked.sum() > 1)], axis=0)


def mostly(pattern: re.Pattern[str], names: Any, share: float = _MOST) -> bool:
    """Tell whether at least a share of some names, taken from all over, hold a pattern."""
    return bool(len(names)) and bool(matching(pattern, evenly_spaced(names, NAMES_JUDGED)).mean() >= share)


def names_genes(names: Any) -> bool:
    """Tell whether these are the names of genes."""
    known = (
        _WELL_KNOWN_GENES & set(map(str.upper, map(str, np.asarray(names, object))))
        if len(names) < _MOST_GENES
        else set()
    )
    return mostly(GENE_ID, names) or len(known) >= _LEAST_WELL_KNOWN


def modality_named(label: str) -> tuple[str, KindName | None] | None:
    """Give our name for a feature type or a modality, and the kind that its counts are, if the label is known."""
    return next(((name, kind) for pattern, name, kind in _MODALITIES if pattern.fullmatch(label.strip())), None)


def names_tags(label: str) -> bool:
    """Detect a feature type or a modality that marks samples, perturbations or controls, and not cell types."""
    return _TAGS.fullmatch(label.strip()) is not None
