"""Checkpoints, local workers, and a real cluster on loopback."""

import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import maintopt

SWEEP = ("sweep", "gearbox", "--param", "wear=1e-5:2e-4:2e-7")
# The command line, held up after its first chunk, so that the signal finds it at work however quick the machine is.
STALLING = """
import time
from maintopt.cli.main import main
from maintopt.studies.sweep_workers import Checkpoint

def add_and_stall(self, chunk, add=Checkpoint.add):
    add(self, chunk)
    self.save()
    time.sleep(600)

Checkpoint.add = add_and_stall
main()
"""


def start(*arguments):
    # A shell's background job ignores Ctrl-C, and would pass that on.
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen([sys.executable, "-m", *arguments], stderr=subprocess.DEVNULL, preexec_fn=heed_ctrl_c)


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.01)


@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGINT, "1"), (signal.SIGTERM, "2"), (signal.SIGKILL, "2")])
def test_resuming_gives_the_bytes_of_an_unbroken_run(cli, stop, jobs):
    checkpoint = Path("broken.csv.checkpoint")
    Path("stalling.py").write_text(STALLING)
    process = start("stalling", *SWEEP, "-o", "broken.csv", "--jobs", jobs)
    wait_for(lambda: checkpoint.exists() and checkpoint.read_bytes().count(b"\n") > 1, process)
    process.send_signal(stop)
    assert process.wait() == (-stop if stop == signal.SIGKILL else 128 + stop)
    assert not Path("broken.csv").exists()
    checkpoint.write_bytes(checkpoint.read_bytes() + b"0badc0de {half a li")
    resumed = cli(*SWEEP, "-o", "broken.csv", "--resume")
    assert resumed.code == 0
    assert "no checkpoint" not in resumed.err
    assert Path("broken.csv").read_text() == cli(*SWEEP, "--format", "csv").out
    assert not list(Path().glob("*.checkpoint"))


def broken_sweep(scenario, parameters):
    def interrupt(activity, share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        maintopt.sweep(scenario, parameters, checkpoint="kept", progress=interrupt)


def test_a_checkpoint_from_other_input_is_refused_and_kept(cli):
    cli("init", "fleet")
    broken_sweep("scenario.yaml", "weight")
    kept, resume = Path("kept").read_bytes(), ("sweep", "--checkpoint", "kept", "--resume", "--param")
    assert "options differ" in cli(*resume, "overhaul").err
    assert "options differ" in cli(*resume, "weight", "--set", "overhaul=1").err
    Path("fleet-assets.csv").write_text(Path("fleet-assets.csv").read_text() + "new,1,cable,5,1\n")
    outcome = cli(*resume, "weight")
    assert (outcome.code, Path("kept").read_bytes()) == (2, kept)
    assert "data file has changed" in outcome.err
    Path("kept").write_bytes(kept.replace(b'"version": 1', b'"version": 2'))
    assert "upgrade" in cli(*resume, "weight").err


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    stored = Path(__file__).parent / "format-1"
    shutil.copy(stored / "sweep.checkpoint", tmp_path / "kept")
    activities = []
    found = maintopt.sweep(
        stored / "scenario.yaml",
        "cost",
        checkpoint=tmp_path / "kept",
        resume=True,
        progress=lambda text, _: activities.append(text),
    )
    assert activities == ["8 of 8 points"]
    whole = maintopt.sweep(stored / "scenario.yaml", "cost")
    assert [at.objective for at in found.points] == pytest.approx([at.objective for at in whole.points])
    assert [(at.policy, bool(at.error)) for at in found.points] == [(at.policy, bool(at.error)) for at in whole.points]


def resumed_and_whole(name, parameters):
    """A sweep resumed from a checkpoint of release 0.2.0, an unbroken one, and the former's reports of progress."""
    stored, activities = Path(__file__).parent / "format-1", []
    shutil.copy(stored / f"{name}.checkpoint", "kept")
    shutil.copy(stored / f"{name}.yaml", ".")
    sweep = partial(maintopt.sweep, f"{name}.yaml", parameters)
    resumed = sweep(checkpoint="kept", resume=True, progress=lambda text, _: activities.append(text))
    return resumed, sweep(), activities


@pytest.mark.parametrize(
    ("name", "parameters"), [("listed", ["setup=0:900:60"]), ("spared", ["setup=0,40,200,900", "pumps=1,2,3,5"])]
)
def test_a_system_keeps_its_stored_points_in_todays_words(cli, name, parameters):
    assert b"alone from" in (Path(__file__).parent / "format-1" / f"{name}.checkpoint").read_bytes()
    resumed, whole, activities = resumed_and_whole(name, parameters)
    assert activities == ["16 of 16 points"]
    assert [point.policy for point in resumed.points] == [point.policy for point in whole.points]
    assert [point.objective for point in resumed.points] == pytest.approx([point.objective for point in whole.points])
    assert resumed.switches == whole.switches != ()


def test_a_stored_system_with_no_price_for_a_stop_is_refused_with_the_line_to_add(cli):
    with pytest.raises(maintopt.InputError, match=r"counted.yaml:4: .*`forced_outage: \{cost: 0\}`"):
        resumed_and_whole("counted", ["setup=0,40,200,900", "pumps=1,2,3,5"])
    assert Path("kept").read_bytes() == (Path(__file__).parent / "format-1" / "counted.checkpoint").read_bytes()
    mended = Path("counted.yaml").read_text().replace("components:", "forced_outage: {cost: 0}\ncomponents:")
    assert mended == (Path(__file__).parent / "format-1" / "spared.yaml").read_text()


def test_warnings_keep_their_codes_through_a_checkpoint_and_stored_text_is_kept(cli):
    resumed, whole, _ = resumed_and_whole("warned", ["cost=0.1:0.8:0.1"])
    assert resumed.warnings == whole.warnings != ()
    assert {warning.code for warning in resumed.diagnostics} == {"sweep-point"}
    assert "sweep-point" not in {warning.code for warning in whole.diagnostics}
    scenario = "warned.yaml"
    broken_sweep(scenario, "cost=0.1:0.8:0.1")
    assert maintopt.sweep(scenario, "cost=0.1:0.8:0.1", checkpoint="kept", resume=True).diagnostics == whole.diagnostics


def test_a_cluster_without_the_files_survives_the_loss_of_a_worker(cli, tmp_path):
    from distributed import Client

    local = ("--host", "127.0.0.1", "--no-dashboard")
    daemons = [
        start(
            "dask",
            "scheduler",
            *local,
            "--port",
            "0",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            "at.json",
        )
    ]
    try:
        with Client(scheduler_file="at.json", timeout=120) as client:
            address = client.scheduler.address
            worker = (
                "dask",
                "worker",
                address,
                *local,
                "--dashboard-address",
                "127.0.0.1:0",
                "--nthreads",
                "1",
                "--no-nanny",
            )
            daemons += [start(*worker), start(*worker)]
            client.wait_for_workers(2, timeout=120)
        cli("init", "inspection-records")
        loaded, grid = maintopt.load("scenario.yaml"), "flooding=1000:60000:50"
        Path("culvert-visits.csv").unlink()
        found = maintopt.sweep(
            loaded, grid, scheduler=address, progress=lambda _, share: share > 0.05 and daemons[1].kill()
        )
        assert daemons[1].wait(timeout=10) == -signal.SIGKILL
        assert found.points == maintopt.sweep(loaded, grid).points
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()
