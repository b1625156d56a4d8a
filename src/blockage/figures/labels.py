"""The text of axes and legends. A parameter's name and symbol come from `model.parameters`."""

import math
from numbers import Real
from typing import Any

from blockage.model.observables import OBSERVABLES
from blockage.model.parameters import PARAMETERS
from blockage.model.quantities import readable_unit

_METHODS = {
    "rare_event": "rare event",
    "kernel_lower": "lower kernel",
    "kernel_upper": "upper kernel",
    "erlang_lower": "Erlang bound",
    "asymptotic": "asymptote",
    "auto": "computed",
}
_LAWS = {"exponential": "Poisson", "weibull": "Weibull", "pareto": "Pareto"}
# The dims of observables, and shorter words than the table's.
_DIM_WORDS = {"t": "time", "n": "entries", "m": "exits", "N": "blocking count"}
# Shorter names for the observables whose long names would not fit on the y axis.
_OBSERVABLE_WORDS = {
    "mean_time": "mean blocking time",
    "mean_exits": "exits before blockage",
    "exited": "exits",
    "entered_open": "open after $n$ entries",
    "exited_blocked": "blocked after $m$ exits",
}
# These symbols are not the paper's, so a legend says what they are.
_KEY_WORDS = {"reopen_after": "closed for", "channels": "channels", "sources": "sources"}
_KEY_WORDS |= {"counter_rate": "counter rate"}
_DIGITS = range(4, 18)


def literal(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def method_label(method: str) -> str:
    return _METHODS.get(method, literal(method))


def time_power(dim: str) -> int:
    return (PARAMETERS[dim].time_power or 0) if dim in PARAMETERS else int(dim == "t")


def dim_words(dim: str) -> str:
    return _DIM_WORDS.get(dim) or (PARAMETERS[dim].long_name if dim in PARAMETERS else dim)


def _symbol(dim: str) -> str | None:
    """None for a dim that the user has added."""
    if dim in PARAMETERS:
        return PARAMETERS[dim].symbol
    return dim if dim in _DIM_WORDS else None


def digits_for(values: list[Any]) -> int:
    """The significant digits that tell these values apart."""
    numbers = {value for value in values if isinstance(value, float)}
    enough = (d for d in _DIGITS if len({f"{n:.{d}g}" for n in numbers}) == len(numbers))
    return next(enough, _DIGITS[0])


def _number(value: Any, digits: int) -> str:
    if math.isinf(value):
        return r"\infty"
    if isinstance(value, int):
        return str(value)
    mantissa, _, power = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa}\times 10^{{{int(power)}}}" if power else mantissa


def setting(
    dim: str, value: Any, seconds: bool, digits: int = _DIGITS[0], name: str | None = None
) -> str:
    """One value of a dim, as in a legend. `name` is the user's for the dim."""
    if dim == "distribution":
        return _LAWS.get(value, literal(value))
    symbol, unit = _symbol(dim), ""
    if not isinstance(value, Real):
        word = literal(value).replace("_", " ") if symbol else literal(value)
        return f"${symbol}$: {word}" if symbol and not name else f"{name or literal(dim)} = {word}"
    if seconds and time_power(dim) and math.isfinite(value):
        number = float(value)
        unit, factor = readable_unit(number, 1) if time_power(dim) > 0 else rate_unit(number)
        value = number * factor
    if name or not symbol:
        return f"{name or literal(dim)} = ${_number(value, digits)}$ {unit}".strip()
    return f"{_KEY_WORDS.get(dim, '')} ${symbol}={_number(value, digits)}$ {unit}".strip()


def rate_unit(rate: float) -> tuple[str, float]:
    """A name, and the factor that converts to it."""
    for name, hertz in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if rate >= hertz:
            return name, 1 / hertz
    return readable_unit(rate, -1)


def _quantity(words: str, symbol: str, power: int, in_taus: bool, unit: str | None) -> str:
    if power and in_taus:
        return rf"{words} ${symbol}/\tau$" if power == 1 else rf"{words} $\tau\,{symbol}$"
    if power and unit:
        return f"{words} ${symbol}$ " + ("(/s)" if (power, unit) == (-1, "s") else f"({unit})")
    return f"{words} ${symbol}$"


def axis_label(dim: str, in_taus: bool, unit: str | None) -> str:
    if dim == "rate":
        return r"load $\lambda\tau$" if in_taus else _quantity("rate", r"\lambda", -1, False, unit)
    if (symbol := _symbol(dim)) is None:
        return literal(dim)
    return _quantity(dim_words(dim), symbol, time_power(dim), in_taus, unit)


def observable_label(name: str, in_taus: bool, unit: str | None) -> str:
    observable = OBSERVABLES[name]
    words = _OBSERVABLE_WORDS.get(name, name.replace("_", " "))
    return _quantity(words, observable.symbol, observable.time_power, in_taus, unit)
