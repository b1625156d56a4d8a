"""Sizing from a record itself: by replaying it against limits, or from its peaks."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from blockage.model.distributions.stays import stay_law
from blockage.model.errors import InputError
from blockage.model.parameters import OPTIONAL
from blockage.model.quantities import Units
from blockage.model.system import System
from blockage.questions.size_answer import Size, Sizing
from blockage.questions.size_search import RECORD, Target
from blockage.records.block_bootstrap import Share, refused_share
from blockage.records.peaks_over_threshold import Tail, chance_of_limit
from blockage.records.traffic import Traffic

# The optional parameters that a replay can take into account.
REPLAYED = {"transit", "transit_cv", "when_full"}
_FAR_REACH = 5  # record lengths; extrapolation is tested to about this far
_FEW_REFUSALS = 10
_DAY = 86400
_TOLERANCE, _WIDEST = 0.003, 1e12  # the precision and range of a search for a rate or time
_AFFORDABLE = 5e6  # events × limits, up to which every limit is replayed


def traffic_with(record: Traffic, values: dict[str, Any], seed: int) -> Traffic:
    """The record at the rate and with the stays of `values`. Stays from a law are drawn."""
    traffic = record
    if "tau" in values and values["tau"] != record.tau:
        traffic = Traffic(record.events, values["tau"])
    if not math.isclose(factor := values["rate"] * record.events.gaps.mean(), 1):
        traffic = traffic.sped_up(factor)
    system = System(**{p.name: values[p.name] for p in OPTIONAL if p.name in values})
    if "transit" in system.changed:
        chances = np.random.default_rng(seed).random(len(traffic.times))
        traffic = traffic.with_stays(values["tau"] * stay_law(system).quantile(chances))
    return traffic


def size_by_record(target: Target, record: Traffic, known: dict[str, Any], sought: str) -> Sizing:
    seed, goal = target.sampling.seed, target.risk

    def shares_of(traffic: Traffic, at: float | None) -> Callable[[int], Share]:
        if at is None:
            return refused_share(traffic, known["when_full"], seed)
        return chance_of_limit(traffic, at, goal, seed)

    values: dict[str, Any] = known | ({} if sought == "t" else {"t": target.at})
    found: dict[str, Any] = {}
    if sought != "N":

        @cache
        def share_at(value: float) -> Share:
            tried = values | {sought: value}
            return shares_of(traffic_with(record, tried, seed), tried["t"])(known["N"])

        mean_gap = float(record.events.gaps.mean())
        start = {"rate": 1 / mean_gap, "tau": mean_gap, "t": record.length}[sought]
        best, high, low = (_largest_within_goal(share_at, part, goal, start) for part in range(3))
        if not 0 < best < math.inf:
            raise InputError(f"{'every' if best else 'no'} {sought} keeps {target.words}")
        values[sought] = best
    traffic = traffic_with(record, values, seed)
    source, fullest = shares_of(traffic, values["t"]), traffic.limited.inside.max().item()
    shares = cache(source)
    if sought == "N":
        # A replay costs more the lower the limit, so the search comes down from the top.
        best = _smallest_within_goal(shares, 0, goal, math.ceil(fullest) + 1)
        if traffic.events.weights is not None and best * (len(traffic.times) + 1000) <= _AFFORDABLE:
            # A higher limit may let in one heavy event that shuts out many light ones.
            best = next(N for N in range(2, int(best) + 1) if shares(N).value <= goal)
        low, high = (_smallest_within_goal(shares, part, goal, int(best)) for part in (1, 2))
        values["N"] = best
    share, name = shares(values["N"]), target.observable
    found |= {name: share.value, f"{name}_low": share.low, f"{name}_high": share.high}
    found[f"{name}_error"] = (share.high - share.low) / 4
    found |= {f"{sought}_low": low, f"{sought}_high": high, "t": values["t"], "fullest": fullest}
    if target.is_risk:
        found["reach"] = values["t"] / -math.log1p(-goal) / traffic.length
        basis, warnings = _about_peaks(traffic, values["t"], found["reach"], source)
    else:
        basis, warnings = _about_replay(traffic, goal)
    if traffic.length != record.length:
        warnings.append("another rate is taken to be the same record, played faster or slower")
    tau = values.get("tau", traffic.mean_stay)
    size = Size(values["N"], values["rate"], tau, method=RECORD, **found)
    return Sizing(size, sought, warnings, basis=(basis,))


def _smallest_within_goal(
    shares: Callable[[int], Share], part: int, goal: float, start: int
) -> float:
    """The least N at which `shares(N)[part]` is within the goal: 0 value, 1 low, 2 high."""
    if math.isnan(shares(start)[part]):
        return math.nan
    unsafe, safe, step = start - 1, start, max(start // 16, 1)
    while shares(safe)[part] > goal:
        if safe > _WIDEST * start:
            return math.inf
        unsafe, safe, step = safe, safe + step, 2 * step
    while unsafe > 1 and shares(unsafe)[part] <= goal:
        unsafe, safe, step = max(unsafe - step, 1), unsafe, 2 * step
    while safe - unsafe > 1:
        middle = (unsafe + safe) // 2
        unsafe, safe = (unsafe, middle) if shares(middle)[part] <= goal else (middle, safe)
    return max(safe, 2)


def _largest_within_goal(
    share_at: Callable[[float], Share], part: int, goal: float, start: float
) -> float:
    """The largest rate or time that is within the goal, by bisection of its logarithm."""
    if math.isnan(share_at(start)[part]):
        return math.nan
    safe = unsafe = start
    while share_at(unsafe)[part] <= goal:
        safe, unsafe = unsafe, 4 * unsafe
        if unsafe > _WIDEST * start:
            return math.inf
    while not share_at(safe)[part] <= goal:
        safe, unsafe = safe / 4, safe
        if safe < start / _WIDEST:
            return 0.0
    while unsafe / safe > 1 + _TOLERANCE:
        middle = math.sqrt(safe * unsafe)
        safe, unsafe = (middle, unsafe) if share_at(middle)[part] <= goal else (safe, middle)
    return safe


def _time(value: float, traffic: Traffic) -> str:
    unit, factor = Units(traffic.events.in_seconds).of(value, 1)
    return f"{value * factor:.3g} {unit}".strip()


def _about_replay(traffic: Traffic, goal: float) -> tuple[str, list[str]]:
    events, warnings = len(traffic.times), _short_record(traffic)
    if goal * events < _FEW_REFUSALS:
        warnings.append(
            f"a share of {goal:g} is {goal * events:.2g} of the record's {events:,} events, too "
            "few to tell: the limit meets the goal on this record, but may not on another"
        )
    basis = (
        f"from a replay of the record's {events:,} events; the interval comes from resampling its "
        f"{_time(traffic.length, traffic)} in parts of {_time(traffic.part_length, traffic)}"
    )
    return basis, warnings


def _about_peaks(
    traffic: Traffic, at: float, reach: float, chances: object
) -> tuple[str, list[str]]:
    length, warnings = _time(traffic.length, traffic), _short_record(traffic)
    if not isinstance(chances, Tail):
        return f"from the share of spans of {_time(at, traffic)} in {length} of record", warnings
    if chances.is_capped:
        warnings.append(
            "the record reaches its fullest again and again but never exceeds it, as if a limit or "
            "a timer already capped it. The answer assumes that cap; true demand may be higher"
        )
    elif chances.is_too_short:
        warnings.append(
            "the record has too few separate peaks to estimate a risk: this is only the smallest "
            "limit at which the record itself would not block"
        )
    elif reach > _FAR_REACH:
        warnings.append(
            f"the answer extrapolates to {reach:.3g} times the record's length, and rarer kinds of "
            "peak may be missing from it. Take the top of the interval, or a longer record"
        )
    basis = (
        f"from a tail fitted to the record's highest peaks. At this risk the limit is reached once "
        f"in {_time(reach * traffic.length, traffic)}, which is {reach:.2g} times the record's "
        f"{length}"
    )
    return basis, warnings


def _short_record(traffic: Traffic) -> list[str]:
    if not traffic.events.in_seconds or traffic.length >= 2 * _DAY:
        return []
    return [
        f"the record is only {_time(traffic.length, traffic)} long, so it cannot show how one day "
        "differs from another"
    ]
