"""Poisson entries at any N, in floats. docs/background/computed-methods.md has the formulas.

Sums give survival up to 2τ. Later times come from the long-time law, survival → A exp(−γt), or from
a bound where hardly any channel lasts that long.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem, means_from_exits, means_from_log_exits
from blockage.model.distributions.base import special
from blockage.model.floats import EPSILON, LOG_RANGE, Array
from blockage.numerics.poisson import log_poisson_at, log_poisson_below, log_poisson_from
from blockage.numerics.quadrature import gauss_rule

# From this many √N above N, under one channel in a million lasts 2τ.
_OVERLOAD = 3
# The amplitude from Lambert's roots takes N² steps.
_MOST_ROOTS = 30_000
# Wherever the series for the long-time law diverge, as few channels last this many τ.
_LATE = 100
# Survival falls as √θ after τ, and steeply at high load: panels in √θ, with two Gauss rules.
_PANELS = np.array([0, 1 / 16, 1 / 4, 1])
_RULES = (16, 12)


def holds(N: int, x: float) -> bool:
    """Whether the long-time law can be had."""
    return series_hold(N, x) or (N <= _MOST_ROOTS and x < N + _OVERLOAD * math.sqrt(N))


def refusal(problem: Problem, observable: str) -> str | None:
    N, x = problem.N, problem.law.tail_rate
    if holds(N, x):
        return None
    light = f"λτ ≤ N − {EDGE}√N"
    if problem.family == "decay":
        return f"it needs λτ < N + {_OVERLOAD}√N, and beyond N = {_MOST_ROOTS:,}, {light}"
    t = problem.t
    if x >= N + _OVERLOAD * math.sqrt(N) or (t.size and np.all((t <= START) | (t >= _LATE))):
        return None
    short = f", or t ≤ {START}τ or t ≥ {_LATE}τ" if t.size else ""
    return f"at this N it needs {light}, or λτ ≥ N + {_OVERLOAD}√N{short}"


def cost(problem: Problem) -> float:
    sums = int(np.count_nonzero((problem.t > 0) & (problem.t < START)))
    if problem.family == "means":
        sums = (len(_PANELS) - 1) * sum(_RULES)
    N, x = problem.N, problem.law.tail_rate
    roots = 5e-9 * N**2 if holds(N, x) and not series_hold(N, x) else 0
    return 3e-3 + roots + sums * (3e-4 + 3e-6 * math.sqrt(problem.N))


def solve(problem: Problem) -> dict[str, Estimate]:
    if problem.family == "decay":
        law = LongTimeLaw(problem.N, problem.law.tail_rate)
        return {"decay_rate": Estimate.from_log(law.log_decay, law.rounding)}
    return _means(problem) if problem.family == "means" else _curves(problem)


def _curves(problem: Problem) -> dict[str, Estimate]:
    N, x, t = problem.N, problem.law.tail_rate, problem.t
    rows = [np.reshape([chances(N, x, time) for time in t[t <= START].tolist()], (-1, 4)).T]
    if len(late := t[t > START]):
        rows.append(_by_the_law(LongTimeLaw(N, x), late) if holds(N, x) else _bounded(N, x, late))
    survival, survival_error, blocked, blocked_error = np.concatenate(rows, axis=1)
    return {
        "survival": Estimate.of_positive(survival, survival_error, t > 0),
        "blocked": Estimate.of_positive(blocked, blocked_error, t > 0),
    }


def _by_the_law(law: "LongTimeLaw", t: Array) -> Array:
    """Survival, its error, `blocked` and its error, as rows."""
    exponent = np.exp(law.log_exponent(t))
    survival, blocked = np.exp(-exponent), -np.expm1(-exponent)
    error = survival * (law.miss(t) + exponent * law.rounding)
    return np.stack([survival, error + EPSILON * survival, blocked, error + EPSILON * blocked])


def _bounded(N: int, x: float, t: Array) -> Array:
    """The same rows from a bound: to be open at t, a channel must pass each stretch of 2τ."""
    one, two = (chances(N, x, time) for time in (1, START))
    pairs, odd = np.divmod(np.floor(t), START)
    half = (two.survival + two.survival_error) ** pairs * one.survival**odd / 2
    return np.stack([half, half, 1 - half, half + EPSILON])


def _means(problem: Problem) -> dict[str, Estimate]:
    """Of the entries that come while the channel is open, all but N leave."""
    N, x = problem.N, problem.law.tail_rate
    log_first_exit = log_poisson_below(N - 1, x)
    if log_first_exit < -LOG_RANGE:
        return means_from_log_exits(problem, log_first_exit, 0)
    if holds(N, x):
        law = LongTimeLaw(N, x)
        # For so late a blockage, the first few τ are lost in the rounding of the mean.
        if law.decay < 1e-9:
            log_entries = math.log(x) + law.log_amplitude - law.log_decay
            log_exits = log_entries + math.log1p(-N * math.exp(-log_entries))
            return means_from_log_exits(problem, log_exits, law.rounding)
        at_start = math.exp(law.log_amplitude - START * law.decay)
        late = at_start / law.decay
        late_error = at_start * law.summed_miss + late * law.rounding
    else:
        one, two = (chances(N, x, time) for time in (1, START))
        late = late_error = (two.survival + two.survival_error) / one.blocked / 2
    (second, second_error), (rival, _) = (_time_open_after_tau(N, x, nodes) for nodes in _RULES)
    # E[N − entries by τ], where that is positive: its two terms nearly cancel at high load.
    terms = (N - x) * math.exp(log_first_exit), N * math.exp(log_poisson_at(N - 1, x))
    exits = x * (second + late) - sum(terms)
    error = x * (second_error + 2 * abs(second - rival) + late_error)
    return means_from_exits(problem, exits, error + rounding(N, x) * sum(map(abs, terms)))


def _time_open_after_tau(N: int, x: float, nodes: int) -> tuple[float, float]:
    """The integral of survival from τ to 2τ, and that of its error."""
    points, weights = gauss_rule(nodes)
    widths = np.diff(_PANELS)[:, None]
    roots = (_PANELS[:-1, None] + widths * points).ravel()
    found = np.array([chances(N, x, 1 + root**2)[:2] for root in roots.tolist()])
    value, error = 2 * (widths * weights).ravel() * roots @ found
    return float(value), float(error)


# Up to 2τ. Until τ the N-th entry blocks, and the next τ follows by the reflection principle.

# A chance with a logarithm under minus this is 0 in floats, even times the largest count.
_VANISHED = LOG_RANGE + 70


class Chances(NamedTuple):
    survival: float
    survival_error: float
    blocked: float
    blocked_error: float


def chances(N: int, x: float, t: float) -> Chances:
    """For 0 ≤ t ≤ 2."""
    mean = x * min(t, 1)
    if mean == 0:
        return Chances(1, 0, 0, 0)
    log_open, log_blocked = log_poisson_below(N, mean), log_poisson_from(N, mean)
    share = rounding(N, mean)
    if t <= 1 or min(log_open, log_blocked) < -_VANISHED:
        survival, blocked = math.exp(log_open), math.exp(log_blocked)
        return _from_smaller(survival, survival * share, blocked, blocked * share)
    survival, survival_size, blocked, blocked_size = _sliding_sums(N, x, t - 1)
    return _from_smaller(survival, survival_size * share, blocked, blocked_size * share)


def rounding(N: int, mean: float) -> float:
    """The relative error of Poisson probabilities near N, from the terms of their logarithms."""
    logarithm = min(-float(log_poisson_at(N, mean)), _VANISHED)
    return 16 * EPSILON * (64 + min(abs(N - mean), N + _VANISHED) + math.sqrt(N) + logarithm)


def _from_smaller(
    survival: float, survival_error: float, blocked: float, blocked_error: float
) -> Chances:
    """The smaller of the two has the more digits, and gives the other."""
    if survival < blocked:
        survival = max(survival, 0)
        return Chances(survival, survival_error, 1 - survival, survival_error + EPSILON)
    return Chances(1 - blocked, blocked_error + EPSILON, blocked, blocked_error)


def _sliding_sums(N: int, x: float, theta: float) -> tuple[float, float, float, float]:
    """Survival and `blocked` at 1 + θ, each followed by the size of the terms that make it."""
    m, staying = x * theta, x * (1 - theta)
    if staying:
        # The count that stays throughout is about x(1 − θ). At high load the open channels have
        # fewer, by up to (N/x)², and at low load the blocked ones have up to N(1 − θ). Counts
        # more than 10√N beyond these add nothing.
        margin = 10 * (math.sqrt(N) + 4)
        fewest = max(0, math.floor(min(x, N * N / x) * (1 - theta) - margin))
        most = min(N - 1, math.ceil(max(x, N) * (1 - theta) + margin))
        k = np.arange(N - most, N - fewest + 1)
        log_weight, full = log_poisson_at(N - k, staying), math.exp(log_poisson_from(N, staying))
    else:
        k, log_weight, full = np.array([N]), np.zeros(1), 0.0

    # Each of these runs from k − 3 for the first k, to the last k.
    first, last = int(k[0]), int(k[-1])
    log_p = log_poisson_at(np.arange(first - 3, last + 1), m)
    log_below = np.logaddexp.accumulate(np.append(log_poisson_below(first - 2, m), log_p[1:]))
    log_from = np.logaddexp.accumulate(np.append(log_poisson_from(last, m), log_p[-2::-1]))[::-1]

    both_fit = np.exp(log_weight + 2 * log_below[2:-1])
    one_fills = np.exp(log_weight + log_from[3:]) * (1 + np.exp(log_below[2:-1]))
    touching = (k - 1) * np.exp(log_weight + log_p[3:] + log_p[1:-2])
    drifting = (k - 1 - m) * np.exp(log_weight + log_p[3:] + log_below[:-3])
    between, size = float((touching + drifting).sum()), float((touching + abs(drifting)).sum())
    fit, fills = float(both_fit.sum()), full + float(one_fills.sum())
    return fit - between, fit + size, fills + between, fills + size


# The long-time law. In light traffic γ and A are summed from series. Near the critical load λτ = N
# these diverge, but γ is then of order 1, so the roots of Lambert's W give it in floats.

# The series need λτ ≤ N − EDGE·√N. Beyond that they diverge, or silently reach a wrong branch.
EDGE = 1.2
# The law is used from this time on.
START = 2
_MAX_STEPS = 200


def series_hold(N: int, x: float) -> bool:
    # A load that is meant to lie on the edge may have been rounded past it.
    return x <= (N - EDGE * math.sqrt(N)) * (1 + 1e-9)


class LongTimeLaw:
    """γ and ln A. Both are kept as multiples of a unit, which may lie below any float."""

    def __init__(self, N: int, x: float) -> None:
        # `miss` is _miss_size × _miss_base^⌊t/2⌋ / _miss_fading^(t − 2). Its numbers are fitted to
        # the determinants, with a margin of 2.
        if series_hold(N, x):
            self._sum_series(N, x)
            self._miss_size = 0.09 * self.decay / (1 + 8 * self.decay)
            self._miss_base, self._miss_fading = self.decay, 7.0
        else:
            self._solve_for_roots(N, x)
            self._miss_size = 0.04 * self.decay**2 / (1 + self.decay)
            self._miss_base, self._miss_fading = 1.0, 4.0
        unit = math.exp(self.log_unit)
        self.log_amplitude = self._log_amplitude * unit
        self.log_decay = self.log_unit + math.log(self._decay)

    @property
    def decay(self) -> float:
        return self._decay * math.exp(self.log_unit)

    def _solve_for_roots(self, N: int, x: float) -> None:
        def step(decay: float) -> float:
            w = _roots(N, math.log(x) + (decay - x) / N)
            return float((decay - x + w.sum()).real / (1 + np.sum(w / (N + w)).real))

        self.log_unit, self._decay = 0.0, _newton(step, N)
        w = _roots(N, math.log(x) + (self._decay - x) / N)
        self._log_amplitude = _log_amplitude(w, x)
        self.rounding = 64 * EPSILON * N**2  # ln A is a sum of N² terms

    def _sum_series(self, N: int, x: float) -> None:
        self.log_unit = float(log_poisson_at(N, x))
        unit = math.exp(self.log_unit)
        # The terms fall by at least this much in their logarithm, less γ.
        fall = float(log_poisson_at(N, N)) - self.log_unit
        j = np.arange(1, min(200, 2 + math.ceil(120 / fall)))
        log_terms = log_poisson_at(j * N, j * x) - self.log_unit

        decay = 0.0
        for _ in range(_MAX_STEPS):
            b = np.exp(log_terms + j * decay * unit)
            total = float(b @ (1 / j))
            previous, decay = decay, total * (N - x - x * _excess_of_exp(total * unit))
            if abs(decay - previous) <= 4 * EPSILON * decay:
                break
        else:
            raise ArithmeticError("the series for the decay rate did not converge")

        y = x * math.exp(total * unit)
        tails = np.exp([log_poisson_from(k * N + 1, k * y) - self.log_unit for k in j.tolist()])
        pairs = N * unit * float(b @ (1 / (j[:, None] + j)) @ b)
        slope = (N - y) * float(b.sum())
        slope_term = -math.log1p(-slope * unit) / unit if slope * unit > EPSILON else slope
        self._decay = decay
        self._log_amplitude = pairs + slope_term - total - 2 * float(tails @ (1 / j))
        # Relative, of γ and of γt − ln A: it is the absolute rounding of ln b_1.
        self.rounding = 16 * EPSILON * (16 + N - x + abs(self.log_unit))

    def log_exponent(self, t: Array) -> Array:
        """ln(γt − ln A), for t ≥ START."""
        return self.log_unit + np.log(self._decay * t - self._log_amplitude)

    def miss(self, t: Array) -> Array:
        """A bound on the relative distance of survival from the law, for t ≥ START and N ≥ 5."""
        return (
            self._miss_size * self._miss_base ** np.floor(t / 2) * self._miss_fading ** (START - t)
        )

    @property
    def summed_miss(self) -> float:
        """A bound on the integral of the miss from START on, over the survival at START.

        The miss changes sign about twice in each τ, so half of the integral of its bound covers it.
        """
        return float(self.miss(np.array(START))) / (math.log(self._miss_fading) + self.decay) / 2


def first_exits(N: int, x: float) -> tuple[Array, Array]:
    """The chances of fewer than m exits before the blockage, and of at least m, for m = 1 to N.

    Look back from an entry that finds c = N − 1 inside. The j-th entry before it had found the
    channel full too if the (c + j)-th came within τ before that. By the ballot theorem, the first
    such j comes at the age s with the density Binomial(j − 1; c, s) Poisson(j − 1; xs) x/j.
    """
    c, k, (s, weights) = N - 1, np.arange(N - 1)[:, None], gauss_rule(2 * N + 30)
    log_ways = math.lgamma(N) - special().gammaln(N - k) - 2 * special().gammaln(k + 1)
    logs = log_ways + k * np.log(x * s * s) + (c - k) * np.log1p(-s) - x * s
    none_before = np.maximum(1 - np.cumsum(x / (k + 1) * np.exp(logs) @ weights), 0)
    ended = np.append(0, np.cumsum(np.exp(log_poisson_at(c, x)) * none_before))
    return special().gammainc(c, x) + ended, special().gammaincc(c, x) - ended


def law_of_entries(N: int, x: float) -> tuple[float, float]:
    """(ln C, ln z), where the chance that the first n entries do not block tends to C/zⁿ.

    The generating function of those chances is x ∫ exp((z − 1)xt) p_s(t) dt, with survival taken
    at the load xz. Its pole lies where γ = (z − 1)x. Both results have an absolute error of about
    N² roundings, so they are of no use if blockage is very rare.
    """

    def step(log_z: float) -> float:
        w = _roots(N, math.log(x) + log_z - x / N)
        return float((w.sum().real - x) / (N * np.sum(w / (N + w)).real))

    log_z = _newton(step, 1)
    w = _roots(N, math.log(x) + log_z - x / N)
    slope = float(np.sum(w / (N + w)).real)
    return _log_amplitude(w, x * math.exp(log_z)) + math.log(x * (1 + slope) / (N * slope)), log_z


def _roots(N: int, log_size: float) -> Array:
    """The roots of `exact.determinants.roots`, with ln x + (γ − x)/N given as `log_size`."""
    turns = np.exp(2j * math.pi * np.arange(1, N) / N)
    return N * special().lambertw(-math.exp(log_size) / N * turns, tol=1e-14)


def _log_amplitude(w: Array, x: float) -> float:
    """ln of `exact.determinants.amplitude`. It is positive, so only its factors' sizes count."""
    N = len(w) + 1
    pairs = math.fsum(np.log(np.abs((w[:i] - w[i]) / x)).sum() for i in range(1, N - 1))
    singles = np.sum((N - 1) * np.log(np.abs(w / x)) + np.log(np.abs(N + w)))
    return float(2 * pairs - singles - math.log(abs(1 - np.sum(1 / (N + w)))))


def _newton(step: Callable[[float], float], scale: float) -> float:
    """Newton's method from 0, until the steps are lost in the rounding of numbers of this scale."""
    root = 0.0
    for _ in range(_MAX_STEPS):
        root -= (change := step(root))
        if abs(change) < 1e-12 * scale:
            return root
    raise ArithmeticError("Newton's method for the decay rate did not converge")


def _excess_of_exp(s: float) -> float:
    """(exp(s) − 1)/s − 1, for the small s that occur."""
    return sum(s**k / math.factorial(k + 1) for k in range(12, 0, -1))
