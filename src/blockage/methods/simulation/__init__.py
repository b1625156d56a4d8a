"""Monte Carlo simulation of the plain channel. numba is imported only when it is needed."""

import math

import numpy as np

from blockage.fingerprint import digest
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import MIN_RUNS, sample
from blockage.methods.sampling.rarity import window_estimates
from blockage.model.channel import Channel
from blockage.model.floats import TIE, Array

# For Poisson entries. Any other law takes about 2 ns more.
_SECONDS_PER_ENTRY = {"means": 1.5e-9, "curves": 3e-9, "stationary": 2e-8}
# Each gap loses half a tick, which shifts a window by N/2 ticks against its spread of 1/√N. While
# the horizon times N^1.5 stays under this, the chance of blocking moves by less than a thousandth.
_SHARP_CLOCK = 5e14
# A run for the space-time picture is drawn in blocks, and given up after so many entries.
_BLOCK, _MAX_ENTRIES = 2**16, 2**24


def refusal(problem: Problem, observable: str) -> str | None:
    if problem.family == "stationary":
        law = problem.law
        if problem.N > 2 and law.has_atoms and law.smallest == law.largest:
            return "with equal gaps the rejection-free process never forgets its start"
    if problem.family == "curves":
        if problem.horizon > 1e11 * min(problem.first_time, 1):
            return "one simulation cannot cover times that differ by more than a factor of 1e11"
        if problem.N > 1000 and problem.horizon > (longest := _SHARP_CLOCK / problem.N**1.5):
            return f"at this N, rounding limits the simulation to t ≤ {longest:.2g}τ"
    return None


def cost(problem: Problem) -> float:
    sampling = problem.sampling
    runs = sampling.runs or max(MIN_RUNS, _relative_variance(problem) / sampling.target**2)
    if problem.family == "stationary":
        per_run = problem.N * (50 + problem.horizon)
    else:
        horizon = problem.horizon if problem.family == "curves" else math.inf
        per_run = window_estimates(problem.law, problem.N).entries_by(horizon)
    per_entry = _SECONDS_PER_ENTRY[problem.family] + (0 if problem.law.is_poisson else 2e-9)
    return 2e-3 + min(runs * per_run, sampling.max_entries) * per_entry


def _relative_variance(problem: Problem) -> float:
    """Of one run, for the hardest of the observables."""
    if problem.family == "stationary":
        return 1.0
    rarity = window_estimates(problem.law, problem.N)
    if "mean_exits" in problem.observables:
        return 2 / rarity.passing - 1
    if problem.family == "means":
        return rarity.exits / (rarity.exits + problem.N)
    # A bin, or a cell of a table, holds about a twentieth of the runs.
    usual = 1.0 if set(problem.observables) <= {"survival", "blocked"} else 20
    if "survival" in problem.observables:
        # To survive until the first time, about one window in each τ must pass.
        first = float(problem.t[0])
        usual += 1 / max(rarity.passing ** math.floor(min(first, 1e9)), 1e-100) - 1
    if "blocked" in problem.observables:
        return usual - 2 + 1 / rarity.blocked_by(problem.horizon)
    return usual


def solve(problem: Problem) -> dict[str, Estimate]:
    from blockage.methods.simulation import rejection_free, windows

    if problem.family == "stationary":
        return sample(problem, rejection_free.experiment(problem))
    experiment = windows.for_means if problem.family == "means" else windows.for_curves
    return sample(problem, experiment(problem))


def last_entries(channel: Channel, seed: int, count: int) -> Array:
    """The last `count` entry times of one run, for its picture; none if it is too long."""
    law, places = channel.entries, channel.N - 1
    rng = np.random.default_rng(int(digest([law.identity, channel.N, channel.tau, seed]), 16))
    times = np.empty(0)
    for _ in range(_MAX_ENTRIES // _BLOCK * channel.can_block):
        fresh = np.cumsum(law.quantile(rng.random(_BLOCK))) + times[-1:].sum()
        times = np.append(times[-max(count, places) :], fresh)
        slack = channel.tau * TIE + 8 * np.spacing(times[places:])
        blocking = np.flatnonzero(times[places:] - times[:-places] < channel.tau - slack)
        if len(blocking):
            return times[: blocking[0] + places + 1][-count:]
    return np.empty(0)
