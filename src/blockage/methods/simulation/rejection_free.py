"""The rejection-free process, T(n) = max(T(n−1), T(n−N+1) + τ) + gap, and its correlations.

A run is an independent trajectory: a burn-in that is discarded, then ORIGINS consecutive entries
from each of which the later entries are timed.
"""

from typing import NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.bins import density_bins
from blockage.methods.sampling.chunks import Experiment
from blockage.methods.sampling.errors import standard_error
from blockage.methods.sampling.rarity import rough_entries
from blockage.methods.sampling.settings import Tally
from blockage.methods.simulation.jit import kernel
from blockage.methods.simulation.samplers import Source, fill, make_source
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.parametric import Geometric
from blockage.model.floats import Array

ORIGINS = 32


class Sums(NamedTuple):
    """Over runs; the first axis holds the sum and the sum of squares."""

    waiting: Array  # [2]
    pairs: Array  # [2, bin]
    pairs_by_order: Array  # [2, bin, n]


@kernel
def follow_trajectories(
    source: Source,
    N: int,
    start_up: int,
    runs: int,
    allowance: Array,
    start: Array,
    end: Array,
    sums: Sums,
    scratch: tuple[Array, Array, Array, Array, Array],
) -> int:
    """Fill `sums` and return the entries used; −1 if the allowance runs out first."""
    bins, orders = len(start), sums.pairs_by_order.shape[2]
    pairs, by_order, origins, next_bin, recent = scratch
    # A longer gap would end every count anyway, so gaps are capped to keep the times precise.
    cap = 2 + (end[-1] if bins else 0.0)
    entries = used = count = 0
    for _ in range(runs):
        recent[:] = -np.inf
        next_bin[:] = 0
        now = waiting = 0.0
        n, oldest, finished = -start_up, 0, 0
        while finished < ORIGINS:
            while used == count:
                used, count = 0, fill(source)
                if entries > allowance[0]:
                    return -1
            wait = max(recent[oldest] + 1 - now, 0.0)
            now += wait + min(source.gaps[used], cap)
            recent[oldest] = now
            oldest = oldest + 1 if oldest < N - 2 else 0
            used += 1
            entries += 1
            if n < 0 and oldest == 0:
                for place in range(N - 1):
                    recent[place] -= now
                now = 0.0
            for origin in range(finished, min(n, ORIGINS)):
                delay, at = now - origins[origin], next_bin[origin]
                while at < bins and delay >= end[at]:
                    at += 1
                next_bin[origin] = at
                if at == bins:
                    finished = origin + 1
                elif delay >= start[at]:
                    pairs[at] += 1
                    if n - origin < orders:
                        by_order[at, n - origin] += 1
            if 0 <= n < ORIGINS:
                origins[n] = now
                waiting += wait
            n += 1
        sums.waiting[0] += waiting
        sums.waiting[1] += waiting**2
        for at in range(bins):
            if pairs[at]:
                sums.pairs[0, at] += pairs[at]
                sums.pairs[1, at] += pairs[at] ** 2
                pairs[at] = 0
                for order in range(orders):
                    sums.pairs_by_order[0, at, order] += by_order[at, order]
                    sums.pairs_by_order[1, at, order] += by_order[at, order] ** 2
                    by_order[at, order] = 0
    return entries


def start_up(problem: Problem) -> float:
    """The number of entries to discard."""
    law, places = problem.law, problem.N - 1
    if places == 1:
        return 1
    low, middle, high = (float(q) for q in law.quantile([0.16, 0.5, 0.84]))
    if places * middle >= 2:
        return 40 * places
    # In a full channel each entry time drifts round a circle of length τ by one gap's spread σ a
    # turn, and the slowest pattern fades as exp(−2π²σ²/τ²) a turn.
    spread = float(law.gaps.clip(0, 1).std()) if isinstance(law, Empirical) else (high - low) / 2
    if isinstance(law, Geometric):
        spread = law.cv * law.mean
    return min(places * (40 + 1 / max(spread, 1e-9) ** 2), 1e18)


def experiment(problem: Problem) -> Experiment:
    start, end = density_bins(problem.t)
    # Rounded gaps can land on an edge; this puts them on the same side every time.
    slack = 1 - 1e-10 * problem.law.has_atoms
    orders = (problem.n_max + 1) * ("partial_correlation" in problem.observables)
    discard = int(start_up(problem))

    def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
        sums = Sums(np.zeros(2), np.zeros((2, len(start))), np.zeros((2, len(start), orders)))
        scratch = (
            np.zeros(len(start)),
            np.zeros((len(start), orders)),
            np.zeros(ORIGINS),
            np.zeros(ORIGINS, np.int64),
            np.zeros(problem.N - 1),
        )
        source = make_source(problem.law, key)
        entries = follow_trajectories(
            source, problem.N, discard, runs, allowance, start * slack, end * slack, sums, scratch
        )
        return None if entries < 0 else {"entries": np.array(entries), **sums._asdict()}

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        def mean(
            name: str, per: Array | float, offset: float = 0, known_zero: Array | bool = False
        ) -> Estimate:
            error = np.where(known_zero, 0, standard_error(total[name][0], total[name][1], runs))
            return Estimate.of(
                offset + total[name][0] / (runs * ORIGINS * per), error / (ORIGINS * per)
            )

        width = end - start
        too_soon = (end <= 1) & (problem.N == 2)
        found = {
            "mean_gap": mean("waiting", 1.0, offset=problem.law.mean),
            "correlation": mean("pairs", width, known_zero=too_soon),
            "partial_correlation": mean("pairs_by_order", width[:, None], 0, too_soon[:, None]),
        }
        return {name: found[name] for name in problem.observables}

    followed = min(
        rough_entries(problem.law, 1000, problem.horizon), problem.N * (problem.horizon + 1)
    )
    entries = discard + ORIGINS + followed
    return Experiment("rejection-free", [problem.t.tolist(), orders], entries, draw, estimate)
