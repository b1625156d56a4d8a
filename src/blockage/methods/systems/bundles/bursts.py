"""Whether one burst of an uneven stream is likely to fill several channels of a bundle at once."""

import math
from functools import lru_cache

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.methods.systems import renewals, steady_hazard
from blockage.methods.systems.bundles.stages import shares_of
from blockage.model.distributions.base import GapLaw, special
from blockage.model.floats import TINY, Array

_MOST_AT_ONCE = 8  # channels
_AGES = np.append(0, np.geomspace(1e-3, 1e4, 300))[::5]


def in_one_burst(problem: Problem, alone: Array, in_time: Array, least_gain: float = 1.0) -> float:
    """How much it may add, relatively, that one burst of the stream fills several channels.

    For each stage, `alone` is one channel's hazard, and `in_time` the mean number of blockages in
    the time that there is. By Chernoff's bound, with the exponent I(r) for r full channels, they
    are likelier than if independent by a gain of exp(r I(1) − I(r)).
    """
    if problem.law.is_poisson:
        return 0.0
    shares, count, memory = (
        shares_of(problem),
        problem.system.channels,
        steady_hazard.memory(problem),
    )
    # Each further channel also finds a burst under way, and need not wait for one to begin.
    under_way = max(renewals.entries_within(problem.law, 1)[0].item() * problem.law.mean, 1)
    total = 0.0
    for stage in range(min(count - 1, _MOST_AT_ONCE)):
        more = np.arange(1, min(count - stage, _MOST_AT_ONCE))
        exponents = _exponents(problem, shares[stage], np.append(1, 1 + more))
        gains = (1 + more) * exponents[0] - exponents[1:] + more * math.log(under_way)
        ways = np.log(special().comb(count - stage - 1, more))
        at_once = np.minimum(ways + more * math.log(alone[stage] * memory + TINY) + gains, 0)
        in_turn = np.cumsum(np.log(np.minimum(in_time[stage + more] / more, 1) + TINY))
        added = np.exp(np.minimum(at_once - in_turn, 50)) * -np.expm1(in_turn)
        total += float(added @ -np.expm1(-(gains - math.log(least_gain)).clip(0)))
    return total


@lru_cache(maxsize=16)
def _growth(law: GapLaw) -> tuple[Array, Array]:
    """ln z and ln κ: if each entry earns the weight 1 + z, their product grows as exp(κt)."""
    gaps = law.quantile(np.append(np.geomspace(1e-100, 1e-3, 300), np.linspace(2e-3, 1, 500)[:-1]))
    masses = np.diff(law.cdf(gaps[:-1]), prepend=0, append=1)
    growths = np.geomspace(1e-6, 1e30, 600) / law.mean
    # κ solves (1 + z) E exp(−κ gap) = 1.
    decayed = np.outer(growths, gaps)
    z = (-np.expm1(-decayed) @ masses) / np.maximum(np.exp(-decayed) @ masses, 1e-200)
    return np.log(z), np.log(growths)


def _exponents(problem: Problem, share: float, counts: Array) -> Array:
    """Chernoff's exponent for N in so many channels, each with `share` of the stream."""
    tilts, widths = np.geomspace(1e-2, 200, 300), np.diff(_AGES)
    lasting = np.diff(problem.stays.capped_mean(_AGES)) / widths
    earned = counts[:, None, None] * share * np.outer(np.expm1(tilts), lasting) + TINY
    rates = np.exp(np.interp(np.log(earned), *_growth(problem.law), left=-np.inf))
    return np.asarray(np.max(problem.N * np.outer(counts, tilts) - rates @ widths, axis=1))
