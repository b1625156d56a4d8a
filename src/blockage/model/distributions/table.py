"""The laws that have a name in configs and on the command line."""

from typing import Any

from blockage.model.distributions import parametric
from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.geometric import Geometric
from blockage.model.errors import InputError

LAWS: dict[str, Any] = {law.name: law for law in (*parametric.LAWS, Geometric)}


def make_law(name: str, rate: float, alpha: float | None, normalise: bool) -> GapLaw:
    """A parametric law by name. One without a shape ignores `alpha`."""
    law = LAWS[name]
    if not law.has_shape:
        return law(rate, normalise=normalise)
    if alpha is None:
        raise InputError(f"the {name} law needs alpha, its shape")
    return law(rate, alpha, normalise=normalise)
