"""What the headings of a table of markers mean, and the words for a marker's sign."""

import re

from ..._io.text import plain_heading

# Patterns for a heading in lower case, without spaces or marks. Of a role's patterns, the first that fits counts.
_HEADINGS = {
    "type": r"""cellname celltypes?(name|label)? types? annotation label identity ident population cellpopulation cells?
        clusters?(name)? group source term class geneset(name)? signature set""",
    "subtype": r"(cell)?subtypes?",
    "parent": r"parent(celltype|type)?",
    "gene": r"""symbol\d* (official)?genesymbols?(more1|(?!more)\d*) genes?\d* genenames?\d* markers?\d* markergenes?\d*
        genemarkers?\d* genelist (positive|pos|expressed)(markers?|genes?)?\d* target\d* names features?\d*
        (human|mouse)(genes?|symbols?|markers?) ensembl(gene)?(id)? geneids?""",
    "negative": r"genesymbolmore2 (negative|neg|notexpressed|absent)(markers?|genes?)?\d*",
    "sign": r"weight mor sign direction polarity regulation markertype",
    "log_fold_change": r"avglog2?fc logfoldchanges? log2foldchange log2?fc avgdiff",
    "score": r"scores? effect",
    "rank": r"rank",
    "pct_in": r"pct1",
    "pct_out": r"pct2",
    "adjusted_p": r"pvalsadj pvaladj padj fdr",
    "tissue": r"tissue(type|class)?|organ",
}
RANKING_ROLES = {"log_fold_change", "score", "rank"}
"""A column in one of these roles makes it a table of differential expression."""

# These say nothing of which genes mark which type, whatever they hold. Most are CellMarker's and PanglaoDB's.
_HARMLESS = re.compile(
    r"(.*(notes?|comments?|remarks?|descriptions?|references?|citations?|sources?|ids?|colou?r)|refs?|doi|url|link)\d*"
    r"|pubmed|year|title|journal|authors?|date|curator|company|species|organism|technolog.*|method|evidence|confidence|validated"
    r"|shortname|abbreviation|nicknames?|alias(es)?|synonyms?|protein(name)?|(gene|bio|cancer)type|germlayer"
    r"|cellmarker|celltype|ubiquit.*|canonicalmarker|(human|mouse)(sensitivity|specificity)?"
    r"|(sensitivity|specificity)(human|mouse)|.*(ortho|homo)log(ue)?s?"
    r"|chr(omosome)?|start|end|strand|pval(ue)?s?|index|no|number"
)

SIGNS = {
    **dict.fromkeys(["+", "positive", "pos", "up", "high", "true", "yes"], 1),
    **dict.fromkeys(["-", "−", "–", "negative", "neg", "down", "low", "false", "no"], -1),
}
SAYS_NEGATIVE = re.compile(r"(neg(ative)?|absent|not expressed|down(.?regulated)?)( markers?)?", re.IGNORECASE)

Roles = dict[str, list[int]]
"""The positions of the columns in each role. There are several if they are numbered, as "marker 1" and "marker 2"."""


def roles_of(header: list[str]) -> Roles:
    """Find the columns in each role of `_HEADINGS` that the header has."""
    headings = [plain_heading(heading) for heading in header]
    roles = {}
    for role, patterns in _HEADINGS.items():
        for pattern in patterns.split():
            if columns := [column for column, heading in enumerate(headings) if re.fullmatch(pattern, heading)]:
                roles[role] = columns
                break
    return roles


def is_long(header: list[str]) -> bool:
    """Tell whether a header names a column of types and one of genes."""
    return {"type", "gene"} <= set(roles_of(header))


def is_harmless(heading: str) -> bool:
    """Tell whether a column may be passed over by its heading alone."""
    return bool(_HARMLESS.fullmatch(plain_heading(heading)))
