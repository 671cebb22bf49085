"""The tuned numbers of the neighbour search."""

# Up to this many cells, exact search takes about a second, and an approximate one saves little.
EXACT_SEARCH_LIMIT = 20_000
# The partition search compares each cell with about this many others, or this many for each neighbour wanted.
COMPARED_CELLS = 3_000
COMPARED_PER_NEIGHBOR = 20
# A cell near a partition's border has neighbours in several others, however large partitions are.
MIN_PARTITIONS_SEARCHED = 4
