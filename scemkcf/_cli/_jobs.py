"""The command's work: check the output's place, read, cluster, name and write."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .. import pp, tl
from .._annotate.builtin import AUTO, BUILT_IN
from .._annotate.cell_types import all_markers
from .._annotate.features import among_any_names
from .._annotate.lists import as_mapping, none_found, read_list
from .._compare.design import Design
from .._compare.genes import require_pydeseq2
from .._compare.samples import Samples
from .._format.slots import DEFAULT_KEY, Slots
from .._input.arguments.batches import Batches
from .._input.arguments.checks import require_key, storable
from .._input.arguments.container import Container, is_mudata
from .._input.expression.gene_counts import find_gene_counts
from .._input.inspection.samples import samples_in_names
from .._io import reading
from .._io.errors import CommandError, cause, import_library
from .._io.sheets import is_workbook, read_lines, read_workbook
from .._io.study import SAMPLE, Study, describe_pooled, find_study, read_study
from .._log import recorded, warn
from .._result.annotation import UNKNOWN
from .._result.comparison import DEFAULT_COMPARISON
from .._result.quality import PASS, STATE
from .._text import counted, listed
from ..pl import _page
from ..pl._layout import UMAP_KEY, find_layout
from . import _demo, _names, _writing
from ._failures import LateError, Signals
from ._flags import DEMO_PICTURE, DEMO_REPORT, tool_arguments
from ._output import Output


class _Outputs(NamedTuple):
    """The `main` output with the way to `write` it, and any `report` with its `title`."""

    main: Output
    write: Callable[[], None]
    report: Output | None
    title: str


def on_file(flags: Namespace, signals: Signals) -> str:
    """Cluster the cells in FILE, write OUT and any report, and give the line that says what was done."""
    # The run keeps the warnings about the files too, for the report.
    with recorded(), _logging(flags):
        study = find_study([flags.file, *flags.more_files] if flags.more_files else flags.file, flags.samples)
        inputs = [*study.inputs, *_list_file(flags)]
        output = Output(flags.output, _writing.SUFFIXES, flags.overwrite, inputs)
        report = Output(flags.report, _page.SUFFIXES, flags.overwrite, inputs) if flags.report else None
        _check_before_reading(flags, output, report)
        with _opened(study, flags) as source:
            data = source.data
            _writing.check_suffix_fits(data, output.path)
            _names.make_writable(data, output.path)
            _add_samples(data, flags)
            markers = _checked_markers(data, flags, flags.markers)
            _check_comparison(data, flags)
            n_read = data.n_obs
            if flags.qc:
                data = _cells_that_pass(data, flags)
                source = source._replace(data=data)
            title = listed(list(study.matrices)) if flags.more_files else (flags.file or flags.samples).absolute().name
            write_output = partial(output.write, partial(_writing.write, source, signals), signals)
            columns = _run(data, flags, markers, _Outputs(output, write_output, report, title), signals)

    clusters = ", ".join(f'{data.obs[column].nunique():,} in obs["{column}"]' for column in columns)
    of_samples = "" if study.is_pooled else f" of {counted(len(study.matrices), 'sample')}"
    summary = f"Wrote {data.n_obs:,} cells{of_samples} to {output.path}. Clusters: {clusters}."
    if flags.qc:
        summary += f" Left out by quality control: {n_read - data.n_obs:,}."
    if flags.markers:
        type_column = Slots(_run_key(flags)).types.key
        n_types = len(set(data.obs[type_column].dropna()) - {UNKNOWN})
        summary += f' Types: {n_types:,} in obs["{type_column}"].'
    if flags.compare:
        summary += f' Comparison: uns["{DEFAULT_COMPARISON}"].'
    if report:
        summary += f" Report: {report.path}"
    return summary


def demo(flags: Namespace, signals: Signals) -> str:
    """Cluster the demo's cells, save their UMAP and a report, and give the text that says what was found."""
    inputs = _list_file(flags)
    output = Output(flags.output or DEMO_PICTURE, [".png"], flags.overwrite or flags.output is None, inputs)
    report = Output(flags.report or DEMO_REPORT, _page.SUFFIXES, flags.overwrite or flags.report is None, inputs)
    _check_before_reading(flags, output, report)
    adata = _demo.load()
    type_column = Slots(_run_key(flags)).types.key
    write_output = partial(output.write, partial(_demo.draw, adata, type_column), signals)
    outputs = _Outputs(output, write_output, report, "700 blood cells")
    with _logging(flags):
        column = _run(adata, flags, _checked_markers(adata, flags, flags.markers or AUTO), outputs, signals)[0]
    return (
        f"{adata.obs[column].nunique()} clusters among {adata.n_obs} blood cells (scanpy's pbmc68k_reduced)\n\n"
        f"{_demo.table(adata, column, type_column)}\n\n"
        f"Saved the UMAP as {output.path}, and the report as {report.path}"
    )


@contextmanager
def _opened(study: Study, flags: Namespace) -> Iterator[reading.Input]:
    """Read the cells. Only a single file can stay on disk, and only if all its cells are kept."""
    if not study.is_pooled:
        yield reading.Input(read_study(study, flags.genes_in), {})
        return
    [path] = study.matrices.values()
    with reading.opened(path, streams=bool(flags.sketch) and not flags.qc, genes_in=flags.genes_in) as source:
        describe_pooled(source.data, study)
        yield source


def _list_file(flags: Namespace) -> list[Path]:
    """Give the file of markers, if `--markers` names one."""
    if not flags.markers or flags.markers.lower() in (AUTO, *BUILT_IN):
        return []
    path = Path(flags.markers).expanduser()
    if not path.is_file():
        raise CommandError(f"--markers {flags.markers} is neither a file nor one of {', '.join([AUTO, *BUILT_IN])}.")
    return [path]


def _run_key(flags: Namespace) -> str:
    """Give the key in `uns` under which `tl.emkcf` stores this run."""
    return Slots.of_run(storable(flags.key_added or DEFAULT_KEY), restricted=bool(flags.restrict_to)).key


def _check_before_reading(flags: Namespace, output: Output, report: Output | None) -> None:
    """Refuse a wrong place to write, or an unreadable list of markers, before the long work."""
    output.check()
    if report:
        report.check()
        report.check_apart_from(output)
    if flags.compare and not flags.abundance_only:
        require_pydeseq2()
    for path in _list_file(flags):
        (read_workbook if is_workbook(path) else read_lines)(path)


def _var_columns(data: Any) -> list[str]:
    """List the columns of every `var`: the object's own, its modalities' and those of their `raw`."""
    container = Container(data)
    holders = [container, *container.modalities.values()]
    holders += [holder.raw for holder in holders if holder.raw]
    return [column for holder in holders for column in holder.var.columns]


def _add_samples(data: Any, flags: Namespace) -> None:
    """Make the column that `--batch-key sample`, `--qc` or `--compare` asks for, from the barcodes."""
    is_wanted = SAMPLE in (flags.batch_key or []) or (
        (flags.qc or flags.compare) and flags.sample_key in (None, SAMPLE)
    )
    if not is_wanted or SAMPLE in data.obs:
        return
    samples = samples_in_names(data.obs_names)
    if samples is not None:
        data.obs[SAMPLE] = pd.Categorical(samples.astype(object))
        warn(f'There is no `obs["{SAMPLE}"]`, so it was made from the names of the cells: {listed(samples.unique())}.')


def _checked_markers(data: Any, flags: Namespace, markers: str | None) -> Any:
    """Refuse now what naming would refuse after the clustering. A file is read once, here."""
    if flags.gene_symbols:
        require_key(flags.gene_symbols, _var_columns(data), "`var`")
    if not markers or markers.lower() == AUTO:
        return markers
    is_gene = among_any_names(Container(data), flags.gene_symbols)
    mapping = as_mapping(markers, is_gene)
    types = read_list(mapping, is_gene)
    if not any(map(is_gene, all_markers(types))):
        raise none_found(types, data.var_names)
    return mapping if _list_file(flags) else markers


@contextmanager
def _logging(flags: Namespace) -> Iterator[None]:
    settings = import_library("scanpy").settings
    earlier_verbosity = settings.verbosity
    if flags.verbose:
        settings.verbosity = "hint"
    try:
        yield
    finally:
        settings.verbosity = earlier_verbosity


def _check_comparison(data: Any, flags: Namespace) -> None:
    """Refuse now a design or values that the comparison would refuse after the clustering."""
    if flags.compare:
        container = Container(data)
        Design.read(
            Samples.read(container, flags.sample_key or SAMPLE), flags.compare, flags.covariate, flags.reference
        )
        if not flags.abundance_only:
            find_gene_counts(container, None, flags.gene_symbols, "Testing genes", allows_panel=True)


def _samples_to_judge(data: Any, flags: Namespace) -> str | None:
    """Give `sample_key` for quality control. Where no samples are known, a column of batches is the nearest thing."""
    if flags.sample_key or Container(data).has_column(SAMPLE) or len(flags.batch_key or []) != 1:
        return flags.sample_key
    [column] = flags.batch_key
    warn(
        f'Quality control took each batch of `obs["{column}"]` for a sample. If another column tells which cells were '
        "captured together, name it with `--sample-key`."
    )
    return column


def _cells_that_pass(data: Any, flags: Namespace) -> Any:
    """Run quality control, and give the cells that pass. `data` may lose its matrix."""
    # A wrong `--batch-key` is refused before the long work.
    Batches.read(Container(data), flags.batch_key)
    arguments = tool_arguments(flags, data)
    options = {name: arguments[name] for name in ("random_state", "n_jobs") if name in arguments}
    pp.qc(data, sample_key=_samples_to_judge(data, flags), gene_symbols=flags.gene_symbols, **options)
    is_kept = (data.obs[STATE].isin([PASS]) | data.obs[STATE].isna()).to_numpy()
    if is_mudata(data) or data.X is None:
        return data[is_kept].copy()
    # anndata would copy the kept rows twice, and the whole matrix would stay in memory to the end.
    kept_rows = data.X[is_kept]
    data.X = None
    kept = data[is_kept].copy()
    kept.X = kept_rows
    return kept


@contextmanager
def _surviving(step: str, failures: dict[str, Exception], signals: Signals) -> Iterator[None]:
    """Note the failure of a step that must not cost the clustering."""
    try:
        yield
    except Exception as error:
        signals.check()  # a library may have turned Ctrl-C into this error
        failures[step] = error


def _run(data: Any, flags: Namespace, markers: Any, outputs: _Outputs, signals: Signals) -> list[str]:
    """Cluster, name and write. Give the columns of `obs` that hold clusters."""
    key = _run_key(flags)
    failures: dict[str, Exception] = {}
    page = None
    arguments = tool_arguments(flags, data)
    signals.check()
    tl.emkcf(data, **arguments)
    if markers:
        with _surviving("Naming", failures, signals):
            tl.annotate(data, markers, key=key, gene_symbols=flags.gene_symbols, n_jobs=arguments["n_jobs"])
    if flags.compare and not failures:  # clusters are not what was asked to be compared
        with _surviving("The comparison", failures, signals):
            tl.compare(
                data,
                flags.compare,
                sample_key=flags.sample_key or SAMPLE,
                covariates=flags.covariate,
                reference=flags.reference,
                genes=not flags.abundance_only,
                key=key,
                gene_symbols=flags.gene_symbols,
                n_jobs=arguments["n_jobs"],
            )
    # The page is made first, because writing takes the matrices out of `data`.
    if outputs.report:
        with _surviving("The report", failures, signals):
            study = _page.Study.open(data, key)
            layout = find_layout(study.result, None, arguments["n_jobs"])
            if layout.is_computed:  # so that the analyst's own figures match the page
                data.obsm[UMAP_KEY] = layout.positions
            page = _page.render(study, lambda: layout, gene_symbols=flags.gene_symbols, title=outputs.title)
    outputs.write()
    if outputs.report and page:
        with _surviving("The report", failures, signals):
            outputs.report.write(lambda path: path.write_bytes(page), signals)
    if failures:
        reasons = " ".join(f"{step} failed: {cause(error)}." for step, error in failures.items())
        message = f"{reasons} The clusters were written to {outputs.main.path} all the same."
        raise LateError(message) from next(iter(failures.values()))
    return [column for column in data.uns[key]["slots"]["obs"] if data.obs[column].dtype == "category"]
