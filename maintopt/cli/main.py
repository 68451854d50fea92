"""The `maintopt` program: which command runs, and with what exit code it ends."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial

import typer

from maintopt.cli import commands
from maintopt.cli.flags import Version
from maintopt.cli.output import (
    INTERRUPTED,
    OUT_OF_MEMORY,
    end_progress,
    finish_streams,
    prepare_streams,
    report_failure,
)
from maintopt.errors import MaintoptError, NoAnswerError, from_command_line

# Each command's function, its line in the list of all, and the rest of its example.
_COMMANDS: dict[str, tuple[Callable[..., None], str, str]] = {
    "solve": (
        commands.solve_command,
        "The best policy, what it costs and what it saves.",
        "pump --set wear=0.2 -o pump.xlsx",
    ),
    "plan": (
        commands.plan_command,
        "The work list for named assets, most urgent first.",
        "work-orders --as-of 2026-09-01 -o work.xlsx",
    ),
    "sweep": (
        commands.sweep_command,
        "How the answer moves with a parameter.",
        "pump --param overhaul=1000:5000:500 --refine",
    ),
    "pareto": (
        commands.pareto_command,
        "What each extra unit of money buys.",
        "fleet --budget 200000 --worklist work.csv",
    ),
    "simulate": (
        commands.simulate_command,
        "A forecast by period, with percentiles.",
        'pump --duration "5 years" --assets 12',
    ),
    "fit": (commands.fit_command, "Lifetimes and wear, estimated from records.", "lifetime-records --plot fit.png"),
    "report": (
        commands.report_command,
        "A page for the person who signs the budget.",
        "pump --assets 12 -o report.html",
    ),
    "check": (commands.check_command, "Validate scenarios without solving.", "pump"),
    "init": (commands.init_command, "Write a scenario for your export, or from an example.", "pump -o pump.yaml"),
    "examples": (commands.examples_command, "List the bundled examples.", "--format csv"),
    "schema": (commands.schema_command, "The JSON Schema of a scenario, for editors.", "-o maintopt.schema.json"),
}
COMMANDS = tuple(_COMMANDS)


def _program(version: Version = False) -> None:
    """What to repair, when to inspect, what it costs and what it saves. Start with `maintopt init`."""


def build_app(names: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=len(names) > 1,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    for name in names:
        function, summary, example = _COMMANDS[name]
        app.command(name, short_help=summary, epilog=f"\b\nExample:\n  maintopt {name} {example}")(function)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and give its exit code."""
    # Only the command that was asked for is built, which saves time at the start.
    names = arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS
    try:
        with from_command_line():
            build_app(names)(list(arguments), prog_name="maintopt")
    except SystemExit as stop:
        return int(stop.code or 0)
    except MaintoptError as error:
        return report_failure(error)
    except KeyboardInterrupt:
        return INTERRUPTED
    except MemoryError:
        return report_failure(NoAnswerError(OUT_OF_MEMORY))
    finally:
        end_progress()
    return 0


def _terminate(number: int, frame: object) -> None:
    """Leave by an exception, so that drafts of files are removed and a sweep keeps its checkpoint."""
    raise SystemExit(128 + number)


def main() -> None:
    prepare_streams()
    for number in (signal.SIGTERM,) if sys.platform == "win32" else (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # `nohup` has asked for another way
            signal.signal(number, _terminate)
            if sys.platform != "win32":
                os.register_at_fork(after_in_child=partial(signal.signal, number, signal.SIG_DFL))
    # Most objects made here last until the end, so collecting often would only slow a short job down.
    gc.set_threshold(100_000)
    code = run(sys.argv[1:])
    gc.freeze()
    finish_streams()
    sys.exit(code)
