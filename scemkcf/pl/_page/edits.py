"""What was changed by hand since the cells were clustered and named, in sentences that suit a paper's methods too."""

import numpy as np
import pandas as pd

from ..._format.slots import restricted_prefix
from ..._input.arguments.labels import as_text
from ..._result.annotation import BY_HAND, UNKNOWN, UNNAMED_CLUSTER
from ..._text import counted, joined
from .formats import quoted
from .study import CLUSTERS, SUBCLUSTERS, Study, contingency_table


def n_removed(study: Study) -> int:
    """Count the cells that the run clustered and that are gone. An older run, which did not count them, gives 0."""
    result = study.result
    if not result.cluster_numbers or "tree" not in result.run.entry:
        return 0
    return int(result.run.entry["tree"]["n_cells"].iloc[0] - result.is_clustered.sum())


def _with_noun(noun: str, names: list[str]) -> str:
    return f"{noun}{'s' if len(names) > 1 else ''} {joined(names)}"


def _relabelled(noun: str, original: pd.Categorical, present: pd.Categorical) -> list[str]:
    """Tell which of the run's groups are gone, merged or renamed, and how many cells have left theirs."""
    n_cells = contingency_table(original, present)
    has_cells = n_cells.any(axis=1)
    sentences = []
    if gone := list(original.categories[~has_cells]):
        sentences.append(f"No cell is left in {_with_noun(noun, gone)}.")
    sources: dict[str, list[str]] = {}
    for name, by_label in zip(original.categories[has_cells], n_cells[has_cells], strict=True):
        sources.setdefault(present.categories[by_label.argmax()], []).append(name)
    for name, originals in sources.items():
        if len(originals) > 1:
            sentences.append(f"The {_with_noun(noun, originals)} were merged by hand into {quoted(name)}.")
    if renamed := [f"{own[0]} to {quoted(name)}" for name, own in sources.items() if len(own) == 1 and own != [name]]:
        sentences.append(f"{noun.capitalize()}s were renamed by hand: {joined(renamed)}.")
    if n_moved := int(n_cells.sum() - n_cells.max(axis=1, initial=0).sum()):
        sentences.append(f"The {noun} of {counted(n_moved, 'cell')} was changed by hand.")
    return sentences


def cluster_edits(study: Study) -> list[str]:
    """Compare the clusters and subclusters with those that the run found."""
    result = study.result
    if not result.cluster_numbers:
        return []
    sentences = []
    if n_cells := n_removed(study):
        sentences.append(f"After clustering, {counted(n_cells, 'cell')} {'was' if n_cells == 1 else 'were'} removed.")
    if study.is_transferred(CLUSTERS):
        return [*sentences, "The clusters were then replaced by those of a reference data set."]

    run = result.run
    prefix = restricted_prefix(list(map(str, run.params["restrict_to"]["categories"]))) if run.is_restricted else ""
    names = [f"{prefix}{number}" for number in range(result.cluster_numbers[0])]
    clusters = as_text(study.groups[CLUSTERS].labels[result.is_clustered])
    if not study.has_tree:
        present = clusters.remove_unused_categories().categories
        if set(present) != set(names):
            sentences.append(f"The clusters were edited by hand, which left {len(present)} of {len(names)}.")
        return sentences

    tree = result.tree
    leaves = tree.cell_leaves[result.is_clustered]
    sentences += _relabelled("cluster", pd.Categorical.from_codes(tree.clusters[leaves], names), clusters)
    if (n_clusters := clusters.dropna().unique().size) != len(names):
        sentences.append(f"That left {counted(n_clusters, 'cluster')}.")
    if SUBCLUSTERS in study.groups and "tree" in run.entry:
        # Subclusters that went with their cluster need no word of their own.
        is_expected = (tree.labels != "") & np.isin(tree.clusters, tree.clusters[leaves])
        original = pd.Categorical(tree.labels[leaves], sorted(tree.labels[is_expected]))
        sentences += _relabelled("subcluster", original, as_text(study.groups[SUBCLUSTERS].labels[result.is_clustered]))
    return sentences


def name_edits(study: Study) -> list[str]:
    """Tell which names were given by hand, with `tl.annotate` or in the column itself."""
    annotation = study.annotation
    if annotation is None:
        return []
    n_cells = annotation.labels.value_counts()
    sentences = []
    nouns = {
        str(label): kind.removesuffix("s")
        for kind in (SUBCLUSTERS, CLUSTERS)
        if kind in study.groups
        for label in study.groups[kind].labels.categories
    }
    given = [
        f"{f'{nouns[label]} {label}' if label in nouns else quoted(label)} as {quoted(name)}"
        for label, name in annotation.names.items()
    ]
    if given:
        sentences.append(f"Cells were named by hand: {joined(given)}.")

    earlier = study.cells_when_named
    sources = {name: why.source for name, why in annotation.reasons.items() if why.source != UNNAMED_CLUSTER}
    if earlier:
        entered = [name for name in sources if n_cells[name] > earlier.get(name, 0)]
    else:
        entered = [name for name, source in sources.items() if source == BY_HAND and n_cells[name]]
    if entered:
        sentences.append(f"These names were entered by hand for some cells: {joined(list(map(quoted, entered)))}.")
    if gone := [name for name in sources if earlier.get(name) and not n_cells[name] and name != UNKNOWN]:
        sentences.append(f"No cell is left with the {_with_noun('name', list(map(quoted, gone)))}.")
    return sentences
