"""A few values of every method, pinned for each revision in pinned.json.

Run this file to pin the cases that are new or whose revision has risen. It leaves the others, so
values that changed without a `Correction` go on failing. `--again` pins every case afresh, which is
right only for values that were never released.
"""

import json
import sys
from pathlib import Path

import numpy as np

from blockage import Channel, Empirical, Exponential, Gamma, Lognormal, Schedule, Uniform, Weibull
from blockage.methods.core import dispatch, routing
from blockage.methods.core.request import requests_for
from blockage.methods.core.table import METHODS
from blockage.methods.sampling.settings import Execution, Sampling

PINS = Path(__file__).with_suffix(".json")
GAPS = Empirical(np.round(np.arange(1, 41) * 0.37 % 2.3 + 0.05, 2))
CHANNELS = {
    "pair": Channel(N=2, tau=0.5, entries=Gamma(2, 3)),
    "poisson": Channel(N=4, tau=2, entries=Exponential(0.4)),
    "gamma": Channel(N=3, entries=Gamma(1.5, 2)),
    "weibull": Channel(N=3, entries=Weibull(1, 1.5)),
    "lognormal": Channel(N=3, entries=Lognormal(1, 0.8)),
    "uniform": Channel(N=3, entries=Uniform(0.7)),
    "measured": Channel(N=3, entries=GAPS),
    "stays": Channel(N=4, entries=Exponential(0.3), transit="exponential"),
    "reopening": Channel(N=2, entries=Exponential(1), reopen_after=2),
    "schedule": Channel(N=4, entries=Exponential(0.2), schedule=Schedule([2, 3], [0.5, 2])),
    "counterflow": Channel(entries=Exponential(1), counter_rate=0.5),
    "bundle": Channel(N=2, entries=Exponential(1), channels=3),
}
MEANS, CURVES = ("mean_time", "mean_exits"), ("survival", "flux")
RELATED = ("stays", "reopening", "schedule", "counterflow", "bundle")
CASES = [
    ("exact", "pair", (*MEANS, *CURVES, "decay_rate")),
    ("exact", "poisson", (*MEANS, *CURVES, "decay_rate", "entered_open")),
    ("exact", "stays", MEANS),
    ("exact", "reopening", ("throughput", "availability")),
    ("exact", "counterflow", MEANS),
    *(("numerical", law, MEANS) for law in ("weibull", "lognormal", "uniform", "measured")),
    ("numerical", "gamma", (*MEANS, *CURVES, "decay_rate")),
    *(("simulation", case, MEANS) for case in ("poisson", "gamma", "measured", *RELATED)),
    ("simulation", "poisson", (*CURVES, "correlation")),
    ("rare_event", "poisson", (*MEANS, "blocked")),
    ("rare_event", "gamma", MEANS),
    ("rare_event", "stays", ("mean_time",)),
    *((bound, "poisson", ("mean_time",)) for bound in ("kernel_lower", "kernel_upper")),
    ("erlang_lower", "poisson", ("mean_time",)),
    ("asymptotic", "gamma", ("mean_time",)),
    ("resampling", "measured", ("mean_time",)),
]


def find(method, channel, observables):
    """By name: the revision, the status, and a few values with their errors."""
    found, times = {}, (0.7, 4.6)
    for request in requests_for(CHANNELS[channel], observables, times, 2, 2, Sampling(1, 500)):
        for name, estimate in dispatch.evaluate(method, request, Execution()).items():
            names = request.observables if METHODS[method].sampled else [name]
            problem = dispatch.problem_for(method, request, names)
            found[f"{method} {channel} {name}"] = {
                "revision": routing.revision(routing.steps(problem)),
                "status": estimate.status.name,
                "value": np.ravel(estimate.value).tolist(),
                "error": np.ravel(estimate.error).tolist(),
            }
    return found


if __name__ == "__main__":
    old = {} if "--again" in sys.argv or not PINS.exists() else json.loads(PINS.read_text())
    new = {name: pin for case in CASES for name, pin in find(*case).items()}
    kept = {
        name: old[name]
        for name in new
        if old.get(name, {}).get("revision") == new[name]["revision"]
    }
    lines = (f"{json.dumps(name)}: {json.dumps(pin)}" for name, pin in (new | kept).items())
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"pinned {len(new) - len(kept)} of {len(new)}")
