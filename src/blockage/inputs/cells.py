"""What a cell holds, and converting Arrow arrays of cells to numbers and lengths of time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from blockage.inputs.date_patterns import forms_of
from blockage.model.errors import InputError, shown
from blockage.model.floats import Array
from blockage.model.quantities import known_seconds_in

NUMBER, DATE, CLOCK = "number", "date", "clock"
SET_DECIMAL = "set decimal (--decimal) to ',' or '.'"
TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)

# The last are what databases write for a date that nobody filled in.
_MISSING = re.compile(
    r"(?i)^(|#?n/a|na|n\.a\.|<na>|-?nan|nat|null|\(null\)|nil|none|undefined|missing|\\n|--?-?"
    r"|[–—?.])$|^(0000-00-00|0001-01-01|9999-12-31)"
)
is_missing = _MISSING.match
is_word = re.compile(r"(?:[^\W\d]| )+").fullmatch  # among dates, "Unknown" marks a missing one
_LONGEST_VALUE = 400
_SPACERS = " \u00a0\u202f\u2009'\u2019"  # between thousands
_WHOLE = rf"(\d{{1,3}}([{_SPACERS}.,]\d{{2,3}})*[{_SPACERS}.,]\d{{3}}|\d*)"
_NUMBER = re.compile(rf"[-+\u2212]?{_WHOLE}([.,]\d*)?(?<=[\d.])([eE][-+]?\d+)?")
# As a clock, or as SLURM and pandas write lengths: 03:04, 02:03:04, 1-02:03:04, 1 days 02:03:04.
_CLOCK_LENGTH = r"(?:(?:(\d+)(?:-| days?,? ))?(\d+):(?=[0-5]\d:))?(\d+):([0-5]\d(?:\.\d+)?)"
_AMOUNT = r"(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)"
_ISO_LENGTH = "P(?:#W)?(?:#D)?(?:T(?:#H)?(?:#M)?(?:#S)?)?(?<![PT])".replace("#", _AMOUNT)
_WITH_UNIT = re.compile(rf"{_AMOUNT} ?([^\W\d]+) ?")


class BadCell(InputError):
    """A cell that cannot be read. `index` is its position in the array that was being converted."""

    def __init__(self, index: SupportsInt, reason: str) -> None:
        super().__init__(reason)
        self.index = int(index)


def refuse(bad: Array, reason: str) -> None:
    if bad.any():
        raise BadCell(bad.argmax(), reason)


# pa.array and Array.to_numpy import pandas, which takes as long as reading a million rows. These
# three do the same through Arrow's buffers.


def to_arrow(values: Array) -> pa.Array:
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(data)])


def text_array(texts: Sequence[str]) -> pa.Array:
    data = "\0".join(texts).encode(errors="replace")
    ends = pa.py_buffer(np.array([0, len(data)], np.int32))
    parted = pc.split_pattern(pa.StringArray.from_buffers(1, ends, pa.py_buffer(data)), "\0")
    if len(parted.values) > max(len(texts), 1):
        return text_array([text.replace("\0", "") for text in texts])
    return parted.values[: len(texts)]


def to_numpy(array: pa.Array) -> Array:
    is_mask = pa.types.is_boolean(array.type)
    return np.from_dlpack(array.cast(pa.uint8())).astype(bool) if is_mask else np.from_dlpack(array)


def as_text(array: Any) -> Any:
    """The cells as a text table would hold them, with every digit."""
    texts = array.cast(pa.string())
    return pc.coalesce(texts, text_array([""])[0]) if texts.null_count else texts


def bytes_of(texts: pa.Array) -> tuple[Array, Array]:
    """The bytes of an array of texts, and the offset of each text and of the end."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without blanks around its texts. It is quick to see that most columns have none at all."""
    chunks = column.chunks if pa.types.is_string(column.type) else []
    has_blanks = any(bytes_of(chunk)[0].view(np.int8).min(initial=99) <= 32 for chunk in chunks)
    return pc.utf8_trim_whitespace(column) if has_blanks else column


def matching(array: pa.Array, pattern: str) -> Array:
    return to_numpy(pc.match_substring_regex(as_text(array), pattern))


def are_missing(array: pa.Array, kind: str | None = None) -> Array:
    if not pa.types.is_string(array.type):
        return to_numpy(pc.is_null(array, nan_is_null=True))
    # To save time, only the cells that do not begin as values do are looked at.
    low, high = text_array(["1", "9"] if kind == DATE else ["0", ":"])
    missing = to_numpy(pc.or_(pc.less(array, low), pc.greater_equal(array, high)))
    pattern = _MISSING.pattern + r"|^[\pL _]+$" * (kind == DATE)
    missing[missing] = matching(array.filter(to_arrow(missing)), pattern)
    return missing


def kind_of(cell: str) -> str | None:
    shape = cell.strip().encode(errors="replace").translate(TO_SHAPE)
    return _kind_of_shape(shape) if len(shape) <= _LONGEST_VALUE else None


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: bytes) -> str | None:
    """A shape is a text with all its digits set to 0, so one match serves a whole column."""
    if "0" not in (text := shape.decode()):
        return None
    if _NUMBER.fullmatch(text):
        return NUMBER
    if re.fullmatch(r"0+:00:00([.,]0+)?", text):
        return CLOCK
    return DATE if any(form.fullmatch(text) for form in forms_of()) else None


def decimal_mark(cells: Sequence[str], delimiter: str | None) -> str:
    """The decimal mark of these numbers. Raise if 1,234 could be read either way."""
    for cell in cells:
        if len(marks := re.findall("[.,]", cell)) > 1:  # only a mark between thousands can repeat
            return marks[-1] if marks[-1] != marks[0] else ".,".replace(marks[0], "")
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    may_be_thousands = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}").fullmatch
    if commas and (not all(map(may_be_thousands, commas)) or (delimiter == ";" and not points)):
        return ","
    doubtful = commas if not points else points * (delimiter == ";" and not commas)
    if doubtful and all(map(may_be_thousands, doubtful)):
        raise InputError(f"{shown(doubtful[0])} may have decimals or thousands: {SET_DECIMAL}")
    return "."


def numbers(array: pa.Array, mark: str, kind: pa.DataType = "float64") -> pa.Array:
    """The cells as floats, or as this `kind` of Arrow number. `mark` is their decimal mark."""
    if mark == "." or not pa.types.is_string(array.type):
        with suppress(pa.ArrowInvalid):  # they may yet be numbers, with marks between thousands
            return array.cast(kind, safe=False)
    return plain_numbers(array, mark).cast(kind, safe=False)


def plain_numbers(array: pa.Array, mark: str) -> pa.Array:
    """The texts without marks between thousands, and with a point for the decimal mark."""
    between = f"[{_SPACERS}{'.' if mark == ',' else ','}]"
    whole = rf"([1-9]\d?\d?({between}\d\d\d?)*{between}\d\d\d|\d+)"
    fits = matching(array, rf"^[-+−]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$")
    if kind_of(array[int(fits.argmin())].as_py()) == NUMBER:
        refuse(~fits, f"does not use {mark!r} for decimals as the others do")
    refuse(~fits, "is not a number")
    plain = pc.replace_substring(pc.replace_substring_regex(array, between, ""), mark, ".")
    return pc.replace_substring(plain, "−", "-")


def lengths(array: pa.Array) -> Array:
    """Lengths of time that show their own unit, in seconds."""
    distinct = as_text(array).dictionary_encode()
    seconds = np.array(list(map(seconds_of_length, distinct.dictionary.to_pylist())), float)
    seconds = seconds[to_numpy(distinct.indices)]
    refuse(~np.isfinite(seconds), "is not a length of time like 01:02:03, 250ms or PT1M30S")
    return seconds


def seconds_of_length(text: str) -> float | None:
    if len(text := re.sub(r",(?=\d\d?(?!\d))|(?<=:\d\d),", ".", text)) > _LONGEST_VALUE:
        return None
    bare = text.removeprefix("-")
    if match := re.fullmatch(_CLOCK_LENGTH, bare) or re.fullmatch(_ISO_LENGTH, bare):
        parts = zip(match.groups("0")[::-1], (1, 60, 3600, 86400, 604800), strict=False)
        return sum(float(part) * length for part, length in parts) * (1 if bare == text else -1)
    if re.fullmatch(r"0\.?0*", text):
        return 0.0
    pieces = _WITH_UNIT.findall(text)
    # Alone, m may be months. In 1h30m or 1m30s it can only be minutes.
    units = [60 if unit == "m" and pieces[1:] else known_seconds_in(unit) for _, unit in pieces]
    if not pieces or not all(units) or _WITH_UNIT.sub("", text):
        return None
    return sum(float(piece[0]) * (unit or 0) for piece, unit in zip(pieces, units, strict=True))
