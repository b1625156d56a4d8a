"""What a limit would do to traffic like a record's: the share refused, or the chance of blocking.

A share is counted in the record, and its 95% interval comes from resampling whole days: the block
bootstrap of Carlstein (Annals of Statistics 14, 1986). A whole day keeps its cycle and its bursts.

The chance of blocking within a time is such a share if the record holds enough spans of that time.
Otherwise an exponential tail is fitted to the highest peaks: the peaks-over-threshold method
(Coles, An Introduction to Statistical Modeling of Extreme Values, 2001, chapters 4 and 5), with the
estimator of Weissman (JASA 73, 1978).
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, fdtrc, gammaincinv, ndtr, stdtrit

from blockage.model.floats import Array
from blockage.records.traffic import DAY, Traffic

_RESAMPLES, _DRAWS = 2000, 4000
# The parts that are resampled: whole days if there are enough, or else up to 14 equal ones.
_FEWEST_PARTS, _EQUAL_PARTS, _MOST_PARTS, _STAYS_IN_A_PART = 5, 14, 200, 20
# Spans are simply counted if, at the given risk, this many are expected to reach the limit.
_ENOUGH_TO_COUNT = 5
# Peaks are block maxima. A block is 1/336 of the record (an hour of a fortnight), but at least ten
# stays long if that leaves 40 blocks.
_BLOCKS, _FEWEST_BLOCKS, _STAYS_IN_A_BLOCK = 336, 40, 10
# The tail is fitted to at most ten peaks, since more would mix busy hours with ordinary ones.
_MOST_PEAKS, _FEWEST_PEAKS = 10, 4
# A drop between sorted peaks is taken to separate two kinds of hour if its p-value is below this.
_BREAK = 0.01


class Share(NamedTuple):
    value: float
    low: float
    high: float


def part_length(traffic: Traffic) -> float:
    length, least = traffic.length, _STAYS_IN_A_PART * traffic.mean_stay
    days = DAY * max(math.ceil(max(length / _MOST_PARTS, least) / DAY), 1)
    if traffic.events.in_seconds and length / days >= _FEWEST_PARTS - 0.1:
        return days
    fitting = length / least if least else _EQUAL_PARTS
    return length / int(min(max(fitting, _FEWEST_PARTS), _EQUAL_PARTS)) or 1.0


def _edges_of_parts(traffic: Traffic) -> Array:
    """A short last part is joined to the one before it."""
    count = max(round(traffic.length / part_length(traffic)), 1)
    return np.append(np.arange(count) * part_length(traffic), np.inf)


def _resampled_share(hit: Array, edges: Array, totals: Array, seed: int) -> Share:
    """The share of hits, from their sorted times, and the edges and the total of each part."""
    hits = np.diff(np.searchsorted(hit, edges))
    value, parts = float(hits.sum() / totals.sum()), len(totals)
    if parts < 2:
        return Share(value, math.nan, math.nan)
    draws, tail = _resamples(parts, seed)
    shares = draws @ hits / np.maximum(draws @ totals, 1)
    low, high = np.quantile(shares, [tail, 1 - tail]).tolist()
    # Resampling cannot see past a few hits, so the top is at least Clopper and Pearson's.
    misses = totals.sum() - hits.sum()
    exact = float(betaincinv(hits.sum() + 1, misses, 0.975)) if misses else 1.0
    return Share(value, min(low, value), max(high, exact))


@cache
def _resamples(parts: int, seed: int) -> tuple[Array, float]:
    """How often each resample takes each part, and the share of resamples beyond either end.

    Plain percentiles are too narrow for few parts, so they are expanded as by Hesterberg
    (The American Statistician 69, 2015).
    """
    draws = np.random.default_rng(seed).multinomial(parts, np.full(parts, 1 / parts), _RESAMPLES)
    tail = ndtr(math.sqrt(parts / (parts - 1)) * stdtrit(parts - 1, 0.025))
    return draws.astype(float), float(tail)


def refused_share(
    traffic: Traffic, lifts: Array | None, when_full: str, seed: int
) -> Callable[[int], Share]:
    """A function from N to the share of a record's events that this limit refuses.

    An event from quieter times meets a limit that is lower by its lift, in square roots.
    """
    totals = np.diff(np.searchsorted(traffic.times, edges := _edges_of_parts(traffic)))

    def share(N: int) -> Share:
        allowed = N - 1 if lifts is None else np.rint(np.maximum(math.sqrt(N - 1) - lifts, 1) ** 2)
        refused = traffic.times[traffic.refused(allowed, when_full)]
        return _resampled_share(refused, edges, totals, seed)

    return share


def chance_of_limit(
    traffic: Traffic, lifts: Array | None, at: float, risk: float, seed: int
) -> Callable[[int], Share]:
    """A function from N to the chance of reaching N within `at`, accurate near `risk`."""
    if risk * (spans := traffic.length // at) < _ENOUGH_TO_COUNT:
        return Tail(traffic, lifts, at, seed)
    numbers, peaks, _ = _block_peaks(traffic, lifts, at)
    peaks, middles = peaks[numbers < spans], (numbers[numbers < spans] + 0.5) * at
    totals = np.diff(np.ceil((edges := _edges_of_parts(traffic)) / at - 0.5).clip(0, spans))
    return lambda N: _resampled_share(middles[peaks >= N], edges, totals, seed)


def _block_peaks(traffic: Traffic, lifts: Array | None, block: float) -> tuple[Array, Array, int]:
    """The numbers of the blocks with events, the most inside in each, and a divisor of all those.

    `lifts` are added to the square roots of the counts, to bring them to the level ahead.
    """
    numbers, inside = np.floor(traffic.times / block), traffic.inside
    starts = np.append(0, np.flatnonzero(numbers[1:] != numbers[:-1]) + 1)
    peaks = np.ceil(np.maximum.reduceat(inside, starts))
    # If all weights are multiples of 1,000, say, so are the peaks.
    step = max(int(np.gcd.reduce(peaks.astype(np.int64))), 1)
    if lifts is not None:
        lifted = np.maximum.reduceat(np.sqrt(inside) + lifts, starts) ** 2
        peaks = np.maximum(step * np.rint(lifted / step), peaks)
    return numbers[starts], peaks, step


class Tail:
    """The peaks-over-threshold fit. Its interval is exact for independent, exponential peaks."""

    def __init__(self, traffic: Traffic, lifts: Array | None, at: float, seed: int) -> None:
        length = traffic.length or at
        long_enough = min(_STAYS_IN_A_BLOCK * traffic.mean_stay, length / _FEWEST_BLOCKS)
        block = max(length / _BLOCKS, long_enough)
        numbers, peaks, self._step = _block_peaks(traffic, lifts, block if 3 * block <= at else at)
        # Whether the peaks pile up at their highest value, as behind a limit or from a timer.
        at_top, self._near_top = (np.sum(peaks >= peaks.max() - step) for step in (0, self._step))
        self.is_capped = bool(at_top > _MOST_PEAKS and 2 * at_top > self._near_top)
        if 3 * block <= at:
            # Declustering: a busy spell that runs into the next block must count only once.
            touches = np.diff(numbers) == 1
            before = np.append(0, peaks[:-1] * touches)
            peaks = peaks[(peaks > before) & (peaks >= np.append(peaks[1:] * touches, 0))]
        self._peaks, self._spans, self._seed = np.sort(peaks)[::-1], at / length, seed
        self.is_too_short = len(peaks) <= _FEWEST_PEAKS and not self.is_capped

    def refutes(self, N: int, risk: float, chance: float) -> bool:
        """Whether the record reaches N too often for this risk, at the significance `chance`."""
        return self._counted(N, chance) > risk

    def _counted(self, N: int, quantile: float) -> float:
        """A confidence limit on the risk, from Garwood's for the count of peaks that reach N."""
        count = int(np.sum(self._peaks >= N))
        mean = gammaincinv(count + (quantile > 0.5), quantile) if count else 0.0
        return -math.expm1(-mean * self._spans)

    def __call__(self, N: int) -> Share:
        if self.is_capped or self.is_too_short:
            reaches = float(self._peaks[0] >= N)
            return Share(reaches, *([reaches] * 2 if self.is_capped else [math.nan] * 2))
        threshold, counts, slopes = self._fit
        excess = math.ceil(N / self._step) - threshold
        with np.errstate(over="ignore"):
            chances = -np.expm1(-counts * self._spans * np.exp(-excess / slopes))
        low, high = np.quantile(chances[1:], [0.025, 0.975]).tolist()
        # The fit can underrate one peak far above the rest, so the observed count sets a floor.
        value = max(float(chances[0]), self._counted(N, 0.05))
        return Share(value, min(low, value), max(high, value, self._counted(N, 0.975)))

    @cached_property
    def _fit(self) -> tuple[float, Array, Array]:
        """The threshold, the mean number of peaks over it, and their mean excess.

        Each array holds the estimate, and then draws of what the true value may be.
        """
        levels, rng = self._peaks / self._step, np.random.default_rng(self._seed)
        at_top = int(np.sum(levels == levels[0]))
        if at_top > _MOST_PEAKS:  # many ties at the top: take the slope from the top two levels
            count, threshold = at_top, levels[0]
            slope, freedom = 1 / math.log(max(self._near_top / at_top, 2)), _MOST_PEAKS
        else:
            # Peaks that tie at x are spread evenly between x and x + 1.
            _, firsts, ties = np.unique(-levels, return_index=True, return_counts=True)
            places = np.arange(len(levels)) - np.repeat(firsts, ties)
            levels = levels + 1 - (places + 0.5) / np.repeat(ties, ties)
            freedom = _peaks_to_fit(levels)
            count, threshold = freedom + 1, levels[freedom]
            slope = float(levels[:freedom].mean() - threshold)
        counts = np.append(count, rng.gamma(count, size=_DRAWS))
        slopes = slope * np.append(1, freedom / rng.gamma(freedom, size=_DRAWS))
        return float(threshold), counts, slopes


def _peaks_to_fit(levels: Array) -> int:
    """How many of the highest peaks to fit: those above the first implausible step down.

    In an exponential tail the spacings, each times its rank, are independent and identically
    distributed (Rényi's representation). So the means of two runs of them are compared by F test.
    """
    most = min(_MOST_PEAKS, len(levels) - 1)
    sums = np.append(0, np.cumsum(np.arange(1, most + 1) * -np.diff(levels[: most + 1])))
    chances = [
        (fdtrc(2 * (end - k), 2 * k, (sums[end] - sums[k]) / (end - k) / (sums[k] / k)), k)
        for k in range(_FEWEST_PEAKS, most)
        for end in range(k + 1, most + 1)
    ]
    return min([*chances, (_BREAK, most)])[1]
