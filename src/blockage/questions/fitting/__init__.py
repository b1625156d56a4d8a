"""Fitting N and τ to measured clogs, by maximum likelihood with right-censored runs."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.exponential import Exponential
from blockage.model.distributions.from_scipy import as_law
from blockage.model.errors import InputError, issue_warnings, shown
from blockage.model.floats import Array
from blockage.model.parameters import PARAMETERS
from blockage.model.quantities import Quantity, in_seconds, parse_number, parse_rate, parse_times
from blockage.model.unit_objects import in_base_unit
from blockage.questions.fitting.likelihood import (
    WITHIN,
    Candidate,
    Runs,
    best_tau,
    p_value,
    tau_interval,
)

if TYPE_CHECKING:
    from blockage.figures.fit import Picture

# The largest N that is tried, and that may be given.
_MOST_TRIED, _MOST_GIVEN = 40, 200
# The largest N that can be computed for non-Poisson gaps: 4 from times (True), 5 from exits.
_MOST_FOR_OTHER_GAPS = {True: 4, False: 5}
# The search over N ends once two log-likelihoods in a row are this far below the best.
_FAR_BELOW_BEST = 10
_YES = {"1", "true", "t", "yes", "y", "censored", "open", "stopped"}
_NO = {"0", "false", "f", "no", "n", "", "clogged", "blocked", "jammed"}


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

    def _picture(self) -> "Picture":
        from blockage.questions.fitting.picture import picture

        runs, seconds = vars(self)["_asked"]
        return picture(runs, self.candidates, seconds)


def fit(
    times: Any = None,
    *,
    exits: Any = None,
    rate: Any = None,
    censored: Any = None,
    N: int | None = None,
    tau: Any = None,
    entries: Any = None,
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
    N : int, optional
        Fixes the count that blocks.
    tau : time, optional
        Fixes the stay.
    entries : GapLaw or frozen scipy.stats law, optional
        The law of the gaps, Poisson by default. Its own rate is replaced by `rate`.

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
    found = find_fit(times, exits, rate, censored, N, tau, entries)[0]
    issue_warnings(found.warnings)
    return found


def find_fit(
    times: Any, exits: Any, rate: Any, censored: Any, N: Any, tau: Any, entries: Any
) -> tuple[Fit, bool]:
    """The fit, and whether its times are in seconds."""
    law = (Exponential(1) if entries is None else as_law(entries)).without_unit().at_rate(1)
    N, tau = (None if v is None else PARAMETERS[k].parse(v) for k, v in (("N", N), ("tau", tau)))
    runs, seconds = _runs(times, exits, rate, censored, tau, law)
    most = _MOST_TRIED if law.is_poisson else _MOST_FOR_OTHER_GAPS[runs.are_times]
    if N is not None and (limit := _MOST_GIVEN if law.is_poisson else most) < N:
        gaps = "Poisson entries" if law.is_poisson else f"{law.name} gaps"
        raise InputError(f"with {gaps} a fit reaches N = {limit}, and not {N}")
    profiles = _profiles(runs, range(2, most + 1) if N is None else range(N, N + 1), tau)
    best = max(profiles, key=lambda one: one.log_likelihood)
    allowed = [one for one in profiles if one.log_likelihood >= best.log_likelihood - WITHIN]
    ends = [(tau, tau)] if tau else [tau_interval(runs, one) for one in allowed]
    # N counts as a fitted degree of freedom only if neighbouring values fit nearly as well.
    chance = p_value(runs, best, fitted=(tau is None) + (len(allowed) > 2))
    low, high = min(end[0] for end in ends), max(end[1] for end in ends)
    said = _warnings(runs, allowed, most if N is None else None, high, chance)
    best_tau_found = Quantity(best.tau, seconds).as_number(1)
    found = Fit(
        best.N, allowed[0].N, allowed[-1].N, best_tau_found, low, high, profiles, chance, said
    )
    object.__setattr__(found, "_asked", (runs, seconds))
    return found, seconds


def _profiles(runs: Runs, counts: range, tau: float | None) -> list[Candidate]:
    found: list[Candidate] = []
    for N in counts:
        found.append(Candidate(N, tau, runs.log_likelihood(N, tau)) if tau else best_tau(runs, N))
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
        said.append(f"N = {most} is the most that can be tried with these gaps: it may be larger")
    if math.isinf(longest):
        said.append("the runs clog so soon that the data set no upper limit on tau: lower the rate")
    return tuple(said)


def _runs(
    times: Any, exits: Any, rate: Any, censored: Any, tau: float | None, law: GapLaw
) -> tuple[Runs, bool]:
    if (times is None) == (exits is None):
        raise InputError("give when each run clogged (times), or how many got through (exits)")
    if rate is None:
        raise InputError("give rate: one for all runs, or one for each")
    if not math.isfinite(law.mean) or law.has_atoms:
        raise InputError("a fit needs gaps with a density and a finite mean")
    rates = _rates(rate)
    given = [] if times is None else parse_times("times", times)
    seconds = in_seconds({"rate": rates, "times": given, "tau": [Quantity.of(tau)] if tau else []})
    if exits is None:
        outcomes = np.array([time.value for time in given])
        _require(outcomes > 0, "its time must be positive")
    else:
        counts = _listed("exits", exits)
        outcomes = np.array([float(parse_number("exits", count)) for count in counts])
        _require((outcomes >= 0) & (outcomes % 1 == 0), "its exits must be a whole number from 0")
    stopped = np.zeros(len(outcomes), bool)
    if censored is not None:
        stopped = np.array([_is_yes(word) for word in _listed("censored", censored)], bool)
    if len(rates) not in (1, len(outcomes)) or len(stopped) != len(outcomes):
        raise InputError(f"rate and censored need a value for each of the {len(outcomes):,} runs")
    per_run = np.broadcast_to([one.value for one in rates], outcomes.shape)
    _require(per_run > 0, "its rate must be positive")
    if np.sum(~stopped) < 2:
        raise InputError("a fit needs at least two runs that clogged")
    return Runs(outcomes, exits is None, per_run, stopped, law), seconds


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name} must hold a value for each run, not {shown(values)}")
    return list(values.tolist() if hasattr(values, "tolist") else values)


def _rates(rate: Any) -> list[Quantity]:
    if (per_second := in_base_unit("rate", rate, -1)) is not None:
        return [Quantity(value, True) for value in per_second.ravel().tolist()]
    is_one = isinstance(rate, str) or not np.iterable(rate)
    return [parse_rate("rate", one) for one in ([rate] if is_one else _listed("rate", rate))]


def _require(holds: Array, what: str) -> None:
    if not holds.all():
        raise InputError(f"run {np.argmin(holds) + 1}: {what}")


def _is_yes(given: Any) -> bool:
    word = str(given).strip().lower().removesuffix(".0")
    if word not in _YES | _NO:
        raise InputError(f"censored must be yes or no, 1 or 0, for each run, not {shown(given)}")
    return word in _YES
