"""What each rule runs: python -m blockage.study.steps STEP --NAME VALUE ...

An option is a keyword argument of the step's function. Standard output is the step's log, and after
a failure its last line gives the cause. Libraries are imported inside the functions, since `main`
must set the environment before NumPy loads.
"""

import argparse
import atexit
import contextlib
import gc
import logging
import os
import shutil
import signal
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from blockage.files import read_json, write_bytes
from blockage.model.errors import InputError
from blockage.study.store.folder import Results, files_made, write_manifest

INTERRUPTED = 130
# Threads in the linear algebra would change the last bits of sums. Clusters often lack file locks.
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",
}
_POLL_SECONDS = 1
_SECONDS_TO_SAVE = 5


def compute(batch: Path, store: Path, inputs: Path, progress: Path, threads: int) -> None:
    from blockage.study.plan.batch import compute_batch
    from blockage.study.store.points import Store

    planned = read_json(batch)
    compute_batch(planned, Store(store, **planned["store"]), inputs, threads, progress)


def collect(stamp: Path, results: Results, latency_wait: float) -> None:
    from blockage.study.config.definition import Study
    from blockage.study.outputs import collecting, exponents, remarks, tables
    from blockage.study.store.points import Missing, Store

    planned = read_json(stamp)
    study = Study.from_json(planned["study"], results.inputs)
    # On a network filesystem new files show late, and Snakemake waits only for a job's outputs.
    data, deadline = None, time.monotonic() + latency_wait
    while data is None:
        store = Store(results.store, **planned["store"])
        # Until the deadline, a recorded failure may yet be replaced by a value that is late.
        store.shows_failures = is_last_try = time.monotonic() >= deadline
        try:
            data = collecting.collect(study, store)
        except Missing as missing:
            store.require_unedited()
            if is_last_try:
                raise InputError(
                    f"a point of study {study.name} is not in the store ({missing}): run again, "
                    "and on a network filesystem raise --latency-wait"
                ) from None
            time.sleep(_POLL_SECONDS)
    made = [results.dataset(study.name), results.exponents(study.name)]
    collecting.write_dataset(data, made[0])
    tables.write_frame(fitted := exponents.fitted_exponents(data), made[1])
    made += tables.write_tidy_table(data, results.table(study.name))
    said = [*remarks.warnings_of(data), *remarks.replay_lines(data, fitting=True)]
    facts = planned["facts"] | {"remarks": said, "has_exponents": not fitted.empty}
    write_manifest(results, "collect", study.name, made, **facts)


def validate(stamp: Path, results: Results, dataset: Path) -> None:
    import xarray

    from blockage.study.config.definition import Study
    from blockage.study.outputs import tables, validation
    from blockage.study.outputs.provenance import study_page

    data, planned = xarray.load_dataset(dataset, decode_timedelta=False), read_json(stamp)
    study = Study.from_json(planned["study"], results.inputs)
    checks, unchecked = validation.validate(data), validation.unchecked(data)
    made = [results.validation(study.name), results.validation_page(study.name)]
    tables.write_frame(checks, made[0])
    write_bytes(made[1], study_page(data.attrs, checks).encode())
    facts = planned["facts"] | {
        "complaints": validation.complaints(checks),
        "comparisons": int(checks.comparisons.sum()),
        "unchecked": sum(int(where.sum()) for where in unchecked.values()),
        "could_check": validation.able_to_check(study, unchecked),
    }
    write_manifest(results, "validate", study.name, made, **facts)


def draw(stamp: Path, results: Results, dataset: Path) -> None:
    import xarray

    from blockage.figures import save_figures

    study, data = dataset.stem, xarray.load_dataset(dataset, decode_timedelta=False)
    earlier, saved = files_made(results, "draw", study), save_figures(data, results.figures(study))
    # The folder may hold the user's own files too, so remove only figures that we drew before.
    for figure in set(earlier) - set(saved.files):
        figure.unlink()
    results.report_copies(study).mkdir(parents=True, exist_ok=True)
    for figure in (file for file in saved.files if file.suffix == ".png"):
        shutil.copy(figure, results.report_copies(study))
    facts = read_json(stamp)["facts"] | {"captions": saved.captions, "complaints": saved.failures}
    write_manifest(results, "draw", study, saved.files, **facts)


def judge(results: Results, validated: list[Path], drawn: list[Path]) -> None:
    """Fail if a check or a figure did. The other steps cannot, or their files would be deleted."""
    failed = [path.stem for path in validated if read_json(path)["complaints"]]
    if tables := ", ".join(str(results.validation(study)) for study in failed):
        raise InputError(f"validation failed: see {tables}; the data are kept")
    for path in drawn:
        for complaint in read_json(path)["complaints"]:
            raise InputError(f"study {path.stem}: {complaint}; all else is written")


def collect_garbage_seldom() -> None:
    """Garbage collection takes a third of the time to compile a kernel, and up to 1 s at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _stop(*_: object) -> None:
    """Unwind, so that samples are saved. Further signals must not interrupt the saving."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # Python drops an exception that is raised in a finaliser or a callback. The alarm then ends us.
    signal.alarm(_SECONDS_TO_SAVE)
    raise KeyboardInterrupt


def _options(words: tuple[str, ...]) -> dict[str, Any]:
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    for name in ("batch", "store", "inputs", "progress", "stamp", "dataset"):
        parser.add_argument(f"--{name}", type=Path)
    for name in ("validated", "drawn"):
        parser.add_argument(f"--{name}", type=Path, nargs="*")
    parser.add_argument("--results", type=lambda path: Results(Path(path)))
    parser.add_argument("--threads", type=int)
    parser.add_argument("--latency-wait", type=float)
    return vars(parser.parse_args(words))


def main(step: str, *words: str) -> int:
    os.environ |= _ENVIRONMENT
    collect_garbage_seldom()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    terminal = os.dup(sys.stderr.fileno())
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
    logging.basicConfig(format="%(message)s")
    logging.getLogger("blockage").setLevel(logging.INFO)
    steps: dict[str, Any] = {f.__name__: f for f in (compute, collect, validate, draw, judge)}
    try:
        steps[step](**_options(words))
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        is_expected, text = isinstance(error, InputError | OSError), " ".join(str(error).split())
        line = f"error: {text}\n" if is_expected else f"error: {type(error).__name__}: {text}\n"
        try:
            print(line if is_expected else traceback.format_exc() + line, end="", flush=True)
        except OSError:  # the disk that holds the log is full
            with contextlib.suppress(OSError):
                os.write(terminal, line.encode(errors="backslashreplace"))
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
