"""Does a limit that is set from a record hold on the days to come?

For each kind of steady traffic, `size` gets 100 records of 14 days, and the truth comes from 4,200
further days. Traffic that changes is judged on the time after each record: an eighth of its length.
"""

import sys
import warnings
from itertools import product

import numpy as np
from limits_traffic import (
    DAY,
    TAU,
    busy_days,
    busy_spells,
    cycle,
    daily_peak,
    day_by_day,
    rare_bursts,
    regular,
    self_exciting,
    sessions,
    true_peaks,
    weekends,
    with_clients,
    with_stays,
    with_weights,
)

import blockage

RISK, DAYS, RECORDS = 0.05, 14, 100
FURTHER_DAYS, AT_ONCE = 4200, 140
KINDS = {
    "flat": cycle(4, 0),
    "flat, gamma gaps": regular(4, 3),
    "a daily cycle of ±30%": cycle(4, 0.3),
    "a daily cycle of ±90%": cycle(4, 0.9),
    "a half-hour daily peak": daily_peak(2, 6),
    "sessions": sessions(3, 4, 8),
    "busy spells": busy_spells(2, 15, 3, 12),
    "self-exciting": self_exciting(3, 0.65, 15),
    "quiet weekends": weekends(4, 0.4),
    "busy and quiet days": busy_days(3, 0.3),
    "rare bursts": rare_bursts(3, 12, 3),
    "with durations": with_stays(cycle(3, 0.5), 150, 1.2),
    "with weights": with_weights(cycle(3, 0.5), 200, 0.8),
    "by client": with_clients(cycle(6, 0.6), 12),
}

# The level of each day, from its time as a share of the record. It goes on past 1.
CHANGES = {
    "doubles": lambda rng, t: 1 + t,
    "grows fivefold, by equal amounts": lambda rng, t: (1 + 4 * t) / 2,
    "grows fivefold, by equal factors": lambda rng, t: 5**t / 2,
    "steps up by 75%, three quarters through": lambda rng, t: np.where(t > 0.75, 1.75, 1),
    "falls by half": lambda rng, t: 2 * 0.5**t,
    "each week has a level of its own, ±20%": lambda rng, t: np.exp(by_week(rng, t, 0.2)),
    "wanders by 10% a week": lambda rng, t: np.exp(np.cumsum(by_week(rng, t, 0.1)) / 7),
}
# Traffic at a given level, which hides its growth in noise.
NOISES = {
    "each day ±30%": lambda level: busy_days(level, 0.3),
    "in sessions": lambda level: sessions(level, 4, 8),
}
LONG_DAYS, SHORT_DAYS, WEEK, JUDGED_DAYS, CHANGING_RISK = 56, 16, 7, 210, 0.1


def by_week(rng, t, spread):
    return rng.normal(0, spread, len(t))[np.arange(len(t)) // WEEK]


def judged_afterwards(rng, change, kind_at=lambda level: cycle(2 * level, 0.6), days=LONG_DAYS):
    """What `size` finds, the true N, and the share of the days that reach the N found."""
    levels = change(rng, (np.arange(days + days // 8) + 0.5) / days)
    found = sized(day_by_day(rng, kind_at, levels[:days]), risk=CHANGING_RISK, at=DAY)
    further = day_by_day(rng, kind_at, np.resize(levels[days:], JUDGED_DAYS))
    peaks = true_peaks(further, JUDGED_DAYS, DAY)
    truth = np.quantile(peaks, 1 - CHANGING_RISK, method="inverted_cdf") + 1
    return found, truth, np.mean(peaks >= found.N)


def true_N(kind, rng, days=FURTHER_DAYS):
    """The smallest N that at most the share RISK of days reach."""
    parts = [true_peaks(kind(rng, AT_ONCE), AT_ONCE, DAY) for _ in range(days // AT_ONCE)]
    return np.quantile(np.concatenate(parts), 1 - RISK, method="inverted_cdf") + 1


def sized(traffic, **goal):
    tau = TAU if traffic.stays is None else None
    columns = {"stay": traffic.stays, "weight": traffic.weights, "by": traffic.clients}
    with warnings.catch_warnings(action="ignore", category=blockage.BlockageWarning):
        dates = np.datetime64("2025-01-06") + (traffic.times * 1e6).astype("m8[us]")
        return blockage.size(**goal, data=dates, tau=tau, **columns)


def steady(records):
    print("| traffic | true N | median N | 5% to 95% | median top | top is safe | by the model |")
    print("|---|---|---|---|---|---|---|")
    for seed, (name, kind) in enumerate(KINDS.items()):
        rng = np.random.default_rng(seed)
        truth = true_N(kind, rng)
        found = [sized(kind(rng, DAYS), risk=RISK, at=DAY) for _ in range(records)]
        low, median, high = np.quantile([size.N for size in found], [0.05, 0.5, 0.95])
        tops = np.array([size.N_high for size in found])
        by_model = np.mean([size.method != "record" for size in found])
        print(
            f"| {name} | {truth:,.0f} | {median:,.0f} | {low:,.0f} to {high:,.0f} "
            f"| {np.median(tops):,.0f} | {np.mean(tops >= truth):.0%} | {by_model:.0%} |",
            flush=True,
        )


def changing(records):
    print("| traffic | days exceeded | median N / true N | 5% to 95% | top is safe | rise found |")
    print("|---|---|---|---|---|---|")
    cases = {name: (change,) for name, change in CHANGES.items()}
    for name, noise, days in product(list(CHANGES)[1:3], NOISES, (LONG_DAYS, SHORT_DAYS)):
        cases[f"{name}; {noise}; {days} days"] = CHANGES[name], NOISES[noise], days
    for seed, (name, case) in enumerate(cases.items(), len(KINDS)):
        rng = np.random.default_rng(seed)
        trials = [judged_afterwards(rng, *case) for _ in range(records)]
        low, median, high = np.quantile([s.N / truth for s, truth, _ in trials], [0.05, 0.5, 0.95])
        safe = np.mean([size.N_high >= truth for size, truth, _ in trials])
        rises = np.mean([size.trend.kind in ("growth", "step") for size, *_ in trials])
        print(
            f"| {name} | {np.mean([share for *_, share in trials]):.0%} | {median:.2f} "
            f"| {low:.2f} to {high:.2f} | {safe:.0%} | {rises:.0%} |",
            flush=True,
        )


def main(records=RECORDS):
    steady(records)
    print()
    changing(records)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
