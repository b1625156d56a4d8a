"""Concurrency and refusals, against a plain loop in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from blockage.records import occupancy
from blockage.records.occupancy import Occupancy, departures_at, window_counts

MODES = ("refuse", "refuse_and_count")


def plain_replay(times, ends, weights, groups, allowed, when_full):
    """For each event, the weight inside with it, and whether it is refused."""
    kept, inside, refused = [], [], []
    for time, end, weight, group in zip(times, ends, weights, groups, strict=True):
        kept = [event for event in kept if event[0] > time]
        inside.append(weight + sum(w for _, w, g in kept if g == group))
        refused.append(inside[-1] > allowed)
        if not refused[-1] or when_full == "refuse_and_count":
            kept.append((end, weight, group))
    return inside, refused


def plain_blocks(times, ends, weights, groups, allowed):
    kept, blocks = [], 0
    for time, end, weight, group in zip(times, ends, weights, groups, strict=True):
        kept = [*(event for event in kept if event[0] > time), (end, weight, group)]
        if sum(w for _, w, g in kept if g == group) > allowed:
            kept, blocks = [event for event in kept if event[2] != group], blocks + 1
    return blocks


def random_record(seed):
    """Times in tenths, so that ties abound and floats do not add up exactly."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 80))
    times = np.sort(rng.integers(0, rng.choice([5, 40, 300]), count))
    weights = [None, rng.integers(0, 6, count), rng.integers(1, 25, count) / 10][seed % 3]
    groups = rng.integers(0, 4, count) if seed % 2 else None
    return rng, times, weights, groups


def check(found, times, ends, weights, groups):
    ones = np.ones(len(times), int)
    exact = [Fraction(str(weight)) for weight in (ones if weights is None else weights)]
    record = (times, ends, exact, ones if groups is None else groups)
    assert found.inside.tolist() == list(map(float, plain_replay(*record, np.inf, "refuse")[0]))
    for allowed in (1, 2, 3, 7, 15):
        assert found.blocks(allowed).sum() == plain_blocks(*record, allowed)
        for mode in MODES:
            assert found.refused(allowed, mode).tolist() == plain_replay(*record, allowed, mode)[1]


@pytest.mark.parametrize("seed", range(30))
def test_own_ends_agree_with_a_plain_loop(seed, monkeypatch):
    monkeypatch.setattr(occupancy, "_BATCH", 16)
    rng, times, weights, groups = random_record(seed)
    ends = times + rng.choice([0, 1, 2, 5, 30, np.inf], len(times))
    check(Occupancy(departures_at(times, ends), weights, groups), times, ends, weights, groups)


@pytest.mark.parametrize("seed", range(30))
def test_a_sliding_window_agrees_with_a_plain_loop(seed):
    rng, times, weights, groups = random_record(seed)
    tau = int(rng.integers(1, 30))
    found = Occupancy(
        window_counts(np.diff(times) / 10, tau / 10) + np.arange(len(times)), weights, groups
    )
    check(found, times, times + tau, weights, groups)


@pytest.mark.slow
def test_the_compiled_loop_agrees_too(monkeypatch):
    monkeypatch.setattr(occupancy, "_WORTH_COMPILING", 0)
    for seed in range(6):
        rng, times, weights, groups = random_record(seed)
        ends = times + rng.integers(0, 20, len(times))
        check(Occupancy(departures_at(times, ends), weights, groups), times, ends, weights, groups)


def test_a_pool_refuses_the_share_that_erlangs_formula_gives():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.exponential(size=200_000))
    found = Occupancy(departures_at(times, times + rng.uniform(0, 4, len(times))))
    assert found.refused(3).mean() == pytest.approx((8 / 6) / (1 + 2 + 2 + 8 / 6), abs=0.004)
