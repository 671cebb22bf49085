"""The tuned numbers of the solver and of confidence."""

# Added to every kernel's loss, so that one that fits perfectly does not silence the rest.
LEAST_LOSS = 0.01
# Steps of the random walk behind confidence: one sees too few cells, and many leave small clusters.
WALK_STEPS = 2
# A cell is central once the nearest other centroid takes this fraction of its two squared distances.
CENTRAL = 0.75
# Without embeddings, cells are placed by this many random signals, spread over the kernels for this many steps.
N_PROBES, PROBE_STEPS = 32, 40
# The solver's time grows with the square of the count. Beyond the first number, it takes about the second at a time.
MANY_CLUSTERS, SOLVED_TOGETHER = 256, 64
# An entry of U that starts at 0 could never grow.
START_FLOOR = 0.01
