"""The values in a column: numbers with either decimal mark, dates, or times on a clock."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from blockage.model.errors import InputError, shown
from blockage.model.floats import Array

NUMBER, DATE, CLOCK = "number", "date", "clock"
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}

_SPACERS = str.maketrans({"\u2212": "-"} | dict.fromkeys(" \u00a0\u202f\u2009'\u2019"))
_GROUPING = r"[ \u00a0\u202f\u2009'\u2019.,]"
_WHOLE = rf"(\d{{1,3}}({_GROUPING}\d{{2,3}})*{_GROUPING}\d{{3}}|\d*)"
_NUMBER = re.compile(rf"[-+\u2212]?{_WHOLE}([.,]\d*)?(?<=[\d.])([eE][-+]?\d+)?")
_TIME_OF_DAY = (
    r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AaPp][Mm])?)?"
    r"\s*(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
_DATE = re.compile(r"(\d{4}|\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d{1,2})" + _TIME_OF_DAY)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*\.?"
_DAY_MONTH = re.compile(rf"(?:[a-z]+,? )?(\d{{1,2}})[-/ ]{_MONTH}[-/ ](\d{{4}}):?", re.I)
_MONTH_DAY = re.compile(rf"(?:[a-z]+,? )??{_MONTH} (\d{{1,2}}),? (\d{{4}})", re.I)
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")


class BadCell(Exception):
    """A cell that cannot be read; `index` is its place among those given."""

    def __init__(self, index: int, reason: str) -> None:
        self.index, self.reason = index, reason


def kind_of(cell: str) -> str | None:
    cell = cell.strip()
    if _NUMBER.fullmatch(cell) and any(character.isdigit() for character in cell):
        return NUMBER
    if _DATE.fullmatch(_with_month_number(cell)):
        return DATE
    return CLOCK if _CLOCK.fullmatch(cell) else None


def decimal_mark(cells: Sequence[str], delimiter: str | None) -> str:
    """The mark that the numbers use, where they show it."""
    cells = [cell.strip() for cell in cells]
    for cell in cells:
        if "," in cell and "." in cell:
            return "," if cell.rindex(",") > cell.rindex(".") else "."
    for mark, other in (",.", ".,"):
        if any(cell.count(mark) > 1 for cell in cells):
            return other
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
    doubtful = {
        mark: bool(found) and all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", c) for c in found)
        for mark, found in marked.items()
    }
    if marked[","] and not doubtful[","]:
        return ","
    if marked["."] and (marked[","] or delimiter != ";" or not doubtful["."]):
        return "."
    if doubtful[","] and delimiter == ";":
        return ","
    if example := marked[","] or marked["."]:
        raise InputError(
            f"{shown(example[0])} may have decimals or thousands: set decimal to ',' or '.' "
            "(--decimal)"
        )
    return "."


def _plain(cells: Sequence[str], mark: str) -> list[str]:
    other = "." if mark == "," else ","
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{other}\d\d\d?)*\{other}\d{{3}}(\{mark}\d*)?")
    plain = []
    for index, cell in enumerate(cells):
        cell = cell.strip()
        if kind_of(cell) != NUMBER:
            raise BadCell(index, "is not a number")
        cell = cell.translate(_SPACERS)
        if other in cell and not grouped.fullmatch(cell):
            raise BadCell(index, f"does not use {mark!r} for decimals as the others do")
        plain.append(cell.replace(other, "").replace(mark, "."))
    return plain


def numbers(cells: Sequence[str], mark: str, origin: Decimal | None = None) -> Array:
    """With an `origin`, it is taken off before rounding to floats."""
    if origin is not None:
        return np.array([float(Decimal(cell) - origin) for cell in _plain(cells, mark)])
    text = "\n".join(cells)
    try:
        if "_" in text or (mark == "," and "." in text):
            raise ValueError
        values = np.array(text.replace(",", ".").split("\n") if mark == "," else cells, float)
    except ValueError:
        values = np.array(_plain(cells, mark), float)
    if len(values) != len(cells):
        values = np.array(_plain(cells, mark), float)
    if not np.isfinite(values).all():
        raise BadCell(int(np.argmin(np.isfinite(values))), "is not a finite number")
    return values


def clock_nanoseconds(cells: Sequence[str]) -> Array:
    values = np.empty(len(cells), np.int64)
    for index, cell in enumerate(cells):
        if not (match := _CLOCK.fullmatch(cell.strip())) or len(match[1]) > 6:
            raise BadCell(index, "is not of the form hours:minutes:seconds")
        seconds = Decimal(match[3].replace(",", ".")) + 60 * int(match[2]) + 3600 * int(match[1])
        values[index] = int(seconds * 10**9)
    return values


def _with_month_number(cell: str) -> str:
    for pattern, day, month in ((_DAY_MONTH, 1, 2), (_MONTH_DAY, 2, 1)):
        if match := pattern.match(cell):
            number = _MONTHS.index(match[month].lower()) + 1
            return f"{match[3]}-{number}-{match[day]} {cell[match.end() :].strip()}".strip()
    return cell


def date_order(cells: Sequence[str]) -> str | None:
    """Whether the "day" or the "month" comes first, if any cell shows it."""
    for cell in cells:
        if match := _DATE.fullmatch(_with_month_number(cell.strip())):
            if len(match[1]) == 4 or match[2] == "." or int(match[1]) > 12:
                return "day"
            if int(match[3]) > 12:
                return "month"
    return None


def _iso(index: int, cell: str, order: str) -> str:
    if not (match := _DATE.fullmatch(_with_month_number(cell.strip()))):
        raise BadCell(index, "is not a date")
    first, _, second, third, hour, minute, seconds, half, zone = match.groups()
    if len(first) == 4:
        year, month, day = first, second, third
    elif len(third) != 4:
        raise BadCell(index, "has no four-digit year, so its parts cannot be told apart")
    else:
        year, (day, month) = third, (first, second) if order == "day" else (second, first)
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    clock = f"{hours:02}:{minute or '00'}:{(seconds or '00').replace(',', '.')}"
    return f"{year}-{month:0>2}-{day:0>2}T{clock}{'Z' if zone in ('UTC', 'GMT') else zone or ''}"


def date_stamps(cells: Sequence[str], order: str) -> tuple[Array, Array]:
    """Instants as datetime64 in UTC, and which of them named a time zone."""
    import pandas as pd

    def parse(texts: Sequence[str]) -> Array:
        parsed = pd.to_datetime(
            np.array(texts, object), format="ISO8601", utc=True, errors="coerce"
        )
        return parsed.tz_localize(None).to_numpy()

    # pandas would take a bare number for a year, and "now" for a date.
    if (
        not all(len(cell) >= 10 and cell[4] == "-" for cell in cells)
        or np.isnat(stamps := parse(cells)).any()
    ):
        cells = [_iso(index, cell, order) for index, cell in enumerate(cells)]
        stamps = parse(cells)
    if np.isnat(stamps).any():
        raise BadCell(int(np.argmax(np.isnat(stamps))), f"is not a date with the {order} first")
    zoned = [cell[-1] == "Z" or "+" in cell or cell.count("-") > 2 for cell in cells]
    return stamps, np.array(zoned)
