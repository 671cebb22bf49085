"""Plans what is read from an AnnData, or from each modality of a MuData."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._format.slots import PCA_KEY
from ..._text import listed
from ..arguments.checks import key_list, require_key
from ..arguments.container import Container, qualified
from ..arguments.options import MatrixOptions
from ..findings import Finding, about, left_out
from ..inspection.assays import ONLY, Assay
from ..inspection.inspector import Inspector
from ..inspection.layers import choose_layer
from ..inspection.modalities import WHY_NO_TAGS
from ..inspection.recall import Recalled
from ..inspection.user_work import stale_pca_warning
from ..inspection.words import names_tags
from ..recipe import WHOLE
from .defaults import Choice, behind_neighbors, choose_embeddings
from .records import Call, InputArguments, Reading, Reduction, Source
from .sources import plan_assay, plan_panel, plan_table, plan_x_as_stored


def _reading(inspector: Inspector, sources: list[Source], assays: list[Assay], *, has_expression: bool) -> Reading:
    unscaled = inspector.unscaled(assays) if assays else []
    return Reading(
        inspector.owner, inspector.adata, inspector.options, inspector.batches, sources, unscaled, has_expression
    )


def _reading_of_choice(inspector: Inspector, choice: Choice, call: Call) -> tuple[Reading, list[Finding]]:
    """Plan the sources that were chosen for the user."""
    sources: list[Source] = []
    findings = list(choice.findings)
    for stored in choice.stored:
        table, table_findings = plan_table(inspector.adata, stored.key, call)
        sources.append(replace(table, **vars(stored)))
        findings += table_findings
    for computed in choice.computed:
        source, source_findings = plan_assay(inspector, computed.assay, call, main=computed.main)
        if isinstance(source, Reduction):
            stores_pca = choice.stores_pca and inspector.owner == WHOLE and not sources
            source = replace(source, stores_pca=stores_pca, is_optional=bool(choice.stored) and not computed.main)
        sources.append(source)
        findings += source_findings
    return _reading(inspector, sources, choice.assays, has_expression=bool(choice.assays)), findings


def _plan_x(inspector: Inspector, call: Call) -> tuple[Source, list[Assay], list[Finding]]:
    """Plan what `use_rep="X"` reads: the first modality with no PCA, which as in scanpy `n_pcs` never cuts."""
    adata = inspector.adata
    if call.reads_as_stored and adata.X is not None:
        return plan_x_as_stored(adata), [], []
    layer, findings = choose_layer(adata, inspector.options.layer)
    if layer is None:
        raise ValueError(f"`X` is empty. Pass one of the `obsm` keys as `use_rep`: {list(adata.obsm)}.")
    division = inspector.divide(layer)
    findings += division.findings
    assays = inspector.unchecked(division)
    first, *others = assays
    if others:
        findings += left_out(listed([assay.modality for assay in others]), '`use_rep="X"` reads one modality')
    is_declared = bool(inspector.options.kind)
    if is_declared and first.kind.is_binary:
        source, source_findings = plan_assay(inspector, first, call)
    else:
        source, source_findings = plan_panel(first, call, is_declared=is_declared)
    return replace(source, modality=ONLY), assays, findings + source_findings


def _named_reading(inspector: Inspector, keys: list[str], call: Call) -> tuple[Reading, list[Finding]]:
    """Plan to read the keys that `use_rep` names: entries of `obsm`, or "X"."""
    adata = inspector.adata
    names_x = "X" in keys and "X" not in adata.obsm
    kinds = inspector.options.kinds_by_key(keys, reads_x=names_x)
    findings = stale_pca_warning(adata) if PCA_KEY in keys else []
    sources: list[Source] = []
    assays: list[Assay] = []
    source: Source
    for key in keys:
        if names_x and key == "X":
            of_x = replace(inspector, options=replace(inspector.options, kind=kinds.get(key)))
            source, assays, source_findings = _plan_x(of_x, call)
        else:
            source, source_findings = plan_table(adata, key, call, kinds.get(key))
        # Nothing says that two keys hold the same measurements, unless they lie in one modality of a MuData.
        sources.append(replace(source, modality=key) if inspector.owner == WHOLE else source)
        findings += source_findings
    return _reading(inspector, sources, assays, has_expression=bool(assays) and len(keys) == 1), findings


def _default_reading(inspector: Inspector, call: Call) -> tuple[Reading, list[Finding]]:
    if call.settings.n_pcs == 0:
        source, assays, findings = _plan_x(inspector, call)
        return _reading(inspector, [source], assays, has_expression=bool(assays)), findings
    return _reading_of_choice(inspector, choose_embeddings(inspector), call)


def keys_by_owner(mdata: Container, use_rep: Any) -> dict[str, list[str] | None]:
    """Give the keys that `use_rep` names in each modality, or in the MuData itself. None stands for the default."""
    if use_rep is None:
        return dict.fromkeys(mdata.modalities)
    if isinstance(use_rep, Mapping):
        for modality in use_rep:
            require_key(modality, mdata.modalities, "the modalities")
        return {modality: None if keys is None else key_list(keys, "use_rep") for modality, keys in use_rep.items()}
    wanted: dict[str, list[str]] = {}
    for key in key_list(use_rep, "use_rep"):
        modality, rep = mdata.split_key(key)
        if modality is None:
            inner = [qualified(name, rep) for name, adata in mdata.modalities.items() for rep in (*adata.obsm, "X")]
            require_key(key, [*mdata.obsm, *inner], "the MuData")
        # A modality's name alone is also a key of `obsm`, but that holds only a mask.
        wanted.setdefault(modality or WHOLE, []).extend([rep] if rep else [])
    return {owner: keys or None for owner, keys in wanted.items()}


def _modality_reading(inspector: Inspector, keys: list[str] | None, call: Call) -> tuple[Reading, list[Finding]]:
    adata = inspector.adata
    if not adata.n_obs:
        raise ValueError(f"Modality {inspector.owner!r} has no cells. Leave it out of `use_rep`.")
    if keys is None:
        return _default_reading(inspector, call)
    for key in keys:
        require_key(key, [*adata.obsm, "X"], f"modality {inspector.owner!r}")
    return _named_reading(inspector, keys, call)


def _mudata_readings(whole: Inspector, arguments: InputArguments, call: Call) -> tuple[list[Reading], list[Finding]]:
    """Plan a reading of each modality that is wanted. `whole` is the inspector of the MuData itself."""
    mdata = whole.adata
    is_default = arguments.use_rep is None
    wanted = keys_by_owner(mdata, arguments.use_rep)
    findings: list[Finding] = []
    if is_default and not arguments.options and whole.batches is None:
        joint = behind_neighbors(mdata)
        if joint.stored:
            reading, findings = _reading_of_choice(whole, joint, call)
            return [reading], findings
        findings += joint.findings
    tags = [name for name in mdata.modalities if names_tags(name)]
    if is_default and len(tags) < len(wanted):
        for name in tags:
            findings += left_out(f"modality {name!r}", WHY_NO_TAGS)
            del wanted[name]

    modalities = [owner for owner in wanted if owner != WHOLE]
    options, option_findings = arguments.options.by_modality(mdata, modalities)
    findings += option_findings
    readings = []
    for owner, keys in wanted.items():
        if owner == WHOLE:
            reading, owner_findings = _named_reading(replace(whole, options=MatrixOptions()), keys or [], call)
        else:
            inspector = replace(
                whole,
                adata=mdata.modalities[owner],
                options=options[owner],
                batches=None if whole.batches is None else mdata.in_modality(owner, whole.batches),
                owner=owner,
                other_modalities=tuple(mdata.modalities[name] for name in modalities if name != owner and is_default),
                recalled=arguments.recalled.get(owner, Recalled()),
            )
            reading, owner_findings = _modality_reading(inspector, keys, call)
        readings.append(reading)
        findings += about(owner, owner_findings)
        if not reading.sources and not is_default:
            raise ValueError(
                f"Modality {owner!r} has no matrix and no PCA. Name one of its `obsm` keys, or leave it out."
            )
        if not reading.sources:
            findings += left_out(f"modality {owner!r}", "it has nothing to cluster")
    if is_default and not any(reading.sources for reading in readings):
        raise ValueError(f"None of the modalities {modalities} has `X` or a PCA. Name an embedding in `use_rep`.")
    return readings, findings


def plan_readings(
    data: Container, arguments: InputArguments, batches: np.ndarray | None, call: Call
) -> tuple[list[Reading], list[Finding]]:
    """Plan the embeddings that `use_rep` names, or the default ones. `batches` has each cell's."""
    recalled = arguments.recalled.get(WHOLE, Recalled())
    inspector = Inspector(data, arguments.options, call.workers, batches, our_keys=call.our_keys, recalled=recalled)
    if data.is_mudata:
        return _mudata_readings(inspector, arguments, call)
    if isinstance(arguments.use_rep, Mapping):
        raise TypeError("`use_rep` may be a dict only for a MuData. For an AnnData, pass a list of `obsm` keys.")
    if arguments.use_rep is not None:
        reading, findings = _named_reading(inspector, key_list(arguments.use_rep, "use_rep"), call)
        return [reading], findings
    reading, findings = _default_reading(inspector, call)
    if not reading.sources:
        raise ValueError(f'There is neither `X` nor `obsm["{PCA_KEY}"]`. Pass `use_rep`; `obsm` has {list(data.obsm)}.')
    return [reading], findings
