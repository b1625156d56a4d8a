"""Pasts of Poisson entries, drawn given that the entry finds the channel full.

If nothing blocks, the count inside at a time s is Poisson, with a mean that is called the load. So
the chance of N − 1 inside is known, and no tilt or weight is needed to get there. The hazard is

    λ(s) P(N − 1 inside) P(never N before | N − 1 inside) / P(never N before),

and only the last two chances are sampled. This holds under any schedule.
"""

import math

import numpy as np

from blockage.methods.core.contract import NotApplicable
from blockage.methods.core.problem import Problem
from blockage.methods.simulation.jit import helper, kernel, u64
from blockage.methods.systems.pasts.estimates import NOT_RARE, Drawn
from blockage.methods.systems.pasts.inflow import (
    Inflow,
    bends,
    capped_mean,
    earlier_piece,
    inflow_of,
    loads_at,
    locate,
)
from blockage.methods.systems.pasts.plan import SHORTER, last_time, mean_inside, plan_for
from blockage.methods.systems.pasts.tables import (
    Quantiles,
    exponential,
    table_of_stays,
    uniform,
    upper_quantile,
)
from blockage.methods.systems.pasts.timeline import Timeline
from blockage.model.floats import TINY, Array
from blockage.numerics.poisson import log_poisson_at, log_poisson_from


class ConditionedPasts:
    def __init__(self, problem: Problem) -> None:
        self._problem, horizon = problem, last_time(problem)
        settled = plan_for(problem, mean_inside(problem, horizon)).settled
        self._inflow = inflow = inflow_of(problem, settled, problem.N)
        period = inflow.starts[-1] if problem.system.schedule else settled

        load = float(loads_at(inflow, bends(inflow, min(horizon, settled + period))).max())
        self.plan = plan = plan_for(problem, load)
        # The chance that an ordinary past held N within the lookback.
        crowding = plan.crowding + math.exp(log_poisson_from(problem.N, max(load, 1e-200)))
        if crowding > 0.7 or plan.neglected > 0.05:
            raise NotApplicable(NOT_RARE)
        self._ordinary = min(max(30 * crowding, 1e-100), 1)

        start = settled + plan.lookback
        edges = np.union1d(bends(inflow, min(horizon, start + period)), min(start, horizon))
        self.intervals = Timeline(problem, edges, self._log_rough, start, period).in_intervals()
        self._pieces = len(inflow.rates) * min(inflow.reach, horizon) / period
        self.entries_per_run = 20 + self._pieces + self._inflow.peak * min(plan.usual, horizon)

    def _log_full(self, loads: Array) -> Array:
        logs = log_poisson_at(self._problem.N - 1, np.maximum(loads, 1e-300))
        return np.where(loads > 0, logs, -math.inf)

    def _log_rough(self, times: Array) -> Array:
        loads, N = loads_at(self._inflow, times), self._problem.N
        return np.asarray(self._log_full(loads) + np.log(np.maximum(1 - loads / N, N**-0.5)))

    def _was_full(self, rng: np.random.Generator, *moments: Array) -> tuple[Array, int]:
        """For times, loads and counts: [run, lookback], whether N were inside within the lookback.

        Few pasts are decided far back, so only a random few are followed there, and count for more
        (Russian roulette). Also returns the exits that were drawn.
        """
        lookback, near = self.plan.lookback, max(self.plan.usual, 20 / self._inflow.peak)
        limits = np.minimum(near / np.sqrt(1 - rng.random(len(moments[0]))), lookback)
        lags, state = np.empty(len(limits)), rng.integers(2**63, size=1, dtype=np.uint64)
        rows = np.column_stack([*moments, np.minimum(limits, moments[0])])
        stays, space = table_of_stays(self._problem.stays, 0).quantiles, np.empty(self._problem.N)
        exits = _follow_back(state, self._inflow, stays, rows, space, lags)
        weights = np.where(lags < math.inf, np.maximum(lags / near, 1) ** 2, 0)
        return np.column_stack([weights, weights * (lags <= SHORTER * lookback)]), exits

    def draw(self, rng: np.random.Generator, runs: int) -> Drawn:
        times, log_weights = self.intervals.draw(rng, runs)
        loads = loads_at(self._inflow, times)
        was_full, exits = self._was_full(rng, times, loads, np.full(runs, self._problem.N - 1))
        # 1/(1 − q) = 1 + q + q² + …, with a fresh ordinary past for each factor q.
        scores, terms, alive = np.zeros((runs, 4)), 1 - was_full, np.arange(runs)
        while len(alive):
            scores[alive, :2] += terms
            goes_on = terms.any(axis=1) & (rng.random(len(alive)) < self._ordinary)
            alive = alive[goes_on]
            counts = rng.poisson(loads[alive])
            was_full, more = self._was_full(rng, times[alive], loads[alive], counts)
            terms, exits = terms[goes_on] * was_full / self._ordinary, exits + more
        log_weights += self._log_full(loads)
        return Drawn(times, log_weights, scores, 2 * exits + int(runs * (20 + self._pieces)))


@helper
def _last_time_full(
    state: Array, inflow: Inflow, stays: Quantiles, moment: Array, entries: Array
) -> tuple:
    """How long before a moment `entries` had no room left, or infinity; and the exits drawn.

    Going back, the count rises at each exit and falls at each entry. Those inside at the moment
    have independent ages, and those who have left form a Poisson process of their own.
    """
    time, load, staying, limit = moment[0], moment[1], int(moment[2]), moment[3]
    piece, piece_lag = locate(inflow, time)
    own_rate, own_lag, N = inflow.rates[piece], piece_lag, len(entries)
    rate, younger, covered = own_rate, 0.0, 0.0  # the load and the capped mean up to this piece
    # Of those `staying`, the youngest has an age beyond which lies exp(`depth`) of the load.
    depth = -exponential(state) / max(staying, 1)
    # Of those who have left since, `listed` have the lags of their entries in `entries`.
    lag, listed, drawn = 0.0, 0, 0
    while staying + listed < N:
        lag, drawn = lag + exponential(state) / inflow.peak, drawn + 1
        if lag > limit:
            return math.inf, drawn
        # Exits are proposed at the peak rate, and thinned by the rate at their entry.
        entry = lag + upper_quantile(stays, uniform(state))
        if entry > time:
            continue
        entered_at = own_rate if entry < own_lag else inflow.rates[locate(inflow, time - entry)[0]]
        if entered_at < inflow.peak and uniform(state) * inflow.peak >= entered_at:
            continue
        if staying + listed == N - 1:
            # Only now does the count matter, so only now are the younger entries taken off.
            kept = 0
            for place in range(listed):
                entries[u64(kept)] = entries[place]
                kept += entries[place] > lag
            listed = kept
            while piece_lag < lag:
                further = capped_mean(inflow, piece_lag)
                younger, covered = younger + rate * (further - covered), further
                piece, rate, piece_lag = earlier_piece(inflow, time, piece, piece_lag)
            beyond = 1 - (younger + rate * (capped_mean(inflow, lag) - covered)) / load
            reached = math.log(max(beyond, TINY))
            while staying and depth > reached:
                staying -= 1
                depth -= exponential(state) / max(staying, 1)
        entries[u64(listed)], listed = entry, listed + 1
    return lag, drawn


@kernel
def _follow_back(
    state: Array, inflow: Inflow, stays: Quantiles, moments: Array, entries: Array, lags: Array
) -> int:
    """Fill `lags` with the time since the channel last held N, and return the exits drawn.

    A row of `moments` is a time, its load, the count inside, and how far back to look.
    """
    total = 0
    for i in range(len(moments)):
        lags[i], drawn = _last_time_full(state, inflow, stays, moments[i], entries)
        total += drawn
    return total
