"""Output files, which appear whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from maintopt.errors import InputError, Place

_DESCRIPTORS = ("/dev/fd/", "/dev/std", "/proc/")


def is_same_file(one: Path, other: Path) -> bool:
    """By identity, since links and file systems that ignore case give one file several paths."""
    with suppress(OSError, ValueError):
        return os.path.samefile(one, other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def is_open_as(path: Path, descriptor: int) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samestat(os.stat(path), os.fstat(descriptor))
    return False


def check_writable(path: Path) -> None:
    """Refuse before the work what could not be written after it."""
    if _is_stream(path):
        return
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path):
        raise InputError.at(Place(str(path)), "this is a folder. Name a file to write.")
    if not os.path.isdir(folder):
        raise InputError.at(Place(str(path)), "its folder does not exist. Create the folder first.")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise InputError.at(Place(str(path)), "there is no permission to write it. Choose another place.")


def _is_stream(path: Path) -> bool:
    """A device, a pipe, or a file that the shell has opened for this process. None of them can be replaced."""
    if not os.path.exists(path) or os.path.isdir(path):
        return False
    is_descriptor = os.path.abspath(path).startswith(_DESCRIPTORS)
    return is_descriptor or not os.path.isfile(path) or is_open_as(path, 1) or is_open_as(path, 2)


@contextmanager
def replacing(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """A stream whose content takes the place of `path` only once the block has ended well."""
    text: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": "", "errors": "backslashreplace"}
    suffix, target = "b" if binary else "", Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        if _is_stream(path):
            # Through the shell's own descriptor where there is one, so that `>> log` is added to and not erased.
            held = next((number for number in (1, 2) if is_open_as(path, number)), None)
            with open(
                path if held is None else os.dup(held), f"{'a' if held is None else 'w'}{suffix}", **text
            ) as stream:
                yield stream
            return
        with open(draft, f"w{suffix}", **text) as stream:
            yield stream
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except BrokenPipeError:
        pass  # the reader has all that it wants, as with `head`
    except OSError as error:
        remedy = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
        raise InputError.at(Place(str(path)), f"it cannot be written: {error.strerror or error}.{remedy}") from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
