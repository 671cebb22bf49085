"""The tuned numbers of the hierarchy. benchmarks/constants.py checks the thresholds on studies left out."""

# Louvain's resolution: high enough that a fine group seldom spans two types.
RESOLUTION = 3.0
# Inside a cluster it is 1 for this many cells, within these limits, or small clusters would fall into single cells.
CELLS_PER_RESOLUTION, INNER_RESOLUTIONS = 250, (2.0, 4.0)
# Sweeps run on one thread, so a large graph gets half as many; the levels above it make up for them.
MOST_SWEEPS, LARGE_GRAPH = 6, 60_000
# The edges between groups are held as a dense table.
MAX_GROUPS = 4_000
# Steps that fit a cluster's fine groups to its own axes. They have all but settled by then.
COMPACTING_STEPS = 3
# Rounds of averaging over the graph before centroids are taken.
SMOOTHING_STEPS = 4
# Fewer cells than this say nothing about their own spread, and always join a neighbour.
LEAST_CELLS = 3

# The distinctness that clusters and subclusters need, in data of `USUAL_CELLS` cells.
CLUSTER_THRESHOLD, SUBCLUSTER_THRESHOLD = -0.6, -2.35
USUAL_CELLS = 3_000
# Clusters tighter than this, on the scale of the whole data set, are not searched any more closely for it.
LEAST_SPREAD_WITHIN = 0.03
# Both rise with the log of the number of cells, since more cells make every boundary look sharper.
CELLS_SLOPE = 0.1
# That for clusters rises with the embeddings' disagreement, up to a limit, for the same reason.
DISAGREEMENT_SLOPE, MOST_DISAGREEMENT = 10.0, 0.1
# Groups from different batches need this much more, since what parts them may be a batch effect that remains.
CONFOUNDING_SLOPE = 0.5
# How much separation counts beside distance. Subtypes often have no gap, so there it counts less.
CLUSTER_SEPARATION_POWER, SUBCLUSTER_SEPARATION_POWER = 2.0, 1.0
# Groups with more than `USUAL_FRACTION` of the cells are sooner kept as subclusters: they have room to hide a type.
SUBCLUSTER_SIZE_POWER, USUAL_FRACTION = 0.5, 0.02
# How much the edges that a cut severs count. No cut is cleaner than `LEAST_CUT`.
CUT_POWER, LEAST_CUT = 0.15, 1e-4

# Separations, in standard deviations. The halves of a Gaussian are 2.7 apart, and those of a uniform spread 3.5.
# Groups beyond `GAP` are always separate subclusters, and beyond `CLEAR_GAP` separate clusters.
GAP, CLEAR_GAP = 3.5, 7.0
# Turns a gap into distinctness: one twice as wide as needed has a support of 0.94.
GAP_POWER = 4
# Pieces of one cloud are closer than this. It is also the unit of separation in distinctness.
CLOUD_SEPARATION = 4.0
# The cells sampled from a group to test for a cloud.
CLOUD_CELLS = 10_000
# The cells sampled from a group to place it in the tree.
KINSHIP_CELLS = 1_000
# Kinship goes by direction, as in scanpy's dendrogram. This extra coordinate keeps types on one ray apart.
KINSHIP_HEIGHT = 0.3
# A covariance is estimated on no more axes than leaves this many cells for each.
CELLS_PER_AXIS = 10
# A real cloud is not quite Gaussian, so a part must beat a Gaussian's slice by this much R² to stand out.
STAND_OUT_MARGIN = 0.03
# Scales the allowance for chance. It is set so that simulated cells of one type stay one cluster.
STAND_OUT_CHANCE = 0.35
# Parts that stand out are set aside if they hold less than this fraction of a cloud. Otherwise it is no cloud.
SMALL_FRACTION = 0.05

# A count beyond the subclusters undoes merges. A large group that showed no parts is the surer to have none.
UNDO_SIZE_POWER = 0.5
# Merges that come within this much of the threshold wait until the borders have been redrawn once.
CLOSE_CALL = 0.5
# Borders are redrawn this many times, each time averaged over this many steps on the graph. More change little.
BORDER_ROUNDS, BORDER_STEPS = 3, 2
# The least shrinkage of the covariance that they are drawn by.
LEAST_SHRINKAGE = 0.02

# When fewer clusters are asked for than were found, those below both of these sizes count as outliers.
OUTLIER_CELLS, OUTLIER_FRACTION = 30, 0.03
# The weakest split is undone before they are joined, unless even it has this distinctness: a support of 0.99.
BEYOND_DOUBT = 4.6

# Splits with less signal are undone. Noise cannot exceed 1 and gives about 0.6, while a faint real split scores on
# either side of 1 with the cells that are drawn.
LEAST_SIGNAL = 0.9
