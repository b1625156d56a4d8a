"""Finding the histogram bin (slot) of a time by a guide table, nearly without branches."""

from typing import Any, NamedTuple

import numpy as np

from blockage.methods.simulation.jit import inlined
from blockage.model.floats import Array


class Marks(NamedTuple):
    """Rising ticks from 0. A time's slot is the number of marks at or before it.

    Time is cut into cells of 2^shift ticks. Adding a cell's entry of `guide` to a time carries into
    the next slot exactly at the cell's mark. A cell with several marks gives a negative sum.
    """

    ticks: Array
    guide: Array
    shift: int

    @property
    def slots(self) -> int:
        return len(self.ticks) + 1

    def last_slot_before(self, ticks: Array) -> Array:
        """For each of `ticks`, which must be marks: the slots up to this one lie before it."""
        return np.searchsorted(self.ticks, ticks)


def make_marks(ticks: Array, horizon: int) -> Marks:
    ticks = np.union1d([0], ticks)
    shift = max(0, horizon.bit_length() - (4 * len(ticks) + 256).bit_length())
    starts = np.arange((horizon >> shift) + 2) << shift
    slot = np.searchsorted(ticks, starts[:-1], side="right")
    inside = np.searchsorted(ticks, starts[1:]) - slot
    carry = np.where(inside == 1, starts[1:] - ticks[np.minimum(slot, len(ticks) - 1)], 0)
    guide = np.where(inside > 1, -(2**62), (slot << shift) + carry - starts[:-1])
    return Marks(ticks, guide, shift)


@inlined
def guided_slot(marks: Marks, time: int) -> Any:
    """For a time from 0 to the horizon. Negative if its cell has several marks."""
    return (marks.guide[np.uint64(time >> marks.shift)] + time) >> marks.shift


@inlined
def slot_of(marks: Marks, time: int) -> np.uint64:
    """For a time from 0 to the horizon."""
    slot = guided_slot(marks, time)
    if slot < 0:
        slot, high = 0, len(marks.ticks)
        while slot < high:
            middle = (slot + high) >> 1
            if marks.ticks[middle] <= time:
                slot = middle + 1
            else:
                high = middle
    return np.uint64(slot)
