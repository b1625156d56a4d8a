"""Rare blockage of bundles, against Markov chains, limits and plain simulation."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import SIGMAS

import blockage
from blockage import Empirical, Exponential, Gamma, Geometric, Lognormal, Weibull
from blockage.methods.core.problem import Problem
from blockage.methods.sampling.settings import Sampling
from blockage.methods.systems import event_loop, renewals
from blockage.methods.systems.bundles import episodes, rare_stages
from blockage.model.system import System

pytestmark = pytest.mark.slow
EXPONENTIAL, LOGNORMAL = {"transit": "exponential"}, {"transit": "lognormal", "transit_cv": 1}
FEW_GAPS = Empirical([1, 1, 2, 3, 8], rate=0.5)


def found_by(algorithm, N, law, t=None, precision=0.01, **system):
    """`blocked` at t, or else the mean time; and its error."""
    name, method = "blocked" if t else "mean_time", "rare_event"
    problem = Problem(N, law, (name,), np.array(t or [], float), system=System(**system))
    problem = replace(problem, method=method, sampling=Sampling(precision=precision))
    found = algorithm.solve(problem)[name]
    return found.value, found.error


def assert_close(found, expected, within, doubt=0.0):
    value, error = found
    assert np.all(np.abs(value - expected) <= SIGMAS * np.hypot(error, doubt))
    assert np.all(error <= within * value)


class TwoSpeeds(blockage.GapLaw):
    """Exponential gaps, of which four in five are fifty times as short as the rest."""

    shares, speeds = np.array([0.8, 0.2]), np.array([50.0, 1.0])

    def _cdf(self, z):
        return -np.expm1(-np.multiply.outer(z, self.speeds)) @ self.shares

    def _sf(self, z):
        return np.exp(-np.multiply.outer(z, self.speeds)) @ self.shares


def by_markov_chain(N, shares, speeds, channels, routing, t):
    """With exponential stays, the counts and the speed of the present gap are a Markov chain."""
    counts = list(itertools.combinations_with_replacement(range(N + 1), channels))
    place = {state: number for number, state in enumerate(counts)}
    entries, exits = np.zeros((2, len(counts), len(counts)))
    for state, channel in itertools.product(counts, range(channels)):
        others, own = state[:channel] + state[channel + 1 :], state[channel]
        picks = channels if routing == "any" or state[0] == N else channels - state.count(N)
        if own < N or picks == channels:
            entries[place[state], place[tuple(sorted((*others, min(own + 1, N))))]] += 1 / picks
        if 0 < own < N:
            exits[place[state], place[tuple(sorted((*others, own - 1)))]] += own
    rates = np.kron(entries, np.outer(speeds, shares)) + np.kron(exits, np.eye(len(shares)))
    # A series of positive terms, and squaring, keep the digits of tiny chances.
    clock, leaving = rates.sum(axis=1).max(), rates.sum(axis=1)
    squarings = math.ceil(math.log2(clock * t))
    tick = (rates + np.diag(clock - leaving)) * t / 2**squarings
    matrix = term = np.eye(len(rates))
    for order in range(1, channels * N + 20):
        matrix = matrix + (term := term @ tick / order)
    matrix = np.linalg.matrix_power(matrix / matrix.sum(axis=1, keepdims=True), 2**squarings)
    return shares @ matrix[: len(shares), -len(shares) :].sum(axis=1)


@pytest.mark.parametrize(
    ("N", "rate", "channels", "routing", "t"),
    [
        (3, 1e-6, 4, "open", [1.5, 3]),
        (2, 0.05, 3, "open", [100, 900]),
        (7, 1.5, 3, "open", [40]),
        (4, 0.1, 3, "any", [900, 2000]),
    ],
)
def test_episodes_with_poisson_entries(N, rate, channels, routing, t):
    system = {"channels": channels, "routing": routing} | EXPONENTIAL
    expected = [by_markov_chain(N, [1], [rate], channels, routing, time) for time in t]
    assert_close(found_by(episodes, N, Exponential(rate), t, **system), expected, 0.02)


@pytest.mark.parametrize("routing", ["open", "any"])
@pytest.mark.parametrize(("N", "rate", "t"), [(3, 1e-3, 30), (7, 0.01, 400), (5, 1e-3, 1e5)])
def test_episodes_with_bursts(N, rate, t, routing):
    expected = by_markov_chain(N, TwoSpeeds.shares, rate * TwoSpeeds.speeds, 3, routing, t)
    found = found_by(episodes, N, TwoSpeeds(rate), [t], channels=3, routing=routing, **EXPONENTIAL)
    assert_close(found, expected, 0.02)


@pytest.mark.parametrize("routing", ["open", "any"])
@pytest.mark.parametrize(("N", "channels", "rate", "t"), [(4, 8, 0.01, 300), (6, 5, 0.03, 1000)])
def test_bursts_that_fill_only_some_of_many_channels(N, channels, rate, t, routing):
    expected = by_markov_chain(N, TwoSpeeds.shares, rate * TwoSpeeds.speeds, channels, routing, t)
    system = {"channels": channels, "routing": routing} | EXPONENTIAL
    assert_close(found_by(episodes, N, TwoSpeeds(rate), [t], 0.02, **system), expected, 0.025)


@pytest.mark.parametrize(("N", "channels", "shape"), [(3, 3, 2), (2, 2, 6), (4, 4, 1), (5, 2, 0.5)])
def test_gaps_far_longer_than_the_episode(N, channels, shape):
    """Until τ nothing leaves, so every channel is blocked once M N entries have come."""
    found = found_by(episodes, N, Gamma(0.05, shape), [0.9], 0.02, channels=channels)
    assert_close(found, Gamma(0.05, channels * N * shape).cdf(0.9), 0.025)


@pytest.mark.parametrize("t", [None, [5e4]])
def test_episodes_whose_weights_have_a_heavy_tail_give_no_value(t):
    system = {"channels": 8, "reopen_after": 1.5} | EXPONENTIAL
    problem = Problem(21, Exponential(12), ("blocked" if t else "mean_time",), np.array(t or []))
    problem = replace(problem, system=System(**system), sampling=Sampling(runs=4000))
    found = episodes.solve(problem)[problem.observables[0]]
    assert not found.has_value and "outweigh" in found.note


def test_stages_own_up_to_a_burst_that_fills_both_channels():
    """The two blockages are far likelier at once than one after the other."""
    law, system = Gamma(1e-3, 0.3, normalise=True), {"channels": 2, "routing": "any"}
    value, error = found_by(episodes, 12, law, [1e5], **system)
    one = blockage.solve(N=12, entries=law, observables="blocked", t=1e5, **system)
    assert_close((one.blocked.item(), one.blocked_error.item()), value, 0.02, error)
    assert np.isnan(found_by(rare_stages, 12, law, [1e5], 0.05, **system)[0])


@pytest.mark.parametrize("w", [1, 30])
def test_two_channels_that_reopen_in_light_traffic(w):
    """For one τ after the first blockage, the other channel still holds half of its new load."""
    x = 1e-9
    found = found_by(episodes, 2, Exponential(x), precision=0.003, channels=2, reopen_after=w)
    assert_close(found, 1 / (x**2 / 2 * x**2 * (w - 1 / 4)), 0.005)


@pytest.mark.parametrize(
    ("N", "law", "system", "t"),
    [
        (3, Gamma(0.2, 0.7, normalise=True), {"channels": 2, "reopen_after": 5}, None),
        (6, Gamma(2.8, 3, normalise=True), {"channels": 2}, [4]),
        (3, FEW_GAPS, {"channels": 3, "reopen_after": 13} | LOGNORMAL, None),
        (3, Geometric(4, 0.1), {"channels": 2, "reopen_after": 1.5}, [100, 300]),
    ],
    ids=repr,
)
def test_episodes_against_simulation(N, law, system, t):
    plain, doubt = found_by(event_loop, N, law, t, 0.03, **system)
    assert_close(found_by(episodes, N, law, t, **system), plain, 0.03, doubt)


@pytest.mark.parametrize(
    ("N", "law", "system"),
    [
        (60, Exponential(105), {"channels": 3, "reopen_after": 20}),
        (40, Weibull(66, 1.5, normalise=True), {"channels": 3, "reopen_after": 30} | EXPONENTIAL),
        (4, Exponential(1.2), {"channels": 4, "reopen_after": 100}),
    ],
    ids=repr,
)
def test_stages_that_reopen_against_simulation(N, law, system):
    plain, doubt = found_by(event_loop, N, law, None, 0.03, **system)
    assert_close(found_by(rare_stages, N, law, **system), plain, 0.05, doubt)


def test_stages_against_episodes():
    question = {"N": 9, "law": Lognormal(1, 0.6, normalise=True), "channels": 3, "reopen_after": 80}
    value, error = found_by(episodes, **question)
    assert_close(found_by(rare_stages, **question), value, 0.2, error)


@pytest.mark.parametrize("alpha", [0.6, 3])
def test_the_table_of_a_thinned_stream(alpha):
    """Its gap is a sum of a geometric number of gaps."""
    law, share, s = Gamma(400, alpha, normalise=True), 1 / 4, np.array([5, 50, 150])
    (table, error), transform = renewals.thinned(law, share, 150), (1 + s * law.scale) ** -alpha
    expected = share * transform / (1 - (1 - share) * transform)
    assert np.exp(-np.outer(s, table.gaps)).mean(axis=1) == pytest.approx(expected, rel=1e-5)
    assert 0 < error < 0.002
    assert renewals.thinned(law.at_rate(1e-3), share, 150)[0] is None


def test_a_rare_blockage_of_channels_that_reopen_comes_at_an_exponential_time():
    found = blockage.solve(
        N=3, rate=0.01, channels=3, reopen_after=2, observables=["mean_time", "std_time"]
    )
    std = found.std_time.item(), found.std_time_error.item()
    assert_close(std, found.mean_time.item(), 0.02, found.mean_time_error.item())


def test_the_error_of_eight_thinned_streams_meets_its_target():
    """Seldom full, the channels are as good as independent, and a share of the slots is exact."""
    one = blockage.solve(N=4, entries=Geometric(10, 0.001), observables="blocked", t=1e5)
    bundle = {"channels": 8, "routing": "any"}
    value, error = found_by(rare_stages, 4, Geometric(10, 0.008), [1e5], **bundle)
    assert error < 0.012 * value and abs(value - one.blocked.item() ** 8) < SIGMAS * error


def test_stages_bound_their_chance_before_the_channels_have_filled():
    system, t = {"channels": 2, "transit": "exponential"}, [2, 6, 3000]
    exact = blockage.solve(N=12, rate=6, observables="blocked", t=t, method="exact", **system)
    value, error = found_by(rare_stages, 12, Exponential(6), t, **system)
    assert np.all(abs(value - exact.blocked.values) < error * [1, 1, SIGMAS]) and error[0] < 0.01
