"""The words of a .pomdp file, each with its line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

HEADS = ("discount", "values", "states", "actions", "observations", "start", "T", "O", "R")

_COMMENT = re.compile("#[^\n]*")
_HEAD = re.compile(rf"(?<![^\s:])({'|'.join(HEADS)}|start[ \t]+(?:include|exclude))[ \t]*:")


@dataclass(frozen=True)
class Statement:
    """`T: run : good 0.9 0.1` has the head T, the subjects run and good, and two values."""

    head: str
    line: int
    subjects: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    value_lines: list[int] = field(default_factory=list)


def statements(text: str) -> Iterator[Statement]:
    """Whatever stands before the first is a statement with no head."""
    text = _COMMENT.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    head, line, begin = "", 1, 0
    for found in _HEAD.finditer(text):
        # A state may be called T, and then comes after a colon.
        if not text[begin : found.start()].strip(" \t") and head in ("T", "O", "R"):
            continue
        if text[max(found.start() - 80, 0) : found.start()].rstrip(" \t").endswith(":") and head in ("T", "O", "R"):
            continue
        body = text[begin : found.start()]
        if head or body.strip():
            yield _statement(head, line, body)
        head, line, begin = " ".join(found.group(1).split()), line + body.count("\n"), found.end()
    if head or text.strip():
        yield _statement(head, line, text[begin:])


def _statement(head: str, line: int, body: str) -> Statement:
    found, is_subject = Statement(head, line), head in ("T", "O", "R")
    for number, row in enumerate(body.split("\n"), line):
        words = row.replace(":", " : ").split()
        if not is_subject and ":" not in row:
            found.values.extend(words)
            found.value_lines.extend([number] * len(words))
            continue
        for word in words:
            if is_subject:
                found.subjects.append(word)
                is_subject = False
            elif word == ":" and found.subjects and not found.values:
                is_subject = True
            else:
                found.values.append(word)
                found.value_lines.append(number)
    return found
