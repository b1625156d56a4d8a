"""Every parameter of a channel, declared once, and the kinds of value that one can take.

Config keys and their schema, command-line options, the fields of `Channel`, dataset dims, table
columns, figure labels, store keys and random streams all follow from these rows. A row added to
`OPTIONAL` is "not applicable" to every method until that method lists it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import snap
from blockage.model.quantities import Quantity, Timed, parse_amount, parse_number, whole

NEVER, UNLIMITED = "never", "unlimited"
_INFINITY = ("inf", ".inf", "infinity")
MAX_WEIGHT = 10**15  # the largest N for a record, whose events may count as many bytes
MAX_N = 1_000_000
MAX_CHANNELS = 100_000
MAX_TRANSIT_CV = 100
MAX_SOURCES = 10**15
_STAYS_WITH_SPREAD = ("gamma", "lognormal", "diffusive")
SHAPED_LAWS = ("gamma", "weibull", "lognormal", "pareto", "geometric")


@dataclass(frozen=True)
class Count:
    """A whole number. If it may be `unlimited`, that word stands for infinity."""

    least: int
    most: int
    unlimited: bool = False

    def parse(self, name: str, value: Any, time_power: int | None) -> float:
        if type(value) is int and self.least <= value <= self.most:
            return value
        if self.unlimited and str(value).strip().lower() in (UNLIMITED, *_INFINITY):
            return math.inf
        number = parse_number(name, value) if isinstance(value, str) else value
        return whole(name, number, self.least, self.most)


@dataclass(frozen=True)
class Number:
    """A positive, finite number, time or rate. The flags also allow 0, or the word "never"."""

    zero: bool = False
    never: bool = False
    most: float = math.inf

    def parse(self, name: str, value: Any, time_power: int | None) -> float:
        if self.never and str(value).strip().lower() in (NEVER, *_INFINITY):
            return math.inf
        number = parse_amount(name, value, time_power, self.zero)
        if number > self.most:
            raise InputError(f"{name} must be at most {self.most:g}, not {shown(value)}")
        return number


@dataclass(frozen=True)
class Word:
    choices: tuple[str, ...]
    synonyms: Mapping[str, str] = field(default_factory=dict, hash=False)

    def parse(self, name: str, value: Any, time_power: int | None) -> str:
        word = str(value).strip().lower().replace("-", "_")
        if word not in (known := (*self.choices, *self.synonyms)):
            raise unknown(name, value, known)
        return self.synonyms.get(word, word)


@dataclass(frozen=True)
class Stay(Word):
    """The name of a law of stays or, from Python, a law itself or measured stays."""

    def parse(self, name: str, value: Any, time_power: int | None) -> Any:
        if isinstance(value, str):
            return super().parse(name, value, time_power)
        from blockage.model.distributions.from_scipy import as_stay  # the laws need NumPy

        return as_stay(value)


@dataclass(frozen=True)
class Pieces:
    """A schedule. A study has only one, so it cannot be an axis."""

    def parse(self, name: str, value: Any, time_power: int | None) -> Any:
        from blockage.model.schedule import parse_schedule  # a schedule needs NumPy

        return parse_schedule(value)


@dataclass(frozen=True)
class Condition:
    """When a parameter has a meaning, as a test on the value of the parameter named `on`."""

    on: str
    holds: Callable[[Any], bool]
    text: str
    strict: bool = False  # whether it is an error to give the parameter where the test fails
    required: bool = False  # whether it is an error to leave it out where the test holds


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    kind: Count | Number | Word | Pieces
    default: Any = None
    time_power: int | None = 0  # its unit is time to this power; None for a word
    symbol: str  # TeX
    long_name: str
    help: str
    aliases: tuple[str, ...] = ()
    condition: Condition | None = None

    def parse(self, value: Any) -> Any:
        """The checked value. With a unit it comes back as `Seconds` or `PerSecond`."""
        if value is None and self.default is None:
            return None
        return self.kind.parse(self.name, value, self.time_power)

    def matters(self, values: Mapping[str, Any]) -> bool:
        return self.condition is None or self.condition.holds(values[self.condition.on])

    @property
    def flags(self) -> list[str]:
        """Its options on the command line."""
        names = [name for name in (self.name, *self.aliases) if name.isascii()]
        return [f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}" for name in names]

    @property
    def choices(self) -> tuple[str, ...]:
        """The words that it may be. There are none if it is a number or a schedule."""
        return self.kind.choices if isinstance(self.kind, Word) else ()

    @property
    def is_axis(self) -> bool:
        return not isinstance(self.kind, Pieces)

    def quantities(self, value: Any) -> list[Quantity]:
        """The times or rates in a value, for the rule that all have a unit or none."""
        if value is None or not self.time_power:
            return []
        return [Quantity.of(v) for v in ([value] if self.is_axis else value.durations)]

    def in_units_of(self, value: Any, time: float) -> Any:
        """The value as plain numbers, with `time` as the unit of time."""
        if value is None or not self.time_power:
            return value
        if not self.is_axis:
            return value.in_units_of(float(time))
        return snap(value / time if self.time_power == 1 else value * time)

    def without_unit(self, value: Any) -> Any:
        """The value with its times and rates as plain numbers."""
        if value is not None and not self.is_axis:
            return value.in_units_of(1.0)
        return float(value) if isinstance(value, Timed) else value

    def as_json(self, value: Any) -> Any:
        """The value as JSON can hold it, for keys and digests."""
        if value is not None and not self.is_axis:
            return {"durations": list(value.durations), "factors": list(value.factors)}
        if isinstance(self.kind, Stay) and not isinstance(value, str):
            return list(value.identity)
        return value

    def as_label(self, value: Any) -> Any:
        """The value as a coordinate of a dataset, where a law goes by its name."""
        return getattr(value, "name", value)


# Every study has these dims, in this order.
CORE = (
    Parameter(
        name="distribution",
        kind=Word(
            ("exponential", *SHAPED_LAWS, "uniform", "empirical"), {"poisson": "exponential"}
        ),
        default="exponential",
        time_power=None,
        symbol=r"\psi",
        long_name="law of the gaps between entries",
        help="The law of the gaps: exponential (the default; also poisson), gamma, weibull, "
        "lognormal, pareto, uniform, geometric for time in slots, or empirical for measured gaps.",
    ),
    Parameter(
        name="alpha",
        aliases=("α",),
        kind=Number(),
        symbol=r"\alpha",
        long_name="shape of the gap law",
        help="The shape of a gamma, weibull, lognormal or pareto law. For geometric, the chance "
        "that a slot ends with an entry.",
        condition=Condition("distribution", lambda law: law in SHAPED_LAWS, "a law with a shape"),
    ),
    Parameter(
        name="N",
        kind=Count(2, MAX_N),
        symbol="N",
        long_name="number of particles inside that blocks the channel",
        help="The count inside that blocks: 11 if 10 are allowed.",
    ),
    Parameter(
        name="rate",
        aliases=("lambda", "λ"),
        kind=Number(),
        time_power=-1,
        symbol=r"\lambda",
        long_name="rate of the gap law, lambda",
        help="The law's rate, the inverse of its scale: 0.5, or with a unit, 3/min.",
    ),
    Parameter(
        name="tau",
        aliases=("τ",),
        kind=Number(),
        default=1.0,
        time_power=1,
        symbol=r"\tau",
        long_name="transit time",
        help="How long a particle stays: 1 by default, or with a unit, 60s.",
    ),
)

# At its default such a parameter is left out of keys and streams, so a new row changes no result.
# It is a dim only in the studies that name it.
OPTIONAL = (
    Parameter(
        name="transit",
        kind=Stay(("fixed", "exponential", *_STAYS_WITH_SPREAD)),
        default="fixed",
        time_power=None,
        symbol=r"\mathrm{stay}",
        long_name="law of a particle's stay",
        help="The law of a stay, with mean tau: fixed (the default), exponential, gamma, "
        "lognormal or diffusive.",
    ),
    Parameter(
        name="transit_cv",
        kind=Number(zero=True, most=MAX_TRANSIT_CV),
        symbol="c_v",
        long_name="standard deviation of a stay over its mean",
        help="The standard deviation over the mean of a gamma, lognormal or diffusive stay.",
        condition=Condition(
            "transit",
            lambda stay: stay in _STAYS_WITH_SPREAD,
            "a transit that is gamma, lognormal or diffusive",
            strict=True,
            required=True,
        ),
    ),
    Parameter(
        name="schedule",
        kind=Pieces(),
        time_power=1,
        symbol=r"\lambda(t)",
        long_name="durations and factors of a rate that changes and repeats",
        help="Factors on the rate that change and repeat, as duration=factor: 8h=0.2,10h=2,6h=0.5.",
    ),
    Parameter(
        name="reopen_after",
        kind=Number(zero=True, never=True),
        default=math.inf,
        time_power=1,
        symbol="w",
        long_name="duration of a blockage",
        help="How long a blockage lasts before the channel reopens empty; never by default.",
        condition=Condition(
            "when_full",
            lambda rule: rule == "block",
            "a channel that blocks: one that refuses entries never closes, so it cannot reopen",
            strict=True,
        ),
    ),
    Parameter(
        name="counter_rate",
        kind=Number(zero=True),
        default=0.0,
        time_power=-1,
        symbol=r"\lambda_c",
        long_name="rate of the stream from the other end",
        help="The rate of a stream from the other end. Two particles that meet block.",
    ),
    Parameter(
        name="channels",
        kind=Count(1, MAX_CHANNELS),
        default=1,
        symbol="M",
        long_name="number of channels side by side",
        help="Identical channels side by side, which share the rate; 1 by default.",
    ),
    Parameter(
        name="routing",
        kind=Word(("open", "any")),
        default="open",
        time_power=None,
        symbol=r"\mathrm{routing}",
        long_name="channels among which an entry picks",
        help="An entry picks among the open channels (the default), or among any and is lost at "
        "a blocked one.",
        condition=Condition("channels", lambda count: count > 1, "several channels"),
    ),
    Parameter(
        name="when_full",
        kind=Word(("block", "refuse", "refuse_and_count")),
        default="block",
        time_power=None,
        symbol=r"\mathrm{when\ full}",
        long_name="what becomes of an entry that finds the channel full",
        help="What an entry does that finds N - 1 inside: block the channel (the default); "
        "refuse, to be turned away without a trace; or refuse_and_count, to be turned away but "
        "count as inside like any other.",
    ),
    Parameter(
        name="sources",
        kind=Count(1, MAX_SOURCES, unlimited=True),
        default=math.inf,
        symbol="M_s",
        long_name="number of sources that share the rate",
        help="Entries come from this many sources (disks, tubes, callers), which share the rate. "
        "An entry from a source that is already inside is ignored. Unlimited by default.",
    ),
)

PARAMETERS = {parameter.name: parameter for parameter in CORE + OPTIONAL}


def blocking_count(N: Any, allowed: Any, names: tuple[str, str] = ("N", "allowed")) -> Any:
    """N, from itself or from the count allowed inside, which is one less. None if neither is given.

    `names` are the two as the user spells them.
    """
    if allowed is None:
        return N
    if N is not None:
        raise InputError(
            f"give {names[0]} or {names[1]}, not both: {names[1]} is the most that may be inside, "
            f"and {names[0]} is one more"
        )
    # A limit in weight may be far above MAX_N, so that is checked where N is used.
    return Count(1, MAX_WEIGHT - 1).parse(names[1], allowed, 0) + 1


def named_law(distribution: Any, rate: Any, alpha: Any, normalise: bool) -> Any:
    """A built-in law of the gaps, from what the user has typed."""
    from blockage.model.distributions.parametric import LAWS, make_law

    if (name := PARAMETERS["distribution"].parse(distribution)) not in LAWS:
        raise InputError(f"the {name} law is made from measured gaps, and not by its name")
    if alpha is not None and name not in SHAPED_LAWS:
        raise InputError(f"the {name} law has no shape: drop alpha, or set distribution")
    return make_law(name, rate, alpha and PARAMETERS["alpha"].parse(alpha), normalise)
