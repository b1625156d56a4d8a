"""Sampled pasts where one tilt would be blind: timers, narrow stays, few sources, steep laws."""

import math
from pathlib import Path

import numpy as np
import pytest
from direct import estimate
from helpers import SIGMAS
from scipy import optimize, special, stats

from blockage import Empirical, Exponential, Gamma, Lognormal, Weibull
from blockage.methods.core.estimate import Status
from blockage.methods.sampling import errors
from blockage.methods.systems.pasts import estimates

pytestmark = pytest.mark.slow
COUNT = {"when_full": "refuse_and_count"}
TIMER = Path(__file__).with_name("jittered_timer.csv")


def timer():
    """It jitters by 0.2%, and one gap in a hundred lasts four beats."""
    return Empirical(np.loadtxt(TIMER, skiprows=1))


def stays(cv, law="gamma"):
    return {"transit": law, "transit_cv": cv}


def assert_near(found, truth, error=0.0):
    assert found.status == Status.OK, found.note
    assert np.all(found.error < 0.025 * found.value)
    assert np.all(np.abs(found.value - truth) < SIGMAS * np.hypot(found.error, error))


@pytest.mark.parametrize(
    ("N", "law", "tau", "system", "truth", "error"),
    [
        (5, timer(), 2.9, {"sources": 5} | stays(0.1), 5.43e5, 0.14e5),
        (6, timer(), 4.9, {"sources": 9} | stays(0.05), 106.1, 0.2),
        (16, Gamma(1, 11.4), 467.7, {"sources": 16}, 9035, 58),
    ],
    ids=["a timer with N sources", "a timer with narrow stays", "N busy sources"],
)
def test_mean_times_that_are_known_by_brute_force(N, law, tau, system, truth, error):
    found = estimate("rare_event", N, law, tau=tau, system=system, precision=0.015)
    assert_near(found, truth, error)


@pytest.mark.parametrize("system", [{"sources": 10**6}, stays(1e-6, "lognormal")], ids=list)
@pytest.mark.parametrize(
    ("N", "law"),
    [
        (2, Lognormal(0.000875, 0.8, normalise=True)),
        (3, Weibull(0.02, 6, normalise=True)),
        (4, Gamma(1e-4, 0.6, normalise=True)),
    ],
    ids=repr,
)
def test_limits_give_the_plain_channel(N, law, system):
    plain = estimate("numerical", N, law)
    found = estimate("rare_event", N, law, system=system, precision=0.005)
    assert_near(found, plain.value, plain.error)


@pytest.mark.parametrize(
    ("N", "shape", "share"),
    [(35, 1100, 3e-4), (35, 1100, 1e-12), (3, 1e6, 1e-9), (200, 1e3, 1e-8), (2, 3, 1e-80)],
)
def test_a_fixed_stay_that_nearly_equal_gaps_fill_only_by_their_jitter(N, shape, share):
    """An entry is refused if the last N − 1 gaps add up to less than the stay."""
    log_rate = optimize.brentq(
        lambda x: special.gammainc(shape * (N - 1), shape * math.exp(x)) - share, -200, 10
    )
    law = Gamma(math.exp(log_rate), shape, normalise=True)
    found = estimate("rare_event", N, law, "refused_share", system=COUNT, precision=0.02)
    assert_near(found, share)


@pytest.mark.parametrize(
    ("N", "shape", "cv", "rate"),
    [(6, 1e4, 0.005, 4.8), (20, 1e4, 0.002, 18.7), (4, 400, 0.03, 2.35)],
)
def test_short_gaps_and_a_long_stay_that_are_both_needed(N, shape, cv, rate):
    """Gaps and stays are so even that only the oldest of N − 1 particles may have left."""
    stay = np.linspace(1 - 12 * cv, 1 + 12 * cv, 20_001)
    fits = special.gammainc(shape * (N - 1), shape * rate * stay)
    share = np.trapezoid(stats.gamma.pdf(stay, cv**-2, scale=cv**2) * fits, stay)
    law, system = Gamma(rate, shape, normalise=True), COUNT | stays(cv)
    found = estimate("rare_event", N, law, "refused_share", system=system, precision=0.02)
    assert_near(found, share)


@pytest.mark.parametrize(
    ("N", "law", "tau", "system", "t"),
    [
        (6, Weibull(1, 605), 4.98, {"sources": 9} | stays(0.05, "diffusive"), [9, 40, 300]),
        (4, Lognormal(1, 1.25, normalise=True), 0.31, {"sources": 4} | stays(0.2), [140]),
        (5, timer(), 4.1, {"sources": 6}, [5.5, 60]),
        (10, timer(), 8.94, stays(0.004), [10.15]),
    ],
    ids=["a steep law", "a start-up of many gaps", "a timer", "just after the N-th entry"],
)
def test_curves_against_simulation(N, law, tau, system, t):
    rare, plain = (
        estimate(method, N, law, "blocked", t, tau, system, precision=0.015)
        for method in ("rare_event", "simulation")
    )
    assert_near(rare, plain.value, plain.error)


@pytest.mark.parametrize("shape", [-0.5, 0.3, 1.0])
def test_the_fit_of_the_weights_tail_finds_its_shape(shape):
    weights = stats.genpareto.rvs(shape, size=200_000, random_state=0)
    found = errors.tail_shape(errors.sizes_of(weights))
    assert found < 0 if shape < 0 else found == pytest.approx(shape, abs=0.12)


def test_weights_with_a_heavy_tail_give_no_value(monkeypatch):
    tally = estimates._tally

    def with_heavy_weights(intervals, drawn):
        factors = np.random.default_rng(len(drawn.times)).exponential(2, len(drawn.times))
        return tally(intervals, drawn._replace(log_weights=drawn.log_weights + factors))

    monkeypatch.setattr(estimates, "_tally", with_heavy_weights)
    found = estimate("rare_event", 8, Gamma(1, 2), system=stays(1), runs=20_000)
    assert not found.has_value and "outweigh" in found.note


@pytest.mark.parametrize(
    ("N", "law", "tau", "system"),
    [
        (57, timer(), 110, {"sources": 85}),
        (57, Empirical([0, 0.5, 1, 2.5]), 255, {"sources": 59}),
        (43, Lognormal(1, 0.65, normalise=True), 390, {"sources": 43} | stays(1.9, "lognormal")),
    ],
    ids=["a timer", "four gaps", "long stays"],
)
def test_a_channel_that_blocks_as_it_fills_is_left_to_simulation(N, law, tau, system):
    """Its few later blockages must not pass for a steady hazard, however few pasts are drawn."""
    for seed in range(3):
        found = estimate("rare_event", N, law, tau=tau, system=system, runs=300, seed=seed)
        assert not found.has_value and "simulation" in found.note


def test_an_early_time_that_few_pasts_reach_has_an_error_that_covers_it():
    law, t = Weibull(1, 2.16, normalise=True), (16.61, 79.01)
    question = {"name": "blocked", "t": t, "tau": 19.907, "system": stays(0.0112, "diffusive")}
    truth = estimate("simulation", 24, law, runs=400_000, **question)
    for seed in range(8):
        for runs in (300, 3000):
            found = estimate("rare_event", 24, law, runs=runs, seed=seed, **question)
            assert np.all(
                abs(found.value - truth.value) < SIGMAS * np.hypot(found.error, truth.error)
            )


@pytest.mark.parametrize(
    ("N", "tau"), [(2, 4.94e-40), (2, 1e-15), (2, 1e-80), (3, 1e-30), (5, 1e-20)]
)
def test_the_steepest_tilts_are_found_without_overshooting(N, tau):
    """So light a load blocks at the rate τ^(N − 1) / (N − 1)!, and 10⁹ sources act as no limit."""
    t, system = 1354000.0, {"sources": 10**9}
    found = estimate("rare_event", N, Exponential(1), "blocked", [t], tau, system, precision=0.02)
    assert_near(found, t * tau ** (N - 1) / math.factorial(N - 1))
