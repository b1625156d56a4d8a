"""Which stored values of earlier releases were wrong. All others stay in use.

A row speaks only of the question, the stored answer and the names of its algorithms. It calls no
solver, so rewriting a solver cannot change which values count as wrong.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.model.observables import OBSERVABLES


class Stored:
    """One stored value and its question, in units of τ."""

    def __init__(self, request: Request, name: str, found: Estimate) -> None:
        channel, tau = request.channel, float(request.channel.tau)
        self.name, self.family, self.found = name, OBSERVABLES[name].family, found
        self.channel, self.N, self.runs = channel, channel.N, request.sampling.runs
        self.law, self.t = channel.entries.in_units_of(tau), np.array(request.t) / tau
        self.horizon = self.t.max(initial=0)
        # The mean count inside one channel if nothing ever blocked.
        self.load = channel.peak_factor / self.law.mean / channel.channels
        self.has_sources = channel.sources < math.inf
        self.counts_exits = name in ("mean_exits", "exited")

    @property
    def has_narrow_peak(self) -> bool:
        """Whether a tenth of the gaps lie within 5% of each other, for a law with a density."""
        if self.law.has_atoms or (self.law.is_builtin and not self.law.has_shape):
            return False
        quantiles = self.law.quantile(np.linspace(1e-9, 1 - 1e-9, 41))
        return bool(np.any(quantiles[4:] < 1.05 * quantiles[:-4]))

    @property
    def is_erlang(self) -> bool:
        return self.law.gamma_shape in range(1, 101)

    @property
    def events_seen(self) -> float:
        """Roughly how many refusals or blockages a simulated long-run value rests on."""
        value, tau = float(self.found.value), self.channel.tau
        mean_gap = self.law.mean * tau / self.channel.mean_factor
        share = value * mean_gap if self.name == "throughput" else value
        closed_for = self.channel.reopen_after / tau if self.channel.reopens else 0
        return self.found.entries * min(share, abs(1 - share)) / (1 + self.load * closed_for)


class Correction(NamedTuple):
    revision: int  # the first that has the values right
    algorithms: str  # their names, with spaces between
    reason: str
    touches: Callable[[Stored], object]  # as few values as is safe


# These drew the past of an entry, or rested on such draws.
_BACKWARD = "tilted_gaps mean_field offered_hazard rare_stages"

# fmt: off
CORRECTIONS = (
    Correction(2, "pair", "lattices and quadratures were too coarse for a narrow law",
               lambda v: not v.is_erlang and v.has_narrow_peak
               and (v.family in ("curves", "decay") or v.law.cv < 0.0032)),
    Correction(3, "pair determinants", "errors had no bound where survival underflows within τ",
               lambda v: v.family == "curves" and v.law.is_poisson and v.load > 1e4),
    Correction(4, "pair", "errors missed the later peaks of nearly periodic gaps",
               lambda v: len(v.t) and v.law.cv < 0.3),

    Correction(2, "transfer_operator", "lattices were too coarse for a narrow law",
               lambda v: v.has_narrow_peak and (v.family != "means" or v.N > 4 or v.law.cv < 0.03)),
    Correction(3, "transfer_operator", "errors left out how an error in γ grows with t",
               lambda v: v.horizon > 1e3 and v.N > 2 and not v.law.is_poisson),
    Correction(4, "transfer_operator", "errors were too small for laws that start steeply",
               lambda v: v.name in ("blocked", "exited") and v.N > 2 and v.horizon > 1
               and (v.law.smallest or not v.law.is_builtin or v.has_narrow_peak)),
    Correction(5, "transfer_operator", "errors missed the later peaks of nearly periodic gaps",
               lambda v: v.family == "curves" and v.law.cv < 0.3),
    Correction(6, "transfer_operator", "gaps rounded down to a lattice let no particle through",
               lambda v: v.family == "means" and 1 < (v.N - 1) * v.law.largest < 2),
    Correction(6, "transfer_operator", "errors of exits just after τ missed many tiny gaps",
               lambda v: v.name in ("exited", "flux") and v.law.cdf(1e-4) > 0.01
               and np.any((v.t > 1) & (v.t < 1.07))),
    Correction(2, "bootstrap", "gaps rounded down to a lattice let no particle through",
               lambda v: v.family == "means" and 1 < (v.N - 1) * v.law.largest < 2),

    Correction(2, "window_sampling", "separate windows missed the steps of nearly periodic gaps",
               lambda v: v.family != "decay" and v.law.cv < 0.25),
    Correction(3, "window_sampling", "errors rested on a few short runs between blockages",
               lambda v: v.family == "means" and v.load > v.N and (v.runs or math.inf) < 1e4),
    Correction(4, "window_sampling", "errors missed rare long runs of an overloaded channel",
               lambda v: v.N > 4 and v.load > v.N - math.sqrt(v.N)
               and (v.horizon > 2 or (v.family == "means" and v.N > 20 and v.load < 1.2 * v.N))),
    Correction(4, "window_sampling", "a long gap beside tiny ones was rounded to below τ",
               lambda v: v.family != "curves" and v.N > 2 and not v.law.has_atoms
               and v.law.cdf(1e-13) > 1e-6),
    Correction(2, "offered_hazard", "lags were too short for other gaps, and for sources",
               lambda v: v.has_sources or not v.law.is_poisson),
    Correction(2, "tilted_gaps", "errors of chances rested on a few runs",
               lambda v: v.family == "curves" and (v.law.cv < 0.25 or v.has_sources or v.runs)),
    Correction(8, _BACKWARD, "the tilt was too steep for sources",
               lambda v: v.has_sources
               and (not v.law.is_poisson or v.load >= v.channel.sources / 2)),
    Correction(8, _BACKWARD, "tables of the gap law were too coarse in its far tail",
               lambda v: not v.law.is_poisson and v.law.cdf(1 / (v.N - 1)) < 3e-4),
    Correction(9, "rare_stages", "it missed that one burst of entries can fill several channels",
               lambda v: v.channel.channels > 1 and not v.law.is_poisson
               and (v.law.cv > 1 or v.law.has_atoms or not v.law.is_builtin)),
    Correction(9, "rare_stages", "errors took one sampled rate for several independent ones",
               lambda v: v.channel.channels > 1 and v.channel.routing == "any"),
    Correction(9, "rare_stages", "errors left out that gaps recall the past when a channel reopens",
               lambda v: v.channel.channels > 1 and v.channel.reopens and not v.law.is_poisson
               and v.law.mean * v.channel.tau > v.channel.reopen_after / 30),
    Correction(9, "competing_risks rare_stages", "it missed that two streams start in step",
               lambda v: v.channel.counter_rate and v.family != "curves"
               and not v.law.is_builtin and v.has_narrow_peak),
    Correction(8, f"window_sampling hazard_sampling {_BACKWARD}",
               "it fell short, where today's samplers may not",
               lambda v: v.found.status != Status.OK),
    Correction(9, "past_sampling offered_hazard rare_stages size",
               "it fell short, where today's samplers may not",
               lambda v: v.found.status != Status.OK),

    Correction(2, "window_simulation", "errors allowed for one more exit, where a run has many",
               lambda v: v.counts_exits and v.N > 4 and v.load > v.N + 2 * math.sqrt(v.N)),
    Correction(7, "event_simulation", "errors allowed for one more exit, where a run has many",
               lambda v: v.counts_exits and v.N > 4 and v.load > v.N),
    Correction(4, "event_simulation", "means missed the rare long runs of a bundle that reopens",
               lambda v: v.family == "means" and v.channel.channels > 1 and v.channel.reopens),
    Correction(4, "event_simulation", "long runs of two regular clocks recalled their start",
               lambda v: v.family == "steady" and not 0.1 < v.law.cv < 3
               and (v.channel.counter_rate or v.channel.schedule)),
    Correction(6, "event_simulation", "errors of long-run values rested on a few events",
               lambda v: v.family == "steady" and v.events_seen < 100),
    Correction(8, "event_simulation", "means missed the rare long run of two clocks out of step",
               lambda v: v.family == "means" and (v.channel.counter_rate or v.channel.schedule)
               and (v.law.cv < 0.1 or v.law.has_atoms or not v.law.is_builtin)),
    Correction(8, "event_simulation", "means missed the rare long run after a first wave",
               lambda v: v.family == "means" and v.N > 20 and v.load > 3 * v.channel.sources),
    Correction(8, "event_simulation", "means missed the rare run that outlasts a peak and its lull",
               lambda v: v.family == "means" and (schedule := v.channel.schedule)
               and any(0 < factor < v.channel.peak_factor / 10 for factor in schedule.factors)
               and schedule.period / v.channel.tau * v.load > 1e4 * v.N),
    Correction(8, "event_simulation", "a mean was given that was smaller than its error",
               lambda v: v.family == "means" and v.channel.channels > 1 and v.channel.reopens
               and (v.found.status != Status.OK or v.found.error > v.found.value / 2)),

    Correction(9, "size", "limits from a record whose traffic grows were slightly too low",
               lambda v: v.law.name == "empirical" and v.name == "blocked"),
    Correction(8, "asymptotic", "its rounding was given as its error",
               lambda v: True),
    Correction(10, "transfer_operator", "so fast a decay was lost in rounding",
               lambda v: v.name == "decay_rate"
               and v.found.value * v.channel.tau > (20 if v.N == 2 else 3)),
    Correction(11, "size", "a share too small for the record to show was taken to be met",
               lambda v: v.law.name == "empirical" and v.name == "refused_share"),
    Correction(11, "episode_sampling", "errors missed huge weights that were seldom drawn",
               lambda v: v.found.status != Status.OK or v.runs
               or np.any(v.found.error > 0.1 * v.found.value)
               or (v.channel.channels > 2 and (v.law.cv > 1 or not v.law.is_builtin))),
    Correction(11, "past_sampling", "an early time rested on a few pasts, and could be far too low",
               lambda v: v.name in ("blocked", "survival") and v.t.size > 1
               and np.any((v.found.error > 0.4 * np.minimum(v.found.value, 1 - v.found.value))
                          & (v.found.error > 1e-300))),
)
# fmt: on


def why_wrong(
    revision: int, method: str, request: Request, name: str, found: Estimate
) -> str | None:
    """What was wrong with a value that a release of this revision stored, if anything."""
    stored = Stored(request, name, found)
    algorithms = set(found.algorithms or [_algorithm_before_revision_8(method, stored)])
    for row in CORRECTIONS:
        applies = row.revision > revision and algorithms.intersection(row.algorithms.split())
        if applies and row.touches(stored):
            return row.reason
    return None


def _algorithm_before_revision_8(method: str, stored: Stored) -> str:
    """Those releases did not record it, but it follows from the question."""
    channel, is_poisson = stored.channel, stored.law.is_poisson
    if method == "simulation":
        return "event_simulation" if channel.changed else "window_simulation"
    # Until its first blockage or refusal, a channel that reopens or refuses is a plain one.
    is_plain = channel.changed.keys() <= {"reopen_after", "when_full"}
    is_plain &= not (channel.refuses and stored.family == "steady")
    if method in ("exact", "numerical") and is_plain:
        if method == "exact" and (stored.N == 2 or is_poisson):
            return "pair" if stored.N == 2 else "determinants"
        return "transfer_operator"
    if method != "rare_event":
        return "bootstrap" if method == "resampling" else method
    if is_plain:
        return "window_sampling"
    if channel.channels > 1 or channel.counter_rate:
        return "rare_stages"
    if is_poisson and not stored.has_sources and not channel.refuses:
        return "hazard_sampling"
    if channel.schedule:
        return "offered_hazard"
    return "mean_field" if stored.N > 20 else "tilted_gaps"
