"""A file of any format as one Arrow table, with named columns and only the rows that are wanted."""

import operator
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from blockage.inputs import cells
from blockage.inputs.column import SAMPLE, Column, Options
from blockage.inputs.dates import seconds_since
from blockage.inputs.names import unit_in
from blockage.inputs.streams import check_rows
from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import Array
from blockage.model.quantities import seconds_in

Row = list[str]
_MOST_LISTED, _MOST_SAMPLED_CELLS = 20, 200_000
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def part(lines: Sequence[int] | Array, columns: dict[int, pa.Array], **more: Array) -> pa.Table:
    """Rows with their line numbers and, if the format lets it differ, the `width` of each."""
    more["line"] = np.asarray(lines, np.int32)
    named = {str(place): values for place, values in columns.items()}
    return pa.table(named | {name: cells.to_arrow(values) for name, values in more.items()})


@dataclass(eq=False)
class Table:
    """Each format makes one. Its `columns` hold the first rows, and `read` gives them all.

    `parts(places)` reads the cells at these places of every row, from the top. Given None it reads
    all cells, for a first look, and may shorten long ones.
    """

    # A place and a name for each column that a user would count. A date and its time may share one.
    headings: list[tuple[int, str]]
    parts: Callable[[list[int] | None], Iterator[pa.Table]]
    options: Options
    known: dict[int, dict[str, Any]] = field(default_factory=dict)  # fields of `Column`, by place
    delimiter: str | None = None
    last_rows: dict[int, Row] = field(default_factory=dict)  # by their lines, once all are read
    is_log: bool = False  # if so, the first column is the time to read

    def __post_init__(self) -> None:
        self.report, self.has_header = self.options.report, any(name for _, name in self.headings)
        self._numbers = defaultdict(list)  # of the headings at each place
        for number, (place, _) in enumerate(self.headings):
            self._numbers[place].append(number)
        if not (width := len(self._numbers)):
            raise InputError("it is empty")
        rows, top = min(SAMPLE, _MOST_SAMPLED_CELLS // width), []
        for found in self._passing_parts(None):
            top.append(found)
            if sum(map(len, top)) >= rows:
                break
        if not top:
            tests = " and ".join(shown("".join(test)) for test in self.options.where)
            raise InputError(f"no row passes {tests} (--where)" if tests else "it is empty")
        self.head = pa.concat_tables(top, promote_options="permissive")[:rows]
        kinds = (self.options.usual_kind(self.at([place]).texts) for place in range(width))
        self.columns = [self.at([place], kind=kind) for place, kind in enumerate(kinds)]
        self.valued = [column for column in self.columns if column.kind]  # numbers or dates
        # How many of the first rows have each number of cells.
        has_widths = "width" in self.head.column_names
        self.widths = Counter(self.head["width"].to_pylist() if has_widths else [width])
        self.usual_width = width if self.has_header else self.widths.most_common(1)[0][0]

    def at(self, places: Sequence[int], rows: pa.Table | None = None, **how: Any) -> Column:
        """The column that these cells make, with the fields `how`; by default of the first rows."""
        titles = [self.headings[i][1] or str(i + 1) for at in places for i in self._numbers[at]]
        label = _printable(f"column{'s' * (len(titles) > 1)} {' + '.join(titles)}")
        name = " ".join(self.headings[number][1] for number in self._numbers[places[0]])
        how = {"label": label, "named_unit": unit_in(name), "delimiter": self.delimiter} | how
        how |= self.known.get(places[0], {})
        blank = Column(None, None, self.options, tuple(places), name=name, **how)
        return blank.of(self.head if rows is None else rows)

    def place_of(self, column: str) -> int:
        """Where the column with this name, or this number from 1, stands in a row."""
        names, folded = [name for _, name in self.headings], column.strip().casefold()
        matches = [i for i, name in enumerate(names) if name and name == column]
        matches = matches or [i for i, name in enumerate(names) if name.casefold() == folded != ""]
        if len(matches) > 1:
            places = " and ".join(str(i + 1) for i in matches)
            raise InputError(f"columns {places} are both called {shown(column)}: give a number")
        if not matches and not re.fullmatch(r"[0-9]{1,6}", column):
            if self.has_header:
                raise unknown("column", column, map(_printable, filter(None, names)))
            raise InputError(f"it has no header, so no column {shown(column)}: give its number")
        index = matches[0] if matches else int(column) - 1
        if not 0 <= index < len(names):
            raise InputError(f"there is no column {column}: they run from 1 to {len(names)}")
        return self.headings[index][0]

    def unused(self, times: Column, named: Iterable[str] = ()) -> list[Column]:
        used = {*times.places, *map(self.place_of, named)}
        return [column for place, column in enumerate(self.columns) if place not in used]

    def listed(self, columns: Iterable[Column]) -> str:
        numbers = [self._numbers[column.places[0]][0] for column in columns][:_MOST_LISTED]
        return ", ".join(shown(n) if (n := self.headings[i][1]) else str(i + 1) for i in numbers)

    def read(self, places: Iterable[int]) -> pa.Table:
        """These cells of all rows that pass the user's tests."""
        wanted, parts, rows, usual = sorted(set(places)), [], 0, self.usual_width
        # A short row will do if it has the cells wanted, unless blanks could have hidden one.
        fewest = usual if self.delimiter == " " else min(wanted[-1] + 1, usual)
        for found in self._passing_parts(wanted):
            if "width" in found.column_names:
                widths = cells.to_numpy(found["width"].combine_chunks())
                for row in np.flatnonzero((widths < fewest) | (widths > usual))[:1].tolist():
                    raise InputError(
                        f"line {found['line'][row]} has {widths[row]} cell(s) where the others "
                        f"have {usual}; where (--where) can leave out rows of another kind"
                    )
            parts.append(found.select([*map(str, wanted), "line"]))
            check_rows(rows := rows + len(found))
        return pa.concat_tables(parts, promote_options="permissive")

    def _passing_parts(self, wanted: list[int] | None) -> Iterator[pa.Table]:
        tests = [(self.place_of(name), sign, value) for name, sign, value in self.options.where]
        for found in self.parts(wanted and sorted({*wanted, *(test[0] for test in tests)})):
            found = pa.table(list(map(cells.trimmed, found.columns)), found.column_names)
            for place, sign, value in tests:
                if len(found):
                    passes = _passing(self.at([place], found), sign, value)
                    found = found.filter(cells.to_arrow(passes))
            if len(found):
                yield found


def _printable(text: str) -> str:
    return text if text.isprintable() else text.encode("unicode_escape").decode()


def _passing(column: Column, sign: str, value: str) -> Array:
    """Which rows pass a test. A missing value is neither less nor greater than any other."""
    if sign in _COMPARISONS:
        return _COMPARISONS[sign](_beyond(column, value), 0)
    # Tables of floats write 200 as 200.0.
    pattern = value if "~" in sign else rf"^\Q{value}\E" + r"(\.0+)?" * value.isdigit() + "$"
    try:
        return column.converted(lambda part: cells.matching(part, pattern)) != ("!" in sign)
    except pa.ArrowInvalid:
        raise InputError(f"{shown(value)} is not a regular expression (--where)") from None


def _beyond(column: Column, value: str) -> Array:
    """By how much each cell exceeds `value`, which is a number, a date or a length of time."""
    if column.options.kind_of(value) == cells.DATE:
        return replace(column, kind=cells.DATE).amounts(lambda dates: seconds_since(dates, value))
    if not column.is_plain:
        if (seconds := cells.seconds_of_length(value)) is not None and value.count(":") != 1:
            return column.amounts(Column.lengths) - seconds
    elif re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
        return column.amounts() - float(value)
    elif (unit := column.unit or column.named_unit) and (seconds := cells.seconds_of_length(value)):
        return column.amounts() - float(f"{seconds / seconds_in(unit):.15g}")
    if column.missing.all():
        return column.amounts()
    example = shown(column.text(column.missing.argmin()))
    cure = "write both as numbers, as dates, or as lengths like 250ms or 01:02:03 (--where)"
    raise InputError(f"{shown(value)} cannot be compared with {example}: {cure}")
