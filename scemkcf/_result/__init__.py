"""Writes runs into slots, all or nothing, and reads them back in any released format."""
