"""Files as people save them. All of them are made up here."""

import datetime
import gzip
import tarfile

import numpy as np
import openpyxl
import pytest

from blockage import InputError, read_events
from blockage.inputs import streams

GAPS = [2.5, 0.1, 0.7, 12.25, 0.0, 3.0, 1.5, 0.3, 40.0, 0.8]
TIMES = np.cumsum([0, *GAPS]).round(2)
START = datetime.datetime(2024, 3, 30, 23, 59, 30)
DATES = [START + datetime.timedelta(seconds=time) for time in TIMES]


def table(header, form, values=GAPS, end="\n", comma=False):
    lines = [
        form.format(str(v).replace(".", ",") if comma else v, i=i) for i, v in enumerate(values, 1)
    ]
    return end.join([*filter(None, [header]), *lines]) + end


def zoned(date, hours):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    return date.replace(tzinfo=datetime.UTC).astimezone(zone).isoformat()


CLEAN = table("gap", "{}")
READABLE = {
    "clean": (CLEAN, {}),
    "no header": (table("", "{}"), {}),
    "tabs": (table("site\tgap", "a b\t{}"), {}),
    "spaces": (table("  n   gap", "{i:3}   {}"), {}),
    "title": ("Headways at the gate, 12 May 2024\n\n" + table("site,gap", "a,{}"), {}),
    "comments": ('# made up, 5" pipe\n# 1,2\n' + CLEAN.replace("3.0\n", "3.0\n# pause\n"), {}),
    "numpy header": (table("# size gap", "7 {}"), {"column": "gap"}),
    "blank rows": (table("site,gap\n,", "a,{}\n") + ",\n", {}),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), {"column": "gap"}),
    "utf-16": (table("Größe\tgap", "x\t{}").encode("utf-16"), {}),
    "utf-16 unmarked": (CLEAN.encode("utf-16-le"), {}),
    "cp1252": (table("Durée;lieu", "{};é").encode("cp1252"), {"column": "Durée"}),
    "cp1251": (table("пауза", "{}").encode("cp1251"), {"column": "пауза", "encoding": "cp1251"}),
    "semicolons": (table("Nr;Abstand", "{i};{}", comma=True), {}),
    "one column of decimal commas": (table("Abstand", "{}", comma=True), {}),
    "the same without a header": (table("", "{}", comma=True), {"decimal": ","}),
    "quoted decimal commas": (table("site,gap", 'a,"{}"', comma=True), {}),
    "crlf": (table("gap", "{}", end="\r\n"), {}),
    "cr": (table("gap", "{}", end="\r"), {}),
    "row numbers": (table('"","x"', '"{i}",{}'), {}),
    "row numbers without a header": (table("", "{i},{}"), {}),
    "R's table": (table('"x"', '"{i}" {}'), {"column": "x"}),
    "pandas index": (",0\n" + "".join(f"{i},{gap}\n" for i, gap in enumerate(GAPS)), {}),
    "by number": (table("", "9.5,{}"), {"column": 2}),
    "times": (table("t", "{}", TIMES), {"holds": "times"}),
    "newest first": (table("timestamp", "{}", TIMES[::-1]), {}),
    "shuffled times": (table("t", "{}", np.roll(TIMES, 4)), {"holds": "Times"}),
    "epoch": (table("epoch", "{:.2f}", TIMES + 1.7e9), {}),
    "iso": (table("when,place", '{},"x, y"', [date.isoformat() for date in DATES]), {}),
    "iso with spaces": (table("", "{}", DATES), {}),
    "time zones": (table("when", "{}", [zoned(date, i - 4) for i, date in enumerate(DATES)]), {}),
    "day first": (table("when", "{:%d/%m/%Y %H:%M:%S.%f}", DATES), {}),
    "month first": (table("when", "{:%m/%d/%Y %I:%M:%S.%f %p}", DATES), {}),
    "month names": (table("when", "{:%d %b %Y %H:%M:%S.%f}", DATES), {}),
    "clock": (
        table("when", "10:00:{:05.2f}", TIMES[:-2]) + "10:01:00.35\n10:01:01.15\n",
        {"holds": "times"},
    ),
}
REFUSED = {
    "two columns": (table("a,b", "7.5,{}"), {}, "--column.*'a', 'b'"),
    "misspelt column": (CLEAN, {"column": "gaps"}, "did you mean 'gap'"),
    "repeated name": (table("gap,gap", "7,{}"), {"column": "gap"}, "both called"),
    "sorted": (table("hours", "{}", sorted(GAPS)), {}, "sorted gaps.*--holds"),
    "day or month": ("when\n01/02/2024\n03/02/2024\n04/02/2024\n", {}, "--date-order"),
    "comma or columns": (table("", "{}", comma=True), {}, "--decimal"),
    "thousands or decimals": ('gap\n"1,234"\n"2,500"\n"1,100"\n', {}, "thousands"),
    "text": (CLEAN.replace("0.7", "oops"), {}, "line 4.*'oops'"),
    "slip in the first row": (CLEAN.replace("2.5\n", "2.5x\n", 1), {}, "line 2"),
    "error in the first row": (CLEAN.replace("2.5\n", "#DIV/0!\n", 1), {}, "line 2"),
    "negative": (CLEAN.replace("0.7", "-0.7"), {}, "line 4.*negative"),
    "ragged": (table("site,gap", "a,{}").replace("a,0.7", "a,0,7"), {"column": "gap"}, "line 4"),
    "total": (table("site,gap", "a,{}") + "Total,61.15\n", {}, "total"),
    "some zones": ("when\n2024-01-01T00:00Z\n2024-01-02T00:00\n", {}, "time zone"),
    "no such day": ("when\n2024-01-01\n2024-02-31\n", {}, "line 3"),
    "one event": ("when\n2024-01-01\n", {}, "two events"),
    "empty": ("", {}, "empty"),
    "binary": (bytes(range(256)) * 9, {}, "not a text file"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(600), {}, "save it as .xlsx"),
    "tar archive": (tarfile.TarInfo("events.csv").tobuf(), {}, "tar archive"),
    "only row numbers": (table("n,gap", "{i},{} s"), {"holds": "gaps"}, "count the rows.*--column"),
    "only sentinels": ("t\n-999\n-999\n", {"holds": "times"}, "every value.*missing"),
    "broken workbook": (b"PK\x03\x04 and no more", {}, "workbook"),
}


def saved(folder, content):
    path = folder / "events.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("kind", READABLE)
def test_reads_as_the_clean_file(kind, tmp_path):
    content, options = READABLE[kind]
    assert read_events(saved(tmp_path, content), **options).gaps.tolist() == GAPS


@pytest.mark.parametrize("kind", REFUSED)
def test_names_the_cause(kind, tmp_path):
    content, options, cause = REFUSED[kind]
    with pytest.raises(InputError, match=cause):
        read_events(saved(tmp_path, content), **options)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "events.xlsx"
    for row in [["A title"], [], ["when", "gap"], *zip(DATES, [9, *GAPS], strict=True)]:
        book.active.append(row)
    book.save(path)
    assert read_events(path, "when").gaps.tolist() == GAPS
    assert read_events(path, "gap").gaps.tolist() == [9, *GAPS]
    book.copy_worksheet(book.active).title = "Second"
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_events(path, "when")
    assert read_events(path, "when", sheet="Second").gaps.tolist() == GAPS


def test_nanosecond_stamps_keep_their_digits(tmp_path):
    path = saved(
        tmp_path, table("timestamp", "{}", [1_700_000_000_000_000_000 + k for k in (1, 4, 9)])
    )
    assert read_events(path).gaps.tolist() == [3, 5]


def test_says_what_was_read(tmp_path):
    events = read_events(
        saved(tmp_path, table("time", "{}Z", [date.isoformat() for date in DATES[::-1]]))
    )
    assert events.description == (
        "10 gaps from column time, mean 6.115 s (11 times, newest first); "
        "first 2024-03-31T00:00:31.150000Z, last 2024-03-30T23:59:30Z"
    )
    assert read_events(saved(tmp_path, CLEAN), unit="min").gaps[0] == 150


def test_rows_taken_for_comments_are_counted(tmp_path):
    path = saved(tmp_path, table("site,gap", "a,{}").replace("a,0.7", "#4,0.7") + "\n")
    assert "skipped 1 comment line(s)" in read_events(path).description


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_too_many_rows_are_refused_before_reading(tmp_path, pack):
    with pytest.raises(InputError, match="limit of 20,000,000 rows"):
        read_events(saved(tmp_path, pack(b"x\n" * (streams.MAX_ROWS + 10_000))))
