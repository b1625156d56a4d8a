"""Curves of two Poisson streams with a fixed stay and no limit, one τ at a time.

With q = exp(−a − b), the chance X of being open with none of stream b inside obeys
X′(t) = −b X(t) + q b Y(t − 1), and Y likewise with a and b exchanged. Within a τ each function is a
mean over the number n of entries since that τ began, and its terms follow by recurrence in n.
"""

import math

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.methods.core.routing import MAX_SECONDS
from blockage.model.floats import EPSILON, TINY, Array
from blockage.numerics.poisson import poisson_weights

_MAX_LOAD = 1e4
# The curves settle slowly only where they fall fast: by this many τ they have settled or vanished.
_UNITS = 400
_SETTLED = 1e-14
_NAMES = ("survival", "blocking_density", "flux", "blocked", "exited")


def refusal(problem: Problem) -> str | None:
    if sum(problem.rates) > _MAX_LOAD:
        return f"curves are limited to {_MAX_LOAD:g} entries in a τ"
    return "so many times would take too long" if cost(problem) > MAX_SECONDS else None


def cost(problem: Problem) -> float:
    return 0.05 + 5e-8 * len(problem.t) * _terms(sum(problem.rates))


def _terms(total: float) -> int:
    return math.ceil(total + 10 * math.sqrt(total)) + 30


def solve(problem: Problem) -> dict[str, tuple[Array, Array]]:
    """Values and errors."""
    t, total = problem.t, sum(problem.rates)
    values, hazards = np.zeros((len(t), len(_NAMES))), []
    unit, streams, drift = 0, _Streams(*problem.rates), 0.0
    while True:
        terms = streams.next_unit()
        now = np.flatnonzero((t >= unit) & (t < unit + 1))
        for batch in np.array_split(now, 1 + len(now) * len(terms) // 2**20):
            means = total * (t[batch, None] - unit)
            values[batch] = poisson_weights(np.arange(len(terms)), means) @ terms
        unit += 1
        survival, density, flux, blocked, exited = streams.at_end @ terms
        if t[-1] < unit:
            break
        late = t >= unit
        if unit > 1 and survival * (1 + total) < TINY:
            values[late] = 0, 0, 0, blocked, exited
            break
        hazards.append(np.array([density, flux]) / max(survival, TINY))
        if unit > 4:
            drift = float(np.max(np.ptp(hazards[-4:], axis=0) / np.maximum(hazards[-1], TINY)))
            if drift < _SETTLED or unit == _UNITS:
                fall = density / survival * (t[late] - unit)
                time_open = -np.expm1(-fall) * survival / density
                values[late, :3] = np.outer(np.exp(-fall), [survival, density, flux])
                values[late, 3:] = np.c_[blocked + time_open * density, exited + time_open * flux]
                break
    rounding = 8 * EPSILON * (len(terms) + total * math.log1p(total)) * np.minimum(t + 1, unit)
    log_size = np.abs(np.log(np.where(values > 0, values, 1)))
    errors = values * (rounding + 20 * drift * (t >= unit))[:, None] * (1 + log_size)
    return {name: (values[:, k], errors[:, k]) for k, name in enumerate(_NAMES)}


def _sums_before(terms: Array) -> Array:
    return np.append(0, np.cumsum(terms)[:-1])


class _Streams:
    """The state at a whole number of τ. Each pair is for the streams a and b."""

    def __init__(self, a: float, b: float) -> None:
        self.rates, self.total = (a, b), a + b
        self.at_end = poisson_weights(np.arange(_terms(self.total)), self.total)
        self.earlier = np.zeros((2, len(self.at_end)))  # the terms of X and Y in the last τ
        self.admits = [1.0, 1.0]  # X and Y
        self.holds = [0.0, 0.0]  # the chance of being open with some of that stream inside
        self.blocked = self.exited = 0.0

    def next_unit(self) -> Array:
        """The terms of each curve over the next τ, as [n, curve]."""
        from scipy.signal import lfilter

        (a, b), quiet = self.rates, math.exp(-self.total)
        admits, holds = np.zeros((2, *self.earlier.shape))
        for own, other in ((0, 1), (1, 0)):
            own_share, other_share = self.rates[own] / self.total, self.rates[other] / self.total
            gains = np.append(self.admits[own], quiet * other_share * self.earlier[other, :-1])
            admits[own] = lfilter([1], [1, -own_share], gains)
            entered = np.append(0, own_share * admits[own, :-1])
            left = quiet * own_share * self.earlier[own, :-1]
            holds[own] = np.append(self.holds[own], -left) + entered
            self.admits[own], self.holds[own] = self.at_end @ admits[own], self.at_end @ entered
        density = b * holds[0] + a * holds[1]
        flux = a * math.exp(-b) * self.earlier[0] + b * math.exp(-a) * self.earlier[1]
        blocked = self.blocked + _sums_before(density) / self.total
        exited = self.exited + _sums_before(flux) / self.total
        self.earlier = admits
        self.blocked, self.exited = float(self.at_end @ blocked), float(self.at_end @ exited)
        return np.c_[admits[0] + holds[1], density, flux, blocked, exited]
