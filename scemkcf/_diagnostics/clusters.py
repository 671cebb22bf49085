"""The table of what each group is: its markers, flags and name."""

import numpy as np
import pandas as pd

from .._input.expression.cells import LIBRARY_SIZE
from .._input.inspection.programs import MITOCHONDRIAL
from .._log import remark
from .._result.annotation import UNNAMED_CLUSTER, Annotation, Reasons
from .._result.groups import Groups
from .._result.result import Result
from .flags import Verdict, judge_groups
from .markers import GroupMarkers


def _type_columns(groups: Groups, annotation: Annotation) -> pd.DataFrame:
    """Give each group's commonest type and the reasons for it. A cluster's label is no type."""
    types = [name for name, reasons in annotation.reasons.items() if reasons.source != UNNAMED_CLUSTER]
    type_codes = annotation.labels.set_categories(types).codes
    # The code −1, of cells without a group or without a type, lands in the last row or column.
    n_cells = np.zeros((len(groups.labels.categories) + 1, len(types) + 1))
    np.add.at(n_cells, (groups.labels.codes, type_codes), 1)
    rows = []
    for n_by_type in n_cells[:-1]:
        commonest = int(n_by_type.argmax())
        is_named = commonest < len(types) and n_by_type.any()
        reasons = annotation.reasons[types[commonest]] if is_named else Reasons(UNNAMED_CLUSTER)
        rows.append(
            {
                "type": types[commonest] if is_named else None,
                "type_share": n_by_type[commonest] / n_by_type.sum() if is_named else np.nan,
                "doubts": list(reasons.doubts),
                "markers_for": list(reasons.markers_for),
                "markers_against": list(reasons.markers_against),
                "markers_missing": list(reasons.markers_missing),
                "rival": reasons.rival or None,
                "marker_shares": dict(reasons.shares),
                "ontology_id": reasons.ontology_id or None,
            }
        )
    return pd.DataFrame(rows)


def _table(result: Result, groups: Groups, verdicts: list[Verdict], markers: pd.DataFrame) -> pd.DataFrame:
    labels = groups.labels
    categories = labels.categories
    genes = markers.groupby("group", observed=True)["gene"].apply(list).to_dict()
    columns = {
        "n_cells": np.bincount(labels.codes.astype(np.intp) + 1, minlength=len(categories) + 1)[1:],
        "markers": [genes.get(name, []) for name in categories],
        "confidence": pd.Series(groups.confidence).groupby(labels.codes).mean().reindex(range(len(categories))),
        "flags": [verdict.flags for verdict in verdicts],
        "doublets_of": [categories[verdict.doublets_of].tolist() for verdict in verdicts],
        LIBRARY_SIZE: [verdict.library_size for verdict in verdicts],
        MITOCHONDRIAL: [verdict.mitochondrial_share for verdict in verdicts],
    }
    table = pd.DataFrame(columns)
    if annotation := result.annotation_for(groups):
        table = table.join(_type_columns(groups, annotation))
    return table.set_axis(categories)


def cluster_tables(
    result: Result, columns: list[Groups], markers: list[GroupMarkers], n_genes: int, gene_symbols: str | None
) -> list[pd.DataFrame]:
    """Make the table of `get.clusters` for each column, given its `markers`."""
    if not result.expression.genes:
        remark("Without a matrix of many genes, damage, doublets and states cannot be known, and are not flagged.")
    all_verdicts = judge_groups(result.expression, result.partitions, [groups.labels for groups in columns])
    tables = []
    for groups, verdicts, column_markers in zip(columns, all_verdicts, markers, strict=True):
        column_markers.remark_on_incomparable()
        tables.append(_table(result, groups, verdicts, column_markers.table(n_genes, gene_symbols)))
    return tables
