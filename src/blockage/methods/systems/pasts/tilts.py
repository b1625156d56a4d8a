"""How to tilt the past of an entry so that the channel is full. This sets the noise, not the value.

Seen backwards from an entry, the earlier ones are the same renewal stream. A tilt of θ makes a past
exp(θ) times likelier for each particle that is inside at its end. Each gap and stay is then drawn
in proportion to the mean weight that the rest of the past will earn (Doob's h-transform).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.special import softmax

from blockage.methods.core.problem import Problem
from blockage.methods.simulation.jit import kernel
from blockage.methods.systems.pasts.plan import STEEPEST, Plan, mean_inside
from blockage.methods.systems.pasts.tables import Table, table_of_gaps, table_of_stays
from blockage.model.floats import Array

# The stays that end early are ranked from 0 to 1, and tilted in this many equal parts.
_PARTS = 16
_RANKS = np.linspace(0, 1, _PARTS + 1)
LEAVERS = Table(_RANKS[:-1], _RANKS[1:], np.diff(_RANKS), np.arange(_PARTS + 1))


class Tilt(NamedTuple):
    theta: float
    gaps: Array  # [age, cell]: the chances of the gap before an entry of that age
    boosts: Array  # [age]: the factor in favour of a stay that lasts to the end
    leavers: Array  # [age, part]: the chances of the stays that do not
    gains: Array  # [age]: the factor in favour of its being admitted
    old_boost: float  # the factor in favour of an old particle that outlasts the window


@dataclass(frozen=True)
class Window:
    """The pasts up to an age, at a steady rate. The channel started empty within it, or before."""

    problem: Problem
    plan: Plan
    length: float
    starts_empty: bool

    @property
    def _gaps(self) -> Table:
        return table_of_gaps(self.problem.law, self.plan.theta, self.problem.N)

    @cached_property
    def gaps(self) -> Table:
        """Where the stream starts in the window, each entry may be the first: that has weight 1."""
        return self._gaps.with_end(float(self.starts_empty))

    @cached_property
    def stays(self) -> Table:
        return table_of_stays(self.problem.stays, self.plan.theta)

    @cached_property
    def ages(self) -> Array:
        """The tilt is tabulated from each of these to the next. They lie close where stays end."""
        _, ends, masses = self.stays.cells
        young, memory = min(self.length, 1), min(self.length, self.plan.memory)
        ages = [ends[np.cumsum(masses) > 1e-3], np.geomspace(young, self.length, 24)]
        # Under a steep tilt h falls by exp(θ) with each gap, so a row should hold less than one.
        rows = int(np.clip(2 * self.problem.N, 40, 400)) if self.plan.theta > 2 else 40
        ages.append(np.linspace(0, young, rows, endpoint=False))
        if self.problem.system.sources < math.inf:
            ages.append(np.linspace(0, memory, 60))
        if self.starts_empty:
            ages.append(self.length - np.geomspace(self.length / 2, self.problem.law.mean / 2, 12))
        _, gap, end = self._likeliest_run
        joined = np.concatenate([*ages, [end - gap / 2, end + gap / 2]]).clip(0)
        return np.append(np.unique(joined[joined < self.length * (1 - 1e-9)]), self.length)

    @cached_property
    def _likeliest_run(self) -> tuple[Array, float, float]:
        """Of N − 1 like gaps in a row whose particles all last: their chances, mean and sum."""
        law, room = self.problem.law, self.problem.N - 1
        kappas = np.append(0, np.geomspace(0.01 / max(law.mean, 1), 1e6 * room, 600))
        chances, gaps, log_means = self._gaps.shortened(kappas)
        # The oldest particles decide whether all last.
        ages = np.outer(gaps, np.arange(max(room - 20, 0), room) + 1)
        log_chances = room * (log_means + kappas * gaps)
        log_chances += np.log(np.maximum(self.problem.stays.sf(ages), 1e-300)).sum(axis=1)
        fits = gaps * (room + self.starts_empty) < self.length
        best = np.argmax(np.where(fits, log_chances, -np.inf))
        return chances[best], float(gaps[best]), float(gaps[best] * room)

    @cached_property
    def entries(self) -> float:
        """Roughly, in a past."""
        return self.problem.N / self.problem.thinning + self.length / self.problem.law.mean

    @cached_property
    def lasting(self) -> Array:
        """The chance that a stay lasts to the end of the past, at the two ends of each row."""
        starts, margins = self.ages[:-1], 1e-6 * np.diff(self.ages)
        return self.stays.sf(np.array([starts + margins, self.ages[1:] - margins]))

    def field(self, span: float = math.inf) -> "MeanField":
        return MeanField(self.problem, min(span, self.length, self.plan.memory), self.starts_empty)

    def tilt(self, theta: float, field: "MeanField") -> Tilt:
        """Doob's h-transform: a choice is weighted by the mean weight that a past then earns."""
        ages, boost, thinning = self.ages, math.exp(theta), self.problem.thinning
        values, free = np.ones((2, len(field.ages)))
        if self.problem.system.sources < math.inf and theta:
            values, free = field.solved(theta)

        def value_at(age: Array) -> Array:
            return np.interp(age, np.append(0, field.ages), np.append(1, values))

        # A stay earns the boost if it lasts to the end, and otherwise frees its source.
        middles, lasting = (ages[:-1] + ages[1:]) / 2, self.lasting.mean(axis=0)
        tails = lasting[:, None] + np.outer(1 - lasting, _RANKS[1:] - 0.5 / _PARTS)
        freed = value_at(middles[:, None] - self.stays.upper_quantile(tails))
        gains = (lasting * boost + (1 - lasting) * freed.mean(axis=1)) / value_at(middles)
        b = 1 + thinning * np.interp(middles, field.ages, free) * (gains - 1)

        low, high, chances = self.gaps.cells
        cells = np.array([low, (low + high) / 2, np.log(chances)])[:, :-1].copy()
        log_h, log_weights = np.zeros(len(ages)), np.empty((len(ages) - 1, len(chances)))
        log_b = np.log(np.append(b, 1).clip(1e-9))
        log_stops = np.full(len(ages), -np.inf)
        if self.starts_empty:
            # An entry may be the stream's first if the very first gap is short enough.
            log_stops = np.log(np.maximum(self.problem.law.cdf(self.length - ages), 1e-300))
            if field.span < min(self.length, self.plan.memory):  # the tilt aims at one moment
                log_stops -= np.minimum((ages - field.span).clip(0) / self.plan.block * 2, 30)
            # A past that overshoots the window is void.
            log_h[-1], log_b[-1] = log_stops[-2], log_stops[-2] - 30
        _solve_tilt(ages, log_b, cells, log_stops, log_h, log_weights)
        # In about one past in twenty, one gap is drawn untilted, so that no gap is out of reach.
        untilted = 0.05 / self.entries
        gaps = (1 - untilted) * softmax(log_weights, axis=1) + untilted * chances / chances.sum()
        return Tilt(
            theta,
            np.vstack([gaps, np.append(chances[:-1], 0)]),
            np.append(boost / freed.mean(axis=1), 1),
            np.vstack([freed / freed.sum(axis=1, keepdims=True), LEAVERS.masses]),
            np.append(gains, 1).clip(1e-30, 1e30),
            boost / values[-1],
        )

    def run_tilt(self, untilted: Tilt, theta: float) -> Tilt:
        """The other way to fill a channel: the last N − 1 gaps are all shortened, and all admitted.

        Gaps that are nearly equal fill it in steps, which are too sharp for the table of h.
        """
        chances, gap, end = self._likeliest_run
        gaps, in_run = untilted.gaps.copy(), self.ages < min(end + gap / 2, self.length)
        gaps[self.ages < end - gap / 2] *= 1e-3 / self.entries
        gaps[self.ages < end - gap / 2, :-1] += (1 - 1e-3 / self.entries) * chances
        boosts = np.where(in_run, 1 + 2 / max(float(self.problem.stays.sf(end)), 1e-100), 1)
        return Tilt(theta, gaps, boosts, untilted.leavers, np.where(in_run, 1e30, 1), 1.0)


@kernel
def _solve_tilt(
    ages: Array, log_b: Array, cells: Array, log_stops: Array, log_h: Array, log_weights: Array
) -> None:
    """Solve h(u) = stop(u) + E[b(u + gap) h(u + gap)] from the oldest age down, term by term.

    The last of `log_h` is given, and beyond the last age the last of `log_b` stands for b h. The
    rows of `cells` are their starts, their middles and ln of their chances. `log_weights` gets a
    term for each, and one for the stop.
    """
    last, count = len(ages) - 1, cells.shape[1]
    for node in range(last - 1, -1, -1):
        terms, width = log_weights[node], ages[node + 1] - ages[node]
        place, short = node, 0
        for cell in range(count):
            # A cell is placed by its start, so that one which may just reach is never passed over.
            while place < last and ages[place + 1] <= ages[node] + cells[0, cell]:
                place += 1
            terms[cell] = cells[2, cell] + log_b[place]
            if place == node:
                terms[cell] += min(cells[1, cell] / width, 1) * log_h[node + 1]
                short += 1
            elif place < last:
                along = (ages[node] + cells[1, cell] - ages[place]) / (
                    ages[place + 1] - ages[place]
                )
                # Regular gaps make h fall in steps. A steep slope would smear a step to its left.
                terms[cell] += log_h[place] + min(along, 1) * max(
                    log_h[place + 1] - log_h[place], -4.0
                )
        terms[count] = log_stops[node]
        # The short gaps end before the next age, so their terms hold the unknown h itself.
        known, step = 0.0, max(log_h[node + 1], log_stops[node])
        for _ in range(40):  # Newton's method
            known += step
            top, total, slope = -math.inf, 0.0, 0.0
            for cell in range(count + 1):
                if cell < short:
                    terms[cell] += max(1 - cells[1, cell] / width, 0) * step
                top = max(top, terms[cell])
            for cell in range(count + 1):
                term = math.exp(terms[cell] - top)
                total += term
                if cell < short:
                    slope += term * max(1 - cells[1, cell] / width, 0)
            step = (top + math.log(total) - known) / max(1 - slope / total, 1e-3)
            if abs(step) < 1e-3:
                break
        log_h[node] = known + step


@dataclass(frozen=True)
class MeanField:
    """What sources do to a tilt, for a past of length `span`. Arrays run from young to old.

    An entry takes up a source that could otherwise have earned exp(θ) later, so it gains less than
    it would without sources. Sources are taken to be independent, each meeting the entries at their
    mean tilted rate. Two Volterra equations then describe one: for the mean weight that it will
    earn if it is free at some age, which is called its value, and for the chance that it is busy.
    """

    problem: Problem
    span: float
    starts_empty: bool  # or else in equilibrium

    @cached_property
    def edges(self) -> Array:
        return np.linspace(0, self.span, int(np.clip(self.span / 0.02, 20, 160)) + 1)

    @cached_property
    def ages(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def _lasting(self) -> Array:
        """The chance that a particle which entered in each step is inside at the end."""
        return np.diff(self.problem.stays.capped_mean(self.edges)).clip(0) / self.edges[1]

    @cached_property
    def _leaving(self) -> Array:
        """[i, j]: the chance that a particle which entered in step i leaves in step j."""
        return np.tril(toeplitz(-np.diff(self._lasting, prepend=1)))

    @cached_property
    def _staying(self) -> Array:
        """[i, j]: the mean number inside amid step i, for a unit rate of entries in step j."""
        return np.triu(toeplitz(np.diff(self.problem.stays.capped_mean(self.ages), prepend=0)))

    @cached_property
    def _old(self) -> Array:
        """The mean number left of those inside at first: at the end, and amid each step."""
        left = 1 - self.problem.stays.capped_mean(self.span - np.append(0, self.ages))
        return np.asarray((not self.starts_empty) * mean_inside(self.problem) * left.clip(0))

    @cached_property
    def _tilted_rates(self) -> tuple[Array, Array]:
        """ln b, and ln of the rate of a stream whose every entry earns the weight b.

        Its gaps are tilted by exp(−κ gap), with the κ at which b E exp(−κ gap) = 1.
        """
        law = self.problem.law
        kappas = np.geomspace(1e-3, 1e5, 120) / law.mean
        _, gaps, log_means = table_of_gaps(law, 0, 1).shortened(kappas)
        log_rates = -np.log(np.maximum(gaps, 1e-100))
        # Gaps of length 0 would let the rate grow without bound.
        log_rates = np.minimum(log_rates, log_rates[0] + math.log(1000))
        # A negative κ diverges on a heavy tail, so below b = 1 the first slope is continued.
        slowest = log_rates[0] - STEEPEST * min(law.cv, 5) ** 2
        return np.append(-STEEPEST, -log_means), np.append(slowest, log_rates)

    def inside(self, rates: Array) -> tuple[float, Array]:
        """The mean number inside at the end and amid each step, if entries come at these rates."""
        sources = self.problem.system.sources
        system = np.eye(len(rates)) + self._staying * rates / sources
        inside = solve_triangular(system, self._old[1:] + self._staying @ rates, check_finite=False)
        admitted = rates * (1 - inside / sources) * self.edges[1]
        return self._old[0] + admitted @ self._lasting, inside

    def solved(self, theta: float) -> tuple[Array, Array]:
        """In each step: the value of a free source, and the tilted chance that a source is free."""
        boost, unit, sources = math.exp(theta), np.eye(len(self.ages)), self.problem.system.sources
        rates = np.full(len(self.ages), min(self.problem.own_rate, self.problem.N / boost))
        for _ in range(30):
            chances = np.minimum(rates * self.edges[1] / sources, 1)
            changes = chances[:, None] * np.c_[self._leaving - unit, boost * self._lasting]
            summed = np.cumsum(changes, axis=0) - changes / 2
            values = solve_triangular(
                unit - summed[:, :-1], 1 + summed[:, -1], lower=True, check_finite=False
            ).clip(1, boost)
            at_end, inside = self.inside(rates)
            mean_value = 1 + (boost - 1) * at_end / sources
            free = ((1 - inside / sources) * values / mean_value).clip(1e-3 / sources, 1)
            gains = (boost * self._lasting + self._leaving @ values) / values
            b = np.maximum(1 + free * (gains - 1), 1e-9)
            consistent = np.exp(np.interp(np.log(b), *self._tilted_rates)) / b
            if np.allclose(consistent, rates, rtol=2e-3, atol=0):
                break
            # Half a step keeps the iteration from swinging.
            rates = np.sqrt(consistent * rates)
        return values, free
