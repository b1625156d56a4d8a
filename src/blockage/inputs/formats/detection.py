"""Which kind of file this is. Its content tells, never its name."""

import re
from pathlib import Path

from blockage.inputs.cells import NUMBER, kind_of
from blockage.inputs.column import Column, Options, Report
from blockage.inputs.formats.arrays import array_column
from blockage.inputs.formats.delimited import Source, text_rows
from blockage.inputs.formats.json_lines import is_json, json_column
from blockage.inputs.formats.layout import Layout, find_layout, without_remark
from blockage.inputs.formats.log_times import Stamps, find_stamps
from blockage.inputs.formats.logs import log_column
from blockage.inputs.formats.streams import ARRAY_MARK, WORKBOOK_MARK, first_bytes
from blockage.inputs.formats.tables import table_column
from blockage.inputs.formats.text import Text, open_text, without_litter
from blockage.inputs.formats.workbooks import workbook_rows
from blockage.inputs.inference.holds import GAPS
from blockage.model.errors import InputError

_MILLISECONDS_THEN_TEXT = re.compile(r":\d\d,\d{3,9}[\s\]:|-]+\S")
_MOSTLY = 0.9


def open_column(path: Path, options: Options, report: Report) -> Column:
    head = first_bytes(path)
    if head.startswith(ARRAY_MARK):
        return array_column(path, options, report)
    if head.startswith(WORKBOOK_MARK):
        source = workbook_rows(path, options.sheet, report)
        return table_column(source, find_layout(source, options), options, report)
    text = open_text(path, options.encoding, report)
    if is_json(text):
        return json_column(text, options, report)
    return _table_or_log(text, options, report)


def _table_or_log(text: Text, options: Options, report: Report) -> Column:
    lines = [line for line in map(without_litter, text.top) if not line.startswith("#")]
    as_table = Report()  # dropped if it is a log
    try:
        source = text_rows(text, options, as_table)
        layout = find_layout(source, options)
    except InputError:
        if stamps := find_stamps(lines, options.time_format):
            return log_column(text, stamps, options, report)
        raise
    if not _is_plainly_a_table(source, layout, lines, options):
        stamps = find_stamps(lines, options.time_format)
        if stamps and _is_a_log(stamps, source, layout, lines, options):
            return log_column(text, stamps, options, report)
    report.warnings += as_table.warnings
    return table_column(source, layout, options, report)


def _is_regular(source: Source, layout: Layout) -> bool:
    """Whether the rows are as long as a table's must be."""
    rows = [without_remark(row) for row in layout.data]
    if source.delimiter == " ":
        return all(len(row) == layout.width for row in rows)
    return all(len(row) >= layout.width and not any(row[layout.width :]) for row in rows)


def _is_plainly_a_table(source: Source, layout: Layout, lines: list[str], options: Options) -> bool:
    cells = [cell for row in layout.data for cell in without_remark(row)]
    has_text = sum(any(map(str.isalpha, cell)) and not kind_of(cell) for cell in cells)
    if options.holds == GAPS or 2 * has_text < len(layout.data):
        return True
    if layout.has_header and not any(re.search(r"\d:\d\d", name) for name, _ in layout.headings):
        if source.delimiter == ",":  # and not a sentence with a comma in it
            is_prose = any(" " in name for name, _ in layout.headings)
            return not (is_prose and _mostly_milliseconds(lines))
        lengths = [len(row) == layout.width for row in layout.data]
        return source.delimiter != " " or sum(lengths) >= _MOSTLY * len(lengths)
    if not options.columns or _wants_log_times(options) or _mostly_milliseconds(lines):
        return False
    return _is_regular(source, layout)


def _wants_log_times(options: Options) -> bool:
    return not all(column.isdigit() for column in options.columns)


def _mostly_milliseconds(lines: list[str]) -> bool:
    return 2 * sum(bool(_MILLISECONDS_THEN_TEXT.search(line)) for line in lines) > len(lines)


def _is_a_log(
    stamps: Stamps, source: Source, layout: Layout, lines: list[str], options: Options
) -> bool:
    """For a file without a header that has times in some of its lines."""
    if stamps.is_access_log or not _is_regular(source, layout):
        return stamps.count_in(lines) > 1
    if stamps.may_be_gaps or 2 * stamps.count_in(lines[-len(layout.data) :]) <= len(layout.data):
        return False
    if _wants_log_times(options) or _mostly_milliseconds(lines):
        return True
    if stamps.kind == NUMBER:  # a lone column of numbers beside names is a table
        first_cells = (layout.data[0][cell] for cell in layout.kinds if cell < len(layout.data[0]))
        return len(layout.kinds) > 1 or not stamps.count_in([f"{cell} a" for cell in first_cells])
    has_dates = set(layout.kinds.values()) != {NUMBER}
    is_named_group = options.by is not None and not options.by.isdigit()
    return source.delimiter not in (",", ";", "\t") or not has_dates or is_named_group
