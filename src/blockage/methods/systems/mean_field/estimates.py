"""From the steady hazard, and the chance of blocking before it sets in, to the observables."""

import math
from dataclasses import dataclass, replace

import numpy as np

from blockage.methods.core.estimate import Estimate, Status, error_of_chance
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import Experiment, sample
from blockage.methods.sampling.settings import Tally
from blockage.methods.systems.mean_field.plan import (
    AGES,
    NOT_RARE,
    TOLERANCE,
    Plan,
    entries_per_run,
    hazard_shortfall,
    mean_inside,
    plan_for,
)
from blockage.methods.systems.mean_field.sampler import Pasts
from blockage.methods.systems.mean_field.tilt import UNLIMITED, MeanField
from blockage.model.floats import LOG_RANGE, TINY, Array


def solve(problem: Problem) -> dict[str, Estimate]:
    with np.errstate(under="ignore", divide="ignore", over="ignore"):
        if not (sampler := _sampler(problem)):
            return problem.refused("blockage is not rare, or too rare for its mean field")
        per_run = 4 * entries_per_run(problem, sampler.plan)
        kind = f"mean field {problem.thinning}"
        settings = [sampler.plan.window, float(sampler.start_up), sampler.early_share]
        experiment = Experiment(
            kind, settings, per_run, sampler.draw, sampler.estimate, sampler.noise, 10, 512
        )
        return sample(problem, experiment)


def _sampler(problem: Problem) -> "_Sampler | None":
    plan, room, stays = plan_for(problem), problem.N - 1, problem.stays
    sources = min(problem.system.sources, UNLIMITED)
    field = MeanField(problem.law, stays, sources, problem.thinning, plan.window, False)
    if not (tilt := field.theta_for(room, plan.theta)):
        return None
    plan = plan_for(problem, tilt[0])
    field = replace(field, window=plan.window)
    steady = Pasts(problem, field, *tilt, plan.window, plan.checked)
    if problem.family in ("decay", "steady"):
        return _Sampler(problem, plan, steady, None, 0)
    # From an empty start, the tilt aims at the time when most are inside.
    filled = AGES[np.argmax(hazard_shortfall(problem, plan.theta, AGES) < 0.1)]
    start_up = np.clip(filled, plan.window, 3 * plan.window)
    start_up = min(problem.first_time, start_up)
    field = replace(field, window=start_up, starts_empty=True)
    inside = field.untilted_inside()[::-1]
    fullest = np.flatnonzero(inside >= inside.max() - 1e-3)[-1]
    origins = field.ages, np.exp(tilt[0] / 2 * (inside - inside.max())) + 1e-3
    field = replace(field, window=field.edges[fullest + 1])
    if not (tilt := field.theta_for(room, tilt[0])):
        return None
    early = Pasts(problem, field, *tilt, start_up, math.inf, origins)
    return _Sampler(problem, plan, steady, early, start_up)


@dataclass(frozen=True)
class _Sampler:
    """Errors are relative for the steady hazard, and absolute for the chance of an early blockage.

    Sampling stops on the noise alone, so each error can be had `with_bias` or without.
    """

    problem: Problem
    plan: Plan
    steady: Pasts
    early: Pasts | None
    start_up: float  # the time that the early pasts cover

    @property
    def early_share(self) -> float:
        """Of the runs: about its share of `blocked` at the first time."""
        if not self.early or self.problem.family != "curves":
            return 0.05
        later = self.problem.own_rate * (min(self.problem.first_time, 1e300) - self.start_up)
        log_odds = self.early.log_unit - self.steady.log_unit - math.log(later + 1e-9)
        return float(np.clip(round(1 / (1 + np.exp(-log_odds)), 1), 0.05, 0.8))

    def draw(self, key: bytes, runs: int, allowance: Array) -> Tally | None:
        rng, tally, drawn = np.random.default_rng(int.from_bytes(key)), {}, 0
        if self.early:
            early_runs = max(round(self.early_share * runs), 1)
            tally["early"], drawn = self.early.tally(rng, early_runs)
            runs = max(runs - early_runs, 1)
        tally["steady"], entries = self.steady.tally(rng, runs)
        # An entry takes about as long here as four do in the plain simulator.
        return tally | {"entries": np.array(4 * (drawn + entries))}

    def noise(self, total: Tally, runs: int) -> dict[str, float]:
        found = self._observables(total, with_bias=False)
        judged = {name: found.get("blocked", found[name]) for name in self.problem.observables}
        return {
            name: float(np.max(one.error / np.maximum(one.value, TINY) * (one.error > TINY)))
            if one.has_value
            else (math.inf if one.status == Status.BUDGET_SPENT else 0.0)
            for name, one in judged.items()
        }

    def estimate(self, total: Tally, runs: int) -> dict[str, Estimate]:
        return self._observables(total, with_bias=True)

    def _observables(self, total: Tally, with_bias: bool) -> dict[str, Estimate]:
        problem, plan, rate = self.problem, self.plan, self.problem.own_rate
        log_chance, noise, bias = self.steady.read(total["steady"])
        if math.isinf(noise):
            spent = Estimate.missing(Status.BUDGET_SPENT, "no past that was drawn blocked")
            return dict.fromkeys(problem.observables, spent)
        chance, stays = math.exp(min(log_chance, 0)), problem.stays
        # Refusals from before the checked ages would have left fewer inside.
        outlasting = rate * (1 - float(stays.capped_mean(plan.checked)))
        unseen = chance * (problem.system.when_full == "refuse") * (outlasting * plan.theta + 0.5)
        in_window = 0 if problem.system.refuses else rate * chance * plan.checked
        if in_window + unseen > NOT_RARE:
            return problem.refused("blockage is not rare")
        # The hazard is for a channel that is still open, so divide by the chance of that.
        log_chance += in_window + in_window**2
        shortcuts = bias + TOLERANCE + unseen + in_window / plan.checked
        error = math.hypot(noise, with_bias * shortcuts)
        if problem.family == "steady":
            return {
                "refused_share": Estimate.from_log(log_chance, error),
                "throughput": Estimate.of(rate * (1 - chance), rate * (chance * error + 1e-15)),
            }
        log_decay = log_chance + math.log(rate)
        if not self.early:
            return {"decay_rate": Estimate.from_log(log_decay, error)}
        log_early, early_noise, early_bias = self.early.read(total["early"])
        if math.isinf(early_noise):
            log_early, early_noise = self.early.log_unit - math.log(total["early"][0, 0]), 1
        early = math.exp(min(log_early, 0))
        early_error = early * math.hypot(early_noise, with_bias * (early_bias + TOLERANCE))
        if early > 3 * NOT_RARE:
            return problem.refused("blockage is not rare while the channel first fills")
        if problem.family == "means":
            return self._means(log_decay, error, early, early_error, with_bias)
        return self._curves(log_decay, error, early, early_error, with_bias)

    def _means(
        self, log_decay: float, error: float, early: float, early_error: float, with_bias: bool
    ) -> dict[str, Estimate]:
        problem = self.problem
        delay, doubt = (float(part) for part in self._delay(AGES[-1]))
        decay = math.exp(max(log_decay, -LOG_RANGE))
        log_time = math.log((1 - early) * (1 + decay * delay)) - log_decay
        slip = decay * (doubt + early * delay + decay * delay**2)
        error = math.hypot(error, early_error / (1 - early), with_bias * slip)
        log_entries = log_time + math.log(mean_inside(problem))
        inside = min(problem.N * math.exp(-log_entries), 0.5)
        return {
            "mean_time": Estimate.from_log(log_time, error),
            "mean_exits": Estimate.from_log(
                log_entries + math.log1p(-inside), error / (1 - inside)
            ),
        }

    def _curves(
        self, log_decay: float, error: float, early: float, early_error: float, with_bias: bool
    ) -> dict[str, Estimate]:
        problem = self.problem
        started, (delays, doubts) = problem.t > 0, self._delay(problem.t)
        later = np.exp(log_decay + np.log((problem.t - delays).clip(0)))
        hazard = (later - math.log1p(-early)) * started
        spread = np.hypot(later * error, early_error / (1 - early))
        spread = np.hypot(spread, with_bias * math.exp(log_decay) * doubts) * started
        errors = error_of_chance(hazard, spread)
        return {
            "blocked": Estimate.of_positive(-np.expm1(-hazard), errors, started),
            "survival": Estimate.of_positive(np.exp(-hazard), errors + 2e-16 * started, True),
        }

    def _delay(self, t: Array) -> tuple[Array, Array]:
        """The part of each time for which the steady hazard does not act, and its error.

        That is the start-up, and after it the lack of the few that would have outstayed it.
        """
        problem, plan, law = self.problem, self.plan, self.problem.law
        ages = self.start_up + np.append(0, AGES)
        left = (1 - problem.stays.capped_mean(ages)).clip(0)
        room, lack = problem.N - 1, hazard_shortfall(problem, plan.theta, ages)
        neglected = (
            left * room / (room - mean_inside(problem)) + room / problem.system.sources + 0.02
        )
        second_order = lack * np.minimum(neglected, 1)
        lost, doubt = (
            np.interp(t, ages, np.append(0, np.cumsum((y[1:] + y[:-1]) / 2 * np.diff(ages))))
            for y in (-np.expm1(-lack), np.exp(-lack) * second_order)
        )
        # A stream may still be ahead of its mean rate, or behind, by so many entries.
        unsettled = (1 - float(law.capped_mean(self.start_up)) / law.mean) * (1 + law.cv**2)
        return self.start_up + lost, doubt + (not law.is_poisson) * unsettled * law.mean
