"""The constants of naming. Levels and scores run from 0 to 1."""

# A marker is averaged over neighbours this many times, which fills in the cells where it went undetected.
SMOOTHING_STEPS = 3
# The fewest cells that make a type. A marker's top, and a type's best score, are those that this many cells reach.
LEAST_CELLS = 5
# A marker reaches level 1 only where this share of cells have it, so a few stray counts are not stretched to a signal.
LEAST_DETECTED = 0.5
# Antibodies and scaled values have no true zero. Their level starts above this quantile, by this many times a cell's
# usual distance from its neighbours' mean. It spans at least this many standard deviations, which is the distance
# between two equal populations.
BACKGROUND_QUANTILE, BACKGROUND_NOISE, LEAST_SPREAD = 0.05, 3, 2
# This share of a type's mean score over all cells is taken off, so that markers which most cells have count for less.
COMMONNESS = 0.5
# Cells bear a name if its markers reach this level, and its score this share of the type's best.
LEAST_LEVEL, LEAST_SHARE_OF_BEST = 0.2, 1 / 3
# A type is in the data if its markers are this many standard deviations higher in its cells than in the others.
# Markers at a lower level than 1 must be higher in proportion, since chance can put a few stray counts together.
LEAST_EFFECT = 0.2
# A third of a type's markers prove it, or three. Fewer are often just those that it shares with other types, so they
# count for less. Missing genes count as off here, since a gene is mostly missing because no cell has it.
SHARE_OF_MARKERS, ENOUGH_MARKERS = 0.333, 3
# A longer list comes from a database, and many of its genes are nowhere or everywhere. Each then counts by the square
# of the range of its level.
LONG_LIST = 10
# A marker at this level is on, even if the other cells have more of it.
WELL_UP = 0.5
# A type that has only negative markers counts as if its positive ones were at this level.
WITHOUT_POSITIVE = 0.5
# A lead of this much makes a name e times as likely as another.
CONFIDENCE_SCALE = 0.1
