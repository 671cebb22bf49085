"""The command's work: check the output's place, read, cluster, name and write."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import tl
from .._annotate.builtin import AUTO, BUILT_IN
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import require_key, storable
from .._input.arguments.container import Container
from .._input.inspection.samples import samples_in_names
from .._io import reading
from .._io.errors import CommandError, import_library
from .._io.sheets import read_sheets
from .._log import recorded, warn
from .._result.annotation import UNKNOWN
from .._text import listed
from ..pl import _page
from . import _demo, _names, _writing
from ._failures import Signals
from ._flags import DEMO_PICTURE, DEMO_REPORT, tool_arguments
from ._output import Output, flush

_SAMPLE = "sample"


def on_file(flags: Namespace, signals: Signals) -> str:
    """Cluster the cells in FILE, write OUT and any report, and give the line that says what was done."""
    output = Output(flags.output, _writing.SUFFIXES, flags.overwrite, flags.file)
    report = Output(flags.report, _page.SUFFIXES, flags.overwrite, flags.file) if flags.report else None
    _check_before_reading(flags, output, report)
    # The run keeps the warnings about the file too, for the report.
    with recorded(), reading.opened(flags.file, streams=bool(flags.sketch), genes_in=flags.genes_in) as source:
        data = source.data
        _writing.check_suffix_fits(data, output.path)
        _names.make_writable(data, output.path)
        if flags.gene_symbols:
            require_key(flags.gene_symbols, _var_columns(data), "`var`")
        _add_samples(data, flags)
        signals.check()
        columns = _cluster(data, flags, flags.markers)
        write_output = partial(output.write, partial(_writing.write, source, signals), signals)
        if report:
            _write_with_report(report, data, flags, flags.file.name, write_output, signals)
        else:
            write_output()

    clusters = ", ".join(f'{data.obs[column].nunique():,} in obs["{column}"]' for column in columns)
    summary = f"Wrote {data.n_obs:,} cells to {output.path}. Clusters: {clusters}."
    if flags.markers:
        type_column = Slots(_run_key(flags)).types.key
        n_types = len(set(data.obs[type_column].dropna()) - {UNKNOWN})
        summary += f' Types: {n_types:,} in obs["{type_column}"].'
    if report:
        summary += f" Report: {report.path}"
    return summary


def demo(flags: Namespace, signals: Signals) -> str:
    """Cluster the demo's cells, save their UMAP and a report, and give the text that says what was found."""
    output = Output(flags.output or DEMO_PICTURE, [".png"], flags.overwrite or flags.output is None)
    report = Output(flags.report or DEMO_REPORT, _page.SUFFIXES, flags.overwrite or flags.report is None)
    _check_before_reading(flags, output, report)
    adata = _demo.load()
    column = _cluster(adata, flags, flags.markers or AUTO)[0]
    type_column = Slots(_run_key(flags)).types.key
    write_output = partial(output.write, partial(_demo.draw, adata, type_column), signals)
    _write_with_report(report, adata, flags, "700 blood cells", write_output, signals)
    return (
        f"{adata.obs[column].nunique()} clusters among {adata.n_obs} blood cells (scanpy's pbmc68k_reduced)\n\n"
        f"{_demo.table(adata, column, type_column)}\n\n"
        f"Saved the UMAP as {output.path}, and the report as {report.path}"
    )


def _run_key(flags: Namespace) -> str:
    """Give the key in `uns` under which `tl.emkcf` stores this run."""
    return Slots.of_run(storable(flags.key_added or DEFAULT_KEY), restricted=bool(flags.restrict_to)).key


def _check_before_reading(flags: Namespace, output: Output, report: Output | None) -> None:
    """Refuse a wrong place to write, or an unreadable list of markers, before the long work."""
    output.check()
    if report:
        report.check()
        report.check_apart_from(output)
    if flags.markers and flags.markers.lower() not in (AUTO, *BUILT_IN):
        path = Path(flags.markers).expanduser()
        if not path.is_file():
            raise CommandError(
                f"--markers {flags.markers} is neither a file nor one of {', '.join([AUTO, *BUILT_IN])}."
            )
        read_sheets(path, by_tabs=True)


def _var_columns(data: Any) -> list[str]:
    """List the columns of every `var`: the object's own, its modalities' and those of their `raw`."""
    container = Container(data)
    holders = [container, *container.modalities.values()]
    holders += [holder.raw for holder in holders if holder.raw]
    return [column for holder in holders for column in holder.var.columns]


def _add_samples(data: Any, flags: Namespace) -> None:
    """Make the column that `--batch-key sample` asks for. Cell Ranger and tables of counts keep it in the barcodes."""
    if _SAMPLE not in (flags.batch_key or []) or _SAMPLE in data.obs:
        return
    samples = samples_in_names(data.obs_names)
    if samples is not None:
        data.obs[_SAMPLE] = pd.Categorical(samples.astype(object))
        warn(f'There is no `obs["{_SAMPLE}"]`, so it was made from the names of the cells: {listed(samples.unique())}.')


def _cluster(data: Any, flags: Namespace, markers: str | None) -> list[str]:
    """Cluster the cells, name their types by any `markers`, and list the columns of `obs` that hold clusters."""
    settings = import_library("scanpy").settings
    earlier_verbosity = settings.verbosity
    if flags.verbose:
        settings.verbosity = "hint"
    try:
        arguments = tool_arguments(flags, data)
        tl.emkcf(data, **arguments)
        if markers:
            tl.annotate(
                data, markers, key=_run_key(flags), gene_symbols=flags.gene_symbols, n_jobs=arguments.get("n_jobs")
            )
    finally:
        settings.verbosity = earlier_verbosity
    run = data.uns[_run_key(flags)]
    return [column for column in run["slots"]["obs"] if data.obs[column].dtype == "category"]


def _write_with_report(
    report: Output, data: Any, flags: Namespace, title: str, write_output: Callable[[], None], signals: Signals
) -> None:
    """Write the report and the output. The report waits under a hidden name, so a failure of either leaves neither."""
    page = _page.render(data, _run_key(flags), basis=None, gene_symbols=flags.gene_symbols, title=title)

    def save(path: Path) -> None:
        path.write_bytes(page)
        flush(path)
        write_output()

    report.write(save, signals)
