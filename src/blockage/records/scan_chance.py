"""The chance that n events, spread at random over a length T, put N in a span shorter than 1.

This is the distribution of the scan statistic. Each route to it states where it holds.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from flint import acb, arb, ctx

from blockage.methods.exact.determinants import volumes
from blockage.model.floats import EPSILON, Array
from blockage.numerics import balls
from blockage.numerics.poisson import log_poisson_at

EXACT = "exact"
SMALLEST = 1e-290  # a chance below this is given as 0, with this as its error
_FULL_ACCURACY, _GOOD_ENOUGH = 1e-10, 0.02  # relative errors
_MOST_CELLS = 400  # N⌈T⌉, up to which determinants take about a second
_DRAWS, _DRAWS_AT_ONCE, _MOST_RUNS = 6 * 10**7, 10**6, 10**6
# Where N is large, only 48 of every N events are drawn, provided that each stands for 8 or more.
# The bias of that shortcut is taken to be at most 2 p (1 − p) times `_BRIDGE_ERROR`, at a chance p.
_POINTS_PER_WINDOW, _FEWEST_BETWEEN, _BRIDGE_ERROR = 48, 8, 0.02
_BITS = 128
_SIGMAS = 40  # beyond which a binomial probability is below the range of a float
# For the contour integral.
# The long-time law is used from T = 3, and its relative error is about 10^(−0.8 T).
_SHORTEST, _DIGITS_PER_SPAN = 3, 0.8
_DEPTH = 50  # powers of e by which the integrand falls before it is cut off
_TERMS, _ITERATIONS, _NEGLIGIBLE = 120, 300, 1e-17
_LARGEST_RATIO = 0.5  # of successive terms, beyond which the series has no useful solution


class Chance(NamedTuple):
    value: float
    error: float
    method: str = EXACT


def chance_of_cluster(n: int, N: int, T: float, seed: int = 0) -> Chance:
    """By the first route that is exact, or else the one with the least error."""
    if not N <= n <= (N - 1) * max(math.ceil(T), 1):
        return Chance(float(n >= N), 0.0)
    found = _positive_chance(n, N, T, seed)
    return found if found.value >= SMALLEST else found._replace(value=0.0, error=SMALLEST)


def _positive_chance(n: int, N: int, T: float, seed: int) -> Chance:
    if N == 2 or T <= 2:
        return of_a_pair(n, T) if N == 2 else within_two_spans(n, N, T)
    if (survival := survival_bound(n, N, T)) < EPSILON:
        return Chance(1.0, EPSILON)
    found = [Chance(1 - survival / 2, survival / 2 + rounding(n), "bounds")]
    if n + 1 < N * T:
        single = of_one_cluster(n, N, T)
        if n < 2 * N or single < rounding(n):
            return Chance(min(single, 1.0), 2 * rounding(n) * single)
        if single < _GOOD_ENOUGH * 3:
            found.append(Chance(single, single**2 + rounding(n) * single, "asymptotic"))
    if T >= _SHORTEST and (integral := by_contour(n, N, T)):
        is_exact = integral.error <= _FULL_ACCURACY * integral.value
        found.append(integral if is_exact else integral._replace(method="numerical"))
    best = min(found, key=lambda chance: chance.error)
    if best.method != EXACT and N * math.ceil(T) <= _MOST_CELLS:
        return by_determinants(n, N, T)
    if best.error <= (_GOOD_ENOUGH * min(1 - best.value, 1 / 2) + _FULL_ACCURACY) * best.value:
        return best
    return min(best, sampled(n, N, T, seed), key=lambda chance: chance.error)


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


def rounding(n: int) -> float:
    """A bound on the relative error of binomial probabilities, and of sums of them, in floats."""
    return EPSILON * (2000 + 100 * math.sqrt(n))


def of_a_pair(n: int, T: float) -> Chance:
    """N = 2, for n − 1 < T."""
    value = -math.expm1(n * math.log1p(-(n - 1) / T))
    return Chance(value, 8 * EPSILON * value)


def within_two_spans(n: int, N: int, T: float) -> Chance:
    """For 1 < T ≤ 2.

    Every window holds the events of the middle. As it slides, the others leave or enter it in a
    random order, and the reflection principle gives the highest count of that walk.
    """
    from scipy.stats import binom

    share = (2 - T) / T
    reach = _SIGMAS * math.sqrt(n * share) + 10 * _SIGMAS
    middle = np.arange(max(0, int(n * share - reach)), min(n, int(n * share + reach)) + 1)
    outer, needed = n - middle, N - middle
    room = 2 * needed - outer - 1
    reached = 2 * binom.sf(needed - 1, outer, 0.5) + room * binom.pmf(needed, outer, 0.5)
    value = min(float(binom.pmf(middle, n, share) @ np.where(room > 0, reached, 1)), 1.0)
    return Chance(value, rounding(n) * value)


def of_one_cluster(n: int, N: int, T: float) -> float:
    """Wallenstein and Neff's formula, for T ≥ 2 and N > n/T.

    It is the chance itself where there is no room for two clusters, 2N > n. Elsewhere it leaves
    out pairs of them, and is off by less than its own square.
    """
    with ctx.workprec(_BITS):
        exactly = arb.bin_uiui(n, N) / arb(T) ** N * (1 - 1 / arb(T)) ** (n - N)  # N in one span
        return float((N * arb(T) - n - 1) * exactly) + 2 * _fewer_and_at_least(n, N, T)[1]


def survival_bound(n: int, N: int, T: float) -> float:
    """A bound on 1 − chance: a product, as counts in separate spans are negatively associated."""
    return _fewer_and_at_least(n, N, T)[0] ** math.floor(T)


def _fewer_and_at_least(n: int, N: int, T: float) -> tuple[float, float]:
    """The binomial chances that one given span holds fewer than N of the events, and N or more."""
    if n / T < N:  # the smaller tail is the one to compute
        at_least = balls.settle(lambda: (1 / arb(T)).beta_lower(N, n - N + 1, True), _BITS)
        return 1 - float(at_least), float(at_least)
    fewer = float(balls.settle(lambda: (1 - 1 / arb(T)).beta_lower(n - N + 1, N, True), _BITS))
    return fewer, 1 - fewer


def by_determinants(n: int, N: int, T: float) -> Chance:
    """From the volume of the histories that stay open, for n ≤ (N − 1)⌈T⌉."""
    units = math.ceil(T)

    def compute() -> arb:
        volume = volumes(N, units, arb(T) - (units - 1), depth=N * units - n)[-1][n]
        return 1 - volume * arb.fac_ui(n) / arb(T) ** n

    value = float(balls.settle(compute, 256 + 8 * N * units))
    return Chance(value, 2 * EPSILON * value)


def by_contour(n: int, N: int, T: float) -> Chance | None:
    """From the long-time law of Poisson entries, for n > N and T ≥ 3.

    At rate x the chance of a blockage by T is B(x) = 1 − A exp(−γT), and exp(xT) B(x) is the series
    of (xT)ⁿ/n! times the chance given n events. Cauchy's integral round a circle of complex x picks
    out one term. Near the saddle point only a few dozen nodes count, however large n is. There is
    no value where the load is too close to N for the law's series.
    """
    if (radius := (n - N) / (T - 1)) >= N:
        return None
    nodes = 2 * math.ceil(8 * math.sqrt(n) + 32)
    # The upper half of the circle; the lower mirrors it.
    angles = math.tau / nodes * np.arange(min(nodes // 2, 200) + 1)
    angles = angles[(n - N) * (1 - np.cos(angles)) < _DEPTH]
    terms = []
    for angle in angles.tolist():
        if (log_survival := _log_survival(N, radius * cmath.exp(1j * angle), T)) is None:
            break
        log_weight = radius * T * np.expm1(1j * angle) - 1j * n * angle
        log_weight -= log_poisson_at(n, radius * T)
        if log_survival.real < 1:
            terms.append(-np.exp(log_weight) * np.expm1(log_survival))
        else:
            terms.append(np.exp(log_weight) - np.exp(log_weight + log_survival))
    if len(terms) < min(len(angles), 4):
        return None
    counted = np.where((angles == 0) | np.isclose(angles, math.pi), 1, 2)[: len(terms)] / nodes
    value, sizes = float(counted @ np.real(terms)), np.abs(terms)
    # The integrand falls away from the saddle, so the last terms bound those that are missing.
    missing = 2 * (len(angles) - len(terms)) * sizes[-2:].max() / nodes
    relative = rounding(n) + 20 * EPSILON * N + 10 ** (-_DIGITS_PER_SPAN * T)
    return Chance(min(max(value, 0.0), 1.0), float(missing + relative * (counted @ sizes)))


def _log_survival(N: int, x: complex, T: float) -> complex | None:
    """ln A − γT."""
    log_ratio = N * (cmath.log(x / N) + 1 - x / N)
    if log_ratio.real > math.log(_LARGEST_RATIO):
        return None
    j = np.arange(1, _TERMS + 1)
    peaks, decay = log_poisson_at(j * N, j * N), 0j
    for _ in range(_ITERATIONS):
        b = np.exp(peaks + j * (log_ratio + decay))
        total = (b / j).sum()
        decay, before = N * total - x * np.expm1(total), decay
        if not (log_ratio + decay).real < 0:
            return None
        if abs(decay - before) <= 16 * EPSILON * N * abs(total):
            break
    else:
        return None
    kept = np.abs(b) >= _NEGLIGIBLE * abs(b[0])
    y, j, b = x * cmath.exp(total), j[kept], b[kept]
    if (kept[-1] and b[0]) or abs(y) >= N:
        return None
    # P(Poisson(jy) > jN) / P(Poisson(jy) = jN), as a series.
    steps = np.arange(1, 2 + math.ceil(_DEPTH / -math.log(abs(y) / N)))
    tails = np.cumprod(j[:, None] * y / (j[:, None] * N + steps), axis=1).sum(axis=1)
    log_amplitude = -total + N * (b @ (1 / (j[:, None] + j)) @ b) - 2 * (b * tails / j).sum()
    log_amplitude -= complex(acb(-(N - y) * b.sum()).log1p())  # NumPy's loses digits near 0
    return complex(log_amplitude - decay * T)
