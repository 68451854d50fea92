"""The `maintopt` program: which command runs, and with what exit code it ends."""

from __future__ import annotations

import gc
import io
import os
import sys
from collections.abc import Callable, Sequence

import typer

from maintopt import caller
from maintopt.cli.flags import Version
from maintopt.cli.messages import INTERRUPTED, report_failure
from maintopt.errors import MaintoptError

COMMANDS = ("solve", "plan", "sweep", "pareto", "simulate", "fit", "report", "check", "init", "examples", "schema")


def _program(version: Version = False) -> None:
    """What to repair, when to inspect, what it costs and what it saves. Start with `maintopt init`."""


def _command(name: str) -> Callable[..., None]:
    match name:
        case "solve":
            from maintopt.cli.solve import command as solve

            return solve
        case "plan":
            from maintopt.cli.plan import command as plan

            return plan
        case "sweep":
            from maintopt.cli.sweep import command as sweep

            return sweep
        case "pareto":
            from maintopt.cli.pareto import command as pareto

            return pareto
        case "simulate":
            from maintopt.cli.simulate import command as simulate

            return simulate
        case "fit":
            from maintopt.cli.fit import command as fit

            return fit
        case "report":
            from maintopt.cli.report import command as report

            return report
        case "check":
            from maintopt.cli.check import command as check

            return check
        case "init":
            from maintopt.cli.init import command as init

            return init
        case "examples":
            from maintopt.cli.examples import command as examples

            return examples
        case "schema":
            from maintopt.cli.schema import command as schema

            return schema
    raise ValueError(name)


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    for name in commands:
        app.command(name)(_command(name))
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and give its exit code."""
    # Only the command that was asked for is imported.
    commands = arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS
    try:
        with caller.from_command_line():
            build_app(commands)(list(arguments), prog_name="maintopt")
    except SystemExit as stop:
        return int(stop.code or 0)
    except MaintoptError as error:
        return report_failure(error)
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe gets UTF-8 whatever the locale, as a file does.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    # Most objects made here last until the end, so collecting often would only slow a short job down.
    gc.set_threshold(100_000)
    code = run(sys.argv[1:])
    gc.freeze()
    try:
        sys.stdout.flush()
    except OSError:
        # The reader has gone, as `head` does. Python would complain again while shutting down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)
