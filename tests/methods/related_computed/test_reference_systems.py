"""The related systems against values from elsewhere: tables in tests/, and the simulator."""

import shlex

import numpy as np
import pytest
from helpers import SIGMAS, assert_agree, reference_rows, strict_json
from related_helpers import MEANS, ask

import blockage
from blockage.model.parameters import OPTIONAL

OPTIONS = {f"--{parameter.name.replace('_', '-')}" for parameter in OPTIONAL}


ROWS = [row for row in reference_rows("systems.csv") if OPTIONS & set(row["options"].split())]
ROWS += reference_rows("refusals.csv")
SIMULATED = [row for row in ROWS if row["source"].startswith("simulation")]


def label(row):
    return f"{row['quantity']} {row['options']}"


def by_command(row, *options):
    name = row["quantity"]
    found = strict_json("solve", *shlex.split(row["options"]), "--observable", name, *options)
    value, error = (np.ravel(found[key])[0] for key in (name, f"{name}_error"))
    return abs(value / float(row["value"]) - 1), error / value, found["method"]


@pytest.mark.parametrize("method", ["auto", "numerical"])
@pytest.mark.parametrize("row", [row for row in ROWS if row not in SIMULATED], ids=label)
def test_computed_rows(row, method):
    if "geometric" in row["options"]:
        method = method.replace("numerical", "exact")
    miss, error, _ = by_command(row, "--method", method)
    # A row has 12 digits, unless its source is itself an approximation.
    is_rough = row["source"] in ("the rare limit", "the renewal function")
    assert miss <= error + 5e-12 or is_rough
    assert max(miss, error) <= float(row["relative_tolerance"])


@pytest.mark.slow
@pytest.mark.parametrize("row", SIMULATED, ids=label)
def test_simulated_rows_through_auto(row):
    miss, error, method = by_command(row)
    own_scatter = SIGMAS * error if method in ("simulation", "rare_event") else 0
    assert error < 0.005
    assert miss <= float(row["relative_tolerance"]) + own_scatter


CURVES = ["blocked", "exited", "open_fraction"]
STEADY = ["throughput", "availability"]
WIDE_STAYS = {"transit": "lognormal", "transit_cv": 2}
DAY = "0.7=3,1.3=0.1,0.4=0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entries", "names", "system"),
    [
        (1, MEANS + CURVES, {"counter_rate": 0.4}),
        (1, MEANS + STEADY, {"counter_rate": 0.4, "reopen_after": 1} | WIDE_STAYS),
        (1, MEANS + CURVES, {"N": 2, "schedule": DAY, "counter_rate": 0.3}),
        (3, MEANS + CURVES, {"N": 3, "schedule": DAY, "transit": "exponential", "channels": 2}),
        (3, MEANS + CURVES, {"N": 3, "channels": 3, "routing": "any"}),
        (0.05, MEANS, {"N": 2, "channels": 3}),
        (3, CURVES[1:] + STEADY, {"N": 3, "channels": 2, "routing": "any", "reopen_after": 1.5}),
        (blockage.Empirical([0, 0.25, 0.5, 1]), STEADY, {"N": 3, "reopen_after": 1}),
        (blockage.Weibull(rate=2, alpha=0.7), STEADY, {"N": 2, "reopen_after": 2}),
    ],
)
def test_formulas_agree_with_the_simulator(entries, names, system):
    computed = ask(entries, names, [1.6, 4.1], **system)
    sampled = ask(entries, names, [1.6, 4.1], "simulation", precision=0.003, **system)
    for name in names:
        assert_agree(computed, sampled, name, SIGMAS, within=0.01)
