"""The steps that use the store: computing a job's points, and collecting a study's."""

import os
from functools import partial
from pathlib import Path

from blockage.files import file_digest, read_json, write_json
from blockage.fingerprint import digest
from blockage.methods.core.estimate import Status
from blockage.model.errors import InputError
from blockage.study.config.definition import Study
from blockage.study.outputs.provenance import kept_values, origin_of_values
from blockage.study.plan.jobs import Point
from blockage.study.plan.working import compute_batch
from blockage.study.snakemake.receipts import write_receipt
from blockage.study.snakemake.run_plan import RunPlan, wait_for
from blockage.study.store.folder import Results
from blockage.study.store.points import Missing, Store


def run_job(results: Results, plan: RunPlan, name: str, threads: int) -> None:
    job = plan.jobs[name]
    names = {point[0] for point in job["points"]}
    studies = {name: Study.from_json(plan.studies[name], results.gaps) for name in names}
    points = [Point.from_json(fields, studies) for fields in job["points"]]
    store = _open_store(results, plan, job["needs"])
    for method in {method for point in points for method, _, _ in point.work}:
        store.versions.require_code(plan.code[method])
    share = (job["share"][0], job["share"][1]) if job["share"] else None
    compute_batch(points, store, threads, share, partial(write_json, results.progress(name)))
    write_json(results.done(name), {path.name: size for path, size in store.own_packs().items()})


def collect_study(results: Results, plan: RunPlan, name: str) -> None:
    from blockage.study.outputs import collecting, remarks, tables

    study = Study.from_json(plan.studies[name], results.gaps)
    store = _open_store(results, plan, plan.waits_for[name])
    try:
        dataset = collecting.collect(study, store).assign_attrs(origin_of_values(store.served))
    except Missing as missing:
        for method in study.possible_methods:
            store.versions.require_code(plan.code[method.name])
        raise InputError(
            f"a point of study {name} is not in the store ({missing}): run again, and on a "
            "network filesystem raise --latency-wait"
        ) from None
    collecting.write_dataset(dataset, results.dataset(name))
    made = [results.dataset(name), *tables.write_tidy_table(dataset, results.table(name))]
    tables.write_frame(tables.fitted_exponents(dataset), results.exponents(name))
    statuses = [dataset[f"{observable}_status"] for observable in study.observables]
    write_receipt(
        results,
        "collect",
        name,
        [*made, results.exponents(name)],
        run=plan.identifier,
        key=plan.keys[name]["collect"],
        definition=plan.keys[name]["definition"],
        config=plan.config,
        # The dataset's own bytes hold the time of day.
        values=digest([file_digest(results.table(name)), origin_of_values(store.served)]),
        kept=kept_values(store.served),
        has_failures=any(bool((status == Status.FAILED).any()) for status in statuses),
        waited_for=plan.waits_for[name],
        remarks=[*remarks.warnings_of(dataset), *remarks.replay_lines(dataset, fitting=True)],
    )


def _open_store(results: Results, plan: RunPlan, after_jobs: list[str]) -> Store:
    """Snakemake waits only for a job's receipt, so wait here for the packs that it names."""
    sizes = {
        results.store / "packs" / pack: size
        for job in after_jobs
        for pack, size in (read_json(results.done(job)) or {}).items()
    }
    wait_for(
        lambda: all(_visible_size(p) >= size for p, size in sizes.items()), plan.latency_seconds
    )
    return Store(results.store, plan.keep_results, plan.not_before)


def _visible_size(path: Path) -> int:
    """Listing the folder and opening the file make NFS ask its server, which `stat` may not."""
    try:
        list(path.parent.iterdir())
        with path.open("rb") as file:
            return file.seek(0, os.SEEK_END)
    except FileNotFoundError:
        return 0
