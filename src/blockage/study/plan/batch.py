"""A job's batch of points: writing it down, and computing it into the store in another process."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

from blockage.files import write_json
from blockage.methods.sampling.settings import Execution
from blockage.study.config.definition import Study
from blockage.study.plan.jobs import Job
from blockage.study.plan.points import Point
from blockage.study.plan.progress import Bar, Meter
from blockage.study.store.points import Store

_REPORT_SECONDS, _POLL_SECONDS = 0.5, 0.02
_log = logging.getLogger(__name__)


def batch_of(job: Job, store: Store) -> dict[str, Any]:
    """All that another process needs to do the job, as JSON can hold it."""
    studies = {point.study.name: point.study for point in job.points}
    return {
        "studies": {name: study.to_json() | {"attributes": {}} for name, study in studies.items()},
        "points": [point.to_json() for point in job.points],
        "share": job.share,
        "store": store.settings,
    }


def compute_batch(
    batch: dict[str, Any], store: Store, inputs: Path, threads: int, progress_file: Path
) -> None:
    """`inputs` is the folder that `Study.save_inputs` has filled."""
    store.require_unedited()
    studies = {
        name: Study.from_json(fields, inputs, is_ours=True)
        for name, fields in batch["studies"].items()
    }
    points = [Point.from_json(fields, studies) for fields in batch["points"]]
    share = batch["share"] and tuple(batch["share"])
    total_seconds = sum(point.seconds for point in points)
    counted = computed = 0
    spent_seconds = reported_at = 0.0

    def report(fraction_of_point: float = 0, at_once: bool = False) -> None:
        nonlocal reported_at
        if at_once or time.monotonic() > reported_at + _REPORT_SECONDS:
            fraction = (spent_seconds + min(fraction_of_point, 1) * point.seconds) / total_seconds
            counts = {"points": counted, "computed": computed, "entries": store.entries_drawn}
            write_json(progress_file, counts | {"fraction": fraction})
            reported_at = time.monotonic()

    execution = Execution(threads=threads, share=share, on_progress=report)
    for point in points:
        added, began = store.values_added, time.monotonic()
        (point.draw_share if share else point.compute)(store, execution)
        is_new = store.values_added > added
        if point.is_on_grid and not share:
            counted, computed = counted + 1, computed + is_new
        action = "drew a share of" if share else "computed" if is_new else "reused"
        seconds = time.monotonic() - began
        _log.info("%s %s: %s in %.3f s", action, point.method, point.channel, seconds)
        spent_seconds += point.seconds
        report(at_once=point is points[-1])


def run_batches(jobs: list[Job], store: Store, cores: int, total_points: int) -> None:
    """Do the jobs on this machine, with a progress bar.

    Each is a fresh interpreter that never imports the caller's script, so it needs no `__main__`
    guard, and starts alike from a notebook or from a worker of `multiprocessing`. Its linear
    algebra uses one thread, as in the workflow; that cannot be set once NumPy is loaded.
    """
    total_seconds = sum(job.seconds for job in jobs)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryDirectory() as name, closing(Bar(sys.stderr)) as bar:
        folder = Path(name)
        meter = Meter({folder / f"{i}.json": job for i, job in enumerate(jobs)}, total_points)
        jobs[0].points[0].study.save_inputs(folder)

        def start(index: int) -> subprocess.Popen[bytes]:
            write_json(folder / f"{index}.batch", batch_of(jobs[index], store))
            options = {
                "batch": folder / f"{index}.batch",
                "store": store.root,
                "inputs": folder,
                "progress": folder / f"{index}.json",
                "threads": max(1, round(cores * jobs[index].seconds / total_seconds)),
            }
            command = [sys.executable, "-P", "-m", "blockage.study.steps", "compute"]
            command += [f"--{option}={value}" for option, value in options.items()]
            with (folder / f"{index}.log").open("wb") as log:
                return subprocess.Popen(command, env=environment, stdout=log, stderr=log)

        waiting, running = list(range(len(jobs))), dict[int, subprocess.Popen[bytes]]()
        try:
            while waiting or running:
                while waiting and len(running) < cores:
                    index = waiting.pop(0)
                    running[index] = start(index)
                time.sleep(_POLL_SECONDS)
                for index in [i for i, process in running.items() if process.poll() is not None]:
                    if running.pop(index).returncode:
                        cause = cause_in(folder / f"{index}.log") or "perhaps out of memory"
                        raise RuntimeError(f"a worker failed ({cause}); finished points are kept")
                bar.show(*meter.state())
        finally:
            # Asked to stop, a worker first saves the samples that it has drawn.
            for process in running.values():
                process.terminate()
            for process in running.values():
                process.wait()


def cause_in(log: Path) -> str | None:
    """Why a step failed, which it writes as the last line of its log."""
    last = log.read_text(errors="replace").splitlines()[-1:] if log.is_file() else []
    return last[0].removeprefix("error: ") if last and last[0].startswith("error: ") else None
