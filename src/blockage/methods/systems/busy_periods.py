"""Two Poisson streams that meet, where no limit holds in one direction.

Below, a and b are their rates. Until they meet, the channel is empty or holds particles of one
stream, and any entry of the other then blocks it.

With a fixed stay the curves are followed one τ at a time. Let q = exp(−a − b). The chance X of
being open with none of stream b inside obeys X′(t) = −b X(t) + q b Y(t − 1), and Y likewise with a
and b exchanged. Within a τ each function is a mean over the number n of entries since that τ began,
and its terms follow by recurrence in n.
"""

import math

import numpy as np

from blockage.methods.core import ball_estimates
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.problem import Problem
from blockage.methods.core.routing import MAX_SECONDS
from blockage.methods.systems.takacs import narrow_stay_refusal
from blockage.model.distributions.base import GapLaw, special
from blockage.model.distributions.stays import FixedStay
from blockage.model.floats import EPSILON, LOG_RANGE, TINY, Array
from blockage.numerics.growth import rising_root
from blockage.numerics.poisson import poisson_weights
from blockage.numerics.quadrature import integrate

# The formulas apply if at most this share of the runs would end by reaching the limit N.
_NEGLIGIBLE = 1e-7
_TOLERANCE = 1e-14
_ROUNDS, _MAX_PANELS = 12, 4000
_TAIL = np.append(10.0 ** -np.arange(1, 300, 4), 0.5)
_MAX_LOAD = 1e4
# The curves settle slowly only where they fall fast: by this many τ they have settled or vanished.
_UNITS = 400
_SETTLED = 1e-14
_NAMES = ("survival", "blocking_density", "flux", "blocked", "exited")


def refusal(problem: Problem, observable: str) -> str | None:
    if reason := narrow_stay_refusal(problem):
        return reason
    if problem.family != "means" and problem.system.transit != "fixed":
        return f"with a counter stream, {observable} needs a fixed or an exponential stay"
    if not _chance_of_limit(problem) <= _NEGLIGIBLE:
        return "its formulas for a counter stream hold only where N is too large to matter"
    return _curve_refusal(problem) if problem.family == "curves" else None


def cost(problem: Problem) -> float:
    return _curve_cost(problem) if problem.family == "curves" else 0.01


def solve(problem: Problem) -> dict[str, Estimate]:
    a, b = problem.rates
    if problem.family == "curves":
        return _curves(problem)
    if problem.family == "decay":
        rate = _decay_rate(a, b)
        return {"decay_rate": Estimate.of(rate, 1e-13 * rate + _overflow_rate(problem))}
    stay = problem.stays
    found = _fixed_means(a, b) if isinstance(stay, FixedStay) else _random_means(a, b, stay)
    # A run that reaches the limit first is shorter by at most the length of a whole run.
    chance, longest = _chance_of_limit(problem), _longest_mean(problem)
    missed = {"mean_time": longest, "mean_exits": (a + b) * longest + problem.N}
    return {
        name: Estimate.of(mean.value, mean.error + chance * missed[name])
        if mean.status == Status.OK
        else mean
        for name, mean in found.items()
    }


def _fixed_means(a: float, b: float) -> dict[str, Estimate]:
    from flint import arb, ctx

    with ctx.workprec(128):
        own, other = arb(a), arb(b)
        total = own + other
        quiet, divisor = (-total).exp(), -(-2 * total).expm1()
        # The entries of each stream that do not block. One leaves unless the other stream enters.
        admitted = (own / other + quiet) / divisor, (other / own + quiet) / divisor
        exits = admitted[0] * (-other).exp() + admitted[1] * (-own).exp()
        time = (1 + admitted[0] + admitted[1]) / total
        return {
            "mean_time": ball_estimates.scalar(time),
            "mean_exits": ball_estimates.scalar(exits),
        }


def _random_means(a: float, b: float, stay: GapLaw) -> dict[str, Estimate]:
    """Sums over the busy periods of the two streams, per τ of idle time."""
    (blocks_a, exits_a, error_a), (blocks_b, exits_b, error_b) = (
        _busy_periods(a, b, stay),
        _busy_periods(b, a, stay),
    )
    blocks, error = blocks_a + blocks_b, 2 * max(error_a, error_b)
    time = (1 + blocks_a / b + blocks_b / a) / blocks
    exits = (exits_a + exits_b) / blocks
    # Stays beyond the quadrature's reach can add this many exits.
    unseen = 4 * (a + b) * time * _TAIL.min()
    return {
        "mean_time": Estimate.of(time, time * error),
        "mean_exits": Estimate.of(exits, exits * error + unseen)
        if exits > TINY
        else Estimate.from_log(-math.inf, 0),
    }


def _busy_periods(own: float, other: float, stay: GapLaw) -> tuple[float, float, float]:
    """Blockages and exits per τ of idle time in the busy periods of one stream, and their error.

    Left alone, that stream has the channel empty at t with chance exp(−own·E[min(S, t)]). These
    are its transforms at the other's rate.
    """
    end = LOG_RANGE / other
    start = EPSILON**2 * min(1 / own, 1 / other, 1) / (1 + min(stay.cv, 1e10) ** 2)
    cuts = np.concatenate([stay.quantile(_TAIL), stay.upper_quantile(_TAIL), [start, end]])
    cuts = np.log(np.unique(np.clip(cuts, start, end)))
    edges = np.union1d(cuts, np.arange(cuts[0], cuts[-1], 2))

    def integrand(log_t: Array) -> tuple[Array, Array]:
        t = np.exp(log_t)
        inside, weight = own * stay.capped_mean(t), other * t * np.exp(-other * t)
        values = weight[:, None] * np.c_[np.exp(-inside), -np.expm1(-inside), stay.cdf(t)]
        return values, 20 * EPSILON * (1 + other * t + inside)[:, None] * values

    areas, errors = integrate(integrand, edges, _TOLERANCE, _ROUNDS, _MAX_PANELS)
    empty, busy, left = areas
    relative = float(np.sum(errors[areas > 0] / areas[areas > 0])) + 100 * EPSILON
    return other * busy / empty, own * left / empty, relative


def _decay_rate(a: float, b: float) -> float:
    """The smaller root of (a − γ)(b − γ) = ab exp(−2(a + b − γ))."""

    def surplus(rate: float) -> float:
        return -math.log1p(-rate / a) - math.log1p(-rate / b) - 2 * (a + b - rate)

    return rising_root(surplus, min(a * b, a, b), min(a, b))


def _curves(problem: Problem) -> dict[str, Estimate]:
    t, total = problem.t, sum(problem.rates)
    exposed = np.minimum(t, _longest_mean(problem) + 1)
    rate = _overflow_rate(problem, np.minimum(t, 1))
    chance, found = rate * exposed, _unlimited_curves(problem)
    still_open = found["survival"][0] + found["survival"][1]
    missed = {
        "survival": np.minimum(chance, still_open),
        "blocked": chance,
        "blocking_density": rate * still_open + total * np.minimum(chance, still_open),
        "flux": np.minimum(total * chance, found["flux"][0]),
        "exited": np.minimum((total * exposed + problem.N) * chance, found["exited"][0]),
    }
    positive = {"survival": t >= 0, "flux": t >= 1, "exited": t > 1}
    return {
        name: Estimate.of_positive(value, error + missed[name], positive.get(name, t > 0))
        for name, (value, error) in found.items()
    }


def _overflow_rate(problem: Problem, window: Array | float = 1.0) -> Array:
    """A bound on the hazard that the limit N adds, with one place to spare.

    Not meeting and not overflowing are both the likelier the fewer enter, so they are positively
    correlated (Harris), and the hazards of the streams alone are bounds.
    """
    bound = np.zeros(np.shape(window))
    for rate in problem.rates:
        crowded = special().gammainc(problem.N - 2, rate * window) if problem.N > 2 else 1.0
        bound += rate * np.minimum(4 * crowded, 1)
    return bound


def _longest_mean(problem: Problem) -> float:
    """A bound on ⟨t⟩ without a limit: a busy period lasts at least its first stay."""
    (a, b), stay = problem.rates, problem.stays
    blocks = (1 - 1 / math.e) * a * b * float(stay.capped_mean([1 / a, 1 / b]).sum())
    return 1 / blocks + 1 / min(a, b)


def _chance_of_limit(problem: Problem) -> float:
    """A bound on the chance that N of one stream are inside before the streams meet."""
    a, b = problem.rates
    rate = float(_overflow_rate(problem))
    if problem.family == "means":
        # However crowded the channel, N entries in a row must come from one end.
        in_a_row = math.exp(-(problem.N - 1) * math.log1p(min(a / b, b / a)))
        rate = min(rate, (a + b) * in_a_row)
    return rate * _longest_mean(problem)


def _curve_refusal(problem: Problem) -> str | None:
    if sum(problem.rates) > _MAX_LOAD:
        return f"curves are limited to {_MAX_LOAD:g} entries in a τ"
    return "so many times would take too long" if _curve_cost(problem) > MAX_SECONDS else None


def _curve_cost(problem: Problem) -> float:
    return 0.05 + 5e-8 * len(problem.t) * _terms(sum(problem.rates))


def _terms(total: float) -> int:
    return math.ceil(total + 10 * math.sqrt(total)) + 30


def _unlimited_curves(problem: Problem) -> dict[str, tuple[Array, Array]]:
    """Values and errors, as if N were infinite."""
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
