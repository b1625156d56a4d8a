"""Values that need no algorithm of their own, and so are the same work for every method.

Some follow from the gap law alone. `log10_mean_time` comes from the mean. `std_time` comes from the
survival curve p_s: about any time m, E(t − m)² = 2∫ (t − m)(p_s − [t < m]) dt. With m near the
mean, nothing cancels.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.model.channel import Channel
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import EPSILON, TIE, Array
from blockage.numerics.lattice import has_no_fine_detail
from blockage.numerics.quadrature import nested_rules

_FIRST_PANEL = 1 / 64  # of the integral for `std_time`, as a share of the mean


def log10_of(mean: Estimate) -> Estimate:
    if mean.status == Status.OUT_OF_RANGE:
        if not (math.isfinite(mean.log_value) and mean.log_error):
            reason = f"it knows the mean only roughly: {mean.note}"
            return Estimate.missing(Status.NOT_APPLICABLE, reason)
        log, relative = mean.log_value, mean.log_error
        mean = replace(mean, status=Status.OK, note="", log_value=math.nan)
    elif not 0 < mean.value < math.inf:  # it is missing, or infinite
        return mean
    else:
        log, relative = math.log(mean.value), float(mean.error / mean.value)
    error = -math.log1p(-relative) + 4 * EPSILON * abs(log) if relative < 1 else math.inf
    return mean.with_values(log / math.log(10), error / math.log(10))


def mean_for_std(request: Request) -> Request:
    """The mean only places the nodes of the integral, so a rough one will do."""
    rough = request.sampling if request.sampling.runs else replace(request.sampling, precision=0.05)
    return replace(request, observables=("mean_time",), sampling=rough)


def curve_for_std(method: str, request: Request, mean: float) -> Request:
    sampling = request.sampling
    if not sampling.runs:
        # n runs give a curve to 1/(2√n), but the spread of an exponential time only to √(2/n).
        # A relative error in a sampled hazard gives that spread one ∫|t − 1| t exp(−t) dt = 1.21
        # times as large.
        finer = 3 if method == "simulation" else 1.25
        sampling = replace(sampling, precision=sampling.target / finer)
    t = _rules(method, request, mean)[0]
    if method == "rare_event":
        # It would pay for the digits of every tiny chance, which add nothing to the spread.
        t = t[(t == 0) | (t >= _FIRST_PANEL * mean)]
    curve = replace(request, observables=("survival",), t=tuple(t.tolist()), sampling=sampling)
    return replace(curve, tolerance=request.tolerance / 10)


def std_time(
    method: str, request: Request, evaluate: Callable[[Request], dict[str, Estimate]]
) -> Estimate:
    first = evaluate(mean_for_std(request))["mean_time"]
    mean, channel = float(first.value), request.channel
    allowed = {"exact": 0.0, "numerical": request.tolerance}.get(method, request.sampling.target)
    if allowed and mean > 4 * (memory := _memory(request)) / allowed:
        # Apart from so short a delay, the time is exponential, and its spread is its mean.
        found = evaluate(request.only(["mean_time"]))["mean_time"]
        return found.with_values(found.value, np.hypot(found.error, memory))
    if not mean / channel.tau < 1e150:  # beyond every other time that any channel may have
        if channel.channels > 1 and first.status == Status.OK:
            return Estimate.missing(Status.NOT_APPLICABLE, "this bundle blocks too late for it")
        is_rough = first.runs and first.status == Status.OK
        return evaluate(request.only(["mean_time"]))["mean_time"] if is_rough else first
    curve = evaluate(asked := curve_for_std(method, request, mean))["survival"]
    if not curve.has_value:
        return curve

    t, weights, differences = _rules(method, request, mean)
    # At a node that was not asked for, survival lies between its neighbours' values.
    unasked = ~np.isin(t, asked.t) * (curve.value[0] - curve.value[1])
    values, errors = (np.interp(t, asked.t, part) for part in (curve.value, curve.error))
    curve = curve.with_values(values, errors + unasked)
    # From here on, times are counted from `mean` and in units of it.
    u, weights, differences = t / mean - 1, weights / mean, differences / mean
    survival, seen = _with_a_tail(curve, u)
    # A panel's end is the next one's start, so the step of [t < m] is put into each panel's rule.
    excess = survival - (u[np.argmax(weights > 0, axis=1)] < 0)[:, None]
    shift = np.sum(weights * excess)
    variance = np.sum(weights * 2 * u * excess) - shift**2
    if not variance > 0:
        return Estimate.missing(Status.NOT_APPLICABLE, "the blocking times are too nearly alike")

    slopes = 2 * (u - shift)
    shares = weights.sum(axis=0) * slopes
    terms = shares * curve.error * seen
    noise = _noise_of_runs(terms, survival) if method == "simulation" else np.abs(terms).sum()
    truncation = 2 * np.abs(np.sum(differences * slopes * excess, axis=1)).sum()
    # The tail may be off by half, and it lacks the runs with one very long gap.
    unseen = shares @ (survival * ~seen) / 2 + _of_long_gaps(channel.entries, t[seen][-1], mean)
    std = math.sqrt(variance)
    error = math.hypot(noise, truncation + unseen) if curve.runs else noise + truncation + unseen
    found = curve.with_values(mean * std, mean * error / (2 * std))
    note = "" if curve.status == Status.OK else curve.note
    return replace(found, note=note, entries=first.entries + curve.entries)


def _memory(request: Request) -> float:
    """How long a channel takes to forget its past; infinite where that is hard to tell.

    Streams with regular gaps stay in step for long, as do sources unless their stays have no
    memory. A bundle blocks in stages.
    """
    channel, law = request.channel, request.channel.entries
    may_keep_step = channel.schedule and not has_no_fine_detail(law)
    has_waves = channel.sources < math.inf and channel.transit != "exponential"
    if may_keep_step or has_waves or channel.changed.keys() & {"channels", "counter_rate"}:
        return math.inf
    stays = channel.tau * (1 + request.reduced.stays.cv**2) * (1 + math.log(channel.N))
    gaps = law.mean * (channel.N + law.cv**2) / channel.mean_factor
    return stays + gaps + (channel.schedule.period if channel.schedule else 0)


def _with_a_tail(curve: Estimate, u: Array) -> tuple[Array, Array]:
    """Survival, and where it stands clear of its error. After that it falls at a steady rate."""
    seen = np.logical_and.accumulate((curve.value > 4 * curve.error) | (u <= 0))
    late, times = curve.value[seen & (u >= 0)], u[seen & (u >= 0)]
    fall = late[0] - late[-1]
    rate = fall / np.trapezoid(late, times) if fall > 0 else 1.0
    tail = late[-1] * np.exp(-rate * np.maximum(u - times[-1], 0))
    return np.where(seen, curve.value, np.minimum(tail, curve.value + 2 * curve.error)), seen


def _rules(method: str, request: Request, mean: float) -> tuple[Array, Array, Array]:
    """Nodes and weights, on panels that widen away from the mean and end at the kinks near τ."""
    channel, law = request.channel, request.channel.entries
    # Under overload the time is a sum of N gaps, and this narrow.
    narrowest = min(max(law.cv, 1e-6) / math.sqrt(channel.N), 0.25)
    longest = 64 * (1 + float(law.upper_quantile(1e-9)) / mean)
    steps = 2.0 ** np.arange(math.floor(math.log2(narrowest)), math.log2(min(longest, 1e9)) + 1)
    early = [0, _FIRST_PANEL, 1 / 16, 1 / 4, 1]
    edges = mean * np.concatenate([early, 1 - steps[steps < 1], 1 + steps])
    kinks = channel.tau * np.arange(1.0, 5)
    kinks = kinks[(kinks > 1e-4 * mean) & (kinks < edges[-1])]
    edges = np.unique(np.append(edges, kinks))
    if law.has_atoms and mean < 100 * law.mean:  # survival falls in steps, which need more nodes
        edges = np.append(np.linspace(edges[:-1], edges[1:], 8, endpoint=False, axis=1), edges[-1])
    # Importance sampling pays for each time, and gives too few digits to need a high order.
    return nested_rules(edges, 7 if method == "rare_event" else 17)


def _noise_of_runs(terms: Array, survival: Array) -> float:
    """The standard error of Σ terms, whose correlations are those of shares of the same runs."""
    # The correlation of a later share with an earlier one is the ratio of these two.
    odds = np.sqrt(np.clip(survival, 1e-12, 1) / np.clip(1 - survival, 1e-12, 1))
    with_earlier = terms * odds * np.cumsum(terms / odds)
    return math.sqrt(max(np.sum(2 * with_earlier - terms**2), 0))


def _of_long_gaps(law: GapLaw, start: float, mean: float) -> float:
    """What the gaps longer than `start` add to E t², over the square of the mean time."""
    gaps = start * np.geomspace(1, 1e60, 1000)
    tail = np.trapezoid(2 * law.sf(gaps) * (gaps / mean) ** 2, np.log(gaps))
    return float(tail) * mean / law.mean


_IF_NEVER_BLOCKED = {
    "mean_time": math.inf,
    "std_time": math.inf,
    "mean_exits": math.inf,
    "decay_rate": 0.0,
    "survival": 1.0,
    "blocked": 0.0,
    "blocking_density": 0.0,
    "exited_blocked": 0.0,
    "open_fraction": 1.0,
    "availability": 1.0,
    "refused_share": 0.0,
}


def _soonest(channel: Channel) -> float:
    """A time before which too few can have entered to block: N from one end, or one from each."""
    law = channel.entries
    ratio = channel.counter_rate and law.rate / channel.counter_rate
    gaps = min(channel.N * min(ratio, 1), max(ratio, 1)) if ratio else channel.N
    return gaps * law.smallest / channel.peak_factor * (1 - 1e-6)


def trivial_estimate(request: Request, name: str, is_solver: bool) -> Estimate | None:
    """In the user's units. A bound or an approximation keeps its own formula where it has one."""
    channel, law = request.channel, request.channel.entries
    if not channel.can_block and name in _IF_NEVER_BLOCKED:
        cause = "N − 1 of its shortest gaps last as long as any stay"
        if channel.sources < channel.N:
            cause = "it has fewer than N sources, and each is inside at most once"
        note = f"the channel {'never refuses' if channel.refuses else 'cannot block'}: {cause}"
        return Estimate.of(np.full(request.reduced.shape(name), _IF_NEVER_BLOCKED[name]), 0, note)
    if name in ("survival", "blocked") and request.t and request.t[-1] < _soonest(channel):
        return Estimate.of(np.full(len(request.t), _IF_NEVER_BLOCKED[name]), 0)
    if name == "full_share" and channel.sources < channel.N - 1:
        return Estimate.of(0, 0, "the channel is never full: it has room for more than its sources")
    if name == "log10_mean_time":
        mean = trivial_estimate(request, "mean_time", is_solver)
        return mean and log10_of(mean)
    if name == "std_time" and not channel.counter_rate and not law.mean * law.cv < math.inf:
        return Estimate.of(math.inf, 0, "the variance of a gap is infinite")
    if name in ("mean_time", "mean_gap") and math.isinf(law.mean) and not channel.counter_rate:
        return Estimate.of(math.inf, 0, "the mean gap is infinite")
    longest_short_window = channel.tau * (1 - TIE) if law.has_atoms else channel.tau
    always_blocks = (channel.N - 1) * law.largest <= longest_short_window
    if is_solver and always_blocks and not channel.changed.keys() - {"when_full"}:
        if name == "decay_rate":
            return Estimate.of(math.inf, 0, "the N-th entry always blocks")
        if name == "mean_time":
            return Estimate.of(channel.N * law.mean, 4 * EPSILON * (channel.N * law.mean))
        if name == "mean_exits":
            return Estimate.of(0, 0)
    return None
