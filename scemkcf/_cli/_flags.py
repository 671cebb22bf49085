"""The command line. Pipelines depend on these flags: add to them, but never rename or remove one."""

import argparse
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, get_args

from .. import __version__
from .._input.arguments.container import is_mudata
from .._input.arguments.types import PresetName
from .._input.kinds import KindName
from ._failures import UsageError

DEMO_PICTURE = Path("scemkcf_demo.png")
DEMO_REPORT = Path("scemkcf_demo.html")
_KINDS = get_args(KindName)
# The arguments of `tl.emkcf` that may differ by modality, and those that take their flag's value as it is.
_BY_MODALITY = ("layer", "mask_var", "kind")
_PASSED_ON = (
    "subclusters",
    "batch_key",
    "use_rep",
    "n_pcs",
    "n_neighbors",
    "obsp",
    "preset",
    "sketch",
    "key_added",
    "random_state",
    "n_jobs",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `scemkcf --help`.")


def _whole_number(text: str, least: int = 1) -> int:
    if not text.strip().isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
    return int(text)


def _whole_numbers(text: str) -> list[int]:
    return [_whole_number(part) for part in text.split(",")]


def _threads(text: str) -> int:
    return -1 if text == "-1" else _whole_number(text)


def _split_modality(text: str) -> tuple[str | None, str]:
    """Split `MODALITY:VALUE` or `MODALITY=VALUE`. Any other text is a value without a modality."""
    match = re.fullmatch(r"([^:=]+)[:=](.+)", text)
    return (match[1], match[2]) if match else (None, text)


def _kind(text: str) -> str:
    if _split_modality(text)[1] not in _KINDS:
        raise argparse.ArgumentTypeError(f"expected one of {', '.join(_KINDS)}, alone or after MODALITY:, not {text!r}")
    return text


def build_parser() -> argparse.ArgumentParser:
    """Describe the flags. None takes an open-ended list, which would swallow FILE."""
    parser = _Parser(
        prog="scemkcf",
        usage="scemkcf FILE [MORE ...] -o OUT [options]\n"
        "       scemkcf --samples SHEET -o OUT [options]\n"
        "       scemkcf --demo [options]",
        description="Cluster the cells in FILE, and write a copy with the results to OUT. FILE is never changed.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="an h5ad or h5mu file, a zarr store, Cell Ranger's output, a table of counts, or a folder of samples",
    )
    add("more_files", nargs="*", type=Path, metavar="MORE", help="further samples, which are joined")
    add("--samples", type=Path, metavar="SHEET", help="a table with a row for each sample: its name or path, and more")
    add("-o", "--output", type=Path, metavar="OUT", help="a name ending in .h5ad, .h5mu or .zarr (.png for the demo)")
    add("--genes-in", choices=("rows", "columns"), help="the side of a table that holds the genes; default: worked out")
    add("--overwrite", action="store_true", help="replace OUT and the report if they exist")
    add(
        "--demo", action="store_true", help="cluster the blood cells that scanpy ships, and save a picture and a report"
    )
    add("-v", "--verbose", action="store_true", help="log each step, and show the traceback of an error")
    add("--version", action="version", version=f"scemkcf {__version__}")

    add = parser.add_argument_group("quality control").add_argument
    add("--qc", action="store_true", help="find doublets and damaged cells, and keep only the cells that pass")
    add("--sample-key", metavar="COLUMN", help="the obs column of the samples; default: sample, if it exists")

    add = parser.add_argument_group("naming and report").add_argument
    add(
        "--markers",
        metavar="FILE_OR_NAME",
        help="name the cell types: auto for the built-in model, a file of markers, or a built-in list such as immune",
    )
    add("--report", type=Path, metavar="FILE.html", help="also write a web page, and store its UMAP")
    add("--gene-symbols", metavar="COLUMN", help="the var column with the genes' symbols, for every step")

    add = parser.add_argument_group("comparing conditions").add_argument
    add("--compare", metavar="COLUMN", help="test each type's share and genes between the levels of this obs column")
    add("--covariate", action="append", metavar="COLUMN", help="such as the donor of pairs; repeat for several")
    add("--reference", metavar="LEVEL", help="the condition that the others are compared with; default: the first")
    add("--abundance-only", action="store_true", help="test the shares and no genes, which needs no PyDESeq2")

    add = parser.add_argument_group("clustering, as in scemkcf.tl.emkcf").add_argument
    from_zero = partial(_whole_number, least=0)
    add(
        "--n-clusters",
        type=_whole_numbers,
        action="extend",
        metavar="N",
        help="the number of clusters, or several as 5,12; default: chosen",
    )
    add("--subclusters", action=argparse.BooleanOptionalAction, help="also divide each cluster; default: yes")
    add("--batch-key", action="append", metavar="COLUMN", help="correct for this obs column; repeat for several")
    per_modality = "or repeat it as MODALITY:"
    add("--layer", action="append", metavar="NAME", help=f"make the embeddings from this layer; {per_modality}NAME")
    add("--mask-var", action="append", metavar="COLUMN", help=f"a boolean var column of features; {per_modality}COLUMN")
    add("--all-features", action="store_true", help="use every feature, whatever var marks as highly variable")
    add(
        "--kind",
        type=_kind,
        action="append",
        metavar="KIND",
        help=f"what the matrix holds: {', '.join(_KINDS)}; {per_modality}KIND; default: worked out",
    )
    add("--use-rep", action="append", metavar="KEY", help="an obsm key, X or MODALITY:KEY; repeat for several")
    add("--n-pcs", type=from_zero, metavar="N", help="use only the first N columns of each embedding")
    add("--n-neighbors", type=_whole_number, metavar="N", help="neighbours in each row of a kernel; default: 15")
    add("--obsp", action="append", metavar="KEY", help="also use this graph of your own; repeat for several")
    add("--obsp-only", action="store_true", help="use the graphs of --obsp, and no embedding")
    add("--preset", choices=get_args(PresetName), help="paper needs --n-clusters; default: cells")
    add(
        "--restrict-to",
        nargs=2,
        action="append",
        metavar=("COLUMN", "CATEGORY"),
        help="cluster only these cells; repeat for more categories of the column",
    )
    add(
        "--sketch",
        type=partial(_whole_number, least=2),
        metavar="N",
        help="cluster N cells, and label the rest from them",
    )
    add("--key-added", metavar="KEY", help="the start of the name of everything written; default: emkcf")
    add("--random-state", type=from_zero, metavar="SEED", help="default: 0")
    add("--n-jobs", type=_threads, metavar="N", help="threads, or -1 for all cores; default: 1")
    return parser


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line, and refuse flags that contradict each other."""
    parser = build_parser()
    flags = parser.parse_args(argv)
    has_input = flags.file is not None or flags.samples is not None
    if flags.demo and has_input:
        parser.error("--demo brings its own cells, so leave out FILE and --samples")
    if not flags.demo and not (has_input and flags.output):
        parser.error("give FILE and -o OUT, or --samples SHEET in the place of FILE, or --demo")
    if flags.sample_key and not (flags.qc or flags.compare):
        parser.error("--sample-key needs --qc or --compare")
    if (flags.covariate or flags.reference or flags.abundance_only) and not flags.compare:
        parser.error("--covariate, --reference and --abundance-only need --compare")
    if flags.demo and (flags.qc or flags.compare):
        parser.error("the demo's cells have no raw counts and no samples, so leave out --qc and --compare")
    if flags.obsp_only and (flags.use_rep or not flags.obsp):
        parser.error("--obsp-only needs --obsp, and excludes --use-rep")
    if flags.preset == "paper" and not flags.n_clusters:
        parser.error("--preset paper needs --n-clusters")
    if len({column for column, _ in flags.restrict_to or []}) > 1:
        parser.error("every --restrict-to must name the same column")
    if flags.all_features and flags.mask_var:
        parser.error("--all-features excludes --mask-var")
    for name in _BY_MODALITY:
        modalities = [_split_modality(text)[0] for text in getattr(flags, name) or []]
        if len(modalities) > 1 and (None in modalities or len(set(modalities)) < len(modalities)):
            parser.error(f"give --{name.replace('_', '-')} once, or once for each modality as MODALITY:VALUE")
    return flags


def _is_plain_name(text: str, argument: str, data: Any) -> bool:
    """Tell a layer or column with `:` or `=` in its own name from `MODALITY:VALUE`, which only the data can."""

    def has_name(adata: Any) -> bool:
        return text in (adata.layers if argument == "layer" else adata.var.columns)

    if is_mudata(data):
        modality, _ = _split_modality(text)
        return modality not in data.mod and any(map(has_name, data.mod.values()))
    return has_name(data) or "feature_types" not in data.var.columns  # an AnnData has no other modalities


def _by_modality(texts: list[str], argument: str, data: Any) -> str | dict[str | None, str]:
    """Turn the uses of `--layer`, `--mask-var` or `--kind` into one value for all modalities, or a dict by modality."""
    values = dict(map(_split_modality, texts))
    if None in values:
        return texts[0]
    if len(texts) == 1 and argument != "kind" and data is not None and _is_plain_name(texts[0], argument, data):
        return texts[0]
    return values


def tool_arguments(flags: argparse.Namespace, data: Any = None) -> dict[str, Any]:
    """Give the arguments for `tl.emkcf` on `data`. Those left out take its defaults."""
    arguments = {name: getattr(flags, name) for name in _PASSED_ON if getattr(flags, name) is not None}
    arguments.setdefault("n_jobs", 1)  # the tool would follow scanpy's setting, which is 4 from scanpy 1.13
    for name in _BY_MODALITY:
        texts = getattr(flags, name)
        if texts:
            arguments[name] = _by_modality(texts, name, data)
    if flags.all_features:
        arguments["mask_var"] = None
    if flags.n_clusters:
        arguments["n_clusters"] = flags.n_clusters if len(flags.n_clusters) > 1 else flags.n_clusters[0]
    if flags.obsp_only:
        arguments["use_rep"] = []
    if flags.restrict_to:
        column = flags.restrict_to[0][0]
        arguments["restrict_to"] = (column, [category for _, category in flags.restrict_to])
    return arguments
