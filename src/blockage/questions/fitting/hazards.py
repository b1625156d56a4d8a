"""The law of a run's outcome at any load, interpolated from solutions on a grid of loads.

An outcome is a blocking time over τ, or a number of exits. Its law is held as the cumulative
hazard H = −ln(survival), whose logarithm is smooth in that of the load.

An error δ in the chances moves the log-likelihood of n runs by about δ√n. So nothing here is
sampled, and the more runs there are, the finer are the grid and each solution on it.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammainc, gammaincc

from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import Request
from blockage.methods.numerical import poisson, transfer_operator
from blockage.methods.sampling.settings import Execution
from blockage.model.channel import Channel
from blockage.model.distributions.base import GapLaw
from blockage.model.errors import InputError
from blockage.model.floats import Array

# The range in which H is kept. An outcome beyond it is as good as impossible.
_LEAST, _MOST = 1e-280, 700.0
# The law at one load: it maps outcomes to ln H and d(ln H)/d(ln outcome).
Row = Callable[[Array], tuple[Array, Array]]


def tolerance_for(runs: int) -> float:
    """The relative error allowed in a solution. It falls as 1/√runs, but in steps, so that fits of
    about the same size can reuse each other's solutions.
    """
    return 0.01 / 4 ** max(math.ceil(math.log(runs / 1000, 16)), 0)


def cumulative_hazard(
    law: GapLaw, N: int, loads: Array, outcomes: Array, are_times: bool, tolerance: float
) -> tuple[Array, Array]:
    """H at positive outcomes and, for times, dH/dt. Cubic Lagrange interpolation in ln(load)."""
    # The span of a window has a relative spread of cv/√N, and H changes on that scale.
    step = min(0.35, 0.6 * min(law.cv, 1) / math.sqrt(N)) * (100 * tolerance) ** (1 / 4)
    places = np.log(loads) / step
    below = np.floor(places)
    u = places - below
    weights = np.array(
        [
            -u * (u - 1) * (u - 2) / 6,
            (u * u - 1) * (u - 2) / 2,
            -u * (u + 1) * (u - 2) / 2,
            u * (u * u - 1) / 6,
        ]
    )
    logs, log_slopes = np.zeros((2, len(outcomes)))
    row_at = _row_of_times if are_times else _row_of_exits
    for node in np.unique(below):
        near = np.flatnonzero(below == node)
        for offset, share in enumerate(weights[:, near], start=-1):
            row = row_at(law, N, math.exp((node + offset) * step), tolerance)
            values, slopes = row(outcomes[near])
            logs[near] += share * values
            log_slopes[near] += share * slopes
    hazards = np.exp(np.clip(logs, -700, 700))
    return hazards, hazards * np.maximum(log_slopes, 1e-9) / outcomes


def computed(channel: Channel, names: list[str], t: Array, tolerance: float) -> dict[str, Estimate]:
    """By the quicker of the computed methods. The times rise."""
    request = Request(channel, tuple(sorted(names)), tuple(t.tolist()), tolerance=tolerance)
    # For Poisson entries the exact method is quicker up to N = 4, and the numerical one beyond.
    is_exact_quicker = channel.entries.is_poisson and channel.N <= 4
    for method in ("exact", "numerical") if is_exact_quicker else ("numerical", "exact"):
        reasons = [reason for name in names if (reason := dispatch.refusal(method, request, name))]
        if not reasons:
            return dispatch.evaluate(method, request, Execution())
    raise InputError(
        f"a fit needs the computed law of a run, and for this channel at N = {channel.N} "
        f"there is none: {reasons[-1]}"
    )


def hazard_from(blocked: Array, survival: Array) -> Array:
    """H, from whichever of the two chances has more digits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = np.where(blocked < 0.5, -np.log1p(-blocked), -np.log(survival))
    return np.clip(np.nan_to_num(hazards, nan=_MOST), _LEAST, _MOST)


def _computed_hazards(entries: GapLaw, N: int, t: Array, tolerance: float) -> tuple[Array, Array]:
    """The times at which the solver gives H to better than 10%, and H at those times."""
    found = computed(Channel(N=N, entries=entries), ["blocked", "survival"], t, tolerance)
    blocked, survival = (np.broadcast_to(found[n].value, t.shape) for n in ("blocked", "survival"))
    error = np.where(blocked < 0.5, found["blocked"].error, found["survival"].error)
    known = error < 0.1 * np.minimum(blocked, survival)
    return t[known], hazard_from(blocked, survival)[known]


def _rising(nodes: Array, hazards: Array) -> tuple[Array, Array]:
    """H must rise. Drop the nodes at which rounding makes it stand still or fall."""
    kept = hazards > np.append(0, np.maximum.accumulate(hazards)[:-1])
    kept[1:] &= hazards[1:] < _MOST
    return nodes[kept], hazards[kept]


def _row_through(nodes: Array, hazards: Array) -> Row:
    """Interpolate H from the first node on. After the last node the hazard is steady."""
    nodes, hazards = _rising(nodes, hazards)
    if len(nodes) < 2:
        nodes, hazards = nodes[0] * np.array([1, 2]), hazards[0] * np.array([1, 2])
    size, steady = hazards[-1], np.diff(hazards)[-1] / np.diff(nodes)[-1]
    spline = PchipInterpolator(nodes, hazards / size)

    def row(outcomes: Array) -> tuple[Array, Array]:
        inside = np.minimum(outcomes, nodes[-1])
        values = np.maximum(size * spline(inside), hazards[0]) + steady * (outcomes - inside)
        slopes = np.where(outcomes > inside, steady, size * spline(inside, 1))
        return np.log(values), slopes * outcomes / values

    return row


@lru_cache(maxsize=256)
def _row_before_tau(law: GapLaw, N: int, tolerance: float) -> Row:
    """Before τ nobody has left, so the N-th entry blocks. As a function of rate × time, this row
    then serves all loads.
    """
    longest = (4 * N + 30) * law.mean
    if shape := law.gamma_shape:
        nodes = longest * np.geomspace(1e-6, 1, 2000)
        phases = shape * N, nodes / law.scale
        hazards = hazard_from(gammainc(*phases), gammaincc(*phases))
    else:
        t = np.geomspace(2.0**-12, 1, 400)
        t, hazards = _computed_hazards(law.at_rate(longest), N, t, tolerance)
        nodes = longest * t
    nodes, hazards = _rising(nodes[hazards > _LEAST], hazards[hazards > _LEAST])
    spline = PchipInterpolator(np.log(nodes), np.log(hazards))

    def row(scaled: Array) -> tuple[Array, Array]:
        inside = np.log(np.clip(scaled, nodes[0], nodes[-1]))
        slopes = np.maximum(spline(inside, 1), 1)
        return spline(inside) + slopes * (np.log(scaled) - inside), slopes

    return row


@lru_cache(maxsize=4096)
def _row_of_times(law: GapLaw, N: int, load: float, tolerance: float) -> Row:
    entries, early = law.at_rate(load), _row_before_tau(law, N, tolerance)
    if law.is_poisson:  # the hazard drops within about τ/N after τ, and is steady by 4τ
        t = np.append(1 + np.linspace(0, 1, 21)[1:] ** 2, [2.5, 3, 3.5, 4, 5])
    else:
        settled = max(12 * (1 + entries.mean), float(entries.upper_quantile(1e-5)))
        t = np.append(np.linspace(1, 4, 49)[1:], np.geomspace(4, settled, 60)[1:])
        # Skip the times by which N entries are very unlikely. Hardly any run ends so early, and
        # those tiny chances are slow to compute.
        t = t[early(load * t)[0] > math.log(tolerance**2)]
    t, hazards = _computed_hazards(entries, N, t, tolerance)
    at_tau = np.clip(np.exp(early(np.array([load]))[0]), _LEAST, _MOST)
    late = _row_through(np.append(1, t), np.append(at_tau, hazards))

    def row(t: Array) -> tuple[Array, Array]:
        found = np.empty((2, len(t)))
        found[:, t <= 1], found[:, t > 1] = early(load * t[t <= 1]), late(t[t > 1])
        return found[0], found[1]

    return row


@lru_cache(maxsize=4096)
def _row_of_exits(law: GapLaw, N: int, load: float, tolerance: float) -> Row:
    """The row for counts of exits, with H(m) = −ln P(at least m exits)."""
    if not law.is_poisson or N <= 4:
        problem = Problem(N, law.at_rate(load), ("mean_exits",), tolerance=tolerance)
        hazards = np.clip(transfer_operator.hazards_of_exits(problem), _LEAST, _MOST)
        return _row_through(np.arange(1.0, len(hazards) + 1), hazards)
    counts, hazards = np.arange(1.0, N + 1), hazard_from(*poisson.first_exits(N, load))
    # Later counts follow the geometric tail. That need not be computed if hardly any run has ended
    # by now, since the hazard is then steady already, or if nearly all have.
    if 1e-6 < hazards[-1] < 20:
        log_amplitude, steady = poisson.law_of_entries(N, load)
        later = (N - 1) * np.array([1.5, 2, 2.5, 3]) + 1
        counts = np.append(counts, later)
        hazards = np.append(hazards, (later + N - 1) * steady - log_amplitude)
    return _row_through(counts, hazards)
