"""Says what each split and each group of cells is: its genes, its evidence, and what is odd about it."""
