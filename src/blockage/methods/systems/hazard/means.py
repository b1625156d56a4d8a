"""The means: ⟨t⟩ = ∫ exp(−H) dt, and the mean entries are ∫ λ exp(−H) dt."""

import math

import numpy as np

from blockage.methods.core.estimate import Estimate
from blockage.methods.sampling.chunks import sample
from blockage.methods.sampling.settings import Tally
from blockage.methods.systems.hazard.cells import Cells
from blockage.methods.systems.hazard.inflow import Inflow
from blockage.methods.systems.hazard.sampler import Intervals, Span, find_span
from blockage.model.distributions.base import special
from blockage.model.floats import TINY, Array

# Where H over the whole span is below exp(−this), the means are inversely proportional to it.
_DEEP = 100.0
# Past this rough value of H almost no run is open, so the rough hazard is used instead of samples.
_LATE = 16.0
# Intervals for a target of 1%, and at the most.
_INTERVALS, _MOST_INTERVALS = 1000, 50_000
# Within an interval the hazard is spread as ν is. That moves a blockage by less than this share of
# the interval's length.
_MISPLACED = 0.25


def solve(inflow: Inflow) -> dict[str, Estimate]:
    problem, span = inflow.problem, find_span(inflow)
    count = min(math.ceil(_INTERVALS * 0.01 / problem.sampling.target), _MOST_INTERVALS)

    def shares(cells: Cells) -> Array:
        # Too low a hazard errs on the safe side: it spreads the runs too widely.
        hazards = _rough_hazards(span, cells) / 2
        return hazards * _integral(span, cells, hazards, cells.widths)[1]

    cells = span.cells.refined(shares)
    for _ in range(4):
        parts = np.ceil(count * shares(cells) / shares(cells).sum()).astype(int)
        cuts = [
            np.linspace(cells.edges[i], cells.edges[i + 1], parts[i] + 1)
            for i in np.flatnonzero(parts > 1)
        ]
        cells = cells.cut_at(np.concatenate([cells.edges, *cuts])).refined(shares)
    share, recurs = shares(cells), cells.edges[1:] > span.repeats_from
    groups = np.floor(count * (np.cumsum(share) - share) / share.sum()) + recurs
    intervals = Intervals(cells, span.memory, np.unique(groups, return_inverse=True)[1], share)
    boost, rough = _log_boost(cells), _rough_hazards(span, cells)
    seldom_reached = np.cumsum(rough) - rough > _LATE

    def relative(total: Tally, runs: int, lengths: Array) -> tuple[float, float]:
        """The integral over cells of these lengths, and its relative error."""
        of_cell, units = intervals.of_cell, np.exp(intervals.log_units + boost) / runs
        hazards = (units * total["scores"])[of_cell] * intervals.within
        hazards[seldom_reached] = rough[seldom_reached]
        if hazards[recurs].sum() <= 0:
            hazards[recurs] = rough[recurs]
        value, effects, endings = _integral(span, cells, hazards, lengths)
        effect = units * np.bincount(of_cell, effects * intervals.within)
        squares = effect**2 @ (total["squares"] + intervals.chances)
        whole = float(effect @ total["scores"])
        variance = max(squares * (1 + span.memory.added_variance) - whole**2 / runs, 0)
        misplaced = _MISPLACED * np.abs(endings) @ np.bincount(of_cell, lengths)[of_cell] / value
        noise = math.sqrt(variance * runs / (runs - 1))
        return value, math.hypot(noise, whole * span.model_error, misplaced)

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        time, error = relative(total, runs, cells.widths)
        entries, entries_error = relative(total, runs, cells.widths * cells.rates)
        exits = max(entries - problem.N * math.exp(-boost), TINY)
        return {
            "mean_time": Estimate.from_log(math.log(time) + boost, error),
            "mean_exits": Estimate.from_log(
                math.log(exits) + boost, entries_error * entries / exits
            ),
        }

    def noise(total: Tally, runs: int) -> dict[str, float]:
        found = estimate(total, runs)
        return {name: float(np.nan_to_num(one.error / one.value)) for name, one in found.items()}

    return sample(problem, intervals.experiment("related hazard means", None, estimate, noise))


def _rough_hazards(span: Span, cells: Cells) -> Array:
    return np.asarray(np.exp(cells.log_masses + _log_boost(cells)) * span.memory.escape)


def _log_boost(cells: Cells) -> float:
    """ln of the factor by which the hazards are scaled up, so that they do not underflow."""
    return max(-_DEEP - float(np.logaddexp.reduce(cells.log_masses)), 0.0)


def _integral(
    span: Span, cells: Cells, hazards: Array, lengths: Array
) -> tuple[float, Array, Array]:
    """∫ exp(−H) for ever, if the cells have these lengths and these integrals of the hazard.

    For each cell also: −d ln(integral)/d(hazard), and the chance that the blockage falls in it.
    """
    recurs = cells.edges[1:] > span.repeats_from
    visits = 1 / max(-math.expm1(-hazards[recurs].sum()), 1e-150)
    survival = np.exp(hazards - np.cumsum(hazards))
    parts = lengths * survival * special().exprel(-hazards)
    later_periods = parts[recurs].sum() * (visits - 1)
    integral = float(parts.sum() + later_periods)
    remaining = np.cumsum(parts[::-1])[::-1] - parts / 2 + later_periods
    repeats = np.where(recurs, visits, 1)
    return integral, remaining / integral * repeats, survival * -np.expm1(-hazards) * repeats
