"""The `maintopt` program: which command runs, and with what exit code it ends."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial

from maintopt.cli.messages import (
    INTERRUPTED,
    OUT_OF_MEMORY,
    end_progress,
    finish_streams,
    prepare_streams,
    report_failure,
)
from maintopt.errors import MaintoptError, NoAnswerError, from_command_line


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and give its exit code."""
    try:
        # Imported here, so that Ctrl-C is handled and the collector is tuned while numpy loads.
        from maintopt.cli.commands import COMMANDS, build_app

        # Only the command that was asked for is built, which saves time at the start.
        names = arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS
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
