"""What the user says of a file, what is reported back, and one column of the file's table."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from blockage.inputs import cells
from blockage.inputs.cells import DATE, NUMBER, BadCell
from blockage.inputs.date_patterns import TimeFormat
from blockage.model.errors import InputError, shown
from blockage.model.floats import Array

SAMPLE = 2000  # the number of rows from which the layout of a file is inferred
GAPS, TIMES = "gaps", "times"
# A workbook gives a date as that day's midnight.
MIDNIGHT = r"[T ]00:00(:00(\.0+)?)?$"
_QUICK_LOOK, _CHUNK = 500, 10**5


class Report:
    """Remarks are appended to the line that says what was read. The rest are printed apart."""

    def __init__(self) -> None:
        self.remarks: list[str] = []
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.remark, self.warn = self.remarks.append, self.warnings.append


@dataclass(frozen=True)
class Options:
    """The user's description of the file, as in `read_events`, and the report that they get."""

    column: tuple[str, ...] = ()
    holds: str | None = None
    where: tuple[tuple[str, str, str], ...] = ()  # each a column, a sign and a value
    by: str | None = None
    end: str | None = None
    stay: str | None = None
    stay_unit: str | None = None
    weight: tuple[str, ...] = ()
    count: str | None = None
    unit: str | None = None
    time_zone: str | None = None
    time_format: TimeFormat | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    needs_seconds: bool = False
    has_header: bool = False  # if so, its rows need hold no number or date
    times_are_ends: bool = False  # given `end` and `stay`, the end is read as `column`
    report: Report = field(default_factory=Report)

    @property
    def has_stays(self) -> bool:
        return self.end is not None or self.stay is not None

    @property
    def further(self) -> list[str]:
        """The columns to read beside the times."""
        return list(filter(None, [self.by, self.end, self.stay, self.count, *self.weight]))

    @property
    def named(self) -> list[str]:
        """Those, and the columns that are tested."""
        return [*self.further, *(column for column, _, _ in self.where)]

    def kind_of(self, cell: str) -> str | None:
        """Like `cells.kind_of`, but text that fits the user's time format is a date too."""
        return DATE if self.time_format and self.time_format.fits(cell) else cells.kind_of(cell)

    def usual_kind(self, texts: Iterable[str]) -> str | None:
        values = [text for text in texts if not cells.is_missing(text)]
        values = values[:: 1 + len(values) // _QUICK_LOOK]
        counts = Counter(map(self.kind_of, values))
        if counts[DATE]:  # most events may have no date yet, but a word like "Unknown"
            counts[None] -= len(list(filter(cells.is_word, values)))
        return counts.most_common(1)[0][0] if values else None


@dataclass(frozen=True, eq=False)
class Column:
    """A value from each of the first rows, while columns are chosen, and then from every row."""

    values: pa.ChunkedArray
    lines: pa.ChunkedArray  # of the file, one for each value
    options: Options
    places: tuple[int, ...] = (0,)  # in a row, of the cells that make up the value
    label: str = ""
    name: str = ""
    kind: str | None = None
    unit: str | None = None  # of its numbers, where the format fixes it
    named_unit: str | None = None  # that of its name, or of a row of units
    delimiter: str | None = None
    is_log: bool = False  # if so, it holds times that are roughly in order
    time_format: TimeFormat | None = None
    joiner: str = " "  # between its cells: a point if the last is a fraction of a second
    digits: int = 0  # that the last cell had before it lost its leading zeros

    def of(self, rows: pa.Table) -> "Column":
        """The same column of other rows. A value is missing if any of its cells is."""
        if len(self.places) == 1 and not self.digits:
            return replace(self, values=rows[str(self.places[0])], lines=rows["line"])
        texts = [cells.as_text(rows[str(place)]).combine_chunks() for place in self.places]
        missing = cells.to_arrow(reduce(operator.or_, map(cells.are_missing, texts)))
        if self.joiner == " " and not self.time_format:
            texts[0] = pc.replace_substring_regex(texts[0], MIDNIGHT, "")
        else:  # pandas writes 5.0 if a column has a blank
            texts = [pc.replace_substring_regex(text, r"^(\d+)\.0$", r"\1") for text in texts]
        if self.joiner == ".":  # more digits would pass for a smaller fraction, so they are spoiled
            texts[-1] = pc.replace_substring_regex(texts[-1], rf"^\d{{{self.digits}}}\d+$", r"(\0)")
        texts[-1] = pc.utf8_lpad(texts[-1], self.digits, "0")
        joiner, nothing = cells.text_array([self.joiner, ""])
        joined = pc.if_else(missing, nothing, pc.binary_join_element_wise(*texts, joiner))
        chunks = [joined[start : start + _CHUNK] for start in range(0, len(joined), _CHUNK)]
        return replace(self, values=pa.chunked_array(chunks), lines=rows["line"])

    def described(self, **options: Any) -> "Column":
        """The column under other options, with nothing reported."""
        return replace(self, options=replace(self.options, report=Report(), **options))

    def only(self, kept: Array) -> "Column":
        if kept.all():
            return self
        mask = cells.to_arrow(kept)
        return replace(self, values=self.values.filter(mask), lines=self.lines.filter(mask))

    @property
    def report(self) -> Report:
        return self.options.report

    @cached_property
    def texts(self) -> list[str]:
        return cells.as_text(self.values[:SAMPLE]).to_pylist()

    @cached_property
    def sample(self) -> list[str]:
        return [text for text in self.texts if not cells.is_missing(text)]

    @cached_property
    def sampled_numbers(self) -> Array:
        """The numbers among the first values. There are none if their decimal mark is in doubt."""
        with suppress(InputError):
            return self.only(np.array([cells.kind_of(t) == NUMBER for t in self.texts])).numbers()
        return np.empty(0)

    @cached_property
    def mark(self) -> str:
        numbers = [text for text in self.sample if cells.kind_of(text) == NUMBER]
        given = "." if self.joiner == "." else self.options.decimal
        return given or cells.decimal_mark(numbers, self.delimiter)

    @cached_property
    def missing(self) -> Array:
        return self.converted(lambda part: cells.are_missing(part, self.kind))

    @property
    def is_plain(self) -> bool:
        """Whether it holds bare numbers, and not lengths like 250ms, which may include a bare 0."""
        kinds = [cells.kind_of(text) for text in self.sample if text.strip("0.")]
        return 2 * kinds.count(NUMBER) >= len(kinds)

    def text(self, index: SupportsInt) -> str:
        return cells.as_text(self.values.slice(int(index), 1))[0].as_py()

    def line(self, index: SupportsInt) -> int:
        return self.lines[int(index)].as_py()

    def counted(self, chosen: Array, what: str) -> str:
        return f"{chosen.sum():,} {what} (the first on line {self.line(chosen.argmax())})"

    def refuse(self, bad: Array, reason: str) -> None:
        if bad.any():
            raise self._error(int(bad.argmax()), reason)

    def _error(self, index: int, reason: object) -> BadCell:
        place = f"line {self.line(index)}, {self.label}"
        return BadCell(index, f"{place}: {shown(self.text(index))} {reason}")

    def converted(self, convert: Callable[[pa.Array], Array]) -> Array:
        """The column converted chunk by chunk, which limits the memory used."""
        parts: list[Array] = []
        try:
            for chunk in filter(len, self.values.chunks):
                parts.append(convert(chunk))
        except BadCell as bad:
            raise self._error(sum(map(len, parts)) + bad.index, bad) from None
        return np.concatenate(parts or [np.empty(0, bool)])

    def plain_texts(self) -> Array:
        """The cells as texts, with numbers written as Python would, but with every digit."""
        texts = np.array(cells.as_text(self.values).to_pylist(), object)
        are_numbers = np.array([cells.kind_of(text) == NUMBER for text in texts], bool)
        texts[are_numbers] = self.only(are_numbers).converted(
            lambda part: cells.plain_numbers(cells.as_text(part), self.mark).to_pylist()
        )
        return texts

    def numbers(self) -> Array:
        values = self.converted(lambda part: cells.to_numpy(cells.numbers(part, self.mark)))
        self.refuse(~np.isfinite(values), "is not a finite number")
        return values

    def lengths(self) -> Array:
        return self.converted(cells.lengths)

    def amounts(self, convert: Callable[["Column"], Array] = numbers) -> Array:
        """A float for each row, which is NaN where the value is missing."""
        values = np.full(len(self.values), np.nan)
        if not self.missing.all():
            values[~self.missing] = convert(self.only(~self.missing))
        return values
