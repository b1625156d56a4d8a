"""The formulas for sources and for slots, against dense linear algebra and enumeration."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from related_helpers import MEANS, ask, assert_covers

from blockage import Geometric


@pytest.mark.parametrize(("N", "M", "load"), [(3, 5, 1.5), (3, 8, 1e-7), (8, 8, 2), (6, 40, 30)])
def test_exponential_stays_against_the_generator(N, M, load):
    with mpmath.workdps(80):
        outflow = mpmath.zeros(N)
        for k in range(N):
            rising = mpmath.mpf(load) * (M - k) / M
            outflow[k, k] = rising + k
            if k:
                outflow[k, k - 1] = -k
            if k + 1 < N:
                outflow[k, k + 1] = -rising
        times = (outflow**-1)[0, :]
        truths = {
            "mean_time": sum(times),
            "mean_exits": sum(k * time for k, time in enumerate(times)),
            "decay_rate": min(value.real for value in mpmath.eig(outflow, right=False)),
            "blocked": [1 - sum(mpmath.expm(-outflow * 2)[0, :])],
        }
    found = ask(load, list(truths), [2], N=N, sources=M, transit="exponential")
    for name, truth in truths.items():
        assert_covers(found, name, truth, 1e-9)


def test_a_pair_with_nearly_exponential_or_fixed_stays():
    for near, limit in ((1 + 1e-8, "exponential"), (1e-5, "fixed")):
        found = ask(0.7, MEANS, N=2, sources=3, transit="gamma", transit_cv=near)
        truth = ask(0.7, MEANS, N=2, sources=3, transit=limit)
        for name in MEANS:
            assert found[name].item() == pytest.approx(truth[name].item(), rel=1e-7)


@pytest.mark.parametrize(("N", "M"), [(3, 8), (6, 8), (3, 3)])
def test_the_error_of_light_traffic_covers_the_chain(N, M):
    names = [*MEANS, "decay_rate"]
    found = ask(2e-3, names, N=N, sources=M, transit="gamma", transit_cv=1 + 1e-9)
    truth = ask(2e-3, names, N=N, sources=M, transit="exponential")
    for name in names:
        assert_covers(found, name, truth[name], 0.011)


def test_reopening_with_sources_against_the_cycle_of_a_pair():
    found = ask(0.7, ["throughput", "availability"], N=2, sources=3, reopen_after=2)
    meeting = 0.7 * 2 / 3
    visits = 1 / -math.expm1(-meeting)
    time = visits / 0.7 + 1 / meeting
    assert_covers(found, "throughput", (visits + 1) / (time + 2), 1e-12)
    assert_covers(found, "availability", time / (time + 2), 1e-12)


@pytest.mark.parametrize(("N", "tau", "chance"), [(3, 5, 0.3), (2, 2.5, 0.9), (4, 6, 1e-5)])
def test_slots_against_every_sequence(N, tau, chance):
    slots, width = 12, math.ceil(tau)
    sequences = np.array(list(itertools.product([0, 1], repeat=slots)))
    weights = np.prod(np.where(sequences, chance, 1 - chance), axis=1)
    inside = [sequences[:, max(0, end - width) : end].sum(axis=1) for end in range(1, slots + 1)]
    blocked = (np.maximum.accumulate(inside) >= N) @ weights
    found = ask(Geometric(10, chance), "blocked", np.arange(1, 13) / 10, N=N, tau=tau / 10)
    assert found.blocked.values == pytest.approx(blocked, rel=1e-12, abs=0)


@pytest.mark.parametrize(("N", "tau", "chance"), [(2, 7, 0.2), (3, 30, 0.01), (4, 6.5, 0.7)])
def test_the_chain_on_the_window_agrees_with_the_transfer_operator(N, tau, chance):
    names = [*MEANS, "decay_rate"]
    one, other = (
        ask(Geometric(1, chance), names, None, method, N=N, tau=tau)
        for method in ("exact", "numerical")
    )
    for name in names:
        allowed = one[f"{name}_error"] + other[f"{name}_error"]
        assert abs(one[name] - other[name]) <= allowed <= 1e-8 * one[name]


@pytest.mark.parametrize("N", [2, 4])
def test_fine_slots_give_poisson_entries(N):
    system = {"N": N, "reopen_after": 2} | (
        {"transit": "exponential"} if N > 2 else {"transit": "lognormal", "transit_cv": 1}
    )
    slots, poisson = (ask(law, "throughput", **system) for law in (Geometric(1e3, 1e-3), 1))
    assert slots.throughput.item() == pytest.approx(poisson.throughput.item(), rel=2e-3)
