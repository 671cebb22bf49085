"""The paragraph that a paper's methods can start from."""

from ..._result.annotation import BY_HAND, BY_MARKERS, BY_MODEL
from ..._result.result import Result
from ..._result.writing import versions
from ..._text import counted

CITATION = (
    "Yan Chen, Liang Du and Lei Duan, “Fast Asymmetric Factorization for Large Scale Multiple Kernel Clustering”."
)


def methods(result: Result, sources: set[str]) -> str:
    """Tell how the run was made. `sources` are where the names came from, as they are stored."""
    run = result.run
    params = run.params
    graphs = counted(len(run.entry["kernels"]), "neighbour graph")
    how = "as published" if params.get("preset") == "paper" else "with scemkcf's own kernels, weights and start"
    reps = ", ".join(dict.fromkeys(map(str, run.entry["kernels"]["rep"])))
    origin = "given" if params.get("count_was_given") else "chosen automatically"
    sentences = [
        f"Cells were clustered by Efficient Multiple Kernel Concept Factorization (EMKCF; Chen, Du and Duan), {how}.",
        f"It combined {graphs} from {reps}, with {params.get('n_neighbors')} "
        f"neighbours and the random seed {params.get('random_state')}.",
        f"The number of clusters, {result.cluster_numbers[0]}, was {origin}.",
    ]
    if columns := run.param_list("batch_key"):
        sentences.insert(1, f"The embeddings were first corrected for {' and '.join(columns)}.")
    if "n_leading_columns" in params:
        sentences.append(f"Only the first {params['n_leading_columns']} columns of each embedding were used.")
    if run.is_restricted:
        within = params["restrict_to"]
        sentences.append(
            f"Only the cells with {within['column']} {', '.join(map(str, within['categories']))} took part."
        )
    if "sketch" in params:
        sentences.append(
            f"{params['sketch']:,} cells were clustered, and the rest were labelled from their neighbours."
        )
    if "subclusters" in run.entry:
        sentences.append("Each cluster was then divided into subclusters.")
    ways = {
        BY_MODEL: "by their whole transcriptome, with scemkcf's model of NanoString's CellProfileLibrary, whose types "
        "are model-labelled",
        BY_MARKERS: "by a list of markers, averaged over each cell's neighbours",
        BY_HAND: "by hand",
    }
    if named := [way for source, way in ways.items() if source in sources]:
        sentences.append(f"Cell types were named {', and '.join(named)}.")
    used = run.entry.get("versions")
    sentences.append(f"Software: {used}." if used else f"The run kept no versions; this page is from {versions()}.")
    return " ".join(sentences)
