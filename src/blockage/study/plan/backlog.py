"""The work that a config still needs in a results folder, and why. Nothing here writes a file."""

from collections import Counter
from dataclasses import dataclass, field

from blockage.fingerprint import PACKAGE, digest, source_digest
from blockage.study.config.loading import Config
from blockage.study.outputs.provenance import kept_values
from blockage.study.plan.jobs import Job, make_jobs
from blockage.study.plan.points import Point, points_of
from blockage.study.plan.progress import duration
from blockage.study.store.folder import STEPS, Results, read_manifest, why_stale
from blockage.study.store.points import Store

# Points, each with the reason why it is missing from the store, or None.
Points = list[tuple[Point, str | None]]


@dataclass
class Backlog:
    config: Config
    source: str  # the config's name
    store: Store
    # These are by study.
    points: dict[str, Points] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)  # a hash of all that its files come from
    stale: dict[str, dict[str, str]] = field(default_factory=dict)  # the steps to run, and why
    # What was read from event files, and any warnings.
    remarks: list[str] = field(default_factory=list)

    @property
    def all_points(self) -> Points:
        return [point for points in self.points.values() for point in points]

    def jobs(self, cores: int) -> list[Job]:
        missing = [point for point, reason in self.all_points if reason]
        return make_jobs(missing, self.config.job_seconds, cores)

    def lines(self, cores: int) -> list[str]:
        """A summary for people."""
        lines = []
        for name, points in self.points.items():
            lines.append(f"{name}: {_tally(points)}")
            reasons = Counter(
                (p.method if p.is_on_grid else "intervals from the data", why)
                for p, why in points
                if why
            )
            lines += [
                f"  {method}: {n:,} to compute ({why})" for (method, why), n in reasons.items()
            ]
            steps = self.stale[name]
            for why in dict.fromkeys(steps.values()):
                lines.append(f"  to {', '.join(s for s in steps if steps[s] == why)} ({why})")
        return [*lines, f"total: {_tally(self.all_points)}; {len(self.jobs(cores))} job(s) to run"]


def _tally(points: Points) -> str:
    seconds = sum(point.seconds for point, reason in points if reason)
    points = [(point, reason) for point, reason in points if point.is_on_grid]
    to_do = sum(reason is not None for _, reason in points)
    idle = sum(point.is_idle for point, reason in points if not reason)
    text = f"{len(points):,} points, {len(points) - to_do - idle:,} done, "
    if idle:
        text += f"{idle:,} with nothing to compute, "
    text += f"{to_do:,} to compute"
    return f"{text}, estimated cost {duration(seconds)} on one core" if seconds else text


def find_backlog(config: Config, source: str, results: Results, store: Store) -> Backlog:
    """`source` names the config, as `Results.name_of` does."""
    backlog, code = Backlog(config, source, store), [source_digest([PACKAGE]), store.version]
    for study in config.studies:
        name, definition = study.name, digest(study.to_json())
        store.served.clear()
        points = [(point, point.why_missing(store)) for point in points_of(study)]
        kept = kept_values(store.served)
        key = digest([definition, code, kept])
        steps = {step: why_stale(results, step, name, key) for step in STEPS}
        if not steps["collect"] and any(reason for _, reason in points):
            steps["collect"] = "it has points to compute"
        backlog.points[name], backlog.keys[name] = points, key
        backlog.stale[name] = {s: why for s in STEPS if (why := steps["collect"] or steps[s])}
        if "figures" in study.attributes and "draw" in backlog.stale[name]:
            from blockage.study.outputs.collecting import check_figures_of

            check_figures_of(study)

        warnings = study.attributes.get("warnings", "").splitlines()
        warnings += [f"keeping {kept}"] if kept else []
        last = read_manifest(results, "collect", name)
        if last.get("config", source) != source and last["definition"] != definition:
            warnings.append(
                f"this run overwrites the dataset, tables and figures that {last['config']} made "
                f"for its own study {name}; the store keeps the points of both, so rename one "
                "study to have both"
            )
        if study.measured:
            backlog.remarks.append(f"study {name}: read {study.attributes['data']}")
        backlog.remarks += [f"warning: study {name}: {warning}" for warning in warnings]
    return backlog
