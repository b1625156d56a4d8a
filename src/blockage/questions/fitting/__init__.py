"""Fitting N and τ to measured clogs, by maximum likelihood with right-censored runs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.from_scipy import as_law
from blockage.model.errors import InputError, issue_warnings, shown
from blockage.model.floats import Array
from blockage.model.parameters import OPTIONAL, PARAMETERS, blocking_count
from blockage.model.quantities import Quantity, in_seconds, parse_number, parse_times
from blockage.model.system import System
from blockage.questions.fitting.likelihood import (
    WITHIN,
    Candidate,
    Runs,
    best_tau,
    p_value,
    tau_interval,
)
from blockage.questions.solving import channel_of, watched

# For Poisson entries: the largest N that the search tries, and the largest that a user may fix.
_MOST_TRIED, _MOST_GIVEN = 40, 200
# For other gaps: the largest N at which the law of the times, or of the exits, can be computed.
_MOST_FROM_TIMES, _MOST_FROM_EXITS = 4, 5
# The search over N ends once two log-likelihoods in a row are this far below the best.
_FAR_BELOW_BEST = 10
# The words that say how a run ended. Yes and no depend on whether `censored` or `event` is asked.
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n", ""}
_STOPPED, _CLOGGED = {"censored", "open", "stopped"}, {"clogged", "blocked", "jammed"}
# In survival analysis, a column of one of these names has 1 for a run that ended by itself.
_NAMES_OF_EVENTS = _CLOGGED | {"event", "status", "observed", "failed", "clog", "jam"}


@dataclass(frozen=True)
class Fit:
    """What `fit` finds. With units it is in seconds. `plot` draws it over the data.

    Attributes
    ----------
    N, N_low, N_high : int
        The likeliest N, and the range that the data allow at 95%.
    tau, tau_low, tau_high : float
        The likeliest τ, and its 95% interval over all of that range.
    candidates : list
        For each N that was tried: `N`, its likeliest `tau`, and the `log_likelihood` there.
    p_value : float
        A small value says that not even the best model fits. NaN if the runs are too few to tell.
    runs, censored : int
        How many runs there are, and how many of them were taken as stopped while still open.
    warnings : tuple of str
        What the data cannot tell, or contradict.

    Examples
    --------
    >>> import blockage
    >>> blockage.fit(exits=[3, 0, 7, 1, 12, 4], rate=2, N=2).tau_low > 0
    True
    """

    N: int
    N_low: int
    N_high: int
    tau: float
    tau_low: float
    tau_high: float
    candidates: list[Candidate]
    p_value: float
    warnings: tuple[str, ...]
    runs: int
    censored: int

    def _picture(self) -> Any:
        from blockage.figures.fit import Picture  # matplotlib is slow to import

        return Picture(self, *vars(self)["_asked"])


def fit(
    times: Any = None,
    *,
    exits: Any = None,
    rate: Any = None,
    censored: Any = None,
    event: Any = None,
    N: int | None = None,
    tau: Any = None,
    **keys: Any,
) -> Fit:
    """Fit N and τ to the runs of an experiment, each of which began with an empty channel.

    Parameters
    ----------
    times : sequence of times, optional
        When each run clogged. Times and rates all have units, or none has.
    exits : sequence of int, optional
        In place of `times`: how many got through before each clog (the avalanche sizes).
    rate : rate, or a sequence with one for each run
        The rate of the entries. One rate alone hardly fixes N.
    censored : sequence of bool, optional
        True for a run that was stopped while still open.
    event : sequence of bool, optional
        In place of `censored`, and its opposite: true for a run that clogged.
    N : int, optional
        Fixes the count that blocks.
    tau : time, optional
        Fixes the stay.
    **keys
        The other keys of a channel, as for `solve`: `allowed`; the law of the gaps, as `entries` or
        as `distribution`, `alpha` and `normalise`; and those of a related system, such as `transit`
        or `sources`, as far as the computed methods give the density of its blocking times.

    Returns
    -------
    Fit
        The likeliest N and τ, what else the data allow, and whether the model fits.

    Examples
    --------
    >>> import blockage
    >>> found = blockage.fit(exits=[31, 8, 54, 17, 2, 0, 5, 3], rate=[1] * 4 + [4] * 4, N=3)
    >>> round(found.tau, 1)
    0.3
    """
    flags = {name: v for name, v in (("censored", censored), ("event", event)) if v is not None}
    check_flag_name(getattr(censored, "name", None), censored)
    with watched(1):
        found = find_fit(times, exits, rate, flags, keys | {"N": N, "tau": tau})[0]
    issue_warnings(found.warnings)
    return found


def find_fit(
    times: Any, exits: Any, rate: Any, flags: dict[str, Any], keys: dict[str, Any]
) -> tuple[Fit, bool]:
    """The fit, and whether its times are in seconds. `flags` may hold `censored` or `event`."""
    N, tau, law, system = _channel_keys({k: v for k, v in keys.items() if v is not None})
    runs, seconds = _runs(times, exits, rate, flags, tau, law, system)
    most = _MOST_FROM_TIMES if runs.are_times else _MOST_FROM_EXITS
    most = _MOST_TRIED if law.is_poisson else most
    if N is not None and (limit := _MOST_GIVEN if law.is_poisson else most) < N:
        gaps = "Poisson entries" if law.is_poisson else f"{law.name} gaps"
        raise InputError(f"with {gaps} a fit reaches N = {limit}, and not {N}")
    if system.sources < (N or 2):
        raise InputError(f"with fewer than {N or 2} sources the channel cannot block")
    counts = range(2, int(min(most, system.sources)) + 1) if N is None else range(N, N + 1)
    profiles = _profiles(runs, counts, tau)
    best = max(profiles, key=lambda one: one.log_likelihood)
    allowed = [one for one in profiles if one.log_likelihood >= best.log_likelihood - WITHIN]
    ends = [(tau, tau)] if tau else [tau_interval(runs, one) for one in allowed]
    # N counts as a fitted degree of freedom only if neighbouring values fit nearly as well.
    chance = p_value(runs, best, fitted=(tau is None) + (len(allowed) > 2))
    low, high = min(end[0] for end in ends), max(end[1] for end in ends)
    said = _warnings(runs, allowed, profiles[-1].N if N is None else None, high, chance)
    taus = Quantity(best.tau, seconds).as_number(1), low, high
    sizes = len(runs.censored), int(runs.censored.sum())
    found = Fit(best.N, allowed[0].N, allowed[-1].N, *taus, profiles, chance, said, *sizes)
    object.__setattr__(found, "_asked", (runs, seconds))
    return found, seconds


def _channel_keys(keys: dict[str, Any]) -> tuple[int | None, float | None, GapLaw, System]:
    """N and τ if they are fixed, the law of the gaps at rate 1, and the other parameters."""
    N, tau = blocking_count(keys.pop("N", None), keys.pop("allowed", None)), keys.pop("tau", None)
    N, tau = (None if v is None else PARAMETERS[k].parse(v) for k, v in (("N", N), ("tau", tau)))
    system = System(**{p.name: keys.pop(p.name) for p in OPTIONAL if p.name in keys})
    if "entries" in keys:
        keys["entries"] = as_law(keys["entries"]).without_unit()
    return N, tau, channel_of(keys | {"N": 2, "rate": 1}).entries, system


def _profiles(runs: Runs, counts: range, tau: float | None) -> list[Candidate]:
    found: list[Candidate] = []
    for N in counts:
        try:
            found.append(
                Candidate(N, tau, runs.log_likelihood(N, tau)) if tau else best_tau(runs, N)
            )
        except InputError:  # no computed method reaches this N
            if not found:
                raise
            break
        values = [one.log_likelihood for one in found]
        if len(found) > 2 and max(values[-2:]) < max(values) - _FAR_BELOW_BEST:
            break
    return found


def _warnings(
    runs: Runs, allowed: list[Candidate], most: int | None, longest: float, chance: float
) -> tuple[str, ...]:
    said, low, high = [], allowed[0].N, allowed[-1].N
    if chance < 0.05:
        said.append(
            f"even the best model does not fit these runs (p = {chance:.1g}), so N and tau may "
            "mean little. The runs may mix two populations, or the gaps may follow another law"
        )
    if math.isnan(chance):
        said.append("the runs are too few to test whether the model fits")
    if most and (high > low + 1 or np.ptp(runs.rates) == 0 < high - low):
        said.append(
            f"the data allow any N from {low} to {high}{' or more' * (high == most)}, each with "
            "its own tau. To tell them apart, measure at more rates, far apart: the mean time goes "
            "as the rate to the power −N"
        )
    elif high == most:
        said.append(f"N = {most} is the most that can be tried for this channel: it may be larger")
    if most and low == 2 and np.ptp(runs.rates) == 0:
        said.append(
            "at one rate, any clogging without memory reads as N = 2, whatever its cause, since "
            "it gives exponential times and geometric avalanches. Only several rates test the model"
        )
    if math.isinf(longest):
        said.append("the runs clog so soon that the data set no upper limit on tau: lower the rate")
    return tuple(said)


def _runs(
    times: Any,
    exits: Any,
    rate: Any,
    flags: dict[str, Any],
    tau: float | None,
    law: GapLaw,
    system: System,
) -> tuple[Runs, bool]:
    if (times is None) == (exits is None):
        raise InputError("give when each run clogged (times), or how many got through (exits)")
    if rate is None:
        raise InputError("give rate: one for all runs, or one for each")
    if not math.isfinite(law.mean) or law.has_atoms:
        raise InputError("a fit needs gaps with a density and a finite mean")
    rates = parse_times("rate", rate, -1)
    given = [] if times is None else parse_times("times", times)
    quantities = {name: PARAMETERS[name].quantities(v) for name, v in system.changed.items()}
    quantities |= {"rate": rates, "times": given, "tau": [Quantity.of(tau)] if tau else []}
    seconds = in_seconds(quantities)
    # Neither refusal nor the reopening of a single channel bears on the first blockage.
    idle = {"when_full"} if system.channels > 1 else {"when_full", "reopen_after"}
    related = {k: PARAMETERS[k].without_unit(v) for k, v in system.changed.items() if k not in idle}
    if related and exits is not None:
        raise InputError(f"with {' and '.join(related)} a fit needs times, and not exits")
    if exits is None:
        outcomes = np.array([time.value for time in given])
        _require(outcomes > 0, "its time must be positive")
    else:
        counts = _listed("exits", exits)
        outcomes = np.array([float(parse_number("exits", count)) for count in counts])
        _require((outcomes >= 0) & (outcomes % 1 == 0), "its exits must be a whole number from 0")
    stopped = _stopped(flags, len(outcomes))
    if len(rates) not in (1, len(outcomes)) or len(stopped) != len(outcomes):
        asked = " and ".join(["rate", *flags])
        raise InputError(f"{asked} must have a value for each of the {len(outcomes):,} runs")
    per_run = np.broadcast_to([one.value for one in rates], outcomes.shape)
    _require(per_run > 0, "its rate must be positive")
    if np.sum(~stopped) < 2:
        raise InputError("a fit needs at least two runs that clogged")
    # Runs that were stopped at a time limit all end at the longest time. If the clogs do that
    # instead, the flags are the wrong way round.
    ties = outcomes[~stopped]
    if stopped.any() and len(ties) > 2 and ties.min() == outcomes.max() > outcomes.min():
        given_as, meant = ("event", "censored") if "event" in flags else ("censored", "event")
        raise InputError(
            f"all {len(ties):,} runs that would count as clogged end at {ties[0]:g}, after the "
            f"others, so these seem to be the stopped ones: give the column as {meant} "
            f"(--{meant}), and not as {given_as}"
        )
    return Runs(outcomes, exits is None, per_run, stopped, law, related), seconds


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name} must hold a value for each run, not {shown(values)}")
    return list(values.tolist() if hasattr(values, "tolist") else values)


def _require(holds: Array, what: str) -> None:
    if not holds.all():
        raise InputError(f"run {np.argmin(holds) + 1}: {what}")


def _word(given: Any) -> str:
    return str(given).strip().lower().removesuffix(".0")


def _stopped(flags: dict[str, Any], count: int) -> Array:
    """For each run, whether it was stopped while still open."""
    if len(flags) > 1:
        raise InputError("give censored or event, not both: each is the opposite of the other")
    for name, given in flags.items():
        words = [_word(one) for one in _listed(name, given)]
        for word in set(words) - _YES - _NO - _STOPPED - _CLOGGED:
            raise InputError(f"{name} must be yes or no, 1 or 0, for each run, not {shown(word)}")
        # Beside the word "stopped" a blank is a run that clogged, and the other way round.
        blank_is_stop = set(words) - {""} <= _CLOGGED and any(words)
        blank_is_stop |= name == "event" and not _STOPPED & set(words)
        stops = _STOPPED | (_YES if name == "censored" else _NO - {""})
        return np.array([word in stops or (blank_is_stop and not word) for word in words], bool)
    return np.zeros(count, bool)


def check_flag_name(name: Any, censored: Any) -> None:
    """Refuse as `censored` a column of 1 and 0 whose name says that 1 means a clog."""
    is_event = _word(name) in _NAMES_OF_EVENTS
    if is_event and any(_word(one) in _YES for one in _listed("censored", censored)):
        raise InputError(
            f"in a column named {shown(name)}, 1 usually marks a run that clogged, while censored "
            "takes 1 for one that was stopped. If so, give it as event (--event). If 1 does mark "
            "a stopped run, rename the column"
        )
