"""Record what every command answers for every bundled example, and show what a change does to it.

    python tools/freeze.py record FOLDER     before the change
    python tools/freeze.py compare FOLDER    after it: prints a diff, and exits with 1 if there is one

Names of examples after the folder limit the work to those.
"""

import difflib
import io
import sys
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import yaml

from maintopt.cli.main import run

EXAMPLES = Path(__file__).parents[1] / "scenarios"
FORMATS = ("json", "csv", "table")
COMMANDS = (
    ["solve"],
    ["plan", "--as-of", "2026-09-01"],
    ["pareto"],
    ["simulate", "--runs", "200"],
    ["fit"],
    ["check"],
)


def command_lines(example: Path) -> Iterator[list[str]]:
    """Every command in every format. The sweep moves the example's first numeric parameter by a tenth."""
    parameters = yaml.safe_load(example.read_text(encoding="utf-8")).get("parameters") or {}
    numbers = [(name, value) for name, value in parameters.items() if isinstance(value, int | float)]
    sweeps = [["sweep", "--param", f"{name}={0.9 * value:g},{value:g}"] for name, value in numbers[:1]]
    for command, *options in (*COMMANDS, *sweeps):
        for format in FORMATS:
            yield [command, example.stem, *options, "--format", format]


def transcript(arguments: list[str]) -> str:
    """The exit code and both streams of one command line."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = run(arguments)
    return f"exit {code}\n{err.getvalue()}---\n{out.getvalue()}"


def main(action: str, folder: str, *names: str) -> int:
    Path(folder).mkdir(parents=True, exist_ok=True)
    changed = 0
    for example in sorted(EXAMPLES.glob("*.yaml")):
        for arguments in command_lines(example) if example.stem in (names or [example.stem]) else ():
            path = Path(folder, f"{example.stem}.{arguments[0]}.{arguments[-1]}.txt")
            text = transcript(arguments)
            if action == "record":
                path.write_text(text, encoding="utf-8")
            elif text != (frozen := path.read_text(encoding="utf-8")):
                changed += 1
                lines = frozen.splitlines(keepends=True), text.splitlines(keepends=True)
                sys.stdout.writelines(difflib.unified_diff(*lines, path.name, " ".join(arguments), n=1))
    return int(changed > 0)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
