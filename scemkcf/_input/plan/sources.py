"""Plans one source of embeddings: a stored table, a panel's own values, or the reduction of a wide assay."""

from dataclasses import replace

from ..._core.embed import FURTHER_NORMALISATIONS
from ..._format.slots import LSI_NAME, PCA_NAME
from ..._matrix.blocks import are_whole_counts, as_dask, can_stay_lazy, is_lazy, leading_columns
from ..._matrix.rows import tidy
from ..arguments.checks import require_key
from ..arguments.container import Container
from ..findings import Finding, warning
from ..inspection import words
from ..inspection.assays import ONLY, Assay
from ..inspection.inspector import Inspector
from ..inspection.panels import looks_like_counts, looks_unnormalised
from ..inspection.user_work import subsample_of_table
from ..inspection.values import LARGEST_PANEL, declared_form
from ..kinds import COUNTS, KINDS, PROTEIN, Fit, fit_log1p
from .records import Call, Panel, Reduction, Table

_ONLY_LOGGED = "logged with log1p"


def _guess_warning(name: str, what: str, treatment: str) -> list[Finding]:
    return warning(
        f"{name} looks like raw {what}, so a copy was {treatment}. To say what it holds, pass `kind`: "
        '"counts", "protein", "intensities", or "scaled" for values that are ready to use.'
    )


def _guessed_kind_warning(assay: Assay) -> list[Finding]:
    return _guess_warning(assay.matrix.name, assay.kind.name, assay.kind.treatment) if assay.is_guessed else []


def _declared_fit(table: Table, kind_name: str) -> tuple[Fit | None, list[Finding]]:
    kind = KINDS[kind_name]
    if kind.is_binary:
        raise ValueError(
            f'`kind="{kind.name}"` is for `X` or a layer. Make {table.label} a modality of a MuData, or name its LSI.'
        )
    form, findings = declared_form(tidy(subsample_of_table(table.values, table.label)), kind, table.label)
    return form.kind.fit, findings


def _guessed_fit(table: Table) -> tuple[Fit | None, list[Finding]]:
    """Take a table for an embedding, unless it is plainly raw counts."""
    subsample = subsample_of_table(table.values, table.label)
    if looks_like_counts(subsample):
        is_proteins = words.PROTEIN_TABLE.search(table.key)
        treatment = PROTEIN.treatment if is_proteins else _ONLY_LOGGED
        return PROTEIN.fit if is_proteins else fit_log1p, warning(
            f"{table.label} holds raw counts, so a copy was {treatment}. To choose another way, pass `kind` or "
            "normalise it."
        )
    if subsample.shape[1] <= LARGEST_PANEL and looks_unnormalised(subsample):
        return None, warning(
            f"{table.label} looks like counts or intensities that were not normalised, and is used as it is. To say "
            'what it holds, pass `kind`: "protein", "intensities", "counts", or "scaled" if it is ready to use.'
        )
    return None, []


def plan_table(adata: Container, key: str, call: Call, kind_name: str | None = None) -> tuple[Table, list[Finding]]:
    """Plan to read `obsm[key]`, cut to `n_pcs` columns, and to normalise it if it is declared or seen to be raw."""
    require_key(key, adata.obsm, "`obsm`")
    stored = adata.obsm[key]
    stays_lazy = call.is_atlas and is_lazy(stored) and not kind_name
    values = leading_columns(as_dask(stored) if stays_lazy else stored, f'`obsm["{key}"]`', call.settings.n_pcs)
    table = Table(key, values, stays_lazy, is_declared=bool(kind_name))
    if kind_name:
        fit, findings = _declared_fit(table, kind_name)
    elif stays_lazy or call.reads_as_stored or call.is_published_method:
        return table, []
    else:
        fit, findings = _guessed_fit(table)
    return replace(table, fit=fit), findings


def plan_x_as_stored(adata: Container) -> Table:
    """Plan to read `X` as an embedding, without looking at it."""
    stays_lazy = is_lazy(adata.X)
    return Table("X", as_dask(adata.X) if stays_lazy else adata.X, stays_lazy, is_x=True)


def plan_panel(assay: Assay, call: Call, *, is_declared: bool) -> tuple[Panel, list[Finding]]:
    """Plan to use an assay's own values as an embedding. `is_declared` tells whether `kind` was given."""
    kind = assay.kind
    is_as_stored = not is_declared and (call.reads_as_stored or call.is_published_method)
    matrix = assay.matrix
    is_lazy_x = assay.is_all_of_x and matrix.columns is None and can_stay_lazy(matrix.source.data)
    stays_lazy = call.is_atlas and is_lazy_x and (is_as_stored or kind.is_ready)

    if is_as_stored or stays_lazy or assay.form.log_scale:
        return Panel(assay, assay.modality, None, stays_lazy), []
    is_measured_panel = not (kind.has_library_size or kind.is_ready)
    if assay.is_narrow or is_declared or is_measured_panel:
        return Panel(assay, assay.modality, kind.fit), _guessed_kind_warning(assay)
    if are_whole_counts(matrix.subsample):  # a wide matrix that the user asked for as it is
        return Panel(assay, assay.modality, fit_log1p), _guess_warning(matrix.name, COUNTS.name, _ONLY_LOGGED)
    return Panel(assay, assay.modality, None), []


def embedding_names(assay: Assay, *, main: bool = True, further: bool = True) -> list[str]:
    """Name the embeddings of an assay: the `main` one of its kind, and for genes the `further` normalisations'."""
    names = []
    if main:
        names.append(LSI_NAME if assay.kind.is_binary else PCA_NAME)
    if further and assay.kind.is_genes:
        names += FURTHER_NORMALISATIONS
    return names


def plan_assay(
    inspector: Inspector, assay: Assay, call: Call, *, main: bool = True
) -> tuple[Panel | Reduction, list[Finding]]:
    """Plan an assay's embeddings. Without `main`, a stored one stands for that, and only the rest are made."""
    if assay.is_narrow:
        return plan_panel(assay, call, is_declared=bool(inspector.options.kind))
    names = embedding_names(assay, main=main, further=not call.is_published_method)
    is_alone = not inspector.other_modalities and assay.modality == ONLY
    reduction = Reduction(assay, assay.modality, names, has_empty_rows=assay.kind.is_genes or is_alone)
    return reduction, _guessed_kind_warning(assay)
