"""The stored format: the names of the slots, and the schema of our entries in `uns`."""
