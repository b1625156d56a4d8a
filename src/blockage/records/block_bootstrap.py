"""Shares that a record shows, each with a 95% interval from resampling whole days.

This is the block bootstrap of Carlstein (Annals of Statistics 14, 1986). A day is kept whole so
that its cycle and its bursts are too.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from blockage.model.floats import Array
from blockage.records.traffic import Traffic

_RESAMPLES = 2000


class Share(NamedTuple):
    value: float
    low: float
    high: float


def resampled_share(parts_hit: Array, totals: Array, seed: int) -> Share:
    """The share of hits, from the part of a record that each lies in, and each part's total."""
    hits = np.bincount(parts_hit, minlength=len(totals))
    value, parts = float(hits.sum() / totals.sum()), len(totals)
    if parts < 2:
        return Share(value, math.nan, math.nan)
    draws, tail = _resamples(parts, seed)
    shares = draws @ hits / np.maximum(draws @ totals, 1)
    low, high = np.quantile(shares, [tail, 1 - tail]).tolist()
    # The rule of three: even with no hit among n events, the 95% interval reaches 3/n.
    return Share(value, min(low, value), min(max(high, value, 3 / totals.sum()), 1.0))


@cache
def _resamples(parts: int, seed: int) -> tuple[Array, float]:
    """How often each resample takes each part, and the share of resamples beyond either end.

    Plain percentiles are too narrow for few parts, so they are expanded as by Hesterberg
    (The American Statistician 69, 2015).
    """
    from scipy.special import ndtr, stdtrit

    draws = np.random.default_rng(seed).multinomial(parts, np.full(parts, 1 / parts), _RESAMPLES)
    tail = ndtr(math.sqrt(parts / (parts - 1)) * stdtrit(parts - 1, 0.025))
    return draws.astype(float), float(tail)


def refused_share(traffic: Traffic, when_full: str, seed: int) -> Callable[[int], Share]:
    """A function from N to the share of a record's events that this limit refuses."""
    parts = traffic.part_of(traffic.times)
    totals = np.bincount(parts)
    return lambda N: resampled_share(parts[traffic.limited.refused(N - 1, when_full)], totals, seed)
