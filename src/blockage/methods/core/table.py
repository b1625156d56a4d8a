"""Every method that a user can name, and every algorithm that serves one.

A question goes to the first row of its method that covers it and does not refuse it. Routing,
refusals and the manual's table of what each method covers all follow from these rows.
"""

import math
from dataclasses import dataclass
from typing import Literal

from blockage.fingerprint import code_fingerprint
from blockage.methods.core.contract import Algorithm
from blockage.model.errors import unknown

AUTO = "auto"
RESAMPLING = "resampling"
TRIVIAL = "trivial"  # stands for an algorithm, where a value follows from the parameters alone


@dataclass(frozen=True)
class Method:
    name: str
    kind: Literal["solver", "lower", "upper", "approximation", "interval"]
    sampled: bool = False

    @property
    def algorithms(self) -> list[Algorithm]:
        return [algorithm for algorithm in ALGORITHMS if self.name in algorithm.methods]

    @property
    def fingerprint(self) -> str:
        modules = sorted({algorithm.module_name for algorithm in self.algorithms})
        return code_fingerprint(*modules, "blockage.methods.core.dispatch")[:16]


# Datasets store a method as its place in this table, so new rows go last.
METHODS = {
    method.name: method
    for method in (
        Method("simulation", "solver", sampled=True),
        Method("exact", "solver"),
        Method("numerical", "solver"),
        Method("rare_event", "solver", sampled=True),
        Method("kernel_lower", "lower"),
        Method("kernel_upper", "upper"),
        Method("erlang_lower", "lower"),
        Method("asymptotic", "approximation"),
        Method(RESAMPLING, "interval", sampled=True),
    )
}
# Those that users can ask for.
NAMED_METHODS = tuple(name for name, method in METHODS.items() if method.kind != "interval")

_COMPUTED = ("exact", "numerical")
_COMPUTED_OR_RARE = (*_COMPUTED, "rare_event")

_MEANS = ("mean_time", "mean_exits")
_CHANCES = ("survival", "blocked")
FIRST_BLOCKAGE = (*_MEANS, "decay_rate", *_CHANCES, "blocking_density")
_CURVES = (*_CHANCES, "blocking_density", "flux", "exited")
_TABLES = ("entered_open", "exited_blocked")
_CORRELATIONS = ("correlation", "partial_correlation", "mean_gap")
_INTEGRALS = ("correlation_integral", "partial_correlation_integral")
_REOPENING = ("throughput", "availability")
_REFUSAL = ("refused_share", "full_share", "throughput")
_OF_A_PLAIN_CHANNEL = (*_MEANS, "decay_rate", *_CURVES, *_TABLES, *_CORRELATIONS, *_INTEGRALS)
_OF_ANY_SYSTEM = (*_MEANS, *_CURVES, *_TABLES, "open_fraction", "availability", *_REFUSAL)

_IN_ONE_CHANNEL = ("transit", "schedule", "counter_rate")
_ANY_SYSTEM = (*_IN_ONE_CHANNEL, "reopen_after", "channels", "routing", "when_full", "sources")

# fmt: off
ALGORITHMS = (
    # Plain simulation.
    Algorithm("window_simulation", "simulation", ("simulation",),
              "Monte Carlo on the sliding window of the last N entries",
              (*_MEANS, *_CURVES, *_TABLES, *_CORRELATIONS)),
    Algorithm("event_simulation", "systems.event_loop", ("simulation",),
              "discrete-event simulation",
              _OF_ANY_SYSTEM, takes=_ANY_SYSTEM, takes_plain=False),

    # The plain channel, computed.
    Algorithm("pair", "exact", ("exact",),
              "closed forms and the renewal equation",
              _OF_A_PLAIN_CHANNEL, N=(2, 2)),
    Algorithm("determinants", "exact", ("exact",),
              "Karlin–McGregor determinants and Lambert's W, in ball arithmetic",
              _OF_A_PLAIN_CHANNEL, entries="Poisson", N=(3, math.inf)),
    Algorithm("window_chain", "exact.window_chain", ("exact",),
              "the Markov chain of the entries in the last τ, slot by slot",
              (*_MEANS, "decay_rate", *_CHANCES), entries="geometric"),
    Algorithm("transfer_operator", "numerical", ("numerical",),
              "the operator of the last N − 2 gaps, on lattices",
              (*_MEANS, "decay_rate"), N=(2, 7)),
    Algorithm("transfer_operator", "numerical", ("numerical",),
              "the same operator, followed in time",
              _CURVES, N=(2, 4)),
    Algorithm("poisson_series", "numerical.poisson", ("numerical",),
              "sums up to 2τ, and then the long-time law",
              (*_MEANS, "decay_rate", *_CHANCES), entries="Poisson", N=(5, math.inf)),

    # One channel, when blockage is rare.
    Algorithm("window_sampling", "rare_event", ("rare_event",),
              "importance sampling of the windows that block",
              (*_MEANS, "decay_rate", *_CHANCES)),
    Algorithm("offered_hazard", "systems.offered_hazard", ("rare_event",),
              "the steady hazard at the offered load",
              (*_MEANS, *_CHANCES), needs=("schedule",),
              takes=("transit", "sources", "counter_rate")),
    Algorithm("past_sampling", "systems.pasts", ("rare_event",),
              "importance sampling of the gaps and stays before an entry",
              (*_MEANS, "decay_rate", *_CHANCES), takes=("transit", "sources", "thinning"),
              takes_plain=False),
    Algorithm("past_sampling", "systems.pasts", ("rare_event",),
              "the same pasts, at times throughout the schedule",
              (*_MEANS, *_CHANCES), needs=("schedule",), takes=("transit", "sources")),
    Algorithm("past_sampling", "systems.pasts", ("rare_event",),
              "the same pasts, replayed with refusal",
              _REFUSAL, needs=("when_full",), takes=("transit", "schedule")),
    Algorithm("competing_risks", "systems.competing_risks", ("rare_event",),
              "in light traffic, the hazards of meeting and of filling add",
              ("mean_time", "decay_rate", *_CHANCES), needs=("counter_rate",), takes=("transit",)),

    # Systems that reduce to simpler ones, which the same method then solves.
    Algorithm("first_blockage", "systems.equivalent", _COMPUTED_OR_RARE,
              "until it first reopens, the channel is one that blocks for good",
              (*FIRST_BLOCKAGE, "flux", "exited", "open_fraction", *_TABLES),
              needs=("reopen_after",), takes=_ANY_SYSTEM),
    Algorithm("renewal_reward", "systems.reopening", _COMPUTED_OR_RARE,
              "the renewal-reward theorem, over a cycle of blocking and reopening",
              _REOPENING, needs=("reopen_after",), takes=("transit", "counter_rate", "sources")),
    Algorithm("reopening_cycles", "systems.reopening.cycles", _COMPUTED,
              "the renewal equation of the reopenings, on a lattice",
              ("open_fraction", "exited"), entries="Poisson", needs=("reopen_after",),
              takes=("transit", "counter_rate")),
    Algorithm("independent_channels", "systems.bundles.independent", _COMPUTED_OR_RARE,
              "each channel has a Poisson stream of its own",
              ("mean_exits", "decay_rate", *_CURVES, "open_fraction", *_REOPENING),
              entries="Poisson", needs=("channels", "routing=any"),
              takes=(*_IN_ONE_CHANNEL, "reopen_after")),
    Algorithm("independent_channels", "systems.bundles.independent", _COMPUTED_OR_RARE,
              "the slowest stage is the first, in which all channels are open",
              ("decay_rate",), entries="Poisson", needs=("channels",),
              takes=("transit", "counter_rate")),
    Algorithm("last_to_block", "systems.bundles.independent", _COMPUTED,
              "the mean of the longest of independent blocking times, by quadrature",
              ("mean_time",), entries="Poisson", needs=("channels", "routing=any"),
              takes=_IN_ONE_CHANNEL),
    Algorithm("merged_streams", "systems.equivalent", _COMPUTED,
              "any two particles block, so the two streams act as one",
              (*_MEANS, "decay_rate", *_CURVES, "open_fraction", *_TABLES), entries="Poisson",
              needs=("counter_rate",), takes=("transit", "schedule", "channels"), N=(2, 2)),
    Algorithm("stages", "systems.bundles.stages", _COMPUTED,
              "a sum of exponential stages, one for each number of open channels",
              (*_MEANS, *_CHANCES, "open_fraction"), entries="Poisson", needs=("channels",)),
    Algorithm("episode_sampling", "systems.bundles.episodes", ("rare_event",),
              "importance sampling of the episodes in which every channel blocks",
              (*_MEANS, "decay_rate", *_CHANCES), needs=("channels",),
              takes=("transit", "reopen_after", "routing")),
    Algorithm("rare_stages", "systems.bundles.rare_stages", ("rare_event",),
              "a birth–death chain of the blocked channels, from one channel's decay rates",
              (*_MEANS, "decay_rate", *_CHANCES, "open_fraction"),
              takes=(*_IN_ONE_CHANNEL, "reopen_after", "channels", "routing"), takes_plain=False),

    # Formulas for one system.
    Algorithm("takacs", "systems.takacs", _COMPUTED,
              "Takács's sum for exponential stays; one integral for N = 2 with any stays",
              _MEANS, needs=("transit",)),
    Algorithm("scheduled_pair", "systems.scheduled_pair", _COMPUTED,
              "a delay differential equation, followed through one period",
              (*_MEANS, *_CURVES), entries="Poisson", needs=("schedule",), N=(2, 2)),
    Algorithm("busy_periods", "systems.busy_periods", _COMPUTED,
              "the busy periods of the two streams, where N is too large to matter",
              (*_MEANS, "decay_rate", *_CURVES), entries="Poisson", needs=("counter_rate",),
              takes=("transit",)),
    Algorithm("least_eigenvalue", "systems.birth_death", _COMPUTED,
              "the least eigenvalue of the birth–death chain",
              ("decay_rate",), entries="Poisson", needs=("transit=exponential",)),
    # Beyond this N the long-time law is quicker than the Markov chain.
    Algorithm("least_eigenvalue", "systems.birth_death", _COMPUTED,
              "the long-time law of that eigenvalue",
              (*_CHANCES, "blocking_density"), entries="Poisson", needs=("transit=exponential",),
              N=(201, math.inf)),
    Algorithm("first_passage", "systems.birth_death", _COMPUTED,
              "first-passage sums of the birth–death chain",
              (*_MEANS, "decay_rate"), entries="Poisson", needs=("sources", "transit=exponential")),
    Algorithm("pair_of_sources", "systems.takacs", _COMPUTED,
              "a closed form, or one integral",
              _MEANS, entries="Poisson", needs=("sources",), takes=("transit",), N=(2, 2)),
    Algorithm("light_traffic", "systems.refusal.erlang", _COMPUTED,
              "Engset's rate of refusals, while far less than one source is inside",
              (*_MEANS, "decay_rate"), entries="Poisson", needs=("sources",), takes=("transit",)),
    Algorithm("markov_chain", "systems.markov", _COMPUTED,
              "the Markov chain of the counts inside, by uniformisation and GTH elimination",
              (*_MEANS, *_CURVES, "open_fraction"), entries="Poisson",
              needs=("transit=exponential",),
              takes=("schedule", "counter_rate", "channels", "sources")),
    Algorithm("exponential_law", "systems.takacs", _COMPUTED,
              "for rare blockage, an exponential time with Takács's mean",
              ("decay_rate", *_CHANCES), needs=("transit=exponential",)),

    # The long run of a channel that refuses.
    Algorithm("erlang", "systems.refusal.erlang", _COMPUTED,
              "Erlang's and Engset's loss formulas; Poisson and binomial tails",
              _REFUSAL, entries="Poisson", needs=("when_full",), takes=("transit", "sources")),
    Algorithm("palm", "systems.takacs", _COMPUTED,
              "Palm's loss formula",
              _REFUSAL, needs=("when_full=refuse", "transit=exponential")),
    Algorithm("dead_time", "systems.refusal.dead_time", _COMPUTED,
              "the renewal function",
              _REFUSAL, needs=("when_full=refuse",), takes=("sources",), N=(2, 2)),
    Algorithm("gap_sums", "systems.refusal.dead_time", _COMPUTED,
              "the law of a sum of N − 1 gaps",
              _REFUSAL, needs=("when_full=refuse_and_count",)),
    Algorithm("offered_load", "systems.refusal.offered_load", _COMPUTED,
              "a Poisson tail at the offered load, averaged over the period",
              _REFUSAL, entries="Poisson", needs=("when_full=refuse_and_count", "schedule"),
              takes=("transit",)),
    Algorithm("periodic_chain", "systems.refusal.periodic_chain", _COMPUTED,
              "the periodic law of the birth–death chain",
              _REFUSAL, entries="Poisson",
              needs=("when_full=refuse", "schedule", "transit=exponential"), takes=("sources",)),

    # Bounds, approximations and intervals.
    Algorithm("kernel_lower", "bounds", ("kernel_lower",),
              "the paper's lower kernel",
              (*_MEANS, "survival"), entries="Poisson", N=(2, 1000)),
    Algorithm("kernel_upper", "bounds", ("kernel_upper",),
              "the paper's upper kernel",
              (*_MEANS, "survival"), entries="Poisson", N=(2, 1000)),
    Algorithm("erlang_lower", "bounds", ("erlang_lower",),
              "Erlang's loss formula, as a bound on the hazard",
              (*_MEANS, "survival"), entries="Poisson", takes=("transit", "reopen_after")),
    Algorithm("asymptotic", "asymptotic", ("asymptotic",),
              "the leading power of the load",
              _MEANS, takes=("transit", "reopen_after")),
    Algorithm("bootstrap", "resampling", (RESAMPLING,),
              "the block bootstrap of measured gaps",
              (*_OF_A_PLAIN_CHANNEL, *_OF_ANY_SYSTEM, "log10_mean_time", "std_time"),
              takes=_ANY_SYSTEM),
)
# fmt: on


def method_name(word: object) -> str:
    name = str(word).strip().lower().replace("-", "_")
    if name not in NAMED_METHODS and name != AUTO:
        raise unknown("method", word, [*NAMED_METHODS, AUTO])
    return name
