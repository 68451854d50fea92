"""Blocks as rich tables."""

from __future__ import annotations

import os
from collections.abc import Iterable
from itertools import zip_longest
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from maintopt.reports.format import printable
from maintopt.reports.tables import Block, Caution, Headline, Note, Table


def write_blocks(title: str, blocks: Iterable[Block], stream: TextIO) -> None:
    on_terminal = stream.isatty()
    # Off a terminal the width is fixed, so that the same input gives the same bytes.
    console = Console(
        file=stream,
        width=None if on_terminal else 80,
        force_terminal=on_terminal,
        legacy_windows=None if on_terminal else False,
        color_system="auto" if on_terminal and not os.environ.get("NO_COLOR") else None,
    )
    if on_terminal:
        # Straight to the console, since the older one of Windows is coloured by calls and not by codes.
        _print_all(console, title, blocks)
        return
    with console.capture() as captured:
        _print_all(console, title, blocks)
    stream.writelines(line.rstrip() + "\n" for line in captured.get().splitlines())


def _print_all(console: Console, title: str, blocks: Iterable[Block]) -> None:
    console.print(_text(title, "bold"))
    previous: Block | None = None
    for block in blocks:
        if previous is not None and not (isinstance(block, Note | Caution) and type(block) is type(previous)):
            console.print()
        _print_block(console, block)
        previous = block


def _print_block(console: Console, block: Block) -> None:
    if isinstance(block, Caution):
        console.print(_text(f"Warning: {block.text}", "yellow"))
        return
    if not isinstance(block, Table):
        style = "bold green" if isinstance(block, Headline) else "dim" if isinstance(block, Note) else ""
        console.print(_text(block.text, style))
        return
    rows = block.worded_rows()
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, show_header=bool(block.header), collapse_padding=True)
    for index, (side, words) in enumerate(zip_longest(block.align, block.header, fillvalue="")):
        heading = _text(words)
        # Words give way first, since a number or a date that is broken over two lines is easily misread.
        longest = max((len(word) for row in rows for word in row[index].split()), default=0) if side == "r" else None
        table.add_column(heading, justify="right" if side == "r" else "left", overflow="fold", min_width=longest)
    for row in rows:
        table.add_row(*map(_text, row))
    if block.full_title:
        console.print(_text(block.full_title, "bold"))
    console.print(table)
    if block.full_caption:
        console.print(_text(block.full_caption, "dim"))


def _text(text: str, style: str = "") -> Text:
    """A Text is never read as markup, so users' names stay as typed."""
    return Text(printable(text), style)
