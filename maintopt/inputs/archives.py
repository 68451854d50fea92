"""Opening the zip archives that .xlsx and .npz files are, without trusting them."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from maintopt.errors import InputError, Place

MAX_UNPACKED_BYTES = 2 * 1024**3
# Real workbooks and matrices shrink far less than this; a run of one byte shrinks a thousandfold.
MAX_EXPANSION = 400
_ALWAYS_ALLOWED_BYTES = 64 * 1024**2
_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of two fields, after which the content starts


@contextmanager
def refusing_damage(file: str, what: str, remedy: str) -> Iterator[None]:
    """Report any failure of a library's decoder as damage: on broken bytes they raise errors of every type."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # as Rust code raises
            raise
        raise InputError.at(Place(file), f"this is not {what}, or it is damaged. {remedy}") from None


def open_archive(file: str, data: bytes) -> zipfile.ZipFile:
    """The archive, if it unpacks to a sane size. zipfile never yields more than the size that a member declares."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(member.file_size for member in archive.infolist())
    limit = min(MAX_UNPACKED_BYTES, max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * len(data)))
    if unpacked > limit:
        raise InputError.at(
            Place(file),
            f"this file unpacks to {unpacked / 1024**2:,.0f} MB, past the limit of {limit / 1024**2:,.0f} MB "
            "for a file of its size. Save the data as .csv, or without compression.",
        )
    return archive


def member_bytes(archive: zipfile.ZipFile, data: bytes, name: str) -> bytes | memoryview:
    """As `archive.read`, but a member that is not compressed is a view of `data`, which holds the archive."""
    member = archive.getinfo(name)
    if member.compress_type != zipfile.ZIP_STORED:
        return archive.read(name)
    start = member.header_offset + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack_from(data, member.header_offset))
    view = memoryview(data)[start : start + member.file_size]
    if zlib.crc32(view) != member.CRC:
        raise zipfile.BadZipFile(f"the checksum of {name} is wrong")
    return view
