"""What the page shows of a comparison: the groups' shares, and each group's changed genes."""

from typing import Any

import pandas as pd

from ..._result.comparison import SIGNIFICANT, samples_by_condition
from .figures import shares_panel, volcano

# What a page has room for, among all its comparisons: rows of genes, rows of samples, and figures of each kind.
_MAX_GENE_ROWS = 6_000
_MAX_SAMPLE_ROWS = 3_000
_MAX_FIGURES = 120


def _gene_tests(entry: Any, n_comparisons: int) -> list[dict[str, Any]]:
    """Describe each test of a group's genes. Those with the most changes get a volcano plot and a table."""
    by_test = dict(iter(entry["genes"].groupby(["group", "condition"], observed=True)))
    tests = entry["groups"].to_dict("records")
    for test in tests:
        genes = by_test.get((test["group"], test["condition"]), entry["genes"].iloc[:0])
        changed = genes[genes["pval_adj"] < SIGNIFICANT]
        n_higher = int((changed["log2_fold_change"] > 0).sum())
        test |= {"genes": genes, "changed": changed, "n_higher": n_higher, "n_lower": len(changed) - n_higher}

    tested = sorted((test for test in tests if not test["not_tested"]), key=lambda test: len(test["changed"]))
    shown = tested[-(_MAX_FIGURES // n_comparisons or 1) :]
    # The short tables come first, so that the room which they leave goes to the long ones.
    n_free_rows = _MAX_GENE_ROWS // n_comparisons
    for n_waiting, test in zip(range(len(shown), 0, -1), shown, strict=True):
        test["rows"] = test["changed"].head(n_free_rows // n_waiting).to_dict("records")
        test["volcano"] = volcano(test["genes"])
        n_free_rows -= len(test["rows"])
    return tests


def describe_comparison(entry: Any, n_comparisons: int) -> dict[str, Any]:
    """Give the template a comparison's tables and figures, in its share of the page's room."""
    cells: pd.DataFrame = entry["cells"]
    abundance = entry["abundance"]
    most_changed = abundance.sort_values("pval", kind="stable")["group"].unique()[: _MAX_FIGURES // n_comparisons]
    panels = [
        shares_panel(str(group), own_cells, abundance[abundance["group"] == group])
        for group, own_cells in cells.groupby("group", observed=True)
        if group in most_changed
    ]
    return {
        "params": entry["params"],
        "n_groups": cells["group"].nunique(),
        "n_samples": samples_by_condition(entry),
        "panels": panels,
        "abundance": abundance.to_dict("records"),
        "by_sample": cells.to_dict("records") if len(cells) <= _MAX_SAMPLE_ROWS // n_comparisons else [],
        "gene_tests": _gene_tests(entry, n_comparisons) if "genes" in entry else None,
    }
