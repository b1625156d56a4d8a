"""The likelihood of an experiment's runs, its profile over τ, and a test of fit."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtrc, gammainc, xlogy

from blockage.model.channel import Channel
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TINY, Array
from blockage.questions.fitting.hazards import (
    computed,
    cumulative_hazard,
    hazard_from,
    tolerance_for,
)

# By Wilks's theorem, a 95% interval holds the values whose log-likelihood is within this of the
# maximum.
WITHIN = 1.92
_LEAST_LOAD = 1e-15
_MOST_GROUPS, _RUNS_IN_A_GROUP = 6, 10
# The test of shape weighs each clog by exp(−kH), for these two k, so that early clogs count more.
_EARLINESS = (0.5, 3)


@dataclass(frozen=True, eq=False)
class Runs:
    outcomes: Array  # blocking times, or exits
    are_times: bool
    rates: Array
    censored: Array
    law: GapLaw  # at rate 1
    system: dict[str, Any]  # the optional parameters of the channel, without units

    def model(self, N: int, tau: float, rates: Array, outcomes: Array) -> tuple[Array, Array]:
        """The cumulative hazard H at any positive outcomes and, for times, dH/dt."""
        tolerance = tolerance_for(len(self.outcomes))
        if not self.system:
            unit = tau if self.are_times else 1
            found = cumulative_hazard(
                self.law, N, rates * tau, outcomes / unit, self.are_times, tolerance
            )
            return found[0], found[1] / unit
        # A related system has times of its own beside τ, so it is solved afresh at each rate.
        hazards, slopes = np.zeros((2, len(outcomes)))
        names = ["blocked", "survival", "blocking_density"]
        for rate in np.unique(rates):
            t, places = np.unique(outcomes[rates == rate], return_inverse=True)
            solved = computed(self.channel(N, tau, rate), names, t, tolerance)
            blocked, survival, density = (
                np.broadcast_to(np.nan_to_num(solved[n].value), t.shape)[places] for n in names
            )
            hazards[rates == rate] = hazard_from(blocked, survival)
            slopes[rates == rate] = density / np.maximum(survival, TINY)
        return hazards, slopes

    def channel(self, N: int, tau: float, rate: float) -> Channel:
        return Channel(N=N, tau=float(tau), entries=self.law.at_rate(rate), **self.system)

    def hazards(self, N: int, tau: float) -> tuple[Array, Array]:
        """H at each run's outcome, and dH/dt or the rise of H for one more exit."""
        if self.are_times:
            return self.model(N, tau, self.rates, self.outcomes)
        (rates, counts), places = self._distinct_counts
        before, after = self.model(N, tau, rates, counts)[0][places].reshape(2, -1)
        before = np.where(self.outcomes > 0, before, 0)
        # Between huge counts the difference is lost in rounding, but there the hazard is steady.
        return before, np.where(self.outcomes > 1e7, after / (self.outcomes + 1), after - before)

    @cached_property
    def _distinct_counts(self) -> tuple[Array, Array]:
        """The distinct rates and counts at which H is needed, and each run's two places in them."""
        counts = np.append(np.maximum(self.outcomes, 1), self.outcomes + 1)
        pairs, places = np.unique([np.tile(self.rates, 2), counts], axis=1, return_inverse=True)
        return pairs, places.ravel()

    def log_likelihood(self, N: int, tau: float) -> float:
        before, step = self.hazards(N, tau)
        chances = step if self.are_times else -np.expm1(-step.clip(0))
        return float(np.log(np.maximum(chances[~self.censored], 1e-300)).sum() - before.sum())

    def survival(self, N: int, tau: float, rate: float, outcomes: Array) -> Array:
        """The model's chance of still being open at these times, or of more than so many exits."""
        outcomes = outcomes if self.are_times else np.floor(outcomes) + 1
        return np.exp(-self.model(N, tau, np.full(len(outcomes), rate), outcomes)[0])

    def mean(self, N: int, tau: float, rate: float) -> float:
        """The model's mean outcome, well enough for a figure."""
        if self.system:
            found = computed(self.channel(N, tau, rate), ["mean_time"], np.empty(0), 0.01)
            return float(found["mean_time"].value)
        outcomes = np.geomspace(1e-3, 1e60, 4000) / (rate if self.are_times else 1)
        return float(np.trapezoid(self.survival(N, tau, rate, outcomes), outcomes))

    def groups(self) -> Array:
        """A group number for each run: runs are grouped by rate, or by ranges of many rates."""
        distinct, places = np.unique(self.rates, return_inverse=True)
        if len(distinct) <= _MOST_GROUPS:
            return places
        count = int(np.clip(len(self.rates) // _RUNS_IN_A_GROUP, 1, _MOST_GROUPS - 2))
        edges = np.quantile(self.rates, np.arange(1, count) / count)
        return np.unique(np.searchsorted(edges, self.rates), return_inverse=True)[1]


class Candidate(NamedTuple):
    N: int
    tau: float
    log_likelihood: float


def _limits(runs: Runs, N: int) -> tuple[float, float]:
    """The range of ln τ to search. With a longer τ, the N-th entry is all but certain to block."""
    longest = (4 * N + 30) * runs.law.mean / runs.rates.min()
    return math.log(_LEAST_LOAD / runs.rates.max()), math.log(longest)


def _first_guess(runs: Runs, N: int) -> float:
    """The ln τ at which gamma gaps of a like shape would block about as often as was seen."""
    rates, shape = runs.rates / runs.law.mean, runs.law.gamma_shape or max(runs.law.cv**-2, 1)
    entries = runs.outcomes * rates if runs.are_times else runs.outcomes + N

    def surplus(log_tau: float) -> float:
        loads = np.minimum(rates * math.exp(log_tau), N - 1)
        # Overlapping windows tend to be overfull together, and only the first of such a clump
        # blocks. These factors allow for that roughly, which is all that a first guess needs.
        chances = gammainc(shape * (N - 1), shape * loads) * np.maximum((1 - loads / N) ** 2, 1 / N)
        return float(entries @ (chances / (1 + N * chances / 2)) - np.sum(~runs.censored))

    low, high = _limits(runs, N)
    if surplus(high) <= 0:
        return math.log(N / rates.max())
    return low if surplus(low) >= 0 else float(brentq(surplus, low, high, xtol=1e-3))


def best_tau(runs: Runs, N: int) -> Candidate:
    """Step downhill in ln τ until the optimum is bracketed, and then use Brent's method."""
    cost = cache(lambda log_tau: -runs.log_likelihood(N, math.exp(log_tau)))
    (low, high), here, step = _limits(runs, N), _first_guess(runs, N), 0.3 / N
    step *= -1 if cost(here + step) > cost(here) else 1
    behind = here - step
    while low < here < high and cost(ahead := min(max(here + step, low), high)) < cost(here):
        behind, here, step = here, ahead, 1.5 * step
    bounds = sorted([behind, min(max(here + step, low), high)])
    found = minimize_scalar(cost, bounds=bounds, options={"xatol": 2e-3 / N})
    return Candidate(N, math.exp(found.x), -float(found.fun))


def tau_interval(runs: Runs, best: Candidate) -> tuple[float, float]:
    """The 95% profile-likelihood interval of τ at this N. An unbounded end is 0 or infinite."""

    def excess(log_tau: float) -> float:
        return runs.log_likelihood(best.N, math.exp(log_tau)) - best.log_likelihood + WITHIN

    ends = []
    for sign, limit in zip((-1, 1), _limits(runs, best.N), strict=True):
        inside, step = math.log(best.tau), 0.2 / best.N
        while sign * (limit - inside) > 0 and excess(inside + sign * step) > 0:
            inside, step = inside + sign * step, 1.5 * step
        if sign * (limit - inside) <= 0:
            ends.append(math.exp(sign * math.inf))
        else:
            ends.append(math.exp(brentq(excess, inside, inside + sign * step, xtol=1e-4)))
    return ends[0], ends[1]


def p_value(runs: Runs, best: Candidate, fitted: int) -> float:
    """Whether the model fits, by two tests for censored data.

    Under the model, H at each run's end (its Cox–Snell residual) is exponential with mean 1. One
    test compares the clogs seen at each rate with those expected, allowing for the `fitted`
    parameters. The other tests the shape of the law, which a mixture of two populations changes.
    """
    ends, step = runs.hazards(best.N, best.tau)
    clogged = ~runs.censored
    if not runs.are_times:  # randomised residuals, since counts are discrete
        within = np.random.default_rng(0).random(len(ends)) * -np.expm1(-step.clip(0))
        ends = ends - clogged * np.log1p(-within)

    groups = runs.groups()
    observed, expected = np.bincount(groups, clogged), np.maximum(np.bincount(groups, ends), 1e-300)
    chances = []
    if len(observed) > fitted:
        deviance = 2 * np.sum(xlogy(observed, observed / expected) - observed + expected)
        chances.append(chdtrc(len(observed) - fitted, deviance))
    if clogged.sum() >= 2 * _RUNS_IN_A_GROUP:
        chances.append(_shape_test(ends * (observed / expected)[groups], clogged, groups))
    if not chances:
        return math.nan
    # Šidák's correction, for taking the smaller of two independent p-values.
    return float(-np.expm1(len(chances) * np.log1p(-min(*chances, 1 - 1e-16))))


def _shape_test(ends: Array, clogged: Array, groups: Array) -> float:
    """A score test against hazards that are higher, or lower, early in a run than late."""
    powers = np.array(_EARLINESS)
    scores, covariance = np.zeros(len(powers)), np.zeros((len(powers), len(powers)))
    for group in np.unique(groups[clogged]):
        own = ends[groups == group]

        def exposure(power: Array, own: Array = own) -> Array:
            return -np.expm1(-np.multiply.outer(power, own)).sum(axis=-1) / power

        weights = np.exp(-np.outer(powers, ends[(groups == group) & clogged]))
        scores += weights.sum(axis=1) - exposure(powers)
        covariance += exposure(np.add.outer(powers, powers))
        covariance -= np.outer(exposure(powers), exposure(powers)) / max(own.sum(), 1e-300)
    return float(chdtrc(len(powers), scores @ np.linalg.pinv(covariance) @ scores))
