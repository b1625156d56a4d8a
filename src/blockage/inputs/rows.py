"""The rows of a text file or a workbook, whatever its encoding and delimiter."""

import codecs
import csv
import datetime
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from blockage.inputs.cells import kind_of
from blockage.model.errors import InputError, shown, unknown

MAX_ROWS = 20_000_000
MAX_BYTES = 4 * 10**9
SAMPLE = 2000
COMMENTS = ("#", "%", "//")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Between spaces: a quoted text, a date with its time of day, or a word.
_WORD = re.compile(r'"([^"]*)"|(\S+[-/.]\d+ \d\d?:\d\d\S*(?: [AP]M)?(?: [-+]\d\d:?\d\d| UTC)?|\S+)')

Row = list[str]


@dataclass
class Source:
    """`rows()` starts from the top each time, and yields blank rows too, to keep line numbers."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str | None = None
    remarks: list[str] = field(default_factory=list)


def open_source(path: Path, encoding: str | None, sheet: str | None, decimal: str | None) -> Source:
    if not path.is_file():
        raise InputError("it is not a regular file" if path.exists() else "there is no such file")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES // 10**9} GB")
    with path.open("rb") as file:
        head = file.read(2**20)
    if head.startswith(b"PK\x03\x04"):
        return _workbook(path, sheet)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, or an encrypted one: save it as .xlsx or CSV")
    _check_length(path)
    remarks: list[str] = []
    encoding = encoding or _encoding(head, remarks)
    try:
        text = head.decode(encoding, "replace")
    except (LookupError, UnicodeError):
        raise InputError(f"unknown encoding {shown(encoding)}") from None
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4096])) > 2:
        raise InputError("it is not a text file or an .xlsx workbook")
    lines = [
        line for line in text.splitlines()[: -1 if len(head) == 2**20 else None] if line.strip()
    ]
    delimiter = _delimiter(lines[:SAMPLE], decimal)

    def rows() -> Iterator[Row]:
        with path.open(encoding=encoding, errors="replace") as file:
            if delimiter == " ":
                yield from map(_words, file)
                return
            # A stray quote in a comment must not swallow the lines after it.
            lines = (line.replace('"', "'") if line[0] in "#%" else line for line in file)
            reader = csv.reader(lines, delimiter=delimiter or "\x1f", skipinitialspace=True)
            try:
                yield from reader
            except csv.Error:
                raise InputError(
                    f"line {reader.line_num} is too long, or a quote is never closed"
                ) from None

    return Source(rows, delimiter, remarks)


def _check_length(path: Path) -> None:
    ends = {b"\n": 0, b"\r": 0}
    with path.open("rb") as file:
        while block := file.read(2**24):
            ends = {end: count + block.count(end) for end, count in ends.items()}
            if max(ends.values()) > MAX_ROWS + SAMPLE:
                raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")


def _encoding(head: bytes, remarks: list[str]) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset:4096:2].count(0) > len(head[:4096]) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        remarks.append("not UTF-8, so names are read as Windows-1252 (--encoding sets another)")
        return "cp1252"
    return "utf-8"


def _words(line: str) -> Row:
    if '"' in line or ":" in line:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return line.split()


def _delimiter(lines: list[str], decimal: str | None) -> str | None:
    """The delimiter, a space for any run of blanks, or None for a single column."""
    lines = [line for line in lines if not line.lstrip().startswith(COMMENTS)]
    body = lines[len(lines) // 2 :]

    def split(line: str, delimiter: str) -> Row:
        if delimiter == " ":
            return _words(line)
        return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))

    def splits(delimiter: str) -> bool:
        rows = [split(line, delimiter) for line in body]
        return 2 * sum(len(row) > 1 and any(map(kind_of, row)) for row in rows) > len(rows)

    for delimiter in "\t;|":
        if splits(delimiter):
            return delimiter
    whole = [line.strip() for line in lines if kind_of(line)]
    if 2 * sum(bool(kind_of(line)) for line in body) > len(body):
        if (
            splits(" ")
            and all(len(_words(line)) > 1 for line in whole)
            and kind_of(body[-1]) == "number"
        ):
            return " "
        return "," if splits(",") and _two_columns(lines, whole, decimal) else None
    spaced = splits(" ") and all(all(map(kind_of, _words(line))) for line in body)
    if spaced and not any(re.search(r",\s|\s,", line) for line in body):
        return " "
    return next((delimiter for delimiter in ", " if splits(delimiter)), None)


def _two_columns(lines: list[str], whole: list[str], decimal: str | None) -> bool:
    """Lines like 2,8 hold either one number or two."""
    if decimal == ",":
        return False
    above = lines[: lines.index(next(line for line in lines if kind_of(line)))]
    commas = Counter(line.count(",") for line in whole)
    if above and not any(map(kind_of, above[-1].split(","))):
        return "," in above[-1] and list(commas) == [above[-1].count(",")]
    firsts = [line.split(",")[0] for line in whole]
    if len(whole) > 3 and any(
        firsts == [str(i + start) for i in range(len(firsts))] for start in (0, 1)
    ):
        return True
    if decimal == "." or any("." in line for line in whole) or len(whole) < len(lines) - len(above):
        return commas[0] == 0
    if commas[0] or any(re.search(r",0\d", line) for line in whole):
        return False
    raise InputError(
        f"{shown(whole[0])} may be one number with a decimal comma or two columns: "
        "set decimal to ',' or '.' (--decimal)"
    )


def _workbook(path: Path, sheet: str | None) -> Source:
    import openpyxl

    def sheet_rows(name: str | None) -> Iterator[Row]:
        with path.open("rb") as file:
            try:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                if name is None:
                    yield [page.title for page in book.worksheets]
                    return
                book[name].reset_dimensions()
                for row in book[name].iter_rows(values_only=True):
                    yield [_cell_text(value) for value in row]
            except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError):
                raise InputError("it is not a readable .xlsx workbook") from None

    names = next(sheet_rows(None))
    if sheet is not None and sheet not in names:
        raise unknown("sheet", sheet, names)
    filled = [
        name
        for name in ([sheet] if sheet else names)
        if sum(any(map(kind_of, row)) for row in islice(sheet_rows(name), 200)) > 1
    ] or [sheet or names[0]]
    if len(filled) > 1:
        raise InputError(
            f"which sheet? Set sheet (--sheet) to one of {', '.join(map(shown, filled))}"
        )
    return Source(
        lambda: sheet_rows(filled[0]), None, [f"sheet {shown(filled[0])}"] * (len(names) > 1)
    )


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)
