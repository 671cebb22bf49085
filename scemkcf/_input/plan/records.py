"""What a call will read and compute, as plain records."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.compute.workers import Workers
from ..arguments.batches import Batches
from ..arguments.checks import Settings
from ..arguments.container import Container
from ..arguments.options import MatrixOptions
from ..findings import Finding
from ..inspection.assays import ONLY, Assay
from ..inspection.recall import Recalled
from ..kinds import Fit
from ..recipe import WHOLE
from ..run import Run


@dataclass(frozen=True)
class Call:
    """What bears on every decision of one call.

    `runs` are those that the object holds. If it `is_atlas`, the cells will be worked on chunk by chunk, so embeddings
    stay on disk. If it `reads_as_stored`, what `use_rep` names is never normalised: a query follows its reference.
    """

    settings: Settings
    runs: Mapping[str, Run]
    workers: Workers
    is_atlas: bool = False
    reads_as_stored: bool = False

    @property
    def our_keys(self) -> set[str]:
        """The keys that our own runs wrote in `obs` and `obsm`."""
        return {key for run in self.runs.values() for attribute in ("obs", "obsm") for key in run.written(attribute)}

    @property
    def is_published_method(self) -> bool:
        """Whether the preset is the paper's, which adds no embeddings and takes a panel or a table as it stands."""
        return self.settings.preset_name == "paper"


@dataclass(frozen=True)
class InputArguments:
    """The arguments that say what to read, and by owner what is `recalled` of an earlier run's reading."""

    use_rep: Any = None
    obsp: Any = None
    batch_key: Any = None
    options: MatrixOptions = field(default_factory=MatrixOptions)
    recalled: Mapping[str, Recalled] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """An embedding that the user has stored, to be read from `obsm[key]`, or from `X` if it `is_x`.

    Attributes
    ----------
    values
        The stored array, cut to `n_pcs` columns. If it `stays_lazy`, it is a Dask array that is read chunk by chunk.
    fit
        Fits its normalisation, if it holds raw values. If it `is_declared` by `kind`, the result is stored.
    reason
        Why it was chosen, if `use_rep` did not name it.
    dropped
        The positions of columns to leave out.
    is_plain_pca
        It is the PCA of `X`, with no correction.
    """

    key: str
    values: Any
    stays_lazy: bool
    modality: str = ONLY
    fit: Fit | None = None
    is_declared: bool = False
    reason: str = ""
    dropped: tuple[int, ...] = ()
    is_plain_pca: bool = False
    is_x: bool = False

    @property
    def label(self) -> str:
        """Its name in messages."""
        return "`X`" if self.is_x else f'`obsm["{self.key}"]`'


@dataclass(frozen=True)
class Panel:
    """An assay whose own values are the embedding, once they are normalised by what `fit` gives."""

    assay: Assay
    modality: str
    fit: Fit | None
    stays_lazy: bool = False


@dataclass(frozen=True)
class Reduction:
    """A wide assay, and the `names` of the embeddings to compute from it.

    Attributes
    ----------
    stores_pca
        Its PCA is what `sc.pp.pca` would give, and is stored where that would be.
    is_optional
        It only adds to a stored embedding, so the run goes on without it if it proves to hold NaN.
    has_empty_rows
        A row without counts is no cell, rather than a cell in which this modality failed.
    """

    assay: Assay
    modality: str
    names: list[str]
    stores_pca: bool = False
    is_optional: bool = False
    has_empty_rows: bool = True


Source = Table | Panel | Reduction


@dataclass(frozen=True)
class Reading:
    """What is read from one AnnData: the object itself, or the modality `owner` of a MuData.

    `assays` are the unscaled expression behind the sources, as far as that was inspected. If it `has_expression`,
    every source comes from them, so splits can be tested against their noise. `batches` are in its own cells' order.
    """

    owner: str
    adata: Container
    options: MatrixOptions
    batches: np.ndarray | None
    sources: list[Source]
    assays: list[Assay]
    has_expression: bool


@dataclass(frozen=True)
class Graph:
    """A matrix in `obsp[key]`, with the `params` that it was made with, if they are known.

    `name` and `rep` stand for it in the table of kernels. One of our own kernels has its `run` and its `prior`.
    """

    key: str
    name: str
    rep: str
    params: Mapping[str, Any]
    holds_distances: bool = False
    prior: float | None = None
    run: Run | None = None


@dataclass(frozen=True)
class Plan:
    """All that one call will read and compute, and the `findings` that led to it.

    `use_rep` has the keys that were named. If stored kernels are all there is, they are `kernels_from` a run, and the
    embeddings behind them only guide the solver's start.
    """

    data: Container
    call: Call
    readings: list[Reading]
    graphs: list[Graph]
    batches: Batches | None
    use_rep: list[str]
    kernels_from: Run | None
    findings: list[Finding]

    @property
    def sources(self) -> list[Source]:
        """What the embeddings come from."""
        return [source for reading in self.readings for source in reading.sources]

    @property
    def obsm_keys(self) -> list[str]:
        """The keys that are read from the object's own `obsm`."""
        whole = [source for reading in self.readings if reading.owner == WHOLE for source in reading.sources]
        return [source.key for source in whole if isinstance(source, Table)]

    @property
    def corrects_batches(self) -> bool:
        """Whether the embeddings are to be corrected. Those behind stored kernels were corrected before."""
        return self.batches is not None and self.kernels_from is None

    @property
    def has_expression(self) -> bool:
        """Whether all kernels come from expression that is read, against whose noise splits can be tested."""
        return not self.graphs and all(reading.has_expression for reading in self.readings if reading.sources)
