"""The chance of being blocked by a time t.

Read backwards, a first blockage is a blocking window, then k − 1 ordinary gaps without another,
then the first gap. So blocked(t) is p times the mean number of k for which all that fits within t.
Past 4N gaps the window is forgotten, and the count goes on by the renewal function of the gaps.
"""

import math

import numpy as np
from numpy.random import Generator

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.rare_event.batches import fewest_for, in_batches, relative_error
from blockage.methods.rare_event.renewals import LATTICE_ERROR, Renewals
from blockage.methods.rare_event.routes import COMMON_FOR_CURVES
from blockage.methods.rare_event.windows import Windows, follow, ordinary_gaps
from blockage.methods.sampling.chunks import Experiment
from blockage.methods.sampling.rarity import rough_cluster, rough_window_probability
from blockage.methods.sampling.settings import Tally
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TIE, TINY, Array

# For this many gaps after the window, the first gap is integrated out instead of sampled
# (conditional Monte Carlo), since it may rarely be short enough.
_INTEGRATED = 3
_MOSTLY = 0.1


def experiment(problem: Problem, windows: Windows) -> Experiment:
    law, N = problem.law, problem.N
    t = problem.t * (1 + TIE * law.has_atoms)
    rough = rough_window_probability(law, N)
    to_the_end = rough * N > COMMON_FOR_CURVES
    steps = math.inf if to_the_end else 4 * N
    renewals = [] if to_the_end else [Renewals(law, max(time, 1.0)) for time in t]
    # Scores are in this unit, so that their squares fit in a float.
    units = np.maximum(law.cdf(t / N), 1e-300)
    if renewals:
        units = np.maximum(
            units, [r.by(time) for r, time in zip(renewals, t, strict=True)] * (t > 2)
        )

    def draw(rng: Generator, runs: int) -> Tally:
        sums, weight = windows.draw(rng, runs)
        first_gap = ordinary_gaps(law, rng, weight.shape)
        head = _fits(law, t[:, None] - sums[-1])
        tail, lasting = np.zeros_like(head), np.zeros(len(weight))
        entries = runs * N
        # The hazard is estimated from the first 4N steps, so these are taken even beyond the last
        # time.
        horizon = t[-1] if to_the_end or t[-1] < 2 else math.inf
        for done, going, alive, lengths in follow(law, rng, sums, steps, horizon):
            entries += alive.size
            if done + len(alive) == steps:
                lasting[going] = alive[-1]
                for i, renewal in enumerate(renewals):
                    tail[i, going] = alive[-1] * renewal.by(t[i] - lengths[-1])
                alive, lengths = alive[:-1], lengths[:-1]
            exact = max(_INTEGRATED - 1 - done, 0)
            for row in range(exact):
                head[:, going] += alive[row] * _fits(law, t[:, None] - lengths[row])
            ends = np.where(alive[exact:], lengths[exact:] + first_gap[going], np.inf)
            for i, time in enumerate(t):
                head[i, going] += np.count_nonzero(ends <= time, axis=0)
        score = (head + tail) * weight / units[:, None]
        return {
            "entries": np.array(entries),
            "sum": score.sum(axis=1),
            "squares": (score**2).sum(axis=1),
            "head": head @ weight / units,
            "tail": tail @ weight / units,
            "lasting": lasting @ weight,
        }

    def relative_errors(total: Tally, runs: int) -> Array:
        relative = relative_error(total, runs)
        if not may_miss_long_runs(problem):
            return relative
        return np.maximum(relative, N / runs * (t > 2))

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        scale = np.exp(windows.log_scale + np.log(units / runs))
        value, tail = scale * total["sum"], scale * total["tail"]
        relative = relative_errors(total, runs)
        error = value * np.nan_to_num(relative, posinf=0)
        error[~np.isfinite(relative)] = math.inf
        hazard = math.exp(windows.log_scale) * float(total["lasting"]) / runs
        for i in np.flatnonzero(tail > 0):
            # The count must stop at the first blockage; that also damps the error.
            unkilled = float(renewals[i].by(t[i]))
            kept, damping = renewals[i].stopping(t[i], hazard)
            # Blockage is taken to be independent of the gaps before it, and the renewal function
            # to be smooth; the second fails by up to one entry for measured gaps.
            model = 1.5 * N * hazard + LATTICE_ERROR + law.has_atoms * 0.5 / max(unkilled, 1)
            value[i] = scale[i] * total["head"][i] + tail[i] * kept
            error[i] = math.hypot(error[i] * damping, tail[i] * kept * model)
        return {"blocked": as_chances(value, error, total["sum"] > 0)}

    def noise(total: Tally, runs: int) -> dict[str, float]:
        return {"blocked": float(relative_errors(total, runs).max())}

    kind = f"rare horizon {min(float(problem.t[0]), N / (N - 1))!r}"
    entries = N + min(steps, 1 / rough)
    draw_chunk = in_batches(N + len(t), draw, fewest_for(N))
    return Experiment(
        kind, t.tolist(), entries, draw_chunk, estimate, noise, rough_cluster(law, N) - 1
    )


def may_miss_long_runs(problem: Problem) -> bool:
    """Whether most windows block, but now and then about N in a row may pass.

    One such run, if it has not been drawn yet, would add N to the summed scores.
    """
    return problem.N > 4 and rough_window_probability(problem.law, problem.N) > _MOSTLY


def as_chances(value: Array, error: Array, positive: Array) -> Estimate:
    underflow = (value < TINY) & positive
    return Estimate.of(
        np.where(underflow, 0, np.minimum(value, 1)), np.where(underflow, TINY, error)
    )


def _fits(law: GapLaw, room: Array) -> Array:
    """The chance that a gap is no longer than `room`."""
    return np.where(room < 0, 0, law.cdf(room))
