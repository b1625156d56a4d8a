"""A rate that changes and repeats."""
