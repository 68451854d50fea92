"""Workbooks in the formats .xlsx, .xls and .ods, known by their content and read by calamine, as cells of text.

What calamine does not tell is read from the file itself: hidden rows, merged cells and formulas with no saved value.
"""

from __future__ import annotations

import datetime
import html
import io
import math
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from operator import itemgetter
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree
from xml.parsers import expat

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from maintopt.errors import InputError, Place
from maintopt.inputs.cells import StoredDate, StoredNumber, UnsavedFormula
from maintopt.inputs.files import open_archive, refusing_damage

_MAX_SHEET_ROWS = 1_048_576
MAX_SHEET_CELLS = 50_000_000
_PADDED_FORMAT = re.compile(r"(0{1,30})(?:\.(0{1,15}))?")

_Padding: TypeAlias = tuple[int, int, str]  # a row, a column, and a number format such as 000 or 0.00

_BUILT_IN_FORMATS = {"2": "0.00"}
_REFERENCE = re.compile(rb'\sr="([A-Z]+)(\d+)"')
# Only a sheet with a cell past column Z or row 999,999 can span too many cells.
_FAR_CELL = re.compile(rb'<c r="(?:[A-Z]{2}|[A-Z]\d{7})[^>]*[^/]>')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
_ODD_CELL = re.compile(rb'<c(?! r="[A-Z]+\d+")[\s/>]')
_FORMULA = rb"<f(?:\s[^>]*)?(?:/>|(?<!/)>([^<]*)</f>)\s*"
_NO_VALUE = rb"(?:<v\s*/>|<v></v>)?\s*</c>"
_ZERO = rb"<v>0</v>"

_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_CELLS = ("table:table-cell", "table:covered-table-cell")
_MAX_REPLACED = 5_000_000
_MAX_KEPT = 100_000
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_MARGIN = 500


class Merge(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Marks:
    """What a sheet says of its cells besides their values. Rows and columns count from 0.

    `replaced` holds errors, unsaved formulas and the like, which calamine gives as blanks or zeros.
    `paddings(column)` yields row by row, for one column or for all.
    """

    replaced: dict[tuple[int, int], object] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    is_filtered: bool = False
    paddings: Callable[[int | None], Iterator[_Padding]] = lambda column: iter(())


def check_extent(file: str, rows: int, columns: int) -> None:
    """A sheet is held as a rectangle, so this comes before it is read."""
    if rows > _MAX_SHEET_ROWS or rows * columns > MAX_SHEET_CELLS:
        raise InputError.at(
            Place(file),
            f"a sheet may span {_MAX_SHEET_ROWS:,} rows and {MAX_SHEET_CELLS:,} cells, and this one reaches row "
            f"{rows:,} and column {columns:,}. Delete the rows below the table and the columns to its right "
            "(Ctrl+End goes to the last cell), or copy the table to a new sheet.",
        )


class Xlsx:
    """The marks of an .xlsx workbook, transitional or strict.

    A parser would take several times as long as calamine does, so a sheet's XML is searched for the few things wanted.
    """

    def __init__(self, file: str, archive: zipfile.ZipFile) -> None:
        self._file, self._archive = file, archive
        self._names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        path = next(part for kind, part in self._related("").values() if kind == "officeDocument")
        book, self._parts = ElementTree.fromstring(self._read(path)), self._related(path)
        self._sheets = {
            sheet.attrib["name"]: next(value for key, value in sheet.items() if key.endswith("}id"))
            for sheet in book.iterfind("{*}sheets/{*}sheet")
        }
        self._never_calculated = any(tag.get("fullCalcOnLoad") in ("1", "true") for tag in book.iterfind("{*}calcPr"))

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
        own = {tag.get("numFmtId", ""): tag.get("formatCode", "") for tag in styles.iterfind("{*}numFmts/{*}numFmt")}
        formats = _BUILT_IN_FORMATS | own
        codes = enumerate(formats.get(tag.get("numFmtId", ""), "") for tag in styles.iterfind("{*}cellXfs/{*}xf"))
        return {b"%d" % style: code for style, code in codes if _PADDED_FORMAT.fullmatch(code) and code != "0"}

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
    for match in re.finditer(rb't="e"[^<>]*>\s*(?:%s)?<v>([^<]*)' % _FORMULA, xml):
        yield _cell_around(xml, match.start())[0], match[2].decode(errors="replace")


def _unsaved_formulas(xml: bytes, never_calculated: bool) -> Iterator[tuple[tuple[int, int], object]]:
    """Formulas without a value; and, where the file asks to be calculated on opening, those with the stand-in 0."""
    values = b"%s|%s" % (_NO_VALUE, _ZERO) if never_calculated else _NO_VALUE
    for match in re.finditer(b"%s(?:%s)" % (_FORMULA, values), xml):
        cell, tag = _cell_around(xml, match.start())
        if b't="str"' not in tag or match[0].endswith(_ZERO):  # empty text is a value
            yield cell, UnsavedFormula("=" + html.unescape((match[1] or b"...").decode(errors="replace")))


def _cell_around(xml: bytes, position: int) -> tuple[tuple[int, int], bytes]:
    start = xml.rindex(b"<c ", 0, position)
    tag = xml[start : xml.index(b">", start)]
    letters, row = _REFERENCE.findall(tag)[0]
    return (int(row) - 1, _column_number(letters)), tag


def _paddings(xml: bytes, styles: dict[bytes, str], column: int | None) -> Iterator[_Padding]:
    letters = b"[A-Z]+" if column is None else _column_letters(column)
    pattern = rb'<c r="(%s)(\d+)"[^>]*?\ss="(%s)"' % (letters, b"|".join(styles))
    for match in re.finditer(pattern, xml) if styles else ():
        yield int(match[2]) - 1, _column_number(match[1]) if column is None else column, styles[match[3]]


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8]:
        number = 26 * number + letter - 64
    return number - 1


def _column_letters(number: int) -> bytes:
    return (_column_letters(number // 26 - 1) if number >= 26 else b"") + bytes([65 + number % 26])


def ods_marks(file: str, content: bytes) -> dict[str, Marks]:
    """The marks of an .ods workbook, by sheet. Raises InputError for one that is too large to read."""
    scan, parser = _OdsScan(file), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = scan.start, scan.end, scan.text
    parser.Parse(content, True)
    return scan.sheets


class _OdsScan:
    def __init__(self, file: str) -> None:
        self._file, self.sheets, self._marks = file, dict[str, Marks](), Marks()
        self._row = self._column = self._width = 0
        self._rows, self._is_hidden, self._is_filled = 1, False, False
        self._cell: dict[str, str] = {}
        self._shown = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self._cell, self._shown = attributes, ""
        elif tag == "text:p":
            self._shown = ""  # a comment's paragraphs come first
        elif tag == "table:table-row":
            self._column, self._rows = 0, int(attributes.get("table:number-rows-repeated", 1))
            visibility, self._is_filled = attributes.get("table:visibility", "visible"), False
            self._is_hidden = visibility != "visible"
            self._marks.is_filtered |= visibility == "filter"
        elif tag == "table:table":
            self._marks, self._row, self._width = self.sheets.setdefault(attributes["table:name"], Marks()), 0, 0

    def text(self, text: str) -> None:
        self._shown += text

    def end(self, tag: str) -> None:
        if tag in _CELLS:
            repeats = int(self._cell.get("table:number-columns-repeated", 1))
            if "office:value-type" in self._cell or "table:formula" in self._cell:
                self._note_cell(repeats)
            self._column += repeats
        elif tag == "table:table-row":
            if self._is_hidden and self._is_filled:
                self._marks.hidden_rows += range(self._row, min(self._row + self._rows, _MAX_SHEET_ROWS))
            self._row += self._rows

    def _note_cell(self, repeats: int) -> None:
        row, column, marks = self._row, self._column, self._marks
        self._is_filled, self._width = True, max(self._width, column + repeats)
        check_extent(self._file, row + self._rows, self._width)
        down, across = (int(self._cell.get(f"table:number-{side}-spanned", 1)) for side in ("rows", "columns"))
        if down * across > 1:
            marks.merges.append(Merge(row, column, row + down - 1, column + across - 1))
        if (value := self._own_value()) is not None:
            if len(marks.replaced) + self._rows * repeats > _MAX_REPLACED:
                raise ValueError("too many cells in error")
            marks.replaced |= {(row + i, column + j): value for i in range(self._rows) for j in range(repeats)}

    def _own_value(self) -> object | None:
        """The cell's value, where calamine's would mislead."""
        cell, shown = self._cell, self._shown.strip()
        kind = cell.get("office:value-type")
        if cell.get("calcext:value-type") == "error":
            return shown or "#VALUE!"
        if kind is None and not shown:
            return UnsavedFormula("=" + cell["table:formula"].partition("=")[2])
        if kind == "time" and (parts := _DURATION.fullmatch(cell.get("office:time-value", ""))):
            days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
            length = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
            return -length if parts[1] else length
        is_padded = kind == "float" and re.fullmatch(r"0\d+(\.\d+)?|\d+\.\d*0", shown)
        return StoredNumber(shown, float(shown)) if is_padded and float(shown) == float(cell["office:value"]) else None


def xls_marks(data: bytes, name: str) -> Marks:
    """The marks of a sheet in the old .xls format, by xlrd: calamine gives a cell in error as a blank."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, on_demand=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    formats = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
    padded = {index: code for index, code in enumerate(formats) if _PADDED_FORMAT.fullmatch(code)}
    errors: dict[tuple[int, int], object] = {}
    paddings = []
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                errors[row, column] = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#VALUE!")
            elif kind == xlrd.XL_CELL_NUMBER and (code := padded.get(sheet.cell_xf_index(row, column))):
                paddings.append((row, column, code))
    return Marks(
        errors,
        [Merge(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells],
        sorted(row for row, about in sheet.rowinfo_map.items() if about.hidden),
        any(each.name == "_FilterDatabase" for each in book.name_obj_list),
        lambda wanted: (each for each in paddings if wanted in (None, each[1])),
    )


class Workbook:
    def __init__(self, file: str, data: bytes) -> None:
        self._file = file
        with self._reading():
            self._marks = _marks_reader(file, data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible_names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def grid(self, name: str, *, repeat_rows: bool) -> CellGrid:
        with self._reading():
            marks = self._marks(name)
            return CellGrid(self._rectangle(self._book.get_sheet_by_name(name), marks, repeat_rows), marks)

    def _rectangle(self, sheet: CalamineSheet, marks: Marks, repeat_rows: bool) -> list[list[object]]:
        cells = [sheet.end or (-1, -1), *marks.replaced]
        height, width = (max(side) + 1 for side in zip(*cells, strict=True))
        # A merge may run far past the data, as one over whole rows does.
        margin = _MARGIN if (height + _MARGIN + 1) * (width + _MARGIN + 1) <= MAX_SHEET_CELLS else -1
        merges = [
            each._replace(bottom=min(each.bottom, height + margin), right=min(each.right, width + margin))
            for each in marks.merges
            if each.top < height and each.left < width
        ]
        height = max([height, *(each.bottom + 1 for each in merges)])
        width = max([width, *(each.right + 1 for each in merges)])
        check_extent(self._file, height, width)
        if sum((each.bottom - each.top + 1) * (each.right - each.left + 1) for each in merges) > MAX_SHEET_CELLS:
            raise ValueError("merged ranges overlap")
        values: list[list[object]] = sheet.to_python(skip_empty_area=False)  # type: ignore[assignment]
        values += ([] for _ in range(height - len(values)))
        for row in values if values and min(len(values[0]), len(values[-1])) < width else ():
            row += [""] * (width - len(row))
        for (down, across), value in marks.replaced.items():
            values[down][across] = value
        if merges:
            _spread(values, merges, repeat_rows=repeat_rows)
        return values

    def _reading(self) -> AbstractContextManager[None]:
        return refusing_damage(self._file, "an .xlsx, .xls or .ods workbook", "Save it again as .xlsx or .csv.")


def _marks_reader(file: str, data: bytes) -> Callable[[str], Marks]:
    if not data.startswith(b"PK"):
        if _ENCRYPTED in data:
            raise InputError.at(Place(file), "this workbook has a password. Save it without one, or as .csv.")
        return partial(xls_marks, data)
    archive = open_archive(file, data)
    if "content.xml" in archive.namelist():
        return ods_marks(file, archive.read("content.xml")).__getitem__
    if "xl/workbook.bin" in archive.namelist():
        raise InputError.at(Place(file), "this workbook is in the binary .xlsb format. Save it as .xlsx or .csv.")
    return Xlsx(file, archive).marks


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The cells of a sheet as text, by row or by column. `values` is a rectangle from the cell A1."""

    values: list[list[object]]
    marks: Marks

    @property
    def _empty_row(self) -> list[object]:
        """A row to compare with, which is quick: most are empty if a stray cell lies far below the table."""
        return [""] * len(self.values[0]) if self.values else []

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        paddings, texts, empty = self.marks.paddings(None), _Texts(), self._empty_row
        padding = next(paddings, None)
        for index, values in enumerate(self.values):
            cells = [] if values == empty else texts.of(values)
            while padding and padding[0] <= index:
                if padding[0] == index and padding[1] < len(cells):
                    cells[padding[1]] = _padded(cells[padding[1]], padding[2])
                padding = next(paddings, None)
            while cells and not cells[-1]:
                cells.pop()
            yield index + 1, cells

    def filled_lines(self, after: int, width: int) -> tuple[list[int], list[int]]:
        """The lines after this one that hold anything in the first columns; and those that do only further right."""
        rows, empty = enumerate(self.values[after:], after + 1), self._empty_row
        lines = [line for line, row in rows if row != empty and _holds_anything(row)]
        if len(self.values[0]) <= width:
            return lines, []
        strays = {line for line in lines if not _holds_anything(self.values[line - 1][:width])}
        return [line for line in lines if line not in strays], sorted(strays)

    def columns(self, lines: Sequence[int], are_labels: Mapping[int, bool]) -> dict[int, list[str]]:
        """The cells of these lines in some columns. Labels keep their zeros."""
        filled = [line - 1 for line in lines]
        rows, position = list(map(self.values.__getitem__, filled)), dict(zip(filled, range(len(filled)), strict=True))
        columns = {}
        for column, is_label in are_labels.items():
            is_inside = column < len(self.values[0])
            cells = _Texts().of(list(map(itemgetter(column), rows))) if is_inside else [""] * len(rows)
            for row, _, code in self.marks.paddings(column) if is_label else ():
                if row in position:
                    cells[position[row]] = _padded(cells[position[row]], code)
            columns[column] = cells
        return columns

    def row(self, line: int) -> list[str]:
        return _Texts().of(self.values[line - 1])


class _Texts(dict[object, str]):
    """The texts of values. They repeat, so each is turned into text once."""

    def of(self, values: Sequence[object]) -> list[str]:
        if set(map(type, values)) & {bool, StoredNumber}:  # these equal values that are shown otherwise
            return list(map(_shown, values))
        if len(self) > _MAX_KEPT:
            self.clear()
        return list(map(self.__getitem__, values))

    def __missing__(self, value: object) -> str:
        text = self[value] = _shown(value)
        return text


def _holds_anything(values: list[object]) -> bool:
    for value in values:  # noqa: SIM110  (a generator takes five times as long)
        if type(value) is not str or value.strip():
            return True
    return False


def _shown(value: object) -> str:
    if isinstance(value, str):
        return value.strip() if type(value) is str else value
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, int | float) and math.isfinite(value):
        return StoredNumber(repr(value).removesuffix(".0"), float(value))
    if isinstance(value, datetime.date):
        return StoredDate(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        clock = f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}".removesuffix(".000")
        return f"-{clock}" if value.days < 0 else clock
    return str(value)


def _padded(cell: str, code: str) -> str:
    """A cell as its format shows it: ids such as 007 and 1.10 are often numbers with a format that pads them."""
    if not isinstance(cell, StoredNumber):
        return cell
    text = f"{cell.value:0{len(code)}.{len(code.partition('.')[2])}f}"
    return StoredNumber(text, cell.value) if float(text) == cell.value else cell


def _spread(rows: list[list[object]], merges: Sequence[Merge], *, repeat_rows: bool) -> None:
    """Give each merged cell's value to its whole range, in place, unless the merge is only there for the looks.

    A title or heading is not spread sideways, and nor is anything into a column that only widens its neighbour.
    A row that holds nothing of its own only heightens the one above; with `repeat_rows`, a row of numbers is repeated.
    """
    has_own = [any(cell != "" for cell in row) for row in rows]
    first_data = next((index for index, row in enumerate(rows) if not all(map(_is_text, row))), 0)

    @cache
    def is_filled(column: int) -> bool:
        return any(row[column] != "" for row in rows)

    @cache
    def has_words(column: int) -> bool:
        return any(row[column] != "" and _is_text(row[column]) for row in rows[: first_data + 1])

    changes = []
    for top, left, bottom, right in merges:
        if (value := rows[top][left]) == "":
            continue
        columns = [each for each in range(left, right + 1) if each == left or is_filled(each) or not has_words(left)]
        if right > left and _is_text(value) and (top < first_data or sum(cell != "" for cell in rows[top]) == 1):
            columns = [left]
        repeats = repeat_rows and not any(cell != "" and _is_text(cell) for cell in rows[top])
        changes.append((value, [row for row in range(top, bottom + 1) if has_own[row] or repeats], columns))
    for value, down, across in changes:
        for row in down:
            for column in across:
                rows[row][column] = value


def _is_text(cell: object) -> bool:
    return type(cell) is str
