"""Splitting a text table into cells, and finding its header and its data, as for a worksheet."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice, product, zip_longest
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from blockage.inputs.cells import DATE, NUMBER, SET_DECIMAL, is_missing, kind_of, text_array
from blockage.inputs.column import SAMPLE, Options
from blockage.inputs.names import unit_in
from blockage.inputs.streams import MAX_COLUMNS, Text
from blockage.inputs.table import Row, Table, part
from blockage.model.errors import InputError, shown

# A cell of a space-separated table: a quoted text, a date with its time of day, or a word.
_WORD = re.compile(r'"([^"]*)"|(\S+[-/.]\d+ \d\d?:\d\d\S*(?: [AP]M)?(?: [-+]\d\d:?\d\d| UTC)?|\S+)')
_MILLISECONDS = re.compile(r"(?m),(?<=\d:\d\d:\d\d,)(?=(\d{3})(?:,|[ \t]*$))")
_REMARK = re.compile(r"(?m)^( *[-+\d.eE]+) +#(?: .*)?$")  # a lone number, then a comment
_QUOTED = re.compile(r'(?<![^,;\t|\n])"(?:[^"]++|"")*+"')  # a cell that may hold line ends
_OPEN_QUOTE = re.compile(r'(?<=[,;\t|]) *"(?=[^"]*$)')
_LONGEST_SPLIT, _LONGEST_ROW, _FOOTER_ROWS, _NO_DELIMITER = 100_000, 2**21, 4, "\x1f"
Line = tuple[int, Row]  # a row, after the number of its line
# A spreadsheet's error values, such as #N/A, only begin like comments.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?](?![ \w])|N/A\b)|%|//")
_FIELD_LIST = re.compile(r"(?i)fields(:\s*|$)|columns:\s*")  # as IIS and Zeek announce a header
_DATE_OR_TIME_WORD = re.compile(r"(?i)dat[eu]|day|time|clock|utc|zeit|heure|hora|fecha|yy|hh")


def words(line: str) -> Row:
    if '"' in line or ":" in line:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return line.split()


def delimited_table(text: Text, options: Options) -> Table:
    """With all its rows, since the tests of `where` may be meant for the fields of a log."""
    top = [line[:_LONGEST_SPLIT] for line in text.top if line.strip(",;\t| ")]
    top = [line for line in top if not _COMMENT.match(line.lstrip())]
    top = _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), "\n".join(top)).split("\n")
    has_milliseconds = options.time_format is None and _has_bare_milliseconds(top, options)
    has_remarks = any(map(_REMARK.match, top))

    def tidied(lines: str) -> str:
        lines = _MILLISECONDS.sub(".", lines) if has_milliseconds else lines
        return _REMARK.sub(r"\1", lines) if has_remarks else lines

    mark = _delimiter(list(map(tidied, top)), options)
    first = [tidied(line[:_LONGEST_SPLIT]) for line in text.first_lines]
    layout = Layout(_rows(first, mark), mark, options)
    # Spreadsheets end every row with the same run of empty cells.
    padding = (mark or "").strip(" ") * layout.padding

    def parts(wanted: list[int] | None) -> Iterator[pa.Table]:
        line, wanted = 1, wanted or layout.places
        for block in map(tidied, text.blocks(has_cells=True)):
            block = block.replace(f"{padding}\n", "\n") if padding else block
            if found := _plain_part(block, line, layout, wanted):
                last = block[-_LONGEST_SPLIT:].split("\n")[-_FOOTER_ROWS - 1 : -1]
                line += len(found)
                layout.last_rows |= _rows(last, mark, line - len(last))
            else:
                lines = [one[:_LONGEST_ROW] for one in block.split("\n")[:-1]]
                found = layout.part(_rows(lines, mark, line), wanted)
                line += len(lines)
            yield found
        if layout.comments:
            options.report.remark(f"skipped {len(layout.comments)} comment line(s) among the data")

    unfiltered = replace(options, where=())
    return Table(layout.headings, parts, unfiltered, layout.known, mark, layout.last_rows)


def _plain_part(block: str, line: int, layout: "Layout", wanted: list[int]) -> pa.Table | None:
    """Split by Arrow, if every line is one full row of data. It has no way to read other lines."""
    mark, width, has_quotes = layout.delimiter or _NO_DELIMITER, layout.width, '"' in block
    has_padded_quotes = has_quotes and f'{mark} "' in block
    if line < layout.first_line or mark == " " or wanted[-1] >= width or has_padded_quotes:
        return None
    names, types = list(map(str, range(width))), {str(place): "string" for place in (0, *wanted)}
    try:
        found = arrow_csv.read_csv(
            pa.BufferReader(block.encode()),
            arrow_csv.ReadOptions(use_threads=False, block_size=2**26, column_names=names),
            arrow_csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=types, include_columns=types),
        )
    except pa.ArrowInvalid:
        return None
    # Comments and blank rows show in their first cell: blanks, # and % sort before a plus sign.
    are_odd = pc.or_(pc.less(found[0], text_array("+")[0]), pc.starts_with(found[0], "//"))
    if pc.any(are_odd).as_py() or (has_quotes and len(found) != block.count("\n")):
        return None
    lines = np.arange(line, line + len(found), dtype=np.int32)
    return part(lines, {i: found[names[i]] for i in wanted}, width=np.full_like(lines, width))


def _rows(lines: list[str], delimiter: str | None, first: int = 1) -> Iterator[Line]:
    if delimiter == " ":
        yield from enumerate(map(words, lines), first)
        return
    # A stray quote in a comment must not swallow the lines after it.
    lines = [_OPEN_QUOTE.sub("", line) if _COMMENT.match(line) else line for line in lines]
    split = partial(csv.reader, delimiter=delimiter or _NO_DELIMITER, skipinitialspace=True)
    reader, start = split(f"{line}\n" for line in lines), 0
    try:
        for row in reader:
            # A stray quote would swallow rows in silence, so a cell of several lines is checked.
            if reader.line_num > start + 1:
                next(split(lines[start : reader.line_num], strict=True))
            yield first + start, row
            start = reader.line_num
    except csv.Error:
        raise InputError(f"line {first + start} is too long, or its quote is not closed") from None


def _has_bare_milliseconds(lines: list[str], options: Options) -> bool:
    """Whether the comma of 12:00:00,250 stands within a time, not between two cells."""
    matches = [_MILLISECONDS.search(line) for line in lines]
    first = next((i for i, match in enumerate(matches) if match), None)
    if first is None or options.decimal == "." or not all(matches[first:]):
        return False
    if first:
        return lines[first - 1].count(",") < lines[first].count(",")
    digits = [match[1] for match in matches if match]
    if options.decimal == "," or any(digit.startswith("0") for digit in digits):
        return True
    if options.column not in ((), ("1",)):
        return False
    # Milliseconds vary from line to line, while a column of HTTP status codes repeats itself.
    are_varied = len(set(digits)) > 2 / 3 * len(digits)
    options.report.warn(
        f"the three digits after the seconds in {shown(lines[0])} are read as "
        f"{'milliseconds' if are_varied else 'the next column'}; "
        f"if they are not, set decimal (--decimal) to {'.' if are_varied else ','!r}"
    )
    return are_varied


def _delimiter(lines: list[str], options: Options) -> str | None:
    """The delimiter, a space for any run of blanks, or None for a single column."""
    body, kind_of = lines[len(lines) // 2 :], options.kind_of
    some = body[:: 1 + len(body) // 200]

    def splits(delimiter: str) -> bool:
        rows = [row for line in some for _, row in _rows([line], delimiter)]
        of_words = options.has_header and delimiter != " "
        split = sum(len(row) > 1 and (of_words or any(map(kind_of, row))) for row in rows)
        return 2 * split > len(rows)

    if delimiter := next(filter(splits, "\t;|"), None):
        return delimiter
    whole = [line.strip() for line in lines if kind_of(line)]
    if 2 * sum(bool(kind_of(line)) for line in body) > len(body):
        all_split = splits(" ") and all(len(words(line)) > 1 for line in whole)
        if all_split and kind_of(body[-1]) == NUMBER:
            return " "
        return "," if splits(",") and _two_columns(lines, whole, options.decimal) else None
    spaced = splits(" ") and all(all(map(kind_of, words(line))) for line in body)
    if spaced and not any(re.search(r",\s|\s,", line) for line in body):
        return " "
    return next(filter(splits, ", "), None)


def _two_columns(lines: list[str], whole: list[str], decimal: str | None) -> bool:
    """Whether lines like 2,8 hold two columns, not one number with a decimal comma."""
    if decimal == ",":
        return False
    above = lines[: [line.strip() for line in lines].index(whole[0])]
    commas = {line.count(",") for line in whole}
    # Rows with a blank or a word for one cell may stand between the header and these lines.
    if headers := [line for line in above if not any(map(kind_of, line.split(",")))]:
        return "," in headers[-1] and commas == {headers[-1].count(",")}
    if re.search(r",\s*\d\d?:\d\d", whole[0]):  # a date, then its time of day
        return True
    firsts = [line.split(",")[0] for line in whole]
    row_numbers = [[str(i + start) for i in range(len(firsts))] for start in (0, 1)]
    if len(whole) > 3 and firsts in row_numbers:
        return True
    if decimal == "." or any("." in line for line in whole) or len(whole) < len(lines) - len(above):
        return 0 not in commas
    if 0 in commas or any(re.search(r",0\d", line) for line in whole):
        return False
    raise InputError(f"{shown(whole[0])} has a decimal comma or two columns: {SET_DECIMAL}")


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
        if not top:
            raise InputError("it is empty")
        plain = [(line, row) for line, row in top if not _is_comment(row)]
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
        self.last_rows |= rows[-_FOOTER_ROWS:]
        full = [row if len(row) == self.width else _without_remark(row) for _, row in rows]
        widths = [max(_width(row), self.width) if row[self.width :] else len(row) for row in full]
        columns = {i: text_array([row[i] if i < len(row) else "" for row in full]) for i in wanted}
        return part([line for line, _ in rows], columns, width=np.array(widths, np.int32))

    def _find_data(self, top: list[Line], body: list[Line]) -> list[Row]:
        """Learn what a usual row holds and where such rows begin. Return the rows above them."""
        if not body:
            raise InputError("it holds no numbers or dates: set time_format (--time-format)")
        self.usual = usual = [row for _, row in body[len(body) // 3 :]]
        self.width, self.padding = mode(map(_width, usual)), min(map(len, usual))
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
        is_full = _width(row) == self.width
        cells = {i: row[i] for i in self.kinds if i < len(row) and not is_missing(row[i])}
        fitting = [i for i, cell in cells.items() if self.options.kind_of(cell) == self.kinds[i]]
        # pandas names unnamed columns 0, 1… and leaves its index without a name.
        numbered = 0 in self.kinds and row == ["", *map(str, range(len(row) - 1))]
        # No heading is a date with a time of day, whatever the row's other cells hold.
        is_dated = any(self.kinds[i] == DATE and ":" in row[i] for i in fitting if is_full)
        return (2 * len(fitting) > len(cells) or is_dated) and not numbered

    def _is_faulty_data(self, row: Row, before: Row) -> bool:
        """A row with a mistyped or missing value is still data, and not a title."""
        first, is_below_names = "".join(row[min(self.kinds) :][:1]), _width(before) == self.width
        if _is_comment(row) or all(re.fullmatch(r"--+", cell) for cell in row):
            return False
        if not first and _width(row) < len(row) == _width(before):  # its last value is missing
            return True
        garbled = r"[-+<>~]?\.?\d[\d.,:/T+-]*\D?\d*|#[A-Z/0]+[!?]|-?inf(inity)?"
        garbled += r"|.*\d[.,]\d+\D*" * (is_below_names and " " not in before[0])
        is_absent = first and is_missing(first) and first.lower() != "missing"
        # A row that is partly numbers, below a full row of names, is data and not a second header.
        has_values = any(kind_of(cell) == self.kinds.get(i, "") for i, cell in enumerate(row))
        is_faulty = is_absent or (has_values and is_below_names and self.width > 1)
        return _width(row) == self.width and bool(is_faulty or re.fullmatch(garbled, first))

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
    return bool(_COMMENT.match(next(filter(None, map(str.strip, row)), "#")))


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
