"""N = 2 under a schedule, with a fixed stay and Poisson entries.

The hazard soon forgets the empty start and repeats with the schedule. So the delay equation is
followed through one period after that, and later periods repeat its curves, scaled down.
"""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.core.routing import MAX_SECONDS
from blockage.methods.systems.schedule import delay_equation
from blockage.methods.systems.schedule.delay_equation import (
    COARSE,
    DECLINE,
    EXITED,
    FINE,
    LAG,
    OCCUPIED,
    TIME_OPEN,
    Resolution,
)
from blockage.model.floats import EPSILON, TINY, Array
from blockage.model.schedule import TIME_ROUNDING, Pieces

_LOWEST_RATE, _HIGHEST_RATE = 1e-120, 1e8
_LONGEST_SPAN = 1e15
_WORST_ROUNDING = 1e-5
_MAX_CELLS = 100_000  # in one τ


def refusal(problem: Problem, observable: str) -> str | None:
    pieces = problem.system.schedule.pieces
    if not _LOWEST_RATE <= _rates(problem, pieces).max() <= _HIGHEST_RATE:
        return f"the highest λτ must lie between {_LOWEST_RATE:g} and {_HIGHEST_RATE:g}"
    if _span(problem, pieces) > _LONGEST_SPAN or _rounding(problem, pieces) > _WORST_ROUNDING:
        return "τ or the shortest piece of the schedule is too short against its period"
    if cost(problem) > MAX_SECONDS:
        return "the delay equation would take too long with so many pieces"
    return pieces.density_refusal(observable, problem.horizon)


def cost(problem: Problem) -> float:
    pieces = problem.system.schedule.pieces
    span, kinks = _span(problem, pieces), FINE.kinks(_cell_entries(problem, pieces))
    within_tau = np.searchsorted(pieces.starts, pieces.starts + 1) - np.arange(len(pieces.starts))
    if kinks * 2 * within_tau.max() * max(1, 1 / pieces.period) > _MAX_CELLS:
        return math.inf
    periods, rest = divmod(span + 1, pieces.period)
    visits = periods + (pieces.starts[:-1] < rest)
    units = visits @ np.minimum(pieces.durations, FINE.memory(_rates(problem, pieces)) + 1)
    return 0.005 + 4e-4 * units + 6e-6 * (kinks * visits.sum() + len(problem.t))


def _rates(problem: Problem, pieces: Pieces) -> Array:
    return pieces.factors / problem.law.mean


def _cell_entries(problem: Problem, pieces: Pieces) -> float:
    return float(_rates(problem, pieces).max() * min(pieces.durations.max(), 1))


def _span(problem: Problem, pieces: Pieces) -> float:
    """How far the equation is followed."""
    repeats = float(FINE.memory(_rates(problem, pieces).max())) + pieces.period
    return min(problem.horizon, repeats) if problem.family == "curves" else repeats


def _rounding(problem: Problem, pieces: Pieces) -> float:
    """The relative error of the hazard from the rounding of times, and of its sum."""
    lengths = _span(problem, pieces) / pieces.durations.min()
    return TIME_ROUNDING * (lengths + _rates(problem, pieces).max()) + 500 * EPSILON


def solve(problem: Problem) -> dict[str, Estimate]:
    pieces, t = problem.system.schedule.pieces, problem.t
    fine, coarse = (_values(problem, pieces, resolution) for resolution in (FINE, COARSE))
    errors = {}
    for name, value in fine.items():
        log_size = np.abs(np.log(np.maximum(value, TINY)))
        errors[name] = 2 * np.abs(value - coarse[name])
        errors[name] += value * _rounding(problem, pieces) * (1 + log_size)
    if problem.family == "means":
        return {
            name: Estimate.of(value, errors[name])
            if value > TINY
            else Estimate.from_log(-math.inf, 0)
            for name, value in fine.items()
        }
    # Rounding a time moves it by this much, which shifts the edges of the pieces.
    shift, fastest = TIME_ROUNDING * t, _rates(problem, pieces).max()
    rate, last_rate = _rate_at(problem, pieces, t), _rate_at(problem, pieces, t - 1)
    errors["survival"] += shift * fine["blocking_density"]
    errors["blocked"] += shift * fine["blocking_density"]
    errors["blocking_density"] += 2 * shift * fastest * rate * fine["survival"]
    errors["flux"] += 3 * shift * fastest * fine["flux"]
    errors["exited"] += shift * fine["flux"]
    first_entry = pieces.first_entry
    positive = {
        "survival": t >= 0,
        "blocked": t > first_entry,
        "blocking_density": (rate > 0) & (t > first_entry) & (fine["survival"] < TINY),
        "flux": last_rate > 0,
        "exited": t > first_entry + 1,
    }
    return {name: Estimate.of_positive(fine[name], errors[name], positive[name]) for name in fine}


def _rate_at(problem: Problem, pieces: Pieces, t: Array) -> Array:
    piece = pieces.locate(np.maximum(t, 0), known_to=TIME_ROUNDING * problem.t)[1]
    return np.where(t >= 0, _rates(problem, pieces)[piece], 0)


def _values(problem: Problem, pieces: Pieces, resolution: Resolution) -> dict[str, Array]:
    rates, t = _rates(problem, pieces), problem.t
    settled = float(resolution.memory(rates.max()))
    periods, phase = np.divmod(t - settled, pieces.period)
    late = periods > 0
    ends = [settled, settled + pieces.period] if late.any() or not len(t) else [0, 0]
    marks, place = np.unique(
        np.append(np.where(late, settled + phase, t), ends), return_inverse=True
    )
    records = _follow(problem, pieces, marks, resolution)[place]
    at, (first, second) = records[:-2], records[-2:]
    # What one period adds to each total. If survival is gone by its start, nothing is added.
    fall = second[DECLINE] - first[DECLINE] if first[DECLINE] < math.inf else math.inf
    time_open, exited = (second[key] - first[key] for key in (TIME_OPEN, EXITED))
    if problem.family == "means":
        copies = 1 / -math.expm1(-fall)
        return {
            "mean_time": first[TIME_OPEN] + copies * time_open,
            "mean_exits": first[EXITED] + copies * exited,
        }
    if late.any():
        with np.errstate(over="ignore"):
            skipped = periods[late] * fall
        at[late, DECLINE] += skipped
        at[late, EXITED] = (
            first[EXITED]
            + exited * np.expm1(-skipped) / math.expm1(-fall)
            + np.exp(-skipped) * (at[late, EXITED] - first[EXITED])
        )
    survival = np.exp(-at[:, DECLINE])
    return {
        "survival": survival,
        "blocked": -np.expm1(-at[:, DECLINE]),
        "blocking_density": _rate_at(problem, pieces, t) * survival * at[:, OCCUPIED],
        "flux": _rate_at(problem, pieces, t - 1) * survival * at[:, LAG],
        "exited": at[:, EXITED],
    }


def _follow(problem: Problem, pieces: Pieces, marks: Array, resolution: Resolution) -> Array:
    end = marks[-1] + 2
    periods = math.floor(end / pieces.period) + 1
    starts = np.add.outer(pieces.period * np.arange(periods), pieces.starts[:-1]).ravel()
    rates = np.tile(_rates(problem, pieces), periods)[starts < end]
    starts, rates = np.append(starts[starts < end], end), np.append(rates, 0)
    return delay_equation.follow(starts, rates, marks, resolution, _cell_entries(problem, pieces))
