"""Stored values are trusted by their revision, so values may not change without one."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from blockage.methods.core.table import METHODS
from blockage.study.store.versions import Versions

pinned = runpy.run_path(str(Path(__file__).with_name("pinned.py")))
PINS = json.loads(pinned["PINS"].read_text())
# Other processors and libraries round differently.
ROUNDING = 1e-9
ADVICE = "if the change is meant, add a Correction and run tests/workflow/pinned.py"


@pytest.mark.slow
@pytest.mark.parametrize("case", pinned["CASES"], ids=lambda case: f"{case[0]}-{case[1]}")
def test_values_are_as_pinned_for_their_revision(case):
    for name, found in pinned["find"](*case).items():
        pin, message = PINS[name], f"{name}: {ADVICE}"
        assert (found["revision"], found["status"]) == (pin["revision"], "OK"), message
        assert found["value"] == pytest.approx(pin["value"], rel=ROUNDING, abs=0), message
        noise = ROUNDING * np.max(pin["value"])
        assert found["error"] == pytest.approx(pin["error"], rel=1e-3, abs=noise), message


def test_every_method_has_pinned_values():
    assert {name.split()[0] for name in PINS} == set(METHODS)


def test_the_code_of_the_methods_is_recorded():
    """Or else an upgrade would recompute points whose values have not changed."""
    assert not Versions().unrecorded(), "run `make record-code`"
