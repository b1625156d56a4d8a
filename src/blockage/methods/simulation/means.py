"""Mean time and mean exits. Runs follow each other in one stream of gaps.

Only entries are counted: by Wald's identity their mean times the mean gap is ⟨t⟩. Their number has
a geometric tail, so the error bar holds even for gaps without a variance.
"""

import math
from functools import partial

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem, means_from_exits
from blockage.methods.sampling.chunks import Experiment, noise_of_means
from blockage.methods.sampling.errors import standard_error
from blockage.methods.sampling.rarity import burst_of_exits, rough_entries
from blockage.methods.sampling.settings import Tally
from blockage.methods.simulation.clock import advance, new_clock, ticks_for_windows
from blockage.methods.simulation.jit import (
    WORD,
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


def experiment(problem: Problem) -> Experiment:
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
