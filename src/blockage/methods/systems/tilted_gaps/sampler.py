"""Tilting the past of an entry towards a full channel, and the experiment that draws from it."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from blockage.methods.core.estimate import Estimate
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.chunks import Experiment
from blockage.methods.sampling.settings import Tally
from blockage.methods.systems.tilted_gaps import kernel
from blockage.methods.systems.tilted_gaps.tables import Cells, cells_of
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import Array

_NODES, _NODES_WHILE_SEARCHING = 200, 50
_GUIDES = 1024
_LARGEST_TILT = 250.0
# This share of the gaps is drawn untilted, so that no weight can grow without bound.
_UNTILTED = 1e-3
MODES = {
    "block": kernel.FIRST_BLOCKAGE,
    "refuse": kernel.REFUSE,
    "refuse_and_count": kernel.REFUSE_AND_COUNT,
}


class Tilt(NamedTuple):
    boost: float  # e^θ: each particle still inside makes a past so much likelier to be drawn
    log_unit: float  # ln of the typical weight of a past that leaves the channel full
    ages: Array
    levels: Array  # [age, cell]: the cumulative chances of the next gap
    log_ratios: Array  # [age, cell]: ln of its true chance over that
    guides: Array  # [age, i]: the first cell that a draw above i / _GUIDES can fall in


@lru_cache(maxsize=8)
def tilt_for(
    law: GapLaw, stays: GapLaw, room: float, window: float, older: float, thinning: float
) -> Tilt:
    """With the θ that minimises Chernoff's bound on the chance of `room` inside."""
    gaps = cells_of(law)
    middles, log_masses = (gaps.low + gaps.high) / 2, np.log(np.maximum(gaps.masses, 1e-300))

    def solved(theta: float, nodes: int) -> tuple[float, Array, Array]:
        # Nodes lie close where stays end: evenly in their chance, and evenly in age.
        by_chance = stays.quantile(np.linspace(0, 1, nodes // 3, endpoint=False)[1:])
        young = np.linspace(0, min(window, 1.0), nodes // 3)
        ages = np.concatenate(
            [young, by_chance, np.geomspace(min(window, 1.0), window, nodes // 3)]
        )
        ages = np.unique(np.append(ages[ages < window], window))
        lasting = thinning * stays.sf((ages + np.append(ages[1:], window)) / 2)
        log_h, weights = np.zeros(len(ages)), np.empty((len(ages), len(middles)))
        kernel.fill_tilt(
            ages, np.log1p(math.expm1(theta) * lasting), middles, log_masses, log_h, weights
        )
        return log_h[0] + older * math.expm1(theta) - theta * room, ages, weights

    search = minimize_scalar(
        lambda log_theta: solved(math.exp(log_theta), _NODES_WHILE_SEARCHING)[0],
        bounds=(math.log(1e-3), math.log(_LARGEST_TILT)),
        options={"xatol": 0.03},
    )
    theta = math.exp(search.x)
    log_bound, ages, weights = solved(theta, _NODES)
    return Tilt(math.exp(theta), min(log_bound, 0.0), ages, *gap_tables(gaps, weights))


def gap_tables(gaps: Cells, weights: Array) -> tuple[Array, Array, Array]:
    """A `Tilt`'s levels, log_ratios and guides, from the weight of each cell at each age."""
    tilted = (1 - _UNTILTED) * weights / weights.sum(axis=1, keepdims=True)
    chances = tilted + _UNTILTED * gaps.masses
    levels = np.cumsum(chances, axis=1)
    levels[:, -1] = 2
    guides = np.array(
        [np.searchsorted(row, np.arange(_GUIDES) / _GUIDES, "right") for row in levels]
    )
    log_ratios = np.log(np.maximum(gaps.masses, 1e-300)) - np.log(np.maximum(chances, 1e-303))
    return levels, log_ratios, guides


# From the mean scores, early [..., edges + 1] and late [..., older], to values [..., n].
Reading = Callable[[Array, Array], Array]


def read_off(total: Tally, runs: int, reading: Reading) -> tuple[Array, Array]:
    """The values, and their standard errors by the jackknife over batches of runs."""
    counts = total["runs"][total["runs"] > 0, None]
    early, late = (total[name][total["runs"] > 0] for name in ("early", "late"))
    value = reading(early.sum(axis=0) / runs, late.sum(axis=0) / runs)
    without = reading(*((part.sum(axis=0) - part) / (runs - counts) for part in (early, late)))
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.nan_to_num(without / value, nan=np.inf, posinf=np.inf)
        spread = np.nan_to_num(shares.std(axis=0), nan=np.inf) * math.sqrt(len(counts) - 1)
        return value, np.where(np.isfinite(spread), spread * value, np.inf)


def experiment(
    problem: Problem,
    tilt: Tilt,
    window: float,
    edges: Array,
    most_older: int,
    estimate: Callable[[Tally, int], dict[str, Estimate]],
    noise: Callable[[Tally, int], dict[str, float]],
) -> Experiment:
    system = problem.system
    tables = np.array(cells_of(problem.law)), np.array(cells_of(problem.stays))
    mode = MODES[system.when_full]
    facts = np.array(
        [problem.N - 1, system.sources, tilt.boost, window, tilt.log_unit, mode, problem.thinning],
        float,
    )

    def draw(key: bytes, runs: int, allowance: Array) -> Tally | None:
        rng = np.random.default_rng(int.from_bytes(key))
        early, late = (np.zeros((kernel.BATCHES, size + 1)) for size in (len(edges), most_older))
        entries = kernel.draw_pasts(rng, runs, *tables, *tilt[2:], facts, edges, early, late)
        counts = np.bincount(np.arange(runs) % kernel.BATCHES, minlength=kernel.BATCHES)
        # An entry takes about as long here as ten do in the plain simulator.
        return {"entries": np.array(10 * entries), "early": early, "late": late, "runs": counts}

    per_run = 10 * (problem.N + window / problem.law.mean)
    settings = [window, edges.tolist(), most_older]
    return Experiment(
        f"tilted gaps {window} {problem.thinning}",
        settings,
        per_run,
        draw,
        estimate,
        noise,
        10,
        2048,
    )
