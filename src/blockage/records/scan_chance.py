"""The chance that n events, spread at random over a length T, put N in a span shorter than 1."""

import math

import numpy as np

from blockage.model.floats import EPSILON, Array
from blockage.records import scan_contour, scan_formulas
from blockage.records.scan_formulas import Chance, rounding

SMALLEST = 1e-290  # a chance below this is given as 0, with this as its error
_FULL_ACCURACY, _GOOD_ENOUGH = 1e-10, 0.02  # relative errors
_MOST_CELLS = 400  # N⌈T⌉, up to which determinants take about a second
_DRAWS, _DRAWS_AT_ONCE, _MOST_RUNS = 6 * 10**7, 10**6, 10**6
# A window of very many events is followed at so many points, with so many events between at least.
_POINTS_PER_WINDOW, _FEWEST_BETWEEN = 48, 8
_BRIDGE_ERROR = 0.02  # what that may add to the error, as a share of the chance's own deviation


def chance_of_cluster(n: int, N: int, T: float, seed: int = 0) -> Chance:
    """By the first route that is exact, or else the one with the least error."""
    if n < N:
        return Chance(0.0, 0.0)
    if n > (N - 1) * max(math.ceil(T), 1):
        return Chance(1.0, 0.0)
    found = _positive_chance(n, N, T, seed)
    return found if found.value >= SMALLEST else found._replace(value=0.0, error=SMALLEST)


def _positive_chance(n: int, N: int, T: float, seed: int) -> Chance:
    if N == 2:
        return scan_formulas.of_a_pair(n, T)
    if T <= 2:
        return scan_formulas.within_two_spans(n, N, T)
    survival = scan_formulas.survival_bound(n, N, T)
    if survival < EPSILON:
        return Chance(1.0, EPSILON)
    found = [Chance(1 - survival / 2, survival / 2 + rounding(n), "bounds")]
    if n + 1 < N * T:
        single = scan_formulas.of_one_cluster(n, N, T)
        if n < 2 * N or single < rounding(n):
            return Chance(min(single, 1.0), 2 * rounding(n) * single)
        if single < _GOOD_ENOUGH * 3:
            found.append(Chance(single, single**2 + rounding(n) * single, "asymptotic"))
    if T >= scan_contour.SHORTEST and (integral := scan_contour.by_contour(n, N, T)):
        is_exact = _is_within(integral, _FULL_ACCURACY)
        found.append(integral if is_exact else integral._replace(method="numerical"))
    best = min(found, key=lambda chance: chance.error)
    if best.method == scan_formulas.EXACT:
        return best
    if N * math.ceil(T) <= _MOST_CELLS:
        return scan_formulas.by_determinants(n, N, T)
    if _is_within(best, _GOOD_ENOUGH * min(1 - best.value, 1 / 2) + _FULL_ACCURACY):
        return best
    return min(best, sampled(n, N, T, seed), key=lambda chance: chance.error)


def _is_within(chance: Chance, relative_error: float) -> bool:
    return chance.error <= relative_error * chance.value


def sampled(n: int, N: int, T: float, seed: int, draws: int = _DRAWS) -> Chance:
    """The error is one standard error."""
    rng = np.random.default_rng(seed)
    is_bridged = N - 1 >= _POINTS_PER_WINDOW * _FEWEST_BETWEEN
    size = math.ceil(n / (N - 1) * _POINTS_PER_WINDOW) * 4 if is_bridged else n + 1
    at_once = max(_DRAWS_AT_ONCE // size, 1)
    batches = max(min(draws // size, _MOST_RUNS) // at_once, 1)
    draw = _bridged_hits if is_bridged else _hits
    hits = sum(int(draw(rng, at_once, n, N, T).sum()) for _ in range(batches))
    runs = batches * at_once
    # Two more runs of each outcome keep the error honest when one outcome was never seen.
    smoothed = (hits + 2) / (runs + 4)
    variance = smoothed * (1 - smoothed)
    bias = _BRIDGE_ERROR * 2 * variance if is_bridged else 0
    return Chance(hits / runs, math.sqrt(variance / runs) + bias, "simulation")


def _hits(rng: np.random.Generator, runs: int, n: int, N: int, T: float) -> Array:
    """Sums of exponential gaps, over the sum of n + 1 of them, are sorted uniform times."""
    times = rng.standard_exponential((runs, n + 1)).cumsum(axis=1)
    return (times[:, N - 1 : n] - times[:, : n - N + 1]).min(axis=1) < times[:, -1] / T


def _bridged_hits(rng: np.random.Generator, runs: int, n: int, N: int, T: float) -> Array:
    """Draw only every so many events, so that the cost does not grow with N.

    In between, the span of N events is a random walk, which crosses τ as a Brownian bridge does
    once τ is lowered by the mean overshoot of a step: one mean gap.
    """
    between = (N - 1) / _POINTS_PER_WINDOW
    points = math.floor((n - 1) / between)
    steps = rng.standard_gamma(between, (runs, points + 1))
    steps[:, 0] = 0
    times = steps.cumsum(axis=1)
    length = times[:, -1:] + rng.standard_gamma(n + 1 - points * between, (runs, 1))
    spans = times[:, _POINTS_PER_WINDOW:] - times[:, :-_POINTS_PER_WINDOW]
    margins = np.maximum(spans - length / T + 1, 0)
    crossing = np.exp(-margins[:, 1:] * margins[:, :-1] / between)
    return rng.random(runs) >= np.prod(1 - crossing, axis=1)
