"""Files whose rows are not simply events that start at their times, and the options for them."""

import datetime
import operator
import uuid
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import ROOT, call, strict_json

import blockage
from blockage import BlockageWarning, InputError
from blockage.inputs.events import load_events, read_cells
from blockage.questions.events_from_python import as_events

INPUTS = ROOT / "tests/data/inputs"


def read(folder, text, **options):
    (folder / "events").write_text(text)
    return load_events(folder / "events", needs_gaps=False, **options)


def said(events):
    return " ".join([events.description, *events.warnings, *events.notes])


@pytest.mark.parametrize(
    ("name", "options", "fullest", "warning"),
    [
        ("elapsed_ms.csv", "--stay duration_ms --unit s", 1, None),
        ("logged_at_end.log", "--stay took --stay-unit s", 3, "taken as the start.*--end"),
        ("logged_at_end.log", "--end time --stay took --stay-unit s", 5, None),
        ("summer_time.csv", "--tau 1h", 103, "2024-10-27 02:00.*--time-zone"),
        (
            "summer_time.csv",
            "--tau 1h --time-zone Europe/Paris",
            pytest.approx(71, abs=4),
            "shared",
        ),
        ("mixed_rows.log", "--tau 9s", 12, "rows differ.*--where.*1=REQUEST"),
        ("mixed_rows.log", "--where 1=REQUEST --column 4 --end 5", 4, None),
        ("job_steps.txt", "--column Start --stay Elapsed", 18, "rows repeat.*--where"),
        ("job_steps.txt", "--column Start --stay Elapsed --where JobID!~[.]", 6, None),
        ("seconds_and_nanos.tsv", "--tau 100ms", 2, None),
        ("seconds_and_nanos.tsv", "--tau 100ms --column 1 --column 2", 2, None),
        ("clock_numbers.csv", "--tau 10min --holds times --unit min", 4, "look like clock"),
        ("labelled_lengths.log", "--stay Run_time --stay-unit s", 4, "taken as the start"),
        ("units_row.csv", "--stay stay", 3, None),
    ],
)
def test_files_that_were_misread(name, options, fullest, warning):
    found = strict_json("scan", "--data", INPUTS / name, *options.split())
    assert found["fullest"] == fullest
    assert (
        pd.Series(found["warnings"]).str.contains(warning).any()
        if warning
        else not found["warnings"]
    )


@pytest.mark.parametrize(
    ("name", "options", "allowed", "text"),
    [
        ("requests_a_minute.csv", "--count requests", 61, "the rows count"),
        ("requests_a_minute.csv", "--weight requests", 61, "taken as a count"),
        ("unnamed_group.csv", "--by user", 6, "row(s) with no name"),
    ],
)
def test_files_that_were_sized_wrongly(name, options, allowed, text):
    done = call("size", "--data", INPUTS / name, *f"--tau 1min --refused 1% {options}".split())
    assert f"allowed = {allowed} " in done.stdout and text in done.stderr


DATED = "time,{}\n" + "".join(f"2025-03-04 10:00:{s:02},{{}}\n" for s in (1, 3, 9, 14))


@pytest.mark.parametrize(
    ("text", "options", "question"),
    [
        ((INPUTS / "elapsed_ms.csv").read_text(), {"stay": "duration_ms"}, "--unit"),
        ("start,duration_s\n45720.41,30\n45720.42,8\n", {"stay": 2}, "--unit.*day"),
        ("t,Seconds waited\n1,30\n2,8\n", {"stay": 2}, "--unit"),
        ("t,durationMs\n1,30\n2,8\n", {"stay": 2}, "--unit"),
        ("t,took\n1,0\n2,0\n3,8ms\n", {"stay": 2}, "--unit"),
        ((INPUTS / "requests_a_minute.csv").read_text(), {}, "--count"),
        ("t,n\n" + "".join(f"{t},{t * 7 % 5}\n" for t in range(9)), {}, "--count"),
        (DATED.format("x", 5, 2, 9, 1), {"column": "x"}, "--stay"),
        ("stay\n5\n2\n9\n1\n", {"column": "stay"}, "--stay"),
        (DATED.format("n", 5, 2.5, 9, 1), {"count": "n"}, "line 3.*whole"),
        (DATED.format("n", 5, 2e7, 9, 1), {"count": "n"}, "add up"),
        (DATED.format("n", 5, 2, 9, 1), {"where": "n>9"}, "no row passes 'n>9'"),
        (DATED.format("n", 5, 2, 9, 1), {"where": "n"}, "not a test"),
        (DATED.format("n", 5, 2, 9, 1), {"where": "n~("}, "regular expression"),
        (DATED.format("n", 5, 2, 9, 1), {"where": "n>few"}, "cannot be compared"),
        (DATED.format("n", 5, 2, 9, 1), {"where": "m=1"}, "unknown column"),
        (DATED.format("n", 5, 2, 9, 1), {"time_zone": "Paris"}, "unknown time zone"),
        (DATED.format("n", 5, 2, 9, 1), {"column": 2, "end": 1, "stay": 2}, "leave out column"),
        (DATED.format("Elapsed", *["00:01:00"] * 4), {"end": "Elapsed"}, "--stay"),
        ("time\n2025-03-30 02:30:00\n", {"time_zone": "Europe/Paris"}, "no clock"),
        ("May 1 10:00:01 a b\nMay 1 10:00:02 c d e\n", {"time_zone": "UTC"}, "their year"),
        ("ts,ms\n1741082400,5\n1741082400,1500\n", {"column": [1, 2]}, "line 3"),
        ("gap,n\n1,2\n3,1\n2,1\n", {"count": "n"}, "--count need times"),
    ],
)
def test_asks(tmp_path, text, options, question):
    with pytest.raises(InputError, match=question):
        read(tmp_path, text, **options)


# The content, options, gaps and stays.
READ = {
    "units in both names": ("time_s,took_ms\n1,250\n3,50\n", {"stay": 2}, [2], [0.25, 0.05]),
    "blank rows": ("run,gap\n1,2.5\n2,1\n3,4\n,\n,\n,\n", {"column": "gap"}, [2.5, 1, 4], None),
    "one unit in both": ("time_ms,took_ms\n1,250\n3,50\n", {"stay": 2}, [2], [250, 50]),
    "an end in another unit": ("start_s,end_ms\n1,1250\n3,3050\n", {"end": 2}, [2], [0.25, 0.05]),
    "units in brackets": ("t\tx\n[min]\t[s]\n1\t5\n3\t6\n", {"stay": "x"}, [120], [5, 6]),
    "dates of a spreadsheet": (
        "start,duration_s\n45720.25,30\n45720.5,8\n",
        {"stay": 2, "unit": "day"},
        [21600],
        [30, 8],
    ),
    "fields split by tabs": (
        "#Fields:\tdate\ttime\tms\n2025-03-04\t10:00:00\t5\n2025-03-04\t10:00:02\t7\n",
        {"column": ["date", "time"], "stay": "ms"},
        [2],
        [0.005, 0.007],
    ),
    "fields after a blank": (
        "#Fields: at\tms\n2025-03-04T10:00:00\t5\n2025-03-04T10:00:02\t7\n",
        {"column": "at", "stay": "ms"},
        [2],
        [0.005, 0.007],
    ),
    "arrivals beside tokens": (
        "arrived_at,tokens\n0.0,374\n4.5,96\n4.75,879\n5.0,91\n6.5,15\n",
        {},
        [4.5, 0.25, 0.25, 1.5],
        None,
    ),
    "an end without its date": (
        "start,end\n2025-03-04 10:00:00,10:00:30\n2025-03-04 23:59:00,00:01\n"
        "2025-03-05 00:00:00,0:00\n",
        {"end": "end"},
        [50340, 60],
        [30, 120, 0],
    ),
    "one date for both": (
        "date,start,end\n2025-03-04,22:00,22:30\n2025-03-04,23:50,00:10\n",
        {"end": "end"},
        [6600],
        [1800, 1200],
    ),
    "a date for each": (
        "d1,start,d2,end\n2025-03-04,22:00,2025-03-06,22:00\n2025-03-04,23:50,2025-03-05,00:10\n",
        {"column": "start", "end": "end"},
        [6600],
        [172800, 1200],
    ),
    "no dates at all": (
        "start,end\n22:00:00,22:30:00\n23:50:00,00:10:00\n",
        {"end": 2},
        [6600],
        [1800, 1200],
    ),
    "keys of a log": (
        "2025-03-04 11:00:00 job done start=2025-03-04T10:00:00 end=2025-03-04T10:00:09\n"
        '2025-03-04 11:00:01 done start="2025-03-04 10:00:02" end=2025-03-04 10:00:03 ok\n',
        {"column": "start", "end": "end"},
        [2],
        [9, 1],
    ),
    "a key and the line's time": (
        "2025-03-04 10:00:09 job done began: 2025-03-04T10:00:00\n"
        "2025-03-04 10:00:12 done began: 2025-03-04T10:00:02\n",
        {"column": "began", "end": "time"},
        [2],
        [9, 10],
    ),
    "labels with units": (
        "2025-03-04 10:00:09 REPORT Duration: 250.5 ms\tBilled Duration: 300 ms\n"
        "2025-03-04 10:00:12 REPORT a (Duration: 2s) Size: 128 MB\n",
        {"stay": "Duration"},
        [3],
        [0.2505, 2],
    ),
    "a label on a later line of the entry": (
        (INPUTS / "slow_queries.log").read_text(),
        {"stay": "Query_time", "stay_unit": "s"},
        None,
        [2, 3, 4, 5, 6],
    ),
    "ISO 8601 lengths": (
        DATED.format("x", "PT1M30S", "P1DT2H", "PT0.25S", "P1W"),
        {"stay": "x"},
        [2, 6, 5],
        [90, 93600, 0.25, 604800],
    ),
    "Go's lengths": (
        DATED.format("x", "1m30s", "1h2m3.5s", "12µs", 0),
        {"stay": "x"},
        None,
        [90, 3723.5, 12e-6, 0],
    ),
    "ends less stays": (
        DATED.format("x_s", 1, 0.5, 10, 2),
        {"end": "time", "stay": 2},
        [1, 2.5, 9.5],
        [10, 1, 0.5, 2],
    ),
    "clocks without their zeros": (
        "y,m,d,dep\n2013,1,1,517.0\n2013,1,1,2400.0\n2013,1,2,5.0\n2013,1,2,45.0\n",
        {"column": [1, 2, 3, 4], "time_format": "%Y %m %d %H%M"},
        [67380, 300, 2400],
        None,
    ),
    "seconds and their parts": (
        "tv_sec,tv_usec\n1741082400,5\n1741082400,70000\n1741082401,0\n",
        {"column": ["tv_sec", "tv_usec"]},
        [0.069995, 0.93],
        None,
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_reads(tmp_path, kind):
    text, options, gaps, stays = READ[kind]
    events = read(tmp_path, text, **options)
    assert gaps is None or events.gaps.tolist() == gaps
    assert events.stays is None if stays is None else events.stays.tolist() == pytest.approx(stays)


def test_a_latency_is_not_joined_to_the_seconds_beside_it(tmp_path):
    rows = "".join(f"{1741082400 + i * i // 40},{i * 377 % 1000}\n" for i in range(30))
    events = read(tmp_path, f"timestamp,ms\n{rows}")
    assert not np.any(events.gaps % 1) and "--column) twice" in said(events)


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (DATED.format("who", "al", "bo", "Al.", "cy"), {"by": "who"}, "'al' and 'Al.'"),
        (DATED.format("who", "x", "Zo\u00eb", "y", "Zoe\u0308"), {"by": "who"}, "two groups"),
        ("timestamp\n45720.41\n45720.43\n", {}, "spreadsheet"),
        ("time_s,x\n1,5\n3,6\n", {"stay": "x"}, "taken to be in s"),
        (DATED.format("wait", 5, 2, 9, 1), {"column": "wait"}, "--stay"),
        (
            "t,x\n" + "".join(f"{t * t // 9 + t},{t * 37 % 50}\n" * 3 for t in range(30)),
            {"stay": "x"},
            "rows repeat",
        ),
        ("gap_ms\n5\n3\n", {"unit": "s"}, "header says ms"),
        ("finished,x_s\n2025-03-04 10:00:00,5\n", {"stay": "x_s"}, "--end) to 'finished'"),
    ],
)
def test_warns(tmp_path, text, options, warning):
    assert [warning in text for text in read(tmp_path, text, **options).warnings] == [True]


def test_a_coarse_clock_is_not_taken_for_rows_that_repeat(tmp_path):
    rng = np.random.default_rng(0)
    busy = pd.DataFrame({"t": np.sort(rng.integers(0, 200, 900)), "x": rng.integers(1, 3, 900)})
    for options in ({}, {"stay": "x"}):
        assert not read(tmp_path, busy.to_csv(index=False), holds="times", **options).warnings


def test_rows_that_mark_starts_and_ends_are_pointed_out(tmp_path):
    text = DATED.format("event", "start", "start", "end", "end")
    assert "'event=start'" in said(read(tmp_path, text))
    assert not read(tmp_path, text, where="event=start").warnings


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    ticks = 1_741_000_000_000 + np.cumsum(rng.integers(1, 90_000, 4000))
    return pd.DataFrame(
        {
            "time": pd.to_datetime(ticks, unit="ms"),
            "path": rng.choice(["/api/a", "/api/b", "/x.y", "/xay"], len(ticks)),
            "status": rng.choice([200, 404, 1000, np.nan], len(ticks)),
            "took": pd.to_timedelta(rng.integers(1, 5000, len(ticks)), unit="ms"),
        }
    )


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "json": lambda frame, path: frame.to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_where_keeps_the_rows_that_pandas_does(tmp_path, frame, form):
    WRITERS[form](frame, tmp_path / "events")
    signs = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
    signs |= {"=": operator.eq, "!=": operator.ne}
    tests = {f"status {sign} 404": test(frame.status, 404) for sign, test in signs.items()}
    tests |= {
        "path=/x.y": frame.path == "/x.y",
        "path~^/api": frame.path.str.startswith("/api"),
        "path!~[.]": frame.path != "/x.y",
        "took>=1.5s": frame.took >= pd.Timedelta("1.5s"),
        f"time>{frame.time[3000]}": frame.time > frame.time[3000],
        "time<2025-03-04": frame.time < "2025-03-04",
        ("path=/xay", "status>200"): (frame.path == "/xay") & (frame.status > 200),
    }
    for where, kept in tests.items():
        gaps = load_events(tmp_path / "events", column="time", where=where).gaps
        assert gaps.tolist() == pytest.approx(frame.time[kept].diff().dt.total_seconds()[1:]), where


def test_where_comes_before_all_else(tmp_path):
    text = (
        "kind,time\nrun,2025-03-04 10:00:00\n"
        + "note,-7\n" * 5000
        + "note,a,b,c\nrun,2025-03-04 10:00:02\n"
    )
    assert read(tmp_path, text, where="kind=run").gaps.tolist() == [2]
    log = (INPUTS / "access.log").read_text()
    assert read(tmp_path, log, where=["status=200", "client=192.0.2.1"]).gaps.tolist()[0] == 3
    # The one line with the offset +0100 is the latest as written, but not in UTC.
    assert len(read(tmp_path, log, where="time>2024-02-03 10:59").gaps) == 0
    assert len(read(tmp_path, log, where="time>2024-02-03 10:00:03Z").gaps) == 2


def test_counts_and_sums_of_weights(tmp_path):
    text = DATED.format("n,a,b,who", "2,1,10,x", "0,2,20,y", "1,3,30,z", "3,4,40,x")
    events = read(tmp_path, text, count="n", weight=["a", "b"], by="who")
    assert events.gaps.tolist() == [0, 8, 5, 0, 0]
    assert events.weights.tolist() == [11, 11, 33, 44, 44, 44]
    assert [events.groups.names[i] for i in events.groups.of_event] == list("xxzxxx")
    given = {"count": [2, 0, 1, 3], "weight": [[1, 2, 3, 4], [10, 20, 30, 40]], "by": list("xyzx")}
    same = as_events([1, 3, 9, 14], **given)
    assert (same.gaps.tolist(), same.weights.tolist()) == (
        events.gaps.tolist(),
        events.weights.tolist(),
    )
    assert same.groups.names == events.groups.names == ["x", "z"]


def test_rows_with_no_name_are_no_group(tmp_path):
    events = read(tmp_path, DATED.format("who", "al", "NA", "-", "bo"), by="who")
    assert events.groups.names == ["al", "bo"] and "left out 2 row(s)" in said(events)
    assert read(tmp_path, DATED.format("who", "EU", "NA", "", "US"), by="who").gaps.tolist() == [
        2,
        11,
    ]
    with pytest.warns(BlockageWarning, match="left out 2"):
        assert blockage.scan([1, 2, 3], tau=5, by=[None, np.nan, "a"]).fullest == 1


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Paris", "2024-10-26 20:00"),
        ("America/New_York", "2024-11-03 01:00"),
        ("Australia/Sydney", "2024-04-06 11:00"),
    ],
)
def test_the_order_of_local_times_parts_the_repeated_hour(tmp_path, zone, start):
    seconds = np.cumsum(np.random.default_rng(1).integers(1, 200, 400))
    true = pd.Timestamp(start, tz="UTC") + pd.to_timedelta(seconds, unit="s")
    starts, ends = (
        t.tz_convert(ZoneInfo(zone)).tz_localize(None) for t in (true, true + pd.Timedelta("20min"))
    )
    frame = pd.DataFrame({"start": starts, "end": ends})
    for rows in (frame, frame[::-1]):
        events = read(tmp_path, rows.to_csv(index=False), end="end", time_zone=zone)
        assert (events.gaps.tolist(), events.warnings) == (np.diff(seconds).tolist(), ())
        assert set(events.stays) == {1200} and events.timeline.moment(0) == true[0]
    assert as_events(starts, time_zone=zone).gaps.tolist() == np.diff(seconds).tolist()
    for rows in (frame, frame.sort_values("start")):
        assert "--time-zone" in said(read(tmp_path, rows.to_csv(index=False), column="start"))
    in_utc = pd.DataFrame({"start": starts[0] + (true - true[0])})
    assert not read(tmp_path, in_utc.to_csv(index=False)).warnings


def test_merged_cells_name_every_row_that_they_span(tmp_path):
    times = [datetime.datetime(2025, 3, 4, 10, 0, s) for s in (1, 3, 9, 14, 30)]
    frame = pd.DataFrame({"who": list("aaabb"), "n": [1, 2, 3, 1, 2], "time": times})
    frame.set_index(["who", "n"]).to_excel(tmp_path / "book.xlsx")
    assert openpyxl.load_workbook(tmp_path / "book.xlsx").active["A3"].value is None
    groups = load_events(tmp_path / "book.xlsx", by="who").groups
    assert [groups.names[i] for i in groups.of_event] == list("aaabb")


def test_a_folder_of_parquet_files(tmp_path, frame):
    frame.assign(who=frame.index % 2).to_parquet(tmp_path / "folder", partition_cols=["who"])
    (tmp_path / "folder/_SUCCESS").touch()
    events = load_events(tmp_path / "folder", by="who", stay="took")
    assert events.stays.tolist() == pytest.approx(frame.took.dt.total_seconds())
    assert events.groups.of_event.tolist() == (frame.index % 2).tolist()
    pd.DataFrame({"other": [1]}).to_parquet(tmp_path / "folder/who=1/other.parquet")
    with pytest.raises(InputError, match="other columns"):
        load_events(tmp_path / "folder")


def test_the_types_of_parquet_as_groups(tmp_path):
    ids = [uuid.UUID(int=2**127 + i) for i in (1, 2, 1)]
    columns = {
        "time": pa.array([0, 5, 7], pa.timestamp("ms", "Europe/Paris")),
        "uuid": pa.array([one.bytes for one in ids], pa.uuid()),
        "bytes": pa.array([one.bytes for one in ids], pa.binary(16)),
        "view": pa.array(map(str, ids), pa.string_view()),
        "category": pa.array(map(str, ids)).dictionary_encode(),
        "list": [[1], [2], [1]],
        "struct": [{"a": 1}] * 3,
    }
    pq.write_table(pa.table(columns), tmp_path / "events")
    for by in ("uuid", "bytes", "view", "category"):
        groups = load_events(tmp_path / "events", by=by).groups
        assert [groups.names[i] for i in groups.of_event] == list(map(str, ids))
    for by in ("list", "struct"):
        with pytest.raises(InputError, match="not single values"):
            load_events(tmp_path / "events", by=by)


@pytest.mark.parametrize(
    ("text", "names", "lines", "columns"),
    [
        (
            "Devices\n\nname;rate\na b;0,5\n;\nNA;\n",
            ["name", "rate"],
            [4, 6],
            [["a b", "NA"], ["0.5", ""]],
        ),
        ("\ufeffname,tau\npump,60s\n", ["name", "tau"], [2], [["pump"], ["60s"]]),
        ("name\nbig pump\nold fan\n", ["name"], [2, 3], [["big pump", "old fan"]]),
        ("N,rate\n2,5\n3,1e-3\n", ["N", "rate"], [2, 3], [["2", "3"], ["5", "1e-3"]]),
    ],
)
def test_every_cell_of_a_small_table(tmp_path, text, names, lines, columns):
    (path := tmp_path / "cases.csv").write_text(text)
    assert read_cells(path) == (names, lines, columns)
    path.write_text("N,rate\n2,5\n3,1,5\n4,2\n")
    with pytest.raises(InputError, match="line 3"):
        read_cells(path)
