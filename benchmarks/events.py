"""Loading ten million events and answering a question about them."""

import tempfile
from pathlib import Path

import numpy as np
from measuring import measure

EVENTS = 10**7
FORMS = {
    "gaps": ("gap", lambda gaps, times: (f"{gap / 1000:.3f}" for gap in gaps.tolist())),
    "row numbers and epoch times": (
        ",timestamp",
        lambda gaps, times: (f"{i},{time / 1000:.3f}" for i, time in enumerate(times.tolist())),
    ),
    "ISO dates": (
        "time",
        lambda gaps, times: np.datetime_as_string(times.astype("M8[ms]"), timezone="UTC").tolist(),
    ),
}


def main() -> None:
    print("| ten million | load and solve, s | MB |\n|---|---|---|")
    for name, (header, lines) in FORMS.items():
        rng, now = np.random.default_rng(0), 1_700_000_000_000
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            with (folder / "events.csv").open("w") as file:
                file.write(header + "\n")
                for _ in range(100):
                    gaps = rng.exponential(2000, EVENTS // 100).astype(np.int64)
                    times = now + np.cumsum(gaps)
                    now = times[-1]
                    file.write("\n".join(lines(gaps, times)) + "\n")
            seconds, memory = measure(
                folder, "blockage", "solve", "-N", "3", "--tau", "0.5", "--data", "events.csv"
            )
        print(f"| {name} | {seconds:.1f} | {memory:.0f} |")


if __name__ == "__main__":
    main()
