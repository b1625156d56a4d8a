"""High precision with python-flint. A ball is a number with a proven radius."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import arb, ctx

from blockage.methods.problem import Estimate, Problem
from blockage.model.floats import TINY

MAX_BITS = 2**16


def settle(compute: Callable[[], arb], bits: int, good_bits: int = 60) -> arb:
    """Raise the precision until the result has `good_bits` right."""
    while bits <= MAX_BITS:
        with ctx.workprec(bits):
            ball = compute()
        if ball.rel_accuracy_bits() >= good_bits:
            return ball
        bits *= 2
    raise ArithmeticError(f"the result did not settle within {MAX_BITS} bits")


def widened(ball: arb, error: arb | float) -> arb:
    return ball + arb(0, arb(error).abs_upper())


def scalar(ball: arb) -> Estimate:
    """A positive ball, which may lie past the range of a float."""
    if 1e-307 < ball.mid() < 1e307:
        return Estimate.of(float(ball.mid()), float(ball.rad()))
    return Estimate.from_log(float(ball.mid().log()), float(ball.rad() / ball.mid()))


def curve(balls: Sequence[arb]) -> Estimate:
    """Balls around numbers that are not negative."""
    values = np.array([max(float(ball.mid()), 0.0) for ball in balls])
    errors = np.array([float(ball.rad()) for ball in balls])
    underflow = np.array([not ball.is_zero() for ball in balls]) & (values + errors < TINY)
    return Estimate.of(np.where(underflow, 0, values), np.where(underflow, TINY, errors))


def means(problem: Problem, exits: arb) -> dict[str, Estimate]:
    """Both means from the exits, by Wald's identity."""
    with ctx.workprec(128):
        time = scalar((exits + problem.N) * problem.law.mean)
        return {
            "mean_time": time,
            "mean_exits": Estimate.of(0, 0) if exits.is_zero() else scalar(exits),
        }


def poisson_below(count: int, mean: arb) -> arb:
    """P(Poisson(mean) < count)."""
    return mean.gamma_upper(count, regularized=1)


def poisson_from(count: int, mean: arb) -> arb:
    """P(Poisson(mean) ≥ count)."""
    return mean.gamma_lower(count, regularized=1)


def poisson_at(count: int, mean: arb) -> arb:
    return (-mean).exp() * mean**count / arb.fac_ui(count)


def hazard_bound(N: int, x: float) -> arb:
    """λB, with B Erlang's loss formula: the blocking hazard of Poisson entries never exceeds it."""
    with ctx.workprec(128):
        odds = arb(1)
        for places in range(1, N):
            odds = 1 + odds * places / x
        return x / odds


def bits_of_rarity(N: int, x: float) -> int:
    """How many leading bits the survival of Poisson entries shares with 1."""
    return max(0, math.ceil(-float(hazard_bound(N, x).log()) / math.log(2)))
