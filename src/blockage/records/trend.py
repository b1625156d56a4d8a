"""Whether a record's traffic grows, steps or falls, and the level that it will have ahead.

The record is cut into periods, and each gets a level: the square root of a count, since that
varies as much in light traffic as in heavy. Curves and steps are fitted to the levels by least
squares. Adding the same amount to a period's square roots then lifts it to the level ahead.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc

from blockage.model.floats import Array
from blockage.records.traffic import DAY, Traffic

AHEAD = 0.1  # of the record's length, unless the user says otherwise
# A period holds at least this many events on average, and lasts at least this many mean stays.
_EVENTS, _STAYS = 10, 4
FEWEST_PERIODS, _EQUAL_PERIODS, _MOST_PERIODS = 5, 20, 200
# The busy level of a period is the mean count inside at this share of its entries, the fullest.
_BUSY = 0.05
_SIGNIFICANCE = 0.05  # of each test for a change, or for a cycle
_LASTING = 3  # a step that the rate does not show must last this many periods, or it may be a burst
_OUTLIER = 3  # a dip is filled in if it is this many times the usual change between periods
_MATTERS = 0.015  # a smaller relative change in the square root is ignored
# Curves are exp(bend × time), with the record's length as the unit of time.
_BENDS = (-4, -2, -1, 1e-3, 1, 2)
_LATEST_TURN = 0.75  # a rise that began later is too short to extrapolate, and counts as a step


class Periods(NamedTuple):
    """Equal periods that end with the record: whole days where it is long enough."""

    edges: Array  # as indices of events
    length: float
    cycle: int  # how many periods make whole weeks, or a day
    start: int  # the first event that is used. Those before the first period go with that
    rate_rises: bool = False  # whether the number of events in a period is known to rise


def periods_of(record: Traffic) -> Periods:
    """Early times with under a quarter of the final rate say little of the future: leave them out.

    At least the last quarter of the record is kept.
    """
    whole = _periods(record, 0)
    rate = forecast_of_rate(whole, 0)
    early = min(int(np.argmax(rate.fitted >= rate.level / 2)), len(rate.fitted) * 3 // 4)
    recent = _periods(record, int(whole.edges[early])) if early else whole
    return recent._replace(rate_rises=rate.rises)


def _periods(record: Traffic, start: int) -> Periods:
    events, span = len(record.times), record.length - record.times[start]
    days = span / DAY * record.events.in_seconds
    least = max(span * _EVENTS / (events - start), span / _MOST_PERIODS, _STAYS * record.mean_stay)
    if days and days / math.ceil(least / DAY) > FEWEST_PERIODS - 0.1:
        length, cycle = float(DAY) * math.ceil(least / DAY), 7
    elif days > 1.9 and least <= DAY / 4:
        length, cycle = DAY / 4, 4
    else:
        length, cycle = max(span / _EQUAL_PERIODS, least) or 1.0, 1
    # A first period that is nearly whole counts, since a record begins only with its first event.
    count = max(int(span / length + 0.1), 1)
    starts = np.searchsorted(record.times, record.length - length * np.arange(count, 0, -1))
    return Periods(np.append(starts, events), float(length), cycle, start)


class Forecast(NamedTuple):
    """Levels are square roots of counts."""

    periods: Periods
    ahead: float
    fitted: Array  # the level of each period
    level: float  # the highest in the time ahead
    # Standard deviations of the level: from the fit, from slow drift, and from period to period.
    error: float = 0.0
    drift: float = 0.0
    noise: float = 0.0
    kind: str = "steady"  # or "growth", "step" or "fall"
    step_ago: float = 0.0  # how long before the record's end the traffic stepped up

    @property
    def rises(self) -> bool:
        return self.kind in ("growth", "step")

    @property
    def lifts(self) -> Array:
        """For each period. None is lowered, so falling traffic keeps the limit that it needed."""
        return np.maximum(self.level - self.fitted, 0)

    def for_events(self, of_periods: Array) -> Array:
        """A value for each event that is used, from one for each period."""
        return np.repeat(of_periods, np.diff([self.periods.start, *self.periods.edges[1:]]))


def forecast_of_rate(periods: Periods, ahead: float) -> Forecast:
    return _fit(np.sqrt(np.diff(periods.edges)), periods, ahead)


def forecast_of_load(traffic: Traffic, periods: Periods, ahead: float, share: float) -> Forecast:
    """Of the count inside, for a limit that this share of the entries may exceed: 0 for peaks.

    The busy level is far less noisy than the peaks, so it shows a trend sooner. But the peaks may
    follow it more steeply, or grow by themselves as a nightly batch does.
    """
    loads = np.split(traffic.inside, periods.edges[:-1])[1:]
    levels, peaks = (np.array([_top(load, part) for load in loads]) for part in (_BUSY, share))
    busy = _fit(levels, periods, ahead, 1 if periods.rate_rises else _LASTING)
    if busy.rises:
        steeper, mean = max(np.polyfit(busy.fitted, peaks, 1)[0], 1), busy.fitted.mean()
        fitted, level = (mean + steeper * (part - mean) for part in (busy.fitted, busy.level))
        busy = busy._replace(fitted=fitted, level=level)
    lifted = peaks + busy.level - busy.fitted
    more = _fit(lifted, periods._replace(rate_rises=False), ahead, _LASTING)
    if not more.rises:
        return busy
    rise = more.fitted - more.fitted[0]
    both = (busy if busy.rises else more)._replace(
        fitted=busy.fitted + rise,
        level=busy.level + more.level - more.fitted[0],
        error=math.hypot(busy.error, more.error),
        drift=math.hypot(busy.drift, more.drift),
    )
    return both if both.lifts.any() else busy


def _top(load: Array, share: float) -> float:
    others = len(load) - max(math.ceil(share * len(load)), 1)
    return float(np.sqrt(np.partition(load, others)[others:]).mean()) if len(load) else 0.0


def _fit(levels: Array, periods: Periods, ahead: float, shortest_step: int = 1) -> Forecast:
    """First a change of any shape, and then a step up that it may have missed."""
    n, mean = len(levels), float(levels.mean())
    if n < FEWEST_PERIODS or np.ptp(levels) <= _MATTERS * mean:
        return Forecast(periods, ahead, np.full(n, mean), mean)
    seasons = _seasons(levels, periods.cycle)
    # A holiday or an outage must not hide a trend, so dips are filled in (Hampel's filter).
    plain = _residuals(seasons, levels)
    usual = np.median(sliding_window_view(np.pad(plain, 2, "reflect"), 5), axis=1)
    levels = levels + np.maximum(usual - plain - _OUTLIER * np.median(np.abs(np.diff(plain))), 0)
    # The middle of each period, the record's end, and the end of the time ahead.
    times = np.append((np.arange(n) + 0.5) / n, [1, 1 + ahead / (n * periods.length)])
    borders = np.arange(1, n + 1 - shortest_step) / n
    curves, turns, steps = _shapes(times, borders, np.polyfit(times[:n], levels, 1)[0] / mean)
    first = _change(levels, seasons, [curves[:, :1], curves[:, 1:], turns, steps])
    # A rise that the rate has shown needs no second proof.
    is_proven = first.chance < _SIGNIFICANCE or (periods.rate_rises and first.size > 0)
    changes = [first] if is_proven and abs(first.size) > _MATTERS * mean else []
    if changes:
        second = _change(levels, np.column_stack([seasons, first.shape[:n]]), [steps])
        if second.chance < _SIGNIFICANCE and second.size > _MATTERS * mean:
            changes.append(second)
    shapes = np.array([change.shape for change in changes]).reshape(-1, n + 2).T
    solved = np.linalg.lstsq(np.hstack([seasons, shapes[:n]]), levels)[0]
    by_season, sizes = np.split(solved, [seasons.shape[1]])
    # Traffic grows in proportion, so the busiest day of the week gains more than the average does.
    curve = np.maximum(mean + shapes @ sizes, 0) * (1 + (by_season.max() - by_season.mean()) / mean)
    # What successive periods have in common is slow drift, and the rest is noise.
    rest = _residuals(np.hstack([seasons, shapes[:n, :1]]), levels)
    slow = max(rest[1:] @ rest[:-1] / n, 0)
    variances = sum(change.variance for change in changes), slow, max(rest.var() - slow, 0)
    found = Forecast(periods, ahead, curve[:n], curve[n:].max(), *np.sqrt(variances))
    rises = [change for change in changes if change.size > 0 and found.lifts.any()]
    if not rises:
        return found._replace(kind="fall") if changes else found
    ago = periods.length * rises[0].periods_since_step
    return found._replace(kind="step" if ago else "growth", step_ago=ago)


class _Change(NamedTuple):
    shape: Array  # at each time, less its mean over the record
    size: float  # from the first period to the last
    chance: float  # that steady traffic would seem to change so much
    variance: float  # of its last value
    periods_since_step: int  # 0 unless a step is the likeliest shape


def _change(levels: Array, terms: Array, families: list[Array]) -> _Change:
    """What the `terms` leave unexplained, as the average of shapes that each fit it alone.

    Picking the best would make the forecast jump with the noise. So each is weighted by its
    likelihood, and each family is equally likely beforehand: Bayesian model averaging.
    """
    n, shapes = len(levels), np.hstack(families)
    shapes = shapes - shapes[:n].mean(axis=0)
    rest, free = _residuals(terms, levels), _residuals(terms, shapes[:n])
    norms = np.maximum(np.sum(free**2, axis=0), 1e-9)
    slopes, freedom = rest @ free / norms, n - terms.shape[1] - 1
    left = np.maximum(rest @ rest - slopes**2 * norms, 1e-12 * levels.mean() ** 2)
    # Periods that drift together are worth fewer independent ones.
    misfit = rest - (slopes * free)[:, left.argmin()]
    alike = max(misfit[1:] @ misfit[:-1] / left.min(), 0)
    weights = (left.min() / left) ** (freedom * (1 - alike) / (1 + alike) / 2)
    counts = [family.shape[1] for family in families]
    weights /= np.repeat(counts, counts)
    weights /= weights.sum()
    shape = shapes @ (slopes * weights)
    variances = left / freedom / norms * shapes[-1] ** 2 + (slopes * shapes[-1] - shape[-1]) ** 2
    # Bonferroni's correction allows for the n places where a change might have been found.
    chance = n * fdtrc(1, freedom, max(freedom * (rest @ rest / left.min() - 1), 0))
    of_steps = weights[-counts[-1] :]
    since = n - 1 - int(of_steps.argmax()) if of_steps.sum() > 0.5 else 0
    return _Change(shape, shape[n - 1] - shape[0], chance, weights @ variances, since)


def _shapes(times: Array, borders: Array, growth: float) -> tuple[Array, Array, Array]:
    """Curves, turns from flat to rising, and steps, with a column for each.

    The first curve is compound growth at the record's own pace.
    """
    at, bends = times[:, None], np.array([np.clip(growth, 1e-3, max(_BENDS)), *_BENDS])
    # It bends for as long again as the record, and the others to its end. Then they go straight.
    bent = np.minimum(at, [2, *np.ones(len(_BENDS))])
    curves = np.exp(bends * bent) * (1 / bends + at - bent)
    return curves, np.maximum(at - borders[borders <= _LATEST_TURN], 0), at > borders


def _seasons(levels: Array, cycle: int) -> Array:
    """A column for each day of the week, or part of a day, if an F test tells them apart."""
    n = len(levels)
    seasons, slow = np.eye(cycle)[np.arange(n) % cycle], np.vander(np.linspace(-1, 1, n), 3)
    if cycle == 1 or n < 2 * cycle:
        return np.ones((n, 1))
    alike, apart = (np.sum(_residuals(t, levels) ** 2) for t in (slow, np.hstack([slow, seasons])))
    ratio = (alike - apart) / (cycle - 1) / max(apart / (n - cycle - 2), 1e-300)
    return seasons if fdtrc(cycle - 1, n - cycle - 2, ratio) < _SIGNIFICANCE else np.ones((n, 1))


def _residuals(terms: Array, values: Array) -> Array:
    return values - terms @ np.linalg.lstsq(terms, values)[0]
