"""A study's cases: the rows of a table, or a list of mappings."""

import csv
import difflib
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from blockage.model.errors import InputError, shown
from blockage.study.config.yaml_text import SPELLINGS

_UNIT_IN_HEADING = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")


@dataclass
class Cases:
    columns: dict[str, list[str]]  # texts, by heading; "" where a row has none
    places: list[str]  # of each row, for messages
    is_table: bool = False

    def __len__(self) -> int:
        return len(self.places)

    def parsed(self, name: str, parse: Callable[[str], Any]) -> list[Any]:
        known: dict[str, Any] = {}
        for text, place in zip(self.columns[name], self.places, strict=True):
            try:
                known[text] = known[text] if text in known else parse(text)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        return [known[text] for text in self.columns[name]]

    def as_rows(self) -> list[dict[str, str]]:
        rows = zip(*self.columns.values(), strict=True)
        return [{k: v for k, v in zip(self.columns, row, strict=True) if v} for row in rows]

    def as_csv(self) -> str:
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(
            [self.columns, *zip(*self.columns.values(), strict=True)]
        )
        return text.getvalue()


def read_cases(given: str | list[dict[str, Any]], folder: Path, parameters: Iterable[str]) -> Cases:
    """A heading that is one of `parameters` gets its standard spelling."""
    if isinstance(given, str):
        from blockage.inputs.events import read_cells

        headings, lines, columns = read_cells(folder / given)
        places = [f"{given}, line {line}" for line in lines]
    else:
        places = [f"case {number}" for number in range(1, len(given) + 1)]
        for place, row in zip(places, given, strict=True):
            if not isinstance(row, dict) or any(isinstance(v, list | dict) for v in row.values()):
                raise InputError(f"{place} must give one value for each name, not {shown(row)}")
        rows = [{SPELLINGS.get(k, k): v for k, v in row.items()} for row in given]
        for place, row, typed in zip(places, rows, given, strict=True):
            if len(row) < len(typed):
                raise InputError(f"{place} gives a parameter twice, under two of its names")
        headings = list(dict.fromkeys(key for row in rows for key in row))
        columns = [[str(row.get(heading) or "") for row in rows] for heading in headings]
    if not places:
        raise InputError("cases is empty: give at least one")
    cases = Cases({}, places, isinstance(given, str))
    spellings = {key.lower(): name for key, name in SPELLINGS.items() if name in parameters}
    spellings |= {name.lower(): name for name in parameters}
    for heading, texts in zip(headings, columns, strict=True):
        if not heading:  # such as the row numbers that pandas and R write
            continue
        name, unit = _name_and_unit(heading, spellings)
        if name in cases.columns:
            raise InputError(f"{name} is given twice, in two columns of the cases")
        cases.columns[name] = [text and f"{text} {unit}".strip() for text in texts]
    for name in cases.columns.keys() - set(spellings.values()):
        _refuse_near_miss(name, {k: v for k, v in spellings.items() if v not in cases.columns})
    return cases


def _name_and_unit(heading: str, spellings: dict[str, str]) -> tuple[str, str]:
    """A parameter's heading may name the unit of its numbers, as in "tau (s)" or "tau_s"."""
    word = re.sub(r"[\s-]+", "_", heading.strip()).lower()
    if word in spellings:
        return spellings[word], ""
    match = _UNIT_IN_HEADING.fullmatch(heading) or re.fullmatch(r"(.+)_(m?s|min|h|k?Hz)", heading)
    if match and (word := re.sub(r"[\s-]+", "_", match[1]).lower()) in spellings:
        return spellings[word], re.sub(r"^1 ?/", "/", match[2].strip())
    name = re.sub(r"\W+", "_", heading).strip("_")
    return "case_name" if word == "case" else name if name[:1].isalpha() else f"column_{name}", ""


def _refuse_near_miss(name: str, absent: dict[str, str]) -> None:
    """A misspelt parameter would become a mere label, and its default would be used in silence."""
    word = name.lower()
    close = difflib.get_close_matches(word, absent, n=1, cutoff=0.85)
    for meant in [*close, *(key for key in absent if sorted(key) == sorted(word))]:
        raise InputError(
            f"the cases have a column {shown(name)}: did you mean {meant!r}? If not, rename it"
        )
