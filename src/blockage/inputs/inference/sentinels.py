"""Numbers that stand for a missing value, such as −999, or 0 among times counted from 1970."""

import numpy as np

from blockage.inputs import cells
from blockage.inputs.column import Reader
from blockage.inputs.formats import arrow
from blockage.inputs.inference.holds import epoch_unit
from blockage.model.floats import Array

_NINES = np.array([999, 9999, 99999, 999999, 9999999, 99999999, 999.9, 9999.9, 999.99, 9999.99])
_NEGATIVE = -np.array([99, 99.9, 99.99, 999.25, *_NINES])
_NO_EPOCH = np.array([0, -1, *_NEGATIVE, *_NINES])
_FAR_ABOVE = 10  # times the next value


def read_numbers(reader: Reader, mark: str) -> Array:
    """The column as floats, without its sentinels."""

    def convert(texts: list[str]) -> Array:
        return cells.numbers(texts, mark)

    values = reader.read(convert, arrow.numbers if mark == "." else None)
    if len(sentinels := _sentinels(values)):
        reader.sentinels = {
            batch.texts[index].strip()
            for batch, part in reader.converted(convert)
            for index in np.flatnonzero(np.isin(part, sentinels))
        }
        values = reader.read(convert)
    # A large value may be real, so it is kept.
    largest = values.max()
    if largest in _NINES and 0 < _FAR_ABOVE * values[values < largest].max(initial=0) < largest:
        reader.report.warn(
            f"{largest:.10g} on line {reader.line_of(int(values.argmax()))} is read as a value, "
            "but may stand for a missing one; if so, write NA"
        )
    return values


def _sentinels(values: Array) -> Array:
    if epoch_unit(values.max(keepdims=True)):
        is_odd = np.isin(values, _NO_EPOCH)
        # Times since the start of a run also begin with 0, but then the others are not all far from
        # it.
        rest = values[~is_odd]
        if len(rest) > 2 and epoch_unit(rest) and rest.min() > np.ptp(rest):
            return np.unique(values[is_odd])
    negative = np.unique(values[values < 0])
    return negative if np.isin(negative, _NEGATIVE).all() else negative[:0]
