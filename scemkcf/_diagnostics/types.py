"""The name of each group, and what speaks for it."""

import numpy as np
import pandas as pd

from .._format.slots import Slots
from .._result.annotation import UNNAMED_CLUSTER, Reasons
from .._result.grouping import Grouping
from .._result.stored_annotation import annotation_entry, read_annotation


def type_table(grouping: Grouping, key: str) -> pd.DataFrame:
    """Give each group's commonest type and its reasons, by the group's code. It has no columns if nothing is named."""
    data, n_groups = grouping.data, len(grouping.labels.categories)
    named = (slots for slots in (Slots(grouping.column), Slots(key).types) if annotation_entry(data, slots))
    if not (slots := next(named, None)) or not (annotation := read_annotation(data, slots)):
        return pd.DataFrame(index=range(n_groups))
    names, groups = annotation.labels.categories, grouping.labels.codes.astype(np.intp)
    cells = np.zeros((n_groups + 1, len(names) + 1))
    np.add.at(cells, (groups, annotation.labels.codes), 1)  # those without a label land in the last row or column
    rows = []
    for own in cells[:-1]:
        name = names[own[:-1].argmax()] if own[:-1].any() else None
        reasons = annotation.reasons[name] if name is not None else Reasons(UNNAMED_CLUSTER)
        lists = map(list, (reasons.markers_for, reasons.markers_against, reasons.markers_missing))
        rows.append([name, own[:-1].max() / (own.sum() or np.nan), *lists, reasons.rival or None])
    columns = ["type", "type_share", "markers_for", "markers_against", "markers_missing", "rival"]
    return pd.DataFrame(rows, columns=columns)
