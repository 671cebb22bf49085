"""The tuned numbers of the embeddings, their views and the batch correction."""

# As in scanpy's PCA, its Pearson residuals and its highly variable genes.
N_COMPONENTS = 50
OVERDISPERSION = 100
DISPERSION_BINS = 20
# A gene that is detected in fewer cells is not highly variable.
MIN_CELLS_PER_GENE = 3
# The block size and the steps of the block Lanczos method. They find over 99% of the exact components' variance.
LANCZOS_AXES = 32
LANCZOS_STEPS = 7
# The start, end and step of the log library sizes at which the Pearson residuals of zeros are tabulated.
LOG_LIBRARY_SIZE_GRID = (-12, 22, 0.05)
# As in Signac and muon.
LSI_COMPONENTS = 30
LSI_SCALE = 1e4
# As in ArchR, a component is dropped above this correlation with library size.
LIBRARY_SIZE_CORRELATION = 0.75
# A component of an LSI that was fitted on a subsample must keep this much of its variance in held-out cells.
HELD_OUT_VARIANCE = 0.5
# The usual cofactors of mass and of flow cytometry, each after the 99th percentile from which it applies.
COFACTORS = ((25, 5), (3_000, 150))
# With fewer features than this, a cell's total is too much of the signal to be divided out.
MIN_FOR_TOTALS = 5
# The counts in a usual cell from which a panel is deep.
DEEP_PANEL = 50
# The leading axes hold the major types with little noise, and the rest hold rare ones. 10 or 20 do no better.
LEADING_AXES = 15
MAX_AXES = 100
# Principal axes are fitted on a subsample of about this many values.
AXES_SUBSAMPLE_VALUES = 2_500_000
# Local noise is estimated from this many cells and neighbours, searched in parts of at most so many cells.
NOISE_CELLS = 3_000
NOISE_NEIGHBORS = 15
NOISE_SEARCH_CELLS = 600
# Lengths above this quantile do not set a scale, since rare types and outliers lie there.
RADIUS_QUANTILE = 0.9
# Cells are clipped at this many times the radius at that quantile.
OUTLIER_RADIUS = 4
# An embedding with less than this fraction of the largest prior is treated as absent.
MIN_PRIOR = 0.01
# Scales how much a row's length counts beside its direction: enough to part types on one ray in few dimensions.
LENGTH_WEIGHT = 4
# Log lengths count for more from this z-score on. Their standard deviation is taken as at least the second number.
UNUSUAL_LENGTH = 2
MIN_LOG_LENGTH_STD = 0.1

# Batches are matched on a subsample of about this many cells in all, with each batch's share within these limits.
CORRECTION_CELLS = 100_000
CELLS_PER_BATCH_LIMITS = (300, 3_000)
# A metacell is the mean of about this many cells. A batch has a number within these limits, from so many k-means steps.
CELLS_PER_METACELL = 10
N_METACELLS_LIMITS = (20, 100)
METACELL_STEPS = 6
# The largest batches are aligned all with all, and the others with those, so that time is linear in batches.
MAX_REFERENCE_BATCHES = 16
# Lengths are raised to this power. At 1 library size still parts batches, and at 0 types on one ray are lost.
LENGTH_POWER = 0.5
# The extra coordinate of directions, beside a usual length of 1.
MATCHING_HEIGHT = 0.5
# Rounds of matching and shifting, and the first ones, in which a batch moves only as a whole.
MATCHING_ROUNDS = 8
RIGID_ROUNDS = 2
# Prior variances of a whole batch's shift and of a region's, in units of one match's noise.
RIGID_VARIANCE = 10.0
LOCAL_VARIANCE = 1.0
# Bandwidths, as squared distances between directions: how far a region reaches, how much farther than the nearest
# metacell a match may be, and over what range a cell blends its metacells' shifts.
LOCAL_BANDWIDTH = 0.4
MATCH_BANDWIDTH = 0.04
SHIFT_BANDWIDTH = 0.1
# A direction shrinks by √(1 + this × the ratio of the batches' variance along it to the noise's).
SHRINKAGE = 3.0
