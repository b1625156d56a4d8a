"""What `auto` chooses, and what it gives when nothing reaches the precision."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SIGMAS, solve

import blockage
from blockage import Channel, Exponential, Gamma, Lognormal
from blockage.methods import auto, evidence
from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.methods.sampling.settings import Execution, Sampling

CHANCES = ("blocked", "survival")


def answer_from(results, names, t=(), N=30, is_kept=None):
    """What `auto` makes of the estimates that `results` gives by method, and what it asked."""
    asked = []

    def evaluate(method, request):
        asked.append((method, request.t))
        refused = Estimate.missing(Status.NOT_APPLICABLE, "no")
        return {
            name: results[method](name, np.array(request.t)) if method in results else refused
            for name in request.observables
        }

    request = Request(Channel(N=N, entries=Gamma(2 * N, 2)), names, t)
    return auto.answer("auto", request, evaluate, is_kept), asked


def chances(blocked, error):
    return lambda name, t: Estimate.of(
        blocked + 0 * t if name == "blocked" else 1 - blocked + 0 * t, error(t)
    )


def spent(value, error):
    return lambda *_: Estimate(np.array(value), np.array(error), Status.BUDGET_SPENT)


def test_a_rough_simulation_refutes_a_value_that_looks_precise():
    results = {"simulation": spent(5.4e5, 2e4), "rare_event": lambda *_: Estimate.of(2e30, 1e27)}
    method, found = answer_from(results, ("mean_time",))[0]["mean_time"]
    assert (method, found.value, found.status) == ("simulation", 5.4e5, Status.BUDGET_SPENT)


def test_a_mean_that_is_too_rough_to_use_gives_way_to_its_limits():
    found = answer_from({"simulation": spent(0.74, 67.0)}, ("mean_time",))[0]["mean_time"].estimate
    assert not found.has_value and found.status == Status.BUDGET_SPENT
    assert "it lies between 0 and " in found.note


def test_a_chance_that_was_never_seen_is_given_with_the_error_that_bounds_it():
    results = {"simulation": spent([0.0], [1e-7])}
    found = answer_from(results, ("blocked",), (5.0,))[0]["blocked"].estimate
    assert (found.value, found.error, found.status) == (0, 1e-7, Status.BUDGET_SPENT)


@pytest.mark.parametrize("kept", ["simulation", "rare_event"])
def test_the_method_whose_value_an_earlier_release_stored_goes_first(kept):
    results = dict.fromkeys(("simulation", "rare_event"), lambda *_: Estimate.of(5, 0.01))
    _, asked = answer_from(results, ("mean_time",), is_kept=lambda method, _: method == kept)
    assert asked == [(kept, ())]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "t"), [("mean_time", ()), ("blocked", (300.0,))])
@pytest.mark.parametrize(
    ("rate", "factor", "stands"), [(0.5, 1, True), (0.5, 1.5, False), (0.09, 1e9, False)]
)
def test_a_value_of_rare_event_is_set_against_a_short_simulation(
    monkeypatch, name, t, rate, factor, stands
):
    """At the lower rate, the check sees too few runs end to give a mean of its own."""
    channel = Channel(N=5, entries=Exponential(rate), transit="exponential")
    request, evaluate = Request(channel, (name,), t, sampling=Sampling(1)), dispatch.evaluate
    truth = evaluate("exact", request, Execution())[name].value
    claimed = truth / factor if name == "blocked" else truth * factor
    claim = {name: replace(Estimate.of(claimed, 0.01 * claimed), entries=16 * 10**6)}
    monkeypatch.setattr(
        dispatch, "evaluate", lambda m, *rest: claim if m == "rare_event" else evaluate(m, *rest)
    )
    found = evidence.evaluate("rare_event", request, Execution())[name]
    assert found.has_value == stands and ("simulation refutes it" in found.note) != stands


def hurried_answer(entries_for_one_percent):
    """What `auto` asks of samplers that really need so many entries, whatever their estimates."""
    asked = []

    def evaluate(method, request):
        target, budget = request.sampling.target, request.sampling.max_entries
        if method not in entries_for_one_percent:
            return {"mean_time": Estimate.missing(Status.NOT_APPLICABLE, "no")}
        entries = min(entries_for_one_percent[method] * (0.01 / target) ** 2, budget)
        asked.append((method, entries))
        error = 0.01 * (entries_for_one_percent[method] / entries) ** 0.5
        status = Status.BUDGET_SPENT if entries == budget else Status.OK
        return {"mean_time": replace(Estimate.of(1, error), status=status, entries=entries)}

    channel = Channel(N=6, entries=Lognormal(1.7, 0.7), transit="lognormal", transit_cv=1)
    request = Request(channel, ("mean_time",), is_hurried=True)
    assert auto.first_work("auto", request)[0] == "simulation"
    return auto.answer("auto", request, evaluate)["mean_time"], asked


def test_a_sampler_that_overruns_its_estimate_gives_way_to_the_other():
    (method, found), asked = hurried_answer({"simulation": 1e11, "rare_event": 1e6})
    assert (method, found.status) == ("rare_event", Status.OK)
    assert sum(entries for _, entries in asked) < 2e8


@pytest.mark.parametrize("entries", [3e7, 5e8])
def test_a_sampler_that_overruns_its_estimate_goes_on_to_an_eased_precision(entries):
    (_, found), asked = hurried_answer({"simulation": entries})
    assert found.status == Status.OK and not found.note and found.error <= 0.0151
    assert asked[-1][1] < 2.5e8


def test_a_slow_question_says_so_before_any_work(monkeypatch, caplog):
    def stop(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(evidence, "evaluate", stop)
    for precision, is_slow in ((0.1, False), (1e-5, True)):
        with pytest.raises(KeyboardInterrupt):
            blockage.solve(N=12, entries=Gamma(9, 2), precision=precision, max_entries=1e12)
        assert ("this may take" in caplog.text) == is_slow


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.01, 0.2])
def test_the_sampled_spread_of_a_late_blockage_is_the_computed_one(rate):
    question = {"N": 4, "rate": rate, "observables": "std_time"}
    sampled, exact = (blockage.solve(**question, method=m) for m in ("rare_event", "exact"))
    assert abs(sampled.std_time - exact.std_time) < SIGMAS * sampled.std_time_error
    assert sampled.std_time_error < 0.02 * exact.std_time


def test_the_best_of_the_estimates_that_fall_short_is_given_with_the_flag():
    results = {"simulation": spent(5.0, 2.0), "rare_event": spent(6.0, 0.5)}
    method, found = answer_from(results, ("mean_time",))[0]["mean_time"]
    assert (method, found.value, found.error) == ("rare_event", 6, 0.5)
    assert found.status == Status.BUDGET_SPENT and "0.083 of the value" in found.note


def test_only_the_times_that_a_computed_method_misses_are_sampled():
    results = {
        "numerical": chances(0.25, lambda t: np.where(t < 2, 0.01, 1e-9)),
        "simulation": chances(0.26, lambda t: 1e-3),
    }
    answers, asked = answer_from(results, CHANCES, (1.5, 10.0, 20.0), N=3)
    assert asked[-1] == ("simulation", (1.5,))
    assert answers["blocked"].estimate.value.tolist() == [0.26, 0.25, 0.25]
    assert answers["survival"].estimate.error.tolist() == [1e-3, 1e-9, 1e-9]


def test_survival_and_blocked_come_from_one_method():
    """The first is good enough for survival alone."""
    results = {
        "numerical": chances(2e-6, lambda t: 1e-6),
        "rare_event": chances(1e-6, lambda t: 1e-9),
    }
    answers, _ = answer_from(results, CHANCES, (10.0,), N=3)
    assert [answers[name].method for name in CHANCES] == ["rare_event"] * 2


def test_a_budget_that_is_spent_on_one_chance_leaves_both_to_the_next_method():
    def lopsided(name, t):
        return Estimate.of([1], [1e-4]) if name == "blocked" else spent([0.0], [1e-4])()

    results = dict.fromkeys(("simulation", "rare_event"), lopsided)
    answers, _ = answer_from(results, CHANCES, (10.0,))
    assert [answers[name].estimate.status for name in CHANCES] == [Status.OK, Status.BUDGET_SPENT]


def test_survival_and_blocked_sum_to_one_past_a_hundred_places():
    found = solve(101, Exponential(70), CHANCES, [3, 10, 1000])
    np.testing.assert_allclose(found.survival + found.blocked, 1, rtol=1e-12)


@pytest.mark.parametrize(
    ("N", "x", "t", "blocked"), [(501, 400, 8, 9.60851269393e-05), (1000, 900, 10, 0.05328620878)]
)
def test_poisson_at_large_N_is_computed(N, x, t, blocked):
    found = solve(N, Exponential(x), "blocked", [t])
    assert found.attrs["method"] == "numerical"
    assert found.blocked.item() == pytest.approx(blocked, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("max_entries", [1e4, 1e6])
def test_a_spent_budget_leaves_a_value_with_its_error_and_the_flag(max_entries):
    law, tau = Lognormal(5, 1), 2
    channel = Channel(N=12, tau=tau, entries=law)
    with pytest.warns(blockage.BlockageWarning, match="budget"):
        found = blockage.solve(channel, precision=1e-4, max_entries=max_entries)
    truth = solve(12, law, method="simulation", tau=tau, precision=0.002)
    assert found.mean_time_status == Status.BUDGET_SPENT
    error = found.mean_time_error + truth.mean_time_error
    assert abs(found.mean_time - truth.mean_time) < SIGMAS * error < 0.6 * truth.mean_time


@pytest.mark.slow
def test_a_million_places_at_the_edge_of_overload_get_a_value():
    found = solve(10**6, Exponential(10**6), ["mean_time", *CHANCES], [2], max_entries=1e8)
    assert found.mean_time_status == Status.BUDGET_SPENT
    # Half of the runs block at τ, and nearly all within a few more.
    assert 1 < found.mean_time < 2 and found.mean_time_error < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "method"), [(0.05, "rare_event"), (3, "simulation")])
def test_a_related_system_takes_the_sampled_method_that_suits_it(rate, method):
    channel = Channel(N=6, entries=Exponential(rate), transit="lognormal", transit_cv=1)
    found = blockage.solve(channel, precision=0.02)
    assert found.attrs["method"] == method and found.mean_time_status == Status.OK


@pytest.mark.slow
def test_a_precise_chance_gets_no_warning_for_its_rough_complement():
    channel = Channel(N=1000, entries=Gamma(990, 1.01, normalise=True))
    with pytest.warns(blockage.BlockageWarning) as said:
        blockage.solve(channel, ["survival", "blocked"], [10], max_entries=1e8)
    assert [str(warning.message).split()[0] for warning in said] == ["survival"]


@pytest.mark.slow
def test_one_question_does_not_wait_for_digits_that_sampling_would_not_give():
    day = blockage.Schedule([112, 140, 84], [0.1, 1, 0.3])
    channel = blockage.Channel(
        N=806, entries=blockage.Exponential(581), transit="exponential", schedule=day
    )
    request = Request(channel, ("blocked",), (5423.0,))
    assert auto.first_work("auto", request)[0] == "exact"
    found = blockage.solve(channel, "blocked", 5423)
    assert found.blocked.attrs["method"] == "rare_event"
    assert found.blocked_error < 0.01 * found.blocked


@pytest.mark.slow
def test_an_answer_whose_parts_add_their_errors_still_comes_to_two_percent():
    system = {"channels": 8, "transit": "lognormal", "transit_cv": 0.4}
    found = blockage.solve(Channel(N=36, entries=Exponential(53.5), **system), "blocked", 60638)
    assert found.blocked_error < 0.02 * found.blocked


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::blockage.BlockageWarning")
def test_a_computed_value_is_not_given_up_for_a_slow_and_rougher_sample():
    law = blockage.Weibull(412, 1.9, normalise=True)
    found = blockage.solve(Channel(N=504, entries=law, transit="exponential"), "blocked", 693)
    assert found.blocked.attrs["method"] == "exact" and found.blocked_error < 0.006 * found.blocked


@pytest.mark.slow
def test_the_precision_is_not_eased_where_a_finer_one_takes_a_quicker_route():
    found = blockage.solve(Channel(N=100, entries=blockage.Uniform(10)), "mean_time")
    assert found.mean_time_error < 0.005 * found.mean_time


@pytest.mark.slow
def test_one_question_does_not_trust_simulation_to_be_quick_with_regular_gaps():
    system = {"when_full": "refuse_and_count", "transit": "exponential"}
    channel = Channel(N=18, entries=Gamma(8.5, 3.1, normalise=True), **system)
    assert blockage.solve(channel, "refused_share").attrs["method"] == "rare_event"
