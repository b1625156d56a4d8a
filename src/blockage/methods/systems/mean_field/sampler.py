"""Drawing tilted pasts, and reading the chance at one limit off the scores of its neighbours."""

import math
from functools import cached_property

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.methods.systems.mean_field import kernel
from blockage.methods.systems.mean_field.tilt import UNLIMITED, MeanField
from blockage.methods.systems.tilted_gaps.kernel import fill_tilt
from blockage.methods.systems.tilted_gaps.sampler import MODES, gap_tables
from blockage.methods.systems.tilted_gaps.tables import cells_of
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.floats import Array

# The tables are kept small enough for the processor's cache.
_NODES, _PARTS, _GUIDES, _RESIDUALS = 20, 16, 4096, 1024
_PILOT_RUNS = 48
_LOG_RATIOS = 4  # their place among the tables of the gaps
_DISAGREEMENT = 4  # standard errors
_SHARP = 0.1  # as the cv of the stays
# The kernel's width, in deviations of the count. It narrows where the limits within its reach would
# no longer be rare, since the scores then stop looking like a Gaussian.
_WIDEST, _WIDTH_PER_SIGMA = 0.8, 0.15


class Pasts:
    """Pasts that are drawn under the tilt of `field`, and scored at limits near the channel's.

    With `origins`, which weights the ages at which the channel may have started empty, they give
    the chance of blocking within `window`. Without, they give the steady chance for one entry.
    """

    def __init__(
        self,
        problem: Problem,
        field: MeanField,
        theta: float,
        deviation: float,
        window: float,
        checked: float,
        origins: tuple[Array, Array] | None = None,
    ) -> None:
        self.problem, self.field, self.theta = problem, field, theta
        self.width = _width(field, problem.N - 1, theta, deviation)
        self.reach = math.ceil(5 * self.width)
        ages, values, gains = _values_by_node(field, theta, window)
        fine = (np.arange(math.ceil(window * kernel.AGES_PER_TAU) + 1) + 0.5) / kernel.AGES_PER_TAU
        residuals = np.append(0, np.geomspace(1e-4, window, 4000))
        filled = field.stays.capped_mean(residuals)
        self._last_boost, self._outlasting = values[-1, -1], max(1 - filled[-1], 0)
        gaps = _gap_tables(field, ages, gains)
        # Few entries are the first to reach their count, so the last several are scored: as many
        # as leave the weight nearly the same, even after a long gap that the tilt seldom draws.
        second_moment = cells_of(field.law).masses @ np.exp(gaps[_LOG_RATIOS][0])
        scatter = 1.5 * math.log(second_moment) / field.thinning
        last = math.ceil(1 / max(2 * (theta * deviation) ** 2 / problem.N, 4 / problem.N, scatter))
        if origins or problem.system.when_full == "refuse_and_count":
            last = 1
        self._tables = (
            gaps,
            _stay_tables(field.stays, ages, fine, values),
            np.interp(fine, *origins) if origins else np.empty(0),
            np.interp(np.linspace(0, min(filled[-1], 1 - 1e-9), _RESIDUALS), filled, residuals),
            np.array(
                [field.sources, window, checked, theta, MODES[problem.system.when_full], last]
            ),
        )
        self._most_entries = math.ceil(2 * window * field.thinning / field.law.mean + 4 * problem.N)

    def _draw(self, rng: np.random.Generator, runs: int) -> tuple[Array, Array, int]:
        """For each run, its limit less the channel's and ln of its score; and the entries drawn."""
        sources, theta = self.field.sources, self.theta
        # In equilibrium the sources are independent. Those that outlast the window are tilted.
        busy = self.field.busy_at_first / sources
        outlasts = busy * self._outlasting
        gain = outlasts * (self._last_boost - 1)
        lasting = rng.binomial(int(sources), (outlasts + gain) / (1 + gain), runs)
        others = rng.binomial(int(sources) - lasting, (busy - outlasts) / (1 - outlasts))
        log_weights = sources * math.log1p(gain) - lasting * math.log(self._last_boost)
        givens = np.column_stack([rng.integers(2**63, size=runs), lasting, others])
        limits, log_scores = np.empty(runs, np.int64), np.empty(runs)
        size, entries = self._most_entries, -1
        while entries < 0:
            work = np.zeros((5, size)), np.zeros((4, size), np.int64)
            entries = kernel.draw_pasts(*self._tables, givens, *work, limits, log_scores)
            size *= 4
        offsets = limits - (self.problem.N - 1)
        return offsets, log_scores + log_weights + theta * offsets, entries

    @cached_property
    def log_unit(self) -> float:
        """ln of a typical score, by which all are divided so that they fit in a float."""
        for runs in (_PILOT_RUNS, 100 * _PILOT_RUNS):
            offsets, log_scores, _ = self._draw(np.random.default_rng(0), runs)
            near = log_scores[np.abs(offsets) <= max(self.reach / 2, 1)]
            if np.isfinite(near).any():
                return float(np.logaddexp.reduce(near)) - math.log(runs)
        return 0.0

    def tally(self, rng: np.random.Generator, runs: int) -> tuple[Array, int]:
        """The runs, the summed scores and their squares at each limit; and the entries drawn."""
        offsets, log_scores, entries = self._draw(rng, runs)
        near, size = np.abs(offsets) <= self.reach, 2 * self.reach + 1
        places, scores = offsets[near] + self.reach, np.exp(log_scores[near] - self.log_unit)
        sums = [np.bincount(places, scores**power, size) for power in (1, 2)]
        return np.array([np.full(size, runs), *sums]), entries

    def read(self, tally: Array) -> tuple[float, float, float]:
        """ln of the chance at the channel's limit, its relative noise, and the smoothing's bias."""

        def noise(effects: Array) -> float:
            variance = effects**2 @ tally[2] - (effects @ tally[1]) ** 2 / tally[0, 0]
            return math.sqrt(max(variance, 0))

        # Lepski's rule: take the widest kernel that agrees with all narrower ones, of which the
        # last does not smooth. A difference beyond the noise counts as its bias.
        fits = [_smoothed(tally[1], self.width * share) for share in (1, 1 / 2, 1 / 4, 0)]
        fits = [(value, effects) for value, effects in fits if value > 0]
        for place, (value, effects) in enumerate(fits):
            narrower = [
                (abs(math.log(other / value)), noise(others - effects))
                for other, others in fits[place + 1 :]
            ]
            if all(difference <= _DISAGREEMENT * error for difference, error in narrower):
                bias = max([0, *(difference - 3 * error for difference, error in narrower)])
                return math.log(value / tally[0, 0]) + self.log_unit, noise(effects), bias
        return -math.inf, math.inf, 0.0


def _width(field: MeanField, room: int, theta: float, deviation: float) -> float:
    """Of the kernel that smooths over limits."""
    law = field.law
    if field.stays.cv < _SHARP and (not law.is_builtin or isinstance(law, Empirical)):
        return 0.0  # a few kinds of gap fill a fixed stay in steps, and favour some counts
    # Gaps of length 0 make the mean field overstate the deviation.
    deviation = min(deviation, math.sqrt(room) * max(law.cv, 1))
    return deviation * min(_WIDEST, _WIDTH_PER_SIGMA * theta * deviation)


def _values_by_node(field: MeanField, theta: float, window: float) -> tuple[Array, Array, Array]:
    """The ages at which the nodes begin; and for each node, what an entry there earns.

    `values` adds up what is earned by leaving early, over equal parts of the law of the stays, and
    ends with what is earned by staying to the end. `gains` is the mean, for any entry that comes.
    """
    stays, (_, if_free, free) = field.stays, field.solved(theta)
    by_chance = stays.quantile(np.linspace(0, 1, _NODES, endpoint=False)[1:])
    # With sources, what an entry earns changes with age even where no stay ends.
    nodes = _NODES if field.sources == UNLIMITED else 5 * _NODES
    by_age = np.linspace(0, 1, nodes, endpoint=False) ** 1.5 * window
    if stays.cv < _SHARP:  # then it matters just how many gaps fit before the stays end
        by_chance = np.append(by_chance, 1 - np.linspace(0, 1, 4 * _NODES, endpoint=False) ** 2)
    ages = np.union1d(by_age, np.append(by_chance[by_chance < window], window))
    middles = (ages + np.append(ages[1:], window)) / 2

    def value_at(age: Array) -> Array:
        return np.interp(age, np.append(0, field.ages), np.append(1, if_free))

    lengths = stays.upper_quantile((np.arange(_PARTS) + 0.5) / _PARTS)
    boosts = math.exp(theta) / value_at(middles)
    leaving = value_at(middles[:, None] - lengths) / value_at(middles)[:, None] / _PARTS
    lasting = np.append(np.diff(stays.capped_mean(ages)) / np.diff(ages), 0).clip(0, 1)
    leaves_early = (np.arange(1, _PARTS + 1) - _PARTS * lasting[:, None]).clip(0, 1)
    if_admitted = boosts * lasting + (leaving * leaves_early).sum(axis=1)
    gains = 1 + np.interp(middles, field.ages, free) * (if_admitted - 1)
    return ages, np.c_[0 * ages, np.cumsum(leaving, axis=1), boosts], gains


def _gap_tables(field: MeanField, ages: Array, gains: Array) -> tuple[Array, ...]:
    gaps, b = cells_of(field.law), 1 + field.thinning * (gains - 1)
    weights, log_masses = np.empty((len(ages), len(gaps.low))), np.log(gaps.masses + 1e-300)
    fill_tilt(ages, np.log(b), (gaps.low + gaps.high) / 2, log_masses, 0 * ages, weights)
    levels, log_ratios, guides = gap_tables(gaps, weights)
    # ln of the weight of an entry that goes elsewhere, and of one that comes; and its chance to.
    keeping = np.c_[np.log(b), np.log(b / gains), 1 - (1 - field.thinning) / b]
    ends = np.append(ages[1:], math.inf)
    return gaps.low, gaps.high, ends, levels, log_ratios, guides.astype(np.int16), keeping


def _stay_tables(stays: GapLaw, ages: Array, fine: Array, values: Array) -> tuple[Array, ...]:
    cells = cells_of(stays)
    guides = np.searchsorted(-cells.beyond, -np.arange(1, _GUIDES + 2) / _GUIDES).clip(1) - 1
    return (
        (np.searchsorted(ages, fine) - 1).astype(np.uint8),
        stays.sf(fine).clip(max=1 - 1e-15),
        values,
        cells.low,
        (cells.high - cells.low) / cells.masses,
        np.append(cells.beyond, -1),
        guides.astype(np.int16),
    )


def _smoothed(sums: Array, width: float) -> tuple[float, Array]:
    """The middle of `sums`, and the slope of its logarithm against each of them.

    It fits a parabola to their logarithms by local likelihood with a Gaussian kernel, which has a
    closed form (Hjort and Jones, Annals of Statistics 24, 1996; Loader, in the same volume).
    """
    offsets = np.arange(len(sums)) - len(sums) // 2
    if width >= 1 and np.count_nonzero(sums) > 2:
        window = np.exp(-((offsets / width) ** 2) / 2)
        mass = window @ sums
        mean = window * offsets @ sums / mass
        variance = window * (offsets - mean) ** 2 @ sums / mass
        value = mass * math.exp(-(mean**2) / variance / 2) / math.sqrt(math.tau * variance)
        z, at_middle = (offsets - mean) / math.sqrt(variance), -mean / math.sqrt(variance)
        return value, window / mass * (1 + at_middle * z + (at_middle**2 - 1) * (z**2 - 1) / 2)
    value = sums[len(sums) // 2]
    return value, (offsets == 0) / (value or 1)
