"""Bounds on the survival of Poisson entries, and on the means.

The paper's two closures of the equation for q(n,t) give the last s entries a weight w(s):
exp(−x) xˢ/s! for the upper bound, and exp(−x) times P(Poisson(x) ≥ s) for the lower. The upper is
tight when blockage is rare; the lower grows only as (λτ)⁻³.

The tight lower bound is that the hazard never exceeds λB, with B Erlang's loss formula. It holds
for any law of the stays, and a reopening does not move the first blockage.
"""

import math
from itertools import accumulate

import numpy as np
from flint import arb, ctx

from blockage.methods.core import ball_estimates
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.model.floats import EPSILON, Array
from blockage.numerics import balls
from blockage.numerics.balls import hazard_bound, poisson_at, poisson_below, poisson_from
from blockage.numerics.spectra import invert


def cost(problem: Problem) -> float:
    if problem.method == "erlang_lower":
        return 1e-4
    per_place = 1e-3 + 4e-6 * min(problem.law.rate, 2e4) if len(problem.t) else 3e-4
    return per_place * problem.N


def solve(problem: Problem) -> dict[str, Estimate]:
    if problem.method == "erlang_lower":
        return _erlang_lower(problem)
    N, x, upper = problem.N, problem.law.tail_rate, problem.method == "kernel_upper"
    if problem.family == "means":
        return ball_estimates.means(problem, balls.settle(lambda: _exits(N, arb(x), upper), 128))
    return {"survival": _survival(N, x, problem.t, upper)}


def _leak(N: int, x: arb, upper: bool) -> arb:
    """1 − Σ w(s). For the lower kernel it is never below x²/2 or so, and precision covers that."""
    if upper:
        return poisson_from(N - 1, x)
    return 1 - sum(_weights(N, x, upper))


def _weights(N: int, x: arb, upper: bool) -> list[arb]:
    """The tails are summed here, since Arb's own takes up to half a second for some counts."""
    chances = [poisson_at(s, x) for s in range(N - 1)]
    if upper:
        return chances
    return [chances[0] * (1 - below) for below in accumulate(chances[:-1], initial=arb(0))]


def _exits(N: int, x: arb, upper: bool) -> arb:
    """Σ a(n) over n ≥ N, where a(n) = Σ w(s) a(n − 1 − s) is λ times the time open with n in."""
    first = poisson_below(N - 1, x)
    later = sum(weight * (s + first) for s, weight in enumerate(_weights(N, x, upper)))
    return first + later / _leak(N, x, upper)


def _survival(N: int, x: float, t: Array, upper: bool) -> Estimate:
    from scipy import special, stats

    chances = stats.poisson.pmf(np.arange(N - 1), x)
    leak = float(balls.settle(lambda: _leak(N, arb(x), upper), 128))

    def transform(u: Array) -> Array:
        """Of the sum of q(n,t) over n ≥ N."""
        step, delay = x / (u + x), np.exp(-u)
        # At each s: the weight, q̃(N − 1 − s), and the sum of q̃ from N − s to N − 1.
        reach = np.ones_like(u)
        weights, fed, first, between = np.zeros((4, len(u)), complex)
        for s, chance in enumerate(chances):
            weight = chance if upper else math.exp(-x) * reach
            weights += weight
            fed += weight * between
            earlier = step ** (N - s) / x
            first += chance * earlier
            between += earlier
            reach = step * (reach - delay * chance)
        first *= step * delay
        if upper:
            escape = (u + x * leak - x * weights * np.expm1(-u)) / (u + x)
        else:
            escape = 1 - step * delay * weights
        return (first + step * delay * (fed + weights * first) / escape)[:, None]

    value, error = special.gammaincc(N, x * t), np.full(len(t), 1e-14)
    later = t > 1
    if later.any():
        rest, rest_error = invert(transform, t[later], lambda time: 100 * (1 + x) / time**2, 1e-10)
        value[later] += rest[:, 0]
        error[later] += rest_error[:, 0]
    if not upper:
        error += 10 * N * EPSILON * np.minimum(x * t, 1 / leak)
    return Estimate.of(np.clip(value, 0, 1), error)


def _erlang_lower(problem: Problem) -> dict[str, Estimate]:
    x = problem.law.tail_rate
    hazard = hazard_bound(problem.N, x)
    with ctx.workprec(128):
        if problem.family == "curves":
            return {
                "survival": ball_estimates.curve([(-hazard * t).exp() for t in problem.t.tolist()])
            }
        exits = x / hazard - problem.N
        return {
            "mean_time": ball_estimates.scalar(1 / hazard),
            "mean_exits": ball_estimates.scalar(exits) if exits > arb(0) else Estimate.of(0, 0),
        }
