"""Bytes to text, in the encodings that editors and spreadsheets save."""

import codecs
import re

from maintopt.errors import InputError, Place, Problems, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other code pages look like when they are taken for Windows-1252.
_ODD_LETTERS = (
    r"[À-ÖØ-öø-ÿ]{4}"  # Cyrillic, Greek, Hebrew, Arabic, Thai
    r"|[^\W\d_][¹³¼¾¿¥£¯±¶¡¦¨ª¬\u201aƒ„†‡\u02c6‰\u2039][^\W\d_]"  # East Asian, Polish
    r"|[a-z]{3}[¹³¿Ÿ]|\b[£¯][a-z]{2}"
    r"|[èÈ][aeiou]|\b[èÈ][a-z]|[ai]æ\b|[a-z]æ[aeiou]|ì[a-z]|ø[íá]|\bp[ø]e|[a-z]ùm?\b(?<!où)(?<!iù)"  # Czech, Croatian
    r"|[ðþýÐÞÝûÛ](?<![oO][ûÛ])(?<!s[û])(?<!br[û])"  # Turkish, Hungarian
)


def decode(file: str, data: bytes) -> str:
    """The text of a file, with `\\n` ending every line."""
    return _decoded(file, data, "Save it as UTF-8.")[0]


def decode_table(file: str, data: bytes, encoding: str | None, problems: Problems) -> str:
    """As `decode`, but in the `encoding` that the scenario gives, or else with a warning if the guess looks wrong."""
    if encoding is not None and not data.startswith(tuple(mark for mark, _ in _MARKS)):
        return _as_stated(file, data, encoding, problems)
    remedy = "Save it as UTF-8, or name its code page beside `file`, as in `encoding: cp1250`."
    text, used = _decoded(file, data, remedy)
    if used == "cp1252" and (odd := _first_odd_word(text)):
        problems.warn(
            Place(file, text.count("\n", 0, text.find(odd)) + 1),
            f"this is not UTF-8, so it is read as Windows-1252, which gives {quoted(odd)}. Is that misspelt? {remedy}",
        )
    return text


def is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(name).name not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape")


def _decoded(file: str, data: bytes, remedy: str) -> tuple[str, str]:
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return _with_plain_ends(text), encoding
    raise InputError.at(
        Place(file), f"this is not text in UTF-8, UTF-16 with a byte order mark, or Windows-1252. {remedy}"
    )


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
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _first_odd_word(text: str) -> str | None:
    """Among the first words that are not ASCII."""
    for _, letter in zip(range(2000), re.finditer(r"[^\0-\x7f]+", text), strict=False):
        before = re.split(r"[^\w\x80-\uffff]", text[max(letter.start() - 30, 0) : letter.start()])[-1]
        after = re.split(r"[^\w\x80-\uffff]", text[letter.end() : letter.end() + 30])[0]
        if re.search(_ODD_LETTERS, word := before + letter[0] + after):
            return word
    return None
