"""The curves of a bundle, from the rates and the delays of its stages."""

from typing import NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.systems import renewals, steady_hazard
from blockage.methods.systems.bundles.stages import MAX_CURVE_CHANNELS, curves_of_stages
from blockage.model.distributions.base import special
from blockage.model.floats import TINY, Array

_LIGHT = 0.5  # entries within a channel's memory
_FEW_CHANNELS = 8


class Stages(NamedTuple):
    rates: Array
    errors: Array  # relative
    delays: Array
    doubts: Array  # the error of each delay
    independent: int  # how many of the errors are


def curves(problem: Problem, stages: Stages) -> dict[str, Estimate]:
    count, t = len(stages.rates), problem.t
    lengths = 1 / stages.rates
    # A stage counts in proportion to the time that it can take of t.
    weights = np.minimum(lengths, t[:, None])
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), TINY)
    spread = weights @ stages.errors
    if stages.independent > 1:
        spread = np.sqrt(weights**2 @ stages.errors**2)
    if count <= MAX_CURVE_CHANNELS:
        shifted = (t - stages.delays.sum()).clip(0)
        found = curves_of_stages(stages.rates, shifted, stages.doubts.sum() + spread * shifted)
        early = curves_of_stages(
            stages.rates, (t - stages.delays[0]).clip(0), stages.doubts[0] + spread * t
        )
        late, soon = found["open_fraction"], early["open_fraction"]
        error = np.maximum(late.error, soon.error) + abs(late.value - soon.value) / 2
        found["open_fraction"] = Estimate.of((late.value + soon.value) / 2, error)
        too_soon = (t > 0) & (t < 3 * stages.delays.sum())
        found = {
            name: Estimate.of(one.value, np.where(too_soon, 1, one.error))
            for name, one in found.items()
        }
        return found | _in_light_traffic(problem, stages, spread)
    by_time = [_many_stages(stages, time, error) for time, error in zip(t, spread, strict=True)]
    (blocked, share), (blocked_error, share_error) = np.transpose(by_time, (1, 2, 0))
    return {
        "blocked": Estimate.of(blocked, blocked_error),
        "survival": Estimate.of(1 - blocked, blocked_error),
        "open_fraction": Estimate.of(share, share_error),
    }


def light_cluster(problem: Problem) -> renewals.Cluster | None:
    """For a few channels and gaps that are not Poisson, if the whole stream is light."""
    law, system = problem.law, problem.system
    if (
        law.is_poisson
        or law.has_atoms
        or not renewals.NEARLY_PERIODIC < law.cv < 3
        or system.reopens
    ):
        return None
    if system.channels > _FEW_CHANNELS or steady_hazard.memory(problem) > _LIGHT * law.mean:
        return None
    return renewals.cluster(law, problem.stays, problem.N - 1)


def _in_light_traffic(problem: Problem, stages: Stages, spread: Array) -> dict[str, Estimate]:
    """Each blockage starts the stream afresh, so the stages last as for Poisson entries, on a clock
    that counts the ways in which they can follow each other."""
    if not (cluster := light_cluster(problem)):
        return {}
    law, count, t = problem.law, len(stages.rates), problem.t
    # Each blockage takes the time to gather. In a burst, the next may be under way by then.
    crowding = renewals.entries_within(law, cluster.age)[0].item()
    lags = count * cluster.age * (1 + min(0.1 + crowding, 1) * np.array([0, -1, 1]))
    clocks, errors = np.transpose(
        [[renewals.poisson_time(law, max(time - lag, 0), count) for time in t] for lag in lags],
        (2, 0, 1),
    )
    clock = clocks[0]
    doubt = np.max(np.abs(clocks - clock), axis=0) + errors[0] + spread * clock
    doubt += count * crowding * law.mean * max(law.cv**2 - 1, 0)
    # The clock is exact only while no stage is likely to be over, or once the stream has settled.
    doubt += np.abs(t - clock) * np.minimum(stages.rates.sum() * law.mean * (1 + law.cv**2), 1)
    found = curves_of_stages(stages.rates, clock, doubt)
    too_soon = (t > 0) & (t < 3 * lags[0])
    return {
        name: Estimate.of(found[name].value, np.where(too_soon, 1, found[name].error))
        for name in ("blocked", "survival")
    }


def _many_stages(stages: Stages, t: float, spread: float) -> tuple[Array, Array]:
    """`blocked` and `open_fraction` at t, and their errors.

    The end of each stage gets the shifted gamma law with its first three cumulants (Pearson's type
    III). The error is the difference from the gamma law with the first two.
    """
    longest = float(np.max(1 / stages.rates))
    mean, variance, third = (np.cumsum((1 / stages.rates / longest) ** k) for k in (1, 2, 3))
    delays, doubts = np.cumsum(stages.delays), np.cumsum(stages.doubts)

    def ended(time: Array, scale: Array) -> Array:
        shape = variance / scale**2
        chances = special().gammainc(
            shape, (shape + ((time - delays) / longest - mean) / scale).clip(0)
        )
        return np.array([chances[-1], 1 - chances.mean()])

    value = ended(np.array(t), third / variance)
    error = abs(ended(np.array(t), variance / mean) - value)
    shifts = [ended(t + sign * (doubts + spread * t), third / variance) for sign in (-1, 1)]
    return value, (error + np.max(np.abs(np.array(shifts) - value), axis=0) + 1e-14) * (t > 0)
