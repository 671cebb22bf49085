"""The object and the other arguments of a call, checked."""
