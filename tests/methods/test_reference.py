"""Every row of reference.csv, by every method that claims it."""

import csv

import numpy as np
import pytest
from helpers import ROOT, SIGMAS, solve, thorough
from numpy.polynomial import chebyshev
from scipy import special

from blockage import Gamma
from blockage.methods.core.estimate import Status
from blockage.model.distributions.parametric import make_law

with (ROOT / "tests" / "reference.csv").open() as file:
    ROWS = list(csv.DictReader(file))
SOLVERS = ("exact", "numerical", "rare_event", "simulation")


def collocation_mean(x, nodes=32):
    """⟨t⟩ for N = 3 and gamma gaps of shape ½, from G(t) = 1 + ∫ψG over gaps above 1 − t.

    With t = sin²φ the equation is analytic, so Chebyshev collocation solves it to rounding.
    """
    s = np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
    phi = (s + 1) * np.pi / 4
    fit = np.linalg.inv(chebyshev.chebvander(s, nodes - 1))
    density = 2 * np.sqrt(x / np.pi) * np.exp(-x * np.sin(phi) ** 2) * np.cos(phi)
    primitive = chebyshev.chebint(fit * density, scl=np.pi / 4)
    inside = (chebyshev.chebvander([1], nodes) - chebyshev.chebvander(-s, nodes)) @ primitive
    at_tau = chebyshev.chebvander([1], nodes - 1) @ fit
    G = np.linalg.solve(np.eye(nodes) - inside - special.gammaincc(0.5, x) * at_tau, np.ones(nodes))
    return 0.5 / x * (1 + (at_tau @ G)[0])


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:7]))
@pytest.mark.parametrize("effort", [1, thorough(5)])
def test_row(effort, row):
    name, _, bound = row["quantity"].partition(":")
    law = make_law(row["distribution"], float(row["rate"]), float(row["alpha"] or 1), False)
    expected = float(row["value"])
    tolerance = float(row["relative_tolerance"]) * expected
    t = [float(row["t"])] if row["t"] else None
    passed = set()
    for method in [bound] if bound else SOLVERS:
        runs = {"simulation": 200_000 if t and t[0] < 100 else 2000, "rare_event": 5000}.get(method)
        found = solve(
            int(row["N"]),
            law,
            name,
            t,
            method,
            runs=runs and runs * effort,
            max_entries=6e7 * effort,
        )
        place = int(row["index"] or 0)
        value, error, status = (
            found[name + end].values.flat[place] for end in ("", "_error", "_status")
        )
        if status == Status.OK:
            # Exact methods get no credit for their error; lattices do, within their promise.
            # Beyond N = 4, the long-time law that stands in for them promises 0.3% just after 2τ.
            promise = (3e-3 if t and int(row["N"]) > 4 else 1e-4) * expected
            slack = SIGMAS * error if runs else min(error, promise) * (method == "numerical")
            assert abs(value - expected) <= tolerance + slack, method
            # A sample that saw too few events agrees with anything, and confirms nothing.
            if slack <= expected / 2:
                passed.add(method)
        else:
            assert status in (Status.NOT_APPLICABLE, Status.BUDGET_SPENT)
    assert passed - {"simulation"} or name == "exited_blocked"
    if (t and t[0] < 100) or row["distribution"] == "uniform":
        assert "simulation" in passed
    if row["distribution"] == "exponential" or row["N"] == "2":
        assert (bound or "exact") in passed


def test_an_unbounded_density_against_a_spectral_solution():
    truth = collocation_mean(0.6)
    assert collocation_mean(0.6, nodes=48) == pytest.approx(truth, rel=1e-13)
    found = solve(3, Gamma(0.6, 0.5), method="numerical")
    assert abs(found.mean_time - truth) <= found.mean_time_error < 1e-8 * truth
    assert found.mean_time == pytest.approx(truth, rel=1e-10)
