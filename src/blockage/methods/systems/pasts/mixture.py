"""Drawing pasts from a mixture of tilts, and choosing those tilts by trial.

One strong tilt can be blind to a way in which the channel fills. So some of the pasts come from
weaker tilts and from none, and every past is weighted by the whole mixture (Hesterberg's defensive
mixture).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from blockage.methods.core.contract import NotApplicable
from blockage.methods.rare_event.routes import rhythm
from blockage.methods.systems.pasts import replay
from blockage.methods.systems.pasts.estimates import NOT_RARE
from blockage.methods.systems.pasts.inflow import Inflow, inflow_of, loads_at
from blockage.methods.systems.pasts.plan import (
    STEEPEST,
    last_time,
    tolerance,
)
from blockage.methods.systems.pasts.tables import TILTS
from blockage.methods.systems.pasts.tilts import LEAVERS, MeanField, Tilt, Window
from blockage.model.distributions.parametric import Geometric
from blockage.model.floats import Array

# The share of the pasts that is drawn from each of the tilts that defend the main one.
_DEFENCE = 0.05
# The budget counts entries of the plain simulator, and one here takes as long as this many.
WORK_PER_ENTRY = 6


class Setting(NamedTuple):
    """Where in time the pasts lie."""

    inflow: Inflow
    clock: replay.Clock = replay.Clock(np.empty(0), np.empty(0))
    earliest: float = -math.inf  # only entries between these times are scored
    latest: float = math.inf


class Trial(NamedTuple):
    tilt: Tilt
    over: float  # by how much the mean count at the end of its pasts exceeds N
    deviation: float  # of that count
    log_bound: float  # ln of Chernoff's bound on a full channel, as its pasts suggest


class Sample(NamedTuple):
    """For each past."""

    counts: Array  # inside just after the chosen entry, or −1 if the past was void
    log_ratios: Array  # ln of the true chance of the past, over its chance under the mixture
    log_weights: Array  # ln of the factor on its scores
    times: Array  # of the first hit, or of the chosen entry if there is none
    scores: Array
    entries: int


class Mixture:
    """Draws pasts from some tilts, of which the first is the main one."""

    def __init__(
        self,
        window: Window,
        setting: Setting,
        tilts: list[Tilt],
        shares: Array,
        smoothing: replay.Smoothing | None = None,
    ) -> None:
        self._window, self._inflow, self._shares = window, setting.inflow, shares
        self._boosts = np.resize([tilt.old_boost for tilt in tilts], TILTS)
        problem, stays, (first, last) = window.problem, window.stays, window.lasting
        gains, boosts = (
            np.resize(rows, (TILTS, len(window.ages))).T.copy()
            for rows in ([tilt.gains for tilt in tilts], [tilt.boosts for tilt in tilts])
        )
        # What remains of a stay at a random moment has the density P(stay > u).
        tails = stays.tail_integrals(1)
        beyond = np.interp(window.length, stays.knots, tails)
        levels = np.linspace([tails[0], beyond], [beyond + 1e-9 * tails[0], 1e-9 * beyond], 1024).T
        remaining = np.interp(-levels, -tails, stays.knots)
        self._channel = replay.Channel(
            ages=window.ages,
            gaps=window.gaps.choices(np.array([tilt.gaps for tilt in tilts])),
            first_gaps=np.array([window.gaps.knots[:-2], window.gaps.within[:-2]]),
            clock=setting.clock,
            stays=stays.quantiles,
            is_fixed=stays.low[0] == stays.high[-1],
            lasting=np.vstack([np.c_[first, (last - first) / np.diff(window.ages)], [0, 0]]),
            boosts=boosts,
            leavers=LEAVERS.choices(np.array([tilt.leavers for tilt in tilts])),
            gains=gains,
            safe_entries=int(600 / (1 + np.max(abs(np.log(gains)) + abs(np.log(boosts))))),
            inflow=setting.inflow,
            residuals=np.stack([remaining, stays.sf(remaining)], axis=-1).copy(),
            sources=float(problem.system.sources),
            thinning=problem.thinning,
            starts_empty=window.starts_empty,
        )
        # Every refusal counts, and a channel that starts empty has only one first blockage.
        lookback = math.inf if window.starts_empty else window.plan.lookback
        self._rule = replay.Scoring(
            limit=problem.N,
            smoothing=smoothing or replay.Smoothing(),
            counts_time="full_share" in problem.observables,
            refuses=problem.family == "steady" and problem.system.when_full == "refuse",
            theta=tilts[0].theta,
            block=window.plan.block,
            lookback=0.0 if problem.family == "steady" else lookback,
            earliest=setting.earliest,
            latest=setting.latest,
        )

    def _old_particles(
        self, rng: np.random.Generator, times: Array, tilts: Array
    ) -> tuple[Array, Array, Array]:
        """Those inside as the window opens: how many outlast it, how many do not, and ln of the
        likelihood ratio under each tilt.

        The number that outlast it gets the right mean and variance. It is binomial if the variance
        is the smaller of these, and otherwise Poisson with a gamma-distributed mean.
        """
        window, stays = self._window, self._window.stays
        opening = (times - window.length).clip(0) * (not window.starts_empty)
        # So many sources that the binomial law is Poisson's stand in for no limit.
        sources = int(min(window.problem.system.sources, 1e12))
        load = loads_at(self._inflow, opening)
        free, lags = sources / (sources + load), stays.knots - window.length
        # The same integral as the load, of P(stay > age + window) and of its square.
        outlasting, squared = (
            self._inflow._replace(lags=lags, capped_means=-stays.tail_integrals(power))
            for power in (1, 2)
        )
        mean, pairs = free * loads_at(outlasting, opening), free**2 * loads_at(squared, opening)
        # The variance less the mean, over the squared mean.
        excess = np.nan_to_num(window.plan.burstiness * pairs / mean**2).clip(-1, 1) - 1 / sources
        trials = np.ceil(np.maximum(-1 / excess.clip(max=-1e-12), mean)).astype(np.int64)
        spread = excess.clip(1e-20)
        chances = (mean.clip(0) * rng.gamma(1 / spread, spread) / trials).clip(max=1)
        gains = np.outer(chances, self._boosts - 1)
        gain = gains[np.arange(len(times)), tilts]
        lasting = rng.binomial(trials, np.minimum((chances + gain) / (1 + gain), 1))
        log_ratios = np.outer(lasting, np.log(self._boosts)) - trials[:, None] * np.log1p(gains)
        lasting = np.minimum(lasting, sources)
        others = rng.binomial(sources - lasting, (free * load - mean).clip(0) / (sources - mean))
        return lasting, others, log_ratios

    def draw(self, rng: np.random.Generator, times: Array) -> Sample:
        """Pasts of entries at these times, unless the channel starts empty: then at any time."""
        window, runs = self._window, len(times)
        tilts = rng.choice(len(self._shares), runs, p=self._shares)
        lasting, others, old_ratios = self._old_particles(rng, times, tilts)
        givens, seed = np.column_stack([tilts, lasting, others]), rng.integers(2**63)
        size, entries = int(4 * window.entries) + 200, -1
        while entries < 0:
            # A past that needs more space is drawn again from the same seed, so none is lost.
            work = replay.Work(
                np.empty(TILTS), *np.empty((3, size)), *np.empty((9, size), np.int32)
            )
            log_ratios, scores = old_ratios.copy(), np.zeros((runs, 4))
            found, state = np.tile([-1.0, 0, 0], (runs, 1)), np.array([seed], np.uint64)
            entries = replay.draw_pasts(
                state, self._channel, self._rule, times, givens, work, log_ratios, scores, found
            )
            size *= 4
        top = log_ratios.max(axis=1)
        log_ratios = -top - np.log(np.exp(log_ratios - top[:, None]) @ self._shares)
        counts, log_factors, hits = found.T
        entries *= WORK_PER_ENTRY
        return Sample(counts, log_ratios, log_ratios + log_factors, hits, scores, entries)


def _trial(window: Window, tilt: Tilt, runs: int = 0) -> Trial:
    """Pasts under one tilt alone. They are always the same, and count towards no value."""
    runs, problem = runs or int(np.clip(5e4 / window.entries, 40, 400)), window.problem
    alone = Mixture(window, Setting(inflow_of(problem, 0.0, 0.0)), [tilt], np.eye(TILTS)[0])
    found = alone.draw(np.random.default_rng(0), np.full(runs, min(last_time(problem), 1e100)))
    real = found.counts >= 0
    if not real.any():
        return Trial(tilt, -problem.N, 0, -math.inf)
    over = found.counts[real] - problem.N
    # A quantile is a safer guide than the mean to weights that may be very uneven.
    log_bound = np.quantile(found.log_ratios[real] + tilt.theta * over, 0.85)
    # The few pasts that an untilted gap has cut short end far lower, and would swamp the moments.
    middle, upper = np.quantile(over, [0.5, 0.85])
    over = over[over >= middle - 4 * (upper - middle + 1)]
    return Trial(tilt, over.mean(), over.std(), float(log_bound))


def aim(window: Window, field: MeanField) -> Trial:
    """The tilt under which pasts end just below N, which may be the most that can be inside."""
    trial = cache(lambda theta: _trial(window, window.tilt(theta, field)))
    N, guess = window.problem.N, window.plan.theta

    def miss(theta: float) -> float:
        found = trial(theta)
        is_near = abs(found.over + 0.25) < 0.1 + 0.2 * min(found.deviation, math.sqrt(N))
        return 0.0 if is_near else found.over + 0.25

    near = far = guess
    factor = 0.7 if miss(guess) > 0 else 1.5
    while miss(far) * miss(guess) > 0:
        if far == STEEPEST and factor > 1:
            return trial(far)
        if far * math.sqrt(N) < 0.1:
            raise NotApplicable(NOT_RARE)
        # The entries of a past may grow as exp(θ), so one long step could exhaust the memory.
        near, far = far, min(far * factor, far + 3, STEEPEST)
    return trial(brentq(miss, near, far, rtol=0.01) if miss(far) else far)


def defended(window: Window, setting: Setting) -> tuple[Mixture, float]:
    """The mixture to draw from, and ln of Chernoff's bound on a full channel.

    A tilt that misses the likeliest way to fill the channel finds too low a bound. So the tilts
    share the pasts in proportion to their bounds, but each has a least share.
    """
    problem, field = window.problem, window.field()
    main, untilted = aim(window, field), window.tilt(0, field)
    trials = [main, _trial(window, window.run_tilt(untilted, main.tilt.theta))]
    if window.starts_empty and problem.system.sources < math.inf:
        # Sources that all start free overshoot their steady count, and a tilt aims there too.
        inside = field.inside(np.full(len(field.ages), problem.own_rate))[1]
        if inside.max() > inside[0] + 0.1:
            trials.append(aim(window, window.field(field.span - field.edges[inside.argmax()])))
    trials.sort(key=lambda trial: -trial.log_bound)
    if trials[0].log_bound == -math.inf:
        raise NotApplicable("no tilt of the gaps and the stays fills the channel")
    tilts = [trial.tilt for trial in trials]
    tilts += [window.tilt(0.6 * main.tilt.theta, field)] * (len(trials) < 3) + [untilted]
    shares = np.full(TILTS, _DEFENCE)
    shares[: len(trials)] += (1 - shares.sum()) * softmax([one.log_bound for one in trials])
    mixture = Mixture(window, setting, tilts, shares, _smoothing(window, trials[0]))
    return mixture, trials[0].log_bound


def _smoothing(window: Window, main: Trial) -> replay.Smoothing | None:
    """Where the tilted count is spread over many values, with chances that vary smoothly."""
    problem, theta = window.problem, main.tilt.theta
    law, N = problem.law, problem.N
    # The kernel must keep clear of the limits that are not rare, and of those out of reach.
    widest = min(-0.2 * main.log_bound / theta, N / 6, (problem.system.sources - N) / 5)
    if widest < 1.5:
        return None
    if problem.stays.cv < 0.1 and not isinstance(law, Geometric):
        # A few kinds of gap may fill a sharp stay in steps, which favour some counts. The tilt
        # strengthens their rhythm, since it keeps only some of the other gaps.
        step = rhythm(law, N * math.exp(-math.expm1(theta)))
        if step * math.expm1(theta) / law.mean > tolerance(problem):
            return None
    _, over, deviation, _ = _trial(window, main.tilt, 200)
    width = min(0.55 * deviation, widest)
    # The number of refusals differs greatly between limits, so it is averaged over several. A first
    # hit gets one limit, since its time is scored too.
    limits = 8 if problem.family == "steady" else 1
    return replay.Smoothing(over, deviation, width, limits) if width >= 1.5 else None
