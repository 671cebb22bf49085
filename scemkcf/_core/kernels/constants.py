"""The tuned numbers of the kernels and their priors."""

# The joint search finds this many candidates for each neighbour that a view keeps, so that views can differ.
CANDIDATES_PER_NEIGHBOR = 2
# Priors are set on a subsample of this many cells, with this many neighbours each: enough to tell signal from none.
PRIOR_CELLS = 3_000
PRIOR_NEIGHBORS = 15
# Embeddings of the same genes are mostly so plainly related that this many cells settle it.
QUICK_CHECK_CELLS = 500
# Two embeddings are related if one's values have a higher Moran's I than this on the other's neighbours.
RELATED_MORANS_I = 0.05
# Not 0, so that a useless embedding still has kernels of its own to show.
NEGLIGIBLE_PRIOR = 1e-8

# Each ramp gives the values at which a modality counts not at all, and in full. benchmarks/modalities.py checks them.
# The best modality's Moran's I on this one's neighbours, over that on its own.
AGREEMENT_RAMP = (0.5, 0.7)
# A modality's quality rests on its Moran's I after this many steps on its graph.
QUALITY_STEPS = 16
# Quality is taken relative to the best modality's, or to `GOOD_QUALITY`, which ordinary RNA and protein data reach.
QUALITY_RAMP = (0.7, 0.9)
GOOD_QUALITY = 0.2
# The fraction of cells that equal another, which only a handful of counts in a cell brings about.
TIES_RAMP = (0.3, 0.1)
# The spread of neighbourhood radii, allowing for dimensions. Gaussian noise has about 1.5, and sparse counts over 5.
UNEVENNESS_RAMP = (4.5, 2.5)
# A cluster is specific to a modality if it holds more than this of its cells' neighbours there, and far less elsewhere.
SPECIFIC_CLUSTER_PURITY = 0.95
