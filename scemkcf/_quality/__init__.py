"""Quality control of an object: finds its raw counts, judges each sample, and tells what was found."""
