"""The former name of `unsampled_outcomes`."""

from blockage.methods.simulation.unsampled_outcomes import hardly_seen

__all__ = ["hardly_seen"]
