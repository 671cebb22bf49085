"""The numbers behind the evidence for a split. benchmarks/evidence.py measures what they lead to."""

# A split is judged on at most this many cells of each side, and on this many highly variable features among those.
# More cells would make ever fainter differences pass, and more features would drown a difference in noise.
SIDE_CELLS = 500
SPLIT_FEATURES = 1_000
# A group is flagged by the medians of this many cells.
GROUP_CELLS = 100
# A feature must be detected in this many of the cells to say anything of a group.
MIN_CELLS_PER_FEATURE = 3
# Features and cells are scaled in turn this many times, and then clipped, which makes sparse counts nearly Gaussian.
SCALING_ROUNDS = 3
CLIP = 4
# Sides whose effective size within batches is below both of these are confounded with batch, and cannot be compared.
MIN_SHARED_CELLS = 5
MIN_SHARED_FRACTION = 0.1

# A boundary is sought on up to this many axes, with this many cells for each.
BOUNDARY_AXES = 15
CELLS_PER_AXIS = 10
# The bandwidth of the density estimate, as a fraction of the way between the sides.
BANDWIDTH = 1 / 6
# It is at most this many of the wider side's standard deviations, or many cells would drown a few.
MAX_BANDWIDTH = 2 / 3
# There is a gap if density falls below this fraction of the thinner side's, as it does between two equal Gaussians
# that are four standard deviations apart.
VALLEY = 0.5
# The valley must also show among this share of each side, or this many cells, around their border. So few cells have
# valleys by chance, so it must be deeper. The border is placed by this many cells.
NEAREST_SHARE = 0.25
MIN_NEAREST = 30
NEAREST_VALLEY = 1 / 3
BORDER_CELLS = 15

# A gene belongs to one of two groups if it is this many times as high there. Each parent of doublets has so many.
EXCLUSIVE_FOLD = 8
EXCLUSIVE_GENES = 10
# Doublets have at least this share of each parent's own genes, and nearly every one of them has both.
MIN_PARENT_SHARE = 0.15
WITH_BOTH = 0.7
# They have those genes in the parent's proportions, whereas a third type has only some of them.
IN_PROPORTION = 0.8
# A type of its own has over this share of its counts in genes that are this many times as high as in either parent.
MAX_OWN_SHARE = 0.015
OWN_FOLD = 2
# Two cells hold more than one. A cell on its way from one type to another has no more than the mean of the two.
DEEPER = 1.2
