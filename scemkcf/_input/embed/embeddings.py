"""Reads and computes the embeddings of one AnnData, as `content` decides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.compute.workers import Workers
from ..._core.embed import DEEP_PANEL, N_COMPONENTS, PCA, Transform
from ..._format.slots import MAIN, PANEL, PCA_KEY, Slots
from ..._matrix.blocks import (
    NotFiniteError,
    are_whole_counts,
    as_dask,
    can_stay_lazy,
    is_lazy,
    leading_columns,
    read_embedding,
    require_room_to_read,
)
from ..arguments.checks import Settings, require_key, storable
from ..arguments.container import Container
from ..arguments.limits import Preparation
from ..arguments.options import MatrixOptions
from ..findings import Notes
from ..form import Form
from ..inspection.assays import Assay, fit_normalisation
from ..inspection.droplets import empty_rows_warning
from ..inspection.inspector import Inspector
from ..inspection.modalities import ONLY, table_normalisation
from ..inspection.recall import Recalled, record_matrix
from ..inspection.user_work import warn_if_our_pca_is_stale
from ..plan.embeddings import StoredEmbedding, inspect_behind, make_plan, matrix_as_embedding
from ..recipe import WHOLE, Recipe
from ..run import Run
from .projection import embedding_names, fit_projection, fitting_memory, project

_PREPARATIONS = {
    "counts": "counts, normalised on a copy",
    "log": "log values",
    "scaled": "values that are ready to use",
    "protein": "protein counts, as centred log ratios",
    "peaks": "peaks, by TF-IDF and LSI",
    "intensities": "intensities, by arcsinh",
}


@dataclass(frozen=True)
class Embedding:
    """An embedding's checked `values`, or a Dask array that is checked as it is read. `name` starts its kernels' names.

    If we made it, `computed` is the array to store under `rep`, and for `X_pca` there is the fitted `pca` too. A table
    of raw values has the `normalisation` that was applied. `empty` marks rows that are no cells, and `absent`
    unmeasured cells. Embeddings of the same features share a `modality`. A corrected one keeps the `uncorrected` one.
    One that `has_expression` comes from values that were read, against which its splits can be tested.
    """

    name: str
    rep: str
    values: Any
    prior: float = 1.0
    columns: pd.Index | None = None
    is_x: bool = False
    is_plain_pca: bool = False
    from_dask: bool = False
    has_expression: bool = False
    normalisation: Transform | None = None
    was_whole: bool = False
    is_deep_panel: bool = False
    computed: np.ndarray | None = None
    pca: PCA | None = None
    modality: str = "X"
    empty: np.ndarray | None = None
    absent: np.ndarray | None = None
    uncorrected: "Embedding | None" = None


def _transformed(one: Embedding, values: Any, panel: Transform | None) -> Embedding:
    if panel is None:
        return replace(one, values=values)
    return replace(one, values=panel(values), normalisation=panel, was_whole=are_whole_counts(values))


def _describe(part: Assay, n_used: int) -> str:
    n_all = part.matrix.source.data.shape[1]
    return part.matrix.name if n_used == n_all else f"{n_used:,} of the {n_all:,} features of {part.matrix.name}"


@dataclass(frozen=True)
class Reader:
    """Reads embeddings for one call, and computes those that are wanted and absent. `batches` are the cells'.

    Within a MuData it has the `modality` that is being read, and the `others`. Unless it `prepares`, named tables come
    as they are stored. If it `is_atlas`, the cells will be worked on chunk by chunk, so embeddings stay on disk.
    `runs` are those that the object holds, and `recipe` and `expression` fill with what is read.
    `check_room` is told of the embeddings before any is computed or corrected, and may refuse them.
    """

    settings: Settings
    names: Slots
    workers: Workers
    runs: Mapping[str, Run]
    given: MatrixOptions = field(default_factory=MatrixOptions)
    recalled: Mapping[str, Recalled] = field(default_factory=dict)
    recipe: Recipe = field(default_factory=Recipe)
    expression: dict[str, list[Assay]] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    is_atlas: bool = False
    prepares: bool = True
    batches: np.ndarray | None = None
    modality: str = WHOLE
    others: tuple[Container, ...] = ()
    check_room: Callable[[int, Preparation], None] = lambda n_embeddings, preparation: None

    @property
    def ours(self) -> set[str]:
        """The keys that our own runs wrote in `obs` and `obsm`."""
        return {key for run in self.runs.values() for attribute in ("obs", "obsm") for key in run.slots(attribute)}

    def _inspector(self, adata: Container) -> Inspector:
        context = self.batches, self.modality, self.others, self.ours, self.recalled.get(self.modality)
        return Inspector(adata, self.given, self.notes, self.workers, *context)

    def _record_options(self, adata: Container) -> None:
        self.recipe.options[self.modality] = self.given.record(adata)

    def _record_matrix(self, inspector: Inspector, used: list[Assay]) -> None:
        if inspector.inspected:
            parts = self.expression[self.modality] = inspector.unscaled(inspector.inspected)
            matrix = self.recipe.matrices[self.modality] = record_matrix(inspector.adata, parts, used)
            parts[:] = [replace(part, fitted=one.normalisation) for part, one in zip(parts, matrix.parts, strict=True)]

    def named(self, adata: Container, keys: list[str]) -> list[Embedding]:
        """Read entries of `obsm`, cut to `n_pcs` columns, or `X`, which as in scanpy is never cut."""
        self._record_options(adata)
        if PCA_KEY in keys:
            warn_if_our_pca_is_stale(adata, self.notes)
        is_x = {key: key == "X" and key not in adata.obsm for key in keys}
        kinds = self.given.of_tables(keys, reads_x=any(is_x.values()))
        return [
            replace(self, given=replace(self.given, kind=kinds.get(key)))._matrix(adata)
            if is_x[key]
            else self._table(adata, key, kinds.get(key))
            for key in keys
        ]

    def default(self, adata: Container) -> list[Embedding]:
        """Read what the user's work points to, and add embeddings of our own where that is safe."""
        self._record_options(adata)
        if self.settings.n_pcs == 0:
            return [self._matrix(adata)]
        plan, used = make_plan(inspector := self._inspector(adata)), []
        if not (plan.stored or plan.parts or self.modality):
            raise ValueError(
                f'There is neither `X` nor `obsm["{PCA_KEY}"]`. Pass `use_rep`; `obsm` has {list(adata.obsm)}.'
            )
        found = [self.stored(adata, one) for one in plan.stored]
        wide = [part for part in plan.parts if not part.is_narrow]
        self.require_room(adata.n_obs, found, wide)
        for part in plan.parts:
            may_store_pca = plan.may_store_pca and not self.modality and part is plan.parts[0]
            try:
                made, fitted = self._panel(part) if part.is_narrow else self._projected(part, may_store_pca)
            except NotFiniteError as error:  # in a row that was not probed
                if not plan.stored or part.main:
                    raise
                self.notes.leave_out(part.matrix.name, str(error).partition(".")[0])
                continue
            found += [replace(one, modality=part.modality) for one in made]
            used.append(fitted)
        if plan.stored and not inspector.inspected:
            inspect_behind(inspector, plan.stored[0].key)
        self._record_matrix(inspector, used)
        found = [replace(one, has_expression=bool(inspector.inspected)) for one in found]
        modalities = [one.modality for one in found]
        if len(set(modalities)) == 1:
            return found
        return [replace(one, prior=1 / modalities.count(one.modality)) for one in found]

    def require_room(self, n_cells: int, read: list[Embedding], wide: list[Assay]) -> None:
        """Check for room for the embeddings of some `wide` parts, and for corrected copies of all."""
        n_new = sum(len(embedding_names(part, further=self.settings.preset_name != "paper")) for part in wide)
        columns = N_COMPONENTS * n_new
        columns += 0 if self.batches is None else columns + sum(one.values.shape[1] for one in read)
        fitting = max(map(fitting_memory, wide), default=0)
        self.check_room(len(read) + n_new, Preparation(n_cells, 0 if self.is_atlas else 4 * columns, fitting))

    def stored(self, adata: Container, stored: StoredEmbedding) -> Embedding:
        """Read an embedding that was chosen for the user."""
        one = self._table(adata, stored.key, None, stored.why)
        if dropped := [column for column in stored.dropped if column < one.values.shape[1] > len(stored.dropped)]:
            one = replace(one, values=np.delete(one.values, dropped, axis=1))
        return replace(one, modality=stored.modality, is_plain_pca=stored.is_plain_pca)

    @property
    def _guesses(self) -> bool:
        return self.prepares and self.settings.preset_name != "paper"

    def _table(self, adata: Container, key: str, kind: Any, why: str = "") -> Embedding:
        require_key(key, adata.obsm, "`obsm`")
        label, matrix = f'`obsm["{key}"]`', adata.obsm[key]
        stays_lazy = self.is_atlas and is_lazy(matrix) and not kind
        matrix = leading_columns(as_dask(matrix) if stays_lazy else matrix, label, self.settings.n_pcs)
        values = matrix if stays_lazy else read_embedding(matrix, label)
        one = Embedding(storable(key.removeprefix("X_") or key), key, values, columns=getattr(matrix, "columns", None))
        panel = (
            table_normalisation(values, key, kind, self.notes) if kind or (self._guesses and not stays_lazy) else None
        )
        self.notes.use(label + (f", {why or panel}" if why or panel else ""))
        one = _transformed(one, values, panel)
        return replace(one, rep=self.names.embedding(one.name), computed=one.values) if kind else one

    def _matrix(self, adata: Container) -> Embedding:
        if not self.prepares and adata.X is not None:
            values = as_dask(adata.X) if is_lazy(adata.X) else read_embedding(adata.X, "`X`")
            return Embedding("X", "X", values, columns=adata.var_names, is_x=True)
        if adata.X is not None and not (self.given or self.is_atlas):
            require_room_to_read(adata.X, "`X`")
        if (part := matrix_as_embedding(inspector := self._inspector(adata))) is None:
            raise ValueError(f"`X` is empty. Pass one of the `obsm` keys as `use_rep`: {list(adata.obsm)}.")
        made, fitted = (
            self._projected(part, False) if part.form.kind == "peaks" and self.given.kind else self._panel(part)
        )
        self._record_matrix(inspector, [fitted])
        return replace(made[0], has_expression=True)

    def _panel(self, part: Assay) -> tuple[list[Embedding], Assay]:
        """Make an embedding of the values themselves. Return the part too, with its fitted normalisation."""
        name, form = part.matrix.name, part.form if self._guesses or self.given.kind else Form("scaled")
        what, whole = _describe(part, part.matrix.shape[1]), part.matrix.whole(self.workers)
        one = Embedding("X", "X", whole, columns=part.names, is_x=True)
        if self.is_atlas and can_stay_lazy(whole) and part.is_all_of_x and form.kind in ("log", "scaled"):
            self.notes.use(f"{what}, as it is")
            return [replace(one, values=as_dask(whole))], part
        values = read_embedding(leading_columns(whole, name, None), name)
        if part.is_narrow or self.given.kind or form.kind in ("protein", "intensities"):
            panel = None if form.scale else fit_normalisation(form, values)
        else:  # a wide matrix that the user asked for as it is
            panel = Transform("log1p") if self._guesses and are_whole_counts(values) else None
        if panel and (part.is_guessed or (panel.method == "log1p" and not part.is_narrow)):
            self.notes.warn(
                f"{name} looks like {'raw counts' if form.kind != 'intensities' else 'raw intensities'}, so a copy was "
                f'{panel}. To say what it holds, pass `kind`: "counts", "protein", "intensities", or "scaled" for '
                "values that are ready to use."
            )
        self.notes.use(f"{what}, {f'as {form.kind} {panel}' if panel else 'as it is'}")
        one = _transformed(one, values, panel)
        # A deep panel was not measured in a cell that has no counts.
        if panel and form.kind != "intensities" and not (is_blank := np.count_nonzero(values, axis=1) == 0).all():
            is_deep = bool(np.median(values.sum(axis=1)[~is_blank]) >= DEEP_PANEL)
            one = replace(one, absent=is_blank if is_deep else None, is_deep_panel=is_deep)
        if not part.is_all_of_x:
            own = PANEL if part.modality == ONLY else part.modality
            one = replace(one, name=own, rep=self.names.embedding(own), computed=one.values)
        return [one], replace(part, fitted=panel)

    def _projected(self, part: Assay, may_store_pca: bool) -> tuple[list[Embedding], Assay]:
        """Fit and apply the embeddings of a wide part. Return the part too, with what was fitted."""
        further = part.form.is_genes and self.settings.preset_name != "paper"
        if not (part.main or further):
            return [], part
        projection = fit_projection(
            part, self.settings.seed, self.workers, further=further, is_atlas=self.is_atlas, batches=self.batches
        )
        computed, empty = project(projection, part, self.workers, is_atlas=self.is_atlas)
        raw = f", with the counts of {part.counts.name}" if part.counts else ""
        self.notes.use(f"{_describe(part, len(projection.features))} as {_PREPARATIONS[part.form.kind]}{raw}")
        if part.is_guessed:
            self.notes.warn(
                f"{part.matrix.name} looks like raw intensities, so a copy was transformed by arcsinh. To say what it "
                'holds, pass `kind`: "protein", "intensities", or "scaled" for values that are ready to use.'
            )
        is_alone = not self.others and part.modality == "X"
        if is_empty := empty.any() and not empty.all() and (part.form.is_genes or is_alone):
            self.notes.warn(empty_rows_warning(int(empty.sum()), part.matrix.name, part.form.least_detected))
        prefix = "" if part.modality in ("X", "rna") else f"{part.modality}_"
        made = [
            Embedding(
                prefix + name,
                self.names.embedding(prefix + name),
                values[:, : self.settings.n_pcs or None],
                computed=values,
                empty=empty if is_empty else None,
                from_dask=part.matrix.source.on_dask,
            )
            for name, values in computed.items()
        ]
        if may_store_pca:
            pca = projection.pcas[MAIN]
            loadings = np.zeros((part.matrix.shape[1], pca.loadings.shape[1]), computed[MAIN].dtype)
            loadings[projection.features] = pca.loadings
            made[0] = replace(made[0], rep=PCA_KEY, pca=replace(pca, loadings=loadings), is_plain_pca=True)
        return made, replace(part, features=projection.features, fitted=projection.normalisation)
