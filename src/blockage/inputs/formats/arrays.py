"""An .npy array of numbers, dates or time differences. Nothing in it is ever unpickled."""

import tokenize
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from blockage.inputs.column import BATCH, SAMPLE, Batch, Column, Options, Report
from blockage.inputs.formats.addressing import cell_of
from blockage.inputs.formats.delimited import kind_finder
from blockage.inputs.formats.layout import Heading, Layout, kinds_of_columns
from blockage.inputs.formats.streams import MAX_ROWS, first_bytes, too_many_rows
from blockage.inputs.inference.choosing import choose, column_of
from blockage.model.errors import InputError
from blockage.model.floats import Array

_MOST_COLUMNS = 1000


def array_column(path: Path, options: Options, report: Report) -> Column:
    names, columns = _columns(_load(path))
    length = len(columns[0])
    if length > MAX_ROWS:
        raise too_many_rows()
    rows = list(map(list, zip(*(_texts(column[:SAMPLE]) for column in columns), strict=True)))
    kinds = kinds_of_columns(rows, len(columns), kind_finder(options))
    if not kinds:
        raise InputError("it holds no numbers or dates")
    layout = Layout(list(map(Heading, names, range(len(names)))), kinds, rows, len(columns))
    choice = choose(layout, options, report)
    by = None if options.by is None else columns[cell_of(layout, options.by)]
    packed = replace(choice, cells=tuple(range(len(choice.cells))))

    def batches() -> Iterator[Batch]:
        for start in range(0, length, BATCH):
            part = slice(start, start + BATCH)
            texts, *others = (_texts(columns[cell][part]) for cell in choice.cells)
            if others:
                texts = [packed.joined(list(row)) for row in zip(texts, *others, strict=True)]
            lines = range(start + 1, start + 1 + len(texts))
            yield Batch(texts, lines, [] if by is None else _texts(by[part]))

    unit = "s" if columns[choice.cells[0]].dtype.kind == "m" else None
    return replace(column_of(layout, choice, batches), unit=unit, decimal=".")


def _load(path: Path) -> Array:
    try:
        # Mapped, so that a header cannot claim more memory than the file has bytes.
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError, TypeError, SyntaxError, tokenize.TokenError):
        if b"'|O'" in first_bytes(path):
            raise InputError(
                "it holds Python objects, which are not safe to load: save numbers or datetime64"
            ) from None
        raise InputError("it is not a readable .npy array: it is damaged or truncated") from None


def _columns(array: Array) -> tuple[list[str], list[Array]]:
    if array.ndim == 2 and len(array) == 1:
        array = array[0]
    if array.ndim == 1 and array.dtype.names:
        names = [name for name in array.dtype.names if array[name].ndim == 1]
        columns = [array[name] for name in names]
    elif array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS):
        columns = [array] if array.ndim == 1 else list(array.T)
        names = [""] * len(columns)
    else:
        raise InputError(f"it has the shape {array.shape}, but needs one row for each event")
    if not array.size or not columns:
        raise InputError("it is empty")
    return names, columns


def _texts(values: Array) -> list[str]:
    """As a table would hold them, with every digit."""
    kind = values.dtype.kind
    unit = np.datetime_data(values.dtype)[0] if kind in "mM" else None
    if kind == "m":
        if unit in ("generic", "Y", "M"):
            raise InputError(f"it needs a unit of fixed length, which {values.dtype} lacks")
        return _texts(values / np.timedelta64(1, "s"))
    if kind == "M" and unit in ("Y", "M", "h"):
        values = values.astype("M8[s]")
    if values.dtype == np.float64:
        return list(map(repr, values.tolist()))
    if kind == "S":
        return [text.decode(errors="replace") for text in values.tolist()]
    return values.astype(str).tolist() if kind in "fiubMU" else [""] * len(values)
