"""Blocks as rich tables."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from maintopt.reports.format import printable
from maintopt.reports.tables import Block, Caution, Headline, Note, Table

_GAP = 2  # between columns
_NARROWEST = 4
_LONGEST_WORD = 30  # that is broken only as a last resort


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
    if block.full_title:
        console.print(_text(block.full_title, "bold"))
    console.print(_laid_out(block, console.width), crop=False)
    if block.full_caption:
        console.print(_text(block.full_caption, "dim"))


def _laid_out(block: Table, room: int) -> RichTable:
    """Words give way first, since an id, a number or a date that is broken over two lines is easily misread.

    Where that is not enough, the table is wider than the `room`.
    """
    rows, headings = block.worded_rows(), block.header or [""] * len(block.shown)
    widths, words, least = [], [], []
    for index, (column, side) in enumerate(zip(block.shown, block.align, strict=True)):
        heading, *cells = map(printable, (headings[index], *(row[index] for row in rows)))
        unbroken = cells if column.name == "id" else " ".join(cells).split() if side == "r" else []
        widths.append(_widest([heading, *cells]))
        least.append(max(_widest(unbroken), min(widths[-1], _NARROWEST)))
        words.append(max(least[-1], min(_widest(" ".join([heading, *cells]).split()), _LONGEST_WORD)))
    room -= _GAP * len(widths)
    for floors in (words, least) if sum(least) <= room else (words,):
        while sum(widths) > room and widths != floors:
            widths[max(range(len(widths)), key=lambda index: widths[index] * (widths[index] > floors[index]))] -= 1
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, show_header=bool(block.header), collapse_padding=True)
    table.width = sum(widths) + _GAP * len(widths)
    for heading, side, width in zip(headings, block.align, widths, strict=True):
        table.add_column(_text(heading), justify="right" if side == "r" else "left", overflow="fold", width=width)
    for row in rows:
        table.add_row(*map(_text, row))
    return table


def _widest(texts: Iterable[str]) -> int:
    return max(map(cell_len, texts), default=1) or 1


def _text(text: str, style: str = "") -> Text:
    """A Text is never read as markup, so users' names stay as typed."""
    return Text(printable(text), style)
