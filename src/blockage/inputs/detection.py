"""Detecting the format of a file from its content. The file's name is never used."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from blockage.inputs import streams, typed_files
from blockage.inputs.cells import NUMBER, kind_of
from blockage.inputs.column import GAPS, Options
from blockage.inputs.delimited import delimited_table
from blockage.inputs.doubts import warn_of_kinds_of_row
from blockage.inputs.logs import Stamps, find_stamps, log_table, stamps_in_comments
from blockage.inputs.table import Table
from blockage.model.errors import InputError, shown

_MILLISECONDS_THEN_TEXT = re.compile(r":\d\d,\d{3,9}[\s\]:|-]+\S")
_MOSTLY = 0.9


def file_label(file: str | os.PathLike[str]) -> str:
    return "standard input" if file == streams.STANDARD_INPUT else shown(Path(file).name)


@contextmanager
def opened(file: str | os.PathLike[str], options: Options) -> Iterator[Table]:
    """The file as a table. An error raised while it is open gets the file's name."""
    try:
        with ExitStack() as stack:
            is_folder = file != streams.STANDARD_INPUT and Path(file).is_dir()
            path = Path(file) if is_folder else stack.enter_context(streams.unpacked(file))
            if is_folder or (head := streams.first_bytes(path)).startswith(b"PAR1\x15"):
                yield typed_files.parquet_table(path, options)
            elif head.startswith(b"\x93NUMPY"):
                yield typed_files.array_table(path, options)
            elif head.startswith(b"PK\x03\x04"):
                yield typed_files.workbook_table(stack.enter_context(path.open("rb")), options)
            else:
                text = streams.Text(path, options.encoding, options.report)
                yield typed_files.json_table(text, options) or _table_or_log(text, options)
    except InputError as error:
        raise InputError(f"{file_label(file)}: {error}") from None
    except (OSError, ValueError, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{file_label(file)} cannot be read: {reason}") from None


def _table_or_log(text: streams.Text, options: Options) -> Table:
    if stamps := stamps_in_comments(text.top, options):
        return log_table(text, stamps, options)
    lines, report = [line for line in text.top if not line.startswith("#")], options.report
    remarks, warnings = len(report.remarks), len(report.warnings)
    try:
        table = delimited_table(text, options)
    except InputError:
        if not (stamps := find_stamps(lines, options.time_format)):
            raise
        return log_table(text, stamps, options)
    if stamps := _stamps_if_a_log(table, lines, options):
        del report.remarks[remarks:], report.warnings[warnings:]  # they were about a table
    if not options.where:
        warn_of_kinds_of_row(table)
    if stamps:
        return log_table(text, stamps, options)
    return replace(table, options=options) if options.where else table


def _stamps_if_a_log(table: Table, lines: list[str], options: Options) -> Stamps | None:
    """A file is a table if it has little text, a header, or even rows whose columns are numbered.

    Otherwise it is a log if its lines have times, and are ragged or are written as a log's are.
    """
    delimiter, rows, names = table.delimiter, len(table.head), [name for _, name in table.headings]
    cells = (cell for column in table.columns for cell in column.texts)
    has_text = sum(any(map(str.isalpha, cell)) and not kind_of(cell) for cell in cells)
    if options.holds == GAPS or 2 * has_text < rows:
        return None
    has_commas = 2 * sum(bool(_MILLISECONDS_THEN_TEXT.search(line)) for line in lines) > len(lines)
    # Without a header, only the fields of a log have names.
    names_fields = not all(map(str.isdigit, [*options.column, *options.named]))
    numbered = [*options.column, *(column for column, _, _ in options.where)]
    is_table = False
    if table.has_header and not any(re.search(r"\d:\d\d", name) for name in names):
        is_sentence = delimiter == "," and has_commas and any(" " in name for name in names)
        is_ragged = delimiter == " " and table.widths[len(table.columns)] < _MOSTLY * rows
        is_table = not (is_sentence or is_ragged)
    elif numbered and all(map(str.isdigit, numbered)) and not has_commas:
        is_table = bool(options.column) and len(table.widths) == 1 and not names_fields
        if options.where and delimiter not in (" ", None):  # the rows of one kind may make a table
            with suppress(InputError):
                is_table = len(replace(table, options=options).widths) == 1
    if is_table or not (stamps := find_stamps(lines, options.time_format)):
        return None
    if stamps.is_access_log or len(table.widths) > 1:
        is_log = stamps.count_in(lines) > 1
    elif stamps.may_be_gaps or 2 * stamps.count_in(lines[-rows:]) <= rows:
        is_log = False
    elif stamps.kind == NUMBER:  # a lone column of numbers beside names is a table
        is_lone = len(table.valued) == 1 and stamps.count_in([f"{table.valued[0].texts[0]} a"])
        is_log = names_fields or has_commas or not is_lone
    else:  # a log pads the bars between its fields with blanks, and a table does not
        is_free = delimiter in (" ", None) or (delimiter == "|" and " | " in "".join(lines))
        has_no_dates = all(column.kind == NUMBER for column in table.valued)
        is_log = names_fields or has_commas or is_free or has_no_dates
    return stamps if is_log else None
