"""The command's work: check the output's place, read, cluster and write."""

from argparse import Namespace
from functools import partial
from typing import Any

from .. import tl
from .._io import reading
from .._model.names import DEFAULT_KEY, Names
from .._read.arguments import storable
from . import _demo, _names, _writing
from ._failures import Signals
from ._flags import DEMO_PICTURE, tool_arguments
from ._output import Output


def on_file(flags: Namespace, signals: Signals) -> str:
    """Work on FILE, and say what was done."""
    output = Output(flags.output, _writing.SUFFIXES, flags.overwrite, flags.file)
    output.check()
    with reading.opened(flags.file, streams=bool(flags.sketch), genes_in=flags.genes_in) as source:
        _writing.check_suffix_fits(data := source.data, output.path)
        _names.make_writable(data, output.path)
        signals.check()
        columns = _cluster(data, flags)
        output.write(partial(_writing.write, source, signals), signals)
    found = ", ".join(f'{data.obs[column].nunique():,} in obs["{column}"]' for column in columns)
    return f"Wrote {data.n_obs:,} cells to {output.path}. Clusters: {found}."


def demo(flags: Namespace, signals: Signals) -> str:
    """Work on the demo's cells, and say what was found."""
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
