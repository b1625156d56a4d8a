import contextlib
import errno
import fcntl
import os
import pty
import re
import resource
import signal
import subprocess
import sys
import termios
import threading

import numpy as np
import pytest
from project import Project, wait_until

from blockage import InputError
from blockage.methods import bounds
from blockage.methods.core.estimate import Status
from blockage.study import steps

pytestmark = pytest.mark.slow
# The exact point is done at once, and the sampled one takes a minute.
LONG = """
job_seconds: 1e6
studies: {a: {N: 3, lambda: 1, methods: [exact, simulation], runs: 3e9, max_entries: 1e11}}
"""


def test_kill_9_at_any_stage_loses_nothing_and_a_second_run_is_refused(project, finished):
    project.write(project.config.replace("[2, 3]", "[2, 3, 4]"))
    kept, count = project.stamps(), len(project.stamps())
    dataset, mine = project.results / "datasets/a.nc", project.results / "figures/a/mine.png"
    mine.write_text("the user's own")
    for stage in (
        lambda: any(project.folder.glob(".snakemake/blockage/*.batch")),
        lambda: len(project.stamps()) > count,
        lambda: not dataset.exists(),
        lambda: not (project.results / ".state/report/a").exists(),
    ):
        process = project.start("--cores", 2)
        try:
            wait_until(stage, process)
            os.killpg(process.pid, signal.SIGSTOP)
            assert "another run is already using results/" in project.call("prune", code=2).stderr
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        kept |= project.stamps()
    assert project.run().computed == 0 and project.stamps() == kept and len(kept) == 12
    assert project.dataset("a").sel(N=[2, 3]).equals(finished.dataset("a"))
    assert (project.results / "figures/a/mean_time.png").stat().st_size > 10_000
    assert mine.read_text() == "the user's own"


def test_a_terminal_shows_one_bar_and_ctrl_c_ends_with_one_line(tmp_path):
    project = Project(tmp_path, LONG)
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-m", "blockage", "run", "--", "--cores", "2"]
    process = subprocess.Popen(
        command, cwd=tmp_path, stdout=terminal, stderr=terminal, start_new_session=True
    )
    os.close(terminal)
    shown = b""
    try:
        while b"1 of 2 points done" not in shown:
            shown += os.read(screen, 1000)
        assert "another run is already using results/" in project.run(code=2).said
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=120) == 130
        with contextlib.suppress(OSError):
            while more := os.read(screen, 1000):
                shown += more
    finally:
        os.close(screen)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert b"%|" in shown and shown.count(b"\n") == 1
    assert shown.endswith(b"interrupted: finished points are kept, so run again to go on\r\n")
    assert len(project.stamps()) == 1


def test_truncated_files_are_made_again(project, finished):
    for pack in (*project.packs("exact.points"), *project.packs("simulation.samples")):
        os.truncate(pack, pack.stat().st_size - 9)
    os.truncate(project.packs("simulation.points")[0], 40)
    assert "its record is damaged" in project.call("plan").stdout
    assert project.work().computed == 5 and 0 < project.drawn < finished.drawn
    (project.results / "datasets/a.nc").write_bytes(b"\x89HDF")
    assert project.work().computed == 0 and project.dataset("a").equals(finished.dataset("a"))


def test_writes_that_fail_leave_no_half_file(finished, tmp_path, monkeypatch):
    def with_small_files(step, limit):
        def limited(**options):
            soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, hard))
            try:
                step(**options)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))

        return limited

    project = Project(tmp_path, (finished.folder / "config.yaml").read_text())
    for step, limit, file in (("compute", 600, "pack"), ("collect", 12_000, "a.nc")):
        with monkeypatch.context() as patch:
            patch.setattr(steps, step, with_small_files(getattr(steps, step), limit))
            with pytest.raises(OSError, match=f"File too large: .*{file}"):
                project.work()
        assert not list(project.results.glob("datasets/*"))
    kept = len(project.stamps())
    assert project.work().computed == 8 - kept
    assert project.dataset("a").equals(finished.dataset("a"))


def test_a_full_disk_is_named_and_no_point_is_lost(project, finished):
    """On a real filesystem, in a private mount namespace."""
    private = ["unshare", "--map-root-user", "--mount"]
    if (
        sys.platform != "linux"
        or subprocess.run([*private, "true"], capture_output=True).returncode
    ):
        pytest.skip("this user cannot make a mount namespace")
    project.write(project.config.replace("[2, 3]", "3"))
    script = """
        mv results before && mkdir results && mount -t tmpfs -o size=2m tmpfs results || exit 9
        cp -r before/. results
        rm results/datasets/a.nc
        head -c 24k /dev/zero > results/spare; cat /dev/zero > results/filler 2> /dev/null
        rm results/spare
        "$0" -m blockage run && exit 8
        rm results/filler && cp -r results after
    """
    done = subprocess.run(
        [*private, "sh", "-c", script, sys.executable],
        cwd=project.folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert "No space left on device: 'results/datasets/a.nc'" in done.stderr
    project.results.rmdir()
    (project.folder / "after").rename(project.results)
    assert project.stamps() == finished.stamps() and project.work().computed == 0
    assert project.dataset("a").equals(finished.dataset("a").sel(N=[3]))


def test_one_bad_point_does_not_take_the_others(tmp_path, monkeypatch):
    def broken(problem, solve=bounds.solve):
        if problem.N == 3:
            raise RuntimeError("broken")
        return solve(problem)

    config = (
        "studies: {a: {N: [2, 3, 9], lambda: 0.5, methods: [erlang_lower, simulation], "
        "max_entries: 1e7}}"
    )
    with monkeypatch.context() as patch:
        patch.setattr(bounds, "solve", broken)
        project = Project(tmp_path, config).work("validate")
    assert "mean_time by erlang_lower failed at exponential, alpha = 1, N = 3" in project.said
    assert "1 point(s) of mean_time spent their budget" in project.said
    dataset = project.dataset("a").squeeze()
    assert dataset.mean_time_status.values.tolist() == [
        [0, Status.FAILED, 0],
        [0, 0, Status.BUDGET_SPENT],
    ]
    assert np.array_equal(np.isnan(dataset.mean_time), dataset.mean_time_status > 0)
    assert "1 to compute (it failed last time)" in project.call("plan").stdout
    assert project.work("validate").computed == 1 and "FAILED" not in project.said


def test_a_wrong_method_fails_the_run_and_the_report_says_so(project, finished, checkout):
    project.env = {"PYTHONPATH": str(checkout / "src")}
    source = checkout / "src/blockage/methods/exact/poisson_mean.py"
    source.write_text(
        source.read_text().replace(
            "(g * nu).sinh() / g, (g * nu).cosh()",
            "(nu * g / abs(g)).sinh() / g, (nu * g / abs(g)).cosh()",
        )
    )
    for computed in (8, 0):
        assert project.run(code=1).computed == computed
        assert "agreement of mean_time at exponential, alpha = 1, N = 3, rate = 1," in project.said
        assert project.said.endswith(
            "error: validation failed: see results/validation/a.csv; the data are kept\n"
            "see results/logs/judge_studies.log, results/logs/run.log\n"
        )
    assert project.rules == {"judge_studies"}
    assert (
        round(project.dataset("a").mean_time.sel(solver="exact", N=3, rate=1).item(), 4) == 7.6846
    )
    assert "False" in (project.results / "validation/a.csv").read_text()
    project.run("--report", "report.html")
    page = (project.folder / "report.html").read_text()
    assert re.search(r"[1-9]\d* check\(s\) FAILED", page)

    assert project.work().computed == 0 and project.dataset("a").equals(finished.dataset("a"))


@pytest.mark.parametrize("number", [524, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_filesystem_without_locks_is_not_taken_for_locked(project, monkeypatch, number):
    def unsupported(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert "8 values were here already" in project.call("merge", project.results).stdout


def test_collecting_waits_for_packs_that_are_slow_to_show(tmp_path, monkeypatch):
    collect = steps.collect

    def with_a_late_pack(**options):
        (pack,) = project.packs()
        hidden = pack.rename(tmp_path / "hidden")
        with pytest.raises(InputError, match=r"not in the store .* raise --latency-wait"):
            collect(**options)
        threading.Timer(0.2, hidden.rename, [pack]).start()
        collect(**options | {"latency_wait": 60})

    monkeypatch.setattr(steps, "collect", with_a_late_pack)
    project = Project(tmp_path, "studies: {a: {N: 2, lambda: 1, methods: exact}}")
    assert project.work().dataset("a").mean_time.count() == 1


def test_many_starts_on_a_cold_cache(tmp_path):
    (tmp_path / "program.py").write_text(
        "from blockage.methods.simulation.jit import kernel\n"
        "def double(number):\n    return 2 * number\n"
        "print(kernel(double)(21))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, tmp_path / "program.py"]
    processes = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) for _ in "123"]
    assert {process.communicate()[0] for process in processes} == {b"42\n"}
    assert list(tmp_path.glob("cache/**/*.nb?"))


def test_a_job_that_is_asked_to_stop_does_so_even_if_its_exception_is_dropped():
    program = (
        "import os, signal, time\n"
        "from blockage.study import steps\n"
        "class Dropping:\n"
        "    def __del__(self):\n"
        "        os.kill(os.getpid(), signal.SIGTERM)\n"
        "        time.sleep(1)\n"
        "def compute():\n"
        "    Dropping()\n"
        "    time.sleep(100)\n"
        "steps.compute = compute\n"
        "steps.main('compute')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert done.returncode == -signal.SIGALRM and b"KeyboardInterrupt" in done.stdout
