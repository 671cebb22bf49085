"""From the arguments and the object to a plan, and from the plan to embeddings and expression."""
