"""`Channel`: the parameters of one system, checked and converted to plain numbers."""

from dataclasses import InitVar, dataclass
from typing import Any

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import EMPIRICAL
from blockage.model.distributions.from_scipy import as_law
from blockage.model.distributions.stays import stay_law
from blockage.model.errors import InputError
from blockage.model.floats import TIE
from blockage.model.parameters import MAX_N, PARAMETERS, blocking_count
from blockage.model.quantities import Quantity, in_seconds
from blockage.model.system import System

# Every time over τ, and every rate times τ, stays within this factor of 1.
_RANGE = 1e100


class _FromN(int):
    """An `allowed` that was worked out from N, and not given.

    `dataclasses.replace(channel, N=…)` passes the old `allowed` too, which must then be ignored.
    """


@dataclass(frozen=True, kw_only=True, repr=False)
class Channel(System):
    """Particles enter after gaps drawn from `entries` and stay for `tau`; `N` at once block it.

    The channel is empty at t = 0. With a fixed stay, an entry blocks it when it comes strictly less
    than `tau` after the entry N − 1 places before it. Times and rates are plain numbers in any one
    unit, or all have a unit: a text like "60s" or "3/min", a time difference or a Pint quantity.
    They are then held in seconds.

    Parameters
    ----------
    N : int
        The count inside that blocks, from 2 to 1,000,000. With `counter_rate` it may be left out,
        and is then the largest.
    allowed : int
        In place of N: the most that may be inside at once, N − 1.
    tau : time, default 1
        How long a particle stays, on average.
    entries : GapLaw or frozen scipy.stats law
        The law of the gaps between entries.
    transit : name, GapLaw, frozen scipy.stats law or sequence of times, default "fixed"
        The law of a stay (the service time): "fixed", "exponential", "gamma", "lognormal",
        "diffusive", any law, or measured stays. It sets only the shape, and is rescaled to the
        mean `tau`.
    transit_cv : float
        The standard deviation of a stay over its mean, for "gamma", "lognormal" and "diffusive".
    schedule : Schedule
        Factors on the rate that change and repeat.
    reopen_after : time, default never
        How long a blockage lasts.
    counter_rate : rate, default 0
        The rate of an independent stream from the other end.
    channels : int, default 1
        Identical channels side by side, which share the entries.
    routing : {"open", "any"}
        Whether an entry picks among the open channels, or among any.
    when_full : {"block", "refuse", "refuse_and_count"}
        What an entry does that finds N − 1 inside: it blocks the channel; it is turned away and
        leaves no trace; or it is turned away, but stays and counts like any other.
    sources : int, default unlimited
        Each entry comes from one of this many sources, at random, and is ignored if that source is
        already inside. The rate is that of them all.

    Examples
    --------
    >>> import blockage
    >>> blockage.Channel(N=11, tau="1min", entries=blockage.Exponential(rate="3/min"))
    Channel(N=11, tau=60.0, entries=Exponential(rate=0.05))
    """

    N: int = None  # type: ignore[assignment]
    allowed: InitVar[Any] = None
    tau: Any = 1.0
    entries: GapLaw

    def __post_init__(self, allowed: Any) -> None:
        super().__post_init__()
        is_copied = isinstance(allowed, _FromN) and self.N is not None
        N = self.N if is_copied else blocking_count(self.N, allowed)
        if N is None and not self.counter_rate:
            raise InputError("give N, the count inside that blocks the channel, or allowed")
        N, tau = MAX_N if N is None else PARAMETERS["N"].parse(N), PARAMETERS["tau"].parse(self.tau)
        vars(self).update(N=N, allowed=_FromN(N - 1), tau=tau, entries=as_law(self.entries))
        quantities = self.quantities
        in_seconds(quantities)
        if not 1 / _RANGE <= self.entries.scale / self.tau <= _RANGE:
            raise InputError("rate × tau must lie between 1e-100 and 1e100")
        for name in self.changed:
            for value, _ in quantities[name]:
                power = PARAMETERS[name].time_power
                ratio = value / self.tau if power == 1 else value * self.tau
                if value and not 1 / _RANGE <= ratio <= _RANGE:
                    scaled = f"{name} {'/' if power == 1 else '×'} tau"
                    raise InputError(f"{scaled} must lie between 1e-100 and 1e100")

    def __repr__(self) -> str:
        rest = "".join(f", {name}={value!r}" for name, value in self.changed.items())
        return f"Channel(N={self.N}, tau={self.tau!r}, entries={self.entries!r}{rest})"

    @property
    def quantities(self) -> dict[str, list[Quantity]]:
        """Its times and rates by name, to be checked for units together with others."""
        values = {"rate": self.entries.rate, "tau": self.tau} | self.changed
        found = {name: PARAMETERS[name].quantities(value) for name, value in values.items()}
        has_own_rate = self.entries.is_builtin and self.entries.name != EMPIRICAL
        return found if has_own_rate else {"entries": found.pop("rate")} | found

    @property
    def can_block(self) -> bool:
        """False only if it is certain never to block, or never to refuse an entry."""
        if self.sources < self.N:
            return False
        if self.counter_rate:
            return True
        longest_stay = self.tau * stay_law(self).largest
        return (self.N - 1) * self.entries.smallest < self.peak_factor * longest_stay * (1 - TIE)
