"""The laws of the gap between entries, one to a file."""
