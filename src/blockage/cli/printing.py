"""Numbers, warnings and JSON as the commands print them."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from blockage.model.quantities import Units

_MOST_DIGITS = 9


def warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)


def print_json(content: dict[str, Any], units: Units) -> None:
    content = content | {"time_unit": "s" if units.seconds else None}
    click.echo(json.dumps(_json_safe(content), allow_nan=False))


def check_plot(path: Path | None) -> None:
    """Reject a figure's file name before the computation, if it could not be written."""
    if path:
        from blockage.figures.plotting import file_format

        file_format(path)


def write_plot(found: Any, path: Path) -> None:
    from blockage.figures.plotting import save_plot

    save_plot(found, path)
    click.echo(f"wrote {path}", err=True)


def _json_safe(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become "inf" and null."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_safe(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "inf"
    return value


def offered_line(rate: float, tau: float, units: Units) -> str:
    return (
        f"offered rate = {quantity(rate, 0, -1, units, 3)} ({rate * tau:.3g} erlangs), from the "
        "sources that are not inside; Engset tables quote this one"
    )


def quantity(
    value: Any, error: Any, time_power: int, units: Units, most_digits: int = _MOST_DIGITS
) -> str:
    """Format a value in a readable unit, with as many digits as its error justifies."""
    if math.isinf(value):
        return "inf"
    unit, factor = units.of(value, time_power)
    value, error = value * factor, error * factor
    digits = min(_digits(value, error, spare=1), most_digits)
    shown = float(f"{value:.{digits}g}")
    if error and digits == most_digits:
        error += abs(shown - value)  # the error must also cover the digits that are cut off
    text = f"{shown:.9g}" + (f" ± {float(f'{error:.2g}'):g}" if error else "")
    return f"{text} {unit}".strip()


def _digits(value: float, error: float, spare: int) -> int:
    """The significant digits of `value` down to the first of `error`, and `spare` more."""
    if not (0 < error < math.inf and value):
        return 2 if error else _MOST_DIGITS
    sure = 1 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return min(max(sure + spare, 2), _MOST_DIGITS)


def with_interval(value: Any, low: Any, high: Any, time_power: int, units: Units) -> str:
    """A value from measured gaps, with its 95% interval and only the digits that this supports."""
    unit, factor = units.of(value, time_power)
    value, low, high = value * factor, low * factor, high * factor
    if math.isnan(low) or math.isinf(value):
        # A chance close to 1 must not be printed as 1.
        digits = _digits(value, 1 - value, 1) if not time_power and 0.9 < value < 1 else 2
    else:
        digits = _digits(value, min(high - value, value - low) or high - low, 0)
    shown = f"{rounded(value, digits, round)} {unit}".strip()
    if math.isnan(low):
        return f"{shown} (95% interval unknown)"
    ends = f"{rounded(low, digits, math.floor)} to {rounded(high, digits, math.ceil)} {unit}"
    return f"{shown} (95% interval {ends.strip()})"


def rounded(value: float, digits: int, direction: Any) -> str:
    """To so many significant digits. `direction` is round, math.floor or math.ceil."""
    if not 1e-290 < abs(value) < math.inf:
        return f"{value:.{digits}g}"
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    return f"{direction(round(value / step, 4)) * step:.9g}"
