"""The paragraphs that a paper's methods can start from. They name no slot, and cite what they use."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from ..._compare.genes import MIN_CELLS
from ..._format.slots import PCA_KEY, PCA_MARK, PCA_NOTES, Slots
from ..._input.recipe import AssayRecipe
from ..._input.run import run_that_wrote
from ..._result.annotation import BY_HAND, BY_MARKERS, BY_MODEL, BY_TRANSFER, OWN_LIST, UNKNOWN
from ..._result.comparison import SIGNIFICANT, samples_by_condition
from ..._result.quality import DAMAGED, DOUBLET
from ..._result.result import Result
from ..._result.writing import versions
from ..._text import counted, joined
from .._layout import Layout
from .edits import cluster_edits, n_removed, name_edits
from .formats import quoted
from .quality import Quality
from .study import CLUSTERS, TYPES, Study

_REFERENCES = {
    "Chen, Du and Duan": "Yan Chen, Liang Du and Lei Duan. Fast Asymmetric Factorization for Large Scale Multiple "
    "Kernel Clustering.",
    "Wolf et al. 2018": "Wolf FA, Angerer P, Theis FJ (2018). SCANPY: large-scale single-cell gene expression data "
    "analysis. Genome Biology. doi:10.1186/s13059-017-1382-0",
    "Lause et al. 2021": "Lause J, Berens P, Kobak D (2021). Analytic Pearson residuals for normalization of "
    "single-cell RNA-seq UMI data. Genome Biology 22. doi:10.1186/s13059-021-02451-7",
    "Haghverdi et al. 2018": "Haghverdi L, Lun ATL, Morgan MD, Marioni JC (2018). Batch effects in single-cell "
    "RNA-sequencing data are corrected by matching mutual nearest neighbors. Nature Biotechnology 36:421–427. "
    "doi:10.1038/nbt.4091",
    "McInnes et al. 2018": "McInnes L, Healy J, Melville J (2018). UMAP: Uniform Manifold Approximation and Projection "
    "for Dimension Reduction. arXiv:1802.03426",
    "CellProfileLibrary": "NanoString. CellProfileLibrary (CC BY 4.0). "
    "github.com/Nanostring-Biostats/CellProfileLibrary",
    "Phipson et al. 2022": "Phipson B et al. (2022). propeller: testing for differences in cell type proportions in "
    "single cell data. Bioinformatics 38:4720–4726. doi:10.1093/bioinformatics/btac582",
    "Muzellec et al. 2023": "Muzellec B, Telenczuk M, Cabeli V, Andreux M (2023). PyDESeq2: a python package for bulk "
    "RNA-seq differential expression analysis. Bioinformatics. doi:10.1093/bioinformatics/btad547",
}
# The embeddings that a run computes, by the last part of their keys.
_EMBEDDINGS = {
    "pca": "principal components of the normalised values",
    "pearson": "principal components of Pearson residuals (Lause et al. 2021)",
    "tfidf": "principal components of TF-IDF values",
    "lsi": "latent semantic indexing of the peaks",
}
_VALUES = {"counts": "Counts", "protein": "Protein counts"}


@dataclass(frozen=True)
class Methods:
    """The `paragraphs` by their headings, and the `references` that they cite."""

    paragraphs: dict[str, str]
    references: list[str]


def _quality(study: Study, quality: Quality) -> list[str]:
    n_samples = len(quality.samples)
    scope = f"each of the {n_samples:,} samples by itself" if n_samples > 1 else "all cells as one sample"
    has_mitochondrial = quality.samples["median_pct_counts_mt"].notna().any()
    sentences = [
        f"Quality control was done with scemkcf, on {scope}.",
        "Doublets were identified by a classifier trained on simulated doublets.",
        "Cells were called damaged if they had far fewer counts and genes"
        f"{', or a far higher share of mitochondrial counts,' if has_mitochondrial else ''} than similar cells.",
        f"Of {counted(sum(quality.judged.values()), 'cell')}, {quality.judged[DOUBLET]:,} were called doublets and "
        f"{quality.judged[DAMAGED]:,} damaged.",
    ]
    n_failing = quality.judged[DOUBLET] + quality.judged[DAMAGED]
    n_kept = quality.n_failing_present
    if quality.present and n_failing:
        fate = "These were removed." if not n_kept else f"Of these, {n_failing - n_kept:,} were removed."
        sentences.append("These were not removed." if n_kept == n_failing else fate)
    if quality.n_passing_removed > n_removed(study):
        sentences.append(f"Of the cells that passed, {quality.n_passing_removed:,} were removed for other reasons.")
    for what, samples in quality.samples.groupby("not_judged", observed=True):
        if what:
            sentences.append(f"Of the samples, {len(samples):,} could not be judged for {what}.")
    return sentences


def _preparation(assay: AssayRecipe, owner: str) -> list[str]:
    kind = assay.form.kind
    n_used = len(assay.highly_variable)
    if kind.is_binary:
        return [f"Of {len(assay.kept):,} peaks, the {n_used:,} commonest were used."]
    subject = _VALUES.get(kind.name, "Values") + (f" of {quoted(owner)}" if owner else "")
    if assay.normalisation is None:
        sentences = [f"{subject} had been normalised beforehand, and were used as they were."]
    elif assay.normalisation.method == "library_size":
        total = f"{assay.normalisation.constant:,.0f}"
        sentences = [f"{subject} were scaled to a total of {total} in each cell, and transformed as log(1 + x)."]
    else:
        sentences = [f"{subject} were {assay.normalisation}."]
    noun = "genes" if kind.is_genes else "features"
    if n_used < len(assay.candidates):
        choice = f"the {n_used:,} with the highest normalised dispersion were selected as highly variable"
    elif n_used < len(assay.kept):
        choice = f"the {n_used:,} that had been marked as highly variable beforehand were used"
    else:
        return [*sentences, f"All {n_used:,} {noun} were used, without selection."]
    return [*sentences, f"Of {len(assay.kept):,} {noun}, {choice}."]


def _embedding(result: Result, rep: str) -> tuple[str, bool]:
    """Describe an embedding that was clustered, and tell whether the run made it from the matrix."""
    modality, key = result.data.split_key(rep)
    of_modality = f" of {quoted(modality)}" if modality else ""
    prefix = Slots(result.run.key).embedding("")
    if key.startswith(prefix):
        return _EMBEDDINGS.get(key.rpartition("_")[2], "the normalised values"), True
    if key == "X":
        return f"the normalised values{of_modality}", True
    if key == PCA_KEY and PCA_MARK in result.data.holder(modality).uns.get(PCA_NOTES, {}):
        return _EMBEDDINGS["pca"], True
    name = "principal components" if key == PCA_KEY else f"the embedding {quoted(key.removeprefix('X_'))}"
    return f"{name}{of_modality} computed beforehand", False


def _embeddings(result: Result) -> list[str]:
    run = result.run
    described = dict(_embedding(result, rep) for rep in run.input_reps)
    sentences = []
    for owner, matrix in run.recipe.matrices.items() if any(described.values()) else []:
        sentences += [sentence for assay in matrix.assays for sentence in _preparation(assay, owner)]
    if described:
        sentences.append(f"Cells were represented by {joined(list(described))}.")
    if "n_leading_columns" in run.params:
        sentences.append(f"Only the first {run.params['n_leading_columns']} dimensions of each were used.")
    if columns := run.param_list("batch_key"):
        sentences.append(
            f"The embeddings were corrected for {joined(list(map(quoted, columns)))} by scemkcf's matching of mutual "
            "nearest neighbours between batches, after Haghverdi et al. 2018. Expression values were not changed."
        )
    else:
        sentences.append("No batch correction was applied by scemkcf.")
    return sentences


def _clustering(result: Result) -> list[str]:
    run = result.run
    params = run.params
    how = "as published" if params["preset"] == "paper" else "with scemkcf's own kernels, weights and initialisation"
    sentences = [
        f"Cells were clustered by Efficient Multiple Kernel Concept Factorization (EMKCF; Chen, Du and Duan), {how}.",
        f"It combined {counted(len(run.entry['kernels']), 'nearest-neighbour graph')}, with {params['n_neighbors']} "
        f"neighbours and the random seed {params['random_state']}.",
    ]
    if not set(run.entry["kernels"]["rep"]) <= set(run.priors):
        sentences.append("Some of these graphs had been computed beforehand.")
    if run.is_restricted:
        within = params["restrict_to"]
        labels = joined(list(map(quoted, within["categories"])))
        is_ours = run_that_wrote(result.runs, within["column"])
        sentences.append(f"Only the cells labelled {labels}{' by an earlier clustering' if is_ours else ''} took part.")
    if "sketch" in params:
        sentences.append(
            f"A subsample of {params['sketch']:,} cells, weighted towards rare types, was clustered, and the others "
            "were labelled from their nearest neighbours in it."
        )
    n_clusters = result.cluster_numbers[0]
    if params.get("count_was_given"):
        sentences.append(f"The number of clusters was set to {n_clusters} beforehand.")
    else:
        sentences.append(
            "The number of clusters was chosen automatically: the graph was over-clustered, and neighbouring groups "
            f"were merged until all were distinct, which gave {counted(n_clusters, 'cluster')}."
        )
    if "subclusters" in run.entry:
        sentences.append(f"Dividing each in the same way gave {counted(len(run.entry['subclusters']), 'subcluster')}.")
    return sentences


def _naming(study: Study) -> list[str]:
    assert study.annotation
    sources = {reasons.source for reasons in study.annotation.reasons.values()}
    marker_list = study.annotation.marker_list
    sentences = []
    if BY_MODEL in sources:
        sentences.append(
            "Cell types were named from the whole transcriptome by scemkcf's built-in model, which is fitted to the "
            "published profiles of NanoString's CellProfileLibrary. The matching of those profiles to types is "
            "model-labelled, and the types' markers are model-compiled: both were written by a language model, and "
            "no expert has reviewed them."
        )
    elif marker_list or BY_MARKERS in sources:
        is_built_in = any(why.ontology_id for why in study.annotation.reasons.values() if why.source == BY_MARKERS)
        is_built_in = marker_list != OWN_LIST if marker_list else is_built_in
        name = f" {quoted(marker_list)}" if marker_list else ""
        which = f"scemkcf's built-in list of markers{name}" if is_built_in else "a list of markers that we supplied"
        sentences.append(f"Cell types were named by {which}, averaged over each cell's neighbours.")
        if is_built_in:
            sentences.append("That list is model-compiled: a language model wrote it, and no expert has reviewed it.")
    elif BY_TRANSFER in sources:
        sentences.append("Cell types were transferred from each cell's nearest neighbours in a reference data set.")
    if n_unknown := int((study.annotation.labels == UNKNOWN).sum()):
        sentences.append(f"{counted(n_unknown, 'cell')} remained unknown.")
    edits = name_edits(study)
    return sentences + (edits or ([] if BY_HAND in sources else ["No name was corrected by hand."]))


def _comparison(study: Study, entry: Mapping[str, Any]) -> list[str]:
    params = entry["params"]
    n_samples = samples_by_condition(entry)
    conditions = [f"{quoted(level)} ({counted(n, 'sample')})" for level, n in n_samples.items()]
    kind = study.kind_of_column.get(params["groupby"], "groups")
    noun = "cell type" if kind == TYPES else kind.removesuffix("s")
    covariates = [quoted(name) for name in params.get("covariates", [])]
    adjusted = f", adjusting for {joined(covariates)}" if covariates else ", without covariates"
    sentences = [
        f"We compared {joined(conditions[1:])} with {conditions[0]}, with samples as the replicates{adjusted}.",
        f"Each {noun}'s share of a sample's cells was arcsine-square-root transformed and tested by a moderated "
        "t-test, after Phipson et al. 2022.",
    ]
    if "genes" in entry:
        sentences.append(
            f"Raw counts were summed by sample and {noun}, leaving out samples with under {MIN_CELLS} such cells and "
            f"genes with few counts, and tested by the Wald test of PyDESeq2 {entry.get('pydeseq2', '')} "
            "(Muzellec et al. 2023)."
        )
    scope = f"among the {noun}s for shares, and within each for genes" if "genes" in entry else f"among the {noun}s"
    sentences.append(
        f"P-values were adjusted by the Benjamini–Hochberg method, {scope}. Adjusted values under {SIGNIFICANT} were "
        "taken as significant."
    )
    return sentences


def write_methods(study: Study, quality: Quality | None, layout: Layout) -> Methods:
    """Tell how the study was analysed, as far as the object records it."""
    result = study.result
    sections: dict[str, list[str]] = {}
    if quality:
        sections["Quality control"] = _quality(study, quality)
    if result.cluster_numbers:
        sections["Preparation"] = _embeddings(result)
        sections["Clustering"] = _clustering(result) + cluster_edits(study)
    elif study.is_transferred(CLUSTERS):
        sections["Clustering"] = [
            "Clusters were transferred from each cell's nearest neighbours in a reference data set."
        ]
    if result.expression.assays:
        within = ", within batches" if result.expression.batches else ""
        sections["Markers"] = [f"Markers were ranked by Cohen's d between a group and all other cells{within}."]
    if study.annotation:
        sections["Cell types"] = _naming(study)
    if comparisons := [one.entry for one in study.comparisons if one.entry]:
        sections["Comparisons"] = [sentence for entry in comparisons for sentence in _comparison(study, entry)]

    used = result.stored_run.entry.get("versions") if result.stored_run else None
    software = f"The clustering used {used}." if used else f"The report was made with {versions()}."
    sections["Software"] = [software, "scemkcf builds on scanpy (Wolf et al. 2018)."]
    if layout.is_computed:
        sections["Software"].append(
            f"Cells are shown on a UMAP (McInnes et al. 2018; umap-learn {version('umap-learn')}) of the combined "
            "nearest-neighbour graphs."
        )
    paragraphs = {heading: " ".join(sentences) for heading, sentences in sections.items()}
    text = " ".join(paragraphs.values())
    return Methods(paragraphs, [reference for cited, reference in _REFERENCES.items() if cited in text])
