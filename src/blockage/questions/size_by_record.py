"""Sizing for the time after a record: by the model if that fits, and else by the record itself.

The record itself answers by being replayed against limits, or from its peaks. Either way its
earlier part is first lifted to the level that a trend will reach, and the answer is then tested.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import bdtrc

from blockage.inputs.events import Events
from blockage.methods.core.table import AUTO
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.stays import stay_law
from blockage.model.errors import InputError, shown
from blockage.model.parameters import OPTIONAL
from blockage.model.quantities import Units
from blockage.model.system import System
from blockage.questions.size_answer import RECORD, Backtest, NoAnswer, Size, Sizing, Target, Trend
from blockage.questions.size_by_model import size_by_model
from blockage.records import trend
from blockage.records.model_checks import misfits
from blockage.records.shares import Share, Tail, chance_of_limit, part_length, refused_share
from blockage.records.traffic import DAY, Traffic
from blockage.records.trend import Forecast

Values = dict[str, Any]  # of the parameters, by their names
Answer = tuple[Sizing, tuple[str, ...]]  # with the reasons why the model does not fit the record
Route = Callable[[Target, Traffic, Values, str], Answer]

# The optional parameters that a replay can take into account.
_REPLAYED = {"transit", "transit_cv", "when_full"}
# A record refutes a limit if it exceeds it so often that the p-value, at the goal, is below this.
_REFUTED = 0.01
_FAR_REACH = 5  # record lengths; extrapolation is tested to about this far
# A rate or time is searched for on a grid of this ratio, up to this factor from the first guess.
_RATIO, _WIDEST = 1.003, 1e12
_AFFORDABLE = 5e6  # events × limits, up to which every limit is replayed
_NORMAL_QUANTILE, _FEW_REFUSALS, _GROUPS_NAMED = 1.96, 10, 3
_EARLIER, _FEWEST_EARLIER = 0.8, 40  # the share of a record that a backtest sizes on, and events


def size_from_data(
    target: Target, law: Empirical, known: Values, sought: str, events: Events | None
) -> Sizing:
    events, changed = events or Events(law.sequence, False, ""), _system(known).changed
    has_own_stays = events.stays is not None
    if has_own_stays and "transit" in changed:
        raise InputError("the events have their own ends or stays, so leave out transit")
    record = Traffic(events, known.get("tau", None if has_own_stays else law.mean))
    obstacles = [*changed.keys() - _REPLAYED, *["channels"] * (sought == "channels")]
    may_replay = target.method in (AUTO, RECORD) and not obstacles
    law = law.at_rate(known.get("rate", law.rate))
    reasons: tuple[str, ...] = ()  # why the model does not fit
    if target.method == RECORD or has_own_stays or events.groups or events.weights is not None:
        if target.method not in (AUTO, RECORD):
            raise InputError(
                f"{target.method} solves the model, which has no groups, weights or measured "
                "ends: leave out the method, or those columns"
            )
        if obstacles:
            raise InputError(f"a record cannot be replayed with {obstacles[0]}")
    elif not may_replay or (
        (target.is_risk or _is_too_small(target, record))
        and not (reasons := misfits(law, record.tau or 0))
    ):
        sizing, reasons = _by_model(target, record, known, sought)
        if not (reasons and may_replay):
            return sizing if obstacles else _tested(_by_model, target, record, known, sizing)
    sizing, _ = _by_record(target, record, known, sought)
    why = (f"the model of independent gaps does not fit this record: {r}" for r in reasons[:1])
    return _tested(_by_record, target, record, known, sizing._replace(basis=(*sizing.basis, *why)))


def _is_too_small(target: Target, record: Traffic) -> bool:
    """Whether the goal is a share of less than one event, which a replay cannot tell from none."""
    return not target.is_risk and target.risk * len(record.times) < 1


def _system(values: Values) -> System:
    return System(**{p.name: values[p.name] for p in OPTIONAL if p.name in values})


def _played(record: Traffic, values: Values, seed: int) -> Traffic:
    """The record at the rate and with the stays of `values`. Stays from a law are drawn."""
    tau, stays = values.get("tau", record.tau), None
    if "transit" in (system := _system(values)).changed:
        chances = np.random.default_rng(seed).random(len(record.times))
        stays = tau * stay_law(system).quantile(chances)
    return record.played(values["rate"] * record.events.gaps.mean(), tau, stays)


def _ahead(target: Target, record: Traffic, at: float | None) -> float:
    return max(trend.AHEAD * record.length, at or 0) if target.ahead is None else target.ahead


def _by_model(target: Target, record: Traffic, known: Values, sought: str) -> Answer:
    forecast = trend.forecast_of_rate(trend.periods_of(record), _ahead(target, record, target.at))
    gaps = record.events.gaps[forecast.periods.start :]
    if forecast.lifts.any():  # the gaps of quieter times shrink to those of the time ahead
        gaps = gaps * forecast.for_events(1 - forecast.lifts / forecast.level)[1:] ** 2
    law, growth = Empirical(gaps), float(record.events.gaps.mean() / gaps.mean())
    grown = known | ({} if sought == "rate" else {"rate": known["rate"] * growth})
    # A rate is a level squared, so its relative drift is twice as large.
    drift = 2 * _NORMAL_QUANTILE * math.hypot(forecast.error, forecast.drift)
    drift /= np.mean(forecast.fitted + forecast.lifts)
    sizing = size_by_model(target, law, grown, sought, drift)
    size, seed = sizing.size, target.sampling.seed
    # The rate that is reported stays the record's mean, as it is when the record answers.
    names = ("rate", "rate_low", "rate_high")
    rates: Any = {name: rate / growth for name in names if (rate := getattr(size, name))}
    if target.rough:
        return sizing._replace(size=replace(size, **rates)), ()
    traffic = _played(record, known | {"rate": rates["rate"], "tau": size.tau}, seed)
    fullest = traffic.inside.max().item()
    reasons = misfits(law.at_rate(size.rate), size.tau)
    is_replayed = size.channels == 1 and _system(known).changed.keys() <= _REPLAYED
    peaks = Tail(traffic, None, size.t, seed) if size.t and is_replayed else None
    is_exceeded = is_replayed and _is_too_small(target, record) and fullest >= size.N
    if is_exceeded or (peaks and peaks.refutes(size.N, target.risk, _REFUTED)):
        reasons += (f"it gives N = {size.N}, but the record itself gets to {fullest:,}",)
    if sizing.replay and sizing.replay.contradicts:
        reasons += (sizing.replay.summary,)
    basis = [f"the model does not fit this record, so this is no safe limit: {r}" for r in reasons]
    found, warnings = _trend(record, forecast, "rate", size.t)
    size = replace(size, fullest=fullest, trend=found, **rates)
    warnings = [*basis[:1], *sizing.warnings, *warnings]
    return sizing._replace(size=size, warnings=warnings, basis=tuple(basis[:1])), reasons


class _Outlook:
    """The chance or the share that each limit gives, on a record lifted to the time ahead."""

    def __init__(self, target: Target, record: Traffic, periods: trend.Periods, values: Values):
        seed, at, goal = target.sampling.seed, values["t"], target.risk
        self.played = traffic = _played(record, values, seed)
        ahead = _ahead(target, record, at)
        forecast = trend.forecast_of_load(traffic, periods, ahead, 0 if at else goal)
        lifts = forecast.for_events(forecast.lifts) if forecast.lifts.any() else None
        used = traffic.part(periods.start, len(traffic.times)) if periods.start else traffic
        self.forecast, self.used = forecast, used
        if at:
            self.source = chance_of_limit(used, lifts, at, goal, seed)
        else:
            self.source = refused_share(used, lifts, values["when_full"], seed)
        self._shares: Callable[[int], Share] = cache(self.source)
        # A risk already allows for busy days, but a share must be met even if the few ahead are.
        noise = 0 if at else forecast.noise / math.sqrt(max(ahead / periods.length, 1))
        self._error = forecast.error if at and forecast.rises else 0
        self._margin = _NORMAL_QUANTILE * math.hypot(forecast.error, forecast.drift, noise)

    def share(self, N: int, side: int = 0) -> float:
        """With `side` −1 or 1, an end of its interval, where the level has drifted down or up."""

        def if_higher_by(rise: float) -> Share:
            return self._shares(max(round(max(math.sqrt(N) - rise, 0) ** 2), 2))

        if side:
            return getattr(if_higher_by(side * self._margin), "high" if side > 0 else "low")
        # A level above the forecast costs more than one below it saves. So a risk is averaged
        # over the forecast's error, by the Gauss–Hermite rule with three points.
        node = math.sqrt(3) * self._error
        below, middle, above = (if_higher_by(rise).value for rise in (-node, 0, node))
        return middle + (below + above - 2 * middle) / 6


def _by_record(target: Target, record: Traffic, known: Values, sought: str) -> Answer:
    periods, goal, name = trend.periods_of(record), target.risk, target.observable
    values: Values = {**known, "t": target.at}
    sides = () if target.rough else (-1, 1)
    if sought == "N":
        outlook = _Outlook(target, record, periods, values)
        # A replay costs more the lower the limit, so the search comes down from a count that only
        # the goal's share of events exceed. A risk is of peaks, so it starts from the highest.
        inside = outlook.played.inside
        top = math.ceil(inside.max() if target.at else np.quantile(inside, 1 - goal)) + 1

        def least(side: int, near: int) -> float:
            limits, step = range(2, int(inside.max() * _WIDEST) + 2), 1 + top // 16
            return _least_within(lambda N: outlook.share(N, side) - goal, near, step, limits)

        best = int(least(0, max(top, 2)))
        if record.events.weights is not None and best * (len(record.times) + 1000) <= _AFFORDABLE:
            # A higher limit may let in one heavy event that shuts out many light ones.
            best = next(N for N in range(2, best + 1) if outlook.share(N) <= goal)
        values["N"], ends = best, [least(side, best) for side in sides]
    else:
        mean_gap, most = float(record.events.gaps.mean()), int(math.log(_WIDEST, _RATIO))
        start = {"rate": 1 / mean_gap, "tau": mean_gap, "t": record.length}[sought]

        @cache
        def excess(place: int) -> dict[int, float]:
            """At the value start / ratio^place, so that a later place is a safer one."""
            tried = _Outlook(target, record, periods, values | {sought: start / _RATIO**place})
            return {side: tried.share(known["N"], side) - goal for side in (0, *sides)}

        def largest(side: int, near: int, step: int) -> tuple[float, float]:
            place = _least_within(lambda k: excess(k)[side], near, step, range(-most, most))
            return place, math.inf if place == -most else start / _RATIO**place

        place, values[sought] = largest(0, 0, 256)
        if not 0 < values[sought] < math.inf:
            raise NoAnswer(f"{'every' if values[sought] else 'no'} {sought} keeps {target.words}")
        ends = [largest(-side, int(place), 32)[1] for side in sides]
        outlook = _Outlook(target, record, periods, values)
    traffic, N, at = outlook.played, values["N"], values["t"]
    size = Size(N, values["rate"], values.get("tau", traffic.mean_stay), method=RECORD, t=at)
    if target.rough:
        return Sizing(size, sought, []), ()
    low, value, high = (outlook.share(N, side) for side in (-1, 0, 1))
    found: Values = {name: value, f"{name}_low": low, f"{name}_high": high}
    found[f"{name}_error"] = (high - low) / 4
    found[f"{sought}_low"], found[f"{sought}_high"] = ends
    found["reach"] = at and at / -math.log1p(-goal) / outlook.used.length
    how, warnings = _basis(outlook, goal, at or 0, found["reach"])
    if traffic.length != record.length:
        warnings.append("another rate is taken to be the same record, played faster or slower")
    found["trend"], far = _trend(record, outlook.forecast, "load", at)
    found["set_by"], whose = _set_by(traffic, N, None if at else values["when_full"])
    size = replace(size, fullest=traffic.inside.max().item(), **found)
    return Sizing(size, sought, warnings + far, basis=(*whose, how)), ()


def _least_within(excess: Callable[[int], float], start: int, step: int, limits: range) -> float:
    """The least whole number whose share has no excess, by doubling steps and then bisection."""
    if math.isnan(excess(start)):
        return math.nan
    unsafe, safe = start - 1, start
    while not excess(safe) <= 0:
        if safe > limits.stop:
            return math.inf
        unsafe, safe, step = safe, safe + step, 2 * step
    while unsafe >= limits.start and excess(unsafe) <= 0:
        unsafe, safe, step = max(unsafe - step, limits.start - 1), unsafe, 2 * step
    return unsafe + 1 + bisect_left(range(unsafe + 1, safe), True, key=lambda n: excess(n) <= 0)


def _tested(route: Route, target: Target, record: Traffic, known: Values, sizing: Sizing) -> Sizing:
    """With a backtest: the same question is put to the earlier part, and judged on the rest."""
    count = int(np.searchsorted(record.times, _EARLIER * record.length))
    if count < _FEWEST_EARLIER or not (earlier := record.part(0, count)).length:
        return sizing
    # Both parts are played at the same speed, though their mean rates differ.
    ratio = float(record.events.gaps.mean() / earlier.events.gaps.mean())
    asked = known | {name: known[name] * ratio for name in known.keys() & {"rate"}}
    try:
        rough = replace(target, ahead=record.length - earlier.length, rough=True)
        then = route(rough, earlier, asked, sizing.sought)[0].size
    except InputError:
        return sizing
    tau = {} if record.tau is None else {"tau": then.tau}
    played = _played(record, known | tau | {"rate": then.rate / ratio}, target.sampling.seed)
    if then.t:
        # Spans count back from the end. If not even one fits, the rest stands for it.
        rest = (1 - _EARLIER) * played.length
        span = min(then.t, rest)
        ago = played.length - played.times[played.inside > then.N - 1]
        out_of = int(rest // span)
        exceeded = int(np.sum(np.unique(ago // span) < out_of))
        spans = "days" if span == DAY else f"spans of {_time(span, record)}"
        result = f"was exceeded on {exceeded:,} of the last {out_of:,} {spans}"
        if out_of == 1:
            result = f"was {'' if exceeded else 'not '}exceeded in the last {_time(span, record)}"
    else:
        refused = played.refused(then.N - 1, known["when_full"])[count:]
        exceeded, out_of = int(refused.sum()), len(refused)
        result = f"refused {100 * exceeded / out_of:.2g}% of the last {out_of:,} events"
    summary = f"backtest: sized on the first {_EARLIER:.0%}, the limit {result}"
    share, goal = exceeded / out_of, target.risk
    test = Backtest(then.N, then.rate / ratio, then.tau, exceeded, out_of, share, summary)
    # Refusals come in bursts, so the binomial test alone would warn too often.
    has_failed = share > 2 * goal and bdtrc(exceeded - 1, out_of, goal) < _REFUTED
    warning = f"{summary}, which misses the goal. The traffic has changed in a way that its past "
    warning += "did not foretell, and may again: take the safe end of the interval"
    warnings = sizing.warnings + [warning] * bool(has_failed)
    return sizing._replace(size=replace(sizing.size, backtest=test), warnings=warnings)


def _trend(record: Traffic, forecast: Forecast, what: str, at: Any) -> tuple[Trend, list[str]]:
    kind, ahead = forecast.kind, forecast.ahead
    factor = float(np.mean((forecast.fitted + forecast.lifts) ** 2) / np.mean(forecast.fitted**2))
    coming = f"the next {_time(ahead, record)}"
    used = _time(record.length - record.times[forecast.periods.start], record)
    sized = f"for {coming}: sized for {factor:.3g} times its average in the last {used}"
    summary = {
        "steady": f"none found, so the traffic of {coming} is taken to be like the record's",
        "fall": f"the {what} has fallen, but may come back, so the limit is not lowered for it",
        "growth": f"the {what} is growing, and is taken to go on so {sized}",
        "step": f"the {what} stepped up about {_time(forecast.step_ago, record)} before the "
        f"record's end, and is taken to stay there {sized}",
    }[kind]
    warnings = []
    if kind == "growth" and ahead > record.length / 2:
        warnings.append(
            f"the growth is extrapolated for {ahead / record.length:.2g} times the record's "
            "length, which is little more than a guess: size again when there is more to go by"
        )
    if kind == "growth" and at and at > ahead:
        warnings.append(f"growth is allowed for only in {coming}: give a longer ahead (--ahead)")
    return Trend(kind, factor, ahead, f"trend: {summary}"), warnings


def _set_by(traffic: Traffic, N: int, when_full: str | None) -> tuple[Any, list[str]]:
    """The fullest groups; or for a share refused, those that a limit one lower refuses most."""
    if (groups := traffic.events.groups) is None:
        return None, []
    weight = fullest = traffic.limited.fullest(False)[0]
    order_is = "most refused first" if when_full else "fullest first"
    if when_full and (refused := traffic.refused(N - 2, when_full)).any():
        weight = np.bincount(groups.of_event[refused], minlength=len(fullest))
    order = np.lexsort([-fullest, -weight])[:_GROUPS_NAMED].tolist()
    most = {groups.names[index]: fullest[index] for index in order if weight[index]}
    parts = [f"{shown(name)} (up to {count:,.15g} inside)" for name, count in most.items()]
    return tuple(most), [f"the groups that set the limit, {order_is}: {', '.join(parts)}"]


def _time(value: float, traffic: Traffic) -> str:
    unit, factor = Units(traffic.events.in_seconds).of(value, 1)
    return f"{float(f'{value * factor:.3g}'):g} {unit}".strip()


def _basis(outlook: _Outlook, goal: float, at: float, reach: float) -> tuple[str, list[str]]:
    """How the answer came from the record, and what needs care. For a share, `at` is 0."""
    traffic, source, warnings = outlook.used, outlook.source, []
    events, length = len(traffic.times), _time(traffic.length, traffic)
    if traffic.events.in_seconds and traffic.length < 2 * DAY:
        warnings.append(f"the record is only {length} long, so it cannot show how days differ")
    if not at:
        if goal * events < _FEW_REFUSALS:
            warnings.append(
                f"a share of {goal:g} is {goal * events:.2g} of the record's {events:,} events, "
                "too few to tell: the limit meets the goal on this record, but may not on another"
            )
        parts = f"resampling its {length} in parts of {_time(part_length(traffic), traffic)}"
        how = f"from a replay of the record's {events:,} events; the interval comes from {parts}"
        return how, warnings
    if not isinstance(source, Tail):
        return f"from the share of spans of {_time(at, traffic)} in {length} of record", warnings
    if source.is_capped:
        warnings.append(
            "the record reaches its fullest again and again but never exceeds it, as if a limit or "
            "a timer already capped it. The answer assumes that cap; true demand may be higher"
        )
    elif source.is_too_short:
        warnings.append(
            "the record has too few separate peaks to estimate a risk: this is only the smallest "
            "limit at which the record itself would not block"
        )
    elif reach > _FAR_REACH:
        warnings.append(
            f"the answer extrapolates to {reach:.3g} times the record's length, and rarer kinds of "
            "peak may be missing from it. Take the top of the interval, or a longer record"
        )
    how = "from a tail fitted to the record's highest peaks. At this risk the limit is reached once"
    once = f"{_time(reach * traffic.length, traffic)}, which is {reach:.2g} times the record's"
    return f"{how} in {once} {length}", warnings
