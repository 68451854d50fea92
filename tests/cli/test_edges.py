"""Files, streams and signals as shells and other systems hand them over."""

import errno
import io
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from maintopt.cli.commands import COMMANDS
from maintopt.cli.main import run
from maintopt.reports import figures, terminal

PROGRAM = f'"{sys.executable}" -m maintopt'
FLEET = "kind: fleet\nassets: assets.csv\ngroups: {a: {weibull: {shape: 2, scale: 9}}}\n"
FLEET += "plans: {none: {ageing: 1, cost: 0}}\nhorizon: 1\n"
ASSETS = "id,age,group,failure_cost\nA,1,a,5\n"
FEW_FAILURES = {
    "kind": "lifetime",
    "lifetime": {"weibull": "fit"},
    "records": [{"time": time, "event": 1} for time in (50, 70, 80, 90, 100, 120)],
    "preventive_cost": 1,
    "failure_cost": 9,
}


def shell(line):
    return subprocess.run(line, shell=True, capture_output=True, text=True, timeout=120)


def named(write, name):
    return write({"states": [name], "actions": {"run": {"transitions": {name: name}, "cost": 1}}})


def test_a_log_that_is_added_to_is_not_erased(write):
    write("before\n", "log")
    assert shell(f"{PROGRAM} check pump --format csv -o /dev/stdout >> log").returncode == 0
    assert Path("log").read_text().startswith("before\nstate,")


@pytest.mark.parametrize("fault", ["typo: 1\n", "plans: [\n", ""])
def test_no_scenario_s_input_is_overwritten_even_if_it_failed(cli, write, fault):
    write(ASSETS, "assets.csv")
    os.link("assets.csv", "same.csv")
    for target in ("assets.csv", "same.csv"):
        assert cli("solve", write(FLEET + fault, "bad.yaml"), "pump", "-o", target).code == 2
        assert Path(target).read_text() == ASSETS


def test_sigterm_leaves_no_draft(write, tmp_path):
    write(
        """
        import os, signal, sys
        from maintopt.cli import main, output
        output.write_csv = lambda *_, **__: os.kill(os.getpid(), signal.SIGTERM)
        sys.argv[1:] = ["check", "pump", "-o", "out.csv"]
        main.main()
        """,
        "program.py",
    )
    assert subprocess.run([sys.executable, "program.py"], timeout=120).returncode == 128 + signal.SIGTERM
    assert [path.name for path in tmp_path.iterdir()] == ["program.py"]


@pytest.mark.parametrize(
    ("words", "code"), [("check pump >&-", 2), ("check pump -o a.csv >&- 2>&-", 0), ("check - <&-", 2)]
)
def test_closed_streams_give_no_traceback(cli, words, code):
    done = shell(f"{PROGRAM} {words}")
    assert (done.returncode, "Traceback" in done.stderr) == (code, False)


@pytest.mark.parametrize("backend", ["module://matplotlib_inline.backend_inline", "inline"])
def test_a_backend_that_is_not_installed_does_no_harm(cli, backend):
    done = shell(f"MPLBACKEND={backend} {PROGRAM} solve bearing --plot a.png")
    assert (done.returncode, Path("a.png").exists()) == (0, True)


def test_control_characters_do_not_reach_a_terminal_through_csv(cli, write):
    name = named(write, "a\x1b[2Jb")
    assert "\x1b" not in cli("solve", name, "--format", "csv").out
    cli("solve", name, "-o", "a.csv")
    assert "a\x1b[2Jb" in Path("a.csv").read_text()


@pytest.mark.parametrize("plot", ["a.png", "a.svg", "a.pdf"])
def test_a_name_that_no_font_has_gets_one_warning(cli, write, monkeypatch, caplog, recwarn, plot):
    monkeypatch.setattr(figures, "_FONTS", ("DejaVu Sans", "Not Installed"))
    [warning] = [line for line in cli("solve", named(write, "良好"), "--plot", plot).err.splitlines() if "font" in line]
    assert all(words in warning for words in ("no font", "良", "好"))
    assert not caplog.records
    assert not [each for each in recwarn if "Glyph" in str(each.message)]


def test_a_later_font_is_used_for_what_the_default_lacks(cli, write, monkeypatch):
    monkeypatch.setattr(figures, "_FONTS", (*figures._FONTS[:1], "Not Installed", "STIXGeneral"))
    assert "no font" not in cli("solve", named(write, "の"), "--plot", "a.svg").err
    assert "STIXGeneral" in Path("a.svg").read_text()


def test_patterns_are_expanded_where_the_shell_does_not(cli, write):
    for name in ("b.yaml", "a.yaml"):
        write(Path(named(write, "s")).read_text(), name)
    assert [each["scenario"] for each in cli("check", "?.yaml", "--format", "json").json] == ["a.yaml", "b.yaml"]
    assert "2 files match" in cli("simulate", "?.yaml").err


def test_a_closed_pipe_on_windows_is_no_fault(monkeypatch):
    class Closed(io.StringIO):
        def flush(self):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    assert run(["check", "pump", "--format", "csv"]) == 0


def test_the_older_windows_console_is_written_to_directly(monkeypatch):
    class Console(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: True)
    monkeypatch.setattr(terminal.Console, "capture", None)
    terminal.write_blocks("A title", [], stream := Console())
    assert "A title" in stream.getvalue()


def test_running_out_of_memory_is_a_message(cli, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr("maintopt.kinds.base.Kind.check_options", exhaust)
    for sources in (["pump"], ["pump", "bearing"]):
        done = cli("solve", *sources)
        assert (done.code, "not enough memory" in done.err) == (3, True)


def test_progress_moves_on_a_terminal_and_makes_way_for_output(write):
    write(
        """
        import sys
        from maintopt.cli import flags, main, messages
        messages._QUIET_SECONDS, opened = 0.01, flags.load_with
        def slow(*words, **keys):
            input()
            messages.say("a notice")
            messages._line.report("[red]one\\x07 half", 0.5)
            input()
            return opened(*words, **keys)
        flags.load_with, sys.argv[1:] = slow, ["check", "pump"]
        main.main()
        """,
        "program.py",
    )
    ours, theirs = pty.openpty()
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": theirs}
    terminal = os.environ | {"TERM": "xterm", "NO_COLOR": "1", "COLUMNS": "80"}
    with subprocess.Popen([sys.executable, "program.py"], bufsize=0, env=terminal, **streams) as program:
        os.close(theirs)
        shown = b""
        for words, times in ((b"reading", 3), (b"50% [red]one half", 1)):
            while shown.count(words) < times:
                shown += os.read(ours, 4096)
            program.stdin.write(b"\n")
        with suppress(OSError):  # how Linux ends a terminal's output
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    erased = b"\x1b[1A\x1b[2K"
    assert len(set(re.findall(rb"([-|/\\]) \d:\d\d:\d\d", shown))) > 1
    assert erased + b"a notice\r\n" in shown
    assert (program.returncode, shown.endswith(erased)) == (0, True)


def test_a_warning_travels_into_every_output(cli, write):
    name, words = write(FEW_FAILURES), "6 failures"
    for command in ("solve", "fit", "check", "simulate"):
        assert words in cli(command, name, "--format", "json").json["warnings"][0]
    assert words in " ".join(cli("solve", name, "--plot", "a.svg").out.split())
    assert words in Path("a.svg").read_text()
    assert words in cli("solve", name, "--format", "csv").out.splitlines()[1]
    assert words in cli("report", name, "-o", "-").out.partition("</section>")[0]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_cuts_off_nothing_and_its_example_runs(cli, command):
    assert not any(line.endswith("...") and "Usage" not in line for line in cli("--help").out.splitlines())
    program, *words = shlex.split(cli(command, "--help").out.splitlines()[-1])
    assert (program, words[0], cli(*words).code) == ("maintopt", command, 0)


def test_a_shell_can_complete_commands_and_flags():
    asked = "_MAINTOPT_COMPLETE=complete_bash COMP_WORDS='{}' COMP_CWORD={} " + PROGRAM
    assert shell(asked.format("maintopt pl", 1)).stdout.split() == ["plan"]
    assert shell(asked.format("maintopt plan --reg", 2)).stdout.split() == ["--register"]


def test_a_list_of_valid_keys_is_whole(cli, write):
    error = cli("check", write(FEW_FAILURES | {"zzzz": 1})).err
    assert ("'register'" in error, "..." in error) == (True, False)
