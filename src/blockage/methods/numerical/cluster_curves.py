"""Curves in time for N ≤ 4 and any law with a density.

A cluster is a run of entries that follow each other within τ. The Markov chain of the last N − 2
gaps is followed in time through one cluster, and the renewal equation then joins the clusters.
"""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.renewal import (
    Cluster,
    eventful_times,
    gather,
    initial_value,
    renewal_curves,
    ripple_refusal,
    to_tolerance,
)
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.parametric import Exponential
from blockage.model.floats import EPSILON, TINY, Array
from blockage.numerics.lattice import TOO_REGULAR, hat_weights, narrow_peak, spread_masses
from blockage.numerics.spectra import MARGIN, Curves, Spectra, horizons, limit_of

_STEPS = {2: 4096, 3: 512, 4: 128}
# How many τ a cluster is followed for, on the lattices with steps of 1, 2 and 4. The coarser ones
# stop sooner, so that the differences between the lattices also show the error of stopping.
_CUTS = {1: 32, 2: 27, 4: 22}

# Nearly periodic gaps make a cluster's masses oscillate. `_fade_out` averages them over so many τ.
_FADE_OUT = 10


@dataclass(frozen=True)
class _History:
    """A cluster on the lattice of the chain. Past its end, its masses decay at this `fading`."""

    size: int
    entries: Array
    blockages: Array
    later_exits: Array
    first_exit: float
    fading: float | None
    # The largest relative distance of the last masses from that exponential decay.
    ripple: float = 0.0

    def on_lattice(self, step: float, cells: int) -> Cluster:
        positions = np.arange(len(self.entries)) / self.size / step
        rest = np.zeros(cells + 1)
        if self.fading:
            last = (len(self.entries) - 1) / self.size
            rest = hat_weights(Exponential(self.fading), step, cells, shift=last)
            rest *= self.size / self.fading

        def moved(masses: Array) -> Array:
            weights = np.append(masses[:-1], masses[-1] / (2 if self.fading else 1))
            return spread_masses(positions, weights, cells) + masses[-1] * rest

        return Cluster(
            moved(self.entries), moved(self.blockages), moved(self.later_exits), self.first_exit
        )


def _may_be_uneven(law: GapLaw) -> bool:
    """Whether the last masses of a cluster may be a poor guide to its tail."""
    return not law.is_builtin or narrow_peak(law) is not None


def _without_remainder(cluster: Cluster, long_gap: float) -> Cluster:
    """Count all that lies past the last node as blocking there.

    Otherwise the rounding error of a very long cluster's entries would swamp the earlier nodes.
    """
    cluster.blockages[-1] += long_gap * cluster.entries[-1]
    cluster.entries[-1] = cluster.later_exits[-1] = 0
    return cluster


def _follow(law: GapLaw, N: int, size: int, units: int, horizon: float) -> _History:
    """Step through at most `units` τ after a cluster's first entry."""
    short, long = hat_weights(law, 1 / size, size, high=1), float(law.sf(1))
    if N == 2:
        alone = spread_masses(np.zeros(1), np.ones(1), size)
        return _History(size, alone, short, 0 * alone, long, None)
    by_age, ended = _ages_in_time(short, N - 2, units)
    length = len(by_age[0])
    entries = by_age[0].sum(axis=1)
    blockages, exits = np.zeros((2, length + size + 1))
    exits[size : size + length] = long * entries
    no_entry = law.sf(np.arange(size + 1) / size)
    fatal = np.cumsum(by_age[-1], axis=1) - by_age[-1] / 2
    for wait in range(size + 1):
        blockages[wait : wait + length] += short[wait] * fatal[:, size - wait]
        # An earlier particle leaves after this wait if nothing enters meanwhile.
        # At age τ only half a node counts; a single short gap has only that half.
        leaving = by_age[0, :, size - wait] + by_age[1:, :, size - wait].sum(0) / (1 if wait else 2)
        exits[wait : wait + length] += leaving * no_entry[wait]
    window = short
    for _ in range(N - 2):
        window = np.convolve(window, short)[: size + 1]
    first_exit = 1 - window.sum() + window[-1] / 2
    # The first particle's exit is an atom at τ, and is kept apart.
    exits[size] = max(exits[size] - first_exit, 0)
    entries = np.append(entries, np.zeros(size + 1))
    if ended:
        return _History(size, entries, blockages, exits, first_exit, None)
    entries, blockages, exits = entries[:length], blockages[:length], exits[:length]
    if units > horizon and _may_be_uneven(law):
        # What comes after the horizon counts only by its mass, and may as well block.
        blockages[-1] += max(1 - blockages.sum() - long * entries.sum(), 0)
        return _History(size, entries, blockages, exits, first_exit, None)
    if narrow_peak(law):
        masses, fading, ripple = _fade_out(np.stack([entries, blockages, exits]), long, size)
        return _History(size, masses[0], masses[1], masses[2], first_exit, fading, ripple)
    # Every cluster ends in a blockage or a long gap: the mass still missing sets the rate.
    leak = blockages + long * entries
    missing = 1 - leak.sum() + leak[-1] / 2
    measured = math.log(entries[-1 - size] / entries[-1]) if entries[-1] else 1.0
    fading = size * leak[-1] / missing if missing > 1e-9 else measured
    return _History(size, entries, blockages, exits, first_exit, max(fading, 1e-300))


def _ages_in_time(short: Array, memory: int, units: int) -> tuple[Array, bool]:
    """[j, time, age]: entries that do not block, by the age of the (j + 1)-th entry before them.

    Also whether the cluster has died out. A state is the last `memory` gaps, the latest first.
    """
    size = len(short) - 1
    none = size + 1  # the gap before a cluster's first entry
    gaps = np.indices((none + 1,) * memory).reshape(memory, none + 1, -1)
    ages = np.minimum(np.cumsum(gaps, axis=0), none).reshape(memory, -1)
    chance = np.append(short, 0)[:, None]
    # passing[time, newer gaps, k] is the weight of the states whose oldest gap is at least k − 1
    # steps, with a half for a tie. Only the last τ is kept, in a ring.
    passing = np.zeros((none + 1, (none + 1) ** (memory - 1), none + 2))
    # A state comes from the time of the entry before, whose oldest gap must fill the window to τ.
    needed = np.maximum(size - gaps.sum(axis=0), -1) + 1
    source = (gaps[1] if memory == 2 else 0) * (none + 2) + needed - gaps[0] * passing[0].size

    def sum_passing(rows: Array, into: Array) -> None:
        longer = rows[:, ::-1].cumsum(axis=1)[:, ::-1]
        into[:, 0] = longer[:, 0]
        np.subtract(longer, rows / 2, out=into[:, 1:])

    by_age, total = [], 0.0
    for time in range(units * size + 2 * MARGIN):
        now = passing[time % (none + 1)]
        state = chance * passing.take(source + time % (none + 1) * now.size, mode="wrap")
        state[0], state[none, -1] = 0, time == 0
        rows = state.reshape(-1, none + 1)
        sum_passing(rows, now)
        # Gaps of zero steps come from this same time; after `memory` of them the next one blocks.
        for _ in range(memory):
            state[0] = chance[0] * now.take(source[0])
            sum_passing(rows[:1], now[:1])
        flat = state.ravel()
        by_age.append([np.bincount(age, flat, none + 1) if memory > 1 else flat for age in ages])
        if time % size == 0 and time > size:
            total = max(total, latest := float(np.sum(by_age[-size - 1 :])))
            if latest <= 1e-13 * total:
                return np.swapaxes(by_age, 0, 1), True
    return np.swapaxes(by_age, 0, 1), False


def _before_tau(law: GapLaw, N: int, step: float, cells: int, t: Array) -> Curves:
    """Until τ the channel blocks at the N-th entry, and nothing leaves."""
    spectra = Spectra(step, cells, law_end=law.largest)
    last_entry = spectra.of_early(hat_weights(law, step, cells)) ** N
    blocked, error = spectra.at(last_entry * spectra.running_sum, t)
    return {
        "blocked": (blocked, error),
        "survival": (1 - blocked, error),
        "blocking_density": spectra.at(last_entry / step, t),
        "flux": (0 * t, 0 * t),
        "exited": (0 * t, 0 * t),
    }


def _finest_step(N: int, horizon: float, roughness: int = 1) -> float:
    if horizon <= 1:
        return roughness * horizon / 2**13
    return max(roughness / _STEPS[N], horizon / max(2**17 / roughness**4, 512))


def lattice_refusal(problem: Problem) -> str | None:
    law, N, t = problem.law, problem.N, problem.t
    peak = narrow_peak(law)
    # The chain itself decides which windows block, however late the time.
    is_blurred = N > 2 and peak and peak.is_blurred_by(1 / _STEPS[N]) and law.cdf(1) > 0
    if is_blurred and np.any((t > 1) & eventful_times(problem)):
        return TOO_REGULAR
    return ripple_refusal(problem, partial(_finest_step, N))


def solve(problem: Problem) -> dict[str, Estimate]:
    # The roughest lattice has 32 steps in τ, and four in the width of a peak. Nothing is known of
    # the detail of a user's law.
    steps, peak = _STEPS[problem.N], narrow_peak(problem.law)
    roughest = min(steps / 32, 16, peak.width * steps / 4 if peak else math.inf)
    roughest = 2 ** math.floor(math.log2(max(roughest, 1))) if problem.law.is_builtin else 1
    return to_tolerance(problem, roughest, partial(_solve, problem))


def _solve(problem: Problem, roughness: int) -> dict[str, Estimate]:
    law, N = problem.law, problem.N

    @cache
    def history(coarseness: int) -> _History:
        # Following a cluster to the end buys only digits that a tolerance does not ask for.
        share = min(max(roughness, 2), 3) if problem.tolerance else 1
        cut = _CUTS[1] if narrow_peak(law) else _CUTS[coarseness] // share
        units = min(math.ceil(problem.horizon) + 1, cut)
        return _follow(law, N, _STEPS[N] // (coarseness * roughness), units, problem.horizon)

    def on_lattice(coarseness: int, horizon: float, t: Array) -> Curves:
        step = _finest_step(N, horizon, roughness)
        if peak := narrow_peak(law):  # at late times too, the step must not blur it
            widest = 2.0 ** math.floor(math.log2(peak.width / 4))
            step = min(step, max(_finest_step(N, horizon), widest))
        step *= coarseness
        cells = math.ceil(t[-1] / step) + MARGIN
        if horizon > 1:
            cluster = history(coarseness).on_lattice(step, cells)
            if _may_be_uneven(law):
                cluster = _without_remainder(cluster, float(law.sf(1)))
            return renewal_curves(law, cluster, step, t)
        curves = _before_tau(law, N, step, cells, t)
        if t[-1] == 1 and (first_exit := history(coarseness).first_exit):
            curves["flux"][0][-1] = first_exit * law.pdf(0)
        return curves

    groups = []
    for horizon, chosen in horizons(problem.t):
        t = problem.t[chosen]
        curves = limit_of(partial(on_lattice, horizon=horizon, t=t), law.is_builtin)
        if t[-1] > _CUTS[1] - _FADE_OUT and (peak := narrow_peak(law)):
            is_faded_out = (t > _CUTS[1] - _FADE_OUT) & peak.ripples_at(t)
            _add_ripple(curves, np.where(is_faded_out, history(1).ripple, 0))
        if (unresolved := _unresolved_exits(law, N, t, _STEPS[N] // roughness)).any():
            curves["exited"][1][:] += unresolved
            curves["flux"][1][:] += unresolved / np.where(unresolved > 0, t - 1, 1)
        groups.append((chosen, curves))
    return gather(problem, groups, lambda name: initial_value(problem, name))


def _unresolved_exits(law: GapLaw, N: int, t: Array, steps: int) -> Array:
    """A bound on the exits that the lattice may put on the wrong side of a time just after τ.

    If many gaps are far below one step, so are the times of the first few entries, and all the
    lattices let those particles leave together.
    """
    reach = 8 / steps
    if law.cdf(0.01 / steps) < 0.01:
        return np.zeros(len(t))
    # Particles leave only if a gap among the first N − 1 is too long for them to block.
    passing = min((N - 1) * float(law.sf(1 / (N - 1))), 1)
    later_ones = float(np.sum(law.cdf(reach) ** np.arange(2, N)))
    return passing * later_ones * ((t > 1) & (t < 1 + reach))


def _fade_out(masses: Array, long_gap: float, size: int) -> tuple[Array, float, float]:
    """Extrapolate the tail of a cluster of nearly periodic gaps, whose masses still oscillate.

    The `masses` are [entries, blockages, exits] at `size` nodes a τ. They are averaged over many
    periods, and blended into an exponential slowly enough that no mass is gained or lost. Returns
    the blended masses, their rate of decay, and the relative size of the ripple that was removed.
    """
    nodes = _FADE_OUT * size
    window = np.sin(np.linspace(0, math.pi, nodes)) ** 6
    window /= window.sum()
    leak = masses[1] + long_gap * masses[0]
    going_on = 1 - np.cumsum(leak) + leak / 2
    # The chance that the cluster goes on is 1 less the mass that has ended, which may lose its
    # digits.
    if going_on[-1] > 1e-7:
        fading = size * float(leak[-nodes:] @ window / (going_on[-nodes:] @ window))
    else:
        before, now = masses[0, -nodes - size : -size] @ window, masses[0, -nodes:] @ window
        fading = math.log(max(before, TINY) / max(now, TINY))
    fading = max(fading, 1e-300)

    shape = np.exp(-fading * np.arange(nodes) / size)
    smooth = np.outer(masses[:, -nodes:] @ window / (shape @ window), shape)
    excess = masses[:, -nodes:] - smooth
    blended = masses.copy()
    blended[:, -nodes:] = smooth + excess * (1 - np.cumsum(window)).clip(0)
    return blended, fading, float(np.max(np.abs(excess) / np.maximum(smooth, TINY)))


def _add_ripple(curves: Curves, ripple: Array) -> None:
    """Widen the errors. Over a period, a ripple moves an integral by less than one τ's worth."""
    share = np.minimum(ripple, 1)
    for density, integral in (("blocking_density", "blocked"), ("flux", "exited")):
        level, total = np.abs(curves[density][0]), np.abs(curves[integral][0])
        # The lattice has damped the ripple that was measured on it, hence the margin of 4. The
        # averaging lets a share of 2e-5 of a ripple through.
        curves[density][1][:] += level * ripple * 4
        curves[integral][1][:] += (level + 2e-5 * total) * share
    # Blended entries no longer follow from each other, so survival is better had from `blocked`.
    (survival, error), (blocked, blocked_error) = curves["survival"], curves["blocked"]
    error += np.abs(survival) * share
    better = (ripple > 0) & (blocked_error < error)
    survival[better], error[better] = 1 - blocked[better], blocked_error[better] + EPSILON
