"""Bytes to text, in the encodings that editors and spreadsheets save."""

import codecs

from maintopt.errors import InputError, Place, Problems

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
# Given every code page to choose from, chardet misses half of the small tables in Windows-1252.
_ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250", "gb18030")
# It gives a draw to Windows-1250, which would turn each pound sign of a table into a Polish letter.
_ODDS: dict[str | None, float] = {"Windows-1252": 1.05}
_PLAIN_BYTES = bytes(range(1, 128))
_BYTES_OF_CONTEXT = 16


def decode(file: str, data: bytes, remedy: str = "Save it as UTF-8.") -> str:
    """The text of a file, with `\\n` ending every line."""
    text = _text_in("utf-8", data)  # most files are spared the import of chardet
    if text is None and not data.startswith(codecs.BOM_UTF8) and (encoding := _detected(data)):
        text = _text_in(encoding, data)
    if text is None:
        message = f"this is not text in UTF-8, UTF-16, Windows-1252, Windows-1250 or GB18030. {remedy}"
        raise InputError.at(Place(file), message)
    return _with_plain_ends(text)


def decode_table(file: str, data: bytes, encoding: str | None, problems: Problems) -> str:
    """As `decode`, but in the `encoding` that the scenario gives, unless the file has a byte order mark."""
    if encoding is None or data.startswith(_MARKS):
        return decode(file, data, "Save it as UTF-8, or name its code page beside `file`, as in `encoding: cp1251`.")
    return _as_stated(file, data, encoding, problems)


def is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(name).name not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape")


def _text_in(encoding: str, data: bytes) -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else text


def _detected(data: bytes) -> str | None:
    import chardet

    # chardet weighs only the first 16 kB that it is given, and a long start in ASCII would tell it nothing.
    telling = data[-len(data.lstrip(_PLAIN_BYTES)) - _BYTES_OF_CONTEXT :]
    found = chardet.detect_all(telling, ignore_threshold=True, max_bytes=len(telling), include_encodings=_ENCODINGS)
    return max(found, key=lambda each: each["confidence"] * _ODDS.get(each["encoding"], 1))["encoding"]


def _as_stated(file: str, data: bytes, encoding: str, problems: Problems) -> str:
    remedy = "Correct `encoding`, or leave it out."
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, error.start) + 1 if isinstance(error, UnicodeDecodeError) else None
        raise InputError.at(Place(file, line), f"this is not text in {encoding}. {remedy}") from None
    if "\0" in text:
        raise InputError.at(Place(file), f"this is not text in {encoding}. {remedy}")
    if not data.isascii() and text != (as_utf8 := data.decode(errors="ignore")) and as_utf8.encode() == data:
        problems.warn(Place(file), f"this is read as {encoding}, but it looks like UTF-8. {remedy}")
    return _with_plain_ends(text)


def _with_plain_ends(text: str) -> str:
    # Old Windows tools end a file with Ctrl-Z; some write the byte order mark twice.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
