"""Columns as a user names them: by their heading, or by their number from 1."""

import re
from collections.abc import Iterable

from blockage.inputs.formats.layout import Layout
from blockage.model.errors import InputError, shown, unknown

_MOST_LISTED = 20


def cell_of(layout: Layout, column: str) -> int:
    """Where the column with this name, or this number from 1, stands in a row."""
    all_names = [heading.name for heading in layout.headings]
    matches = [i for i, name in enumerate(all_names) if name and name == column]
    matches = matches or [
        i
        for i, name in enumerate(all_names)
        if name and name.casefold() == column.strip().casefold()
    ]
    if len(matches) > 1:
        places = " and ".join(str(i + 1) for i in matches)
        raise InputError(
            f"columns {places} are both called {shown(column)}: set column to a number"
        )
    if not matches and not re.fullmatch(r"[0-9]{1,6}", column):
        if layout.has_header:
            raise unknown("column", column, map(_printable, filter(None, all_names)))
        raise InputError(
            f"it has no header, so no column {shown(column)}: set column to a number from 1"
        )
    index = matches[0] if matches else int(column) - 1
    if not 0 <= index < len(all_names):
        raise InputError(f"there is no column {column}: they run from 1 to {len(all_names)}")
    return layout.headings[index].cell


def label_of(layout: Layout, cells: tuple[int, ...]) -> str:
    parts = [
        heading.name or str(number)
        for cell in cells
        for number, heading in enumerate(layout.headings, 1)
        if heading.cell == cell
    ]
    return _printable(f"column {parts[0]}" if len(parts) == 1 else f"columns {' + '.join(parts)}")


def _printable(text: str) -> str:
    return text if text.isprintable() else text.encode("unicode_escape").decode()


def listed(layout: Layout, cells: Iterable[int]) -> str:
    places = [heading.cell for heading in layout.headings]
    indices = [places.index(cell) for cell in cells if cell in places][:_MOST_LISTED]
    labels = (shown(name) if (name := layout.headings[i].name) else str(i + 1) for i in indices)
    return ", ".join(labels)
