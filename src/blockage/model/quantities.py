"""Reading and checking numbers as people give them, with or without a unit of time."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from blockage.model.errors import InputError, shown
from blockage.model.floats import Array, snap

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?"
_TIME = re.compile(rf"({_NUMBER})\s*([^\W\d]+)")
# A rate may name what it counts, as in 5 req/s. Other words are refused, or 5k/s would mean 5/s.
_THINGS = "req|request|call|event|count|ct|hit|query|queries|msg|message|packet|pkt|job|op|token"
_THINGS += "|transaction|tx|arrival|entry|entries|particle|failure|error|trigger|grain|customer"
_RATE = re.compile(
    rf"({_NUMBER})\s*(?i:(?:{_THINGS})s?\s*)?(?:/|\bper\b)\s*({_NUMBER})?\s*([^\W\d]+)"
)
_YEAR = 31557600  # 365.25 days
# Only the units that people use. With every SI prefix, 24hs would be hectoseconds and not hours.
_SPELLINGS = {
    1e-15: "fs femtosecond",
    1e-12: "ps psec picosecond",
    1e-9: "ns nsec nanosecond",
    1e-6: "us µs μs usec µsec μsec microsecond",
    1e-3: "ms msec millisecond",
    1: "s sec second",
    60: "min minute",
    1000: "ks",
    3600: "h hr hrs hour",
    86400: "d day",
    604800: "w wk wks week",
    _YEAR / 12: "month",
    _YEAR: "y yr yrs year",
    _YEAR * 10: "decade",
    _YEAR * 100: "century centuries",
    _YEAR * 1e3: "ka kyr",
    _YEAR * 1e6: "Ma Myr",
    _YEAR * 1e9: "Ga Gyr",
}
_SECONDS = {name: float(length) for length, names in _SPELLINGS.items() for name in names.split()}
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_OTHER_RATES = {"nHz": 1e-9, "uHz": 1e-6, "µHz": 1e-6, "μHz": 1e-6, "mHz": 1e-3, "THz": 1e12}
_OTHER_RATES |= {"mBq": 1e-3, "Bq": 1.0, "kBq": 1e3, "MBq": 1e6, "GBq": 1e9}
_PER_SECOND = {"hz": 1, "khz": 1e3, "ghz": 1e9, "rps": 1, "qps": 1, "tps": 1, "cps": 1, "pps": 1}
_PER_SECOND |= {"kcps": 1e3, "rpm": 1 / 60, "qpm": 1 / 60, "tpm": 1 / 60, "cpm": 1 / 60}
_READABLE: list[tuple[str, float]] = [("years", _YEAR), ("days", 86400), ("h", 3600)]
_READABLE += [("min", 60), ("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)]


class Timed(float):
    """A number that was given with a unit, now in seconds or per second.

    The type records that, so the value keeps its unit when `dataclasses.replace` passes it back.
    """

    time_power: int


class Seconds(Timed):
    time_power = 1


class PerSecond(Timed):
    time_power = -1


class Quantity(NamedTuple):
    value: float  # in seconds or per second, if it has a unit
    has_unit: bool

    @classmethod
    def of(cls, number: float) -> "Quantity":
        return cls(float(number), isinstance(number, Timed))

    def as_number(self, time_power: int) -> float:
        """The value as a float, which is `Timed` if it has a unit."""
        if not self.has_unit:
            return self.value
        return Seconds(self.value) if time_power == 1 else PerSecond(self.value)


def as_float(value: object) -> float:
    """NaN for anything but a real number."""
    # NumPy counts a timedelta64 among the integers.
    is_duration = type(value).__name__ == "timedelta64"
    if isinstance(value, bool) or is_duration or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def positive(name: str, value: object) -> float:
    number = as_float(value)
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {shown(value)}")
    return number


def fraction(name: str, value: object) -> float:
    number = as_float(value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {shown(value)}")
    return number


def whole(name: str, value: object, least: int, most: int) -> int:
    number = as_float(value)
    if number.is_integer():
        integer = int(value) if isinstance(value, numbers.Integral) else int(number)
        if least <= integer <= most:
            return integer
    top = f"{most:,}" if most < 10**10 else f"{most:.2g}"
    raise InputError(f"{name} must be a whole number from {least} to {top}, not {shown(value)}")


def _tidy(text: object) -> str:
    return str(text).strip().replace("−", "-")


def parse_number(name: str, text: object) -> float | int:
    """A plain number. Whole ones stay exact, however long, and 010 is ten."""
    if not isinstance(text, str) and math.isfinite(number := as_float(text)):
        return int(text) if isinstance(text, numbers.Integral) else number
    word = _tidy(text) if isinstance(text, str) else ""
    word = re.sub(r"(?<=\d)_(?=\d{3})", "", word)
    if not re.fullmatch(_NUMBER, word):
        hint = ", with a point for decimals and no commas" if "," in word else ""
        raise InputError(f"{name} must be a finite number{hint}, not {shown(text)}")
    exact = Decimal(word)
    is_whole = exact == exact.to_integral_value() and exact.adjusted() < 80
    return int(exact) if is_whole else float(word)


def parse_fraction(name: str, text: object) -> float:
    word = _tidy(text)
    return parse_number(name, word[:-1]) / 100 if word.endswith("%") else parse_number(name, text)


def parse_share(name: str, text: object) -> float:
    """A number between 0 and 1, or a percentage."""
    return fraction(name, parse_fraction(name, text))


def known_seconds_in(unit: str) -> float | None:
    """The length of a unit of time, if it is one. A word, unlike a symbol, may be a plural."""
    word = unit.lower().removesuffix("s")
    return _SECONDS.get(unit) or (_SECONDS.get(word) if len(word) > 2 else None)


def seconds_in(unit: str, name: str = "") -> float:
    """The same, but an error if it is none. The message starts with any `name` of the quantity."""
    if seconds := known_seconds_in(unit):
        return seconds
    cause = f"{shown(unit)} is not a unit of time; use one like ms, s, min, h, day, year"
    if unit in ("m", "M"):
        cause = f"does {unit!r} mean minutes? Write min for minutes, or month, or ms"
    raise InputError(f"{name}: {cause}" if name else cause)


def _from_object(name: str, value: object, time_power: int) -> Quantity | None:
    if isinstance(value, Timed):
        if value.time_power != time_power:
            raise InputError(f"{name} must be a {'time' if time_power == 1 else 'rate'}")
        return Quantity.of(value)
    if isinstance(value, str | int | float):
        return None
    from blockage.model.unit_objects import in_base_unit

    if (converted := in_base_unit(name, value, time_power)) is None:
        return None
    if converted.ndim:
        raise InputError(f"{name} must be one value, not {converted.size}")
    return Quantity(snap(float(converted)), True)


def parse_time(name: str, text: object) -> Quantity:
    """A number, a text like 60s, a time difference or a Pint quantity."""
    if found := _from_object(name, text, 1):
        return found
    if isinstance(text, str) and (match := _TIME.fullmatch(_tidy(text))):
        return Quantity(snap(float(match[1]) * seconds_in(match[2], name)), True)
    if isinstance(text, str) and _RATE.fullmatch(_tidy(text)):
        raise InputError(f"{name} is a time, like 60s, but {shown(text)} is a rate")
    return Quantity(float(parse_number(name, text)), False)


def parse_times(name: str, given: Any, time_power: int = 1) -> list[Quantity]:
    """One time or any collection of them, flattened. With a `time_power` of −1 they are rates."""
    import numpy as np

    from blockage.model.unit_objects import in_base_unit

    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked values: leave them out")
    if (seconds := in_base_unit(name, given, time_power)) is not None:
        return [Quantity(snap(value), True) for value in seconds.ravel().tolist()]
    parse = parse_time if time_power == 1 else parse_rate
    if hasattr(given, "__array__") and not isinstance(given, np.generic):
        return [parse(name, item) for item in np.asarray(given).ravel().tolist()]
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping | set):
        return [time for item in given for time in parse_times(name, item, time_power)]
    return [parse(name, given)]


def parse_sequence(name: str, given: Any) -> tuple[Array, bool]:
    """Many lengths of time as a flat array, and whether they had units and so are in seconds.

    Every value is looked at, since NumPy would drop the units of a list that mixes them with 0.
    Whole numbers stay whole. `name` is that of one value, such as "gap".
    """
    import numpy as np

    from blockage.model.unit_objects import in_base_unit

    not_flat = InputError(f"{name}s must be a flat sequence of at least one number")
    values = in_base_unit(f"{name}s", given, 1)
    has_unit = values is not None
    if values is None:
        items = np.asarray(given) if hasattr(given, "__array__") else given
        if not isinstance(items, Sequence | np.ndarray) or isinstance(items, str | bytes):
            raise not_flat
        if isinstance(items, np.ndarray) and (items.ndim != 1 or items.dtype.kind in "fiub"):
            values = items
        elif (types := set(map(type, items))) & {list, tuple, np.ndarray}:
            raise not_flat
        elif np.timedelta64 in types or not all(issubclass(t, numbers.Number) for t in types):
            times = [parse_time(f"{name} {place}", item) for place, item in enumerate(items, 1)]
            values = np.array([time.value for time in times])
            has_unit = in_seconds({f"{name}s": times})
        else:
            values = np.asarray(items)
    if values.ndim != 1 or not len(values):
        raise not_flat
    try:
        return values if values.dtype.kind in "fiu" else values.astype(float), has_unit
    except (TypeError, OverflowError):
        raise not_flat from None


def parse_rate(name: str, text: object) -> Quantity:
    """A number, a text like 3/min, or a Pint quantity."""
    if found := _from_object(name, text, -1):
        return found
    if isinstance(text, str) and (match := _RATE.fullmatch(_tidy(text))):
        span = float(match[2] or 1) * seconds_in(match[3], name)
        return Quantity(snap(float(match[1]) / span) if span > 0 else math.nan, True)
    if isinstance(text, str) and (match := _TIME.fullmatch(_tidy(text))):
        hertz = (_HERTZ | _OTHER_RATES).get(match[2]) or _PER_SECOND.get(match[2].lower())
        if match[2] in ("mhz", "Mhz", "MHZ"):
            raise InputError(f"{name}: write MHz for megahertz, or mHz for millihertz")
        if hertz is None:
            raise InputError(f"{name} must be a rate, like 3/min or 2kHz, not {shown(text)}")
        return Quantity(snap(float(match[1]) * hertz), True)
    return Quantity(float(parse_number(name, text)), False)


def parse_amount(name: str, value: Any, time_power: int | None, zero: bool = False) -> float:
    """A positive number, time (power 1) or rate (power −1); with a unit it comes back `Timed`."""
    # A fast path, for the many channels of a study.
    if type(value) is float and 0 < value < math.inf:
        return snap(value)
    if time_power:
        number, has_unit = (parse_time if time_power == 1 else parse_rate)(name, value)
    else:
        number, has_unit = float(parse_number(name, value)), False
    if zero and number < 0:
        raise InputError(f"{name} must not be negative, but is {shown(value)}")
    if not (zero and number == 0):
        positive(name, number if isinstance(value, str) or has_unit else value)
    return Quantity(snap(number), has_unit).as_number(time_power or 0)


def in_seconds(quantities: Mapping[str, list[Quantity]]) -> bool:
    """Whether the quantities have units. Raise unless all do or none does, 0 and never aside."""
    first: dict[bool, str] = {}
    for name, values in quantities.items():
        for value, has_unit in values:
            if has_unit or (value and value != math.inf):
                first.setdefault(has_unit, name)
    if len(first) == 2:
        which = f"{first[True]} has a unit but {first[False]} has none"
        if first[True] == first[False]:
            which = f"only some values of {first[True]} have a unit"
        raise InputError(f"{which}: give a unit to every time and rate, or to none")
    return True in first


class Units(NamedTuple):
    """The units that a question was asked in, so that its answer can be given in the same."""

    seconds: bool  # whether it has units at all
    times: tuple[tuple[str, float], ...] = ()  # names, with their lengths in seconds
    rate: tuple[str, float] | None = None  # a name like "/min", and the time that it is per
    typed_times: tuple[tuple[float, float], ...] = ()  # in seconds, with the length of their unit

    @classmethod
    def typed(cls, seconds: bool, times: Iterable[object], rate: object = None) -> "Units":
        """From the texts of times, and of a rate, that have been parsed without error."""
        matches = filter(None, (_TIME.fullmatch(_tidy(time)) for time in times))
        given = tuple((parse_time("", match[0]).value, seconds_in(match[2])) for match in matches)
        lengths = {length for _, length in given}
        names = {length: name for name, length in [("weeks", _SECONDS["w"]), *_READABLE]}
        own = tuple((names[length], length) for length in sorted(lengths & names.keys())[::-1])
        per = None
        if match := _RATE.fullmatch(_tidy(rate)):
            per = f"/{match[3]}", seconds_in(match[3])
        elif match := _TIME.fullmatch(_tidy(rate)):
            is_hertz = match[2].lower().endswith("hz")
            per = ("Hz", 1) if is_hertz else (match[2], 1 / parse_rate("", f"1{match[2]}").value)
        return cls(seconds, own, per, given)

    def of(self, value: float, time_power: int) -> tuple[str, float]:
        """A unit for a time (power 1) or a rate (power −1), and the factor to convert to it."""
        if not (self.seconds and time_power):
            return "", 1.0
        if time_power < 0 and self.rate and self.rate[0] == "Hz":
            reached = (name for name, hertz in _HERTZ.items() if value >= hertz)
            name = max(reached, key=_HERTZ.__getitem__, default="Hz")
            return name, 1 / _HERTZ[name]
        if time_power < 0 and self.rate:
            return self.rate
        for name, length in self.times if time_power > 0 else ():
            if 1 <= value / length < 100 or (value, length) in self.typed_times:
                return name.removesuffix("s") if value == length > 3600 else name, 1 / length
        return readable_unit(value, time_power)


NO_UNITS = Units(False)


def readable_unit(value: float, time_power: int) -> tuple[str, float]:
    """A unit that suits a time (power 1) or a rate (power −1), and the factor to convert to it."""
    if not time_power:
        return "", 1.0
    if not 0 < value < math.inf:
        name, seconds = "s", 1.0
    elif time_power > 0:
        fitting = (u for u in _READABLE if value >= 1.5 * u[1] or (u[0] == "s" and value >= 1))
        name, seconds = next(fitting, _READABLE[-1])
    else:
        name, seconds = next((u for u in _READABLE[4::-1] if value * u[1] >= 1), _READABLE[0])
    return (name, 1 / seconds) if time_power > 0 else ("/" + (name.rstrip("s") or "s"), seconds)
