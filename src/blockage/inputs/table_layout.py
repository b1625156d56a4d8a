"""Finding the header and the data among the rows of a text table or a worksheet."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice, product, zip_longest

import numpy as np
import pyarrow as pa

from blockage.inputs.cells import DATE, is_missing, kind_of, text_array
from blockage.inputs.column import SAMPLE, Options
from blockage.inputs.names import unit_in
from blockage.inputs.streams import MAX_COLUMNS
from blockage.inputs.table import Row, part
from blockage.model.errors import InputError

Line = tuple[int, Row]  # a row, after the number of its line
# A spreadsheet's error values, such as #N/A, only begin like comments.
COMMENT = re.compile(r"#(?![A-Z/0]+[!?](?![ \w])|N/A\b)|%|//")
FOOTER_ROWS = 4

_FIELD_LIST = re.compile(r"(?i)fields(:\s*|$)|columns:\s*")  # as IIS and Zeek announce a header
_DATE_OR_TIME_WORD = re.compile(r"(?i)dat[eu]|day|time|clock|utc|zeit|heure|hora|fecha|yy|hh")


class Layout:
    """The `headings`, the `first_line` of data, and the `width` and `padding` of a usual row."""

    def __init__(self, rows: Iterable[Line], delimiter: str | None, options: Options) -> None:
        self.delimiter, self.options, units = delimiter, options, []
        self.width = self.padding = 0
        self.comments: set[int] = set()  # these two are filled as the rows are read
        self.last_rows: dict[int, Row] = {}
        stripped = ((line, list(map(str.strip, row))) for line, row in rows)
        top = list(islice(((line, row) for line, row in stripped if any(row)), SAMPLE))
        if delimiter == " ":
            top = [(i, _without_remark(row) if options.kind_of(row[0]) else row) for i, row in top]
        if not (plain := [(line, row) for line, row in top if not _is_comment(row)]) and not top:
            raise InputError("it is empty")
        if options.has_header and plain:  # a title has one cell
            line, names = next(((i, row) for i, row in plain if _width(row) > 1), plain[0])
            self.headings, self.first_line = list(enumerate(names[: _width(names)])), line + 1
        else:
            body = [(line, row) for line, row in plain if any(map(options.kind_of, row))]
            above = self._find_data(top, body)
            units = self._uncommented(above.pop()) if self._ends_in_units(above) else []
            self.headings = self._header(above)
            if skipped := len(above) - bool(self.headings):
                options.report.remark(f"skipped {skipped} line(s) of text above the data")
        self.width = self.headings[-1][0] + 1 if self.headings else self.width
        if not self.headings:  # rows of another kind, which `where` may choose, can be wider
            widest = min(max(_width(row) for _, row in body), MAX_COLUMNS)
            self.headings, units = list(enumerate([""] * widest)), []
        self.padding = max(self.padding - self.width, 0)
        self.places = list(range(self.headings[-1][0] + 1))
        units = units if len(units) == len(self.headings) or delimiter != " " else []
        named = zip(self.headings, map(unit_in, units), strict=False)
        self.known = {place: {"named_unit": unit} for (place, _), unit in named if unit}

    def part(self, lines: Iterable[Line], wanted: list[int]) -> pa.Table:
        """The rows of data among `lines`."""
        rows = []
        for line, row in (pair for pair in lines if pair[0] >= self.first_line):
            # In a single column, an empty cell is a missing value and not a blank row.
            if not _is_comment(row) or (self.width == 1 and row == [""]):
                rows.append((line, row))
            elif any(map(str.strip, row)):
                self.comments.add(line)
        self.last_rows |= rows[-FOOTER_ROWS:]
        full = [row if len(row) == self.width else _without_remark(row) for _, row in rows]
        widths = [max(_width(row), self.width) if row[self.width :] else len(row) for row in full]
        columns = {i: text_array([row[i] if i < len(row) else "" for row in full]) for i in wanted}
        return part([line for line, _ in rows], columns, width=np.array(widths, np.int32))

    def _find_data(self, top: list[Line], body: list[Line]) -> list[Row]:
        """Learn what a usual row holds and where such rows begin. Return the rows above them."""
        if not body:
            raise InputError("it holds no numbers or dates: set time_format (--time-format)")
        self.usual = usual = [row for _, row in body[len(body) // 3 :]]
        self.width, self.padding = (
            Counter(map(_width, usual)).most_common(1)[0][0],
            min(map(len, usual)),
        )
        if self.width > MAX_COLUMNS:
            raise InputError(f"a line has over {MAX_COLUMNS:,} cells: write one event on each line")
        kinds = map(self.options.usual_kind, islice(zip_longest(*usual, fillvalue=""), self.width))
        self.kinds = {place: kind for place, kind in enumerate(kinds) if kind}
        if not self.kinds:
            raise InputError("no column holds numbers or dates")
        # The rows that `where` asks for are data, even if they are unlike most others.
        asked = {value for _, sign, value in self.options.where if sign in ("=", "==")}
        data = (line for line, row in body if self._is_data(row) or asked.intersection(row))
        self.first_line = next(data, body[0][0])
        above = [(line, row) for line, row in top if line < self.first_line]
        while above and self._is_faulty_data(above[-1][1], above[-2][1] if above[1:] else []):
            self.first_line = above.pop()[0]
        return [row for _, row in above]

    def _is_data(self, row: Row) -> bool:
        cells = {i: row[i] for i in self.kinds if i < len(row) and not is_missing(row[i])}
        fitting = [i for i, cell in cells.items() if self.options.kind_of(cell) == self.kinds[i]]
        # pandas names unnamed columns 0, 1… and leaves its index without a name.
        numbered = 0 in self.kinds and row == ["", *map(str, range(len(row) - 1))]
        # No heading is a date with a time of day, whatever the row's other cells hold.
        is_dated = any(self.kinds[i] == DATE and ":" in row[i] for i in fitting)
        return not numbered and (
            2 * len(fitting) > len(cells) or (is_dated and _width(row) == self.width)
        )

    def _is_faulty_data(self, row: Row, before: Row) -> bool:
        """A row with a mistyped or missing value is still data, and not a title."""
        first, is_below_a_full_row = (
            "".join(row[min(self.kinds) :][:1]),
            _width(before) == self.width,
        )
        if _is_comment(row) or all(re.fullmatch(r"--+", cell) for cell in row):
            return False
        if not first and _width(row) < len(row) == _width(before):  # its last value is missing
            return True
        garbled = r"[-+<>~]?\.?\d[\d.,:/T+-]*\D?\d*|#[A-Z/0]+[!?]|-?inf(inity)?"
        garbled += r"|.*\d[.,]\d+\D*" * (is_below_a_full_row and " " not in before[0])
        is_absent = first and is_missing(first) and first.lower() != "missing"
        # A row that is partly numbers, below a full row of names, is data and not a second header.
        has_values = any(kind_of(cell) == self.kinds.get(i, "") for i, cell in enumerate(row))
        has_values = has_values and is_below_a_full_row and self.width > 1
        return _width(row) == self.width and bool(
            re.fullmatch(garbled, first) or is_absent or has_values
        )

    def _ends_in_units(self, above: list[Row]) -> bool:
        """Whether the last row above the data gives units, like (s) or ms, for the row before."""
        if len(above) < 2:
            return False
        names, units = map(self._uncommented, above[-2:])
        if all(re.fullmatch(r"([(\[].*[)\]])?", cell) for cell in units):
            return True
        asked = {*self.options.column, *self.options.further}
        is_header = _width(names) >= max(_width(units), 2) and not _is_comment(above[-2])
        is_header = bool(asked & set(names)) or (is_header and not asked & set(units))
        return is_header and any(re.fullmatch(r"\W*[^\W\d_]+\W*", c) and unit_in(c) for c in units)

    def _header(self, above: list[Row]) -> list[tuple[int, str]]:
        """The headings, from the likeliest of the rows `above` the data that fits them."""
        width, by_blanks = self.width, self.delimiter == " "
        rows = [row for row in above if not all(re.fullmatch(r"[-=_:+#% ]*", c) for c in row)]
        comments = [self._uncommented(row) for row in rows if _is_comment(row)]
        headers = [row for row in rows if not _is_comment(row)][-1:]
        headers += list(filter(None, map(_announced, comments)))[-1:]
        # A comment may be prose. Between blanks any words could pass for a header, so only the
        # last comment is considered there.
        last = comments[::-1][: 1 if self.delimiter in (" ", None) else None]
        for row in last if rows and _is_comment(rows[-1]) else ():
            is_prose = width == 1 and len(_with_units_joined(row)) > 1
            if not is_prose and (by_blanks or _width(row) in (width, len(self.usual[0]))):
                headers.append(row)
        # Any comment may be the header, if it has the names that were asked for.
        asked = {column for column in self.options.column if not column.isdigit()}
        if asked and not any(asked & set(row) for row in headers):
            headers[:0] = [_announced(row) or row for row in comments if asked <= set(row)]
        is_numbered = 0 in self.kinds and all(row[0].isdigit() for row in self.usual[:-1])
        for row in headers:
            names = _with_units_joined(row) if by_blanks and len(row) > width else row
            if is_numbered and len(names) == width - 1:  # R gives its row numbers no name
                names = ["", *names]
            if _width(names) == width or (len(names) >= width and not by_blanks):
                return list(enumerate(names[: max(width, _width(names))]))
        # Between blanks, a date, its time and even its zone may have a name each, but are one cell.
        for names, most in product(map(_with_units_joined, headers * by_blanks), (2, 4)):
            sizes = [
                min(len(cell.split()), most) if self.kinds.get(place) == DATE else 1
                for place, cell in enumerate(self.usual[0])
            ]
            headings = list(zip(np.repeat(range(len(sizes)), sizes).tolist(), names, strict=False))
            shared = " ".join(name for place, name in headings if sizes[place] > 1)
            if sum(sizes) == len(names) and _DATE_OR_TIME_WORD.search(shared):
                return headings
        return []

    def _uncommented(self, row: Row) -> Row:
        if not _is_comment(row):
            return row
        row = [row[0].lstrip("#%/ "), *row[1:]]
        return [word.rstrip(",") for word in row if word] if self.delimiter == " " else row


def _is_comment(row: Row) -> bool:
    return bool(COMMENT.match(next(filter(None, map(str.strip, row)), "#")))


def _without_remark(row: Row) -> Row:
    """Cut a row at a comment that follows its values."""
    remarks = (i for i, cell in enumerate(row[:MAX_COLUMNS]) if cell == "#" or cell[:2] == "# ")
    return row[: next(remarks, len(row))]


def _width(row: Row) -> int:
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)


def _announced(row: Row) -> Row:
    """The names after "Fields:". Blanks may part them, even if tabs part the data."""
    if not (row and (mark := _FIELD_LIST.match(row[0]))):
        return []
    first = row[0][mark.end() :]
    return [first] * bool(first) + row[1:] if any(row[1:]) else first.split()


def _with_units_joined(row: Row) -> Row:
    return re.findall(r"\S+(?: [(\[]\S+[)\]])?", " ".join(row))
