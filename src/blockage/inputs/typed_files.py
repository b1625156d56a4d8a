"""Files whose cells have types: Parquet, NumPy's .npy, .xlsx workbooks and JSON."""

import datetime
import io
import json
import re
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from blockage.inputs import cells
from blockage.inputs.column import SAMPLE, Options
from blockage.inputs.delimited import Layout, Line
from blockage.inputs.streams import MAX_COLUMNS, Text, check_rows, check_size, first_bytes
from blockage.inputs.table import Table, part
from blockage.inputs.times import PER_SECOND
from blockage.model.errors import InputError, shown, unknown
from blockage.model.floats import Array

_BATCH, _SMALL_BATCH, _LONGEST_GLANCE = 100_000, 100, 1000
_LAST_ROW_OF_A_SHEET, _WIDEST = 2**20, 1000
_WORKBOOK = "an .xlsx workbook; pipe a file of a zip archive into --data -"
_MERGED = re.compile(rb"""[<:]mergeCell ref=["'](\w+:\w+)""")
# Numbers stay text, so that no digit is lost.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_DOCUMENT_START = re.compile(r'\s*(\[\s*(\{\s*"|"[^"]*"\s*,|[-+.\deE]+\s*,\s*[-\d])|\{\s*\n\s*")')
_MOST_MEGABYTES = 100  # of one JSON list, which unlike lines must be in memory at once
_MOST_KEYS, _MOST_DEPTH, _IN_SECONDS = 500, 8, {"unit": "s"}


@contextmanager
def _unless_damaged(what: str) -> Iterator[None]:
    """The libraries that read these formats raise errors of any kind for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError(f"it is damaged or truncated, or is not {what}") from None


def binary_table(path: Path, options: Options) -> Table | None:
    """The table of any file but text, by the mark that it begins with."""
    if path.is_dir() or (head := first_bytes(path)).startswith(b"PAR1\x15"):
        return _parquet_table(path, replace(options, decimal="."))
    if head.startswith(b"\x93NUMPY"):
        return _array_table(path, replace(options, decimal="."))
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls or an encrypted workbook: save it as .xlsx or CSV")
    if re.match(rb"ustar[\x00 ][0 ]", head[257:]):
        raise InputError("it is a tar archive: pipe one file of it into --data -")
    return _workbook_table(path, options) if head.startswith(b"PK\x03\x04") else None


def _parquet_table(path: Path, options: Options) -> Table:
    """One file, or a folder of them. The names of folders like day=3 give columns too."""
    from pyarrow import dataset, parquet

    with _unless_damaged("Parquet"):
        found = dataset.dataset(path, partitioning="hive")
        files, fields = list(found.get_fragments()), list(found.schema)[:MAX_COLUMNS]
        for file in files:
            if file.physical_schema.names != files[0].physical_schema.names:
                raise InputError(f"{shown(Path(file.path).name)} has other columns than the rest")
        size = sum(Path(file.path).stat().st_size for file in files)
        groups = [file.metadata.row_group(i) for file in files for i in range(file.num_row_groups)]
        check_rows(sum(group.num_rows for group in groups))
        check_size(sum(group.total_byte_size for group in groups), size)
        chunks = (group.column(i) for group in groups for i in range(group.num_columns))
        by_prefix = {c.path_in_schema for c in chunks if "DELTA_BYTE_ARRAY" in c.encodings}

    def parts(wanted: list[int] | None) -> Iterator[pa.Table]:
        line = unpacked = 0
        named = {place: fields[place].name for place in wanted or range(len(fields))}
        flat = {name for place, name in named.items() if _is_flat(fields[place].type)}
        for name in set(named.values()) - flat if wanted or not flat else ():
            raise InputError(f"{shown(name)} holds lists, structs or long bytes, not single values")
        # A file can repeat a long text at no cost, by a dictionary or as the prefix of the next.
        # Dictionaries stay packed until their size is known, and prefixes come in small batches.
        rows = _SMALL_BATCH if flat & by_prefix else _BATCH if wanted else SAMPLE
        with _unless_damaged("Parquet"):
            for file in files:
                keys = dataset.get_partition_keys(file.partition_expression)
                own = flat.intersection(file.physical_schema.names)
                reader = parquet.ParquetFile(file.path, read_dictionary=[*own - by_prefix])
                for batch in reader.iter_batches(rows, columns=[*own], use_threads=False):
                    if wanted:
                        check_size(unpacked := unpacked + sum(map(_size, batch.columns)), size)
                    read = {n: pa.repeat(keys.get(n), len(batch)) for n in {*named.values()} - own}
                    read |= {name: batch[name] for name in own}
                    columns = {i: _plain(read[name], not wanted) for i, name in named.items()}
                    yield part(np.arange(line, line := line + len(batch)) + 1, columns)

    known = {i: _IN_SECONDS for i, field in enumerate(fields) if pa.types.is_duration(field.type)}
    return Table(list(enumerate(field.name for field in fields)), parts, options, known)


def _is_flat(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)
    is_long = pa.types.is_fixed_size_binary(kind) and kind.byte_width > _LONGEST_GLANCE
    return not (pa.types.is_nested(kind) or is_long)


def _size(array: pa.Array) -> int:
    """The bytes of an array once its dictionary of texts, if it has one, is unpacked."""
    if not pa.types.is_dictionary(array.type):
        return array.nbytes
    return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0


def _plain(array: pa.Array, shortened: bool = False) -> pa.Array:
    """The array as numbers, timestamps or text. Lengths of time become seconds."""
    types, kind = pa.types, array.type
    if isinstance(kind, pa.BaseExtensionType):
        return _plain(array.storage, shortened)
    if types.is_dictionary(kind):
        return _plain(array.dictionary, shortened).take(array.indices)
    if types.is_duration(kind):
        return pc.divide(array.cast("int64").cast("float64", safe=False), PER_SECOND[kind.unit])
    if types.is_timestamp(kind):
        # Databases fill an empty date with the year 1 or 9999.
        array = array.cast(pa.timestamp(kind.unit, kind.tz and "UTC"))
        years = pc.year(array.cast(pa.timestamp(kind.unit)))
        return pc.if_else(pc.and_(pc.greater(years, 1), pc.less(years, 9999)), array, None)
    if types.is_integer(kind) or types.is_float64(kind):
        return array
    if kind == pa.binary(16):
        return pa.array([str(uuid.UUID(bytes=v)) if v else "" for v in array.to_pylist()])
    if "binary" in str(kind):
        texts = [(value or b"").decode(errors="backslashreplace") for value in array.to_pylist()]
        array = cells.text_array(texts)
    # As text, a float32 is 0.1 and not 0.100000001.
    texts = cells.as_text(array)
    return pc.utf8_slice_codeunits(texts, 0, _LONGEST_GLANCE) if shortened else texts


def _array_table(path: Path, options: Options) -> Table:
    if b"'|O'" in first_bytes(path):
        raise InputError("it holds Python objects, which are not safe to load: save numbers")
    with _unless_damaged("an .npy array"):
        # Memory-mapped, so that a false header cannot make us allocate more than the file holds.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    array = array[0] if array.ndim == 2 and len(array) == 1 else array
    if array.ndim != 1 and (array.ndim != 2 or array.shape[1] > _WIDEST):
        raise InputError(f"it has the shape {array.shape}, but needs one row for each event")
    check_rows(len(array))
    names = [name for name in array.dtype.names or () if array[name].ndim == 1]
    columns = [array[name] for name in names] or list(np.atleast_2d(array.T))

    def parts(wanted: list[int] | None) -> Iterator[pa.Table]:
        for start in range(0, len(array), size := _BATCH if wanted else _SMALL_BATCH):
            end, places = min(start + size, len(array)), wanted or range(len(columns))
            chosen = {place: _from_numpy(columns[place][start:end]) for place in places}
            yield part(np.arange(start, end) + 1, chosen)

    known = {i: _IN_SECONDS for i, column in enumerate(columns) if column.dtype.kind == "m"}
    return Table(list(enumerate(names or [""] * len(columns))), parts, options, known)


def _from_numpy(values: Array) -> pa.Array:
    kind = values.dtype.kind
    unit = np.datetime_data(values.dtype)[0] if kind in "mM" else None
    if unit == "generic" or (kind == "m" and unit in ("Y", "M")):
        raise InputError(f"it needs a unit of fixed length, which {values.dtype} lacks")
    if kind == "m":
        values = values / np.timedelta64(1, "s")
    elif kind == "M":
        values = values.astype("M8[ns]" if unit in ("ns", "ps", "fs", "as") else "M8[us]")
    elif kind not in "iuS" and (kind, values.itemsize) != ("f", 8):
        values = values.astype(str) if kind in "fbU" else np.full(len(values), "")
    return _plain(pa.array(values.astype(values.dtype.newbyteorder("="))))


def _workbook_table(path: Path, options: Options) -> Table:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    file, size, name = io.BytesIO(path.read_bytes()), path.stat().st_size, options.sheet
    with _unless_damaged(_WORKBOOK):
        check_size(sum(member.file_size for member in zipfile.ZipFile(file).infolist()), size)
        (book := ExcelReader(file, read_only=True, data_only=True)).read()
        sheets = {sheet.title: sheet for sheet in book.wb.worksheets}
        filled = []  # the sheets that have values in several of their first rows
        for title, sheet in sheets.items() if name is None and len(sheets) > 1 else ():
            rows = islice(_sheet_rows(sheet, size, {}), 200)
            filled += [title] * (sum(any(map(cells.kind_of, row)) for _, row in rows) > 1)
        if len(filled) > 1:
            raise InputError(f"set sheet (--sheet) to one of {', '.join(map(shown, filled))}")
        if (name := name or [*filled, *sheets][0]) not in sheets:
            raise unknown("sheet", name, sheets)
        member = next(link.target for one, link in book.parser.find_sheets() if one.name == name)
        merged: dict[int, dict[int, int]] = {}
        for cell_range in _MERGED.findall(book.archive.read(member)):
            left, top, _, bottom = range_boundaries(cell_range.decode())
            merged.setdefault(top, {})[left - 1] = bottom
    if len(sheets) > 1:
        options.report.remark(f"sheet {shown(name)}")
    top = list(islice(_sheet_rows(sheets[name], size, merged), SAMPLE))
    layout = Layout(top, None, options)

    def parts(wanted: list[int] | None) -> Iterator[pa.Table]:
        rows = top if len(top) < SAMPLE else _sheet_rows(sheets[name], size, merged)
        full = ((line, row + [""] * (layout.width - len(row))) for line, row in rows)
        while some := list(islice(full, SAMPLE)):
            yield layout.part(some, wanted or layout.places)

    return Table(layout.headings, parts, options, layout.known, None, layout.last_rows)


def _sheet_rows(sheet: Any, size: int, merged: dict[int, dict[int, int]]) -> Iterator[Line]:
    """The rows that hold anything. A merged cell belongs to every row that it spans.

    `merged` has the last line of each such cell, by its first line and its column.
    """
    previous, unpacked = None, 0
    running: dict[int, tuple[str, int]] = {}
    with _unless_damaged(_WORKBOOK):
        sheet.reset_dimensions()  # which writers often get wrong
        for line, values in enumerate(sheet.iter_rows(max_col=_WIDEST, values_only=True), 1):
            if line > _LAST_ROW_OF_A_SHEET:
                raise InputError(f"it has a row beyond {line - 1:,}, where a sheet ends")
            if values is previous:  # one empty row stands for all that the file leaves out
                continue
            previous, count = values, len(values) - values.count(None)
            filled = (i for i, value in enumerate(values) if value is not None)
            texts = {i: _cell_text(values[i]) for i in islice(filled, count)}
            running |= {i: (texts.get(i, ""), last) for i, last in merged.get(line, {}).items()}
            if texts:
                texts |= {i: text for i, (text, last) in running.items() if line <= last}
                check_size(unpacked := unpacked + sum(map(len, texts.values())), size)
                yield line, [texts.get(i, "") for i in range(max(texts) + 1)]


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def json_table(text: Text, options: Options) -> Table | None:
    """JSON Lines or one JSON list, if the text is either. Nested keys are joined: request.time."""
    objects = sum(bool(re.match(r'\s*\{\s*"', line)) for line in text.top)
    listed, cure = None, "write one event a line, as jq -c does"
    if _DOCUMENT_START.match("\n".join(line[:200] for line in text.top[:3])):
        if text.size > _MOST_MEGABYTES * 10**6:
            raise InputError(f"it is a JSON value of over {_MOST_MEGABYTES} MB: {cure}")
        if (listed := _parsed("".join(text.blocks()), list)) is None:
            raise InputError(f"it is neither JSON Lines nor one JSON list: {cure}")
    elif not (2 * objects > len(text.top) or (objects and _parsed(text.top[0], dict))):
        return None

    def records() -> Iterator[tuple[int, Any]]:
        if listed is not None:
            yield from enumerate((v if isinstance(v, dict) else {"value": v} for v in listed), 1)
            return
        unreadable = first = 0
        lines = (line for block in text.blocks() for line in block.split("\n")[:-1])
        for number, line in enumerate(lines, 1):
            if (record := _parsed(line, dict)) is not None:
                yield number, record
            elif line.strip():
                unreadable, first = unreadable + 1, first or number
        if unreadable:
            skipped = f"skipped {unreadable:,} line(s) that are not JSON objects"
            options.report.warn(f"{skipped} (the first is line {first})")

    def parts(wanted: list[int] | None) -> Iterator[pa.Table]:
        rest, places = records(), wanted or range(len(paths))
        while rows := dict(islice(rest, SAMPLE)):
            texts = {i: [_value(record, paths[i]) for record in rows.values()] for i in places}
            yield part(list(rows), {place: cells.text_array(texts[place]) for place in places})

    found = (path for _, record in islice(records(), SAMPLE) for path in _paths(record))
    paths = list(dict.fromkeys(found))[:_MOST_KEYS]
    return Table(list(enumerate(map(".".join, paths))), parts, replace(options, decimal="."))


def _parsed(text: str, kind: type) -> Any:
    try:
        return found if isinstance(found := _DECODER.decode(text), kind) else None
    except (ValueError, RecursionError):
        return None


def _paths(record: dict[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield (*above, key)
        elif len(above) < _MOST_DEPTH:
            yield from _paths(value, (*above, key))


def _value(record: Any, path: tuple[str, ...]) -> str:
    for key in path:
        record = record.get(key) if isinstance(record, dict) else None
    is_text = record is None or isinstance(record, str)
    return record or "" if is_text else json.dumps(record, ensure_ascii=False)
