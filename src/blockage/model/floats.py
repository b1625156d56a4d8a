"""Conventions for floating-point numbers."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    Array = Any  # `blockage --help` gets here, and should not wait for NumPy

EPSILON = sys.float_info.epsilon
TINY = sys.float_info.min
# A number whose natural logarithm is this large in size is past the range of a float.
LOG_RANGE = 708
# A sum of gaps that is within this fraction of τ counts as equal to τ, and so does not block.
TIE = 1e-12


def snap(value: float) -> float:
    """Remove the noise of a few roundings, so that 0.1 + 0.2 is 0.3. Other values stay."""
    short = float(f"{value:.12g}")
    return short + 0.0 if abs(short - value) <= 4 * EPSILON * abs(value) else float(value)
