import io

import pytest

from maintopt.reports import tables
from maintopt.reports.tables import NUMBER, Column, Table
from maintopt.reports.terminal import write_blocks


def test_a_streamed_table_reads_its_rows_once_and_starts_again_to_go_back(monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 7)
    rows, starts = [(str(row), row / 2) for row in range(30)], []
    columns = [Column("a", "A"), Column("b", "B", NUMBER)]
    table = Table.from_stream(columns, len(rows), lambda: starts.append(1) or iter(rows))
    assert (list(table.rows()), len(starts)) == (rows, 1)
    assert list(table.take([20, 3, 29]).rows()) == [rows[20], rows[3], rows[29]]


def test_a_word_for_zero_is_for_people_only():
    table = Table([Column("extra", "Extra", NUMBER, [0.0, 2.0], zero="best")])
    assert (table.worded_rows(), list(table.rows())) == ([("best",), ("2",)], [(0.0,), (2.0,)])


@pytest.mark.parametrize("width", [20, 50, 80])
def test_words_give_way_to_ids_and_numbers_at_any_width(monkeypatch, width):
    name, stream = "NORTH STATION / 000000000123-A-ポンプ", io.StringIO()
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(stream, "isatty", lambda: True)
    columns = [Column("id", "Asset"), Column("do", "Do"), Column("cost", "Cost", NUMBER)]
    write_blocks("", [Table.from_rows(columns, [(name, "take it all apart " * 9, 123456.0)])], stream)
    shown = stream.getvalue()
    assert (name in shown, "123,456" in shown, shown.count("apart")) == (True, True, 9)
    assert shown.count("─") == max(width, 55)
