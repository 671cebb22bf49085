"""The tuned numbers of the kernels and their priors."""

# The joint search finds this many candidates for each neighbour that a view keeps, so that views can differ.
CANDIDATES_PER_NEIGHBOR = 2
# Embeddings are judged on this many cells, with this many neighbours each: enough to tell signal from none.
JUDGED_CELLS, JUDGED_NEIGHBORS = 3_000, 15
# Embeddings of the same genes are mostly so plainly related that this many cells settle it.
GLANCED_CELLS = 500
# Neighbours in one embedding must be at least this correlated in another for the two to count as related.
RELATED = 0.05
# Not 0, so that a useless embedding still has kernels of its own to show.
NEGLIGIBLE_PRIOR = 1e-8

# Each ramp gives the values at which a modality counts not at all, and in full. benchmarks/modalities.py checks them.
# How alike its neighbours are in the clearest modality, beside that one's own.
AGREEMENT_RAMP = (0.5, 0.7)
# Clarity is the squared part of the variance that outlasts this many steps on the graph, times the noise's evenness.
CLARITY_STEPS = 16
# It is taken relative to the clearest modality's, or to `CLEAR`, which ordinary RNA and protein data reach.
CLARITY_RAMP, CLEAR = (0.7, 0.9), 0.2
# The share of cells that equal another, which only a handful of counts in a cell brings about.
TIES_RAMP = (0.3, 0.1)
# The spread of neighbourhood sizes, allowing for dimensions. Gaussian noise has about 1.5, and sparse counts over 5.
UNEVENNESS_RAMP = (4.5, 2.5)
# A cluster is a type of a modality's own if it holds this much of its cells' neighbours there, and far less elsewhere.
OWN_CLUSTER_PURITY = 0.95
