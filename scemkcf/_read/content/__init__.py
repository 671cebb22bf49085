"""The one place that decides what the input holds. Where a note and the numbers disagree, the numbers count."""

from .account import Account
from .agreement import genes_of_plain_pca
from .cells import empty_rows_warning
from .matrix import Held
from .overrules import DEFAULT, Overrules
from .parts import TAGS, Part, logged_if_it_can_be, table_form
from .plan import Judge, Plan, Stored, unscaled_parts
from .stored import balanced_graph, neighbors_rep, pca_key, pca_loadings
from .words import names_tags

__all__ = [
    "DEFAULT",
    "TAGS",
    "Account",
    "Held",
    "Judge",
    "Overrules",
    "Part",
    "Plan",
    "Stored",
    "balanced_graph",
    "empty_rows_warning",
    "genes_of_plain_pca",
    "logged_if_it_can_be",
    "names_tags",
    "neighbors_rep",
    "pca_key",
    "pca_loadings",
    "table_form",
    "unscaled_parts",
]
