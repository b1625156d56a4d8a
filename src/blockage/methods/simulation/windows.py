"""Runs of the plain channel, which follow each other in one stream of gaps.

For the means only entries are counted: by Wald's identity their mean times the mean gap is ⟨t⟩.
Their number has a geometric tail, so the error bar holds even for gaps without a variance.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem, means_from_exits
from blockage.methods.sampling.bins import TABLES, curves, density_bins
from blockage.methods.sampling.chunks import Experiment, noise_of_means
from blockage.methods.sampling.errors import standard_error
from blockage.methods.sampling.rarity import burst_of_exits, rough_entries
from blockage.methods.sampling.settings import Tally
from blockage.methods.simulation.clock import Ticks, advance, new_clock, ticks_for_windows
from blockage.methods.simulation.jit import (
    WORD,
    helper,
    inlined,
    kernel,
    prefer_wide_vectors,
    short_windows,
    trailing_zeros,
    u64,
)
from blockage.methods.simulation.samplers import BLOCK, EXPONENTIAL, Source, window_products
from blockage.model.floats import Array

# With more places than this, the products take longer than logarithms and a clock.
_MOST_FACTORS = 12


@inlined
def _above(values: Array, start: int, least: float) -> np.uint64:
    """A word whose bit i says that values[start + i] > least."""
    word = u64(0)
    for i in range(WORD):
        word |= u64(values[u64(start + i)] > least) << u64(i)
    return word


@kernel
def count_exits(
    source: Source, clock: Array, N: int, tau: int, runs: int, allowance: Array
) -> tuple[int, float]:
    """The sum over runs of the exits and of their squares; −1 if the allowance runs out first."""
    prefer_wide_vectors()
    exits, squares = 0, 0.0
    drawn = end = 0
    earliest = N - 1  # the first entry that could block the current run
    # A Poisson gap is −ln(uniform)/λ. So a window is short if the product of its uniforms is over
    # exp(−λτ), which takes neither logarithms nor a clock.
    by_products = source.kind == EXPONENTIAL and N <= _MOST_FACTORS
    least = math.exp(-tau / source.scale)
    while drawn < allowance[0]:
        if by_products:
            window_products(source, N - 1)
            at, end = 0, BLOCK
        else:
            at, end = advance(source, clock, end, N - 1, tau + 2.0)
        count = end - at
        for offset in range(0, count, WORD):
            if by_products:
                word = _above(source.gaps, offset, least)
            else:
                word = short_windows(clock, at + offset, N - 1, tau)
            first = drawn + offset
            while word and earliest - first < WORD:
                skipped = max(earliest - first, 0)
                word = word >> np.uint64(skipped) << np.uint64(skipped)
                if word:
                    passed = first + trailing_zeros(word) - earliest
                    exits += passed
                    squares += float(passed) * passed
                    earliest += passed + N
                    runs -= 1
                    if runs == 0:
                        return exits, squares
        drawn += count
    return -1, 0.0


def for_means(problem: Problem) -> Experiment:
    ticks = ticks_for_windows(problem.law, problem.N)
    tau, burst = ticks.tau, burst_of_exits(problem)

    def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
        exits, squares = count_exits(
            ticks.source(key), new_clock(problem.N), problem.N, tau, runs, allowance
        )
        if exits < 0:
            return None
        entries = exits + problem.N * runs
        return {
            "entries": np.array(entries),
            "exits": np.array(exits),
            "squares": np.array(squares),
        }

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        error = standard_error(total["exits"], total["squares"], runs, burst)
        return means_from_exits(problem, float(total["exits"] / runs), float(error))

    noise = partial(noise_of_means, problem, estimate)
    entries = rough_entries(problem.law, problem.N)
    variance, gap = (1 - problem.N / entries) ** 2, problem.law.mean
    return Experiment("means", None, entries, draw, estimate, noise, variance, time_per_entry=gap)


# Curves in time, from runs that end at blockage or after the last time asked.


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


# The variance of exit counts comes from batch means, with this many batches in each chunk.
BATCHES = 128


class Counts(NamedTuple):
    """What the kernel fills."""

    blocked: Array  # [slot of `marks`]
    entered: Array  # [slot of `marks`, n]: n-th entries; empty unless tables are wanted
    stopped: Array  # [slot of `marks`, m]: blockages after m exits; likewise
    # [4 × slot of `exit_marks`]: the entries of this batch that get through. Each slot has four
    # tallies, so that neighbouring entries do not wait for each other's sum.
    passing: Array
    spans: Array  # [span, 2]: `passing` is summed after the first slot, up to the second
    exits: Array  # [span]: that sum, over all batches
    moments: Array  # [span, 2]: its square, and its product with the batch's size, likewise


@helper
def _close_batch(counts: Counts, size: int) -> None:
    passing = counts.passing
    so_far = 0
    for place in range(len(passing)):
        so_far += passing[place]
        passing[place] = so_far
    for span in range(len(counts.spans)):
        total = passing[4 * counts.spans[span, 1] + 3] - passing[4 * counts.spans[span, 0] + 3]
        counts.exits[span] += total
        counts.moments[span, 0] += float(total) * total
        counts.moments[span, 1] += float(total) * size
    for slot in range(len(passing)):
        passing[slot] = 0


@helper
def _next_short_window(words: Array, start: int, count: int) -> int:
    """The first set bit from `start` on, or `count`."""
    while start < count:
        word = words[u64(start >> 6)] >> u64(start & 63)
        if word:
            return start + trailing_zeros(word)
        start = (start | 63) + 1
    return count


@inlined
def _skip_passing(clock: Array, start: int, stop: int, origin: int, horizon: int) -> Any:
    """Where `_count_passing` would end. Looking at every fourth entry is enough for that."""
    i = start
    while i + 4 <= stop and clock[u64(i + 3)] - origin < horizon:
        i += 4
    early = 0
    for later in range(i, i + 3):
        early += (later < stop) & (clock[u64(min(later, stop - 1))] - origin < horizon)
    return i + early


@inlined
def _count_passing(
    clock: Array, start: int, stop: int, origin: int, horizon: int, marks: Marks, passing: Array
) -> Any:
    """Count the entries from `start` until `stop` or the horizon, and return where that is."""
    i = start
    while True:
        # Four at a time, with one branch between them. Entries past the horizon count as at it,
        # in a slot that no span includes.
        while i + 4 <= stop:
            a = min(clock[u64(i)] - origin, horizon)
            b = min(clock[u64(i + 1)] - origin, horizon)
            c = min(clock[u64(i + 2)] - origin, horizon)
            d = min(clock[u64(i + 3)] - origin, horizon)
            p, q = guided_slot(marks, a), guided_slot(marks, b)
            r, s = guided_slot(marks, c), guided_slot(marks, d)
            if p | q | r | s < 0:
                break
            passing[u64(4 * p)] += 1
            passing[u64(4 * q + 1)] += 1
            passing[u64(4 * r + 2)] += 1
            passing[u64(4 * s + 3)] += 1
            if d == horizon:
                return i + (a < horizon) + (b < horizon) + (c < horizon)
            i += 4
        for _ in range(4):
            if i == stop:
                return i
            time = clock[u64(i)] - origin
            if time >= horizon:
                return i
            passing[u64(4) * slot_of(marks, time)] += 1
            i += 1


@kernel
def follow_runs(
    source: Source,
    clock: Array,
    words: Array,
    N: int,
    tau: int,
    runs: int,
    allowance: Array,
    marks: Marks,
    exit_marks: Marks,
    counts: Counts,
) -> int:
    """Fill `counts` and return the entries used; −1 if the allowance runs out first."""
    prefer_wide_vectors()
    blocked, entered, stopped, passing = counts[:4]
    horizon, tables, counts_exits = marks.ticks[-1], len(entered) > 0, len(counts.spans) > 0
    batch = -(-runs // BATCHES)
    drawn = end = in_batch = 0
    origin = first = 0  # the current run's start on the clock, and its first entry in the block
    while drawn < allowance[0]:
        at, end = advance(source, clock, end, N, 1.001 * max(horizon, tau) + 2)
        count = end - at
        for offset in range(0, count, WORD):
            words[offset >> 6] = short_windows(clock, at + offset, N - 1, tau)
        i, short = 0, -1
        while True:
            if short < max(first + N - 1, 0):
                short = _next_short_window(words, max(first + N - 1, 0), count)
            start = i
            if counts_exits:
                i = _count_passing(clock, at + i, at + short, origin, horizon, exit_marks, passing)
            else:
                i = _skip_passing(clock, at + i, at + short, origin, horizon)
            i -= at
            if tables:
                for j in range(start, min(i, first + entered.shape[1] - 1)):
                    entered[slot_of(marks, clock[at + j] - origin), j - first + 1] += 1
            if i == count:
                break
            time = clock[u64(at + i)] - origin
            if time < horizon:
                slot, entries = slot_of(marks, time), i - first + 1
                blocked[slot] += 1
                for j in range(i - (N - 1) * counts_exits, i):
                    passing[u64(4) * slot_of(exit_marks, clock[u64(at + j)] - origin)] -= 1
                if tables and entries < entered.shape[1]:
                    entered[slot, entries] += 1
                if tables and entries - N < stopped.shape[1]:
                    stopped[slot, entries - N] += 1
            origin += time
            first = i = i + 1
            runs -= 1
            in_batch += 1
            if in_batch == batch or runs == 0:
                _close_batch(counts, in_batch)
                in_batch = 0
                if runs == 0:
                    return drawn + i
        drawn += count
        first -= count
    return -1


def for_curves(problem: Problem) -> Experiment:
    t, N = problem.t, problem.N
    start, end = density_bins(t)
    ticks = Ticks(problem.law, float(end[-1]))
    by_t = np.stack([np.zeros(len(t), np.int64), ticks.through(t)], axis=1)
    in_bin = np.stack([ticks.before(start), ticks.before(end)], axis=1)
    # A particle leaves τ after it enters, so exits are counted by their time of entry.
    left_by_t = np.stack([by_t[:, 0], ticks.through(t, less=1)], axis=1)
    left_in_bin = np.stack([ticks.before(start, less=1), ticks.before(end, less=1)], axis=1)
    blocked_spans, exit_spans = np.vstack([by_t, in_bin]), np.vstack([left_by_t, left_in_bin])
    horizon = int(blocked_spans.max())
    marks, exit_marks = make_marks(blocked_spans, horizon), make_marks(exit_spans, horizon)
    blocked_spans = marks.last_slot_before(blocked_spans)
    exit_spans = exit_marks.last_slot_before(exit_spans)
    tables = any(name in TABLES for name in problem.observables)
    n_size, m_size = (problem.n_max + 1, problem.m_max + 1) if tables else (0, 0)
    tau = ticks.tau
    # Stored samples always count the exits, so that a study can add `flux` without drawing again.
    counts_exits = problem.execution.open_log or {"flux", "exited"} & set(problem.observables)

    def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
        counts = Counts(
            blocked=np.zeros(marks.slots, np.int64),
            passing=np.zeros(4 * exit_marks.slots, np.int64),
            entered=np.zeros((marks.slots * tables, n_size + 1), np.int64),
            stopped=np.zeros((marks.slots * tables, max(m_size, n_size)), np.int64),
            spans=exit_spans if counts_exits else exit_spans[:0],
            exits=np.zeros(len(exit_spans), np.int64),
            moments=np.zeros((len(exit_spans), 2)),
        )
        words = np.zeros(BLOCK // WORD, np.uint64)
        source, clock = ticks.source(key), new_clock(N)
        entries = follow_runs(
            source, clock, words, N, tau, runs, allowance, marks, exit_marks, counts
        )
        if entries < 0:
            return None
        batch = -(-runs // BATCHES)
        tally = {
            "entries": np.array(entries),
            "blocked": np.diff(counts.blocked.cumsum()[blocked_spans])[:, 0],
            "exits": np.vstack([counts.exits, counts.moments.T]),
            "batch_squares": np.array(float(runs // batch * batch**2 + (runs % batch) ** 2)),
        }
        if tables:
            rows = blocked_spans[: len(t), 1]
            entered, stopped = (a.cumsum(axis=0)[rows] for a in (counts.entered, counts.stopped))
            entered[:, 0] = runs
            # Open with n entries: the n-th has come and did not block, and the next has not come.
            still_open = -np.diff(entered)
            still_open[:, N:] -= stopped[:, : max(n_size - N, 0)]
            tally |= {"entered_open": still_open, "exited_blocked": stopped[:, :m_size]}
        return tally

    estimate = partial(curves, problem)
    entries = rough_entries(problem.law, N, problem.horizon)
    # Counting in bins takes more runs than a mean does, the more so the narrower they are.
    binned = {"flux", "blocking_density"} & set(problem.observables)
    variance = 1 + bool(binned) * min(problem.law.mean, 1e6) / float(np.median(end - start))
    # Each chunk pays for whole tables, so long ones want longer chunks.
    entries /= 1 + len(t) * (n_size + m_size) / 2**17
    settings = [t.tolist(), n_size, m_size]
    return Experiment("curves", settings, entries, draw, estimate, relative_variance=variance)
