"""Where the data start in a table, what its columns are called, and which one is meant."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from blockage.inputs.cells import MISSING, kind_of
from blockage.inputs.rows import COMMENTS, SAMPLE, Row, Source
from blockage.model.errors import InputError, shown, unknown


@dataclass(frozen=True)
class Layout:
    first_row: int  # of data, from 0
    width: int
    column: int
    name: str | None
    kind: str
    sample: list[str]
    # Other columns of numbers or dates, in which text marks a row as a total or a footer.
    others: list[int]
    skipped: int  # lines of text above the header

    @property
    def label(self) -> str:
        return f"column {self.name or self.column + 1}"


def is_comment(row: Row) -> bool:
    first = next((cell.strip() for cell in row if cell.strip()), "#")
    # A spreadsheet's error values begin like comments.
    return first.startswith(COMMENTS) and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", first)


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def find_layout(source: Source, column: str | None) -> Layout:
    filled = ((i, row) for i, row in enumerate(source.rows()) if any(map(str.strip, row)))
    top = [(i, [cell.strip() for cell in row]) for i, row in islice(filled, SAMPLE)]
    body = [(i, row) for i, row in top if not is_comment(row) and any(map(kind_of, row))]
    if not body:
        raise InputError("it holds no numbers or dates" if top else "it is empty")
    settled = [row for _, row in body[len(body) // 3 :]]
    width = Counter(map(_width, settled)).most_common(1)[0][0]
    kinds = {}
    for index in range(max(map(_width, settled))):
        cells = [row[index] for row in settled if index < len(row)]
        seen = Counter(kind_of(cell) for cell in cells if cell.lower() not in MISSING)
        if seen.total() > (index >= width) and (kind := seen.most_common(1)[0][0]):
            kinds[index] = kind
    if not kinds:
        raise InputError("no column holds numbers or dates")

    def is_data(row: Row) -> bool:
        cells = {i: row[i] for i in kinds if i < len(row) and row[i].lower() not in MISSING}
        fitting = sum(kind_of(cell) == kinds[i] for i, cell in cells.items())
        # pandas names unnamed columns 0, 1… and leaves its index without a name.
        numbered = 0 in kinds and row == ["", *map(str, range(len(row) - 1))]
        return 2 * fitting > len(cells) and not numbered

    first_row = next((i for i, row in body if is_data(row)), body[0][0])
    above = [(i, row) for i, row in top if i < first_row]
    # A row with a slip in it is still data, not a title.
    while above and not is_comment(above[-1][1]) and _is_slip(above, kinds, width):
        first_row = above.pop()[0]
    data = [row for i, row in top if i >= first_row and not is_comment(row)]
    numbered = 0 in kinds and all(row[0].isdigit() for row in settled[:-1])
    names, header_rows = _names([row for _, row in above], width, source.delimiter, numbered)
    chosen = _choose(column, names, kinds, data)
    return Layout(
        first_row=first_row,
        width=max(width, len(names)),
        column=chosen,
        name=names[chosen] or None if chosen < len(names) else None,
        kind=kinds[chosen],
        sample=[row[chosen] for row in data if chosen < len(row) and kind_of(row[chosen])],
        others=[index for index in kinds if index != chosen],
        skipped=len(above) - header_rows,
    )


def _is_slip(above: list[tuple[int, Row]], kinds: dict[int, str], width: int) -> bool:
    row = above[-1][1]
    first = row[min(kinds)] if min(kinds) < len(row) else ""
    garbled = r"[-+<>~]?\.?\d[\d.,:/T+-]*\D?\d*|#[A-Z/0]+[!?]|-?inf(inity)?"
    if len(above) > 1 and _width(above[-2][1]) == width and " " not in above[-2][1][0]:
        garbled += r"|.*\d[.,]\d+\D*"
    return _width(row) == width and bool(
        re.fullmatch(garbled, first) or (first and first.lower() in MISSING)
    )


def _names(
    above: list[Row], width: int, delimiter: str | None, numbered: bool
) -> tuple[list[str], int]:
    """The header, and how many rows it takes up."""
    rows = [row for row in above if not all(re.fullmatch(r"[-=_:+ ]*", cell) for cell in row)]
    plain = [row for row in rows if not is_comment(row)]
    # A second header row gives the units.
    if len(plain) > 1 and all(re.fullmatch(r"([(\[].*[)\]])?", cell) for cell in plain[-1]):
        plain.pop()
    for row in plain[-1:] + rows[-1:]:
        if is_comment(row):
            row = [row[0].lstrip("#%/ "), *row[1:]]
            row = row[1:] if delimiter == " " and not row[0] else row
            if _width(row) != width or (width == 1 and " " in row[0]):
                continue
        if delimiter == " " and len(row) > width:
            row = re.findall(r"\S+(?: [(\[]\S+[)\]])?", " ".join(row))
        if numbered and len(row) == width - 1:  # R leaves out the name of its row numbers
            row = ["", *row]
        if _width(row) == width or (len(row) >= width and delimiter != " "):
            return row[: max(width, _width(row))], 1
    return [], 0


def _choose(column: str | None, names: list[str], kinds: dict[int, str], data: list[Row]) -> int:
    def label(index: int) -> str:
        return shown(names[index]) if index < len(names) and names[index] else str(index + 1)

    def counts_rows(index: int) -> bool:
        cells = [row[index] for row in data if index < len(row) and kind_of(row[index])]
        named = index < len(names) and re.fullmatch(
            r"(?i)|#|rownames|index|unnamed: 0", names[index]
        )
        in_order = any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))
        reversed_order = any(
            cells[::-1] == [str(i + start) for i in range(len(cells))] for start in (0, 1)
        )
        return (
            index == 0
            and all(map(str.isdigit, cells))
            and bool(named or in_order or reversed_order)
        )

    if column is None:
        candidates = [index for index in kinds if not counts_rows(index)] or list(kinds)
        if len(candidates) > 1:
            choices = ", ".join(map(label, candidates[:20]))
            raise InputError(f"which column? Set column (--column) to one of {choices}")
        return candidates[0]
    matches = [i for i, name in enumerate(names) if name == column]
    matches = matches or [
        i for i, name in enumerate(names) if name.casefold() == column.strip().casefold()
    ]
    if len(matches) > 1:
        places = " and ".join(str(i + 1) for i in matches)
        raise InputError(
            f"columns {places} are both called {shown(column)}: set column to a number"
        )
    if not matches and not re.fullmatch(r"[0-9]{1,6}", column):
        if names:
            raise unknown("column", column, filter(None, names))
        raise InputError(
            f"it has no header, so no column {shown(column)}: set column to a number from 1"
        )
    index = matches[0] if matches else int(column) - 1
    if index not in kinds:
        raise InputError(
            f"column {label(index)} holds no numbers or dates; try {', '.join(map(label, kinds))}"
        )
    return index
