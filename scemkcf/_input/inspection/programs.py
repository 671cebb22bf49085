"""Sets of genes that tell of a cell's state or of the experiment, and not of its type. The lists are model-compiled."""

import re

import numpy as np
import pandas as pd

from . import words
from .gene_names import gene_namings
from .layers import Layer

_CELL_CYCLE = """
    ANLN ASF1B ASPM ATAD2 AURKA AURKB BIRC5 BUB1 BUB1B CCNA2 CCNB1 CCNB2 CCNE2 CDC20 CDC45 CDC6 CDCA2 CDCA3 CDCA5 CDCA7
    CDCA8 CDK1 CDKN3 CDT1 CENPA CENPE CENPF CENPM CENPU CENPW CHAF1B CKAP2 CKAP2L CKS1B CKS2 CLSPN DHFR DLGAP5 DTL ECT2
    EXO1 FEN1 GINS2 GMNN GTSE1 H2AFX H2AFZ H2AX H2AZ1 H4C3 HELLS HIST1H1B HIST1H2AP HIST1H4C HJURP HMGB2 HMMR KIAA0101
    KIF11 KIF20B KIF23 KIF2C KPNA2 MAD2L1 MCM2 MCM3 MCM4 MCM5 MCM6 MCM7 MKI67 NDC80 NEK2 NUF2 NUSAP1 PBK PCLAF PCNA PLK1
    POLA1 PRC1 PRIM1 PTTG1 RAD51 RAD51AP1 RFC2 RPA2 RRM1 RRM2 SLBP SMC2 SMC4 SPC24 SPC25 STMN1 TACC3 TK1 TOP2A TPX2 TTK
    TUBA1B TUBB4B TYMS UBE2C UBE2S UBE2T UHRF1 UNG ZWINT 2810417H13RIK
"""
# Immediate early and heat shock genes, which dissociation switches on.
_STRESS = """
    ATF3 BAG3 BTG2 CCN1 CYR61 DDIT3 DNAJA1 DNAJB1 DNAJB4 DUSP1 EGR1 EGR2 FOS FOSB GADD45B HSP90AA1 HSP90AB1 HSPA1A
    HSPA1B HSPA6 HSPA8 HSPB1 HSPD1 HSPE1 HSPH1 IER2 IER3 IER5 JUN JUNB JUND KLF6 NR4A1 PPP1R15A SOCS3 ZFAND2A ZFP36
"""
MITOCHONDRIAL = "mitochondrial"
RIBOSOMAL = "ribosomal"
SPIKE_INS = "spike-ins"
CELL_CYCLE = "cell cycle"
STRESS = "stress"
_LISTS = {CELL_CYCLE: _CELL_CYCLE.split(), STRESS: _STRESS.split()}
_PATTERNS = {
    MITOCHONDRIAL: r"MT[-._]\w+|MTRNR2L\d+",
    RIBOSOMAL: r"RP[LS]\d+[AXYL]?\d?L?(?:-PS\d*)?|RPLP\d|RPSA|FAU|UBA52",
    "haemoglobin": r"HB(?:A\d?|B|D|E1|G\d|M|Q1|Z)|HB[AB][-.]\w+",
    SPIKE_INS: words.SPIKE_IN,
}
_ANY_PATTERN = re.compile("|".join(f"({pattern})" for pattern in _PATTERNS.values()))
_PROGRAMS = [*_PATTERNS, *_LISTS]
_LISTED = {gene: _PROGRAMS.index(name) for name, genes in _LISTS.items() for gene in genes}
# Cell Ranger starts names with their genome's in a mixture of species.
_GENOME = re.compile(r"^(GRC[HM]\d+|HG\d+|MM\d+|HUMAN|MOUSE|ERCC(?=_+ERCC))_+")


def programs_of(names: pd.Index) -> np.ndarray:
    """Give the position in `_PROGRAMS` of each gene's program, or −1. Capitals cover the mouse's spelling."""
    capitals = map(str.upper, names.tolist())
    symbols = [_GENOME.sub("", name) if "_" in name else name for name in capitals]
    programs = np.array([_LISTED.get(symbol, -1) for symbol in symbols], int)
    for position, match in enumerate(map(_ANY_PATTERN.fullmatch, symbols)):
        if match and match.lastindex:
            programs[position] = match.lastindex - 1
    return programs


def is_in_programs(names: pd.Index, programs: list[str]) -> np.ndarray:
    """Mark the genes of some programs."""
    return np.isin(programs_of(names), [_PROGRAMS.index(program) for program in programs])


def gene_programs(layer: Layer) -> dict[str, np.ndarray]:
    """Mark each program's genes among all features of a layer, by whichever of their names are symbols."""
    by_naming = [programs_of(names) for names in gene_namings(layer).values()]
    programs = max(by_naming, key=lambda numbers: np.count_nonzero(numbers >= 0))
    return {name: programs == number for number, name in enumerate(_PROGRAMS) if number in programs}
