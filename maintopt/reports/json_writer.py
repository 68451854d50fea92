"""Strict JSON, written as it is made so that a long list never has to be held."""

from __future__ import annotations

import dataclasses
import datetime
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TextIO

import numpy as np


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else list(value)


# A NaN or an infinity is a bug in the view, which should have given None, so it raises.
_encode = json.JSONEncoder(allow_nan=False, default=_plain).encode


def write_json(document: Mapping[str, Any] | Iterable[Mapping[str, Any]], stream: TextIO) -> None:
    """One document, or a list of them: a line for each field, and for each item of a field that is a list."""
    if isinstance(document, Mapping):
        stream.writelines(_object(document, ""))
    else:
        stream.writelines(_lines("[]", (_object(each, "  ") for each in document), ""))
    stream.write("\n")


def _object(document: Mapping[str, Any], indent: str) -> Iterator[str]:
    return _lines("{}", (_field(name, value, indent + "  ") for name, value in document.items()), indent)


def _field(name: str, value: Any, indent: str) -> Iterator[str]:
    yield f"{_encode(name)}: "
    if isinstance(value, Iterator | list | tuple):
        yield from _lines("[]", ((_encode(item),) for item in value), indent)
    elif isinstance(value, dict):
        yield from _lines("{}", ((f"{_encode(key)}: {_encode(item)}",) for key, item in value.items()), indent)
    else:
        yield _encode(value)


def _lines(brackets: str, items: Iterable[Iterable[str]], indent: str) -> Iterator[str]:
    yield brackets[0]
    separator = ""
    for item in items:
        yield f"{separator}\n{indent}  "
        yield from item
        separator = ","
    yield f"\n{indent}{brackets[1]}" if separator else brackets[1]
