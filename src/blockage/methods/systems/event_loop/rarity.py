"""The former name of `run_lengths`."""

from blockage.methods.systems.event_loop.run_lengths import entries_by, entries_to_block

__all__ = ["entries_by", "entries_to_block"]
