"""The `scemkcf` command: check the output's place, read, cluster, write, and turn a failure into an exit status."""

import signal
import traceback
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

from .. import tl
from .._io import reading
from .._io.errors import CommandError, cause, failed_import
from .._model.names import DEFAULT_KEY, Names
from .._read.arguments import storable
from . import _demo, _names, _writing
from ._failures import Signals, UsageError, one_line_warnings, print_line
from ._flags import DEMO_PICTURE, parse, tool_arguments
from ._output import Output


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        flags = parse(argv)
    except UsageError as error:
        print_line("error", error)
        return 2
    signals = Signals()
    with signals.caught(), one_line_warnings():
        try:
            report = (_run_demo if flags.demo else _run_on_file)(flags, signals)
        except (Exception, KeyboardInterrupt) as error:
            signals.hold()
            return _fail(error, signals.received, verbose=flags.verbose)
    print(report)
    return 0


def _run_on_file(flags: Namespace, signals: Signals) -> str:
    output = Output(flags.output, _writing.SUFFIXES, flags.overwrite, flags.file)
    output.check()
    with reading.streamed(flags.file) if flags.sketch else nullcontext(reading.read(flags.file)) as data:
        _writing.check_suffix_fits(data, output.path)
        _names.make_writable(data, output.path)
        signals.check()
        columns = _cluster(data, flags)
        output.write(partial(_writing.write, data), signals)
    found = ", ".join(f'{data.obs[column].nunique():,} in obs["{column}"]' for column in columns)
    return f"Wrote {data.n_obs:,} cells to {output.path}. Clusters: {found}."


def _run_demo(flags: Namespace, signals: Signals) -> str:
    output = Output(flags.output or DEMO_PICTURE, [".png"], flags.overwrite or flags.output is None)
    output.check()
    adata = _demo.load()
    column = _cluster(adata, flags)[0]
    output.write(partial(_demo.draw, adata, column), signals)
    return (
        f"{adata.obs[column].nunique()} clusters among {adata.n_obs} blood cells (scanpy's pbmc68k_reduced)\n\n"
        f"{_demo.table(adata, column)}\n\nSaved the UMAP as {output.path}"
    )


def _cluster(data: Any, flags: Namespace) -> list[str]:
    """Run the tool, and name the columns of labels that it wrote."""
    import scanpy as sc

    verbosity = sc.settings.verbosity
    sc.settings.verbosity = "hint" if flags.verbose else verbosity
    try:
        tl.emkcf(data, **tool_arguments(flags, data))
    finally:
        sc.settings.verbosity = verbosity
    run = data.uns[Names.of_run(storable(flags.key_added or DEFAULT_KEY), restricted=bool(flags.restrict_to)).key]
    return [column for column in run["slots"]["obs"] if data.obs[column].dtype == "category"]


def _fail(error: BaseException, received: signal.Signals | None, *, verbose: bool) -> int:
    if received or isinstance(error, KeyboardInterrupt):
        received = received or signal.SIGINT
        print_line("error", f"Stopped by {received.name}. Nothing was written.")
        return 128 + received
    if verbose:
        traceback.print_exception(error)
    foreseen = isinstance(error, CommandError | ValueError | TypeError | MemoryError | ImportError) or failed_import(
        error
    )
    print_line(
        "error", f"{cause(error)}." if foreseen else f"{type(error).__name__}: {cause(error)}. --verbose shows where."
    )
    return 1
