"""The chance that n events, spread at random over a length T, put N in a span shorter than 1.

These are the routes that need no sampling. Each states where it holds.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import arb, ctx

from blockage.methods.exact.determinants import volumes
from blockage.model.floats import EPSILON
from blockage.numerics import balls

EXACT = "exact"
_BITS = 128
_SIGMAS = 40  # beyond which a binomial probability is below the range of a float


class Chance(NamedTuple):
    value: float
    error: float
    method: str = EXACT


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
        entering = float((N * arb(T) - n - 1) * _exactly(n, N, T))
    return entering + 2 * _fewer_and_at_least(n, N, T)[1]


def survival_bound(n: int, N: int, T: float) -> float:
    """Of 1 − chance. Counts in separate spans are negatively associated, so a product bounds it."""
    return _fewer_and_at_least(n, N, T)[0] ** math.floor(T)


def _exactly(n: int, N: int, T: float) -> arb:
    """The binomial chance that one given span holds exactly N of the events."""
    share = 1 / arb(T)
    return arb.bin_uiui(n, N) * share**N * (1 - share) ** (n - N)


def _fewer_and_at_least(n: int, N: int, T: float) -> tuple[float, float]:
    """The chances that one given span holds fewer than N of the events, and N or more.

    The smaller is summed term by term, since importing SciPy would add a fifth to a large scan.
    """
    with ctx.workprec(_BITS):
        at_N = float(_exactly(n, N, T))
    reach = round(_SIGMAS * math.sqrt(n / T)) + 10 * _SIGMAS
    if n / T < N:
        k = np.arange(N, min(N + reach, n))
        at_least = at_N * (1 + float(np.cumprod((n - k) / (k + 1) / (T - 1)).sum()))
        return 1 - at_least, at_least
    k = np.arange(N, max(N - reach, 0), -1)
    fewer = at_N * float(np.cumprod(k / (n - k + 1) * (T - 1)).sum())
    return fewer, 1 - fewer


def by_determinants(n: int, N: int, T: float) -> Chance:
    """From the volume of the histories that stay open, for n ≤ (N − 1)⌈T⌉."""
    units = math.ceil(T)

    def compute() -> arb:
        volume = volumes(N, units, arb(T) - (units - 1), depth=N * units - n)[-1][n]
        return 1 - volume * arb.fac_ui(n) / arb(T) ** n

    value = float(balls.settle(compute, 256 + 8 * N * units))
    return Chance(value, 2 * EPSILON * value)
