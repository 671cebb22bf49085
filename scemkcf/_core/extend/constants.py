"""The tuned numbers of sketches, label transfer and imputation."""

# A sketch is spread over k-means regions of a uniform pilot subsample, and leaves room for some cells in each.
PILOT_CELLS = 30_000
MAX_REGIONS = 256
CELLS_PER_REGION = 20
# A cell's radius is its mean distance to this many neighbours: few, so that a rare type's is its own.
RADIUS_NEIGHBORS = 5
# Confidence falls with this power of a query cell's local outlier factor, which stays near 1 in many dimensions.
OUTLIER_FACTOR_POWER = 4
# A missing modality is the mean of this many cells': more would blur rare types.
IMPUTATION_NEIGHBORS = 5
