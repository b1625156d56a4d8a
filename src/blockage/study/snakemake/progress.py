"""What a run tells the user: its progress while jobs run, its errors, and a summary at the end."""

import contextlib
import io
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from blockage.model.errors import InputError
from blockage.study.config.loading import Config
from blockage.study.outputs.provenance import verdict_of
from blockage.study.plan.backlog import Backlog
from blockage.study.plan.jobs import Job
from blockage.study.plan.progress import Bar, Meter
from blockage.study.store.folder import STEPS, Results, read_manifest

_BAR_SECONDS = 0.5
# Without a terminal, the wait between lines is half of the time so far, within these bounds.
_SHORTEST_WAIT, _LONGEST_WAIT = 15, 3600
_MAX_NAMES = 4
_MAX_COMPLAINTS = 5


class RunLog(io.StringIO):
    """Snakemake's output. It is held in memory, and also goes to a file once a run names one."""

    path: Path | None = None

    def write(self, text: str) -> int:
        if self.path:
            with contextlib.suppress(OSError), self.path.open("a", errors="replace") as file:
                file.write(text)
        return super().write(text)

    def save_to(self, path: Path) -> None:
        self.path = path
        with contextlib.suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            path.write_text(self.getvalue(), errors="replace")


class Console:
    """What `blockage run` tells the Snakefile. With plain `snakemake` all of it stays unset."""

    config: Config | None = None
    path: Path | None = None  # of that config
    keep_results = False
    log: RunLog | None = None
    terminal: TextIO | None = None  # if Snakemake's output is kept off it
    start_folder = Path.cwd()
    is_interrupted = False


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=Console.terminal or sys.stderr, flush=True)


def shown(path: Path) -> str:
    """The path relative to the folder where the user typed the command, if it is inside that."""
    start = Console.start_folder
    near = path.relative_to(start) if path.is_relative_to(start) else path
    return f"{near}/" if path.is_dir() else str(near)


class ReportedExit(SystemExit):
    """An exit whose cause is already printed. Snakemake gives other exceptions a traceback."""


@contextlib.contextmanager
def exit_on_error() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        say(f"error: {error}")
        raise ReportedExit(2 if isinstance(error, InputError) else 1) from None


class Progress:
    def __init__(self, results: Results, backlog: Backlog, jobs: dict[Job, str]) -> None:
        self._results, self._stale = results, backlog.stale
        self._dates_at_start = {
            (step, study): self._date(step, study) for study in self._stale for step in STEPS
        }
        total = sum(point.is_on_grid for point, _ in backlog.all_points)
        self._meter = Meter({results.progress(name): job for job, name in jobs.items()}, total)
        # The (step, study) pairs that are out of date, and that the run's targets need.
        self.steps: set[tuple[str, str]] = set()
        self._began, self._stop = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def expect(self, step: str, study: str) -> None:
        if step in self._stale[study]:
            self.steps.add((step, study))
            if self._thread.ident is None:
                self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def steps_done(self) -> set[tuple[str, str]]:
        dates = self._dates_at_start.items()
        return {step for step, before in dates if self._date(*step) not in (None, before)}

    def _date(self, step: str, study: str) -> int | None:
        try:
            return self._results.manifest(step, study).stat().st_mtime_ns
        except OSError:
            return None

    def _state(self) -> tuple[float, str]:
        return self._meter.state(len(self.steps), len(self.steps_done()))

    def _follow(self) -> None:
        # Where Snakemake writes to the terminal too, it would break up a bar.
        if (bar := Bar(Console.terminal)).is_shown:
            bar.show(*self._state())
            while not self._stop.wait(_BAR_SECONDS):
                bar.show(*self._state())
            bar.close()
            return
        if self._meter.missing:
            say(self._state()[1])
        while not self._stop.wait(
            min(max(_SHORTEST_WAIT, (time.monotonic() - self._began) / 2), _LONGEST_WAIT)
        ):
            say(self._state()[1])

    def summary(self) -> list[str]:
        """The last lines of a run: any warnings, and what was written where."""
        self._state()
        results, done, meter = self._results, self.steps_done(), self._meter
        made: dict[str, dict[str, Any]] = {step: {} for step in STEPS}
        for step, study in self._dates_at_start:
            is_current = step not in self._stale[study] or (step, study) in done
            if is_current and (manifest := read_manifest(results, step, study)):
                made[step][study] = manifest
        lines = [f"study {s}: {line}" for s, m in made["collect"].items() for line in m["remarks"]]
        lines.append(
            f"{meter.so_far('computed'):,} of {meter.total:,} points computed in this run, "
            f"{meter.so_far('entries'):,} entries drawn"
        )
        lines += _validation_lines(made["validate"]) if made["validate"] else []
        for step, place, content in (
            ("collect", results.dataset, "files"),
            ("collect", results.table, "files"),
            ("collect", results.exponents, "has_exponents"),
            ("validate", results.validation_page, "files"),
            ("draw", results.figures, "files"),
        ):
            studies = [study for study, manifest in made[step].items() if manifest[content]]
            written = [study for study in studies if (step, study) in done]
            paths = [shown(place(study)) for study in written or studies]
            if len(paths) > _MAX_NAMES:
                paths = [f"{shown(place('*'))} for {len(paths)} studies"]
            if paths:
                lines.append(f"{'wrote' if written else 'up to date:'} {', '.join(paths)}")
        return lines


def _validation_lines(manifests: dict[str, Any]) -> list[str]:
    comparisons = sum(manifest["comparisons"] for manifest in manifests.values())
    complaints = [f"  {s}: {line}" for s, m in manifests.items() for line in m["complaints"]]
    lines = [f"validation: {verdict_of(comparisons, len(complaints))}"]
    lines += complaints[:_MAX_COMPLAINTS]
    for study, manifest in manifests.items():
        if count := manifest["unchecked"]:
            advice = "no other method is both applicable and fast enough"
            if able := " or ".join(manifest["could_check"]):
                advice = f"add {able} to its methods"
            lines.append(f"  {study}: {count:,} value(s) had no independent check; {advice}")
    return lines
