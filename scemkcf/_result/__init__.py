"""A stored run: opening it as a `Result`, writing it, and reading what earlier releases wrote."""
