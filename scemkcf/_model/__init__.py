"""Plain records: a run, its recipe, its tree, and the names of its slots. Nothing here reads an AnnData."""
