"""The command's work: check the output's place, read, cluster, name and write."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import tl
from .._annotate.builtin import BUILT_IN
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.checks import require_key, storable
from .._input.arguments.container import Container
from .._input.inspection.samples import samples_in_names
from .._io import reading
from .._io.errors import CommandError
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
    """Work on FILE, and say what was done."""
    output = Output(flags.output, _writing.SUFFIXES, flags.overwrite, flags.file)
    report = flags.report and Output(flags.report, _page.SUFFIXES, flags.overwrite, flags.file)
    _check(flags, output, report)
    # The run keeps what was said of the file too, for the report.
    with recorded(), reading.opened(flags.file, streams=bool(flags.sketch), genes_in=flags.genes_in) as source:
        _writing.check_suffix_fits(data := source.data, output.path)
        _names.make_writable(data, output.path)
        if flags.gene_symbols:
            holders = [Container(data), *Container(data).modalities.values()]
            holders += [one.raw for one in holders if one.raw]
            require_key(flags.gene_symbols, [name for one in holders for name in one.var.columns], "`var`")
        _add_samples(data, flags)
        signals.check()
        columns = _cluster(data, flags, flags.markers)
        write = partial(output.write, partial(_writing.write, source, signals), signals)
        _write_beside(report, data, flags, flags.file.name, write, signals) if report else write()
    found = ", ".join(f'{data.obs[column].nunique():,} in obs["{column}"]' for column in columns)
    lines = [f"Wrote {data.n_obs:,} cells to {output.path}. Clusters: {found}."]
    if flags.markers:
        column = Slots(_key(flags)).types.key
        lines.append(f'Types: {len(set(data.obs[column].dropna()) - {UNKNOWN}):,} in obs["{column}"].')
    return " ".join(lines) + (f" Report: {report.path}" if report else "")


def _key(flags: Namespace) -> str:
    return Slots.of_run(storable(flags.key_added or DEFAULT_KEY), restricted=bool(flags.restrict_to)).key


def _add_samples(data: Any, flags: Namespace) -> None:
    """Make the column that `--batch-key sample` asks for. Cell Ranger and tables of counts keep it in the names."""
    is_wanted = _SAMPLE in (flags.batch_key or []) and _SAMPLE not in data.obs
    if is_wanted and (samples := samples_in_names(data.obs_names)) is not None:
        data.obs[_SAMPLE] = pd.Categorical(samples.astype(object))
        warn(f'There is no `obs["{_SAMPLE}"]`, so it was made from the names of the cells: {listed(samples.unique())}.')


def _check(flags: Namespace, output: Output, report: Output | None) -> None:
    """Refuse a wrong place or list of markers before the long work."""
    output.check()
    if report:
        report.check()
        report.check_apart_from(output)
    if flags.markers and flags.markers.lower() not in BUILT_IN:
        if not (path := Path(flags.markers).expanduser()).is_file():
            raise CommandError(f"--markers {flags.markers} is neither a file nor one of {', '.join(BUILT_IN)}.")
        read_sheets(path, by_tabs=True)


def _write_beside(
    report: Output, data: Any, flags: Namespace, title: str, write_output: Callable[[], None], signals: Signals
) -> None:
    """Write the report and the output. The report waits under a hidden name, so a failure of either leaves neither."""
    page = _page.render(data, _key(flags), basis=None, gene_symbols=flags.gene_symbols, title=title)

    def save(path: Path) -> None:
        path.write_bytes(page)
        flush(path)
        write_output()

    report.write(save, signals)


def demo(flags: Namespace, signals: Signals) -> str:
    """Work on the demo's cells, and say what was found."""
    output = Output(flags.output or DEMO_PICTURE, [".png"], flags.overwrite or flags.output is None)
    report = Output(flags.report or DEMO_REPORT, _page.SUFFIXES, flags.overwrite or flags.report is None)
    _check(flags, output, report)
    adata = _demo.load()
    column = _cluster(adata, flags, flags.markers or "immune")[0]
    write = partial(output.write, partial(_demo.draw, adata, column), signals)
    _write_beside(report, adata, flags, "700 blood cells", write, signals)
    return (
        f"{adata.obs[column].nunique()} clusters among {adata.n_obs} blood cells (scanpy's pbmc68k_reduced)\n\n"
        f"{_demo.table(adata, column)}\n\nSaved the UMAP as {output.path}, and the report as {report.path}"
    )


def _cluster(data: Any, flags: Namespace, markers: str | None) -> list[str]:
    """Cluster, name the types by any `markers`, and list the columns of clusters."""
    import scanpy as sc

    verbosity = sc.settings.verbosity
    sc.settings.verbosity = "hint" if flags.verbose else verbosity
    try:
        tl.emkcf(data, **tool_arguments(flags, data))
        if markers:
            tl.annotate(data, markers, key=_key(flags), gene_symbols=flags.gene_symbols)
    finally:
        sc.settings.verbosity = verbosity
    run = data.uns[_key(flags)]
    return [column for column in run["slots"]["obs"] if data.obs[column].dtype == "category"]
