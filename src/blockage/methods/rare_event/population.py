"""The decay rate where blockage is common, by population Monte Carlo (the cloning algorithm).

The gaps of many channels are tilted by exp(γ · gap), and each channel that blocks is replaced by a
copy of another. The losses give the population's growth for each entry. The decay rate is the γ at
which that growth is 0, and is found by Newton's method.
"""

import math

import numpy as np
from numpy.random import Generator

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import ENTRIES_PER_CHUNK, Experiment, relative_to_peak
from blockage.methods.sampling.histogram import REPRESENTABLE, histogram_of
from blockage.methods.sampling.saddle_point import window_estimates
from blockage.methods.sampling.settings import Tally
from blockage.methods.sampling.tilting import below, resolved, slope_up_to, tilt, with_atom
from blockage.methods.simulation.samplers import Source, draw_gaps, histogram_source, restarted
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TIE, Array
from blockage.numerics.growth import excess_growth

SIZE = 1024
_SHORTEST_RUN = 16  # entries
_START_UP = 5  # runs
_RUNS_PER_CHUNK = 64
_NEWTON_STEPS = 40
# The share of the way to the law's `tail_rate` that one step may go.
_BOLDEST = 0.8
_SETTLED = 0.003
# The relative error of the slope of the growth, which is read off a finite ancestry.
_SLOPE_ERROR = 0.05
# The relative error that the cells of the tilted law leave in the rate.
_CELL_ERROR = 1e-4


class Population:
    """A run takes each channel through about a window of entries."""

    def __init__(self, law: GapLaw, N: int, rate: float) -> None:
        self._gaps, self._limit = N - 1, 1 - TIE * law.has_atoms
        self._turns = math.ceil(_SHORTEST_RUN / self._gaps)
        self.steps = self._turns * self._gaps
        # All gaps from τ on are alike to the channel, and count as τ.
        nudge = 1e-4 * min(rate, law.tail_rate - rate)
        long, slower = (
            float(law.sf(self._limit)) + excess_growth(law, r, self._limit)
            for r in (rate, rate - nudge)
        )
        self._long_gap = max(math.log(long / slower) / nudge, 1.0) if slower and nudge else 1.0
        short = below(resolved(histogram_of(law, high=REPRESENTABLE)), self._limit)
        cells = with_atom(short, 1.0, long * math.exp(-rate))
        # At high load a steeper tilt keeps half of the windows open. The extra tilt is undone by
        # killing channels at a rate in proportion to their window, since each gap is in N − 1
        # windows.
        tilted = tilt(cells, max(rate, slope_up_to(cells, 1 / self._gaps)))
        self._excess = (tilted.slope - rate) / self._gaps
        self._log_gain = tilted.log_norm - self._excess
        self._source = histogram_source(tilted.histogram, b"")

    def draw(self, key: bytes, runs: int, allowance: Array) -> Tally | None:
        rng, source = np.random.default_rng(int.from_bytes(key)), restarted(self._source, key)
        window = self._fresh_gaps(source)
        growth, time = np.zeros((2, _START_UP + runs))
        for turn in range(len(growth) * self._turns):
            if (turn + 1) * window.size > allowance[0]:
                return None
            window, gained, took = self._turn(rng, source, window)
            growth[turn // self._turns] += gained
            time[turn // self._turns] += took
        growth = growth[_START_UP:]
        return {
            "entries": np.array(len(time) * self.steps * SIZE),
            "growth": growth.sum(),
            "time": time[_START_UP:].sum(),
            "products": np.array([growth[lag:] @ growth[: runs - lag] for lag in (0, 1)]),
        }

    def _fresh_gaps(self, source: Source) -> Array:
        gaps = np.empty((self._gaps, SIZE))
        draw_gaps(source, gaps.size, gaps.reshape(-1))
        return gaps

    def _turn(self, rng: Generator, source: Source, window: Array) -> tuple[Array, float, float]:
        """Replace every gap of the windows [gap, channel]. Also gives the growth and time taken."""
        fresh, copies = self._fresh_gaps(source), []
        total, origin = window.sum(axis=0), np.arange(SIZE)
        longest = np.full(window.shape, np.inf)
        if self._excess:
            longest = 1 + rng.standard_exponential(window.shape) / self._excess
        growth = 0.0
        for step in range(self._gaps):
            window[step] = window[step][origin]
            total += fresh[step] - window[step]
            # One long gap and tiny others sum to τ, but the running total may round below it.
            stays = (total >= 1 - TIE) & (total < longest[step])
            lost, kept = np.flatnonzero(~stays), np.flatnonzero(stays)
            if not len(kept):
                raise ArithmeticError("a whole population of channels blocked at once")
            parents = kept[(rng.random(len(lost)) * len(kept)).astype(np.int64)]
            total[lost], origin[lost] = total[parents], origin[parents]
            copies.append((lost, parents))
            growth += self._log_gain + math.log(len(kept) / SIZE)
        # Copies take their parents' gaps only here, which spares copying a window at each loss.
        ancestor = np.arange(SIZE)
        for step, (lost, parents) in reversed(list(enumerate(copies))):
            parent = np.arange(SIZE)
            parent[lost] = parents
            ancestor = parent[ancestor]
            fresh[step] = fresh[step][ancestor]
        time = window.sum() + np.count_nonzero(window == 1) * (self._long_gap - 1)
        return fresh, growth, float(time) / SIZE


def _newton_step(total: Tally, runs: int) -> tuple[float, float]:
    """Newton's step towards the rate at which the growth is 0, and the error of that step."""
    growth, time = float(total["growth"]) / runs, float(total["time"]) / runs
    own, with_next = total["products"] / runs - growth**2
    variance = max(own, 0) + 2 * max(with_next, 0)
    # The logarithm of a noisy count is too low by about half its variance.
    bias = variance / 2
    return -(growth + bias) / time, math.hypot(math.sqrt(variance / runs), bias) / time


def _pilot(law: GapLaw, N: int) -> float:
    """A rate near the root, the same for every seed."""
    runs = int(np.clip(2 / window_estimates(law, N).turnover_hazard, 4, 128))
    rate = 0.0
    for number in range(_NEWTON_STEPS):
        tally = Population(law, N, rate).draw(b"pilot %d" % number, runs, np.array([math.inf]))
        assert tally is not None
        step, error = _newton_step(tally, runs)
        step = min(max(step, -rate / 2), _BOLDEST * (law.tail_rate - rate))
        rate += step
        if number and abs(step) < max(_SETTLED * rate, 2 * min(error, law.tail_rate - rate)):
            break
    return rate


def experiment(problem: Problem) -> Experiment:
    law, rate = problem.law, _pilot(problem.law, problem.N)
    population, room = Population(law, problem.N, rate), law.tail_rate - rate

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        step, error = _newton_step(total, runs)
        step = min(step, room)
        # The growth is not linear over the distance to the law's tail rate, or to 0 if that is
        # nearer.
        bend = min(1, abs(step) / min(room, rate or math.inf))
        error = math.hypot(error, step * (_SLOPE_ERROR + bend), rate * _CELL_ERROR)
        return {"decay_rate": Estimate.of(rate + step, error)}

    def noise(total: Tally, runs: int) -> dict[str, float]:
        relative = relative_to_peak(estimate(total, runs)["decay_rate"])
        return {"decay_rate": math.sqrt(max(relative**2 - _CELL_ERROR**2, 0))}

    entries = min(population.steps * SIZE, ENTRIES_PER_CHUNK / _RUNS_PER_CHUNK)
    return Experiment(
        "population", None, entries, population.draw, estimate, noise, 0.01, _RUNS_PER_CHUNK
    )
