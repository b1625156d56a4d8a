"""What the rules run: python -m blockage.study.snakemake.steps RESULTS STEP [NAME] [THREADS].

Standard output is the step's log. Standard error gets one line, with the cause of a failure.
"""

import contextlib
import logging
import os
import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING

from blockage.files import write_bytes
from blockage.model.errors import InputError
from blockage.study.plan.environment import (
    WORKER_ENVIRONMENT,
    collect_garbage_seldom,
    unwind_when_stopped,
)
from blockage.study.snakemake.receipts import read_receipt, write_receipt
from blockage.study.snakemake.run_plan import RunPlan
from blockage.study.store.folder import Results

if TYPE_CHECKING:
    import xarray

INTERRUPTED = 130
_MAX_COMPLAINTS = 10


def compute(results: Results, plan: RunPlan, job: str, threads: str) -> None:
    from blockage.study.snakemake.computing import run_job

    run_job(results, plan, job, int(threads))


def collect(results: Results, plan: RunPlan, name: str) -> None:
    from blockage.study.snakemake.computing import collect_study

    collect_study(results, plan, name)


def _open(results: Results, name: str) -> "xarray.Dataset":
    import xarray

    return xarray.load_dataset(results.dataset(name), decode_timedelta=False)


def _made_from(results: Results, plan: RunPlan, step: str, name: str) -> dict[str, str]:
    values = read_receipt(results, "collect", name)["values"]
    return {"run": plan.identifier, "key": plan.keys[name][step], "values": values}


def validate(results: Results, plan: RunPlan, name: str) -> None:
    from blockage.study.config.definition import Study
    from blockage.study.outputs import tables, validation
    from blockage.study.outputs.provenance import study_page

    dataset = _open(results, name)
    table = validation.validate(dataset)
    lacking, study = (
        validation.unchecked(dataset),
        Study.from_json(plan.studies[name], results.gaps),
    )
    tables.write_frame(table, results.validation(name))
    write_bytes(results.validation_page(name), study_page(dataset.attrs, table).encode())
    write_receipt(
        results,
        "validate",
        name,
        [results.validation(name), results.validation_page(name)],
        complaints=validation.complaints(table),
        comparisons=int(table.comparisons.sum()),
        unchecked=sum(int(where.sum()) for where in lacking.values()),
        could_check=validation.able_to_check(study, lacking),
        **_made_from(results, plan, "validate", name),
    )


def draw(results: Results, plan: RunPlan, name: str) -> None:
    from blockage.figures import save_figures

    captions = save_figures(_open(results, name), results.figures(name))
    made = sorted(results.figures(name).glob("*.p??"))
    facts = _made_from(results, plan, "draw", name)
    write_receipt(results, "draw", name, made, captions=captions, **facts)


def judge(results: Results, plan: RunPlan) -> None:
    """Fail the run on any disagreement. It comes last and makes nothing, so the data stay."""
    failed = []
    for name in plan.studies:
        receipt = read_receipt(results, "validate", name)
        complaints = receipt["complaints"]
        print(f"{name}: {receipt['comparisons']:,} comparisons, {len(complaints)} failed check(s)")
        for line in complaints[:_MAX_COMPLAINTS]:
            print(f"  {line}")
        if complaints:
            failed.append(str(results.validation(name)))
    if failed:
        raise InputError(f"validation failed: see {', '.join(failed)}; the data are kept")


def _cause(error: Exception) -> str:
    text = " ".join(str(error).split())
    speaks_for_itself = isinstance(error, InputError | OSError)
    return text if speaks_for_itself else f"{type(error).__name__}: {text}"


def main(root: str, step: str, *arguments: str) -> int:
    os.environ |= WORKER_ENVIRONMENT
    unwind_when_stopped()
    collect_garbage_seldom()
    terminal = os.dup(sys.stderr.fileno())
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
    logging.basicConfig(format="%(message)s")
    logging.getLogger("blockage").setLevel(logging.INFO)
    steps = {step.__name__: step for step in (compute, collect, validate, draw, judge)}
    try:
        results = Results(Path(root))
        steps[step](results, RunPlan.load(results), *arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        line = f"error: {_cause(error)}\n"
        # The disk may be full, or the run that sent this job gone.
        with contextlib.suppress(OSError):
            os.write(terminal, line.encode(errors="backslashreplace"))
        with contextlib.suppress(OSError):
            print(line if isinstance(error, InputError) else traceback.format_exc() + line, end="")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
