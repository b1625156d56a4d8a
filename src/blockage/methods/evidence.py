"""Setting a value against plain simulation, which has no tilt and no approximation to mislead it.

Importance sampling can miss the route by which a channel really fills. Its value is then far off,
and its error does not show it. But if blockage is far commoner than it says, a short plain
simulation sees that.
"""

import math
from dataclasses import replace

import numpy as np

from blockage.methods.core import dispatch
from blockage.methods.core.estimate import Estimate, Status
from blockage.methods.core.request import Request
from blockage.methods.sampling.settings import Execution, Sampling
from blockage.model.floats import Array
from blockage.model.observables import OBSERVABLES

# The check draws a quarter as many entries as the value took, within these limits: 0.02 to 0.3 s.
_FEWEST_ENTRIES, _MOST_ENTRIES = 2 * 10**6, 2 * 10**7
_CHECK_PRECISION = 0.02


def evaluate(method: str, request: Request, execution: Execution) -> dict[str, Estimate]:
    """As `dispatch.evaluate`, but without the values that a short simulation refutes.

    Only `rare_event` on a related system is checked. On the plain channel it draws the very event
    that blocks, so there is no other route for it to miss.
    """
    found = dispatch.evaluate(method, request, execution)
    if method != "rare_event" or not request.reduced.system.changed:
        return found
    known = dispatch.immediate(method, request)
    names = [name for name, one in found.items() if name not in known and _is_a_claim(one)]
    if not names:
        return found
    budget = min(max(found[names[0]].entries // 4, _FEWEST_ENTRIES), _MOST_ENTRIES)
    precision = max(request.sampling.target, _CHECK_PRECISION)
    check = replace(
        request.only(names), sampling=Sampling(request.sampling.seed, None, precision, budget)
    )
    unlogged = Execution(execution.threads, drawn=execution.drawn)
    simulated = dispatch.evaluate("simulation", check, unlogged)
    for name in names:
        if refutes(request, name, simulated[name], found[name]):
            note = f"its value of {name} is withheld, because plain simulation refutes it"
            return found | dict.fromkeys(names, Estimate.missing(Status.NOT_APPLICABLE, note))
    return found


def refutes(request: Request, name: str, simulated: Estimate, other: Estimate) -> bool:
    """Whether the two cannot both be true, at any of their times."""
    if OBSERVABLES[name].integral or not _is_a_claim(other):
        return False  # a simulated density is a mean over a bin, so the two need not agree
    if simulated.has_value:
        low, high = limits(name, simulated)
    elif name in ("mean_time", "mean_exits") and simulated.runs >= 3:
        # Too few runs for a value, but they did all end within the budget.
        gap = request.channel.entries.mean / request.channel.mean_factor
        most = simulated.entries / simulated.runs * (gap if name == "mean_time" else 1)
        low, high = np.array(0.0), limits(name, Estimate.of(most, most))[1]
    else:
        return False
    if not other.has_value:  # it is said to be past the range of a float
        return bool(np.all((low > 0) & (high < math.inf)))
    other_low, other_high = limits(name, other)
    return bool(np.any((other_low > high) | (other_high < low)))


def limits(name: str, found: Estimate) -> tuple[Array, Array]:
    """Five errors to either side, on a logarithmic scale, where rough values are less skewed."""
    value, error = found.value, found.error
    if OBSERVABLES[name].is_log:
        return value - 5 * error, value + 5 * error
    size = np.maximum(value, error)
    with np.errstate(invalid="ignore", over="ignore"):
        factor = np.exp(5 * np.nan_to_num(error / size))
        return np.where(value > error, value / factor, 0), size * factor


def _is_a_claim(found: Estimate) -> bool:
    return found.has_value or found.status == Status.OUT_OF_RANGE
