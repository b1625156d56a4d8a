"""The chance of being blocked by a time t: 1 − exp(−H), with H the integral of the hazard."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blockage.methods.core.estimate import Estimate, error_of_chance
from blockage.methods.sampling.chunks import sample
from blockage.methods.sampling.settings import Tally
from blockage.methods.systems.hazard.cells import Cells
from blockage.methods.systems.hazard.inflow import Inflow, most_survival
from blockage.methods.systems.hazard.sampler import Intervals, Span, find_span
from blockage.model.floats import LOG_RANGE, TINY, Array


def solve(inflow: Inflow) -> dict[str, Estimate]:
    problem, t = inflow.problem, inflow.problem.t
    bound = most_survival(inflow, t)
    certain = bound <= inflow.tolerance
    survival, error = np.where(certain, bound / 2, 1.0), np.where(certain, bound / 2, 0.0)
    blocked = 1 - survival
    first_entry = inflow.rates.starts[np.argmax(inflow.rates.rates > 0)]
    found = {name: Estimate.of(0, 0) for name in problem.observables}
    if (sampled := ~certain & (t > first_entry)).any():
        part = replace(problem, t=t[sampled], observables=("blocked", "survival"))
        found = _sample(Inflow(part, part.horizon, inflow.tolerance))
        if not found["blocked"].has_value:
            return found
        blocked[sampled], error[sampled] = found["blocked"].value, found["blocked"].error
        survival[sampled] = found["survival"].value
    values = {"blocked": blocked, "survival": survival}
    return {name: replace(found[name], value=values[name], error=error) for name in found}


@dataclass(frozen=True)
class _Folding:
    """Each time as a time within the span, and a number of whole periods."""

    span: Span
    t: Array

    @cached_property
    def periods(self) -> Array:
        late = self.t > self.span.cells.edges[-1]
        return np.where(late, np.floor((self.t - self.span.repeats_from) / self.span.period), 0)

    @cached_property
    def times(self) -> Array:
        start, period = self.span.repeats_from, self.span.period
        times = np.where(self.periods > 0, start + (self.t - start) % period, self.t)
        return np.asarray(np.minimum(times, self.span.cells.edges[-1]))

    def log_sums(self, ends: Array, logs: Array, squared: bool = False) -> Array:
        """ln Σ count × exp(logs), where count is how often each part recurs up to each time.

        The parts end at `ends`. With `squared` the counts are squared.
        """
        last = np.searchsorted(ends, self.times)
        recurring = np.logaddexp.accumulate(np.where(ends > self.span.repeats_from, logs, -np.inf))
        with np.errstate(divide="ignore"):
            log_periods = np.log(self.periods)
        terms = [np.logaddexp.accumulate(logs)[last], log_periods + recurring[-1]]
        if squared:
            terms[1] += log_periods
            terms.append(math.log(2) + log_periods + recurring[last])
        return np.asarray(np.logaddexp.reduce(terms))

    def shares(self, cells: Cells) -> Array:
        """The largest part of each cell in any H, roughly. An H that no float holds is left out."""
        ends, logs = cells.edges[1:], cells.log_masses
        log_totals = self.log_sums(ends, logs)
        wanted = log_totals > -LOG_RANGE
        first_after = np.searchsorted(self.t[wanted], ends)
        shares = np.exp(logs - np.append(log_totals[wanted], np.inf)[first_after])
        recurs = ends > self.span.repeats_from
        if (self.periods[wanted] > 0).any() and np.isfinite(logs[recurs]).any():
            shares[recurs] += np.exp(logs[recurs] - np.logaddexp.reduce(logs[recurs]))
        return np.asarray(shares)


def _sample(inflow: Inflow) -> dict[str, Estimate]:
    problem, span = inflow.problem, find_span(inflow)
    folding = _Folding(span, problem.t)
    cells = span.cells.cut_at(folding.times).refined(folding.shares)
    too_small = folding.log_sums(cells.edges[1:], cells.log_masses) <= -LOG_RANGE
    if too_small.all():
        zeros = np.zeros(len(problem.t))
        return {"blocked": Estimate.of(zeros, TINY), "survival": Estimate.of(1 - zeros, TINY)}
    ends = np.unique([*folding.times, min(span.repeats_from, cells.edges[-1]), cells.edges[-1]])
    of_cell = np.searchsorted(ends, cells.edges[1:])
    intervals = Intervals(cells, span.memory, of_cell, folding.shares(cells))

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        def log_sums(values: Array, power: int = 1) -> Array:
            with np.errstate(divide="ignore"):
                logs = np.log(values.clip(0)) + power * (intervals.log_units - math.log(runs))
            return folding.log_sums(ends, logs, squared=power == 2)

        # One more run is allowed for: in a random interval, so that the sum is an average.
        log_squares = log_sums(total["squares"] + intervals.chances, 2)
        scale = np.where(too_small, 0, log_squares / 2)
        mean = np.exp(log_sums(total["scores"]) - scale) - np.exp(
            log_sums(-total["scores"]) - scale
        )
        variance = (
            np.maximum(1 + span.memory.added_variance - mean**2 / runs, 0) * runs / (runs - 1)
        )
        noise = np.hypot(np.sqrt(variance), span.model_error * mean)
        hazard, spread = (np.exp(np.minimum(scale, 100)) * x for x in (mean.clip(0), noise))
        hazard[too_small] = 0
        error = error_of_chance(hazard, spread)
        error[too_small] = TINY
        return {
            "blocked": Estimate.of(-np.expm1(-hazard), error),
            "survival": Estimate.of(np.exp(-hazard), error),
        }

    def noise(total: Tally, runs: int) -> dict[str, float]:
        found = estimate(total, runs)["blocked"]
        with np.errstate(divide="ignore"):
            worst = float(np.max(found.error[~too_small] / found.value[~too_small]))
        return dict.fromkeys(problem.observables, worst)

    experiment = intervals.experiment("related hazard", problem.t.tolist(), estimate, noise)
    return sample(problem, experiment)
