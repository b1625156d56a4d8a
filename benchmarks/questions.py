"""Seeded questions as engineers ask them: how many come to 2% within 5 s, and which do not.

Each is asked in this process, once the kernels are compiled, and is given up after 12 s.
"""

import itertools
import math
import signal
import sys
import time
import warnings
from collections import Counter

import numpy as np

import blockage
from blockage import Exponential, Gamma, Lognormal, Schedule, Weibull

QUESTIONS, GOOD_ERROR, GOOD_SECONDS, PATIENCE = 300, 0.02, 5, 12
LAWS_TO_COMPILE = (Exponential(0.5), Lognormal(2, 0.5))
SYSTEMS = {
    "one channel": lambda rng, N, load: {},
    "refusal": lambda rng, N, load: {
        "when_full": rng.choice(["refuse", "refuse_and_count"]).item()
    },
    "sources": lambda rng, N, load: {"sources": int(N * rng.uniform(1.2, 10))},
    "schedule": lambda rng, N, load: {
        "schedule": Schedule(np.array([8, 10, 6]) * round(10 ** rng.uniform(0.7, 3)), [0.1, 1, 0.3])
    },
    "reopening": lambda rng, N, load: {"reopen_after": round(10 ** rng.uniform(0, 2), 1)},
    "bundle": lambda rng, N, load: {"channels": int(rng.choice([2, 3, 4, 8]))},
    "counterflow": lambda rng, N, load: {"counter_rate": load * rng.uniform(0.1, 1)},
}
SHARES = [0.3, 0.2, 0.1, 0.15, 0.1, 0.1, 0.05]


def draw(number):
    """The kind of question, and the arguments of `solve` or `size`."""
    rng = np.random.default_rng([2, number])
    kind = rng.choice(list(SYSTEMS), p=SHARES).item()
    N = round(2 * 500 ** (rng.random() ** 1.7))
    chance, at = 0.5 * (2e-12) ** rng.random(), float(round(10 ** rng.uniform(2, 6)))
    law = [
        Exponential(1),
        Exponential(1),
        Gamma(1, round(rng.uniform(0.5, 4), 1), normalise=True),
        Lognormal(1, round(rng.uniform(0.4, 1.2), 1), normalise=True),
        Weibull(1, round(rng.uniform(0.7, 2), 1), normalise=True),
    ][rng.integers(5)]
    stay = [
        {},
        {},
        {"transit": "exponential"},
        {"transit": "lognormal", "transit_cv": round(rng.uniform(0.3, 2), 1)},
    ][rng.integers(4)]
    load = rough_load(N, law, chance if kind == "refusal" else chance / at / N)
    if kind == "counterflow":
        load = math.sqrt(chance / at)
    system = SYSTEMS[kind](rng, N, load) | stay
    load *= system.get("channels", 1)
    words = f"{kind}, {'Poisson' if law.is_poisson else 'other'} gaps"
    question = {"entries": law.at_rate(float(f"{load:.3g}")), "tau": 1, **system}
    if kind != "counterflow" and rng.random() < 0.25:
        goal = {"refused": chance} if kind == "refusal" else {"risk": chance, "at": at}
        return f"size: {words}", question | goal
    asked = (
        {"observables": "refused_share"}
        if kind == "refusal"
        else {"observables": "blocked", "t": at}
    )
    return f"solve: {words}", question | asked | {"N": N}


def rough_load(N, law, chance):
    """At which N − 1 gaps add up to less than 1 with about this chance, by Chernoff's bound."""
    gaps = law.quantile(np.append(np.geomspace(1e-30, 1e-3, 300), np.linspace(2e-3, 0.999, 500)))
    masses = np.diff(law.cdf(gaps), prepend=0)
    tilts = np.geomspace(1e-3, 1e16, 400)
    logs = np.log(np.exp(-np.outer(tilts, gaps)) @ masses + 1e-300)
    load = float(np.max((math.log(chance) - (N - 1) * logs) / tilts))
    # The least chances need steeper tilts than these; one short gap then sets the load.
    return load if load > 0 else float(law.quantile(chance ** (1 / (N - 1))))


def relative_error(arguments):
    """For `size`, it is that of the chance or the share at the limit found."""
    if "N" in arguments:
        found, name = blockage.solve(**arguments), arguments["observables"]
        value, error = found[name].item(), found[f"{name}_error"].item()
    else:
        found, name = (
            blockage.size(**arguments),
            "blocked" if "risk" in arguments else "refused_share",
        )
        value, error = getattr(found, name), getattr(found, f"{name}_error")
    return 0.0 if error < 1e-300 else error / value if value > 0 else math.inf


def give_up(*_):
    raise TimeoutError


def ask(number):
    kind, arguments = draw(number)
    start = time.perf_counter()
    signal.alarm(PATIENCE)
    try:
        error = relative_error(arguments)
    except (TimeoutError, blockage.InputError):
        error = math.inf
    signal.alarm(0)
    return kind, time.perf_counter() - start, error


def warm_up():
    """Compile the kernels: the samplers of each law, and the loops of each system."""
    rng = np.random.default_rng(0)
    stays = [{}, {"transit": "exponential"}, {"transit": "lognormal", "transit_cv": 1}]
    for system, stay, law in itertools.product(SYSTEMS.values(), stays, LAWS_TO_COMPILE):
        question = {"entries": law, "observables": "blocked", "t": 50, "runs": 50, **stay}
        for method, N in itertools.product(("simulation", "rare_event"), (2, 25)):
            blockage.solve(N=N, method=method, **question, **system(rng, N, 0.1))


def main(count=QUESTIONS, first=0):
    signal.signal(signal.SIGALRM, give_up)
    warnings.simplefilter("ignore", blockage.BlockageWarning)
    warm_up()
    times, missed = [], Counter()
    for number in range(first, first + count):
        kind, seconds, error = ask(number)
        times.append(seconds)
        if not (error <= GOOD_ERROR and seconds <= GOOD_SECONDS):
            missed[kind] += 1
            print(
                f"{number}: {seconds:.1f} s, error {error:.2g}: {draw(number)[1]}",
                file=sys.stderr,
                flush=True,
            )
    print(
        f"{1 - missed.total() / count:.1%} of {count} come to 2% in 5 s; "
        f"the median takes {np.median(times):.2f} s"
    )
    for kind, misses in missed.most_common():
        print(f"{misses} missed by {kind}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
