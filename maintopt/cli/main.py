"""The `maintopt` program: which command runs, and with what exit code it ends."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence
from functools import partial

from maintopt.base.memory import is_out_of_memory
from maintopt.base.supervisor import supervise
from maintopt.cli.messages import (
    INTERRUPTED,
    MORE_MEMORY,
    OUT_OF_MEMORY,
    end_progress,
    erase_progress,
    finish_streams,
    prepare_streams,
    report_failure,
    say,
)
from maintopt.errors import MaintoptError, NoAnswerError, from_command_line

_STOPS = (signal.SIGINT, signal.SIGTERM, *(() if sys.platform == "win32" else (signal.SIGHUP,)))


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
    except BaseException as error:
        if not is_out_of_memory(error):
            raise
        return report_failure(NoAnswerError(OUT_OF_MEMORY))
    finally:
        end_progress()
    return 0


def _say_nothing(*_: object) -> None:
    pass


def _stop(number: int, frame: object) -> None:
    """Leave by an exception, so that drafts of files are removed and a sweep keeps its checkpoint."""
    # What is broken off may complain, as a zip file does.
    sys.excepthook = sys.unraisablehook = threading.excepthook = _say_nothing
    if sys.platform == "linux":  # where Ctrl-C comes twice: from the terminal, and from the supervisor
        for each in _STOPS:
            signal.signal(each, signal.SIG_IGN)
    raise SystemExit(128 + number)


def _code_after(stop: int, code: int) -> int:
    """The exit code of supervised work."""
    import resource

    if code < 0:
        erase_progress()
    if stop:
        return 128 + stop
    is_limited = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
    # OpenBLAS interrupts its own process if it has no room for a thread.
    if code in (-signal.SIGKILL, -signal.SIGABRT) or (is_limited and code in (-signal.SIGSEGV, INTERRUPTED)):
        return report_failure(NoAnswerError(f"The job was broken off, most likely for lack of memory. {MORE_MEMORY}"))
    if code < 0:
        say(f"error: the job was broken off: {signal.strsignal(-code)}.")
    return code if code >= 0 else 128 - code


def main() -> None:
    prepare_streams()
    stops = [number for number in _STOPS if signal.getsignal(number) != signal.SIG_IGN]  # as `nohup` may ask
    for number in stops:
        signal.signal(number, _stop)
    if ended := supervise(stops):
        os._exit(_code_after(*ended))
    for number in stops if sys.platform != "win32" else ():
        os.register_at_fork(after_in_child=partial(signal.signal, number, signal.SIG_DFL))
    # Most objects made here last until the end, so collecting often would only slow a short job down.
    gc.set_threshold(100_000)
    code = run(sys.argv[1:])
    gc.freeze()
    finish_streams()
    sys.exit(code)
