"""The tuned numbers of the embeddings and their views."""

# As in scanpy's PCA, its Pearson residuals and its variable genes.
N_COMPONENTS, OVERDISPERSION, DISPERSION_BINS = 50, 100, 20
# A gene that fewer cells have is not among the variable ones.
LEAST_CELLS_OF_GENE = 3
# The axes in a step of the block Lanczos method, and the steps. They find over 99% of the exact components' variance.
LANCZOS_AXES, LANCZOS_STEPS = 32, 7
# The start, end and step of the logarithms of the totals at which the Pearson residuals of zeros are tabulated.
LOG_TOTALS = (-12, 22, 0.05)
# As in Signac and muon; and as in ArchR, the correlation above which a component is taken for depth.
LSI_COMPONENTS, LSI_SCALE, DEPTH_CORRELATION = 30, 1e4, 0.75
# A component of an LSI that was fitted on a sample must keep this much of its variance in other cells.
LASTING_VARIANCE = 0.5
# The usual cofactors of mass and of flow cytometry, each after the 99th percentile from which it applies.
COFACTORS = ((25, 5), (3_000, 150))
# With fewer features than this, a cell's total is too much of the signal to be divided out.
LEAST_FOR_TOTALS = 5
# The counts in a usual cell from which a panel is deep.
DEEP_PANEL = 50
# The leading axes hold the major types with little noise, and the rest hold rare ones. 10 or 20 do no better.
LEADING_AXES, MAX_AXES = 15, 100
# Principal axes are fitted on about this many values, and local noise on this many cells and neighbours.
AXES_SAMPLE_VALUES = 2_500_000
NOISE_CELLS, NOISE_NEIGHBORS = 3_000, 15
# Those cells are searched in parts of at most this many.
NOISE_SEARCH_CELLS = 600
# Lengths above this quantile do not set a scale, since rare types and outliers lie there.
BULK_QUANTILE = 0.9
# Cells are pulled in to this many times the bulk's radius.
OUTLIER_RADIUS = 4
# An embedding with less than this fraction of the largest prior is treated as absent.
LEAST_PRIOR = 0.01
# Scales how much a row's length counts beside its direction: enough to part types on one ray in few dimensions.
LENGTH_WEIGHT = 4
# Log lengths count for more from this many standard deviations above their mean, taken as at least `LEAST_SPREAD`.
UNUSUAL_LENGTH, LEAST_SPREAD = 2, 0.1

# Batches are matched on about this many cells in all, with each batch's share held within these limits.
SAMPLE_CELLS, BATCH_SAMPLE_CELLS = 100_000, (300, 3_000)
# A landmark is the mean of about this many cells. A batch has a number within these limits, found in so many steps.
CELLS_PER_LANDMARK, LANDMARKS, LANDMARK_STEPS = 10, (20, 100), 6
# The largest batches are aligned all with all, and the others with those, so that time is linear in batches.
MOST_ANCHORS = 16
# Lengths are raised to this power. At 1 depth still parts batches, and at 0 types on one ray are lost.
LENGTH_POWER = 0.5
# The extra coordinate of directions, beside a usual length of 1.
MATCHING_HEIGHT = 0.5
# Rounds of matching and shifting, and the first ones, in which a batch moves only as a whole.
MATCHING_ROUNDS, RIGID_ROUNDS = 8, 2
# Prior variances of a whole batch's shift and of a region's, in units of one match's noise.
RIGID_FREEDOM, LOCAL_FREEDOM = 10.0, 1.0
# Squared distances between directions: how far a region reaches, how much farther than the nearest landmark a match
# may be, and over what range a cell blends its landmarks' shifts.
LOCAL_REACH, MUTUAL_SLACK, SHIFT_BLENDING = 0.4, 0.04, 0.1
# A direction shrinks by √(1 + this × the ratio of the batches' variance along it to the noise's).
DAMPING = 3.0
