"""The constants of annotation. Scaled expression and signature scores run from 0 to 1."""

# A marker is averaged over neighbours this many times, which fills in dropouts.
SMOOTHING_STEPS = 3
# The fewest cells that make a type. A marker's maximum, and a type's best score, are those that this many cells reach.
MIN_CELLS = 5
# A marker is scaled to 1 only where this fraction of cells have it, so stray counts are not stretched to a signal.
MIN_DETECTION_RATE = 0.5
# Antibodies and z-scored values have no true zero. Their scale starts above this quantile, by this many times the
# median distance from their neighbours' mean of the cells in which they are off.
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
# A longer list comes from a database, and many of its genes are nowhere or everywhere. Each then counts by the root of
# the share of its variance that smoothing leaves.
LONG_LIST = 10
# Its sum counts from this quantile of the cells.
LONG_LIST_BASELINE = 0.25
# It is scaled by the cells where it leads, and has this fraction of its highest sum.
LEADING_FRACTION = 0.5
# A type that only one marker bears out is in the data if this fraction of its cells have that marker.
LONE_MARKER_RATE = 0.5
# A marker with this scaled expression is on, even if the other cells have more of it.
HIGH_EXPRESSION = 0.5
# A type that has only negative markers scores as if its positive ones had this scaled expression.
WITHOUT_POSITIVE = 0.5
# The softmax temperature: a lead of this much makes a type e times as likely as another.
TEMPERATURE = 0.1

# Batches

# A batch's effect is shrunk as if this many more cells, or metacells, had shown none.
BATCH_RIDGE = 5
# Two groups come from other batches if this share of one's cells would have to move to give it the other's mixture.
MIN_BATCH_DISTANCE = 0.15
# They then get different names only if their markers' scores differ by this much.
MIN_LEAD_ACROSS_BATCHES = 0.25

# The model of whole transcriptomes. `training/validate.py` shows how these do on studies that are left out of the fit.

# A metacell has at least this many cells, and at least this times the root of all cells. On average it has twice that.
MIN_METACELL = 2
METACELL_GROWTH = 0.05
# The platform's effect is shrunk as if this many more classes had shown none. So one class alone keeps half of it.
PLATFORM_RIDGE = 1
# Two means count as at least this far apart in cosine, and a profile as at least this near to one.
MIN_DISTANCE = 0.1
# A marker is expected to be at least this much higher in its type than in the siblings, in log values.
MIN_MARKER_CONTRAST = 0.5
# One that a sibling has as much of still counts as if it led by this.
MIN_MARKER_LEAD = 0.05
# Without any marker in the data, a type's markers score this. It weighs about as much as half a marker.
NEUTRAL_SCORE = 0.2
NEUTRAL_WEIGHT = 0.5
# What the markers' score counts beside the profile. Siblings differ in few genes, and often have few profiles.
CLASS_MARKER_WEIGHT = 0.5
SUBTYPE_MARKER_WEIGHT = 3
# A cell keeps its parent's name as if that had markers with this score: if the subtypes are only some of its cells,
# and if they should be all.
UNDIVIDED_SCORE = 0.3
UNUSUAL_SCORE = 0.05
# A subtype is given only with this lead over the next.
MIN_LEAD = 0.1
# Part of a cluster gets another subtype than the rest only with this lead over theirs.
MIN_DISSENT = 0.25
# A lead of this much makes a class e times as likely as another.
CLASS_TEMPERATURE = 0.2
# Cells that fit their best class worse than this are unknown, and worse than this, in doubt.
MIN_FIT = 0.35
SURE_FIT = 0.5
