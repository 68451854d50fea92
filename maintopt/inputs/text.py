"""Bytes to text, in the encodings that editors and spreadsheets save."""

import codecs

from maintopt.errors import InputError, Place

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(file: str, data: bytes) -> str:
    """The text of a file, with `\\n` ending every line."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Old Windows tools end a file with Ctrl-Z; some write the byte order mark twice.
            return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError.at(
        Place(file), "this is not text in UTF-8, UTF-16 with a byte order mark, or Windows-1252. Save it as UTF-8."
    )
