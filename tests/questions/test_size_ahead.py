"""Limits for the time after a record whose traffic changes, and their backtest."""

import sys

import numpy as np
import pytest
from helpers import ROOT, call, strict_json

import blockage
from blockage import InputError
from blockage.methods.sampling.settings import Execution, Sampling
from blockage.questions.events_from_python import as_events
from blockage.questions.sizing import size_at
from blockage.records import trend

sys.path.append(str(ROOT / "benchmarks"))
import limits_traffic as made
from limits import CHANGES, NOISES, judged_afterwards, sized
from limits_traffic import DAY, TAU, Traffic, day_by_day, true_peaks

pytestmark = pytest.mark.filterwarnings("ignore::blockage.BlockageWarning")
GOALS = [{"risk": 0.1, "at": DAY}, {"refused": 0.01}]
DOUBLING = np.linspace(1, 2, 28)


def record(levels, kind_at=lambda level: made.cycle(level, 0.6), seed=0):
    return day_by_day(np.random.default_rng(seed), kind_at, levels)


def flat(level):
    return made.cycle(level, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CHANGES if "week" not in name])
def test_the_limit_holds_in_the_week_after(name):
    rng = np.random.default_rng(7)
    trials = [judged_afterwards(rng, CHANGES[name]) for _ in range(8)]
    assert np.mean([share for *_, share in trials]) <= 0.15
    if "falls" not in name:
        assert np.median([s.N / truth for s, truth, _ in trials]) == pytest.approx(1, abs=0.15)


@pytest.mark.thorough
@pytest.mark.parametrize("noise", NOISES)
def test_the_limit_holds_after_a_short_and_noisy_record_of_compound_growth(noise):
    rng, change = np.random.default_rng(7), CHANGES["grows fivefold, by equal factors"]
    trials = [judged_afterwards(rng, change, NOISES[noise], days=16) for _ in range(200)]
    assert np.mean([share for *_, share in trials]) <= 0.15
    assert np.median([s.N / truth for s, truth, _ in trials]) == pytest.approx(1, abs=0.15)


def test_a_less_certain_forecast_needs_a_higher_limit(monkeypatch):
    traffic, forecast = record(DOUBLING), trend.forecast_of_load
    limits = []
    for error in (0, 0.5):
        monkeypatch.setattr(
            trend, "forecast_of_load", lambda *given, e=error: forecast(*given)._replace(error=e)
        )
        limits.append(sized(traffic, **GOALS[0]).N)
    assert limits[0] + 2 <= limits[1]


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize(
    "kind_at",
    [
        lambda level: made.sessions(2 * level, 4, 8),
        lambda level: made.with_stays(made.cycle(2, 0.5), 200 * level, 0.5),
        lambda level: made.with_weights(made.cycle(2, 0.5), 100 * level, 0.3),
        lambda level: made.with_clients(made.cycle(3 * level, 0.5), 3),
    ],
    ids=["more sessions", "longer stays", "heavier events", "busier clients"],
)
def test_growth_of_any_kind_is_sized_like_a_long_record_of_the_time_ahead(kind_at, goal):
    found = sized(record(DOUBLING, kind_at), **goal, ahead=7 * DAY)
    truth = sized(record([2.27] * 100, kind_at, seed=1), **goal)
    assert found.trend.kind == "growth" and pytest.approx(truth.N, rel=0.15) == found.N


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [{"method": "simulation"}, pytest.param({"sources": 60}, marks=pytest.mark.thorough)],
    ids=str,
)
def test_the_model_answers_for_the_rate_ahead(more):
    traffic = record(4 * DOUBLING[::2], flat)
    question = {"risk": 0.1, "at": 3600, "ahead": 7 * DAY, **more}
    found = sized(traffic, **question)
    ahead = 4 * (1 + 41 / 27) / 60  # 20.5 days after the middle of the first
    plain = {"sources": more.get("sources"), "tau": TAU}
    assert found.method != "record" and found.trend.kind == "growth"
    assert abs(found.N - blockage.size(0.1, 3600, rate=ahead, **plain).N) <= 1
    assert found.rate == pytest.approx(len(traffic.times) / 14 / DAY, rel=1e-3)
    largest = sized(traffic, **question, N=found.N).rate * found.trend.factor
    assert largest == pytest.approx(blockage.size(0.1, 3600, N=found.N, **plain).rate, rel=0.04)


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_a_step_stays_and_a_fall_lowers_nothing(goal):
    stepped = sized(record([1] * 24 + [3] * 4), **goal, ahead=100 * DAY)
    assert stepped.trend.kind == "step" and "about 4 days before" in stepped.trend.summary
    assert abs(stepped.N - sized(record([3] * 60), **goal).N) <= 2
    falling = record(DOUBLING[::-1])
    shuffled = np.random.default_rng(0).permutation(28)[(falling.times // DAY).astype(int)]
    steady = sized(Traffic(np.sort(falling.times % DAY + DAY * shuffled)), **goal)
    found = sized(falling, **goal)
    assert (found.trend.kind, found.trend.factor, steady.trend.kind) == ("fall", 1, "steady")
    assert found.N == steady.N


def test_the_time_ahead():
    traffic = record(DOUBLING)
    for goal, days in [({"refused": 0.01}, 2.8), ({"risk": 0.5, "at": 7 * DAY}, 7)]:
        assert sized(traffic, **goal).trend.ahead == pytest.approx(days * DAY, rel=0.01)
    limits = [sized(traffic, refused=0.01, ahead=days * DAY).N for days in (0, 14, 56)]
    assert limits[0] < limits[1] < limits[2]
    with pytest.warns(blockage.BlockageWarning, match="extrapolated for 2 times"):
        blockage.size(refused=0.01, data=traffic.times, tau=TAU, ahead=56 * DAY)
    for given, cause in [
        ({"rate": 1, "tau": 1, "ahead": 5}, "needs events"),
        ({"data": [0, 2, 3, 7], "tau": 1, "ahead": -1}, "negative"),
        ({"data": [0, 2, 3, 7], "tau": 1, "ahead": "1h"}, "unit"),
    ]:
        with pytest.raises(InputError, match=cause):
            blockage.size(refused=0.1, **given)


def test_weekends_and_holidays_neither_make_a_trend_nor_hide_one():
    week = np.tile([0.2, 0.2, 1, 1, 1, 1, 1], 2)  # from Saturday, so that it ends on busy days
    kinds = [sized(record(2 * week, seed=seed), refused=0.01).trend.kind for seed in range(10)]
    assert kinds.count("steady") >= 8
    assert sized(record(2 * week * np.linspace(1, 1.5, 14)), refused=0.01).trend.factor > 1.1
    levels = np.linspace(2, 3, 28)
    levels[[20, 26]] = 0
    assert sized(record(levels), refused=0.01).trend.factor > 1.1


def test_a_nightly_batch_that_grows_by_itself_is_found():
    batches = [day * DAY + np.linspace(0, 30, 20 + day) for day in range(28)]
    found = sized(
        Traffic(np.sort(np.concatenate([record([4] * 28, flat).times, *batches]))), **GOALS[0]
    )
    assert found.fullest + 2 < found.N


def test_the_interval_allows_for_slow_drift():
    """The same days, in spells of busy and quiet ones, or mixed."""
    spells, mixed = np.tile([2] * 5 + [4] * 5, 4)[2:-3], np.tile([2, 4, 4, 2], 9)[:35]
    drifting, steady = (sized(record(levels), **GOALS[0]) for levels in (spells, mixed))
    assert drifting.trend.kind == steady.trend.kind == "steady"
    assert drifting.N_high - drifting.N >= steady.N_high - steady.N + 3


def test_the_backtest_is_the_answer_from_the_earlier_part_judged_on_the_rest():
    traffic = record([2] * 42 + [3] * 8)
    times = traffic.times - traffic.times[0]
    earlier = Traffic(times[times < 0.8 * times[-1]])
    risky, refusing = (sized(Traffic(times), **goal).backtest for goal in GOALS)
    assert [sized(earlier, **goal, ahead=10 * DAY).N for goal in GOALS] == [risky.N, refusing.N]
    peaks = true_peaks(Traffic(times + (50 * DAY - times[-1] - 1e-3)), 50, DAY)
    assert (risky.exceeded, risky.out_of) == (np.sum(peaks[-9:] >= risky.N), 9)
    assert f"exceeded on {risky.exceeded} of the last 9 days" in risky.summary
    before, in_all = (blockage.scan(part, TAU, N=refusing.N) for part in (earlier.times, times))
    assert refusing.exceeded == in_all.refused - before.refused
    assert refusing.out_of == in_all.events - before.events
    with pytest.warns(blockage.BlockageWarning, match="backtest.*misses the goal"):
        blockage.size(refused=0.01, data=times, tau=TAU)


@pytest.mark.parametrize("goal", GOALS, ids=str)
def test_the_groups_that_set_the_limit_are_named(goal):
    times = record([3] * 7).times
    rng = np.random.default_rng(0)
    names = np.where(rng.random(len(times)) < 0.6, "guest", rng.integers(0, 50, len(times)))
    assert sized(Traffic(times, clients=names), **goal).set_by[0] == "guest"


def test_from_the_shell(tmp_path):
    np.savetxt(
        file := tmp_path / "log.csv", record(DOUBLING).times, "%.3f", header="time", comments=""
    )
    question = ["size", "--data", file, "--unit", "s", "--tau", "1min", "--refused", "1%"]
    found = strict_json(*question, "--ahead", "1week")
    assert (found["trend"]["kind"], found["trend"]["ahead"]) == ("growth", 7 * DAY)
    lines = call(*question, "--ahead", "1week").stdout.splitlines()
    assert lines[-2:] == [found["trend"]["summary"], found["backtest"]["summary"]]
    assert "unit" in call(*question, "--ahead", "5", code=2).stderr


def test_the_figure_shows_the_trend():
    inside = blockage.plot(blockage.scan(record(DOUBLING).times, TAU)).axes[0]
    lines = {line.get_label(): line.get_ydata() for line in inside.lines}
    level, forecast = lines["busy level: growing"], lines["forecast"]
    assert 1.2 * level[0] < level[-1] < forecast[-1]


@pytest.mark.parametrize("seed", range(30))
def test_an_odd_record_gets_an_answer_or_a_reason(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([3, 12, 60, 400]))
    gaps = rng.pareto(rng.choice([0.5, 3]), count) * np.geomspace(
        1, rng.choice([0.01, 1, 50]), count
    )
    times = np.cumsum(gaps.round(int(rng.choice([0, 3]))) + (np.arange(count) == 1))
    given = [{"tau": 2}, {"stay": rng.exponential(3, count)}, {"N": 4}][seed % 3]
    given |= [{}, {"by": rng.integers(0, 9, count)}, {"weight": rng.random(count)}][seed // 3 % 3]
    goal = {"refused": 0.05} if seed % 2 else {"risk": 0.2, "at": 10}
    try:
        found = blockage.size(**goal, data=times, method="record", **given)
    except InputError as error:
        assert "keeps" in str(error) or "order in time" in str(error)
    else:
        assert (found.blocked or found.refused_share or 0) <= 0.2 and found.trend.factor >= 1


@pytest.mark.parametrize("find", ["N", "rate"])
def test_a_point_of_a_map_answers_from_a_record_as_size_does(find):
    events = as_events(
        np.datetime64("2025-01-06") + (1e6 * record(DOUBLING).times).astype("m8[us]")
    )
    given = {"N": 12, "tau": TAU} if find == "rate" else {"tau": TAU}
    expected = blockage.size(refused=0.01, data=events, **given)
    channel = blockage.Channel(N=12, tau=TAU, entries=blockage.Empirical(events.gaps))
    how = {"sampling": Sampling(), "execution": Execution()}
    found = size_at(channel, find, refused=0.01, in_seconds=True, **how)
    value, low, high = (getattr(expected, find + end) for end in ("", "_low", "_high"))
    assert (found.value, found.error) == (value, max(value - low, high - value))


def test_the_backtest_refuses_as_it_is_told():
    times, policy = record([3] * 10).times, {"when_full": "refuse_and_count"}
    test = sized(Traffic(times), refused=0.2, **policy).backtest
    parts = times[: -test.out_of], times
    before, in_all = (blockage.scan(part, TAU, N=test.N, **policy).refused for part in parts)
    assert test.exceeded == in_all - before


def test_the_top_of_the_interval_meets_a_share_on_nearly_every_day():
    rng = np.random.default_rng(0)
    kind = made.busy_days(3, 0.3)
    found = sized(kind(rng, 60), refused=0.01, ahead=DAY)
    shares = [
        blockage.scan(kind(rng, 1).times, TAU, N=found.N_high).refused_share for _ in range(60)
    ]
    assert np.mean(np.array(shares) > 0.01) <= 0.05


def test_groups_that_never_meet_are_sized_as_if_they_were_one():
    traffic = record(np.linspace(1, 3, 28), lambda level: made.cycle(level, 1))  # nights are empty
    by_day = traffic._replace(clients=traffic.times // DAY % 2)
    together, apart = (sized(one, refused=0.01) for one in (traffic, by_day))
    assert (together.N, together.refused_share) == (apart.N, apart.refused_share)
