"""Reading several named columns of a table, as `fit` does for the runs of an experiment."""

from os import PathLike
from typing import Any

import numpy as np

from blockage.inputs import cells
from blockage.inputs.column import GAPS
from blockage.inputs.detection import file_label, opened
from blockage.inputs.doubts import refuse_totals
from blockage.inputs.events import checked_options
from blockage.model.errors import InputError


class Columns:
    """The rows in which each of `names` has a value. Those in `optional` may be left blank.

    `described` are arguments of `read_events`, such as `where` and `decimal`.
    """

    def __init__(
        self, file: str | PathLike[str], names: list[str], optional: list[str], **described: Any
    ) -> None:
        self._file = file_label(file)
        with opened(file, checked_options(column=names, holds=GAPS, **described)) as table:
            if table.is_log:
                raise InputError("it is a text log, but a table is needed")
            places = {name: table.place_of(name) for name in [*names, *optional]}
            rows = table.read(places.values())
            columns = {name: table.at([place], rows) for name, place in places.items()}
            refuse_totals(table, columns[names[0]])
        missing = np.any([columns[name].missing for name in names], axis=0)
        self._columns = {name: column.only(~missing) for name, column in columns.items()}
        self.texts = {n: cells.as_text(c.values).to_pylist() for n, c in self._columns.items()}
        self.warnings = list(dict.fromkeys(table.report.warnings))
        if missing.any():
            skipped = columns[names[0]].counted(missing, "row(s) with a missing value")
            self.warnings.append(f"skipped {skipped}")

    def unit_named_by(self, name: str) -> str | None:
        return self._columns[name].unit or self._columns[name].named_unit

    def values(self, name: str) -> list[float] | list[str]:
        """Numbers, or the texts themselves if they carry units."""
        column = self._columns[name]
        try:
            return column.numbers().tolist() if column.is_plain else self.texts[name]
        except InputError as error:
            raise InputError(f"{self._file}: {error}") from None


def read_cells(file: str | PathLike[str]) -> tuple[list[str], list[int], list[list[str]]]:
    """A small table with a header: its names, the line of each row, and the texts of each column.

    Numbers have a point for their decimal mark, and no marks between thousands.
    """
    with opened(file, checked_options(holds=GAPS, has_header=True)) as table:
        rows, columns = table.read(range(len(table.columns))), []
        for column in (column.of(rows) for column in table.columns):
            texts = np.array(cells.as_text(column.values).to_pylist(), object)
            are_numbers = np.array([cells.kind_of(text) == cells.NUMBER for text in texts])
            plain = column.only(are_numbers)
            texts[are_numbers] = plain.converted(plain.plain_texts)
            columns.append(texts.tolist())
        return [column.name for column in table.columns], rows["line"].to_pylist(), columns
