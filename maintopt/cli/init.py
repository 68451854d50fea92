"""maintopt init"""

import filecmp
import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from maintopt.cli import flags
from maintopt.cli.messages import notice
from maintopt.cli.opening import LOCAL_SCENARIO
from maintopt.errors import InputError, Place
from maintopt.inputs.files import MAX_DATA_BYTES, example_paths, read_bytes
from maintopt.reports.files import check_writable, replacing
from maintopt.studies.examples import example_files


class Holds(StrEnum):
    LIVES = "lives"
    WORK_ORDERS = "work-orders"
    RATINGS = "ratings"
    LEVELS = "levels"


def command(
    example: Annotated[
        str,
        typer.Argument(metavar="[EXAMPLE|FILE]", help="See `maintopt examples`. Or your records, as .csv or .xlsx."),
    ] = "pump",
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Where.")] = Path(LOCAL_SCENARIO),
    holds: Annotated[Holds | None, typer.Option("--as", help="What FILE holds, if that is not recognised.")] = None,
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Write a commented scenario to start from, or one for your records. No file is ever overwritten."""
    if holds or (example not in example_paths() and (Path(example).suffix or os.path.isfile(example))):
        _draft(example, output, holds, quiet)
    else:
        _copy(example, output, quiet)


def _draft(file: str, output: Path, holds: Holds | None, quiet: bool) -> None:
    from maintopt.studies.drafting.writing import draft_scenario

    if Path(file).suffix.lower() in (".yaml", ".yml"):
        raise InputError.at(Place(file), "this takes an example's name, or records. Name the new scenario with -o.")
    data = read_bytes(Path(file), MAX_DATA_BYTES, Place(file))
    _check_new(output)
    try:
        path = file if os.path.isabs(file) else os.path.relpath(os.path.realpath(file), output.parent.resolve())
    except ValueError:  # another drive
        path = os.path.abspath(file)
    draft = draft_scenario(file, data, Path(path).as_posix(), holds)
    with replacing(output) as stream:
        stream.writelines(f"{line}\n" for line in draft.lines)
    notice(f"Wrote {output}. It reads {file} as {draft.holds}{'' if holds else '; if that is wrong, use --as'}.", quiet)
    numbered = list(enumerate(draft.lines, 1))
    for title, items in (
        ("Fill in", [(number, line) for number, line in numbered if line.is_open]),
        ("Check these guesses", [(number, line) for number, line in numbered if line.is_guess]),
    ):
        listed = "".join(f"\n  line {number}: {line.summary}" for number, line in items)
        notice(f"{title}:{listed}", quiet or not items)
    notice(f"Then run: maintopt solve{_named(output)}{draft.flags}", quiet)


def _check_new(target: Path) -> None:
    if os.path.lexists(target):
        raise InputError.at(Place(str(target)), "it already exists. Move it, or choose another place with -o.")
    check_writable(target)


def _named(output: Path) -> str:
    return "" if output == Path(LOCAL_SCENARIO) else f" {output}"


def _copy(example: str, output: Path, quiet: bool) -> None:
    scenario, *data = example_files(example)
    copies = {output.parent / path.name: path for path in data} | {output: scenario}
    for target, source in list(copies.items()):
        if target != output and target.is_file() and filecmp.cmp(target, source, shallow=False):
            del copies[target]
        else:
            _check_new(target)
    for target, source in copies.items():
        with replacing(target, binary=True) as stream:
            stream.write(source.read_bytes())
    notice(f"Wrote {', '.join(map(str, reversed(copies)))}. Edit it, then run: maintopt solve{_named(output)}", quiet)
