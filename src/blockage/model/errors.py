"""The exception and the warning that users see, and the checks that raise them."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable

_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxother, _SHORT.maxlevel = 60, 60, 2


class InputError(ValueError):
    """Bad input. The message is one line and names the cause."""


class BlockageWarning(UserWarning):
    """A value is missing, or needs care before it is quoted."""


def shown(value: object) -> str:
    """A user's value, short and on one line."""
    return _SHORT.repr(value)


def _real(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def positive(name: str, value: object) -> float:
    number = _real(value)
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {shown(value)}")
    return number


def fraction(name: str, value: object) -> float:
    number = _real(value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {shown(value)}")
    return number


def whole(name: str, value: object, least: int, most: int) -> int:
    number = _real(value)
    if number.is_integer():
        integer = int(value) if isinstance(value, numbers.Integral) else int(number)
        if least <= integer <= most:
            return integer
    top = f"{most:,}" if most < 10**10 else f"{most:.2g}"
    raise InputError(f"{name} must be a whole number from {least} to {top}, not {shown(value)}")


def unknown(kind: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.55)
    if nearest:
        return InputError(
            f"unknown {kind} {shown(word)}; did you mean {by_lower_case[nearest[0]]!r}?"
        )
    return InputError(f"unknown {kind} {shown(word)}; use {', '.join(by_lower_case.values())}")
