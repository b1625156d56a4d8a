"""The tables `entered_open`, q(n,t), and `exited_blocked`, h(m,t), for Poisson entries."""

import math
from functools import cache
from itertools import zip_longest

import numpy as np
from flint import arb, ctx

from blockage.methods.analytic import ball_estimates
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.exact.determinants import Pieces, Table, split_time, volumes
from blockage.model.floats import EPSILON, Array
from blockage.numerics import balls
from blockage.numerics.balls import bits_of_rarity, hazard_bound

# q over n and h over m, at one time.
Tables = tuple[list[arb], list[arb]]


def _pieces(N: int, x: float, units: int) -> Pieces:
    """q(n,t) for every n, at a precision that holds its digits."""

    def polynomials(theta: arb) -> Table:
        return [
            [fall * power * v for power, v in zip_longest(powers, row, fillvalue=arb(0))]
            for fall, row in zip(falls, volumes(N, units, theta), strict=True)
        ]

    bits = 256 + bits_of_rarity(N, x) + 7 * N * units
    while bits <= balls.MAX_BITS:
        with ctx.workprec(bits):
            falls = [(-arb(x) * L).exp() for L in range(units)]
            powers = [arb(x) ** n for n in range((N - 1) * units + 2)]
            survival = sum(polynomials(arb(0.5))[-1], arb(0))
            if survival.rad() < 1e-35 * survival * hazard_bound(N, x).min(1):
                return Pieces(N, x, units, 40 + N + int(5 * math.sqrt(x)), polynomials)
        bits += bits // 2
    raise ArithmeticError("the determinants did not converge")


def solve(problem: Problem) -> dict[str, Estimate]:
    N, x = problem.N, problem.law.tail_rate
    # So many τ come from determinants. Later times continue them.
    units = min(math.floor(problem.horizon) + 1, 40 if N <= 3 else 26 if N <= 5 else 18)
    pieces = _pieces(N, x, units)

    @cache
    def at(L: int, theta: float) -> Tables:
        if L and not theta:  # from the left, what has not begun is exactly 0
            return at(L - 1, 1.0)
        q, time = pieces.value(L, theta), pieces.integral(L, theta)
        # An n-th entry that came has blocked, or is the latest, or was followed by another.
        return q, [x * (time[n - 1] - time[n]) - q[n] for n in range(N, len(q))]

    names = ("entered_open", "exited_blocked")
    found = {name: np.zeros((2, *problem.shape(name))) for name in names}
    with ctx.workprec(320 + bits_of_rarity(N, x) + 2 * int(x)):
        for i, t in enumerate(problem.t.tolist()):
            L, theta = split_time(t)
            if t == 0:
                rows = [np.array([[1.0], [0.0]]), np.zeros((2, 1))]
            elif units > L:
                rows = [_floats(table) for table in at(L, theta)]
            else:
                history = [at(units - back, theta) for back in (3, 2, 1)]
                rows = _continued(history, L - units + 1, N * (L + 2))
            for name, row in zip(names, rows, strict=True):
                kept = min(row.shape[1], found[name].shape[2])
                found[name][:, i, :kept] = row[:, :kept]
    return {name: Estimate.of(*found[name]) for name in names}


def _floats(table: list[arb]) -> Array:
    if not table:
        return np.zeros((2, 1))
    estimate = ball_estimates.curve(table)
    return np.stack([estimate.value, estimate.error])


def _continued(history: list[Tables], steps: int, size: int) -> list[Array]:
    """Go on by whole τ. The error is the change on starting one τ earlier."""
    latest, earlier = (
        _extend(history[1], history[2], steps, size),
        _extend(history[0], history[1], steps + 1, size),
    )
    rows = []
    for value, other, table in zip(latest, earlier, history[-1], strict=True):
        error = 2 * np.abs(value - other).max() + (50 + 4 * steps) * EPSILON * value.max()
        rows.append(np.stack([value, np.full(size, error + _floats(table)[1].max())]))
    return rows


def _extend(before: Tables, now: Tables, steps: int, size: int) -> tuple[Array, Array]:
    """At long times each τ multiplies the generating function over n by one fixed factor."""
    survival = [sum(q, arb(0)).mid() for q, _ in (before, now)]
    old, new = (
        np.fft.rfft([float(p / total) for p in q], size)
        for (q, _), total in zip((before, now), survival, strict=True)
    )
    # Frequencies at which the transform is already below its rounding error are dropped.
    usable = (np.abs(new) > 1e-15) & (np.abs(new) <= np.abs(old) * (1 + 1e-12))
    exponent = np.log(new[usable] / old[usable])
    exponent[0] = 0
    exponent += min(float((survival[1] / survival[0]).log()), -1e-200)
    power, powers_summed = np.zeros((2, len(new)), complex)
    power[usable] = np.exp(steps * exponent)
    powers_summed[usable] = np.exp(exponent) * np.expm1(steps * exponent) / np.expm1(exponent)
    q = float(survival[1]) * np.fft.irfft(new * power, size)
    gained = [float(after - prior) for prior, after in zip(before[1], now[1], strict=True)]
    h = np.fft.irfft(np.fft.rfft(gained, size) * powers_summed, size)
    h[: len(gained)] += [float(value) for value in now[1]]
    return np.maximum(q, 0), np.maximum(h, 0)
