import openpyxl
import pytest

PanicException = type("PanicException", (BaseException,), {})


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (MemoryError(), 3, "not enough memory"),
        (PanicException("PyObject pointer is null"), 3, "not enough memory"),
        (PanicException("index out of bounds"), 2, "damaged"),
    ],
)
def test_lack_of_memory_is_not_damage(cli, write, monkeypatch, error, code, words):
    def fail(*_):
        raise error

    monkeypatch.setattr("maintopt.inputs.workbook.Workbook._rectangle", fail)
    name = write("kind: lifetime\nrecords: a.xlsx\nlifetime: {weibull: fit}\npreventive_cost: 1\nfailure_cost: 5\n")
    openpyxl.Workbook().save("a.xlsx")
    done = cli("check", name)
    assert (done.code, words in done.err) == (code, True)
