"""Converting results in ball arithmetic (a midpoint and a radius) to estimates."""

from collections.abc import Sequence

import numpy as np
from flint import arb, ctx

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.model.floats import EPSILON


def scalar(ball: arb) -> Estimate:
    """A positive ball, which may lie past the range of a float."""
    if 1e-307 < ball.mid() < 1e307:
        return Estimate.of(float(ball.mid()), float(ball.rad()))
    return Estimate.from_log(float(ball.mid().log()), float(ball.rad() / ball.mid()) + EPSILON)


def curve(balls: Sequence[arb]) -> Estimate:
    """Balls around numbers that are not negative."""
    values = np.array([max(float(ball.mid()), 0.0) for ball in balls])
    errors = np.array([float(ball.rad()) for ball in balls])
    return Estimate.of_positive(values, errors, [not ball.is_zero() for ball in balls])


def means(problem: Problem, exits: arb) -> dict[str, Estimate]:
    """Both means from the exits, by Wald's identity."""
    with ctx.workprec(128):
        time = scalar((exits + problem.N) * problem.law.mean)
        return {
            "mean_time": time,
            "mean_exits": Estimate.of(0, 0) if exits.is_zero() else scalar(exits),
        }
