"""The constants of annotation. Scaled expression and signature scores run from 0 to 1."""

# A marker is averaged over neighbours this many times, which fills in dropouts.
SMOOTHING_STEPS = 3
# The fewest cells that make a type. A marker's maximum, and a type's best score, are those that this many cells reach.
MIN_CELLS = 5
# A marker is scaled to 1 only where this fraction of cells have it, so stray counts are not stretched to a signal.
MIN_DETECTION_RATE = 0.5
# Antibodies and z-scored values have no true zero. Their scale starts above this quantile, by this many times a cell's
# median distance from its neighbours' mean.
BACKGROUND_QUANTILE = 0.05
BACKGROUND_NOISE = 3
# It spans at least this many standard deviations, which is the distance between two equal populations.
MIN_SPAN = 2
# This fraction of a type's mean score over all cells is taken off, so that widespread markers count for less.
BASELINE_FRACTION = 0.5
# A marker is on, and a type can be assigned, from this scaled expression.
MIN_EXPRESSION = 0.2
# Cells are assigned to a type only if they reach this fraction of the way from its baseline to its best score.
MIN_FRACTION_OF_BEST = 1 / 3
# A type is in the data if its markers have this Cohen's d between its cells and the others. Markers whose scaled
# expression is below 1 need more in proportion, since chance can put a few stray counts together.
MIN_COHENS_D = 0.2
# A third of a type's markers prove it, or three. Fewer are often just those that it shares with other types, so they
# count for less. Missing genes count as off here, since a gene is mostly missing because no cell has it.
ENOUGH_FRACTION = 0.333
ENOUGH_MARKERS = 3
# A longer list comes from a database, and many of its genes are nowhere or everywhere. Each then counts by the square
# of the range of its scaled expression.
LONG_LIST = 10
# A marker with this scaled expression is on, even if the other cells have more of it.
HIGH_EXPRESSION = 0.5
# A type that has only negative markers scores as if its positive ones had this scaled expression.
WITHOUT_POSITIVE = 0.5
# The softmax temperature: a lead of this much makes a type e times as likely as another.
TEMPERATURE = 0.1
