"""The hazard of a first blockage, integrated over intervals of time.

h(s) = ν(s) P(never N before | N − 1 inside) / P(never N before), both chances taken over a window.
A run draws s nearly in proportion to ν, and scores the rest of that product without bias.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from blockage.methods.core.contract import NotApplicable
from blockage.methods.sampling.chunks import Estimator, Experiment
from blockage.methods.sampling.settings import Tally
from blockage.methods.systems.event_loop.draws import Stream, stay_stream, uniforms
from blockage.methods.systems.hazard.backward_paths import follow_back
from blockage.methods.systems.hazard.cells import Cells, loads_at, log_nearly_full
from blockage.methods.systems.hazard.inflow import Inflow
from blockage.methods.systems.hazard.lookback import Memory, plan_memory
from blockage.model.distributions.exponential import Exponential
from blockage.model.floats import Array

_RUNS_AT_ONCE = 2**15
_FIRST_BLOCK, _BLOCK = 2**12, 2**16
# Setting a run up takes as long as this many entries, and so do that many pieces of a schedule.
_ENTRIES_PER_RUN, _PIECES_PER_ENTRY = 8, 4
# The model error may be this share of the target.
_MODEL_SHARE = 1 / 3
_LATEST = 1e10


@dataclass(frozen=True)
class Span:
    """The time that is sampled. If the horizon lies beyond, all from `repeats_from` on repeats."""

    cells: Cells
    memory: Memory
    repeats_from: float
    period: float

    @property
    def model_error(self) -> float:
        return self.memory.model_error + 2 * self.cells.inflow.tolerance


def find_span(inflow: Inflow) -> Span:
    problem, horizon = inflow.problem, inflow.horizon
    period = inflow.period if problem.system.schedule else inflow.settled
    if problem.system.schedule and min(horizon, period) > _LATEST:
        raise NotApplicable("it cannot resolve a change of rate later than 1e10 τ")
    load = float(Cells.up_to(inflow, min(horizon, inflow.settled + period)).loads.max())
    memory = plan_memory(
        problem.N, problem.stays, load, inflow.rates.peak, horizon, inflow.tolerance
    )
    if memory.model_error > _MODEL_SHARE * problem.sampling.target:
        raise NotApplicable("blockage is not rare enough for this method; use simulation")
    start = inflow.settled + memory.window
    cells = Cells.up_to(inflow, min(horizon, start + period))
    return Span(cells.cut_at(np.array([min(start, horizon)])), memory, start, period)


class _BackwardPaths:
    """The random pasts of one chunk."""

    def __init__(self, inflow: Inflow, memory: Memory, key: bytes, allowance: Array) -> None:
        self._inflow, self._memory, self._allowance = inflow, memory, allowance
        self.rng: Generator = np.random.default_rng(int.from_bytes(key))
        self._streams = (
            Stream(Exponential(1), key + b"lags"),
            uniforms(key + b"thinning"),
            stay_stream(inflow.problem.stays, key + b"stays"),
        )
        self._draws, self._used = np.empty((3, 0)), 0
        self._entries = np.empty(inflow.problem.N)
        self.spent = 0

    @property
    def entries(self) -> int:
        """The work done so far, counted in entries."""
        return self.spent + self._used

    @property
    def is_exhausted(self) -> bool:
        return bool(self.entries > self._allowance[0])

    def was_full(self, times: Array, loads: Array, counts: Array) -> Array:
        """For each moment, an unbiased score of whether N were inside within the window before."""
        inflow, memory, N = self._inflow, self._memory, self._inflow.problem.N
        steps = np.searchsorted(-memory.followed, -self.rng.random(len(times)))
        limits = np.minimum(np.append(0, memory.lags)[steps], times)
        moments, lags = np.column_stack([times, loads, counts, limits]), np.zeros(len(times))
        done = 0
        while not self.is_exhausted:
            draws = tuple(self._draws[:, self._used :])
            finished, used = follow_back(
                inflow.rates,
                inflow.capped_means,
                N,
                moments[done:],
                draws,
                self._entries,
                lags[done:],
            )
            done, self._used = done + finished, self._used + used
            if done == len(times):
                break
            self._draw_more()
        weights = np.append(1 / memory.followed, 0)
        return np.asarray(weights[np.searchsorted(memory.lags, lags)])

    def _draw_more(self) -> None:
        """Add fresh draws. An unfinished past reuses its own, or short pasts would be favoured."""
        left = self._draws[:, self._used :]
        self.spent += self._used
        fresh = max(min(max(self.spent, _FIRST_BLOCK), _BLOCK), 4 * left.shape[1])
        self._draws, self._used = np.empty((3, left.shape[1] + fresh)), 0
        self._draws[:, : left.shape[1]] = left
        for stream, row in zip(self._streams, self._draws, strict=True):
            stream.fill(row[left.shape[1] :])

    def scores(self, times: Array, loads: Array) -> Array:
        """With mean P(never N | N − 1 inside) / P(never N)."""
        nearly_full = np.full(len(times), self._inflow.problem.N - 1)
        first_time = 1 - self.was_full(times, loads, nearly_full)
        # 1/(1 − q) = 1 + q + q² + …, with a fresh ordinary past for each factor q.
        scores, term, chance = first_time.copy(), first_time, self._memory.unconditioned
        alive = np.arange(len(times))
        while not self.is_exhausted:
            goes_on = (term != 0) & (self.rng.random(len(alive)) < chance)
            if not goes_on.any():
                break
            alive = alive[goes_on]
            full = self.was_full(times[alive], loads[alive], self.rng.poisson(loads[alive]))
            term = term[goes_on] * full / chance
            scores[alive] += term
        return scores


@dataclass(frozen=True)
class Intervals:
    """Groups of cells. The hazard over one sums to exp(log_units) × its scores / runs."""

    cells: Cells
    memory: Memory
    of_cell: Array  # the interval of each cell, rising from 0
    shares: Array  # of each cell in the answers; intervals are drawn in proportion

    @cached_property
    def log_masses(self) -> Array:
        firsts = np.flatnonzero(np.diff(self.of_cell, prepend=-1))
        return np.asarray(np.logaddexp.reduceat(self.cells.log_masses, firsts))

    @cached_property
    def chances(self) -> Array:
        return np.asarray(np.bincount(self.of_cell, self.shares) / self.shares.sum())

    @cached_property
    def log_units(self) -> Array:
        drawn = self.chances > 0
        return np.where(drawn, self.log_masses - np.log(np.where(drawn, self.chances, 1)), -np.inf)

    @cached_property
    def within(self) -> Array:
        """Each cell's part of the mass of its interval."""
        return np.asarray(
            np.exp(self.cells.log_masses - np.nan_to_num(self.log_masses)[self.of_cell])
        )

    def experiment(
        self,
        kind: str,
        settings: object,
        estimate: Estimator,
        noise: Callable[[Tally, int], dict[str, float]],
    ) -> Experiment:
        cells, inflow, count = self.cells, self.cells.inflow, len(self.chances)
        levels = np.cumsum(self.chances[self.of_cell] * self.within)
        set_up = int(_ENTRIES_PER_RUN + inflow.pieces_in(inflow.rates.reach) / _PIECES_PER_ENTRY)

        def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
            pasts, sums = _BackwardPaths(inflow, self.memory, key, allowance), np.zeros((2, count))
            for first in range(0, runs, _RUNS_AT_ONCE):
                size = min(_RUNS_AT_ONCE, runs - first)
                cell = np.searchsorted(levels, levels[-1] * pasts.rng.random(size), "right")
                times = cells.edges[cell] + cells.widths[cell] * pasts.rng.random(size)
                loads = loads_at(inflow, times)
                weights = np.exp(log_nearly_full(inflow, loads) - cells.log_ceilings[cell])
                scores = weights * pasts.scores(times, loads)
                sums += [np.bincount(self.of_cell[cell], scores**k, count) for k in (1, 2)]
                pasts.spent += set_up * size
                if pasts.is_exhausted:
                    return None
            return {"entries": np.array(pasts.entries), "scores": sums[0], "squares": sums[1]}

        variance = float(self.shares.sum()) / self.memory.escape
        settings = [settings, inflow.tolerance]
        entries = set_up + self.memory.events
        return Experiment(kind, settings, entries, draw, estimate, noise, variance)
