"""Bytes to text, without a stated encoding."""

import random
import subprocess
import sys

import pytest

from maintopt.errors import InputError
from maintopt.inputs.files import EXAMPLES, Files, decode

SCENARIO = "kind: lifetime\nname: {}\nlifetime: {{exponential: fit}}\npreventive_cost: 1\nfailure_cost: 9\n"


def table(cells):
    rows = (f"P-{row},{cells[row % len(cells)]},{100 + 7 * row},failed\n" for row in range(40))
    return "id,site,time,event\n" + "".join(rows)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["pump", "café", "5 €", "20°C"])
def test_a_scenario_with_one_sign_past_ascii(name, encoding):
    text = SCENARIO.format(name)
    assert decode("a.yaml", text.encode(encoding)) == text


@pytest.mark.parametrize("word", ["São", "Crème", "£500", "m³"])
def test_a_western_word_in_an_english_scenario(word):
    text = f"# {word}\n" + (EXAMPLES / "pump.yaml").read_text(encoding="utf-8")
    assert decode("a.yaml", text.encode("cp1252")) == text


@pytest.mark.parametrize(
    ("cells", "encoding"),
    [
        (["£500", "£1200"], "cp1252"),
        (["Pièce", "première"], "cp1252"),
        (["5 m³", "3ª"], "cp1252"),
        (["Tromsø", "Bodø"], "cp1252"),
        (["Coruña", "León"], "cp1252"),
        (["Genève", "Orléans"], "cp1252"),
        (["Łódź", "Kraków"], "cp1250"),
        (["Plzeň", "Třebíč"], "cp1250"),
        (["北京", "上海"], "gb18030"),
    ],
)
def test_a_table_in_a_code_page(cells, encoding):
    assert decode("a.csv", table(cells).encode(encoding)) == table(cells)


@pytest.mark.parametrize("rows", [3, 3000])
@pytest.mark.parametrize(
    ("headings", "encoding"),
    [
        *((heading, "cp1252") for heading in ("cost (£)", "size (m²)", "flow m³/h", "Größe", "Pièce", "Ø", "½ inch")),
        ("stáří,zařízení", "cp1250"),
        ("zużycie,długość", "cp1250"),
        ("设备,费用", "gb18030"),
    ],
)
def test_a_table_of_figures_whose_only_accents_are_in_its_header(headings, encoding, rows):
    text = f"id,{headings}\n" + "".join(f"P{row},{3 * row},{row / 7:.1f}\n" for row in range(rows))
    assert decode("a.csv", text.encode(encoding)) == text


@pytest.mark.parametrize(
    ("end", "encoding"),
    [("é", "utf-8"), ("é", "cp1252"), ("Liège", "cp1252"), ("Łożysko", "cp1250"), ("轴承故障", "gb18030")],
)
def test_a_large_file_that_is_ascii_until_its_end(end, encoding):
    text = table(["north"]) * 1000 + end
    assert decode("a.csv", text.encode(encoding))[-20:] == text[-20:]


@pytest.mark.parametrize(("end", "encoding"), [("£4", "cp1252"), ("Łożysko", "cp1250"), ("Łożysko", "utf-16-be")])
def test_a_final_ctrl_z_is_dropped(end, encoding):
    text = f"{table(['north'])}{end}\n"
    assert decode("a.csv", f"{text}\x1a".encode(encoding)) == text


def test_a_control_character_does_not_make_a_table_binary():
    text = "id,state\nP\x1d1,usé\n"
    assert decode("a.csv", text.encode("cp1252")) == text


@pytest.mark.parametrize(
    "data",
    [random.Random(0).randbytes(4000), b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(100), b"\xef\xbb\xbfid\ncaf\xe9s\n"],
    ids=["noise", "picture", "zeros", "false mark"],
)
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match=r"a.csv: this is not text .* Save it as UTF-8"):
        decode("a.csv", data)


def test_utf_8_does_not_import_the_detector():
    code = "import sys; from maintopt.inputs.files import decode; decode('a', b'\\xc3\\xa9'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "maintopt.inputs.files" in loaded and "chardet" not in loaded


@pytest.mark.parametrize(("encoding", "tail"), [("utf-16", b""), ("cp1252", b""), ("utf-8", bytes(9))])
def test_the_files_that_a_scenario_mentions(tmp_path, encoding, tail):
    (path := tmp_path / "a.yaml").write_bytes("records: données.csv\r\nkind: [\r\n".encode(encoding) + tail)
    assert tmp_path / "données.csv" in Files(str(path)).mentioned()
