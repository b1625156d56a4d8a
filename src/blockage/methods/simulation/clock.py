"""Simulated time as 64-bit integer ticks that wrap around, so that resolution is never lost."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blockage.methods.simulation.jit import (
    WIDE_VECTORS,
    accumulate,
    helper,
    prefer_wide_vectors,
    u64,
)
from blockage.methods.simulation.samplers import (
    BLOCK,
    Source,
    aligned,
    fill,
    make_source,
    restarted,
)
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.floats import TIE, Array

# This many gaps of τ fit in an integer, at the finest ticks.
_UNWRAPPED_GAPS = 1024
_LINE = 8  # ticks on a cache line


@dataclass(frozen=True)
class Ticks:
    """A unit of time as fine as fits: 2^−52 τ, or less fine so that `horizon` is below 2^61."""

    law: GapLaw
    horizon: float = 1.0

    @cached_property
    def _finest(self) -> float:
        return 2.0 ** min(52, 60 - math.ceil(math.log2(self.horizon + 1)))

    @cached_property
    def _step(self) -> float | None:
        step = self.law.step
        return step if step and step * self._finest >= 1 else None

    @cached_property
    def per_tau(self) -> float:
        if self._step is None:
            return self._finest
        # Rounded gaps become whole numbers of ticks, so their ties stay exact.
        return 2.0 ** math.floor(math.log2(self._step * self._finest)) / self._step

    @cached_property
    def table(self) -> Array | None:
        """Measured gaps, in whole ticks."""
        if not isinstance(self.law, Empirical):
            return None
        if self._step is None:
            return np.ceil(self.law.gaps * self.per_tau)
        return np.rint(self.law.gaps / self._step) * round(self._step * self.per_tau)

    def before(self, t: Array, less: float = 0.0) -> Array:
        """The first tick that is not earlier than t − less."""
        ticks = np.ceil((t * (1 - TIE * self.law.has_atoms) - less) * self.per_tau)
        return np.maximum(ticks, 0).astype(np.int64)

    def through(self, t: Array, less: float = 0.0) -> Array:
        """The first tick that is later than t − less. Only atoms can fall exactly on a time."""
        if not self.law.has_atoms:
            return self.before(t, less)
        ticks = np.floor((t * (1 + TIE) - less) * self.per_tau)
        return np.maximum(ticks.astype(np.int64) + 1, 0)

    @property
    def tau(self) -> int:
        """A window of fewer ticks than this blocks."""
        return int(self.before(np.array(1.0)))

    @cached_property
    def _source(self) -> Source:
        return make_source(self.law, b"", self.per_tau, self.table)

    def source(self, key: bytes) -> Source:
        return restarted(self._source, key)


def ticks_for_windows(law: GapLaw, N: int) -> Ticks:
    """Ticks so coarse that N gaps of about τ cannot overflow and look like a short window."""
    return Ticks(law, max(1.0, N / 8) if N > _UNWRAPPED_GAPS else 1.0)


def new_clock(past: int) -> Array:
    """Room for `past` entry times and twice as many new ones, so that moving them costs little."""
    return aligned(3 * past + _LINE + BLOCK, np.int64)


@helper
def advance(source: Source, clock: Array, end: int, past: int, cap: float) -> tuple[int, int]:
    """Add a block of entry times to those that end at `end`, which is 0 at first.

    Returns where the block starts and ends. The last `past` times stand before it. Gaps longer
    than `cap` count as `cap`.
    """
    prefer_wide_vectors()
    at = front = (past + _LINE - 1) // _LINE * _LINE
    if end + BLOCK > len(clock):
        for i in range(past):
            clock[u64(front - past + i)] = clock[u64(end - past + i)]
    elif end:
        at = end
    count = fill(source)
    if WIDE_VECTORS:
        accumulate(source.gaps, count, cap, clock, at)
    else:
        now = clock[u64(at - 1)]
        for i in range(count):
            gap = source.gaps[i]
            now += np.int64(gap if gap < cap else cap)
            clock[u64(at + i)] = now
    return at, at + count
