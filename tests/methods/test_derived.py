"""The logarithm of the mean, and the spread of the blocking time."""

import math

import numpy as np
import pytest
from helpers import SIGMAS, call, solve
from scipy import integrate, stats

import blockage
from blockage import Exponential, Gamma, Geometric, Pareto
from blockage.methods.core.estimate import Status

pytestmark = pytest.mark.filterwarnings("ignore::blockage.BlockageWarning")


@pytest.mark.parametrize(
    ("N", "x", "expected"), [(1000, 200, 350.530455), (10**4, 5000, 837.527671)]
)
def test_the_logarithm_of_a_mean_past_the_range_of_a_float(N, x, expected):
    for tau in (1, 1e-3):
        found = solve(N, Exponential(x / tau), ["mean_time", "log10_mean_time"], tau=tau)
        assert found.mean_time_status == Status.OUT_OF_RANGE
        assert found.log10_mean_time == pytest.approx(expected + math.log10(tau), abs=1e-6)
        assert found.log10_mean_time_status == Status.OK and found.log10_mean_time_error < 1e-9


@pytest.mark.parametrize("N", [10, 101, 1001, 10**4])
@pytest.mark.parametrize("rho", [1e-6, 0.3, 0.9, 0.995])
def test_the_logarithm_is_computed_at_any_load_per_place(N, rho):
    found = solve(N, Exponential(rho * N), "log10_mean_time")
    bound = solve(N, Exponential(rho * N), "log10_mean_time", method="erlang_lower")
    assert found.method in ("exact", "numerical") and found.log10_mean_time_error < 1e-3
    assert bound.log10_mean_time < found.log10_mean_time < bound.log10_mean_time + math.log10(N)


@pytest.mark.parametrize("N", [20, 60])
def test_the_formula_for_very_rare_blockage_meets_the_series(N):
    for x in (N / 1000, N / 30):
        exact, series = (solve(N, Exponential(x), method=m) for m in ("exact", "numerical"))
        assert exact.mean_time == pytest.approx(series.mean_time.item(), rel=1e-11)


def test_a_negative_logarithm_is_printed_with_its_digits():
    said = call("solve", "-N", 3, "--rate", 100, "--observable", "log10_mean_time").stdout
    assert f"log10_mean_time = {math.log10(0.03):.9g}" in said


def spread_of_a_pair(gaps):
    """The time is a first gap, a geometric number of long gaps, and a short one."""
    short = gaps.cdf(1)

    def moments(low, high, chance):
        one, two = (integrate.quad(lambda g: g**k * gaps.pdf(g), low, high)[0] for k in (1, 2))  # noqa: B023
        return one / chance, two / chance - (one / chance) ** 2

    mean, variance = moments(1, math.inf, 1 - short)
    count = (1 - short) / short
    return math.sqrt(
        gaps.var() + count * variance + count / short * mean**2 + moments(0, 1, short)[1]
    )


@pytest.mark.parametrize(
    ("law", "gaps", "method", "within"),
    [
        (Exponential(1), stats.expon(), "exact", 1e-7),
        (Exponential(300), stats.expon(scale=1 / 300), "exact", 1e-6),
        (Gamma(0.1, 0.5), stats.gamma(0.5, scale=10), "auto", 1e-3),
        (Pareto(1, 3.5), stats.lomax(3.5), "auto", 1e-3),
        (Exponential(1), stats.expon(), "simulation", 0.02),
        (Gamma(0.2, 2), stats.gamma(2, scale=5), "rare_event", 0.05),
        (Exponential(1), stats.expon(), "rare_event", 0.1),
    ],
)
def test_the_spread_of_a_pair(law, gaps, method, within):
    found = solve(2, law, "std_time", method=method)
    expected = math.sqrt(2) / 300 if law.rate == 300 else spread_of_a_pair(gaps)
    allowed = found.std_time_error * (1 if found.method in ("exact", "numerical") else SIGMAS)
    assert abs(found.std_time - expected) < allowed and found.std_time_error < within * expected


@pytest.mark.parametrize(
    ("N", "law", "expected"), [(3, Exponential(1), 6.221), (4, Gamma(3, 2), 12.59)]
)
def test_spreads_found_by_brute_force(N, law, expected):
    assert solve(N, law, "std_time").std_time == pytest.approx(expected, rel=2e-3)


def test_the_spread_with_exponential_stays_is_that_of_the_chain():
    waiting = np.linalg.inv([[1, -1, 0], [-1, 2, -1], [0, -2, 3]])
    mean, square = waiting.sum(axis=1)[0], 2 * (waiting @ waiting).sum(axis=1)[0]
    found = blockage.solve("std_time", N=3, rate=0.5, tau=2, transit="exponential")
    assert found.std_time == pytest.approx(2 * math.sqrt(square - mean**2), rel=1e-7)


@pytest.mark.parametrize(("N", "rate"), [(3, 0.3), (12, 4), (30, 15)])
def test_importance_sampling_gives_the_spread_without_its_earliest_times(N, rate):
    asked = {"N": N, "rate": rate, "transit": "exponential"}
    found = blockage.solve("std_time", method="rare_event", precision=0.01, **asked)
    truth = blockage.solve("std_time", method="exact", **asked).std_time
    assert abs(found.std_time - truth) < SIGMAS * found.std_time_error < 0.15 * truth


def test_the_spread_of_slots_whose_survival_falls_in_steps():
    """With a stay of half a slot more than one, two entries in a row block."""
    p = 0.3
    variance = (1 - 5 * (1 - p) * p**2 - p**5) / ((1 - p) * p**2) ** 2
    found = solve(2, Geometric(1, p), "std_time", method="exact", tau=1.5)
    assert abs(found.std_time - math.sqrt(variance)) < found.std_time_error < 0.003 * found.std_time


def test_a_simulated_spread_misses_as_often_as_its_error_says():
    found = [
        solve(3, Exponential(1), "std_time", None, "simulation", runs=4000, seed=s)
        for s in range(60)
    ]
    misses = [float((one.std_time - 6.215061) / one.std_time_error) for one in found]
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.3


def test_spreads_that_are_infinite_huge_or_unknown():
    assert solve(2, Pareto(1, 1.5), "std_time").std_time == math.inf
    assert solve(1000, Exponential(200), "std_time").std_time_status == Status.OUT_OF_RANGE
    rare = solve(200, Exponential(10), ["mean_time", "std_time"])
    assert rare.std_time == pytest.approx(rare.mean_time.item(), rel=1e-12)
    bound = solve(3, Exponential(1), "std_time", method="erlang_lower")
    assert bound.std_time_status == Status.NOT_APPLICABLE


@pytest.mark.parametrize(
    ("system", "soonest"),
    [({}, 0.6), ({"counter_rate": 2}, 0.4), ({"counter_rate": 40}, 0.06), ({"channels": 2}, None)],
)
def test_nothing_blocks_before_enough_can_have_entered(system, soonest):
    """The shortest gap is 0.2, and those from the other end are 4/counter_rate times as long."""
    channel = blockage.Channel(N=3, entries=blockage.Empirical([0.2, 0.3] * 20), **system)
    early = blockage.solve(channel, "blocked", 0.99 * (soonest or 0.6), "simulation")
    assert early.blocked == 0 and early.blocked_error == 0
    if soonest:
        assert blockage.solve(channel, "blocked", 1.01 * soonest, "simulation").blocked > 0.1


@pytest.mark.parametrize("N", [9, 14])
def test_the_spread_of_a_rare_blockage_of_sources_with_exponential_stays(N):
    question = {"N": N, "rate": 2, "sources": 20, "transit": "exponential"}
    exact = blockage.solve(observables="std_time", method="exact", **question).std_time
    sampled = blockage.solve(observables="std_time", method="rare_event", **question)
    assert abs(sampled.std_time - exact) < 4 * sampled.std_time_error < 0.06 * exact
