"""What could be misread is read rightly, warned of, or asked about."""

import bz2
import gzip
import lzma
import os
import threading

import numpy as np
import pytest
from helpers import ROOT

from blockage import BlockageWarning, InputError, read_events
from blockage.inputs import streams
from blockage.inputs.events import load_events

INPUTS = ROOT / "tests/data/inputs"
AS_CLOCK = {"column": "time", "unit": "s", "holds": "times"}


def column(name, *values):
    return "\n".join(map(str, [name, *values]))


def log(*times):
    return "".join(f"{time} node job: done\n" for time in times)


def read(folder, content, **options):
    (folder / "events").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_events(folder / "events", **options)


@pytest.mark.parametrize(
    ("name", "options", "count", "mean", "warning"),
    [
        ("python_logging.log", {}, 5, 0.36, ""),
        ("date_arrival.csv", {"column": "arrival"}, 4, 2.5 * 86400, ""),
        ("date_time.csv", {}, 4, 86400, ""),
        ("hhmmss.txt", AS_CLOCK, 4, 1037.5, "clock times"),
        ("hhmmss.txt", AS_CLOCK | {"time_format": "%H%M%S"}, 4, 17.5, ""),
        ("header_words.csv", {"column": "wait_start_timestamp"}, 4, 5, ""),
        ("latency.csv", {"holds": "gaps"}, 5, 4, ""),
        ("exits_by_id.csv", {"column": "exit", "holds": "times"}, 9, 1.5, ""),
        ("column_shift.txt", {"column": 4, "holds": "times"}, 4, 1800, ""),
        ("column_shift.txt", {"column": "Clock[ms]", "holds": "times"}, 4, 1800, ""),
        ("column_shift.txt", {"column": ["Date", "Time"]}, 4, 1.8, ""),
        ("access.log", {}, 4, 5, ""),
        ("events.jsonl", {}, 3, 4, ""),
        ("syslog.log", {}, 3, 10, ""),
        ("traceback.log", {}, 3, 6, "2 line(s) had no time"),
        ("total_in_text.csv", {}, 4, 4.75, ""),
        ("empty_cells.csv", {"column": "gap"}, 3, 2.5, "2 missing"),
    ],
)
def test_files_that_invite_a_misreading(name, options, count, mean, warning):
    events = load_events(INPUTS / name, **options)
    assert (len(events.gaps), events.gaps.mean()) == (count, pytest.approx(mean))
    assert [warning in text for text in events.warnings] == ([True] if warning else [])


# The content, options, gaps, and a part of the one warning.
READ = {
    "spellings of NA": (
        column("gap", 2, "NaN", '""', "<NA>", 1, r"\N", 3),
        {},
        [2, 1, 3],
        "4 miss",
    ),
    "a clock of unknown name round midnight": (
        "Datum;Uhrzeit\n29.11.2021;23:59:58\n30.11.2021;00:00:01\n30.11.2021;00:00:05\n",
        {"column": "Uhrzeit"},
        [3, 4],
        "",
    ),
    "a zone after the year": (
        log("Mon Nov 29 10:00:00 2021 +0100", "Mon Nov 29 10:00:05 2021 +0000"),
        {},
        [3605],
        "",
    ),
    "first one missing": (column("a,gap", "x,", "y,2", "z,1"), {}, [2, 1], "1 missing"),
    "mostly missing": (
        column("id,gap", "1,3", "2,1", "3,", "4,", "5,", "6,"),
        {"column": "gap"},
        [3, 1],
        "4 m",
    ),
    "remarks": ("2.125 # a\n1.250 # b c\n4.500\n", {}, [2.125, 1.25, 4.5], ""),
    "gaps before text": ("2.125 a\n1.250 b c\n4.500 c\n", {}, [2.125, 1.25, 4.5], ""),
    "header amid comments": (
        "# t mag\n# made up by us\n1.7e9 3\n1.8e9 2",
        {"column": "t"},
        [1e8],
        "",
    ),
    "bracketed cells": ("ip,at\na,[01/Nov/2017:06:58:01\nb,[01/Nov/2017:06:58:04", {}, [3], ""),
    "a thread before a clock": (log("[t-1] 10:00:01.25", "[t-2] 10:00:02.5"), {}, [1.25], ""),
    "milliseconds by number": (
        log("2024-01-01 10:00:01,100", "2024-01-01 10:00:02,300"),
        {"column": 1},
        [1.2],
        "",
    ),
    "milliseconds by numbers": (
        log("2024-01-01 10:00:01,100", "2024-01-01 10:00:02,300"),
        {"column": [1, 2]},
        [1.2],
        "",
    ),
    "a date after a comma": (
        "a b,2025-03-04T10:00:00,2025-03-04T10:00:05\nc,2025-04-01T10:00:00,2025-04-01T10:00:09",
        {},
        [28 * 86400],
        "several times",
    ),
    "one day in either order": ("t\n03/04/2025 10:00\n03/04/2025 10:01", {}, [60], "--date-order"),
    "sentinel": (column("gap", 2, -999, 1, "-999.0"), {}, [2, 1], "2 missing"),
    "large sentinel": (column("gap", 2, 9999, 1), {}, [2, 9999, 1], "9999 on line 3"),
    "zero among epochs": (column("ts", 1.7e9, 0, 1.7e9 + 2, 1.7e9 + 3), {}, [2, 1], "1 missing"),
    "placeholder date": (column("d", "2024-01-01", "0000-00-00", "2024-01-02"), {}, [86400], "1 m"),
    "unset clock": (
        log("1970-01-01 00:00:00", *(f"1972-01-01 00:00:0{s}" for s in (0, 1, 3))),
        {},
        [730 * 86400, 1, 2],
        "is a date wrong",
    ),
    "broken json": ('{"ts": 1.7e9}\n{"ts": 17\n{"ts": 1700000002}', {}, [2], "1 line(s)"),
    "sorted gaps": (column("gap", 1, 2, 3, 9, 40), {}, [1, 2, 3, 9, 40], "sorted like times"),
    "epochs as gaps": (column("x", 1.7e9, 1.8e9), {"holds": "gaps"}, [1.7e9, 1.8e9], "1970"),
    "epochs named gaps": (column("wait", 1.7e9, 1.7e9 + 4, 1.7e9 + 5), {}, [4, 1], ""),
    "nanosecond gaps": (column("gap_ns", 1e9, 9e8, 2e9), {}, [1e9, 9e8, 2e9], ""),
    "wrong unit": (column("ts", 1.7e12, 1.7e12 + 5), {"unit": "s"}, [5], "counts ms"),
    "long years": (
        column("# year", "2001.100000000001", "2001.300000000001", "2011.300000000002"),
        {},
        [0.2, 10.000000000001],
        "",
    ),
    "days in years": (
        column("date", *(1851 + day / 365.25 for day in (74, 75, 231, 9000))),
        {"unit": "year"},
        [86400, 156 * 86400, 8769 * 86400],
        "",
    ),
    "microseconds for months": (
        column("ts", "1700000000.000001", "1700000000.100001", "1710000000.100002"),
        {},
        [0.1, 10000000.000001],
        "",
    ),
    "lengths beside dates": (
        "d,wait\n2024-01-01,0:03:00\n2024-01-02,0:00:10",
        {"column": 2},
        [180, 10],
        "",
    ),
    "minutes beside dates": ("d,t\n2024-01-01,23:50\n2024-01-02,0:10", {}, [1200], ""),
    "date alone": ("d,t\n2024-01-01,23:50\n2024-01-02,0:10", {"column": "d"}, [86400], "left out"),
    "a client called total": ("t,who\n1,a\n2,total\n4,b", {"holds": "times"}, [1, 2], ""),
    "status after seconds": (
        column("time,status", *(f"2024-01-01 10:00:0{s},{c}" for s, c in ((1, 200), (3, 404)))),
        {},
        [2],
        "",
    ),
    "summer time by name": (
        log("2024-10-27 02:59:00 CEST", "2024-10-27 02:01:00 CET"),
        {},
        [120],
        "",
    ),
    "summer time unnamed": (
        log(*(f"2024-10-27 02:{minute}:00" for minute in (50, 59, 10))),
        {},
        [2400, 540],
        "summer time",
    ),
    "leap day": (log("Feb 28 23:59:59", "Feb 29 00:00:00", "Mar  1 00:00:00"), {}, [1, 86400], ""),
    "no leap day": (log("Feb 28 23:59:59", "Mar  1 00:00:00"), {}, [1], "28 days"),
    "newest first": (log("Jan  1 00:00:05", "Jan  1 00:00:01", "Dec 31 23:59:59"), {}, [2, 4], ""),
    "midnight": (log("23:59:58.5", "23:59:59", "00:00:01"), {}, [0.5, 2], "next day"),
    "short years": (log("17/06/09 23:59:59", "17/06/10 00:00:01"), {}, [2], "year is taken"),
    "stray bytes": (
        b"\0\0\0\xff" + log(*(f"May 1 10:00:0{s}" for s in range(9))).encode(),
        {},
        [1] * 8,
        "",
    ),
    "a cut line": (
        log("2024-01-01 10:00:01", "2024-01-01 10:00:03") + "2024-01-01 10:0",
        {},
        [2],
        "1 line",
    ),
}
ASKED = {
    "nearly sorted": ((INPUTS / "exits_by_id.csv").read_text(), "nearly sorted.*--holds"),
    "a lone latency": ((INPUTS / "latency.csv").read_text(), "lengths.*--stay.*--holds"),
    "a lone duration": (column("duration", 5, 2, 9, 1), "lengths.*--stay.*--holds"),
    "an endpoint": (column("interval_start", 0, 4, 9), "named like gaps.*--holds"),
    "evenly spread": (column("wait", *range(3, 60, 4)), "named like gaps.*--holds"),
    "unordered stamps": (column("days_since_date", 5, 2, 9, 1), "named like times.*--holds"),
    "unordered epochs": (column("gap", 1.7e9 + 5, 1.7e9, 1.7e9 + 9), "1970.*--holds"),
    "unordered days": (column("x", 60310.5, 60301.2, 60377.9), "close together.*--holds"),
    "times of day": (column("x", "09:15:00", "08:05:00", "17:40:00"), "times of day"),
    "compact dates": (column("date", 20240130, 20240131, 20240201), "--time-format.* %Y%m%d,"),
    "two dates": ('{"a": "2024-01-01 10:00", "b": "2024-01-01 11:00"}\n' * 2, "--column.*'a', 'b'"),
    "day or month": (log("01/02/2024 10:00:00", "02/02/2024 10:00:00"), "--date-order"),
    "foreign months": (log("1 févr. 2024 10:00:00", "2 févr. 2024 10:00:01"), "--time-format"),
}


@pytest.mark.parametrize("kind", READ)
def test_reads_and_warns(kind, tmp_path):
    content, options, gaps, warning = READ[kind]
    events = read(tmp_path, content, **options)
    assert events.gaps.tolist() == gaps
    assert [warning in text for text in events.warnings] == ([True] if warning else [])


@pytest.mark.parametrize("kind", ASKED)
def test_asks(kind, tmp_path):
    with pytest.raises(InputError, match=ASKED[kind][1]):
        read(tmp_path, ASKED[kind][0])


def test_python_raises_the_warnings():
    with pytest.warns(BlockageWarning, match="2 missing"):
        read_events(INPUTS / "empty_cells.csv", "gap")


SSH = "May 1 10:00:01 n1 sshd[7]: ERROR user=al from 192.0.2.1 port 5\nMay 1 10:00:02 n2 su: ok\n"
WEB = 'a.example:80 ::1 - - [03/Feb/2024:10:00:01 +0000] "GET /\\"a" 404 5\n' * 2


@pytest.mark.parametrize(
    ("content", "by", "names"),
    [
        (SSH, "host", ["n1", "n2"]),
        (SSH, "program", ["sshd", "su"]),
        (SSH, "client", ["192.0.2.1"]),
        (SSH, "level", ["ERROR"]),
        (SSH, "user", ["al"]),
        (SSH, 4, ["n1", "n2"]),
        (WEB, "client", ["::1"]),
        (WEB, "request", ['GET /\\"a']),
        (WEB, "status", ["404"]),
        ('{"ts": 1.7e9, "u": {"id": 1.50}}\n{"ts": 1.8e9}', "u.id", ["1.50"]),
    ],
)
def test_groups(content, by, names, tmp_path):
    assert read(tmp_path, content, by=by, needs_gaps=False).groups.names == names


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_damaged_archives(pack, tmp_path):
    packed = pack(column("gap", *range(999)).encode())
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, packed[:-20])
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, packed[:20] + bytes(50) + packed[70:])


def test_a_bomb_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_HARMLESS_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacks to over"):
        read(tmp_path, gzip.compress((b" " * 999 + b"\n") * 2000))


def test_an_array_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(tmp_path / "trap.npy", np.array([Trap()]), allow_pickle=True)
    with pytest.raises(InputError, match="Python objects"):
        read_events(tmp_path / "trap.npy")
    assert not (tmp_path / "sprung").exists()


def test_a_named_pipe(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[gzip.compress(b"gap\n2\n1\n")])
    writer.start()
    assert read_events(pipe).gaps.tolist() == [2, 1]
    writer.join()
    monkeypatch.setattr(streams, "_SECONDS_FOR_A_WRITER", 0)
    with pytest.raises(InputError, match="empty"):
        read_events(pipe)


@pytest.mark.parametrize(
    ("times", "gaps"),
    [
        (["Jan  2 00:00:00", "Jan  1 00:00:00", "Dec 31 00:00:00", "Oct 12 00:00:00"], [80, 1, 1]),
        (["06:00:00", "00:00:00", "18:00:00", "15:00:00"], [1 / 8, 1 / 4, 1 / 4]),
    ],
)
def test_a_log_that_runs_newest_first_over_a_new_year_or_day(tmp_path, times, gaps):
    events = read(tmp_path, log(*times))
    assert (events.gaps / 86400).tolist() == gaps
    assert not any("go back" in warning for warning in events.warnings)
