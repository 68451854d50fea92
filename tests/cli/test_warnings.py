"""Each reader is given a warning once, and every saved output has it."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

PROGRAM = f'"{sys.executable}" -m maintopt'
WORDS = "rests on 6 failures"
SCENARIO = "kind: lifetime\nlifetime: {weibull: fit}\nrecords: r.csv\npreventive_cost: 1\nfailure_cost: 9\n"


@pytest.fixture(autouse=True)
def scenarios(write):
    write("time,event\n50,1\n70,1\n80,1\n90,1\n100,1\n120,1\n", "r.csv")
    write(SCENARIO, "a.yaml")
    write(SCENARIO, "b.yaml")


def on_a_terminal(line):
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen(f"{PROGRAM} {line}", shell=True, stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs):
        os.close(theirs)
        with suppress(OSError):  # how Linux ends a terminal's output
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    return shown.decode()


@pytest.mark.parametrize(
    "line",
    [
        "check a.yaml",
        "check a.yaml 2>&1 | cat",
        "check a.yaml --format table -o /dev/stdout",
        "check a.yaml --format json | wc -l",
        "simulate a.yaml --baseline unknown | cat",  # which fails, so there is no table to give the warning
    ],
)
def test_a_terminal_shows_a_warning_once(line):
    assert on_a_terminal(line).count(WORDS) == 1


@pytest.mark.parametrize("line", ["check a.yaml | tee a.txt", "check a.yaml > a.txt"])
def test_a_table_that_is_saved_from_a_terminal_has_the_warning_too(line):
    assert (on_a_terminal(line).count(WORDS), Path("a.txt").read_text().count(WORDS)) == (1, 1)


def test_a_filter_cannot_hide_that_there_is_a_warning():
    assert "the table for a.yaml carries 1 warning." in on_a_terminal("check a.yaml | head -1")
    assert "warning" not in on_a_terminal("check pump | head -1")


def test_in_batch_use_standard_error_and_a_piped_table_both_have_it():
    done = subprocess.run(f"{PROGRAM} check a.yaml | cat", shell=True, capture_output=True, text=True, check=True)
    assert (done.stderr.count(WORDS), done.stdout.count(WORDS)) == (1, 1)


def test_scenarios_that_share_a_warning_print_it_once_and_each_keep_it(cli):
    done = cli("check", "a.yaml", "b.yaml", "--format", "json")
    assert done.err.count(WORDS) == 1
    assert [WORDS in each["warnings"][0] for each in done.json] == [True, True]
