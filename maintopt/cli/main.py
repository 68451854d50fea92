"""The `maintopt` program: which command runs, and with what exit code it ends."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial

import typer

from maintopt import caller
from maintopt.cli.flags import Version
from maintopt.cli.messages import INTERRUPTED, OUT_OF_MEMORY, report_failure
from maintopt.cli.progress import end_progress
from maintopt.cli.streams import finish_streams, prepare_streams
from maintopt.errors import MaintoptError, NoAnswerError

# Each command's line in the list of all, and the rest of its example.
_ABOUT = {
    "solve": ("The best policy, what it costs and what it saves.", "pump --set wear=0.2 -o pump.xlsx"),
    "plan": ("The work list for named assets, most urgent first.", "work-orders --as-of 2026-09-01 -o work.xlsx"),
    "sweep": ("How the answer moves with a parameter.", "pump --param overhaul=1000:5000:500 --refine"),
    "pareto": ("What each extra unit of money buys.", "fleet --budget 200000 --worklist work.csv"),
    "simulate": ("A forecast by period, with percentiles.", 'pump --duration "5 years" --assets 12'),
    "fit": ("Lifetimes and wear, estimated from records.", "lifetime-records --plot fit.png"),
    "report": ("A page for the person who signs the budget.", "pump --assets 12 -o report.html"),
    "check": ("Validate scenarios without solving.", "pump"),
    "init": ("Write a scenario for your export, or from an example.", "pump -o pump.yaml"),
    "examples": ("List the bundled examples.", "--format csv"),
    "schema": ("The JSON Schema of a scenario, for editors.", "-o maintopt.schema.json"),
}
COMMANDS = tuple(_ABOUT)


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
        add_completion=len(commands) > 1,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_program)
    for name in commands:
        app.command(name, short_help=_ABOUT[name][0], epilog=f"\b\nExample:\n  maintopt {name} {_ABOUT[name][1]}")(
            _command(name)
        )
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
