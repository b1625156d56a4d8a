"""Sampled pasts with many inside, against formulas and against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SIGMAS, assert_agree

import blockage
from blockage import Empirical, Exponential, Gamma, Lognormal, Pareto, Uniform, Weibull
from blockage.methods.core import dispatch
from blockage.methods.core.problem import Problem
from blockage.methods.core.request import requests_for
from blockage.methods.sampling.settings import Execution, Sampling
from blockage.methods.systems import pasts
from blockage.model.system import System

EXPONENTIAL = {"transit": "exponential"}
REFUSE, COUNT = {"when_full": "refuse"}, {"when_full": "refuse_and_count"}


def law(kind, rate, *shape):
    return kind(rate, *shape, normalise=True)


def measured(values):
    return Empirical(np.random.default_rng(0).permutation(np.tile(values, 200)))


def lognormal(cv):
    return {"transit": "lognormal", "transit_cv": cv}


def sampled(channel, name, t, precision=0.015, seed=0):
    (request,) = requests_for(channel, [name], tuple(t or ()), None, None, Sampling())
    assert "past_sampling" in [
        row.name for row in dispatch.algorithms("rare_event", request, [name])
    ]
    return blockage.solve(channel, name, t, "rare_event", precision=precision, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("N", "gaps", "system", "name", "t"),
    [
        (300, law(Lognormal, 170, 1.2), EXPONENTIAL, "mean_time", None),
        (42, law(Lognormal, 27, 0.5), EXPONENTIAL, "mean_exits", None),
        (32, law(Pareto, 8.7, 2.8), EXPONENTIAL, "decay_rate", None),
        (250, Exponential(158), EXPONENTIAL | {"sources": 2234}, "mean_time", None),
        (60, Exponential(50), EXPONENTIAL | {"sources": 100}, "blocked", [8, 30, 1e4]),
        (64, law(Uniform, 40), EXPONENTIAL | REFUSE, "refused_share", None),
        (57, Exponential(25), lognormal(1.5) | REFUSE, "refused_share", None),
        (45, measured([0, 0, 0.3]), EXPONENTIAL, "mean_time", None),
        (25, measured([0.01, 0.2]), COUNT, "refused_share", None),
        (200, law(Gamma, 150, 3), COUNT, "refused_share", None),
    ],
    ids=repr,
)
def test_against_formulas(N, gaps, system, name, t):
    channel = blockage.Channel(N=N, entries=gaps, **system)
    found = sampled(channel, name, t)
    assert_agree(found, blockage.solve(channel, name, t, "exact"), name, SIGMAS, within=0.03)
    assert np.all(found[f"{name}_error"] < 0.02 * found[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("N", "gaps", "system", "name", "t"),
    [
        # Sources that all start free overshoot at t = τ, where most of these blockages come.
        (52, Exponential(55), {"sources": 100}, "blocked", [10]),
        (50, law(Gamma, 42, 2), {"sources": 150}, "blocked", [100]),
        (24, measured([0, 0.09, 0.21]), {"sources": 106}, "blocked", [100]),
        (30, law(Weibull, 23, 1.5), REFUSE, "refused_share", None),
        (24, law(Gamma, 16, 0.5), lognormal(0.5) | {"channels": 2}, "mean_time", None),
    ],
    ids=repr,
)
def test_against_simulation(N, gaps, system, name, t):
    channel = blockage.Channel(N=N, entries=gaps, **system)
    plain = blockage.solve(channel, name, t, "simulation", precision=0.02)
    assert_agree(sampled(channel, name, t), plain, name, SIGMAS, within=0.04)


@pytest.mark.slow
def test_errors_cover_the_truth_as_often_as_they_promise():
    channel = blockage.Channel(N=40, entries=law(Gamma, 15, 2), **EXPONENTIAL)
    truth = blockage.solve(channel, "mean_time", method="exact").mean_time.item()
    found = [sampled(channel, "mean_time", None, 0.04, seed) for seed in range(60)]
    scores = np.array([((one.mean_time - truth) / one.mean_time_error).item() for one in found])
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.3


@pytest.mark.slow
def test_stored_samples_of_one_observable_do_not_serve_another_that_needs_more(tmp_path):
    grid = {"N": 30, "lambda": 10, "sources": 90, "methods": ["rare_event"], "precision": 0.05}
    both = blockage.sweep(**grid, observables=["decay_rate", "mean_time"], store=tmp_path)
    assert (both.decay_rate * both.mean_time).item() == pytest.approx(1, rel=0.3)


@pytest.mark.slow
def test_nothing_has_blocked_at_the_start():
    channel = blockage.Channel(N=30, entries=Exponential(10), sources=90)
    assert sampled(channel, "blocked", [0], 0.1).blocked.item() == 0
    assert sampled(channel, "blocked", [0, 50], 0.1).blocked[0] == 0


@pytest.mark.slow
def test_a_long_gap_that_the_tilt_seldom_draws_gets_no_huge_weight():
    """A timer that skips two beats in one gap of five."""
    rng = np.random.default_rng(0)
    gaps = rng.lognormal(0, 0.12, 3000) * rng.choice([1, 3.3], 3000, p=[0.8, 0.2])
    channel = blockage.Channel(N=24, tau=22.9, entries=Empirical(gaps), **REFUSE)
    (request,) = requests_for(channel, ["refused_share"], (), None, None, Sampling(runs=20_000))
    found = dispatch.evaluate("rare_event", request, Execution())["refused_share"]
    assert found.error < 0.025 * found.value


@pytest.mark.slow
def test_a_rough_first_look_at_rare_refusals_does_not_call_them_common():
    channel = blockage.Channel(N=62, entries=law(Weibull, 19.9, 0.9), **REFUSE)
    found = sampled(channel, "refused_share", None, 0.04)
    assert 0 < found.refused_share_error.item() < 0.06 * found.refused_share.item() < 1e-9


def test_the_last_of_two_channels_blocks_in_the_time_that_it_takes_to_fill():
    channel = blockage.Channel(N=144, entries=blockage.Weibull(225, 2, normalise=True), channels=2)
    rare, plain = (
        blockage.solve(channel, "mean_time", method=method, precision=0.02)
        for method in ("rare_event", "simulation")
    )
    assert_agree(rare, plain, "mean_time", SIGMAS)


@pytest.mark.parametrize(
    ("N", "law", "system"),
    [
        (200, Gamma(20, 0.5, normalise=True), {"transit": "lognormal", "transit_cv": 1}),
        (800, Exponential(600), {"sources": 6000}),
    ],
)
def test_few_pasts_are_needed_under_a_steep_tilt_or_an_overshoot(N, law, system):
    problem = Problem(N, law, ("blocked",), np.array([1e4]), system=System(**system))
    found = pasts.solve(replace(problem, sampling=Sampling(precision=0.04)))["blocked"]
    assert found.runs * (found.error / found.value) ** 2 < 15


@pytest.mark.parametrize("name", ["refused_share", "full_share"])
@pytest.mark.parametrize("system", [REFUSE, COUNT], ids=repr)
def test_refusals_averaged_over_several_limits_need_few_pasts(name, system):
    channel = blockage.Channel(N=400, entries=Exponential(320), **EXPONENTIAL, **system)
    (request,) = requests_for(channel, [name], (), None, None, Sampling(runs=3000))
    found = dispatch.evaluate("rare_event", request, Execution())[name]
    assert abs(found.value - blockage.solve(channel, name, method="exact")[name]) < 4 * found.error
    assert found.runs * (found.error / found.value) ** 2 < 6
