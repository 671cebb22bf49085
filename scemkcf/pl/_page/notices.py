"""What the reader should know first. All that an edit can change is worked out from the object as it is now."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..._compare.abundance import lacking_groups, names_that_follow
from ..._diagnostics.flags import single_batch_groups, single_group_batches
from ..._result.annotation import BY_MARKERS, FOUND, NOT_FOUND, OWN_LIST, TOO_FEW_MARKERS, UNKNOWN
from ..._text import counted, listed
from . import formats
from .colorings import Coloring
from .quality import Quality
from .study import CLUSTERS, SUBCLUSTERS, TYPES, Comparison, Study

_MAX_NAMED = 12
# A larger share of unknown cells is worth a warning.
_MANY_UNKNOWN = 0.1
# A run's stored warnings that start like this are worked out afresh, or concern only the call.
_NOT_REPEATED = (
    "These may be artefacts",
    "These clusters come from one batch",
    "These batches lie in one cluster",
    "The clusters are stored, but",
    "These samples look poor",
    "These samples could not be judged",
    "As in the run",
)
# The reader's words for the slots that messages name.
_SLOTS = {
    r"`X`": "the expression matrix",
    r"`raw(\.X)?`": "the earlier copy of the expression matrix",
    r'`layers\["([^`]*)"\]`': r"the matrix “\1”",
    r'`obsm\["(?:X_)?([^`]*)"\]`': r"the embedding “\1”",
    r'`(?:obs|var)\["([^`]*)"\]`': r"the column “\1”",
    r'`obsp\["([^`]*)"\]`': r"“\1”",
    r"`obs`": "the table of cells",
    r"`varm?`": "the table of genes",
}


class Notice(NamedTuple):
    """A warning, and the section of the page that tells more."""

    text: str
    section: str


def in_plain_words(message: str) -> str:
    """Reword a message of the log for a reader without Python. Its remedies that take code are left out."""
    sentences: list[str] = []
    for sentence in re.split(r"(?<=\.) (?=[A-Z`])", message):
        plain = sentence
        for slot, words in _SLOTS.items():
            plain = re.sub(slot, words, plain)
        if "`" in plain and sentences:
            continue
        plain = re.sub("`([^`]*)`", r"“\1”", plain)
        sentences.append(plain[0].upper() + plain[1:] if sentence.startswith("`") else plain)
    return " ".join(sentences)


def stored_warnings(study: Study) -> list[str] | None:
    """Give what was said when the data were read. None if the run kept no record."""
    run = study.result.stored_run
    if run and "warnings" not in run.entry:
        return None
    lines = run.entry["warnings"].splitlines() if run else []
    return [in_plain_words(line) for line in lines if not line.startswith(_NOT_REPEATED)]


def absent_types(study: Study) -> list[dict[str, Any]]:
    """List the types of the list that never had cells, neither their own nor their subtypes', each with the reason."""
    if study.annotation is None:
        return []
    reasons = study.annotation.reasons
    n_cells = study.annotation.labels.value_counts()
    earlier = study.cells_when_named
    found = {UNKNOWN}
    for name, why in reasons.items():
        if n_cells[name] or earlier.get(name) or why.outcome == FOUND:
            while name in reasons and name not in found:
                found.add(name)
                name = reasons[name].parent
    verdicts = {TOO_FEW_MARKERS: "Could not be looked for", NOT_FOUND: "Looked for, and not found"}
    return [
        {
            "name": name,
            "is_untested": why.outcome == TOO_FEW_MARKERS,
            "verdict": verdicts.get(why.outcome, "Not found, or could not be looked for"),
            "markers_missing": why.markers_missing,
        }
        for name, why in reasons.items()
        if why.source == BY_MARKERS and name not in found
    ]


def _of_quality(quality: Quality) -> list[str]:
    samples = quality.samples[quality.samples["present"] != 0]
    texts = []
    if poor := list(samples.index[samples["poor"] != ""]):
        texts.append(f"These samples look poor as a whole, although their cells may pass: {listed(poor, _MAX_NAMED)}.")
    if unjudged := list(samples.index[samples["not_judged"] != ""]):
        texts.append(f"These samples could not be fully checked for bad cells: {listed(unjudged, _MAX_NAMED)}.")
    if n_cells := quality.n_failing_present:
        texts.append(f"The page still holds {counted(n_cells, 'cell')} that did not pass quality control.")
    return texts


def _of_names(study: Study, types: Coloring) -> list[str]:
    assert study.annotation
    largest_first = sorted(types.records, key=lambda record: -record["n_cells"])
    texts = []
    if doubted := [f"{one['name']} ({', '.join(one['doubts'])})" for one in largest_first if one["doubts"]]:
        texts.append(f"These names are in doubt: {listed(doubted, _MAX_NAMED)}.")
    if untested := [one["name"] for one in absent_types(study) if one["is_untested"]]:
        texts.append(
            f"These types could not be looked for, because the data lack their markers: {listed(untested, _MAX_NAMED)}."
            " They may be there, under another name."
        )
    # A built-in list names the genes of two species, so some are always missing.
    missing = dict.fromkeys(gene for why in study.annotation.reasons.values() for gene in why.markers_missing)
    if missing and (untested or study.annotation.marker_list == OWN_LIST):
        texts.append(f"The data lack {len(missing):,} of the list's markers.")
    unknown_share = np.mean(study.annotation.labels == UNKNOWN)
    if unknown_share > _MANY_UNKNOWN:
        texts.append(f"{formats.percent(unknown_share)} of the cells fit no type, and are called {UNKNOWN}.")
    return texts


def _flagged(kind: str, records: list[dict[str, Any]]) -> list[str]:
    flagged = [f"{record['name']} ({', '.join(record['flags'])})" for record in records if record["flags"]]
    return [f"These {kind} may be artefacts or states, not types: {listed(flagged, _MAX_NAMED)}."] if flagged else []


def _of_clusters(colorings: dict[str, Coloring]) -> list[str]:
    clusters = colorings[CLUSTERS].records
    names = {record["name"] for record in clusters}
    subclusters = colorings[SUBCLUSTERS].records if SUBCLUSTERS in colorings else []
    return _flagged(CLUSTERS, clusters) + _flagged(
        SUBCLUSTERS, [one for one in subclusters if one["name"] not in names]
    )


def _of_batches(study: Study) -> list[str]:
    batches = study.result.expression.batches
    if batches is None or not study.result.cluster_numbers:
        return []
    labels = study.groups[CLUSTERS].labels
    codes = np.where(study.result.is_clustered, labels.codes, -1)
    confined = single_group_batches(batches, codes, len(labels.categories), single_batch_groups(batches, labels))
    if not confined:
        return []
    pairs = [f"{batches.names[batch]} (cluster {labels.categories[cluster]})" for batch, cluster in confined.items()]
    return [
        f"These batches lie in one cluster alone: {listed(pairs, _MAX_NAMED)}. If one was sorted for a type that the "
        "others lack, the batch correction has merged it with the nearest type."
    ]


def _of_comparison(study: Study, comparison: Comparison) -> list[str]:
    params = comparison.params
    if comparison.entry is None:
        subject = f" by {formats.quoted(params['condition'])}" if "condition" in params else ""
        return [
            f"The comparison{subject} is out of date, because cells or their labels were changed after it. So it is "
            "not shown. Ask whoever made this page to repeat it."
        ]
    texts = []
    if lacking := lacking_groups(comparison.entry["cells"]):
        texts.append(
            f"These are all but absent in one condition: {listed(lacking, _MAX_NAMED)}. That may be real, or the "
            "condition may have changed the cells so much that they are counted with another group."
        )
    if following := names_that_follow(
        study.result.data, params["groupby"], [params["condition"], params["sample_key"]]
    ):
        texts.append(
            f"These names follow the condition or the sample, so a change in their shares may be one of names alone: "
            f"{listed(following, _MAX_NAMED)}."
        )
    return texts


def present_warnings(study: Study, colorings: dict[str, Coloring], quality: Quality | None) -> list[Notice]:
    """List all that is doubtful about the cells as they are now."""
    by_section = {
        "quality": _of_quality(quality) if quality else [],
        "types": _of_names(study, colorings[TYPES]) if TYPES in colorings else [],
        "clusters": _of_clusters(colorings) if CLUSTERS in colorings else [],
        "batches": _of_batches(study),
    }
    notices = [Notice(text, section) for section, texts in by_section.items() for text in texts]
    for number, comparison in enumerate(study.comparisons, 1):
        section = f"shares-{number}" if comparison.entry else ""
        notices += [Notice(text, section) for text in _of_comparison(study, comparison)]
    return notices
