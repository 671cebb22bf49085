"""Quality control of an object: judges each sample, and tells what was found."""
