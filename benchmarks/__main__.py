import contextlib
import sys
import tempfile

from benchmarks import (
    commands,
    degradation,
    exports,
    formulas,
    large_models,
    lives,
    programme,
    readings,
    shutdowns,
    systems,
    tables,
    waits,
    wear_fits,
)
from benchmarks.measure import THREADS

SUITES = (
    large_models.SUITES
    | commands.SUITES
    | exports.SUITES
    | formulas.SUITES
    | waits.SUITES
    | degradation.SUITES
    | programme.SUITES
    | shutdowns.SUITES
    | systems.SUITES
    | lives.SUITES
    | readings.SUITES
    | tables.SUITES
    | wear_fits.SUITES
)

if unknown := set(sys.argv[1:]) - set(SUITES):
    sys.exit(f"There is no suite {', '.join(sorted(unknown))}. There are: {', '.join(SUITES)}.")
print(f"Every contender may use {THREADS} threads.\n")
print("| job | maintopt | against | result | target |\n| --- | --- | --- | --- | --- |", flush=True)
for name in sys.argv[1:] or SUITES:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for line in SUITES[name]():
            verdict = line.target + ("" if line.met else ", **missed**")
            print(f"| {line.job} | {line.ours} | {line.against} | {line.result} | {verdict} |", flush=True)
