"""The numbers behind quality control. benchmarks/qc.py measures what they lead to."""

# A sample with fewer cells has no kinds to compare a cell with, or too few neighbours to find doublets by.
MIN_CELLS_FOR_DAMAGE = 20
MIN_CELLS_FOR_DOUBLETS = 100
# Cells are embedded by this many highly variable genes, and by this many of the highest, which show a second cell best.
VARIABLE_GENES = 1_000
HIGHEST_GENES = 500
# Later axes hold mostly noise, of which a simulated doublet has less than a real one.
N_AXES = 15
# A PCA is fitted on about this many cells, in this many steps, which are enough for so few axes.
FITTED_CELLS = 2_000
LANCZOS_STEPS = 3
# The extra coordinate of directions, beside a usual length of 1.
HEIGHT = 0.5

# Damage

# There is a kind for about this many cells, up to this many kinds. They are refined in so many steps.
CELLS_PER_KIND = 40
MAX_KINDS = 30
KIND_STEPS = 2
MIN_CELLS_PER_KIND = 5
# A kind's profile is shrunk towards the sample's by this many counts.
PRIOR_COUNTS = 1_000
# A damaged cell has under this share of its kind's median counts, and of its median genes.
MAX_COUNTS_LEFT = 1 / 3.5
MAX_GENES_LEFT = 0.6
# Or its mitochondrial share is this many times its kind's median, and higher by this much.
MITOCHONDRIAL_FOLD = 3
MITOCHONDRIAL_EXCESS = 0.15
# A gene is a cell's own if it has this many counts, and this many times what its kind would give.
OWN_COUNTS = 3
OWN_FOLD = 8
# A small cell is of another type, and not damaged, if this share of its counts is in its own genes. A whole kind is
# measured far more exactly, and needs the second share.
OWN_SHARE_OF_CELL = 0.15
OWN_SHARE_OF_KIND = 0.05

# Doublets

# As many doublets are simulated as there are cells, or at least this many.
MIN_SIMULATED = 2_000
# This share of them have half their counts: a real doublet does not always yield more than one cell.
HALVED = 0.25
NEIGHBORS = (10, 30, 90)
# The classifier is fitted this many times. From the second, it leaves out the real cells that score above this quantile
# of the simulated doublets, but never more than this share of them.
ROUNDS = 3
SUSPECT_QUANTILE = 0.3
MAX_SUSPECT = 0.3
# The ridge penalty, beside a total weight of 1 for each class.
RIDGE = 1e-3
# A sample's share of doublets counts as this at most. Beyond it, mostly large cells of one type would be called.
MAX_DOUBLET_SHARE = 0.1
# Cells are all alike, and only their library size could tell a doublet, unless their first axis has this many times the
# variance of the last.
MIN_STRUCTURE = 2
# A cell is called a doublet from this probability. Losing a good cell costs less than keeping a doublet.
MIN_DOUBLET_SCORE = 0.2
