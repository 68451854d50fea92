"""Signals and lack of memory, in a real process whose work is held up at a chosen place."""

import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import psutil
import pytest

from maintopt.base.memory import is_out_of_memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a supervisor")

PROGRAM = """
import ctypes, os, resource, signal, sys, time
from maintopt.cli.main import main

def wait(*_, **__):
    print("waiting", flush=True)
    time.sleep(600)

def deaf(*_, **__):
    "Like compiled code that holds the interpreter's lock, and takes no notice of signals."
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    os.write(1, b"waiting\\n")
    while True:
        ctypes.PyDLL(None).sleep(600)

def patch(name, value):
    "Only in the work's own process, as numpy is not to be loaded before the fork."
    import pkgutil
    from maintopt.cli import main as module
    owner, _, attribute = name.rpartition(".")
    run = module.run
    module.run = lambda words: setattr(pkgutil.resolve_name(owner), attribute, value) or run(words)

{}
main()
"""
WORKBOOK = "solve pump -o a.xlsx"


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scratch").mkdir()
    Path("a.xlsx").write_text("earlier")
    started = []

    def call(lines, words):
        program = subprocess.Popen(
            [sys.executable, "-c", PROGRAM.format(lines), *words.split()],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"TMPDIR": str(tmp_path / "scratch")},
            start_new_session=True,
            preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        )
        started.append(program)
        return program

    yield call
    for program in started:
        program.kill()


def ending(program):
    """The exit code and standard error. The pipes end only when every process has gone."""
    error = program.communicate(timeout=120)[1]
    assert sorted(map(str, Path().rglob("*"))) == ["a.xlsx", "scratch"]
    assert Path("a.xlsx").read_text() == "earlier"
    return program.returncode, error


@pytest.mark.parametrize(
    ("held", "send", "stop"),
    [("wait", os.killpg, signal.SIGINT), ("wait", os.kill, signal.SIGHUP), ("deaf", os.kill, signal.SIGTERM)],
)
def test_a_signal_while_a_workbook_is_zipped_leaves_no_trace(start, held, send, stop):
    program = start(f"patch('zipfile.ZipFile.write', {held})", WORKBOOK)
    assert program.stdout.readline() == "waiting\n"
    send(program.pid, stop)
    assert ending(program) == (128 + stop, "")


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_workers_in_compiled_code_do_not_outlive_the_command(start, stop, code):
    program = start("patch('maintopt.studies.sweep_workers.Job.solve', deaf)", "sweep fleet --param weight --jobs 2")
    assert [program.stdout.readline() for _ in range(2)] == ["waiting\n"] * 2
    assert len(psutil.Process(program.pid).children(recursive=True)) == 3
    program.send_signal(stop)
    assert ending(program) == (code, "")


@pytest.mark.parametrize("end", ["os.abort()", "os.kill(os.getpid(), signal.SIGKILL)", "ctypes.CDLL(None).exit(1)"])
def test_work_that_is_broken_off_for_memory_has_no_answer(start, end):
    no_core = "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
    code, error = ending(start(f"{no_core}\npatch('zipfile.ZipFile.write', lambda *_: {end})", WORKBOOK))
    assert (code, "lack of memory" in error, "Traceback" in error) == (3, True, False)


def test_no_room_to_load_numpy_is_a_message(start):
    code, error = ending(start("resource.setrlimit(resource.RLIMIT_AS, (2**25, 2**25))", WORKBOOK))
    assert (code, "memory" in error, "Traceback" in error) == (3, True, False)


def test_a_bug_does_not_pass_for_lack_of_memory(start):
    code, error = ending(start("patch('maintopt.cli.output.Destination.deliver', None)", WORKBOOK))
    assert (code, "TypeError" in error, "memory" in error) == (1, True, False)
    assert not is_out_of_memory(RuntimeError("Factor is exactly singular"))
