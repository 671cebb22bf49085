"""Other names of common markers, for where a change of letter case does not find them. They are model-compiled."""

import re

# Human genes whose counterparts in the mouse have other names.
_IN_MOUSE = """
    INS:Ins1,Ins2  LYZ:Lyz2,Lyz1  HBB:Hbb-bs,Hbb-bt,Hbb-b1  HBA1:Hba-a1  HBA2:Hba-a2  CD8B:Cd8b1  FCGR3A:Fcgr4
    HLA-DRA:H2-Ea  HLA-DQA1:H2-Aa  HLA-DQB1:H2-Ab1  HLA-DRB1:H2-Eb1  KLRB1:Klrb1c  CD209:Cd209a  TPSAB1:Tpsb2
    TP53:Trp53  TP63:Trp63  CA1:Car1  CA2:Car2  CA4:Car4  TF:Trf  SERPINA1:Serpina1a  AMY2A:Amy2a2  IGHA1:Igha
"""
# Antigens by their genes, and symbols that have been replaced.
_GENES = """
    CD3:CD3E  CD8:CD8A  CD10:MME  CD11B:ITGAM  CD11C:ITGAX  CD15:FUT4  CD16:FCGR3A  CD20:MS4A1  CD21:CR2  CD23:FCER2
    CD25:IL2RA  CD31:PECAM1  CD41:ITGA2B  CD45:PTPRC  CD56:NCAM1  CD62L:SELL  CD64:FCGR1A  CD66B:CEACAM8  CD71:TFRC
    CD90:THY1  CD94:KLRD1  CD103:ITGAE  CD117:KIT  CD123:IL3RA  CD127:IL7R  CD138:SDC1  CD141:THBD  CD161:KLRB1
    CD206:MRC1  CD235A:GYPA  CD326:EPCAM  HLA-DR:HLA-DRA  KI67:MKI67  NEUN:RBFOX3  IBA1:AIF1  JCHAIN:IGJ  NGN3:NEUROG3
"""
# What a spreadsheet makes of SEPT2: 2-Sep, 02. Sep, Sep-02 or 2024-09-02.
_DAY_FIRST = re.compile(r"0?(?P<day>\d\d?)[-. ]+(?P<month>[^\W\d]{3,5})\.?([- ]\d+)?")
_MONTH_FIRST = re.compile(r"(?P<month>[^\W\d]{3,4})[- ]0?(?P<day>\d\d?)")
_ISO = re.compile(r"\d{4}-(?P<month>\d\d)-0?(?P<day>\d\d?)([ T][\d:]+)?")
# For each spelling of a month, the old and the new stem of the gene symbols that turn into it.
_STEMS = {
    **dict.fromkeys(["sep", "sept", "09"], ("SEPT", "SEPTIN")),
    **dict.fromkeys(["mar", "mär", "märz", "mars", "mrz", "03"], ("MARCH", "MARCHF")),
}


def _both_ways(*tables: str) -> dict[str, list[str]]:
    """Read entries such as "INS:Ins1,Ins2" into the aliases of each name on either side, all in lower case."""
    aliases: dict[str, list[str]] = {}
    for entry in " ".join(tables).casefold().split():
        name, others = entry.split(":")
        for other in others.split(","):
            aliases.setdefault(name, []).append(other)
            aliases.setdefault(other, []).append(name)
    return aliases


_ALIASES = _both_ways(_IN_MOUSE, _GENES)


def genes_behind_date(text: str) -> list[str] | None:
    """Give the old and new symbol of the gene that a spreadsheet turned into this date: SEPT2 and SEPTIN2 for 2-Sep.

    The list is empty if two different genes give the date. The answer is None if `text` is no date that a gene gives.
    """
    date = _DAY_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text) or _ISO.fullmatch(text)
    if not date:
        return None
    stems = _STEMS.get(date["month"].casefold())
    if not stems:
        return None
    is_ambiguous = "MARCH" in stems and date["day"] in ("1", "2")  # MARC1 and MARC2 are other genes
    return [] if is_ambiguous else [stem + date["day"] for stem in stems]


def other_names(name: str) -> list[list[str]]:
    """Give two lists in lower case: a marker's aliases, and their aliases. CD16 is FCGR3A, which is Fcgr4 in mice."""
    direct = [symbol.casefold() for symbol in genes_behind_date(name) or []]
    direct += _ALIASES.get(name.casefold(), [])
    indirect = []
    for alias in direct:
        indirect += _ALIASES.get(alias, [])
    return [direct, indirect]
