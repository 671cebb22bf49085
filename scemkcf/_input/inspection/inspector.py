"""Decides how the matrix of one AnnData is read: as an earlier run read it, or else by inspecting it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..._core.compute.workers import SERIAL, Workers
from ..._matrix.blocks import dense
from ..._matrix.rows import Matrix
from ..._text import listed
from ..arguments.container import Container
from ..arguments.options import DEFAULT, MatrixOptions
from ..findings import Notes
from ..form import NARROW
from ..recipe import WHOLE, Recipe
from ..run import Run
from .agreement import is_only_scaled, probe_axes, scale_from_counts
from .assays import Assay
from .droplets import with_droplet_threshold
from .hashtags import LEAST_HASHED_CELLS, behave_like_hashtags
from .layers import COUNT_LAYERS, Layer
from .modalities import divide_matrix
from .recall import Recalled, recall, without_left_out
from .samples import Samples, genes_in_every_sample
from .scaling import NOT_ALIKE, fault_before_scaling


@dataclass(frozen=True)
class Inspector:
    """Inspects one AnnData. In a MuData it has the modality's `name`, and `others` are the other modalities.

    `ours` are the keys that our own runs wrote, which say nothing of the user's work. `inspected` fills with the parts
    that were read.
    """

    adata: Container
    given: MatrixOptions
    notes: Notes
    workers: Workers = SERIAL
    batches: np.ndarray | None = None
    name: str = WHOLE
    others: tuple[Container, ...] = ()
    ours: Collection[str] = ()
    recalled: Recalled | None = None
    inspected: list[Assay] = field(default_factory=list)

    @cached_property
    def samples(self) -> Samples:
        """The ways in which the cells may have been joined from samples."""
        return Samples(self.adata, self.batches, self.ours)

    def assay(self) -> Layer | None:
        """Choose the matrix to read."""
        return Layer.choose(self.adata, self.given.layer, self.notes)

    def first_part(self, assay: Layer) -> Assay:
        """Give the first modality of an assay by its values alone, and say nothing of it."""
        known = self._recalled_in(assay) or self._divided.get(assay.location)
        return (known or self._divide(assay, Notes(is_quiet=True)))[0]

    @cached_property
    def _divided(self) -> dict[str, list[Assay]]:
        return {}

    def _divide(self, assay: Layer, notes: Notes) -> list[Assay]:
        self._divided[assay.location] = divide_matrix(assay, self.given, notes, self.name)
        return list(self._divided[assay.location])

    def parts(self, assay: Layer, *, check: bool = True) -> list[Assay]:
        """Divide an assay into modalities. To `check` is to look for the faults that joining and scaling leave."""
        if not (parts := self._recalled_in(assay)):
            parts = self._divide(assay, self.notes)
            parts = self._checked(parts) if check else parts
            if parts and self.recalled and self.recalled.recipe:
                parts = without_left_out(parts, self.recalled.recipe)
        self.inspected[:] = parts
        if check and parts and parts[0].form.is_genes and not parts[0].is_narrow and parts[0].assay is assay:
            self.inspected[0] = self._with_counts(with_droplet_threshold(parts[0]))
        return list(self.inspected)

    def unscaled(self, parts: list[Assay]) -> list[Assay]:
        """Give these modalities from before any scaling, if a layer or `raw` has kept that, and all from one assay."""
        first, read = parts[0], next((part.assay for part in parts if part.assay is not parts[0].assay), None)
        if read is None and (first.form.kind != "scaled" or self.given.layer is not None or self.given.kind):
            return parts
        quiet = replace(self, given=MatrixOptions(), notes=Notes(is_quiet=True), inspected=[])
        for other in sorted(Layer.others(self.adata), key=lambda one: one.holder is self.adata):
            if quiet.first_part(other).form.is_genes and (other.holder is not self.adata or not first.is_narrow):
                genes, *rest = quiet.parts(other)
                genes = genes.keeping(~genes.names.isin(first.assay.names.difference(first.names)))
                variable = np.flatnonzero(genes.names.isin(first.names[first.features]))
                return [replace(genes, features=variable) if len(variable) > 1 else genes, *rest]
        return [part for part in parts if part.assay is first.assay]

    def expression(self) -> list[Assay]:
        """Give each modality's unscaled values, for markers and for projection. It is empty without a matrix."""
        if self.recalled and self.recalled.parts:
            return self.recalled.parts
        parts = [] if (assay := self.assay()) is None else self.parts(assay)
        return parts and self.unscaled(parts)

    def _recalled_in(self, assay: Layer) -> list[Assay]:
        parts = self.recalled.parts if self.recalled else []
        return [replace(part, assay=assay) for part in parts if part.assay.location == assay.location]

    def _checked(self, parts: list[Assay]) -> list[Assay]:
        if parts[0].form.is_genes and not parts[0].is_narrow:
            parts[0] = self._checked_genes(parts[0])
        elif parts[0].form.kind == "scaled" and not parts[0].is_narrow and not self.given:
            parts[0] = self._checked_scaled(parts[0])
        if self.given.choose_features:
            return parts
        return [kept for part in parts if (kept := self._without_hashtags(part, parts[0]))]

    def _checked_genes(self, part: Assay) -> Assay:
        """Leave out genes that a sample lacks. Log values are normalised again if other features were in the totals."""
        shares_totals = part.matrix.shape[1] < len(part.assay.names) and not self.given.choose_features
        if part.form.kind == "log" and shares_totals and self.given.kind is None:
            part = part.with_form(kind="counts")
        if self.given.mask_var is DEFAULT:
            shared = genes_in_every_sample(part.matrix, self.samples, self.notes, self.workers)
            part = part if shared is None else part.keeping(shared).with_form(kind="counts")
        return part

    def _checked_scaled(self, part: Assay) -> Assay:
        """Go back to the unscaled values if they were not fit to be scaled."""
        source = source_of_scaled(self.adata, part)
        is_mixed_source = source is not None and source.form.kind == "counts" and bool(source.form.scale)
        if not (fault := NOT_ALIKE if is_mixed_source else fault_before_scaling(part.matrix.subsample)):
            return part
        self.notes.warn(
            f"It seems that the cells of {part.matrix.name} {fault} before it was scaled, so "
            f"{f'{source.matrix.name} is read instead' if source else 'the clusters may follow that'}. "
            'Log-normalise all the raw counts together, or pass `kind="scaled"` to use it as it is.'
        )
        return source.with_form(kind="counts") if source else part

    def _with_counts(self, part: Assay) -> Assay:
        """Add a layer of raw counts, if the log values follow from it."""
        layers = {name.lower(): name for name in part.assay.holder.layers}
        layer = next((layers[name] for name in COUNT_LAYERS if name in layers), None)
        if layer is None or part.form.kind != "log" or self.given.layer is not None:
            return part
        counts = Layer.of(part.assay.holder, layer).matrix.of_columns(part.matrix.positions)
        if scale := scale_from_counts(part.matrix.subsample, counts.subsample):
            return replace(part.with_form(scale=scale), counts=counts)
        # Either the layer is not raw, or something was taken out of the values, which it would bring back.
        self.notes.leave_out(counts.name, f"{part.matrix.name} does not follow from it")
        return part

    def _panel_with_cell_types(self, genes: Assay | None, panel: Matrix) -> tuple[np.ndarray, np.ndarray] | None:
        """Give a panel's values for some cells, and those cells' leading axes in the genes or the widest modality."""
        if genes:
            return dense(panel.subsample), probe_axes(genes)
        other, own = max(self.others, key=lambda one: one.n_vars), self.adata.obs_names
        quiet = Inspector(other, MatrixOptions(), Notes(is_quiet=True))
        if not (own.is_unique and (assay := quiet.assay())):
            return None
        rows = own.get_indexer(other.obs_names[assay.matrix.subsample_rows])
        shared = np.flatnonzero(rows >= 0)[np.argsort(rows[rows >= 0])]
        if len(shared) < LEAST_HASHED_CELLS:
            return None
        return dense(panel.take(rows[shared])), probe_axes(quiet.first_part(assay))[shared]

    def _without_hashtags(self, part: Assay, first: Assay) -> Assay | None:
        """Leave out the features of a panel that behave like hashtags. None if nothing else is left."""
        is_beside_genes = part is not first or any(other.n_vars > max(NARROW, len(part.names)) for other in self.others)
        is_raw = part.form.kind == "protein" or (part.form.kind == "counts" and part.is_narrow)
        if not (is_beside_genes and (is_raw or (part is not first and part.is_narrow))):
            return part
        guide = partial(self._panel_with_cell_types, None if part is first else first)
        marked = behave_like_hashtags(part.matrix, np.asarray(part.names), not is_raw, guide)
        if marked.any():
            self.notes.leave_out(
                listed(part.names[marked]) + (" among the `feature_types`" * (part is not first)),
                "each cell has one of them, whatever its type, as with sample hashtags",
                "If they are markers, pass `mask_var=None` to keep them.",
            )
            return None if marked.all() else replace(part.keeping(~marked), is_all_of_x=False)
        return part


def source_of_scaled(adata: Container, part: Assay) -> Assay | None:
    """Find the counts or logs that were scaled into a part, with nothing else done to them, and mark its features."""
    for assay in Layer.others(adata):
        if assay.location == part.assay.location:
            continue
        source = divide_matrix(assay, MatrixOptions(), Notes(is_quiet=True))[0]
        if source.form.is_genes and not source.is_narrow and source.names.is_unique:
            columns = source.names.get_indexer(part.names)
            if (columns >= 0).all() and is_only_scaled(part.matrix.subsample, source.matrix.subsample[:, columns]):
                return replace(source, modality=part.modality, features=columns[part.features])
    return None


def expression_of_run(adata: Container, run: Run | None, notes: Notes, owner: str = WHOLE) -> list[Assay]:
    """Give each modality's unscaled values as a run read them. What it did not read is inspected now."""
    recipe = run.recipe if run else Recipe()
    recalled = recall(adata, recipe, owner)
    given = replace(recalled.options, kind=None) if recipe.use_rep else recalled.options  # it may describe a table
    return Inspector(
        adata, given, notes, name=owner, ours=run.slots("obs") if run else (), recalled=recalled
    ).expression()


def with_all_features(adata: Container, run: Run, parts: list[Assay], owner: str) -> list[Assay]:
    """Read a run's modalities again without its `mask_var`, or from `raw` if that has more genes."""
    quiet, assay = Inspector(adata, MatrixOptions(), Notes(is_quiet=True), name=owner), parts[0].assay
    if (
        (raw := Layer.of_raw(adata))
        and len(raw.names) > len(assay.names)
        and (wider := quiet.parts(raw))[0].form.is_genes
    ):
        return wider
    if {"mask_var", "features"} & set(given := run.recipe.options.get(owner, {})):
        return replace(quiet, given=MatrixOptions(kind=given.get("kind"))).parts(assay)
    return parts
