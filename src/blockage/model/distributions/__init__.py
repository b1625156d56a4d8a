"""Probability distributions (laws) of the gaps between entries, and of the stays."""
