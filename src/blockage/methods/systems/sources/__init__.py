"""Entries from a few sources, each of which can be inside only once."""
