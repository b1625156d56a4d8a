"""Every observable, declared once."""

from collections.abc import Iterable
from dataclasses import dataclass

from blockage.model.errors import InputError, unknown
from blockage.model.system import System


@dataclass(frozen=True)
class Observable:
    name: str
    long_name: str
    symbol: str  # TeX
    time_power: int  # its unit is time to this power
    family: str  # observables of one family come from the same samples
    dims: tuple[str, ...] = ()
    integral: str | None = None  # for a density: the observable that is its integral over t

    @property
    def is_probability(self) -> bool:
        return self.name in _PROBABILITIES

    @property
    def is_log(self) -> bool:
        """Whether it is a decimal logarithm: it may be negative, and its error is relative."""
        return self.name.startswith("log10_")


_PROBABILITIES = {"survival", "blocked", "entered_open", "exited_blocked", "open_fraction"}
_PROBABILITIES |= {"availability", "refused_share", "full_share"}
T, TN, TM = ("t",), ("t", "n"), ("t", "m")

# fmt: off
_PUBLIC = [
    Observable("mean_time", "mean blocking time", r"\langle t\rangle", 1, "means"),
    Observable("mean_exits", "mean number of exits before blockage",
               r"\langle m(\infty)\rangle", 0, "means"),
    Observable("decay_rate", "long-time decay rate of survival", r"\gamma", -1, "decay"),
    Observable("survival", "probability that the channel is open", "p_s(t)", 0, "curves", T),
    Observable("blocked", "probability that the channel is blocked", "1-p_s(t)", 0, "curves", T),
    Observable("blocking_density", "density of the blocking time", "f(t)", -1, "curves", T,
               "blocked"),
    Observable("flux", "mean flux of exits", "j(t)", -1, "curves", T, "exited"),
    Observable("exited", "mean number of exits so far", r"\langle m(t)\rangle", 0, "curves", T),
    Observable("entered_open", "probability of being open after n entries", "q(n,t)", 0,
               "curves", TN),
    Observable("exited_blocked", "probability of being blocked after m exits", "h(m,t)", 0,
               "curves", TM),
    Observable("correlation", "density of entries at a time t after an entry", "C(t)", -1,
               "stationary", T, "correlation_integral"),
    Observable("partial_correlation", "density of the time to the n-th next entry", "c(n,t)", -1,
               "stationary", TN, "partial_correlation_integral"),
    Observable("mean_gap", "mean gap of the rejection-free process", r"\bar t", 1, "stationary"),
    Observable("open_fraction", "mean share of the channels that are open", "o(t)", 0, "curves", T),
    Observable("throughput", "exits per unit time in the long run", "J", -1, "steady"),
    Observable("availability", "long-run share of time that a channel is open", "A", 0, "steady"),
    Observable("refused_share", "long-run share of entries that are refused", "B", 0, "steady"),
    Observable("full_share", "long-run share of time that the channel is full", "E", 0, "steady"),
    Observable("log10_mean_time", "decimal logarithm of the mean blocking time",
               r"\log_{10}\langle t\rangle", 0, "means"),
    Observable("std_time", "standard deviation of the blocking time", r"\sigma_t", 1, "spread"),
]
# Users cannot ask for these. They give a correlation's average over a bin.
_INTERNAL = [
    Observable("correlation_integral", "integral of C", "", 0, "stationary", T),
    Observable("partial_correlation_integral", "integral of c", "", 0, "stationary", TN),
]
# fmt: on

OBSERVABLES = {observable.name: observable for observable in _PUBLIC + _INTERNAL}
NAMES = tuple(observable.name for observable in _PUBLIC)

# With refusal the first refusal takes the place of the blockage, but the flow goes on after it.
# These observables assume that it stops.
_INSTEAD_WITH_REFUSAL = {
    "flux": "throughput",
    "exited": "throughput",
    "open_fraction": "full_share, or survival for the chance of no refusal so far",
    "availability": "full_share",
}


def why_meaningless(name: str, system: System) -> str | None:
    """Why the system has no such observable, whatever the method."""
    family = OBSERVABLES[name].family
    if system.refuses and name in _INSTEAD_WITH_REFUSAL:
        instead = _INSTEAD_WITH_REFUSAL[name]
        return f"{name} describes a channel that closes, and this one refuses: ask for {instead}"
    if name in ("refused_share", "full_share") and not system.refuses:
        return f"{name} needs when_full refuse or refuse_and_count: this channel blocks when full"
    if family == "steady" and not (system.reopens or system.refuses):
        needed = "reopen_after, or when_full refuse" if name == "throughput" else "reopen_after"
        return f"{name} needs {needed}: without reopening the flow ends for good"
    if family == "stationary" and system.changed:
        return f"{name} is defined only for the rejection-free process of a plain channel"
    return None


def require_long_run(names: Iterable[str], *systems: System) -> None:
    """Raise an InputError for a long-run observable that none of the systems has."""
    for name in names:
        reasons = [why_meaningless(name, system) for system in systems]
        if OBSERVABLES[name].family == "steady" and all(reasons):
            raise InputError(reasons[0])


def observable_name(word: object) -> str:
    if (name := str(word).strip().lower()) not in NAMES:
        raise unknown("observable", word, NAMES)
    return name


def observable_names(words: Iterable[object]) -> tuple[str, ...]:
    """Standard spellings, in order and without repeats."""
    if not (names := tuple(dict.fromkeys(map(observable_name, words)))):
        raise InputError("name at least one observable")
    return names


def by_family(names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    families: dict[str, tuple[str, ...]] = {}
    for name in sorted(names):
        family = OBSERVABLES[name].family
        families[family] = (*families.get(family, ()), name)
    return families
