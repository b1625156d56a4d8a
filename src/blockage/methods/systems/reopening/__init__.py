"""A channel that reopens after each blockage."""
