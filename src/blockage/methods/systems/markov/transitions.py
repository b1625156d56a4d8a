"""Following a Markov chain to its end without subtracting, so that tiny chances keep their digits.

A passage is what a stretch of time does. It has a row for each start: the chance of each state at
its end, then the chance of having blocked, the mean time spent open and the mean number of exits.
"""

import math

import numpy as np

from blockage.methods.systems.markov.chains import Chain
from blockage.model.floats import EPSILON, TINY, Array

BLOCKED, TIME, EXITS = -3, -2, -1
TOTALS = 3
# From this many states on, sparse products are the quicker.
_SPARSE_FROM = 80


def no_time(states: int) -> Array:
    return np.eye(states, states + TOTALS)


def rates_at(chain: Chain, factor: float) -> Array:
    """The rates of change of a passage's columns, but for what leaves a state."""
    moves = factor * chain.entries + chain.exits
    return np.c_[moves, factor * chain.blocking, np.ones(len(moves)), chain.exits.sum(axis=1)]


def joined(first: Array, second: Array) -> Array:
    both = first[:, :BLOCKED] @ second
    both[:, BLOCKED:] += first[:, BLOCKED:]
    return _balanced(both)


def _balanced(rows: Array) -> Array:
    """Make each row's chances sum to 1. A rounding would otherwise pass for a rare blockage."""
    mostly_open = rows[:, BLOCKED] < 0.5
    rows[rows < TINY] = 0  # subnormal numbers are slow
    scale = np.ones(len(rows))
    np.divide(1 - rows[:, BLOCKED], rows[:, :BLOCKED].sum(axis=1), scale, where=mostly_open)
    rows[:, :BLOCKED] *= scale[:, None]
    return rows


def repeated(rows: Array, passage: Array, counts: Array) -> Array:
    """Each row after `passage` has come its own whole number of times, by repeated squaring."""
    rows = rows.copy()
    while counts.any():
        chosen = counts % 2 == 1 if passage[:, :BLOCKED].any() else counts > 0
        rows[chosen] = joined(rows[chosen], passage)
        counts = counts // 2
        if not counts.any() or not passage[:, :BLOCKED].any():
            break
        passage = joined(passage, passage)
    return rows


def advanced(rows: Array, rates: Array, durations: Array) -> Array:
    """Each row after its own duration at steady rates."""
    states = len(rates)
    leaving = rates[:, :TIME].sum(axis=1)
    clock = float(leaving.max())
    # Uniformisation: with a clock as fast as the fastest state, no term of the series is negative.
    shifted = np.r_[rates, np.zeros((TOTALS, states + TOTALS))]
    np.fill_diagonal(shifted, clock - np.append(leaving, np.zeros(TOTALS)))
    step = 2.0 ** -math.ceil(math.log2(clock))
    counts, rests = np.divmod(durations, step)
    rows = _by_series(rows, shifted, clock, rests)
    if not counts.any():
        return rows
    return repeated(rows, _by_series(no_time(states), shifted, clock, np.array([step])), counts)


def _by_series(rows: Array, shifted: Array, clock: float, durations: Array) -> Array:
    """For durations of at most one tick. It runs until every element has settled."""
    if len(shifted) >= _SPARSE_FROM:
        from scipy.sparse import csr_array

        shifted = csr_array(shifted)
    total, term, order = rows.copy(), rows, 0
    while durations.any() and (term > EPSILON / 8 * total).any():
        order += 1
        term = (term * (durations / order)[:, None]) @ shifted
        total += term
    return _balanced(total * np.exp(-clock * durations)[:, None])


def totals(rates: Array) -> tuple[float, float]:
    """The mean time and exits from state 0 to the end, for rates or for a passage that repeats.

    States are taken out one by one, and the rate of leaving one is summed afresh from its ways out
    (the elimination of Grassmann, Taksar and Heyman).
    """
    rates = rates.copy()
    with np.errstate(all="ignore"):
        for last in range(len(rates) - 1, 0, -1):
            sources = np.flatnonzero(rates[:last, last])
            targets = np.append(np.flatnonzero(rates[last, :last]), [BLOCKED, TIME, EXITS])
            onward = rates[last, targets]
            rates[np.ix_(sources, targets)] += np.outer(
                rates[sources, last], onward / onward[:TIME].sum()
            )
        if not rates[0, BLOCKED] > TINY / EPSILON:
            return math.inf, math.inf
        return rates[0, TIME] / rates[0, BLOCKED], rates[0, EXITS] / rates[0, BLOCKED]
