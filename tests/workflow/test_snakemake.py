"""What users of Snakemake expect. A start costs seconds, so each run is asked several things."""

import inspect
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from helpers import ROOT, call
from project import Project, wait_until

from blockage.study.store.folder import Results

pytestmark = pytest.mark.slow


def snakemake(*arguments, cwd, code=0):
    command = [sys.executable, "-m", "snakemake", *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == code, done.stderr
    return done


def test_a_copied_folder_has_nothing_to_do(project):
    assert "0 job(s) to run" in project.call("plan").stdout
    assert "compute_points" not in project.run().rules
    assert project.run().rules == set() and "up to date: results/datasets/a.nc" in project.said


def test_nothing_stale_passes_as_current_whatever_the_dates(project):
    project.write(project.config.replace("[2, 3]", "3")).run("results/tables/a.csv")
    assert project.rules == {"collect_dataset"}
    # As after a copy, the old figures and checks now look newer than the new dataset.
    for path in [*project.results.glob("[fv]*/**/*"), *project.results.glob(".state/[dv]*/*")]:
        path.touch()
    assert project.run("results/figures/a").rules == {"draw_figures", "name_figures"}
    assert project.run().rules == {"validate_dataset", "judge_studies"}
    assert set(pd.read_csv(project.results / "validation/a.csv").N) == {3}


def test_only_our_own_figures_are_removed(project):
    folder = project.results / "figures/a"
    project.write(project.config + "    figures: {extra: {}, edited: {}}").work("draw")
    (folder / "edited.png").write_text("retouched")
    (folder / "notes").mkdir()
    (folder / "notes/mine.pdf").write_text("the user's own")
    (folder / "notes/latest.png").symlink_to("gone.png")
    project.write(project.config).run()
    (folder / "notes/latest.png").unlink()
    names = {path.name for path in folder.rglob("*")}
    assert {"edited.png", "mine.pdf", "mean_time.png"} <= names
    assert not {"extra.png", "extra.pdf", "edited.pdf"} & names
    project.write(project.config.replace("  a:", "  b:")).call("prune")
    assert {path.name for path in folder.rglob("*")} == {"edited.png", "notes", "mine.pdf"}
    assert [path.name for path in project.results.rglob("a")] == ["a"]


def test_each_change_runs_its_own_steps_and_all_those_after_them(project):
    project.run()
    shutil.rmtree(project.results / "figures/a")
    assert project.run().rules == {"draw_figures", "judge_studies"}
    project.write(project.config.replace("[2, 3]", "3"))
    after_collecting = {"validate_dataset", "draw_figures", "judge_studies"}
    assert project.run().rules == {"collect_dataset", *after_collecting}


def test_looking_changes_nothing_and_a_stale_report_is_refused(project):
    project.write(project.config.replace("[2, 3]", "[2, 3, 4]"))
    before = project.snapshot()
    with Results(project.results).locked():
        assert "compute_points" in project.command("run", "--", "--dry-run").stdout
    assert "draw_figures" in project.command("run", "--", "--dag").stdout
    assert "good condition" in project.run("--lint").said
    said = project.run("--report", "report.html", code=2).said
    assert said.startswith("error: study a is out of date") and said.count("\n") == 1
    assert project.snapshot() == before and not (project.folder / "report.html").exists()


def test_forcing_recomputes_in_another_directory_on_the_cores_of_a_profile(
    project, finished, tmp_path
):
    here = Project(tmp_path / "here", project.config, {"SNAKEMAKE_PROFILE": "mine"})
    (project.folder / "config.yaml").unlink()
    (here.folder / "mine").mkdir()
    (here.folder / "mine/config.yaml").write_text("cores: 7")
    before = project.stamps() | project.stamps("samples")
    target = "results/tables/a.exponents.csv"
    here.run(target, "-d", project.folder, "-R", "compute_points")
    assert (here.computed, here.drawn) == (8, finished.drawn)
    assert not before & (project.stamps() | project.stamps("samples"))
    assert project.dataset("a").equals(finished.dataset("a"))
    assert "Provided cores: 7" in (project.results / "logs/run.log").read_text()
    assert f"wrote {project.results}/datasets/a.nc" in here.said
    assert sorted(path.name for path in here.folder.iterdir()) == ["config.yaml", "mine"]


def test_a_lost_store_is_drawn_again_in_shares_whatever_the_dates(tmp_path):
    config = "job_seconds: 1.5e-4\nstudies: {a: {N: 3, lambda: 1, methods: simulation, runs: 3e5}}"
    project = Project(tmp_path, config).work()
    drawn, jobs, dataset = project.drawn, project.jobs, project.dataset("a")
    shutil.rmtree(project.results / "store")
    tomorrow = time.time() + 86400
    for path in project.results.rglob("*"):
        os.utime(path, (tomorrow, tomorrow))
    project.run("results/datasets/a.nc")
    assert project.log.count("rule compute_points:") == len(jobs) > 2
    assert project.drawn == drawn and project.dataset("a").equals(dataset)
    assert (project.results / "datasets/a.nc").stat().st_mtime < time.time()


def test_the_example_uses_the_workflow_as_a_module(tmp_path):
    folder = shutil.copytree(ROOT / "examples/module", tmp_path / "module")
    with (folder / "Snakefile").open("a") as file:
        file.write(
            "\nuse rule compute_points from clogging as clogging_compute_points with:\n"
            "    priority: 5\n\n"
            "assert list(config['blockage']) == ['seed', 'studies'] and 'heading' in config\n"
            "assert config['blockage']['studies']['pores']['N'] == [2, 3]\n"
            "assert workflow.default_target == 'all' and not workflow.report_text\n"
            "assert not workflow.wildcard_constraints\n"
        )
    said = call("plan", cwd=folder).stdout
    assert "measured: it waits for gaps.csv" in said and "pores: 4 points, 0 done" in said
    assert "5 of 5 points computed" in snakemake("--cores", 2, cwd=folder).stderr
    assert (folder / "summary.txt").read_text().startswith("Mean times to a clog\nmethod,")
    table = pd.read_csv(folder / "summary.txt", skiprows=1, nrows=4)
    assert table.mean_time.iloc[-1] == pytest.approx(6.65847491590047)
    assert not (folder / "results").exists()
    assert "total: 5 points, 5 done" in call("plan", cwd=folder).stdout
    assert "Nothing to be done" in snakemake("--cores", 2, cwd=folder).stderr

    with (folder / "passages.txt").open("a") as file:
        file.write("0.1\n")
    said = snakemake("--cores", 2, cwd=folder).stderr
    assert "study=measured" in said and "study=pores" not in said
    measured = pd.read_csv(folder / "summary.txt", skiprows=6)
    # For N = 2 the mean is the mean gap times 1 + 1/P(gap < τ), and 5 of the 13 gaps are shorter.
    assert measured.mean_time.item() == pytest.approx(19.9 / 13 * (1 + 13 / 5))
    assert "removed 1 values" in call("prune", cwd=folder / "clogging").stdout
    assert "Nothing to be done" in snakemake("--cores", 2, cwd=folder).stderr


def test_a_module_that_was_killed_is_simply_run_again(tmp_path):
    folder = shutil.copytree(ROOT / "examples/module", tmp_path / "module")
    command = [sys.executable, "-m", "snakemake", "--cores", "2"]
    process = subprocess.Popen(
        command, cwd=folder, stderr=subprocess.DEVNULL, start_new_session=True
    )
    try:
        wait_until(lambda: any(folder.glob(".snakemake/blockage/*.done")), process)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    snakemake("--cores", 2, cwd=folder)
    assert (folder / "summary.txt").read_text().count("\nexact,") == 5
    assert "Nothing to be done" in snakemake("--cores", 2, cwd=folder).stderr


def test_a_module_follows_pathvars_with_spaces_and_shell_characters(tmp_path):
    out = "my $out; 'it' (is)"
    (tmp_path / "Snakefile").write_text(
        f"import blockage\nOUT = {out!r}\n"
        "module m:\n    snakefile: blockage.snakefile()\n    pathvars:\n        results=OUT\n"
        "    config: {'studies': {'a': {'N': 2, 'rate': 1, 'methods': ['exact']}}}\n"
        "use rule * from m as m_*\n"
    )
    snakemake("m_all", "--cores", 1, cwd=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"Snakefile", ".snakemake", out}
    assert (tmp_path / out / "store").is_dir() and (tmp_path / out / "tables/a.csv").is_file()
    # Snakemake reruns a job whose params have changed, so these must not count among them.
    again = snakemake("m_all", "--cores", 2, "--latency-wait", 9, cwd=tmp_path)
    assert "Nothing to be done" in again.stderr


def test_a_rule_in_another_process_knows_the_studies_of_a_modules_config_file(tmp_path):
    (tmp_path / "config.yaml").write_text("studies: {a: {N: 2, rate: 1, methods: exact}}")
    (tmp_path / "Snakefile").write_text(
        "import blockage\n"
        "module m:\n    snakefile: blockage.snakefile()\n"
        "use rule * from m as m_*\n"
        "rule names:\n    input: rules.m_all.input.tables\n    output: 'names.txt'\n"
        "    run:\n        Path(output[0]).write_text(str(input))\n"
    )
    snakemake("names.txt", "--cores", 1, cwd=tmp_path)
    assert (tmp_path / "names.txt").read_text() == "results/tables/a.csv"


def test_a_profile_cannot_slip_in_a_setting_that_does_not_work(tmp_path):
    project = Project(tmp_path, "studies: {a: {N: 2, lambda: 1, methods: exact}}")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/config.yaml").write_text("immediate-submit: true\nnotemp: true")
    said = project.run("--profile", "mine", code=2).said
    assert said.startswith("error: --immediate-submit is not") and said.count("\n") == 1
    assert not project.results.exists()


def test_every_name_taken_from_the_workflow_object_is_a_published_one():
    """The rest of that object, its graph of jobs above all, may change in any release."""
    from snakemake import api
    from snakemake_interface_executor_plugins.workflow import WorkflowExecutorInterface

    files = [ROOT / "Snakefile", *ROOT.glob("workflow/r*/*"), *ROOT.glob("src/**/*.py")]
    text = "".join(file.read_text("utf-8") for file in files)
    used = set(re.findall(r"(?<![/ ]the )workflow\.(?!rst)(\w+)", text))
    calls = (api.SnakemakeApi.workflow, api.WorkflowApi.dag, api.DAGApi.execute_workflow)
    settings = {name for call in calls for name in inspect.signature(call).parameters}
    # The manual gives `cores` where it explains threads.
    assert used and used <= {"cores", *settings, *WorkflowExecutorInterface.__abstractmethods__}
    assert not re.search(r"(from|import) snakemake[. ]|\.snakemake/(?!blockage)", text)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--immediate-submit", "--notemp"], "--immediate-submit is not supported"),
        (["--slurm-array-jobs=all"], "job arrays (--slurm-array-jobs) are not supported"),
        (["--config", "N=10"], "--config cannot set N: put it in its study"),
        (["--config=seed=1", "lambda=2"], "--config cannot set lambda"),
        (["-C", "sede=1"], "did you mean 'seed'"),
        (["--default-storage-provider", "s3"], "a storage provider is not supported"),
        (["--configfile", "other.yaml"], "name the config before the --"),
    ],
)
def test_settings_that_cannot_work_get_one_line(tmp_path, arguments, message):
    said = Project(tmp_path).call("run", "--", *arguments, code=2).stderr
    assert message in said and said.count("\n") == 1 and not any(tmp_path.iterdir())
