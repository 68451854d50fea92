"""Workers as Windows and macOS start them, simulated here; warnings at points; and faulty clusters on loopback."""

import concurrent.futures.process
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import maintopt
from maintopt.studies import sweep_workers as cluster
from maintopt.studies import sweep_workers as workers

# No guard for __main__, and a parent's id that never changes, as on Windows.
SCRIPT = """
import os, sys, time, types
import maintopt
from maintopt.studies import sweep_workers as workers

print("started", flush=True)
workers.sys = types.SimpleNamespace(platform=sys.argv[1], modules=sys.modules)
os.getppid = lambda: 1

def stall(activity, share):
    print("solving", flush=True)
    time.sleep(600)

found = maintopt.sweep("fleet", "weight", jobs=2, progress=stall if sys.argv[2:] else None)
print(found.points == maintopt.sweep("fleet", "weight").points)
"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_spawned_workers_need_no_guard_in_the_script():
    Path("script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py", "darwin"], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("started\nTrue\n", "")


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_workers_leave_when_their_parent_is_killed(platform):
    Path("script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", platform, "stall"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        try:
            assert [parent.stdout.readline() for _ in range(2)] == [b"started\n", b"solving\n"]
            assert len(psutil.Process(parent.pid).children()) >= 2
        finally:
            parent.kill()
        parent.communicate(timeout=120)  # the pipe ends only when every worker has gone


def test_a_checkpoint_is_waited_for_a_little_while_a_killed_sweep_lets_go(monkeypatch):
    holding = "import fcntl; fcntl.lockf(held := open('kept', 'w'), fcntl.LOCK_EX); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", holding], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        monkeypatch.setattr(workers, "time", SimpleNamespace(sleep=lambda _: None))
        with pytest.raises(BlockingIOError):
            workers._locked(Path("kept"))
        monkeypatch.setattr(workers, "time", SimpleNamespace(sleep=lambda _: holder.communicate(b"\n")))
        workers._locked(Path("kept")).close()


def test_windows_gets_no_more_workers_than_it_can_wait_on(monkeypatch):
    counts = []
    pool = SimpleNamespace(shutdown=lambda cancel_futures: None)
    monkeypatch.setattr(
        concurrent.futures.process, "ProcessPoolExecutor", lambda count, *_: counts.append(count) or pool
    )
    for platform in ("win32", "darwin"):
        monkeypatch.setattr(workers, "sys", SimpleNamespace(platform=platform))
        with workers.local_workers(None, 100):
            pass
    assert counts == [61, 100]


@pytest.mark.parametrize("step", ["_start_worker", "Job.solve"])
def test_a_dead_worker_gives_a_clear_error(monkeypatch, step):
    monkeypatch.setattr(f"{workers.__name__}.{step}", lambda *_: os._exit(9))
    with pytest.raises(maintopt.NoAnswerError, match=r"worker process died.*memory.*resume"):
        maintopt.sweep("fleet", "weight", jobs=2)


def test_an_interruption_does_not_wait_for_the_chunks_under_way():
    def chunks():
        yield {}
        while not Path("begun").exists():
            time.sleep(0.01)
        raise KeyboardInterrupt

    def solve(chunk):
        Path("begun").touch()
        time.sleep(60)
        Path("finished").touch()

    with pytest.raises(KeyboardInterrupt), workers.local_workers(SimpleNamespace(solve=solve), 2) as runner:
        list(runner(chunks()))
    assert not Path("finished").exists()
    assert not multiprocessing.active_children()


def test_workers_can_be_stopped_while_they_send_large_results():
    Path("script.py").write_text("""
import types
from maintopt.studies.sweep_workers import local_workers

for _ in range(10):
    with local_workers(types.SimpleNamespace(solve=bytes), 2) as runner:
        print(len(next(runner([10**6] * 99))))
""")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120, check=False)
    assert (done.stdout, done.stderr) == ("1000000\n" * 10, "")


@pytest.mark.parametrize("method", ["auto", "policy-iteration"])
def test_a_warning_at_some_points_reaches_the_result_and_survives_a_checkpoint(write, method):
    name = write("""
        parameters: {p: 0.5}
        states: [a, b]
        actions: {run: {transitions: {a: {a: 0.5, b: p}, b: a}, cost: 1}}
    """)
    asked = {"parameters": {"p": [0.5, 0.4999, 0.4998, 0.5]}, "method": method}
    assert not maintopt.solve(name).warnings
    [warning] = maintopt.sweep(name, **asked).warnings
    assert "0.999" in warning
    assert method == "auto" or "p=0.4999" in warning

    def interrupt(activity, share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        maintopt.sweep(name, **asked, checkpoint="kept", progress=interrupt)
    assert maintopt.sweep(name, **asked, checkpoint="kept", resume=True).warnings == (warning,)


def test_a_fit_that_is_poor_at_some_points_says_so(write):
    lives = 100 * np.random.default_rng(0).weibull(3, 200)
    Path("lives.csv").write_text("time,event\n" + "".join(f"{life},1\n" for life in lives))
    name = write("""
        kind: lifetime
        parameters: {shape: 3}
        records: lives.csv
        lifetime: {weibull: {shape: shape, scale: fit}}
        preventive_cost: 1
        failure_cost: 5
    """)
    assert not maintopt.solve(name).warnings
    assert "fits poorly" in " ".join(maintopt.sweep(name, "shape=1.2,3").warnings)


def test_the_version_is_checked_with_every_chunk():
    with pytest.raises(maintopt.InputError, match=f"joined later has maintopt {maintopt.__version__}"):
        cluster._wait(None, SimpleNamespace(result=lambda timeout: cluster._checking_task()("0.0.1", b"job", b"chunk")))


def test_a_faulty_cluster_gets_one_clear_message(cli, caplog):
    from distributed import Client

    daemons = []

    def start(*arguments, before="pass"):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        program = f"import sys; {before}; from dask.__main__ import main; main()"
        command = [sys.executable, "-c", program, *arguments, "--scheduler-file", "at.json", *local]
        daemons.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    without = "sys.modules['maintopt'] = None"
    start("scheduler", "--port", "0", before=without)
    try:
        for before in ("pass", without):
            start("worker", "--nthreads", "1", "--no-nanny", before=before)
        with Client(scheduler_file="at.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
            asked = ("sweep", "fleet", "--param", "weight=0:5:0.001", "--scheduler", address)
            outcome = cli(*asked)
            assert (outcome.code, outcome.err.count("\n")) == (2, 1)
            assert "cannot import maintopt" in outcome.err
            daemons[2].kill()
            while len(client.nthreads()) > 1:
                time.sleep(0.05)
        with pytest.raises(maintopt.NoAnswerError, match="scheduler was lost"):
            maintopt.sweep("fleet", "weight=0:5:0.001", scheduler=address, progress=lambda *_: daemons[0].kill())
        assert not [record for record in caplog.records if record.exc_info]
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()


def test_a_warning_that_arises_only_while_refining_reaches_the_result(write):
    name = write("""
        parameters: {p: 0}
        states: [a, b]
        actions:
          run: {transitions: {a: {a: 0.5, b: 0.5 - p * (1 - p) / 1000}, b: a}, cost: {a: p}}
          stop: {transitions: {a: a}, cost: 0.3}
    """)
    assert not maintopt.sweep(name, "p=0,1").warnings
    assert "0.999" in " ".join(maintopt.sweep(name, "p=0,1", refine=True).warnings)
