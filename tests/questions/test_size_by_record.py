"""Limits from a record, checked on traffic that the record did not hold."""

import sys

import numpy as np
import pytest
from helpers import ROOT, call, strict_json
from scipy.stats import binomtest

import blockage
from blockage import InputError

sys.path.append(str(ROOT / "benchmarks"))
from limits import KINDS, RISK, sized, true_N
from limits_traffic import DAY, TAU, Traffic, true_peaks

pytestmark = pytest.mark.filterwarnings("ignore::blockage.BlockageWarning")
TOKENS = ["--data", ROOT / "tests/data/inputs/tokens.csv", "--tau", "60s", "--weight", "tokens"]


def record(kind, seed=0, days=14):
    return KINDS[kind](np.random.default_rng(seed), days)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["a half-hour daily peak", "busy spells", "with durations"])
def test_the_limit_holds_on_the_days_to_come(kind):
    truth = true_N(KINDS[kind], np.random.default_rng(99), days=1400)
    found = [sized(record(kind, seed), risk=RISK, at=DAY) for seed in range(20)]
    assert {size.method for size in found} == {"record"}
    assert np.median([size.N for size in found]) == pytest.approx(truth, rel=0.1)
    assert sum(size.N_high >= truth for size in found) >= 17


@pytest.mark.slow
def test_the_model_answers_only_where_it_fits_or_is_named():
    flat, cycling = record("flat", days=3), record("a daily cycle of ±30%", days=3)
    assert sized(flat, risk=RISK, at=DAY).method != "record"
    assert sized(flat, risk=RISK, at=DAY, method="record").method == "record"
    assert sized(cycling, risk=RISK, at=DAY, transit="exponential").method == "record"
    assert sized(cycling, risk=RISK, at=DAY, method="rare_event").method == "rare_event"


@pytest.mark.parametrize("seed", range(4))
def test_a_share_of_less_than_one_event_is_sized_by_the_model_if_that_fits(seed):
    times = np.random.default_rng(seed).exponential(0.25, 3000).cumsum()
    found, replayed = (
        blockage.size(refused=1e-7, data=times, tau=1, transit="exponential", method=method)
        for method in ("auto", "record")
    )
    truth = blockage.size(refused=1e-7, rate=4, tau=1).N
    assert found.method != "record" and abs(found.N - truth) <= 1 and truth - 2 > replayed.N
    # One burst is enough to refute the model, and no limit is lower than the record's own.
    with_burst = np.sort(np.append(times, 300 + np.arange(40) / 100))
    found = blockage.size(refused=1e-7, data=with_burst, tau=1)
    assert found.method == "record" and found.N > 40


def test_one_burst_is_not_explained_away():
    times = np.sort([*record("flat").times, *(5 * DAY + np.linspace(0, 30, 60))])
    found = sized(Traffic(times), risk=0.001, at=DAY)
    assert found.method == "record" and found.N > found.fullest >= 60
    gaps = blockage.Empirical(np.diff(times))
    with pytest.warns(blockage.BlockageWarning, match="bursts.*size --data"):
        blockage.solve(N=4, tau=TAU, entries=gaps, precision=0.1)


def test_a_common_risk_is_counted_in_the_record():
    traffic = record("sessions")
    found, peaks = sized(traffic, risk=0.1, at=3600), true_peaks(traffic, 14, 3600)
    assert found.N_low <= np.quantile(peaks, 0.9) + 1 <= found.N_high <= found.N + 3


def test_a_timer_needs_no_room_to_spare():
    with pytest.warns(blockage.BlockageWarning, match="timer"):
        found = blockage.size(0.01, DAY, data=np.arange(0, 5 * DAY, 10.0), tau=TAU, method="record")
    assert found.allowed == 6


@pytest.mark.parametrize("kind", ["sessions", "with durations", "with weights", "by client"])
def test_the_smallest_limit_that_refuses_few_enough(kind):
    traffic = record(kind)
    found = sized(traffic, refused=0.01)
    tau = TAU if traffic.stays is None else None
    named = {"stay": traffic.stays, "weight": traffic.weights, "by": traffic.clients}
    shares = [
        blockage.scan(traffic.times.round(6), tau, N=N, **named).refused_share
        for N in (found.N, found.N - 1)
    ]
    assert shares[0] == pytest.approx(found.refused_share) and shares[0] <= 0.01 < shares[1]
    assert found.N_low <= sized(record(kind, seed=1, days=140), refused=0.01).N <= found.N_high


def test_the_other_quantities_invert_the_same_answer():
    traffic = record("sessions", days=7)
    N = sized(traffic, risk=RISK, at=DAY).N
    assert sized(traffic, risk=RISK, N=N).t >= DAY > sized(traffic, risk=RISK, N=N - 2).t
    found = sized(traffic, refused=0.01)
    assert sized(traffic, refused=0.01, N=found.N).rate >= found.rate * 0.997
    assert blockage.size(refused=0.01, N=found.N - 1, data=traffic.times).tau < TAU


def test_weights_from_the_shell():
    scanned = strict_json("scan", *TOKENS, "--allowed", 10000)
    assert (scanned["refused"], scanned["fullest_at"]) == (1, "2025-03-04T10:03:20")
    found = strict_json("size", *TOKENS, "--refused", "12.5%")
    assert (found["allowed"], found["method"], found["refused_share"]) == (8000, "record", 0.125)
    assert call("size", *TOKENS, "--refused", "1%").stdout.startswith("allowed = 17000")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"stay": [1, 1, 1], "tau": 1}, "leave out tau"),
        ({"weight": [1, -1, 1], "tau": 1}, "weight 2 is"),
        ({"end": [1, 1, 9]}, "event 2 ends before"),
        ({"by": "abc", "tau": 1}, "a name for each"),
        ({"by": list("aab"), "tau": 1, "method": "exact"}, "has no groups"),
        ({"tau": 1, "sources": 4, "method": "record"}, "replayed with sources"),
    ],
)
def test_bad_questions_name_their_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        blockage.size(refused=0.1, data=[0, 2, 3], **given)


def test_the_figure_shows_the_limit_the_peak_and_who_is_refused():
    times, names = [0, 1, 2, 3, 50, 51], ["$a$"] * 4 + ["b"] * 2
    inside, shares, groups = blockage.plot(blockage.scan(times, 10, allowed=2, by=names)).axes
    assert [line.get_ydata()[0] for line in inside.lines] == [4, 2]
    assert shares.lines[0].get_ydata() == pytest.approx([4 / 6, 2 / 6, 1 / 6])
    assert [label.get_text() for label in groups.get_yticklabels()] == [r"\$a\$"]


@pytest.mark.parametrize("when_full", ["refuse", "refuse_and_count"])
def test_the_replay_refuses_as_it_is_told(when_full):
    traffic = record("sessions", days=5)
    found = sized(traffic, refused=0.1, when_full=when_full)
    times, N = traffic.times.round(6), found.N
    scans = [blockage.scan(times, TAU, N=n, when_full=when_full) for n in (N, N - 1)]
    assert found.refused_share == scans[0].refused_share <= 0.1 < scans[1].refused_share


def test_a_span_whose_peak_is_exactly_N_is_blocked():
    """Every span has a pair, and every fourth has three at once."""
    starts = np.arange(201) * 100.0
    times = np.sort([*starts, *starts + 0.1, *starts[::4] + 0.2])
    for risk, N, share in [(0.3, 3, 0.25), (0.2, 4, 0)]:
        found = blockage.size(risk, 100, data=times, tau=1, method="record")
        assert (found.N, found.blocked) == (N, share)
        # Resampling alone would give no width to a share of 0, nor to one that every part has.
        assert found.blocked_high == pytest.approx(
            binomtest(int(200 * share), 200).proportion_ci().high
        )


def hourly_bursts(heights):
    """A fortnight in which hour h holds one burst of heights[h] events in its middle."""
    starts = (np.arange(336) + 0.5) * 3600
    bursts = [start + np.linspace(0, 9, n) for start, n in zip(starts, heights, strict=True)]
    return np.sort([0, 14 * DAY, *np.concatenate(bursts)])


def test_a_busy_spell_counts_once_however_many_hours_it_touches():
    heights = np.full(336, 2)
    heights[5::24] += np.random.default_rng(0).geometric(0.1, 14)
    longer = np.maximum(heights, np.roll(heights, 1) - 1)
    brief, long = (sized(Traffic(hourly_bursts(h)), risk=0.01, at=DAY) for h in (heights, longer))
    assert (brief.N, brief.blocked) == pytest.approx((long.N, long.blocked))
    assert brief.reach == pytest.approx(99.5 / 14, rel=1e-3)


def test_the_unit_of_weight_changes_no_limit():
    times = record("sessions").times
    ones, thousands = (
        sized(Traffic(times, weights=np.full(len(times), weight)), risk=RISK, at=DAY)
        for weight in (1, 1000)
    )
    assert thousands.allowed == 1000 * ones.allowed


def test_stays_are_drawn_from_their_law():
    """A timer has one inside at most. With exponential stays, Palm's formula gives e^(−gap/τ)."""
    timer = np.arange(20_000) * 4.0
    found = blockage.size(refused=0.02, data=timer, tau=1, transit="exponential")
    assert found.allowed == 1 and found.refused_share == pytest.approx(np.exp(-4), rel=0.2)
