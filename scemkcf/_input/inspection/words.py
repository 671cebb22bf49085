"""What names give away: those of features, cells, modalities and columns."""

import re
from typing import Any

import numpy as np

from ..._core.compute.arrays import evenly_spaced
from .. import kinds

# Names are judged by about this many of them.
NAMES_JUDGED = 500
# No list of genes is longer than this, and it holds this many well-known ones.
_MAX_GENES = 100_000
_MIN_WELL_KNOWN = 3
_MOST = 0.5


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE)


PEAK = _pattern(r"^(\w+[_.-])?(chr[\w.]+|\d\d?|[XY]|MT)[:_-]\d+[_:-]\d+$")
PROTEIN = _pattern(r"(^|[\s._-])CD\d|totalseq|(^|[\s._-])(ADT|PROT|pAbO)($|[\s._-])|^(anti[._-]|Ig[GDM]|HLA.?DR$)")
MARKER = _pattern(r"(^|[\s._-])(CD\d|Ig[GDM]|HLA|TCR|CCR\d|CXCR\d)")
PROTEIN_TABLE = _pattern("prot|adt|antibod|cite")
_HASHTAG = _pattern(
    r"^(.*hashtag|(.*[\s._-])?(HTO([\s._-]|\d|[A-H]$|$)|CMO\d{3}|sample.?tag)|.*totalseq.?[ABC]0(25|30)\d)"
)
# Antigens such as hASH1 and TAG-72 are named like this too, but hashtags come as a series.
_HASHTAG_SERIES = [_pattern(rf"(^|[\s._-]){word}([\s._-]|\d|[A-H]$)") for word in ("hash", "tag", "CMO")]
SPIKE_IN = r"ERCC[-_.]?\d{5}(?::.*)?|SIRV\d+"
# Spike-ins, and the probes and codewords by which imaging panels measure their errors. HTSeq's `__no_feature` too.
_CONTROL = _pattern(
    rf"^((.*_)?({SPIKE_IN})$|(blank|negprb|negative|systemcontrol|falsecode)[-_. ]?\d+$"
    r"|neg.?control|unassigned.?codeword|deprecated.?codeword|antisense_|__[a-z_]+$|intergenic_region)"
)
# A hashtag's or a control's name holds one of these. Few genes do, which spares the rest the slow patterns above.
_TAG_HINT = re.compile("hash|hto|cmo|tag|totalseq|ercc|sirv|blank|neg|control|code|antisense|intergenic|__")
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

# Cell Ranger's feature types, and what other tools call them; our name for each; and the kind of its raw values.
_MODALITIES: list[tuple[re.Pattern[str], str, kinds.Kind | None]] = [
    (_pattern(r"gene.?expression|gex|rna|genes?"), "rna", None),
    (
        _pattern(r"antibody.?capture|antibod(y|ies)|adt|prot|proteins?(.?expression|.?counts)?|cite(.?seq)?"),
        "protein",
        kinds.PROTEIN,
    ),
    (_pattern(r"peaks?|atac|chromatin.?accessibility"), "atac", kinds.PEAKS),
]
_TAGS = _pattern(
    r"multiplexing.?capture|crispr.*|antigen.?capture|(hto|cmo|hash|hashing|hashtag|gdo|guide|grna|sgrna)s?"
    r"|negative.?control.*|.*codeword|genomic.?control|blanks?"
)


def matching(pattern: re.Pattern[str], names: Any) -> np.ndarray:
    """Mark the names that hold a pattern."""
    return np.fromiter(map(bool, map(pattern.search, map(str, np.asarray(names, object)))), bool)


def _hashtags(names: Any, *, is_panel: bool) -> np.ndarray:
    """Mark the names of sample hashtags. Among thousands of genes, only names that no gene has count."""
    is_hashtag = matching(_HASHTAG, names)
    for pattern in _HASHTAG_SERIES if is_panel else []:
        is_in_series = matching(pattern, names)
        if is_in_series.sum() > 1:
            is_hashtag |= is_in_series
    return is_hashtag


def tags_and_controls(names: Any, *, is_panel: bool) -> np.ndarray:
    """Mark the names of sample hashtags, spike-ins and control probes."""
    names = np.asarray(names, object)
    is_marked = np.array([_TAG_HINT.search(str(name).lower()) is not None for name in names], bool)
    hinted = names[is_marked]
    is_marked[is_marked] = _hashtags(hinted, is_panel=is_panel) | matching(_CONTROL, hinted)
    return is_marked


def mostly(pattern: re.Pattern[str], names: Any, share: float = _MOST) -> bool:
    """Tell whether at least a share of some names, taken from all over, hold a pattern."""
    return bool(len(names)) and bool(matching(pattern, evenly_spaced(names, NAMES_JUDGED)).mean() >= share)


def names_genes(names: Any) -> bool:
    """Tell whether these are the names of genes."""
    if mostly(GENE_ID, names):
        return True
    if len(names) >= _MAX_GENES:
        return False
    symbols = {str(name).upper() for name in np.asarray(names, object)}
    return len(_WELL_KNOWN_GENES & symbols) >= _MIN_WELL_KNOWN


def modality_named(label: str) -> str | None:
    """Give our name for a feature type or a modality, if the label is known."""
    return next((name for pattern, name, _ in _MODALITIES if pattern.fullmatch(label.strip())), None)


def kind_named(label: str) -> kinds.Kind | None:
    """Give the kind that the raw values of a feature type or a modality are, if the label tells."""
    return next((kind for pattern, _, kind in _MODALITIES if pattern.fullmatch(label.strip())), None)


def names_tags(label: str) -> bool:
    """Detect a feature type or a modality that marks samples, perturbations or controls, and not cell types."""
    return _TAGS.fullmatch(label.strip()) is not None
