"""The marks of an .xlsx sheet, transitional or strict.

A parser would take several times as long as calamine does, so the sheet's XML is searched for the few things wanted.
"""

from __future__ import annotations

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property, partial
from xml.etree import ElementTree

from maintopt.inputs.special_cells import UnsavedFormula
from maintopt.inputs.workbooks.marks import PADDED_FORMAT, Marks, Merge, Padding, check_extent

_BUILT_IN_FORMATS = {"2": "0.00"}
_REFERENCE = re.compile(rb'\sr="([A-Z]+)(\d+)"')
# Only a sheet with a cell past column Z or row 999,999 can span too many cells.
_FAR_CELL = re.compile(rb'<c r="(?:[A-Z]{2}|[A-Z]\d{7})[^>]*[^/]>')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_ODD_CELL = re.compile(rb'<c(?! r="[A-Z]+\d+")[\s/>]')
_FORMULA = rb"<f(?:\s[^>]*)?(?:/>|(?<!/)>([^<]*)</f>)\s*"
_NO_VALUE = rb"(?:<v\s*/>|<v></v>)?\s*</c>"
_ZERO = rb"<v>0</v>"


class Xlsx:
    def __init__(self, file: str, archive: zipfile.ZipFile) -> None:
        self._file, self._archive = file, archive
        self._names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        path = next(at for kind, at in self._related("").values() if kind == "officeDocument")
        book, self._parts = ElementTree.fromstring(self._read(path)), self._related(path)
        self._sheets = {
            sheet.attrib["name"]: next(value for key, value in sheet.items() if key.endswith("}id"))
            for sheet in book.iterfind("{*}sheets/{*}sheet")
        }
        self._never_calculated = any(at.get("fullCalcOnLoad") in ("1", "true") for at in book.iterfind("{*}calcPr"))

    def marks(self, name: str) -> Marks:
        path = self._parts[self._sheets[name]][1]
        xml = _plain(self._read(path))
        if _FAR_CELL.search(xml):
            check_extent(self._file, *_extent(xml))
        after = xml[max(xml.rfind(b"</sheetData>"), 0) :]
        ranges = re.findall(rb'<mergeCell\s[^>]*?ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"', after)
        rows = re.findall(rb'<row\s(?=[^>]*\bhidden="[1t])[^>]*?\br="(\d+)"', xml) if b'hidden="' in xml else []
        merges = [Merge(int(a) - 1, _column_number(x), int(b) - 1, _column_number(y)) for x, a, y, b in ranges]
        return Marks(
            dict([*_errors(xml), *_unsaved_formulas(xml, self._never_calculated)]),
            merges,
            [int(row) - 1 for row in rows],
            b"<autoFilter" in after or b"<tablePart" in after,
            partial(_paddings, xml, self._padded_styles),
        )

    @cached_property
    def _padded_styles(self) -> dict[bytes, str]:
        paths = [path for kind, path in self._parts.values() if kind == "styles" and path.lower() in self._names]
        if not paths:
            return {}
        styles = ElementTree.fromstring(self._read(paths[0]))
        own = {at.get("numFmtId", ""): at.get("formatCode", "") for at in styles.iterfind("{*}numFmts/{*}numFmt")}
        codes = (
            (_BUILT_IN_FORMATS | own).get(at.get("numFmtId", ""), "") for at in styles.iterfind("{*}cellXfs/{*}xf")
        )
        return {b"%d" % at: code for at, code in enumerate(codes) if PADDED_FORMAT.fullmatch(code) and code != "0"}

    def _read(self, path: str) -> bytes:
        return self._archive.read(self._names[path.lower()])

    def _related(self, path: str) -> dict[str, tuple[str, str]]:
        """The kind and path of each part that this one refers to, by id."""
        folder, name = posixpath.split(path)
        links = ElementTree.fromstring(self._read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in links
        }


def _plain(xml: bytes) -> bytes:
    """The XML as Excel writes it: without prefixes, in double quotes, and with each cell's reference first."""
    if prefix := re.search(rb"<(\w+:)sheetData", xml[: 1 << 20]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    if b"='" in xml:
        xml = re.sub(rb"<[^>]*='[^>]*>", lambda tag: tag[0].replace(b"'", b'"'), xml)
    if not _ODD_CELL.search(xml):
        return xml
    row = column = 0

    def numbered(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = re.search(rb'\sr="([A-Za-z]*)(\d+)"', tag[2])
        rest = tag[2].replace(given[0], b"") if given else tag[2]
        if tag[1] == b"row":
            row, column = int(given[2]) if given else row + 1, -1
            return b'<row r="%d"%s>' % (row, rest)
        column = _column_number(given[1].upper()) if given else column + 1
        return b'<c r="%s%d"%s>' % (_column_letters(column), int(given[2]) if given else row, rest)

    return re.sub(rb"<(row|c)(?=[\s/>])([^>]*)>", numbered, xml)


def _extent(xml: bytes) -> tuple[int, int]:
    """The rows and columns from A1 to the last cells with a value, all of which calamine sets memory aside for."""
    cells = _FILLED_CELL.findall(xml)
    columns = map(_column_number, {letters for letters, _ in cells})
    return max((int(row) for _, row in cells), default=0), max(columns, default=-1) + 1


def _errors(xml: bytes) -> Iterator[tuple[tuple[int, int], object]]:
    for found in re.finditer(rb't="e"[^<>]*>\s*(?:%s)?<v>([^<]*)' % _FORMULA, xml):
        yield _cell_around(xml, found.start())[0], found[2].decode(errors="replace")


def _unsaved_formulas(xml: bytes, never_calculated: bool) -> Iterator[tuple[tuple[int, int], object]]:
    """Those without a value; and, where the file asks to be calculated on opening, those with the stand-in 0."""
    values = b"%s|%s" % (_NO_VALUE, _ZERO) if never_calculated else _NO_VALUE
    for found in re.finditer(b"%s(?:%s)" % (_FORMULA, values), xml):
        cell, tag = _cell_around(xml, found.start())
        if b't="str"' not in tag or found[0].endswith(_ZERO):  # empty text is a value
            yield cell, UnsavedFormula("=" + html.unescape((found[1] or b"...").decode(errors="replace")))


def _cell_around(xml: bytes, position: int) -> tuple[tuple[int, int], bytes]:
    start = xml.rindex(b"<c ", 0, position)
    tag = xml[start : xml.index(b">", start)]
    letters, row = _REFERENCE.findall(tag)[0]
    return (int(row) - 1, _column_number(letters)), tag


def _paddings(xml: bytes, styles: dict[bytes, str], column: int | None) -> Iterator[Padding]:
    letters = b"[A-Z]+" if column is None else _column_letters(column)
    pattern = rb'<c r="(%s)(\d+)"[^>]*?\ss="(%s)"' % (letters, b"|".join(styles))
    for found in re.finditer(pattern, xml) if styles else ():
        yield int(found[2]) - 1, _column_number(found[1]) if column is None else column, styles[found[3]]


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8]:
        number = 26 * number + letter - 64
    return number - 1


def _column_letters(number: int) -> bytes:
    return (_column_letters(number // 26 - 1) if number >= 26 else b"") + bytes([65 + number % 26])
