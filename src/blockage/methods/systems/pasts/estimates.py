"""From the scores of the pasts to the observables, their errors, and the verdict on the weights."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from blockage.methods.core.estimate import Estimate, Status, error_of_chance
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import Experiment, in_batches, sample
from blockage.methods.sampling.errors import relative_error, sizes_of, why_untrusted
from blockage.methods.sampling.settings import Tally
from blockage.methods.systems.pasts.plan import Plan, mean_inside
from blockage.methods.systems.pasts.timeline import Intervals
from blockage.model.floats import LOG_RANGE, TINY, Array

NOT_RARE = "blockage is not rare enough for this method; use simulation"
_ENTRIES_AT_ONCE = 2**21
# Weights that still look unfit after so many runs are given up.
_PATIENCE = 2**18


class Drawn(NamedTuple):
    """Each run's weighted score, added at its time, estimates the integral of the hazard."""

    times: Array
    log_weights: Array
    # [run, 4]: the number of first hits, under the whole lookback and under the shorter one. Then,
    # for each of the two, a score whose mean is the chance of some hit within that lookback.
    # A channel that refuses has no lookback. The first two are then the refusals, or else the time
    # that it is full, and the last two are the refusals.
    scores: Array
    entries: int  # the work done, as the entries that plain simulation draws in that time


class Pasts(Protocol):
    """A way to draw the past of an entry."""

    plan: Plan
    intervals: Intervals
    entries_per_run: float

    def draw(self, rng: np.random.Generator, runs: int) -> Drawn: ...


def solve(problem: Problem, pasts: Pasts) -> dict[str, Estimate]:
    intervals = pasts.intervals

    def draw(key: bytes, runs: int, allowance: Array) -> Tally:
        with np.errstate(all="ignore"):
            return _tally(intervals, pasts.draw(np.random.default_rng(int.from_bytes(key)), runs))

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        reading = _Reading(problem, pasts.plan, intervals, total, runs)
        if reason := reading.why_not_rare or reading.why_unfit:
            return problem.refused(reason)
        return reading.observables(with_shortcuts=True)

    def noise(total: Tally, runs: int) -> dict[str, float]:
        reading = _Reading(problem, pasts.plan, intervals, total, runs)
        if reading.why_not_rare or reading.why_unfit:
            is_final = runs > (_PATIENCE / 100 if reading.why_not_rare else _PATIENCE)
            return dict.fromkeys(problem.observables, 0.0 if is_final else math.inf)
        # The whole error should meet the target, unless that would more than double the runs.
        whole, bare = reading.observables(with_shortcuts=True), reading.observables(False)
        judged = {name: "blocked" if "blocked" in whole else name for name in problem.observables}
        return {
            name: min(_noise(whole[judge]), math.sqrt(2) * _noise(bare[judge]))
            for name, judge in judged.items()
        }

    settings = [pasts.plan, intervals.edges.tolist(), intervals.chances.tolist()]
    scored = "time" if "full_share" in problem.observables else "hits"
    kind = f"pasts {scored} {problem.thinning} {intervals.cells.start_up}"
    entries = pasts.entries_per_run
    # Each run is counted as 100 entries more, so that a batch of short runs needs little memory.
    batches = in_batches(draw, int(_ENTRIES_AT_ONCE / (100 + entries)))
    return sample(problem, Experiment(kind, settings, entries, batches, estimate, noise, 10))


def _noise(found: Estimate) -> float:
    if not found.has_value:
        return math.inf if found.status == Status.BUDGET_SPENT else found.log_error
    return float(np.max(np.where(found.error > TINY, found.error / found.value, 0)))


def _tally(intervals: Intervals, drawn: Drawn) -> Tally:
    """Scores are summed in units of their interval's rough hazard."""
    scored = drawn.scores.any(axis=1) & (drawn.log_weights > -np.inf)
    place, count = intervals.at(drawn.times[scored]), len(intervals.chances)
    terms = drawn.scores[scored].T * np.exp(drawn.log_weights[scored] - intervals.log_masses[place])
    # Uneven weights do no harm in an interval that has no part in the answer.
    sizes = sizes_of(terms[0] * intervals.shares[place])
    return {
        "entries": np.array(drawn.entries),
        "sums": np.array([np.bincount(place, row, count) for row in (*terms, terms[0] ** 2)]),
        "sizes": sizes,
    }


@dataclass(frozen=True)
class _Reading:
    problem: Problem
    plan: Plan
    intervals: Intervals
    total: Tally
    runs: int

    @cached_property
    def _crowding(self) -> Array:
        """[lookback, interval]: the mean of the last two scores, where the hazard mostly lies."""
        intervals, cells = self.intervals, self.intervals.cells
        # Few runs fall in any one interval, so the late ones share a factor on their rough hazard.
        late = np.where(intervals.is_early, 0, intervals.shares)
        factors = self.total["sums"][2:4] @ late / self.runs / max(late.sum(), TINY)
        squares = np.logaddexp.reduceat(
            2 * cells.log_masses - np.log(cells.widths), intervals.firsts
        )
        return np.outer(factors, np.nan_to_num(np.exp(squares - intervals.log_masses)))

    @cached_property
    def _blocked_before(self) -> Array:
        """[lookback, interval]: the chance that there has already been a hit.

        In the start-up that is any hit since time 0. Later it is one within the lookback.
        """
        is_early, later = (
            self.intervals.is_early,
            self._crowding * (self.problem.family != "steady"),
        )
        means = np.exp(self.intervals.log_masses) * self.total["sums"][0] / self.runs
        chances = np.where(is_early, means, 0)
        # Survival falls within an early interval. This mean value of it makes the interval's
        # integrated hazard exactly −ln(1 − its chance / survival at its start).
        before, survival = np.cumsum(chances) - chances, 1 - np.cumsum(chances) + chances
        ending = np.clip(chances / survival, 1e-12, 1 - 1e-12)
        early = before + survival * (1 + ending / np.log1p(-ending))
        return np.where(is_early, np.where(survival > chances, early, 1), later)

    @cached_property
    def _stretches(self) -> Array:
        """The hazard is for a channel that is still open, so scores are divided by that chance."""
        return np.asarray(1 / np.maximum(1 - self._blocked_before, 0.01))

    @property
    def why_not_rare(self) -> str | None:
        """A channel that mostly blocks within one lookback has no steady hazard to find."""
        return NOT_RARE if self._blocked_before.max() > 0.7 else None

    @property
    def why_unfit(self) -> str | None:
        if reason := why_untrusted(self.total["sizes"]):
            return reason
        sums, intervals = self.total["sums"], self.intervals
        for part in (intervals.is_early, ~intervals.is_early):
            weights = intervals.chances * part
            noise = relative_error(sums[0] @ weights, sums[4] @ weights**2, self.runs)
            # The hazard has no bound as this chance nears 1, and no linear error covers that.
            if self._blocked_before[:, part].max(initial=0) * (1 + 5 * noise.clip(max=1)) > 1:
                return "it is not yet sure that blockage is rare; use more runs, or simulation"
        return None

    def observables(self, with_shortcuts: bool) -> dict[str, Estimate]:
        read = {"curves": self._curves, "means": self._means}.get(self.problem.family, self._rates)
        return read(float(with_shortcuts))

    def _errors(self, hazards: Array, unstretched: Array, squares: Array) -> tuple[Array, Array]:
        """The relative noise of a hazard, and the relative error of its shortcuts.

        `hazards` has its value under the whole lookback and under the shorter one. The shorter is
        much the further from the truth, so their difference covers the error of the whole.
        """
        noise = relative_error(hazards[0], squares, self.runs) * hazards[0] / unstretched
        return noise, np.abs(hazards[1] / hazards[0] - 1) + self.plan.neglected

    @property
    def _error_of_stretches(self) -> float:
        """Under a schedule the chance of an earlier hit varies, but one value stands for it."""
        late = self._blocked_before[0, ~self.intervals.is_early]
        return float(late.max(initial=0)) if self.problem.system.schedule else 0.0

    def _weighted(self, weights: Array) -> tuple[float, float, float]:
        """The sum of the intervals' factors with these weights, and its two relative errors."""
        sums, stretches, unit = self.total["sums"], self._stretches, weights.max()
        weights = weights / unit
        hazards = (sums[:2] * stretches) @ weights
        noise, bias = self._errors(
            hazards, sums[0] @ weights, sums[4] @ (weights * stretches[0]) ** 2
        )
        bias += self._error_of_stretches
        return unit * hazards[0] / self.runs, float(np.nan_to_num(noise, nan=np.inf)), float(bias)

    def _rates(self, shortcuts: float) -> dict[str, Estimate]:
        problem, cells = self.problem, self.intervals.cells
        weights = np.bincount(self.intervals.of_cell, cells.masses * cells.recurs)
        hazard, noise, bias = self._weighted(weights)
        log_rate = float(np.log(hazard / cells.period)) - cells.log_boost
        rate = problem.own_rate * problem.system.mean_factor
        share = math.exp(min(log_rate - math.log(rate / problem.thinning), 0))
        if problem.family == "decay":
            bias += share * self._stray_entries(self.plan.lookback)
            return {"decay_rate": Estimate.from_log(log_rate, math.hypot(noise, shortcuts * bias))}
        if problem.system.when_full == "refuse":
            # Refusals from before the window would have left fewer inside.
            older = 1 - float(problem.stays.capped_mean(self.plan.window - self.plan.block))
            effect = older * math.expm1(self.plan.theta) + 1 / 2 / mean_inside(problem)
            if (forgotten := self._crowding[0].max() * effect) > 0.05:
                return problem.refused("refusals are not rare enough for this method")
            bias += forgotten
        error = math.hypot(noise, shortcuts * bias)
        return {
            "full_share": Estimate.from_log(log_rate, error),
            "refused_share": Estimate.from_log(log_rate - math.log(rate), error),
            "throughput": Estimate.of(rate * (1 - share), rate * (share * error + 1e-15)),
        }

    def _stray_entries(self, time: float) -> float:
        """By how many entries a stream of this age may yet run ahead of its mean rate, or behind.

        Regular gaps keep their phase, and long ones take long to average out.
        """
        law = self.problem.law
        if law.is_poisson:
            return 0.0
        unsettled = 1 - float(law.capped_mean(time)) / law.mean
        return 1 / 2 + (1 + min(law.cv, 30) ** 2) * min(10 * unsettled, 1)

    def _means(self, shortcuts: float) -> dict[str, Estimate]:
        problem, cells, of_cell = self.problem, self.intervals.cells, self.intervals.of_cell
        factors = self.total["sums"][0] * self._stretches[0] / self.runs
        hazards = factors[of_cell] * cells.masses
        # Few runs are drawn where the channel is surely blocked, and the rough hazard serves there.
        # Its whole effect counts as noise.
        is_late = np.cumsum(hazards) - hazards > 16
        is_late |= cells.recurs & (hazards[cells.recurs].sum() <= 0)
        hazards[is_late] = cells.masses[is_late]

        def integral(lengths: Array, stray: float) -> tuple[float, float]:
            value, effects, endings = cells.integral(hazards, lengths)
            slope, noise, bias = self._weighted(np.bincount(of_cell, effects * cells.masses))
            # Within an interval the hazard is spread as the rough one is, which may misplace a
            # blockage by a part of the interval's length.
            misplaced = np.abs(endings) @ np.bincount(of_cell, lengths)[of_cell] / 4
            slip = (misplaced + stray * math.exp(-cells.log_boost)) / value
            noise = slope * noise + effects[is_late] @ hazards[is_late]
            return value, math.hypot(noise, shortcuts * slope * bias, shortcuts * slip)

        stray = self._stray_entries(self.plan.window)
        # One more entry at the busiest time adds as much hazard as this much time does on average.
        gap = cells.period * np.exp(cells.log_highest_chance - cells.log_recurring)
        time, error = integral(cells.widths, stray * np.nan_to_num(gap))
        # By Wald's identity. Entries from a source that is inside are ignored. Fewer are ignored
        # while the channel first fills, which goes into the error.
        admitted = 1 - mean_inside(problem) / problem.system.sources
        stray += (1 - admitted) * problem.N
        entries, entries_error = integral(cells.entries * admitted, stray)
        exits = max(entries - problem.N * math.exp(-cells.log_boost), TINY)
        return {
            "mean_time": Estimate.from_log(math.log(time) + cells.log_boost, error),
            "mean_exits": Estimate.from_log(
                math.log(exits) + cells.log_boost, entries_error * entries / exits
            ),
        }

    def _curves(self, shortcuts: float) -> dict[str, Estimate]:
        intervals, cells, sums = self.intervals, self.intervals.cells, self.total["sums"]
        log_rough = cells.log_sums(intervals.edges[1:], intervals.log_masses)

        def summed(values: Array, power: int = 1) -> Array:
            """Up to each time, in units of the rough hazard. A sum of scores may be negative."""
            logs = np.log([values.clip(0), -values.clip(max=0)]) + power * intervals.log_masses
            parts = [cells.log_sums(intervals.edges[1:], part, power == 2) for part in logs]
            return np.asarray(np.subtract(*np.exp(parts - power * log_rough)))

        hazards = np.array([summed(row) for row in sums[:2] * self._stretches])
        squares = summed(sums[4] * self._stretches[0] ** 2, 2)
        noise, bias = self._errors(hazards, summed(sums[0]), squares)
        is_tiny = log_rough <= -LOG_RANGE
        if not (hazards[0, -1] > 0 or is_tiny[-1]):
            spent = Estimate.missing(Status.BUDGET_SPENT, "no past blocked as early as that")
            return dict.fromkeys(("blocked", "survival"), spent)
        hazard = np.exp(np.minimum(np.log(hazards[0].clip(0) / self.runs) + log_rough, 100))
        if cells.start_up:
            # After the start-up, entries were taken to come at their mean rate.
            is_late = self.problem.t > cells.start_up
            per_entry = np.where(is_late, np.exp(cells.log_highest_chance - log_rough), 0)
            ahead = _head_start(self.problem, cells.start_up)
            hazard *= 1 + ahead * per_entry
            stray = self._stray_entries(self.plan.window) * np.maximum(hazard / 10, 1)
            bias += (stray + ahead * bool(self.problem.system.schedule)) * per_entry
            bias += is_late * self._error_of_stretches
        error = error_of_chance(hazard, hazard * np.hypot(noise, shortcuts * bias))
        # A few pasts may lie decades below a chance. Only those at later times then bound it.
        is_known = (hazards[0] > 0) & (noise < 0.5) | (self.problem.t == self.problem.horizon)
        bounds = np.where(is_known, np.minimum(hazard + 5 * error, 1), 1)
        error = np.where(is_known, error, np.minimum.accumulate(bounds[::-1])[::-1])
        hazard, error = np.where(is_tiny, 0, hazard), np.where(is_tiny, TINY, error)
        return {
            "blocked": Estimate.of_positive(-np.expm1(-hazard), error, True),
            "survival": Estimate.of(np.exp(-hazard), error + 2e-16),
        }


def _head_start(problem: Problem, start_up: float) -> Array:
    """By how many entries the stream runs ahead of its mean rate, from `start_up` to each time.

    A stream that starts with a fresh gap has not yet met its share of the very long ones. In all,
    by the renewal theorem, it gains (cv² − 1)/2 entries.
    """
    law, schedule, times = problem.law, problem.system.schedule, np.append(start_up, problem.t)
    clock = schedule.pieces.clock_at(times) if schedule else times
    ages = np.geomspace(clock[0], max(clock[-1], 2 * clock[0]), 400)
    rest = 1 - law.capped_mean(ages) / law.mean
    rest[(rest < 1e-12) | law.is_poisson] = 0
    steps = (rest[1:] + rest[:-1]) / 2 * np.diff(ages) / law.mean
    return np.interp(clock[1:], ages, np.append(0, np.cumsum(steps)))
