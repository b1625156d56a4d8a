"""Rare blockage of a bundle with few inside, by sampling the episodes in which all channels block.

An episode runs from a first blockage until all channels are blocked, or all are open again. Its
rare blockages are forced: the entries that cause them are drawn backwards in time, and weighted
back. The later blockages, which come soon enough by themselves, are simulated. So the channels
share one stream as they do in the model, however close in time their blockages are.
docs/background/bundles.md explains the method.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate, error_of_chance
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import Experiment, sample
from blockage.methods.sampling.errors import relative_error, sizes_of, why_untrusted
from blockage.methods.sampling.settings import Tally
from blockage.methods.systems import renewals
from blockage.methods.systems.bundles import episode_tables as tables
from blockage.methods.systems.bundles import rare_stages
from blockage.methods.systems.bundles.bursts import in_one_burst
from blockage.methods.systems.bundles.episode_tables import TIE_BREAK, Gaps, Guide, Plan
from blockage.methods.systems.steady_hazard import memory
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import LOG_RANGE, TINY, Array
from blockage.model.system import System

_MOST_CHANNELS, _MOST_N, _LONGEST_PATH = 16, 64, 5000
# The chance that an entry which is left out, as too old, would have mattered.
_NEGLECTED = 0.002
# The relative error that the chance of further blockages should leave at most.
_MOST_BIAS = 0.015
# A blockage is forced if it is less likely than this to come within its share of the time.
_RARE = 0.15
# One entry of a path takes as long as this many of plain simulation, and is charged as such.
_CHARGE, _SECONDS_PER_ENTRY = 40, 4.5e-7
# Weights that still cannot be trusted after so many runs are given up.
_PATIENCE = 2**16


class _Stages(NamedTuple):
    """Rough chances for each number of blocked channels, from the guides."""

    picks: Array  # the number of channels that an entry picks from
    guides: list[Guide]
    room: Array  # the share of N that the load leaves free
    per_entry: Array  # the chance that an entry blocks
    within: Array  # the mean number of blockages within the reach of an episode
    doubts: Array  # of `within`, which enters the value only as a small correction


class _Setting(NamedTuple):
    plan: Plan
    log_scale: float  # a typical log weight
    entries: float  # of a typical path
    variance: float  # of a path's weight, over its squared mean; roughly
    correction: float  # for the blockages that no path holds, as a factor
    bias: float  # the relative error of all that is not sampled


def _stages(problem: Problem, gaps: Gaps, reach: float, horizon: float) -> _Stages:
    N, count = problem.N, problem.system.channels
    still_open = np.arange(count, 0, -1)
    picks = np.full(count, count) if problem.system.routing == "any" else still_open
    guides = {n: tables.channel_guide(gaps, problem.stays, 1 / n, N, horizon) for n in set(picks)}
    # Of the entries that find a channel full, about the share `room` are the first to do so.
    room = 1 - 1 / (problem.law.mean * picks * N)
    hits = still_open / picks * np.exp([guides[n].log_h[-1, 0] for n in picks])
    per_entry = np.where(room > 1 / N, hits * np.maximum(room, 0.3), 0.3 / math.sqrt(N))
    within = per_entry * renewals.entries_within(problem.law, reach)[0]
    doubts = within * (0.15 + (N / 25) ** 2 + 1 - room)
    return _Stages(picks, [guides[n] for n in picks], room, per_entry, within, doubts)


def _returns(chances: Array, forced: int) -> float:
    """What the episodes add in which a channel reopens before the last forced blockage."""
    return float(chances[1 : forced - 1].sum()) / forced


def _plan(problem: Problem, horizon: float) -> tuple[Plan, _Stages]:
    N, law, system, count = problem.N, problem.law, problem.system, problem.system.channels
    reopen_after, stays = system.reopen_after * (1 - TIE_BREAK), tables.fine_times(problem.stays)
    reach, is_transient = min(reopen_after, horizon), reopen_after > horizon
    gaps = tables.gap_table(law, min(1, reach / count) / N / 4, max(reach, stays[-1]))
    stages = picks, guides, _, per_entry, within, doubts = _stages(problem, gaps, reach, horizon)
    forced = max(int(np.cumprod(within / count * reach / (reach + count) < _RARE).sum()), 1)
    while not is_transient and _returns(doubts + within / 4, forced) > _MOST_BIAS / 2:
        forced -= 1
    back = slice(forced - 1, None, -1)
    nodes, log_h = guides[0].nodes, np.array([guide.log_h for guide in guides[back]])
    unsettled = np.sum(-count * np.expm1(log_h[0, 0]) > _NEGLECTED)
    settling = nodes[unsettled] + 1 if unsettled else 0.0
    scatter = law.mean * (1 + law.cv**2) / 2
    is_skipped = (doubts[back] < forced * _MOST_BIAS / 3) & (law.cv > renewals.NEARLY_PERIODIC)
    if is_transient and doubts[0] > _MOST_BIAS / 2:
        settling, is_skipped[:] = horizon, False  # so every path goes back to the start
    # The guides take the channels one by one. They would miss a burst that fills several, and that
    # a gap which is short by rare chance serves them all.
    alone = per_entry / np.arange(count, 0, -1) / law.mean
    has_bursts = in_one_burst(problem, alone, within, least_gain=10) > _NEGLECTED
    # A blockage lowers the share of the channels that are filling. If time is short it soon comes
    # anyway, and so only part of that counts against it.
    lowering = np.diff(log_h, axis=0, append=log_h[-1:]).clip(-50, 50) / (1 + forced / reach)
    # So early, it is the start and not the stay that limits the time in which a channel fills.
    brought = min(N - 1, tables.MOST_NEEDS // forced) * (is_transient and horizon < 2)
    plan = Plan(
        N=N,
        channels=count,
        forced=forced,
        picks_any=system.routing == "any",
        reopen_after=reopen_after,
        horizon=horizon,
        reach=reach,
        needs_start=int(is_transient),
        brought=brought,
        picks=picks[back].astype(float),
        far=np.where(is_skipped, 30 * count * scatter, math.inf),
        hazards=per_entry[back] / law.mean,
        mean_gap=law.mean,
        head_start=scatter - law.mean,
        settling=float(settling),
        fixed_odds=(has_bursts or (law.mean > reach and not law.is_poisson)) / N,
        gaps=gaps,
        stays=stays * (1 - TIE_BREAK),
        minus_tails=-np.minimum.accumulate(np.append(1, problem.stays.sf(stays[1:]))),
        window=tables.window_guide(gaps, reach, forced * (1 + brought)),
        nodes=nodes,
        onward=np.array([guide.onward for guide in guides[back]]),
        odds=np.array([guide.odds for guide in guides[back]]),
        lasting=tables.in_cells(problem.stays.sf(nodes[:, None] + gaps.points)),
        to_next_stage=np.exp(lowering),
    )
    return plan, stages


@lru_cache(maxsize=4)
def _setting(N: int, law: GapLaw, system: System, horizon: float) -> _Setting:
    plan, stages = _plan(Problem(N, law, (), system=system), horizon)
    forced, reach, (_, guides, room, per_entry, within, doubts) = plan.forced, plan.reach, stages
    # No other episode may be under way as this one begins, or have begun since the start. A path
    # sees to that for the time that it covers, and `earlier` is the rest, as a share of the reach.
    earlier, returns = 1 - plan.settling / reach, _returns(within, forced)
    if plan.needs_start:
        earlier, returns = max(earlier, 0) / (forced + 1), 0.0
    bias = _NEGLECTED + abs(earlier) * (doubts[0] + within[0] * min(0.25 + within[1], 1))
    bias += doubts[forced - 1 : 0 : -1] @ (plan.far[:-1] < reach) / forced
    if not plan.needs_start:
        # The last term is for the head start of the stream, and the length of the last episode.
        bias += _returns(doubts + within / 4, forced)
        bias += per_entry[0] * min(within[1], 1) * (law.cv**2 + N)
    drawn = min(np.sum(plan.far[:-1] + plan.settling), reach) + plan.settling
    simulated = min(np.sum(1 / np.maximum(per_entry[forced:], TINY)), reach / law.mean)
    # Paths fail in a crowded channel, overlap if time is short, or are not followed by the rest.
    variance = np.prod(np.maximum(room[:forced], 0.2) ** -1.5) * (4 if plan.fixed_odds else 1)
    variance *= (1 + forced * N / 8 / reach) ** (0.8 * math.sqrt(forced - 1)) * (1 + within[0])
    variance /= np.prod((within[forced:] / plan.channels).clip(0.01, 1))
    log_hits = sum(guide.log_h[-1, 0] for guide in guides[:forced])
    return _Setting(
        plan,
        log_scale=float(log_hits + plan.window.log_h[forced - 1, 0]),
        entries=forced * N + drawn / law.mean + simulated,
        variance=float(variance),
        correction=(1 + returns) * math.exp(min(-earlier * within[0], 1)),
        bias=float(bias if within[0] < 3 else 1),
    )


def _setting_for(problem: Problem) -> _Setting:
    horizon = problem.horizon * (1 + TIE_BREAK) if problem.family == "curves" else math.inf
    with np.errstate(under="ignore"):
        return _setting(problem.N, problem.law, problem.system, horizon)


def refusal(problem: Problem, observable: str) -> str | None:
    law, system = problem.law, problem.system
    if not system.reopens and problem.family != "curves":
        return "unless channels reopen, it gives only chances by a given time"
    if system.channels > _MOST_CHANNELS or problem.N > _MOST_N:
        return f"it takes at most {_MOST_CHANNELS} channels of N ≤ {_MOST_N}"
    if not law.mean * law.cv < math.inf or problem.stays.cdf(1e-5) > _NEGLECTED:
        return "it needs gaps with a finite variance, and stays that are seldom below 1e-5 τ"
    if not system.reopen_after or (problem.family == "curves" and not problem.horizon):
        return "it needs some time in which the channels can block"
    setting = _setting_for(problem)
    if setting.log_scale < -LOG_RANGE + 100 and problem.family == "curves":
        return "the chance is near the end of the range of a float"
    if setting.entries > _LONGEST_PATH:
        return "an episode has too many entries"
    # Where stages are long their chain is as good, and its cost does not grow with their length.
    blur = memory(problem) / 8 + (not law.is_poisson) * law.mean * (1 + law.cv**2) / 2
    is_long = system.channels**2 * blur < _MOST_BIAS * min(problem.first_time, system.reopen_after)
    if setting.bias > (_MOST_BIAS if is_long else 5 * _MOST_BIAS):
        return "the first blockage of a channel is not rare enough for it"
    if (seconds := cost(problem)) < 1 or not is_long or setting.plan.fixed_odds:
        return None
    if not rare_stages.refusal(problem, observable) and rare_stages.cost(problem) < seconds:
        return "the chain of stages is quicker"
    return None


def _samples(problem: Problem) -> float:
    """One sample serves the times at which the chance is within a few times that of its last."""
    if problem.family != "curves":
        return 1
    last = max(min(problem.horizon, problem.system.reopen_after), problem.first_time)
    return min(1 + problem.system.channels * math.log(last / problem.first_time), len(problem.t))


def cost(problem: Problem) -> float:
    setting, sampling = _setting_for(problem), problem.sampling
    runs = sampling.runs or setting.variance / sampling.target**2
    return _samples(problem) * (0.1 + runs * setting.entries * _SECONDS_PER_ENTRY)


def solve(problem: Problem) -> dict[str, Estimate]:
    if problem.family != "curves":
        return _sampled(problem)
    t, parts = problem.t, list[Estimate]()
    # Where nothing is sampled, the chance is known only to be below that of a later time.
    blocked, error, left, most = 0 * t, 0 * t, len(t), 1.0
    while left and t[left - 1]:
        found = _sampled(problem.with_observables(["blocked"], t[:left]))["blocked"]
        if not (parts or found.has_value):
            return dict.fromkeys(problem.observables, found)
        parts += [found] * found.has_value
        if not (found.has_value and found.error[-1] < found.value[-1]):
            error[:left] = most
            break
        blocked[:left], error[:left] = found.value, found.error
        if "blocked" not in problem.observables:
            # Survival needs no digits of a small chance, so a later chance may bound it.
            bounds = np.where(error < blocked, blocked + error, 1)
            error = np.where(error < blocked, error, np.minimum.accumulate(bounds[::-1])[::-1])
            break
        is_good = found.error <= 1.5 * found.error[-1] / found.value[-1] * found.value
        left = int(np.max(np.flatnonzero(~is_good[:-1] | (found.value[:-1] == 0)), initial=-1)) + 1
        blocked[:left], most = 0, min(float(found.value[left] + 5 * found.error[left]), 1)
    worst = max(parts, key=lambda part: part.status)
    worst = replace(worst, entries=sum(part.entries for part in parts))
    error[t == 0] = 0
    return {
        "blocked": worst.with_values(blocked, error),
        "survival": worst.with_values(1 - blocked, error + 2e-16 * (t > 0)),
    }


def _sampled(problem: Problem) -> dict[str, Estimate]:
    from blockage.methods.systems.bundles.episode_kernel import draw_episodes

    setting, law, is_curve = _setting_for(problem), problem.law, problem.family == "curves"
    t = problem.t * (1 + TIE_BREAK)
    most_entries = renewals.entries_within(law, t[-1])[0] + TINY if is_curve else 1.0

    def draw(key: bytes, runs: int, allowance: Array) -> Tally:
        found = np.empty((runs, 2, 2))
        entries = draw_episodes(setting.plan, np.random.default_rng(int.from_bytes(key)), found)
        weights, spans = np.exp(found[..., 0] - setting.log_scale), found[..., 1]
        sums = []
        for time in t if is_curve else [math.inf]:
            terms, doubts = weights[:, 0], 0 * weights[:, 0]
            if is_curve:
                # Against a very late time the spans make no difference, and need no table.
                rest = time - (spans if spans.max() > 1e-6 * time else np.zeros((1, 2)))
                # The path's oldest entry may be any that comes early enough; or it is the first.
                early, unsure = renewals.entries_within(law, rest[:, 0])
                first = law.cdf(rest[:, 1]) * (rest[:, 1] > 0)
                terms, doubts = terms * early + weights[:, 1] * first, terms * unsure
            sums.append([terms.sum(), terms @ terms, doubts.sum()])
        sizes = sizes_of(terms / most_entries)
        return {"entries": np.array(_CHARGE * entries), "sums": np.transpose(sums), "sizes": sizes}

    def noise(total: Tally, runs: int) -> Array:
        return relative_error(total["sums"][0], total["sums"][1], runs)

    def estimate(total: Tally, runs: int) -> dict[str, Estimate]:
        if reason := why_untrusted(total["sizes"]):
            return problem.refused(reason)
        sums, _, doubts = total["sums"]
        with np.errstate(divide="ignore"):
            logs = np.log(sums / runs * setting.correction) + setting.log_scale
        errors = np.hypot(noise(total, runs), setting.bias + doubts / np.maximum(sums, TINY))
        if is_curve:
            # Unless channels have had time to reopen, there is at most one episode.
            mean, spread = np.exp(logs), np.exp(logs) * np.minimum(errors, 1)
            if setting.plan.needs_start:
                return {"blocked": Estimate.of(np.minimum(mean, 1), spread)}
            return {"blocked": Estimate.of(-np.expm1(-mean), error_of_chance(mean, spread))}
        return _scalars(problem, *logs, *errors)

    def worst_noise(total: Tally, runs: int) -> dict[str, float]:
        if why_untrusted(total["sizes"]):
            return dict.fromkeys(problem.observables, 0.0 if runs > _PATIENCE else math.inf)
        return dict.fromkeys(problem.observables, noise(total, runs)[-1])

    experiment = Experiment(
        "episodes",
        t.tolist(),
        _CHARGE * setting.entries,
        draw,
        estimate,
        worst_noise,
        setting.variance,
    )
    return sample(problem, experiment)


def _scalars(problem: Problem, log_chance: float, error: float) -> dict[str, Estimate]:
    """From the chance that an entry ends an episode with all channels blocked."""
    log_time = math.log(problem.law.mean) - log_chance
    return {
        "decay_rate": Estimate.from_log(-log_time, error),
        "mean_time": Estimate.from_log(log_time, error),
        "mean_exits": Estimate.from_log(-log_chance, error),
    }
