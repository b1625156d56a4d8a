"""The leading power of ⟨t⟩ at low load, for gaps with P(gap < g) ≈ (g/g₀)^a at small g.

As blockage gets rare, ⟨t⟩ → t̂ / P(c gaps sum to less than τ), with c = N − 1 and t̂ the mean gap. So

    ⟨t⟩ → t̂ Γ(ca + 1) (g₀/τ)^ca / Γ(a + 1)^c.

Each function takes a study's dataset, with the parameters and with t̂, a and g₀ under the names
entry_gap, gap_power and gap_scale. An optional parameter that it lacks is at its default.
"""

import math
from typing import Any

import numpy as np

from blockage.model.parameters import PARAMETERS

_log_gamma = np.frompyfunc(math.lgamma, 1, 1)


def _is_default(dataset: Any, name: str) -> Any:
    return dataset.get(name, PARAMETERS[name].default) == PARAMETERS[name].default


def has_exponent(dataset: Any) -> Any:
    """Whether ⟨t⟩ ∝ (λτ)^−(1 + ca). Not so if ⟨t⟩ depends on another time beside τ and 1/λ."""
    closes_as_one = _is_default(dataset, "channels") | _is_default(dataset, "reopen_after")
    is_steady = "schedule" not in dataset.attrs
    has_power = np.isfinite(dataset["gap_power"])
    return has_power & closes_as_one & is_steady & _is_default(dataset, "counter_rate")


def log_leading_mean(dataset: Any) -> Any:
    """ln of the formula above, or NaN where it does not hold."""
    a, c = dataset["gap_power"], dataset["N"] - 1
    gammas = (_log_gamma(c * a + 1) - c * _log_gamma(a + 1)).astype(float)
    scales = np.log(dataset["entry_gap"]) + c * a * np.log(dataset["gap_scale"] / dataset["tau"])
    # For a = 1 the chance of c inside depends on the stays only through their mean.
    holds = has_exponent(dataset) & (_is_default(dataset, "transit") | (a == 1))
    holds = holds & _is_default(dataset, "channels") & _is_default(dataset, "sources")
    return (gammas + scales).where(holds)


def log_mean_time(dataset: Any) -> dict[str, Any]:
    """ln⟨t⟩, its error and any interval, by suffix. log10_mean_time serves where it has a value."""
    logs = {}
    for suffix in ("", "_error", "_low", "_high"):
        if (plain := dataset.get(f"mean_time{suffix}")) is not None:
            with np.errstate(divide="ignore"):
                logs[suffix] = plain / dataset.mean_time if suffix == "_error" else np.log(plain)
        if (decimal := dataset.get(f"log10_mean_time{suffix}")) is not None:
            logs[suffix] = (math.log(10) * decimal).fillna(logs.get(suffix, math.nan))
    return logs
