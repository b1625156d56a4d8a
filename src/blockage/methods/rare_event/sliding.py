"""Blocking windows that slide along one stream of tilted gaps.

At large N nearly every blocking window is followed at once by another, and only the last of a
cluster counts. Each window of a tilted stream is a fair draw and costs one gap instead of N − 1, so
a run tries thousands, and follows only as many as leave about two to outlast their cluster.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blockage.methods.sampling.histogram import REPRESENTABLE, Histogram, histogram_of
from blockage.methods.sampling.settings import Tally
from blockage.methods.sampling.tilting import below, slope_down_to, tilt
from blockage.methods.simulation import elementary
from blockage.methods.simulation.clock import ticks_for_windows
from blockage.methods.simulation.jit import kernel
from blockage.methods.simulation.samplers import Source, fill, histogram_source, restarted
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TIE, Array

ENDLESS = 2**62
_NUMBERS_PER_BATCH = 2**18
_PILOT_RUNS, _PILOT_ENTRIES = 8, 2**17
_U = np.uint64


class Rule(NamedTuple):
    """Times are in ticks."""

    gaps: int  # in a window
    windows: int  # in a run
    tau: int
    limit: int  # a window counts if it is shorter
    steepness: float
    log_unit: float  # a lighter window is followed only at random, and then with weight 1
    steps: int  # the ordinary gaps that are added at most
    horizon: float  # none is added past this length


class Followed(NamedTuple):
    """What some runs found."""

    weights: Array  # [run]: of all its blocking windows
    # [run, time]: the weight of the ordinary gaps that end by that time and after the one before.
    # A gap counts even if the window that it ends blocks.
    steps_by: Array
    # For each window that was followed by one that passed:
    run: Array
    weight: Array
    passed: Array  # how many passed in a row
    length: Array  # from its start to the last gap added


@kernel
def slide(
    tilted: Source,
    ordinary: Source,
    rule: Rule,
    uniforms: Array,
    times: Array,
    allowance: Array,
    scratch: tuple[Array, Array],
    found: Followed,
) -> tuple[int, int]:
    """Fill `found`. Returns the entries used, −1 if too many, and how many windows it lists."""
    stream, recent = scratch
    gaps, tau = rule.gaps, rule.tau
    entries = listed = tilted_used = tilted_count = used = count = 0
    for run in range(len(uniforms)):
        for i in range(len(stream)):
            while tilted_used == tilted_count:
                tilted_used, tilted_count = 0, fill(tilted)
            stream[i] = np.int64(tilted.gaps[_U(tilted_used)])
            tilted_used += 1
        entries += len(stream)
        window, credit = 0, uniforms[run]
        for i in range(gaps):
            window += stream[i]
        for first in range(rule.windows):
            window += stream[_U(first + gaps)] - stream[_U(first)]
            if window >= rule.limit:
                continue
            weight = elementary.exp(rule.steepness * (window - rule.limit) - rule.log_unit)
            found.weights[run] += weight
            if weight < 1:
                credit += weight
                if credit < 1:
                    continue
                credit, weight = credit - 1, 1.0
            total, length = window, float(window)
            passed = oldest = slot = 0
            while passed < rule.steps and length <= rule.horizon:
                while used == count:
                    used, count = 0, fill(ordinary)
                    if entries > allowance[0]:
                        return -1, 0
                gap = ordinary.gaps[_U(used)]
                used += 1
                entries += 1
                length += gap
                while slot < len(times) and length > times[_U(slot)]:
                    slot += 1
                if slot < len(times):
                    found.steps_by[run, _U(slot)] += weight
                ticks = np.int64(gap) if gap < tau else tau
                leaving = stream[_U(first + 1 + passed)] if passed < gaps else recent[_U(oldest)]
                total += ticks - leaving
                if total < tau:
                    break
                recent[_U(oldest)] = ticks
                oldest = oldest + 1 if oldest + 1 < gaps else 0
                passed += 1
            if passed:
                found.run[listed], found.weight[listed] = run, weight
                found.passed[listed], found.length[listed] = passed, length
                listed += 1
    return entries, listed


class Slider:
    """E[f; a window blocks] = exp(`log_scale`) · the mean over runs of Σ weight · f.

    About `followed` windows of a run are followed. With a `deadline` below Nτ/(N − 1) they are
    steered to leave room for a first gap.
    """

    def __init__(self, law: GapLaw, N: int, followed: float, deadline: float = math.inf) -> None:
        self._ticks = ticks = ticks_for_windows(law, N)
        gaps, per_tau = N - 1, ticks.per_tau
        limit = min(ticks.tau, int(ticks.through(np.array(min(deadline, 2.0)))))
        if ticks.table is None:
            cells = histogram_of(law, low=REPRESENTABLE).scaled(per_tau)
        else:
            atoms, repeats = np.unique(ticks.table, return_counts=True)
            cells = Histogram(atoms, np.zeros(len(atoms)), repeats / len(ticks.table))
        cells = below(cells, limit)
        self.entries_per_run = 3 * gaps
        self.log_scale = -math.inf
        if not len(cells.masses):
            return
        tilted = tilt(cells, slope_down_to(cells, per_tau * min(1 / gaps, deadline / N)))
        self._source = histogram_source(tilted.histogram, b"")
        self._rule = Rule(gaps, 2 * gaps, ticks.tau, limit, -tilted.slope, 0.0, 0, math.inf)
        # The chance of a blocking window is at most this.
        self.log_bound = gaps * tilted.log_norm - tilted.slope * limit
        unit = self._weight_of_a_run() / min(followed, self._rule.windows)
        self._rule = self._rule._replace(log_unit=math.log(unit))
        self.log_scale = self.log_bound + math.log(unit / self._rule.windows)

    def _weight_of_a_run(self) -> float:
        """The mean weight of a run, from a fixed pilot. It affects the cost but not the mean."""
        runs = max(_PILOT_RUNS, _PILOT_ENTRIES // self.entries_per_run)
        draw = self.chunks(lambda found: {"weight": found.weights.sum()}, steps=0)
        pilot = draw(b"pilot", runs, np.array([ENDLESS]))
        assert pilot is not None
        return float(pilot["weight"]) / runs or 1.0

    def chunks(
        self,
        score: Callable[[Followed], Tally],
        steps: int,
        t: Array | tuple[()] = (),
        horizon: float = math.inf,
    ) -> Callable[[bytes, int, Array], Tally | None]:
        """An experiment's `draw`. `score` gets batches of runs, with lengths in τ."""
        ticks = self._ticks
        to_ticks = ticks.per_tau * (1 + TIE * ticks.law.has_atoms)
        rule = self._rule._replace(steps=steps, horizon=horizon * to_ticks)
        times = np.asarray(t, float) * to_ticks
        batch = max(1, _NUMBERS_PER_BATCH // (rule.windows + len(times)))

        def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
            sources = restarted(self._source, key + b"tilted"), ticks.source(key)
            rng = np.random.default_rng(int.from_bytes(key))
            scratch = np.empty(rule.gaps + rule.windows, np.int64), np.empty(rule.gaps, np.int64)
            room = min(batch, runs) * rule.windows
            lists = [np.empty(room, kind) for kind in (np.int64, float, np.int64, float)]
            total: Tally = {"entries": np.array(0)}
            for first in range(0, runs, batch):
                uniforms = rng.random(min(batch, runs - first))
                found = Followed(
                    np.zeros(len(uniforms)), np.zeros((len(uniforms), len(times))), *lists
                )
                entries, listed = slide(*sources, rule, uniforms, times, allowance, scratch, found)
                if entries < 0 or total["entries"] + entries > allowance[0]:
                    return None
                run, weight, passed, length = (column[:listed] for column in lists)
                found = Followed(*found[:2], run, weight, passed, length / ticks.per_tau)
                tally = score(found) | {"entries": np.array(entries)}
                total = {name: total.get(name, 0) + part for name, part in tally.items()}
            return total

        return draw


def by_run(found: Followed, values: Array) -> Array:
    """Σ weight · value over the listed windows of each run."""
    return np.bincount(found.run, found.weight * values, len(found.weights)).astype(float)
