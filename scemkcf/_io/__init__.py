"""Reads the files that people bring, for the command and for `datasets`."""
