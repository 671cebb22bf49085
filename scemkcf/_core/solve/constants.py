"""The tuned numbers of the solver and of confidence."""

# Added to every kernel's loss, so that one that fits perfectly does not silence the rest.
MIN_LOSS = 0.01
# Steps of the random walk behind confidence: one sees too few cells, and many leave small clusters.
WALK_STEPS = 2
# A cell is central once the nearest other centroid takes this fraction of its two squared distances.
CENTRAL = 0.75
# Without embeddings, cells are placed by this many random vectors, diffused over the kernels for this many steps.
DIFFUSION_VECTORS = 32
DIFFUSION_STEPS = 40
# The solver's time grows with the square of the number of clusters. Beyond the first number, it takes about the
# second at a time.
MANY_CLUSTERS = 256
CLUSTERS_PER_SET = 64
# An entry of U that starts at 0 could never grow.
START_FLOOR = 0.01
