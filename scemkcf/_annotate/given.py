"""The reasons for names that the user gave. They are never credited to the markers or to the model."""

import re

import pandas as pd

from .._result.annotation import BY_HAND, BY_MARKERS, BY_MODEL, UNKNOWN, UNNAMED_CLUSTER, Annotation, Reasons
from .builtin import TYPES

_COMPUTED = (BY_MARKERS, BY_MODEL)


def _lineage(name: str, reasons: dict[str, Reasons]) -> list[str]:
    """List a name and the types that hold it, by the list that was used or else by the built-in types."""
    built_in = {known.casefold(): known for known in TYPES}
    lineage = []
    while name and name not in lineage:
        lineage.append(name)
        known = built_in.get(name.casefold().removesuffix("s"), built_in.get(name.casefold()))
        if name in reasons and reasons[name].source in _COMPUTED:
            name = reasons[name].parent
        elif known:
            name = TYPES[known].parent if known == name else known
        else:
            name = ""
    return lineage


def _words(name: str) -> set[str]:
    return {word.removesuffix("s") for word in re.findall(r"\w+", name.casefold())} - {"cell"}


def _are_related(first: str, second: str, reasons: dict[str, Reasons]) -> bool:
    """Tell whether one type lies within the other, as "Naive B cell" does within "B cells" by its words alone."""
    pairs = [(first, holder) for holder in _lineage(second, reasons)]
    pairs += [(second, holder) for holder in _lineage(first, reasons)]
    return any(_words(name) == _words(holder) for name, holder in pairs) or (
        _words(first) <= _words(second) or _words(second) <= _words(first)
    )


def _given_by_hand(name: str, overruled: str, reasons: dict[str, Reasons]) -> Reasons:
    """Explain a name that the user gave to cells that were mostly of the `overruled` type.

    That type's markers stand against it only if both are known types, and differ. "Treg" may well be a T cell.
    """
    lineage = _lineage(name, reasons)
    listed_entry = reasons[name] if name in reasons and reasons[name].source in _COMPUTED else None
    is_known = bool(listed_entry) or lineage[-1] in TYPES
    built_in = next((TYPES[one] for one in lineage[:2] if one in TYPES and _words(one) == _words(name)), None)
    by_hand = Reasons(
        BY_HAND,
        parent=listed_entry.parent if listed_entry else "",
        ontology_id=built_in.ontology_id if built_in else "",
        cell_class=lineage[-1] if is_known else "",
    )
    earlier = reasons.get(overruled)
    if overruled in (UNKNOWN, name) or not earlier or earlier.source == UNNAMED_CLUSTER:
        return by_hand
    if _are_related(name, overruled, reasons):
        is_within = _words(overruled) <= _words(name) or overruled in lineage
        return by_hand._replace(cell_class=earlier.cell_class or overruled) if is_within else by_hand
    # What the two have in common, such as CD3 in two kinds of T cell, speaks against neither.
    shared = {gene.casefold() for holder in lineage for gene in _markers_of(holder, reasons)}
    against = [gene for gene in earlier.markers_for if is_known and gene.casefold() not in shared]
    shares = {gene: earlier.shares[gene] for gene in against if gene in earlier.shares}
    return by_hand._replace(markers_against=tuple(against), shares=shares, rival=overruled)


def _markers_of(name: str, reasons: dict[str, Reasons]) -> tuple[str, ...]:
    found = reasons[name].markers_for if name in reasons else ()
    return found + (TYPES[name].positive if name in TYPES else ())


def reasons_after(before: Annotation, renamed: dict[str, str], labels: pd.Categorical) -> dict[str, Reasons]:
    """Give the reasons for the new `labels`. A name that any cell got by hand is the user's, and not the markers'."""
    all_reasons = {}
    for name in labels.categories:
        earlier = before.labels[labels == name]
        if (earlier == name).all():
            if name in before.reasons and (len(earlier) or name not in renamed):
                all_reasons[name] = before.reasons[name]
        elif name == UNKNOWN:
            all_reasons[name] = before.reasons.get(name, Reasons(BY_HAND))
        else:
            n_earlier = earlier.value_counts()
            reasons = _given_by_hand(name, n_earlier.idxmax(), before.reasons)
            # Adding cells to a type does not settle the doubts about those that it had.
            all_reasons[name] = reasons._replace(doubts=before.reasons[name].doubts if n_earlier.get(name) else ())
    # A renamed type keeps its place.
    order = [renamed.get(name, name) for name in before.reasons] + list(all_reasons)
    return {name: _with_new_names(name, all_reasons[name], renamed) for name in order if name in all_reasons}


def _with_new_names(name: str, reasons: Reasons, renamed: dict[str, str]) -> Reasons:
    """Call a type's rival, parent and class what they are called now."""
    if reasons.source not in _COMPUTED:
        return reasons
    rival, parent, cell_class = (renamed.get(old, old) for old in (reasons.rival, reasons.parent, reasons.cell_class))
    return reasons._replace(rival="" if rival == name else rival, parent=parent, cell_class=cell_class)
