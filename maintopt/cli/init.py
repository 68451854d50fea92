"""maintopt init"""

import filecmp
import os
from pathlib import Path
from typing import Annotated

import typer

from maintopt.cli import flags
from maintopt.cli.messages import notice
from maintopt.cli.opening import LOCAL_SCENARIO
from maintopt.errors import InputError, Place
from maintopt.reports.files import check_writable, replacing
from maintopt.studies.examples import example_files


def command(
    example: Annotated[str, typer.Argument(metavar="[EXAMPLE]", help="See `maintopt examples`.")] = "pump",
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Where.")] = Path(LOCAL_SCENARIO),
    quiet: flags.Quiet = False,
    version: flags.Version = False,
) -> None:
    """Write a commented scenario to start from. No file is ever overwritten."""
    scenario, *data = example_files(example)
    copies = {output.parent / path.name: path for path in data} | {output: scenario}
    for target, source in list(copies.items()):
        if target != output and target.is_file() and filecmp.cmp(target, source, shallow=False):
            del copies[target]
        elif os.path.lexists(target):
            raise InputError.at(Place(str(target)), "it already exists. Move it, or choose another place with -o.")
        check_writable(target)
    for target, source in copies.items():
        with replacing(target, binary=True) as stream:
            stream.write(source.read_bytes())
    named = "" if output == Path(LOCAL_SCENARIO) else f" {output}"
    notice(f"Wrote {', '.join(map(str, reversed(copies)))}. Edit it, then run: maintopt solve{named}", quiet)
