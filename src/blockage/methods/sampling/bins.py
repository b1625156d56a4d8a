"""Curves in time from simulated runs, whose events are counted up to each time and in a bin."""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.errors import batch_error, proportion
from blockage.methods.sampling.rarity import burst_of_exits
from blockage.methods.sampling.settings import Tally
from blockage.model.floats import Array

TABLES = ("entered_open", "exited_blocked")


def density_bins(t: Array) -> tuple[Array, Array]:
    """[start, end) around each time, for τ = 1. No bin straddles τ or overlaps its neighbour."""
    half = np.maximum(0.05, 0.02 * t)
    half = np.where(t > 0, np.minimum(half, t / 4), half)
    spacing = np.diff(t) / 2
    half[:-1] = np.minimum(half[:-1], spacing)
    half[1:] = np.minimum(half[1:], spacing)
    start = np.maximum(t - half, np.where(t >= 1, 1.0, 0.0))
    end = np.where(t < 1, np.minimum(t + half, 1.0), t + half)
    touching = np.abs(start[1:] - end[:-1]) <= 1e-14 * t[1:]
    end[:-1][touching] = start[1:][touching]
    return start, end


def curves(problem: Problem, total: Tally, runs: int, long_run: float = 0.0) -> dict[str, Estimate]:
    """From counts that run first over the times, and then over their bins.

    "blocked" and the tables count runs. "exits" and "closed" are tallied for `batch_error`.
    `long_run` is the exits of a run that survives its start, if that may be too rare to be seen.
    """
    t, system = problem.t, problem.system
    by_t, in_bin = slice(len(t)), slice(len(t), None)
    start, end = density_bins(t)
    width, started = end - start, _has_started(problem, t)
    blocked, error = proportion(total["blocked"], runs)
    found = {
        "survival": ((runs - total["blocked"][by_t]) / runs, error[by_t] * started),
        "blocked": (blocked[by_t], error[by_t] * started),
        "blocking_density": (blocked[in_bin] / width, error[in_bin] / width),
    }
    if {"exited", "flux"} & set(problem.observables):
        exits = total["exits"][0] / runs
        soonest = 0 if problem.stays.cv else min(1, system.reopen_after)
        # One more run, if it stayed open, would add all the exits of a run, or of a bin.
        rate = min(sum(problem.rates) * system.peak_factor, problem.N * system.channels)
        rare = np.maximum(burst_of_exits(problem, t - soonest), np.minimum(long_run, rate * t))
        one_run = np.append(exits[by_t] + rare, 1 + width * rate)
        error = batch_error(total["exits"], total["batch_squares"], runs, one_run)
        can_exit = (t >= soonest) & _has_started(problem, np.maximum(t - soonest, 0))
        found["exited"] = exits[by_t], error[by_t] * can_exit
        found["flux"] = exits[in_bin] / width, error[in_bin] / width * (end > soonest)
    if "closed" in total:
        closed, channels = total["closed"][:, by_t], system.channels
        # In one more run, about √M of the M channels might differ from the usual number.
        error = batch_error(closed, total["batch_squares"], runs, math.sqrt(channels))
        found["open_fraction"] = 1 - closed[0] / runs / channels, error / channels * started
    found |= {name: proportion(total[name], runs) for name in TABLES if name in total}
    return {name: Estimate.of(*found[name]) for name in problem.observables}


def _has_started(problem: Problem, t: Array) -> Array:
    """Whether anything can have entered by then."""
    schedule = problem.system.schedule
    first = schedule.pieces.first_entry if schedule else 0.0
    return np.asarray(t >= first if problem.law.has_atoms else t > first)
