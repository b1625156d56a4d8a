"""Splitting a text table into rows and cells, after inferring its delimiter."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from blockage.inputs import cells
from blockage.inputs.column import Options
from blockage.inputs.streams import Text
from blockage.inputs.table import Row, Table, part
from blockage.inputs.table_layout import COMMENT, FOOTER_ROWS, Layout, Line
from blockage.model.errors import InputError, shown

# A cell of a space-separated table: a quoted text, a date with its time of day, or a word.
_WORD = re.compile(r'"([^"]*)"|(\S+[-/.]\d+ \d\d?:\d\d\S*(?: [AP]M)?(?: [-+]\d\d:?\d\d| UTC)?|\S+)')
_MILLISECONDS = re.compile(r"(?m),(?<=\d:\d\d:\d\d,)(?=(\d{3})(?:,|[ \t]*$))")
_REMARK = re.compile(r"(?m)^( *[-+\d.eE]+) +#(?: .*)?$")  # a lone number, then a comment
_QUOTED = re.compile(r'(?<![^,;\t|\n])"(?:[^"]++|"")*+"')  # a cell that may hold line ends
_OPEN_QUOTE = re.compile(r'(?<=[,;\t|]) *"(?=[^"]*$)')
_LONGEST_SPLIT, _LONGEST_ROW = 100_000, 2**21
_NO_DELIMITER = "\x1f"


def words(line: str) -> Row:
    if '"' in line or ":" in line:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return line.split()


def delimited_table(text: Text, options: Options) -> Table:
    """With all its rows, since the tests of `where` may be meant for the fields of a log."""
    top = [line[:_LONGEST_SPLIT] for line in text.top if line.strip(",;\t| ")]
    top = [line for line in top if not COMMENT.match(line.lstrip())]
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
                last = block[-_LONGEST_SPLIT:].split("\n")[-FOOTER_ROWS - 1 : -1]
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


def _plain_part(block: str, line: int, layout: Layout, wanted: list[int]) -> pa.Table | None:
    """Split by Arrow, if every line is one full row of data. It has no way to read other lines."""
    mark, width, has_quotes = layout.delimiter or _NO_DELIMITER, layout.width, '"' in block
    has_padded_quotes = has_quotes and f'{mark} "' in block
    if line < layout.first_line or mark == " " or wanted[-1] >= width or has_padded_quotes:
        return None
    names, types = list(map(str, range(width))), {str(place): "string" for place in (0, *wanted)}
    try:
        found = arrow_csv.read_csv(
            pa.BufferReader(block.encode()),
            arrow_csv.ReadOptions(use_threads=len(block) > 2**21, column_names=names),
            arrow_csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=types, include_columns=types),
        )
    except pa.ArrowInvalid:
        return None
    # Comments and blank rows show in their first cell: blanks, # and % sort before a plus sign.
    are_odd = pc.or_(pc.less(found[0], cells.text_array("+")[0]), pc.starts_with(found[0], "//"))
    if pc.any(are_odd).as_py() or (has_quotes and len(found) != block.count("\n")):
        return None
    lines = np.arange(line, line + len(found), dtype=np.int32)
    return part(lines, {i: found[names[i]] for i in wanted}, width=np.full_like(lines, width))


def _rows(lines: list[str], delimiter: str | None, first: int = 1) -> Iterator[Line]:
    if delimiter == " ":
        yield from enumerate(map(words, lines), first)
        return
    # A stray quote in a comment must not swallow the lines after it.
    lines = [_OPEN_QUOTE.sub("", line) if COMMENT.match(line) else line for line in lines]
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
        if all_split and kind_of(body[-1]) == cells.NUMBER:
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
    commas = Counter(line.count(",") for line in whole)
    # Rows with a blank or a word for one cell may stand between the header and these lines.
    if headers := [line for line in above if not any(map(cells.kind_of, line.split(",")))]:
        return "," in headers[-1] and list(commas) == [headers[-1].count(",")]
    if re.search(r",\s*\d\d?:\d\d", whole[0]):  # a date, then its time of day
        return True
    firsts = [line.split(",")[0] for line in whole]
    row_numbers = [[str(i + start) for i in range(len(firsts))] for start in (0, 1)]
    if len(whole) > 3 and firsts in row_numbers:
        return True
    if decimal == "." or any("." in line for line in whole) or len(whole) < len(lines) - len(above):
        return commas[0] == 0
    if commas[0] or any(re.search(r",0\d", line) for line in whole):
        return False
    raise InputError(
        f"{shown(whole[0])} may be one number with a decimal comma or two columns: "
        "set decimal to ',' or '.' (--decimal)"
    )
