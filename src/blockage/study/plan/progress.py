"""How far the jobs of a run or a sweep have got, and the bar that shows it."""

import importlib.util
import sys
import time
from pathlib import Path
from typing import Any, TextIO

from blockage.files import read_json
from blockage.study.plan.jobs import Job

# The measured speed is trusted only after this much work. Before, it is mostly start-up and queues.
_RELIABLE_SHARE, _RELIABLE_SECONDS = 0.02, 3
_STEP_SECONDS = 1.0


class Meter:
    """Adds up the reports that jobs write, each to its own file.

    A report has the `points` finished, those of them that were `computed` and not found in the
    store, the `entries` drawn, and the `fraction` of the job's estimated cost that is done.
    """

    def __init__(self, jobs: dict[Path, Job], total_points: int) -> None:
        self._costs = {file: job.seconds for file, job in jobs.items()}
        self._reports: dict[Path, dict[str, Any]] = {}
        self._began, self.total = time.monotonic(), total_points
        whole = (job for job in jobs.values() if not job.share)
        self.missing = sum(point.is_on_grid for job in whole for point in job.points)

    def so_far(self, field: str) -> int:
        return sum(report[field] for report in self._reports.values())

    def state(self, steps: int = 0, steps_done: int = 0) -> tuple[float, str]:
        """The share of the work that is done, and a line about it. `steps` follow the jobs."""
        for file in self._costs:
            is_over = file in self._reports and self._reports[file]["fraction"] >= 1
            if not is_over and (report := read_json(file)):
                self._reports[file] = report
        to_do = self.missing - self.so_far("points")
        spent = sum(self._costs[job] * report["fraction"] for job, report in self._reports.items())
        left = max(sum(self._costs.values()) - spent, 0)
        share = (spent + steps_done * _STEP_SECONDS) / (spent + left + steps * _STEP_SECONDS or 1)
        if steps and not to_do and left < _STEP_SECONDS:
            return share, f"datasets, checks and figures: {steps_done} of {steps} steps done"
        if spent > max(_RELIABLE_SHARE * left, _RELIABLE_SECONDS):
            left *= (time.monotonic() - self._began) / spent
        done = f"{self.total - to_do:,} of {self.total:,} points done"
        return share, f"{done}, about {duration(left)} left"


class Bar:
    """It shows estimated cost and not a count of points, whose costs differ enormously.

    It appears only in a terminal or a notebook.
    """

    def __init__(self, stream: TextIO | None) -> None:
        from tqdm import tqdm

        ipython: Any = sys.modules.get("IPython")
        in_notebook = bool(ipython) and hasattr(ipython.get_ipython(), "kernel")
        self.is_shown = in_notebook or bool(stream and stream.isatty())
        kind: Any = tqdm
        if in_notebook and importlib.util.find_spec("ipywidgets"):
            from tqdm.notebook import tqdm as kind
        self._bar = kind(
            total=1,
            file=stream,
            leave=False,
            disable=not self.is_shown,
            dynamic_ncols=kind is tqdm,
            bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}]",
        )

    def show(self, fraction: float, text: str) -> None:
        self._bar.n = min(max(fraction, self._bar.n), 1)
        self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
