"""The formulas for refusal, against high precision, each other and a plain loop."""

import heapq
import math

import mpmath
import numpy as np
import pytest
import scipy.stats
from helpers import SIGMAS
from related_helpers import ask, assert_covers

from blockage import Empirical, Exponential, Gamma, Geometric, Lognormal, Schedule, Uniform, Weibull

STEADY = ["refused_share", "full_share", "throughput"]
KINDS = ["refuse", "refuse_and_count"]


def plain_loop(law, N, when_full, transit="fixed", sources=math.inf, schedule=None, count=60_000):
    """Each observable's mean over 30 batches, and its standard error."""
    rng = np.random.default_rng(5)
    times = np.cumsum(law.quantile(rng.random(count)))
    if schedule:
        work = np.append(0, np.cumsum(np.multiply(schedule.durations, schedule.factors)))
        periods, rest = np.divmod(times, work[-1])
        edges = np.append(0, np.cumsum(schedule.durations))
        times = periods * edges[-1] + np.interp(rest, work, edges)
    stays = rng.exponential(size=count) if transit == "exponential" else np.ones(count)
    who = np.arange(count) if math.isinf(sources) else rng.integers(sources, size=count)
    inside, until, rows, now = [], {}, [], 0.0
    for time, stay, source in zip(times.tolist(), stays.tolist(), who.tolist(), strict=True):
        ends = heapq.nlargest(N - 1, inside)
        full = max(min(ends[-1], time) - now, 0) if len(ends) == N - 1 else 0
        while inside and inside[0] <= time + 1e-9:
            heapq.heappop(inside)
        counts = until.get(source, 0) <= time + 1e-9
        refused = counts and len(inside) >= N - 1
        if counts and (not refused or when_full == "refuse_and_count"):
            until[source] = time + stay
            heapq.heappush(inside, time + stay)
        rows.append((refused, counts, full, time - now))
        now = time
    refused, counted, full, time = np.reshape(rows, (30, -1, 4)).sum(axis=1).T
    batches = [refused / counted, full / time, (counted - refused) / time]
    return {n: (b.mean(), b.std(ddof=1) / 30**0.5) for n, b in zip(STEADY, batches, strict=True)}


DAY = Schedule([0.7, 2.3, 0.4], [3, 0.3, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "system"),
    [
        (Exponential(3), {"N": 4, "sources": 5, "when_full": "refuse"}),
        (Exponential(3), {"N": 3, "sources": 5, "when_full": "refuse_and_count"}),
        (Weibull(2, 0.7), {"N": 3, "transit": "exponential", "when_full": "refuse"}),
        (Geometric(4, 0.6), {"N": 4, "transit": "exponential", "when_full": "refuse"}),
        (Lognormal(2, 1), {"N": 2, "sources": 3, "when_full": "refuse"}),
        (Geometric(4, 0.3), {"N": 2, "when_full": "refuse"}),
        (Gamma(4, 2), {"N": 4, "when_full": "refuse_and_count"}),
        (Gamma(2, 0.5), {"N": 3, "when_full": "refuse_and_count"}),
        (Uniform(1.5), {"N": 3, "when_full": "refuse_and_count"}),
        (Geometric(4.5, 0.5), {"N": 3, "when_full": "refuse_and_count"}),
        (Empirical([0, 0.25, 0.5, 1]), {"N": 4, "when_full": "refuse_and_count"}),
        (Exponential(2), {"N": 4, "schedule": DAY, "when_full": "refuse_and_count"}),
        *(
            (Exponential(2), {"N": 3, "schedule": DAY, "transit": "exponential"} | more)
            for more in ({"when_full": "refuse_and_count"}, {"when_full": "refuse", "sources": 4})
        ),
    ],
)
def test_formulas_agree_with_a_plain_loop(law, system):
    found = ask(law, STEADY, **system)
    for name, (mean, error) in plain_loop(law, **system).items():
        assert found[f"{name}_error"] < 1e-5 and error < 0.02 * mean
        assert abs(found[name].item() - mean) <= SIGMAS * error, name


@pytest.mark.parametrize(
    ("N", "load"),
    [(2, 1e-90), (19, 10), (300, 40), (10, 600), (10**6, 970_000), (10**6, 1_001_000)],
)
def test_erlang_and_the_poisson_tail_keep_their_digits(N, load):
    with mpmath.workdps(130):
        x, c = mpmath.mpf(load), N - 1
        at = mpmath.exp(c * mpmath.log(x) - x - mpmath.loggamma(N))
        tail = at * mpmath.hyp1f1(1, N, x, maxterms=10**6)
        room = 1 - tail if load < 1.01 * N else mpmath.gammainc(c, x, regularized=True)
        lost = at / (room + at)
        truths = [(lost, lost, x * room / (room + at)), (tail, tail, x * room)]
    for kind, truth in zip(KINDS, truths, strict=True):
        found = ask(load, STEADY, N=N, when_full=kind)
        for name, value in zip(STEADY, truth, strict=True):
            assert_covers(found, name, value, 1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_very_many_sources_give_the_plain_channel(kind):
    many, plain = (ask(7, STEADY, N=12, when_full=kind, sources=M) for M in (10**12, math.inf))
    for name in STEADY:
        assert many[name].item() == pytest.approx(plain[name].item(), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_as_many_sources_as_places_fill_the_channel_but_are_never_refused(kind):
    found = ask(3, STEADY, N=4, sources=3, when_full=kind)
    assert [found[name].item() for name in STEADY] == pytest.approx([0, 1 / 8, 3 / 2])


@pytest.mark.parametrize(
    ("load", "N", "system"),
    [
        (1e-4, 2, {"when_full": "refuse"}),
        (1e-9, 2, {"when_full": "refuse"}),
        (2, 40, {"when_full": "refuse", "transit": "exponential"}),
        (2, 30, {"when_full": "refuse_and_count"}),
    ],
)
def test_general_formulas_hold_for_poisson_entries_in_disguise(load, N, system):
    found = ask(scipy.stats.weibull_min(1, scale=1 / load), STEADY, N=N, **system)
    truth = ask(load, STEADY, N=N, **system)
    for name in STEADY:
        assert_covers(found, name, truth[name], 1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_long_pieces_of_a_schedule_average_the_steady_shares(kind):
    system = {"N": 25, "transit": "exponential", "when_full": kind}
    found = ask(1, "refused_share", schedule=Schedule([1e7, 3e7], [4, 2]), **system)
    high, low = (ask(load, "refused_share", **system).refused_share.item() for load in (4, 2))
    assert found.refused_share.item() == pytest.approx(0.4 * high + 0.6 * low, rel=2e-6)
    assert found.refused_share_error < 1e-8 * found.refused_share
