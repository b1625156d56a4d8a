"""Exponential stays with Poisson entries, against matrix exponentials in ball arithmetic."""

import itertools

import numpy as np
import pytest
from flint import arb, arb_mat, ctx
from related_helpers import CURVES, MEANS, ask, assert_covers, reason

import blockage
from blockage.methods.core.estimate import Status

CLOSED = None


@pytest.fixture(autouse=True)
def many_digits():
    with ctx.workprec(1200):
        yield


def generator(N, rate, counter_rate=0, channels=1):
    """Over the counts of numbered channels, all closed last; then a column that counts exits."""
    counts = [0, *range(1, N), *(range(-1, -N, -1) if counter_rate else ()), CLOSED]
    states = list(itertools.product(counts, repeat=channels))
    matrix = arb_mat(len(states) + 1, len(states) + 1)
    for here, state in enumerate(states):
        open_ones = [k for k, count in enumerate(state) if count is not CLOSED]
        for k in open_ones:
            count = state[k]
            moves = [(count - np.sign(count), arb(abs(count)))]
            for way, inflow in ((1, rate), (-1, counter_rate)):
                blocks = count * way < 0 or abs(count + way) == N or not inflow
                moves.append((CLOSED if blocks else count + way, arb(inflow) / len(open_ones)))
            for after, speed in moves:
                matrix[here, states.index((*state[:k], after, *state[k + 1 :]))] += speed
                matrix[here, here] -= speed
            matrix[here, len(states)] += abs(count)
    return matrix


def curves_of(passage, rates):
    slopes, blocked = passage * rates, rates.nrows() - 2
    survival = sum(passage[0, k] for k in range(blocked))
    values = survival, passage[0, blocked], slopes[0, blocked], slopes[0, blocked + 1]
    return [float(value) for value in (*values, passage[0, blocked + 1])]


@pytest.mark.parametrize(
    ("rate", "system", "t"),
    [
        (1.3, {"N": 4}, [0, 1e-20, 0.3, 5, 4000]),
        (1e-8, {"N": 8}, [1e-3, 40, 1e30, 1e68, 5e69]),
        (1e6, {"N": 5}, [1e-9, 5e-6, 4e-4]),
        (1, {"N": 3, "counter_rate": 1e-3}, [0.1, 7, 900]),
        (0.01, {"N": 3, "channels": 2}, [0.5, 1e3, 1e9]),
        (2, {"N": 2, "channels": 2, "counter_rate": 1}, [0.5, 30]),
    ],
)
def test_curves_and_means(rate, system, t):
    rates = generator(rate=rate, **system)
    found = ask(rate, CURVES + MEANS, t, transit="exponential", **system)
    truths = np.transpose([curves_of((rates * time).exp(), rates) for time in t])
    for name, truth in zip(CURVES, truths, strict=True):
        assert_covers(found, name, truth, 1e-7)
    states = range(rates.nrows() - 2)
    among_open = arb_mat([[-rates[i, j] for j in states] for i in states])
    means = among_open.solve(arb_mat([[1, rates[i, len(states) + 1]] for i in states]))
    assert_covers(found, "mean_time", float(means[0, 0]), 1e-11)
    assert_covers(found, "mean_exits", float(means[0, 1]), 1e-11)


@pytest.mark.parametrize("rate", [1e-4, 0.75])
def test_curves_under_a_schedule(rate):
    pieces = [(0.5, 0), (40, 2), (0.125, 16)]
    schedule = blockage.Schedule(*zip(*pieces, strict=True))
    rates = [generator(4, rate * factor) for _, factor in pieces]
    first, second, third = (
        (r * length).exp() for r, (length, _) in zip(rates, pieces, strict=True)
    )
    period = first * second * third
    passages = {
        0.25: ((rates[0] * 0.25).exp(), rates[0]),
        40.5: (first * second, rates[2]),
        2 * schedule.period: (period**2, rates[0]),
        20 * schedule.period + 3.5: (period**20 * first * (rates[1] * 3).exp(), rates[1]),
    }
    found = ask(rate, CURVES, list(passages), N=4, transit="exponential", schedule=schedule)
    truths = np.transpose([curves_of(*pair) for pair in passages.values()])
    for name, truth in zip(CURVES, truths, strict=True):
        assert_covers(found, name, truth, 1e-8)


def test_the_mean_under_a_fast_schedule_is_that_of_its_mean_rate():
    system = {"N": 5, "transit": "exponential"}
    flat, fast = ask(0.01, MEANS, **system), ask(0.01, MEANS, schedule="1e-9=3,2e-9=0", **system)
    for name in MEANS:
        assert fast[name].item() == pytest.approx(flat[name].item(), rel=1e-8)


@pytest.mark.parametrize(("N", "rate"), [(2, 1e-9), (5, 1), (5, 3.2), (6, 1e5)])
def test_the_decay_rate_is_the_late_hazard(N, rate):
    rates = generator(N, rate)
    late = (rates * 256).exp()
    hazard = (late * rates)[0, N] / sum(late[0, k] for k in range(N))
    if not hazard.rel_accuracy_bits() > 60:  # survival is far below the balls' radii
        among_open = np.array([[float(rates[i, j]) for j in range(N)] for i in range(N)])
        hazard = (
            rate
            - np.linalg.eigvalsh(
                np.diag(np.diag(among_open) + rate) + np.diag(np.sqrt(rate * np.arange(1, N)), -1)
            ).max()
        )
    assert_covers(ask(rate, "decay_rate", N=N, transit="exponential"), "decay_rate", hazard, 1e-11)


@pytest.mark.parametrize("rate", [100, 186])
def test_the_long_time_law_of_a_large_limit_meets_the_chain(rate):
    names, system = (
        ["survival", "blocked", "blocking_density"],
        {"N": 201, "transit": "exponential"},
    )
    by_chain = ask(rate, names, [1, 36, 500], **system).isel(t=[1, 2])
    for name in names:
        assert_covers(ask(rate, name, [36, 500], **system), name, by_chain[name], 1e-5)


def test_a_limit_far_out_of_reach_leaves_the_flow_free():
    t = np.array([0.5, 1e9])
    found = ask(2, ["flux", "blocked"], t, N=10**6, transit="exponential")
    assert_covers(found, "flux", -2 * np.expm1(-t), 1e-8)
    assert found.blocked_status.values.tolist() == [Status.OUT_OF_RANGE] * 2


def test_chains_too_large_are_refused_at_once():
    stays = {"transit": "exponential"}
    assert "states" in reason(1, "mean_time", N=10**6, channels=10**5, **stays)
    assert "too long" in reason(2000, "flux", 1e100, N=2400, **stays)
    assert "ln N" in reason(9e5, "blocked", 3, N=10**6, **stays)
