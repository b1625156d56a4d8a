"""Every parameter of a channel, declared once.

Config keys and their schema, command-line options, the fields of `Channel`, dataset dims, table
columns, figure labels, store keys and random streams all follow from these rows. A row added to
`OPTIONAL` is "not applicable" to every method until that method lists it.
"""

import math
from typing import Any

from blockage.model.errors import InputError
from blockage.model.parameter_kinds import Condition, Count, Number, Parameter, Pieces, Stay, Word

MAX_WEIGHT = 10**15  # the largest N for a record, whose events may count as many bytes
MAX_N = 1_000_000
MAX_CHANNELS = 100_000
MAX_TRANSIT_CV = 100
MAX_SOURCES = 10**15
_STAYS_WITH_SPREAD = ("gamma", "lognormal", "diffusive")
SHAPED_LAWS = ("gamma", "weibull", "lognormal", "pareto", "geometric")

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
    from blockage.model.distributions.table import LAWS, make_law

    if (name := PARAMETERS["distribution"].parse(distribution)) not in LAWS:
        raise InputError(f"the {name} law is made from measured gaps, and not by its name")
    if alpha is not None and name not in SHAPED_LAWS:
        raise InputError(f"the {name} law has no shape: drop alpha, or set distribution")
    return make_law(name, rate, alpha and PARAMETERS["alpha"].parse(alpha), normalise)
