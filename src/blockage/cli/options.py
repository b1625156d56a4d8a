"""The options that describe a file of events, which `solve`, `size` and `scan` share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from blockage.model.errors import InputError
from blockage.model.quantities import parse_number, parse_time

if TYPE_CHECKING:
    from blockage.inputs.events import Events

Decorator = Callable[[Any], Any]

# The metavar and the help of each option, keyed by the arguments of `read_events`.
_DESCRIBING = {
    "column": (
        "C",
        "The column to read, by name or number from 1. Give two to join a date and a time.",
    ),
    "holds": ("gaps|times", "What the column holds."),
    "unit": ("UNIT", "The unit of the file's numbers, such as s or min."),
    "time_format": (
        "PATTERN",
        "A strptime pattern, such as %Y%m%d%H%M%S, for times that are not recognised.",
    ),
    "decimal": (".|,", "The file's decimal mark, if it is ambiguous."),
    "date_order": ("day|month|year", "Which comes first in dates like 01/02/24."),
    "encoding": ("NAME", "The file's encoding, like cp1251."),
    "sheet": ("NAME", "The sheet of a workbook to read."),
}
_OF_EACH_EVENT = {
    "by": ("C", "The column of names, such as clients, that each have the limit to themselves."),
    "end": ("C", "The column with each event's own end."),
    "stay": ("C", "The column with each event's own length (its service time)."),
    "stay_unit": ("UNIT", "The unit of those lengths, such as ms."),
    "weight": (
        "C",
        "The column with how many each row counts as: tokens, bytes, the count in a bin.",
    ),
}
_DATA = click.option(
    "--data",
    metavar="FILE",
    help="A table or log of events, compressed or not; - is standard input.",
)


def with_options(*options: Decorator) -> Decorator:
    """One decorator that gives a command all these options, in this order."""
    return lambda command: functools.reduce(lambda c, option: option(c), options[::-1], command)


def file_option(name: str) -> Decorator:
    metavar, text = (_DESCRIBING | _OF_EACH_EVENT)[name]
    return click.option(flag_of(name), metavar=metavar, help=text, multiple=name == "column")


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


file_options = with_options(_DATA, *map(file_option, _DESCRIBING))
record_options = with_options(*map(file_option, _OF_EACH_EVENT))
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def plot_option(text: str) -> Any:
    kind = click.Path(path_type=Path, dir_okay=False)
    return click.option(
        "--plot", metavar="FILE", type=kind, help=f"{text} into this .png, .pdf or .svg file."
    )


def number(options: dict[str, Any], name: str) -> Any:
    return None if options[name] is None else parse_number(name, options[name])


def refuse_without_data(options: dict[str, Any]) -> None:
    """Raise if an option describes a file, but --data is not given."""
    if options["data"] is None:
        for name in _given(options):
            what = "names a column" if name in _OF_EACH_EVENT else "describes a file"
            raise InputError(f"{flag_of(name)} {what}, so it needs --data")


def read_data(options: dict[str, Any], **more: Any) -> "Events":
    """Read `--data`, and say on standard error what was read and what needs care.

    `more` are further arguments of `load_events`.
    """
    from blockage.inputs.events import load_events

    has_unit = options["tau"] is not None and parse_time("tau", options["tau"]).has_unit
    more["needs_seconds"] = has_unit or more.get("needs_seconds", False)
    events = load_events(options["data"], **_given(options) | more)
    click.echo(f"read {events.description}", err=True)
    for warning in events.warnings:
        click.echo(f"warning: {warning}", err=True)
    for note in events.notes:
        click.echo(f"note: {note}", err=True)
    return events


def _given(options: dict[str, Any]) -> dict[str, Any]:
    names = _DESCRIBING | _OF_EACH_EVENT
    return {name: options[name] for name in names if options.get(name) not in (None, ())}
