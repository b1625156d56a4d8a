"""Compiled: the load at a moment, and a random past of the channel, followed backwards from it.

Nothing blocks here. Those inside at the moment have independent ages with a density in proportion
to λ(s − age) P(S > age), and those who have left form a Poisson process of their own. Going back,
the count rises at each exit and falls at each entry.
"""

import math

import numpy as np

from blockage.methods.simulation.intrinsics import bits_of
from blockage.methods.simulation.jit import helper, kernel
from blockage.methods.systems.hazard.inflow import CappedMeans, Rates
from blockage.model.floats import TINY, Array

_U = np.uint64


@helper
def _capped_mean(table: CappedMeans, lag: float) -> float:
    if lag < table.first_lag:
        return table.values[0] * (lag / table.first_lag)
    position = np.int64(bits_of(min(lag, table.last_lag)) - bits_of(table.first_lag))
    node = position >> table.shift
    share = (position - (node << table.shift)) / (1 << table.shift)
    return table.values[_U(node)] + share * (table.values[_U(node + 1)] - table.values[_U(node)])


@helper
def _locate(rates: Rates, time: float) -> tuple[int, float]:
    """The piece at that time, and how long ago it began."""
    period = rates.starts[-1]
    phase = time if time < period else time - np.floor(time / period) * period
    piece, beyond = 0, len(rates.rates)
    while piece + 1 < beyond:
        middle = (piece + beyond) >> 1
        if rates.starts[_U(middle)] <= phase:
            piece = middle
        else:
            beyond = middle
    return piece, min(max(phase - rates.starts[_U(piece)], 0.0), time)


@helper
def _earlier_piece(rates: Rates, time: float, piece: int, lag: float) -> tuple[int, float, float]:
    """For the piece that began `lag` before `time`: the one before, its rate and its lag."""
    if lag >= rates.reach:
        return piece, rates.mean, time
    piece = piece - 1 if piece else len(rates.rates) - 1
    duration = rates.starts[_U(piece + 1)] - rates.starts[_U(piece)]
    return piece, rates.rates[_U(piece)], min(lag + duration, time)


@kernel
def find_loads(rates: Rates, table: CappedMeans, times: Array, loads: Array) -> None:
    for i, time in enumerate(times):
        piece, lag = _locate(rates, time)
        covered = _capped_mean(table, lag)
        load = rates.rates[piece] * covered
        while lag < time:
            piece, rate, lag = _earlier_piece(rates, time, piece, lag)
            further = _capped_mean(table, lag)
            load, covered = load + rate * (further - covered), further
        loads[i] = load


@helper
def _last_time_full(
    rates: Rates,
    table: CappedMeans,
    N: int,
    moment: Array,
    draws: tuple[Array, Array, Array],
    drawn: int,
    entries: Array,
) -> tuple[float, int]:
    """How long before the moment N were last inside: infinity if not within its limit.

    Also the draws used so far; if they have run out, the lag is NaN.
    """
    exponentials, uniforms, stays = draws
    time, load, staying, limit = moment[0], moment[1], int(moment[2]), moment[3]
    piece, piece_lag = _locate(rates, time)
    own_rate, own_lag = rates.rates[piece], piece_lag
    rate, younger, covered = own_rate, 0.0, 0.0  # the load and capped mean up to this piece
    # Of those `staying`, the youngest has an age beyond which lies exp(`depth`) of the load.
    depth = -exponentials[_U(drawn)] / max(staying, 1)
    drawn += 1
    # Of those who left since: the lags of the entries that are within the limit, and the others.
    listed = older = 0
    lag = 0.0
    while staying + listed + older < N:
        if drawn >= len(stays):
            return math.nan, drawn
        lag += exponentials[_U(drawn)] / rates.peak
        entry, level = lag + stays[_U(drawn)], uniforms[_U(drawn)] * rates.peak
        drawn += 1
        if lag > limit:
            return math.inf, drawn
        # Exits are proposed at the peak rate and thinned by the rate at their entry (Lewis and
        # Shedler 1979).
        if entry > time:
            continue
        entered_at = own_rate if entry < own_lag else rates.rates[_locate(rates, time - entry)[0]]
        if level >= entered_at:
            continue
        if staying + listed + older == N - 1:
            # Going back, particles drop out at their entry. That is worked out only when the count
            # matters.
            kept = 0
            for place in range(listed):
                entries[_U(kept)] = entries[_U(place)]
                kept += 1 if entries[_U(place)] > lag else 0
            listed = kept
            while piece_lag < lag:
                further = _capped_mean(table, piece_lag)
                younger, covered = younger + rate * (further - covered), further
                piece, rate, piece_lag = _earlier_piece(rates, time, piece, piece_lag)
            beyond = 1 - (younger + rate * (_capped_mean(table, lag) - covered)) / load
            reached = math.log(max(beyond, TINY))
            while staying and depth > reached:
                if drawn >= len(stays):
                    return math.nan, drawn
                staying -= 1
                depth -= exponentials[_U(drawn)] / max(staying, 1)
                drawn += 1
        if entry > limit:
            older += 1
        else:
            entries[_U(listed)] = entry
            listed += 1
    return lag, drawn


@kernel
def follow_back(
    rates: Rates,
    table: CappedMeans,
    N: int,
    moments: Array,
    draws: tuple[Array, Array, Array],
    entries: Array,
    lags: Array,
) -> tuple[int, int]:
    """Fill `lags` while the draws last. Returns the moments finished and the draws they took.

    A row of `moments` is a time, its load, the count inside, and how far to look back.
    """
    used = 0
    for i in range(len(moments)):
        if used >= len(draws[0]):
            return i, used
        lags[i], drawn = _last_time_full(rates, table, N, moments[i], draws, used, entries)
        if math.isnan(lags[i]):
            return i, used
        used = drawn
    return len(moments), used
