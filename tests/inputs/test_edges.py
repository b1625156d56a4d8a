"""Where two rules meet: ends in a repeated hour, skipped rows, and cells of several lines."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from blockage import InputError
from blockage.inputs.events import load_events

PARIS = {"time_zone": "Europe/Paris"}


def read(folder, *lines, **options):
    (folder / "events").write_text("\n".join(lines) + "\n")
    return load_events(folder / "events", needs_gaps=False, **options)


def test_half_of_a_sorted_repeated_hour_goes_to_each_pass(tmp_path):
    events = read(tmp_path, "time", *(f"2024-10-27 02:{m:02}:00" for m in range(60)), **PARIS)
    assert [events.timeline.moment(i).hour for i in range(60)] == [0] * 30 + [1] * 30


def test_an_end_before_its_start_shows_the_pass_of_both(tmp_path):
    rows = (f"2024-10-27 02:{40 + m}:00,2024-10-27 02:{20 + m}:00" for m in range(10))
    assert read(tmp_path, "start,end", *rows, end="end", **PARIS).stays.tolist() == [2400] * 10


def test_a_line_that_is_a_little_late_is_not_the_step_of_the_clock(tmp_path):
    clocks = ["01:00:05", "01:00:00", "01:30:00", "02:10:04", "02:10:00", "02:50:00", "02:20:00"]
    events = read(tmp_path, "time", *(f"2024-10-27 {clock}" for clock in clocks), **PARIS)
    assert (events.gaps.tolist(), events.warnings) == ([5, 1795, 2400, 4, 2396, 1800], ())


def test_a_time_of_day_cannot_end_a_date_in_a_zone(tmp_path):
    with pytest.raises(InputError, match="not written like the starts"):
        read(tmp_path, "start,end", "2025-03-04T10:00:00+01:00,10:30:00", end="end")


def test_a_row_is_skipped_for_either_reason(tmp_path):
    events = read(tmp_path, "t,n,who", "1,5,a", "2,,a", "4,6,", "9,7,b", weight="n", by="who")
    assert events.weights.tolist() == [5, 7]


def test_weights_that_are_not_whole_are_no_counts(tmp_path):
    events = read(tmp_path, "t,n", "0,1.5", "1,2", "2,1", "3,4", weight="n")
    assert events.weights.tolist() == [1.5, 2, 1, 4] and "not whole" in events.warnings[0]


def test_cells_of_two_lines_in_a_long_file(tmp_path):
    rows = [f'{1 + i % 7},"{"first" * 20}\n{"second" * 9}"' for i in range(3000)]
    assert len(read(tmp_path, "gap,text", *rows).gaps) == 3000
    with pytest.raises(InputError, match="line 6002"):
        read(tmp_path, "gap,text", *rows, "-1,x")


@pytest.mark.parametrize("mark", ", ")
def test_a_row_that_is_cut_short_is_named(tmp_path, mark):
    with pytest.raises(InputError, match="line 4 has 1 cell"):
        read(
            tmp_path,
            *(row.replace(",", mark) for row in ["a,gap", "x,2", "y,1", "5", "z,3"]),
            column=2,
        )


def test_a_test_with_a_unit_is_converted_to_that_of_its_column(tmp_path):
    rows = ["t,took_ms", "1,100", "2,300", "7,700"]
    assert read(tmp_path, *rows, column="t", holds="times", where="took_ms>=0.3s").gaps == [5]


def test_a_merged_cell_ends_where_its_range_does(tmp_path):
    book = openpyxl.Workbook()
    for row in [("who", "t"), ("a", 1), (None, 2), ("b", 4), (None, 8)]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "book.xlsx")
    groups = load_events(tmp_path / "book.xlsx", by="who", holds="times").groups
    assert [groups.names[i] for i in groups.of_event] == list("aab")


def test_a_placeholder_in_parquet_is_a_missing_date(tmp_path):
    dates = [datetime.datetime(year, 12, 31) for year in (2023, 9999, 2024)]
    pd.DataFrame({"time": np.array(dates, "M8[us]")}).to_parquet(tmp_path / "events")
    events = load_events(tmp_path / "events")
    assert events.gaps == [366 * 86400] and "1 missing" in events.warnings[0]


def test_gaps_in_another_unit_are_rounded_only_once(tmp_path):
    events = read(tmp_path, "t", "0", "0.7", "0.8", holds="times", unit="day")
    assert events.gaps.tolist() == [60480, 8640]


def test_times_with_more_digits_than_a_float_keep_their_place(tmp_path):
    events = read(tmp_path, "ts", "1700000000.000000001", "1700000002.500000004")
    assert (events.gaps.tolist(), events.timeline.moment(1)) == ([2.500000003], 1700000002.5)
