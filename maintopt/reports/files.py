"""Output files, which appear whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from maintopt.errors import InputError, Place


def check_writable(path: Path) -> None:
    """Refuse before the work what could not be written after it."""
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path):
        raise InputError.at(Place(str(path)), "this is a folder. Name a file to write.")
    if not os.path.isdir(folder):
        raise InputError.at(Place(str(path)), "its folder does not exist. Create the folder first.")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise InputError.at(Place(str(path)), "there is no permission to write it. Choose another place.")


@contextmanager
def replacing(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream whose content takes the place of `path` only once the block has ended well."""
    text: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": "", "errors": "backslashreplace"}
    # A device or pipe, such as /dev/stdout, cannot be replaced, and is written as it is.
    is_device = os.path.exists(path) and not os.path.isfile(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        with open(path if is_device else draft, "wb" if binary else "w", **text) as stream:
            yield stream
        if not is_device:
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except OSError as error:
        raise InputError.at(Place(str(path)), f"it cannot be written: {error.strerror or error}.") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
