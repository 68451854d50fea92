"""Running one contender in a process of its own, and a line of the table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
THREADS = str(os.cpu_count())
# Any override of the BLAS kernel is dropped, so that every contender runs on the best one for the processor.
_ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
_ENVIRONMENT |= {f"{library}_NUM_THREADS": THREADS for library in ("OMP", "OPENBLAS", "NUMBA")}
_ENVIRONMENT |= {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
# Linux counts a parent's memory in its child's peak, so each contender is started by a small process.
_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, [sys.executable, *sys.argv[2:]]), 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - began} {usage.ru_maxrss} {os.waitstatus_to_exitcode(status)}")
"""


@dataclass(frozen=True)
class Run:
    seconds: float  # the whole process
    megabytes: float
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out[self.out.index("{") :])


@dataclass(frozen=True)
class Line:
    job: str
    ours: str
    against: str
    result: str
    target: str
    met: bool


def python(*arguments, repeats=1, may_fail=False):
    """The quickest of some runs."""
    runs = []
    for _ in range(repeats):
        with tempfile.NamedTemporaryFile("r") as figures:
            command = [sys.executable, "-S", "-c", _LAUNCHER, figures.name, *map(str, arguments)]
            done = subprocess.run(command, env=_ENVIRONMENT, capture_output=True, text=True, check=True)
            seconds, peak, code = figures.read().split()
        megabytes = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
        runs.append(Run(float(seconds), megabytes, int(code), done.stdout, done.stderr))
        if runs[-1].code and not may_fail:
            raise RuntimeError(f"{arguments} failed:\n{done.stderr[-2000:]}")
    return min(runs, key=lambda run: run.seconds)


def maintopt(*arguments, repeats=1):
    return python("-m", "maintopt", *arguments, repeats=repeats)


def script(name, *arguments, **options):
    return python("-m", f"benchmarks.scripts.{name}", *arguments, **options)


def quickest(work, repeats=7):
    """The least time of some calls in this process, and the last one's result. Long ones are not repeated."""
    times = []
    while len(times) < repeats and sum(times) < 8:
        result, began = None, time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def saved(scenario, name="scenario.yaml"):
    Path(name).write_text(json.dumps(scenario))
    return name


def agree(ours, theirs, tolerance, what):
    if not abs(ours - theirs) <= tolerance * abs(ours):
        raise RuntimeError(f"{what}: the answers differ, {ours} against {theirs}")


def cost(seconds, megabytes=None):
    return f"{seconds:.3g} s" + (f", {megabytes:,.0f} MB" if megabytes else "")


def faster(job, ours, peer, theirs, least):
    """`ours` and `theirs` are seconds and, perhaps, megabytes."""
    ratio = theirs[0] / ours[0]
    return Line(
        job,
        cost(*ours),
        f"{peer}: {cost(*theirs)}",
        f"{ratio:.3g}x as fast" if ratio < 100 else f"{ratio:,.0f}x as fast",
        f"{least:g}x",
        ratio >= least,
    )


def scales(job, large, small_name, small, most):
    ratio = large[0] / small[0]
    against = f"{small_name}: {cost(*small)}"
    return Line(job, cost(*large), against, f"{ratio:.3g}x the time", f"at most {most:g}x", ratio <= most)


def fits(job, run, most):
    figures = cost(run.seconds, run.megabytes)
    return Line(job, figures, "", f"{run.megabytes:,.0f} MB", f"under {most:,} MB", run.megabytes < most)
