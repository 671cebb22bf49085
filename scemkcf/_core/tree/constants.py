"""The tuned numbers of the hierarchy. benchmarks/constants.py checks the thresholds on held-out studies."""

# Louvain's resolution for the over-clustering: high enough that a group seldom spans two types.
RESOLUTION = 3.0
# Inside a cluster it is 1 for this many cells, within these limits, or small clusters would fall into single cells.
CELLS_PER_RESOLUTION = 250
INNER_RESOLUTION_LIMITS = (2.0, 4.0)
# Louvain's sweeps run on one thread, so a large graph gets half as many; the aggregated graphs make up for them.
MAX_SWEEPS = 6
LARGE_GRAPH = 60_000
# The edges between groups are held as a dense table.
MAX_GROUPS = 4_000
# k-means steps that fit a cluster's over-clustering to its own axes. It has all but settled by then.
KMEANS_STEPS = 3
# Rounds of averaging over the graph before centroids are taken.
SMOOTHING_STEPS = 4
# Fewer cells than this say nothing about their own spread, and always join another group.
MIN_CELLS = 3

# The evidence that clusters and subclusters need to stay apart, in data of `USUAL_CELLS` cells.
CLUSTER_THRESHOLD = -0.6
SUBCLUSTER_THRESHOLD = -2.35
USUAL_CELLS = 3_000
# Clusters tighter than this, on the scale of the whole data set, are not searched any more closely for it.
MIN_VARIANCE_WITHIN = 0.03
# Both thresholds rise with the log of the number of cells, since more cells make every boundary look sharper.
CELLS_SLOPE = 0.1
# That for clusters rises with the embeddings' disagreement, up to a limit, for the same reason.
DISAGREEMENT_SLOPE = 10.0
MAX_DISAGREEMENT = 0.1
# Groups that are confounded with batch need this much more, since what parts them may be a batch effect that remains.
CONFOUNDING_SLOPE = 0.5
# How much separation counts beside distance. Subtypes often have no gap, so there it counts less.
CLUSTER_SEPARATION_POWER = 2.0
SUBCLUSTER_SEPARATION_POWER = 1.0
# Groups with more than `USUAL_FRACTION` of the cells are sooner kept as subclusters: they have room to hide a type.
SUBCLUSTER_SIZE_POWER = 0.5
USUAL_FRACTION = 0.02
# How much the edges that a cut severs count. No cut is cleaner than `MIN_CUT`.
CUT_POWER = 0.15
MIN_CUT = 1e-4

# Separations, in standard deviations. The halves of a Gaussian are 2.7 apart, and those of a uniform spread 3.5.
# Groups beyond these gaps pass whatever the other evidence.
SUBCLUSTER_GAP = 3.5
CLUSTER_GAP = 7.0
# Turns a gap into distinctness: one twice as wide as needed has a support of 0.94.
GAP_POWER = 4
# Pieces of one homogeneous population are closer than this. It is also the unit of separation in distinctness.
HOMOGENEOUS_SEPARATION = 4.0
# The subsample of each group in the test of homogeneity.
HOMOGENEITY_CELLS = 10_000
# The subsample of each group that places it in the dendrogram.
LINKAGE_CELLS = 1_000
# The dendrogram goes by direction, as scanpy's does. This extra coordinate keeps types on one ray apart.
LINKAGE_HEIGHT = 0.3
# A covariance is estimated on no more axes than leaves this many cells for each.
CELLS_PER_AXIS = 10
# A real population is not quite Gaussian, so a group must beat a Gaussian's slice by this much R² to stand out.
STAND_OUT_MARGIN = 0.03
# Scales the allowance for chance. It is set so that simulated cells of one type stay one cluster.
STAND_OUT_CHANCE = 0.35
# Groups that stand out are set aside if they hold less than this fraction of the cells tested. Otherwise the
# population is not homogeneous.
SMALL_FRACTION = 0.05

# Asking for more clusters than there are subclusters undoes merges. A large group that showed no parts is the surer
# to have none.
UNDO_SIZE_POWER = 0.5
# Merges that come within this much of the threshold wait until the borders have been refined once.
CLOSE_CALL = 0.5
# Borders are refined this many times, each time averaged over this many steps on the graph. More change little.
BORDER_ROUNDS = 3
BORDER_STEPS = 2
# The least shrinkage of the covariance in their discriminant analysis.
MIN_SHRINKAGE = 0.02

# When fewer clusters are asked for than were found, those below both of these sizes count as outliers.
OUTLIER_CELLS = 30
OUTLIER_FRACTION = 0.03
# The weakest split is undone before they are joined, unless even it has this distinctness: a support of 0.99.
BEYOND_DOUBT = 4.6

# Splits with less signal are undone. Noise cannot exceed 1 and gives about 0.6, while a faint real split scores on
# either side of 1, depending on the subsample.
MIN_SIGNAL = 0.9
