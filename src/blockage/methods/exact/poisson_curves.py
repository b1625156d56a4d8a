"""Curves and tables of Poisson entries, at any time.

Determinants give the first few τ, until they meet the long-time law; that gives the rest.
"""

import math
from collections import defaultdict
from functools import cache, cached_property
from itertools import zip_longest

import numpy as np
from flint import arb, ctx

from blockage.methods.core import ball_estimates
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.exact.determinants import Pieces, Table, Tail, decay_rate, split_time, volumes
from blockage.model.floats import EPSILON, Array
from blockage.numerics import balls
from blockage.numerics.balls import (
    bits_of_rarity,
    hazard_bound,
    poisson_at,
    poisson_below,
    poisson_from,
    widened,
)

# Up to this N all five curves are given; above it, survival and blocked.
SMALL_N = 10
# Up to this N determinants are affordable; above it, only t ≤ τ and t ≥ SETTLED are given.
LARGE_N = 100
# From this time on the long-time law holds to 1e-10 for any N, if λτ ≤ N.
SETTLED = 20.0
# Beyond this load only N = 2 is given, and no channel is open at τ as far as floats can tell.
MAX_CURVE_LOAD = 1e4

Values = dict[str, arb]


class PoissonCurves:
    def __init__(self, N: int, x: float, horizon: float) -> None:
        self.N, self.x, self.horizon = N, x, horizon
        self._tolerance = 2e-13 if N <= SMALL_N else 1e-7
        self._hazard = hazard_bound(N, x).mid()
        self._bits = 300 + 5 * N + bits_of_rarity(N, x)

    @cached_property
    def tail(self) -> Tail:
        return Tail(self.N, self.x)

    @cached_property
    def _entry_rate(self) -> float:
        """Entries in each τ of a history that stays open: x (1 − dγ/dx)."""
        slope = (decay_rate(self.N, self.x * 1.001) - self.tail.decay) / (self.x * 0.001)
        return min(self.x * (1 - float(slope)), self.N - 1)

    def sums(self, units: int, theta: arb, mix: arb | None = None) -> list[arb]:
        """For each L, exp(−xL) Σ xⁿ V(L, n), to twice the digits that `blocked` needs.

        At high load, histories with few entries drop out.
        """
        N, x, rate = self.N, arb(self.x), self._entry_rate
        spread = math.sqrt(min(rate, N - rate) * units)
        depth = int((N - rate) * units + rate * (1 - float(theta)) + 10 * spread) + 20 + N
        while self._bits <= balls.MAX_BITS:
            with ctx.workprec(self._bits):
                sums, left_out = [], []
                for L, row in enumerate(volumes(N, units, theta, mix, depth)):
                    total = arb(0)
                    for volume in reversed(row):
                        total = total * x + volume
                    # The terms are log-concave in n, so the last one kept bounds those left out.
                    fewest = N * (L + 1) - depth
                    left_out.append(fewest * row[fewest] * x**fewest / total if fewest > 0 else 0)
                    sums.append(total * (-x * L).exp())
            allowed = self._tolerance**2 * self._hazard.min(1)
            if not all(total.rad() < allowed * total.mid() for total in sums):
                self._bits += self._bits // 2
            elif not all(share < allowed for share in left_out):
                depth += depth // 3
            else:
                return [total.mid() for total in sums]
        raise ArithmeticError("the determinants did not converge")

    def direct(self, theta: float, units: int) -> list[arb]:
        """Survival at θ, 1 + θ, …, for `units` of them."""
        fall = (
            widened(arb(1), 2 * self._tolerance**2 * self._hazard.min(1))
            * (-arb(self.x) * theta).exp()
        )
        return [total * fall for total in self.sums(units, arb(theta))]

    @cached_property
    def junction(self) -> tuple[int, arb]:
        """The time at which the long-time law takes over, and its relative error from there."""
        needed, units = math.floor(self.horizon) + 1, 3
        allowed = self._tolerance * self.tail.decay.min(1)
        while units < needed:
            survival = self.direct(1.0, units)
            with ctx.workprec(self.tail.bits):
                misses = [abs(p / self.tail.survival(L + 1) - 1) for L, p in enumerate(survival)]
            # The difference oscillates as it decays, so one small value is not enough.
            for L in range(2, units):
                miss = (misses[L] + misses[L - 1] / 4).abs_upper()
                if miss < allowed or survival[L] < arb("1e-330") or L == 79:
                    return L + 1, 2 * miss
            fading = float((miss / (misses[units // 2] + misses[units // 2 - 1])).mid().log())
            more = float((allowed / miss).mid().log()) / min(
                fading / (units - 1 - units // 2 or 1), -0.1
            )
            units = min(80, units + max(2, min(math.ceil(more) + 1, 2 * units)))
        return needed, arb(0)

    def early(self, t: float) -> Values:
        """Before τ nothing has left, and the channel blocks at the N-th entry."""
        mean = arb(self.x) * t
        return {
            "survival": poisson_below(self.N, mean) if t else arb(1),
            "blocked": poisson_from(self.N, mean) if t else arb(0),
            "blocking_density": self.x * poisson_at(self.N - 1, mean),
            "flux": arb(0),
            "exited": arb(0),
        }

    def overloaded(self) -> Values:
        """From τ on, where the chance of being open at τ bounds everything."""
        nothing = widened(arb(0), self.x * poisson_below(self.N, arb(self.x)))
        values = dict.fromkeys(("survival", "blocking_density", "flux", "exited"), nothing)
        return values | {"blocked": 1 - nothing}

    def late(self, t: float, miss: arb) -> Values:
        survival = self.tail.survival(t)
        # What the law leaves out changes faster than the law itself.
        density = widened(self.tail.decay * survival, (40 + self.x) * miss * survival)
        survival = widened(survival, miss * survival)
        return {"survival": survival, "blocked": 1 - survival, "blocking_density": density}

    def survival_only(self, times: list[float]) -> list[Values]:
        """For large N: a determinant for each distinct θ."""
        found: dict[float, Values] = {}
        by_theta: dict[float, list[float]] = defaultdict(list)
        settled = self.x <= self.N
        unsettled = [t for t in times if not (settled and t >= SETTLED)]
        self.horizon = max(unsettled, default=0)
        for t in times:
            if t <= 1:
                found[t] = self.early(t)
            elif t > self.horizon:
                found[t] = self.late(t, 1e-10 * self.tail.decay.min(1))
            elif (settled or t > SETTLED) and t > self.junction[0]:
                found[t] = self.late(t, self.junction[1])
            else:
                by_theta[round(t - math.ceil(t) + 1, 13) or t - math.ceil(t) + 1].append(t)
        for theta, group in by_theta.items():
            survival = self.direct(theta, math.ceil(group[-1]))
            for t in group:
                p = survival[math.ceil(t) - 1]
                p = widened(p, 1e-13 * self._hazard * p)  # θ was rounded
                found[t] = {"survival": p, "blocked": 1 - p}
        return [found[t] for t in times]

    def all_five(self, times: list[float], with_exits: bool) -> list[Values]:
        """For small N: polynomials in θ, so that slopes and integrals come with the values."""
        if self.horizon < 1:
            return [self.early(t) for t in times]
        units, miss = self.junction
        pieces = self._pieces(units, with_exits)
        end = self._fitted(pieces, units - 1, 1.0)
        values = []
        for t in times:
            if t < units:
                values.append(self.early(t) if t < 1 else self._fitted(pieces, *split_time(t)))
                continue
            late = self.late(t, miss)
            if with_exits:
                # By now the flux is a fixed multiple of survival.
                flux = widened(end["flux"], (40 + self.x) * miss * end["flux"])
                fall = -self.tail.decay * (arb(t) - units)
                late["flux"] = flux * fall.exp()
                late["exited"] = end["exited"] - flux * fall.expm1() / self.tail.decay
            values.append(late)
        return values

    def _pieces(self, units: int, with_exits: bool) -> Pieces:
        """Survival on each of the first `units` intervals, and for the exits the room inside."""
        mixes = [None, (1 / arb(self.x)).mid()] if with_exits else [None]

        def polynomials(theta: arb) -> Table:
            columns = [self.sums(units, theta, mix) for mix in mixes]
            return [list(row) for row in zip(*columns, strict=True)]

        nodes = self.N + 12 + int(3 * math.sqrt(self.x) + max(self.x - self.N, 0) / 2)
        allowed = 1e-12 * self.tail.decay.min(1)
        while True:
            pieces = Pieces(self.N, self.x, units, nodes, polynomials)
            if all(
                errors[0] * pieces.steepness < allowed * abs(pieces.value(L, 0.0)[0].mid())
                for L, errors in enumerate(pieces.errors)
            ):
                return pieces
            nodes += nodes // 2

    def _fitted(self, pieces: Pieces, L: int, theta: float) -> Values:
        (survival, *room), slopes = pieces.value(L, theta), pieces.slope(L, theta)
        values = {"survival": survival, "blocked": 1 - survival, "blocking_density": -slopes[0]}
        if room:
            # Entries are accepted at rate x while open; each has left, is inside, or is stuck.
            values["flux"] = self.x * survival + slopes[1]
            exited = self.x * pieces.integral(L, theta)[0] - self.N + room[0]
            values["exited"] = arb(0) if (L, theta) == (1, 0) else exited
        return values


def solve(problem: Problem, names: list[str]) -> dict[str, Estimate]:
    N, x, times = problem.N, problem.law.tail_rate, problem.t.tolist()
    curves = PoissonCurves(N, x, problem.horizon)
    most_blocked = hazard_bound(N, x) * problem.horizon
    with ctx.workprec(256 + bits_of_rarity(N, x) + N * int(math.log2(1 + x))):
        if x > MAX_CURVE_LOAD:
            values = [curves.early(t) if t < 1 else curves.overloaded() for t in times]
        elif N <= SMALL_N:
            values = curves.all_five(times, with_exits=bool({"flux", "exited"} & set(names)))
        elif most_blocked < arb("1e-310"):
            blocked = [widened(arb(0), most_blocked) if t else arb(0) for t in times]
            values = [{"survival": 1 - b, "blocked": b} for b in blocked]
        else:
            values = curves.survival_only(times)
    return {name: ball_estimates.curve([at_t[name] for at_t in values]) for name in names}


# The tables `entered_open`, q(n,t), and `exited_blocked`, h(m,t).

# q over n and h over m, at one time.
Tables = tuple[list[arb], list[arb]]


def _table_pieces(N: int, x: float, units: int) -> Pieces:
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


def tables(problem: Problem) -> dict[str, Estimate]:
    N, x = problem.N, problem.law.tail_rate
    # So many τ come from determinants. Later times continue them.
    units = min(math.floor(problem.horizon) + 1, 40 if N <= 3 else 26 if N <= 5 else 18)
    pieces = _table_pieces(N, x, units)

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
