"""The law of a run's outcome at any load, interpolated from solutions on a grid of loads.

An outcome is a blocking time over τ, or a number of exits. Its law is held as the cumulative
hazard H = −ln(survival), whose logarithm is smooth in those of the load and of the time.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammainc, gammaincinv

from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.request import requests_for
from blockage.methods.sampling.settings import Execution, Sampling
from blockage.model.channel import Channel
from blockage.model.distributions.base import GapLaw
from blockage.model.errors import InputError
from blockage.model.floats import Array

_EARLY = np.concatenate([np.geomspace(0.02, 0.2, 4)[:-1], np.linspace(0.25, 3, 23)])
_LATE = np.array([1, 2, 3])
_LATE_FOR_OTHER_GAPS = np.geomspace(0.1, 12, 16)  # in mean gaps, after which the hazard is steady
_QUICK_SECONDS, _ACCURATE = 0.1, 0.02
_SAMPLES = 20_000
# A row is the law at one load: it maps scaled outcomes to ln H and d(ln H)/d(ln outcome).
Row = Callable[[Array], tuple[Array, Array]]


def _computed(channel: Channel, names: list[str], t: Array) -> dict[str, Estimate]:
    (request,) = requests_for(channel, names, tuple(t.tolist()), None, None, Sampling())
    able = [m for m in ("exact", "numerical") if not dispatch.refusal(m, request, names[0])]
    if not able:
        raise InputError(f"no computed method reaches N = {channel.N} with these gaps")
    is_large_poisson = channel.entries.is_poisson and channel.N >= 5
    is_quick = not is_large_poisson or dispatch.cost(able[0], request) < _QUICK_SECONDS
    return dispatch.evaluate(able[0] if is_quick else able[-1], request, Execution())


def _time_scale(N: int, load: Array | float) -> Array | float:
    """The typical blocking time over τ. At high load the N-th entry blocks, long before τ."""
    return 1 / (1 + load / (2 * N))


@lru_cache(maxsize=4096)
def _row_of_times(law: GapLaw, N: int, load: float) -> Row:
    entries, scale = law.at_rate(load), _time_scale(N, load)
    late = _LATE if law.is_poisson else _LATE_FOR_OTHER_GAPS * (1 + entries.mean)
    nodes = np.append(_EARLY, _EARLY[-1] + late)
    found = _computed(Channel(N=N, entries=entries), ["blocked", "survival"], scale * nodes)
    blocked, survival = (
        np.broadcast_to(found[n].value, nodes.shape) for n in ("blocked", "survival")
    )
    with np.errstate(all="ignore"):
        hazards = np.where(blocked < 0.5, -np.log1p(-blocked), -np.log(survival))
        error = np.where(blocked < 0.5, found["blocked"].error, found["survival"].error)
        known = (error < _ACCURATE * np.minimum(blocked, survival)) & (hazards > 1e-280)
    known &= hazards > np.append(0, np.maximum.accumulate(np.where(known, hazards, 0))[:-1])
    if known.sum() < 3:  # it cannot block, or hardly
        return lambda t: (np.log(t) - 700, np.ones_like(t))
    nodes, hazards = nodes[known], hazards[known]
    spline = PchipInterpolator(np.log(nodes), np.log(hazards))
    steady = (hazards[-1] - hazards[-2]) / (nodes[-1] - nodes[-2])

    def row(t: Array) -> tuple[Array, Array]:
        inside = np.log(np.clip(t, nodes[0], nodes[-1]))
        slopes = np.maximum(spline(inside, 1), 1e-3)
        logs = spline(inside) + slopes * np.minimum(np.log(t) - inside, 0)
        later = hazards[-1] + steady * np.maximum(t - nodes[-1], 0)
        is_late = t > nodes[-1]
        return np.where(is_late, np.log(later), logs), np.where(is_late, steady * t / later, slopes)

    return row


def first_exit_chances(entries: GapLaw, N: int) -> Array:
    """The chance of blocking after m exits, for m below 3N.

    It is the chance that N − 1 gaps span less than τ, times the chance, given that, that none of
    the m windows before did. The second factor is of order 1, and is sampled with a fixed seed.
    """
    rng, places = np.random.default_rng(0), N - 1
    if entries.is_poisson:
        chance = float(gammainc(places, entries.rate))
        spans = gammaincinv(places, chance * (np.arange(200) + 0.5) / 200) / entries.rate
        last = rng.dirichlet(np.ones(places), _SAMPLES) * np.resize(spans, _SAMPLES)[:, None]
        weights = np.full(_SAMPLES, chance)
        before = rng.exponential(entries.mean, (_SAMPLES, 3 * N - 1))
    else:
        last, weights = np.zeros((_SAMPLES, places)), np.ones(_SAMPLES)
        for place in range(places):  # each gap is drawn within what is left of τ
            fitting = entries.cdf(1 - last.sum(axis=1))
            last[:, place] = entries.quantile(fitting * rng.permutation(_SAMPLES) / _SAMPLES)
            weights *= fitting
        before = rng.choice(entries.quantile((np.arange(4000) + 0.5) / 4000), (_SAMPLES, 3 * N - 1))
    ages = np.cumsum(np.hstack([np.zeros((_SAMPLES, 1)), last, before]), axis=1)
    passed = np.logical_and.accumulate(ages[:, N:] - ages[:, 1:-places] >= 1, axis=1)
    return np.append(weights.mean(), weights @ passed / _SAMPLES)


@lru_cache(maxsize=4096)
def _row_of_exits(law: GapLaw, N: int, load: float) -> Row:
    """The row for counts of exits, with H(m) = −ln P(at least m exits)."""
    entries = law.at_rate(load)
    mean = _computed(Channel(N=N, entries=entries), ["mean_exits"], np.empty(0))["mean_exits"]
    if not mean.has_value or mean.value > 1e250:
        return lambda m: (np.log(m) - 600, np.ones_like(m))
    ended = np.cumsum(first_exit_chances(entries, N))
    # Once nearly all runs have ended, the sampled chances are too noisy to give the rest.
    ended = ended[: np.clip(np.searchsorted(ended, 0.8), 1, 3 * (N - 1))]
    left = 1 - ended
    if ended[0] > 0.9:
        left[0] = max(min(left[0], float(mean.value)), 1e-250)
    # Later exits are geometric, with the ratio that makes the mean right.
    rest = max((float(mean.value) - left[:-1].sum()) / left[-1], 1 + 1e-6)
    hazards = np.where(ended < 0.5, -np.log1p(-ended.clip(max=0.5)), -np.log(left))
    hazards = np.maximum(hazards, 1e-290)
    steady = -math.log1p(-1 / rest)

    def row(m: Array) -> tuple[Array, Array]:
        places = np.minimum(m, len(hazards)).astype(int)
        return np.log(hazards[places - 1] + steady * (m - places)), np.ones_like(m)

    return row


def cumulative_hazard(
    law: GapLaw, N: int, loads: Array, outcomes: Array, are_times: bool
) -> tuple[Array, Array]:
    """H at positive outcomes and, for times, dH/dt. Cubic Lagrange interpolation in ln(load)."""
    step = min(0.35, 0.6 / math.sqrt(N))
    places = np.log(loads) / step
    below = np.floor(places)
    u, scale = places - below, _time_scale(N, loads) if are_times else 1
    weights = [
        -u * (u - 1) * (u - 2) / 6,
        (u * u - 1) * (u - 2) / 2,
        -u * (u + 1) * (u - 2) / 2,
        u * (u * u - 1) / 6,
    ]
    logs, log_slopes = np.zeros((2, len(outcomes)))
    for node in np.unique(np.add.outer(np.unique(below), np.arange(-1, 3))):
        near = np.flatnonzero(abs(node - below - 0.5) < 2)
        share = np.choose((node - below[near] + 1).astype(int), [w[near] for w in weights])
        row = (_row_of_times if are_times else _row_of_exits)(law, N, math.exp(node * step))
        values, slopes = row((outcomes / scale)[near])
        logs[near] += share * values
        log_slopes[near] += share * np.log(slopes)
    hazards = np.exp(np.clip(logs, -700, 700))
    return hazards, hazards * np.exp(log_slopes) / outcomes
