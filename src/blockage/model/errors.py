"""The exception and the warning that users see, and the wording that their messages share."""

import difflib
import reprlib
import warnings
from collections.abc import Iterable, Sequence

_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxother, _SHORT.maxlevel = 60, 60, 2


class InputError(ValueError):
    """Bad input. The message is one line and names the cause.

    Examples
    --------
    >>> import blockage
    >>> try:
    ...     blockage.Channel(N=1, entries=blockage.Exponential(rate=1))
    ... except blockage.InputError as error:
    ...     print(error)
    N must be a whole number from 2 to 1,000,000, not 1
    """


class BlockageWarning(UserWarning):
    """A value is missing, or needs care before it is quoted.

    Examples
    --------
    To stop at any such value:

    >>> import blockage, warnings
    >>> channel = blockage.Channel(N=3, entries=blockage.Gamma(rate=1, alpha=2))
    >>> with warnings.catch_warnings(action="error", category=blockage.BlockageWarning):
    ...     try:
    ...         blockage.solve(channel, method="erlang_lower")
    ...     except blockage.BlockageWarning as warning:
    ...         print(warning)
    mean_time by erlang_lower: it needs Poisson entries
    """


def issue_warnings(messages: Iterable[str], stacklevel: int = 2) -> None:
    """Issue each as a `BlockageWarning`. By default it points at the caller's caller."""
    for message in messages:
        warnings.warn(message, BlockageWarning, stacklevel=stacklevel + 1)


def shown(value: object) -> str:
    """A user's value, short and on one line."""
    return _SHORT.repr(value)


def unknown(kind: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.55)
    if nearest:
        return InputError(
            f"unknown {kind} {shown(word)}; did you mean {by_lower_case[nearest[0]]!r}?"
        )
    return InputError(f"unknown {kind} {shown(word)}; use {', '.join(by_lower_case.values())}")


def check_keys(given: Iterable[str], what: str, needed: Sequence[str], *optional: str) -> None:
    """Raise unless a mapping has all the `needed` keys, and no others but `optional` ones."""
    for key in given:
        if key not in (*needed, *optional):
            raise unknown("key", key, (*needed, *optional))
    for key in needed:
        if key not in given:
            every = f"{', '.join(needed[:-1])} and {needed[-1]}"
            raise InputError(f"{what} needs {every}, but {key} is missing")
