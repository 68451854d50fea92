import io
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from maintopt.errors import InputError
from maintopt.inputs.matrix_files import read_state_array

STATES = ["good", "worn", "failed"]
MATRIX = np.array([[0.875, 0.125, 0], [0, 0.75, 0.25], [0, 0, 1]])


def read(content, states=STATES, file="m.csv", keep_zeros=False):
    data = content.encode() if isinstance(content, str) else content
    return read_state_array(file, data, states, keep_zeros=keep_zeros)


def dense(content, states=STATES, **options):
    array = read(content, states, **options)
    where = (array.rows,) if array.columns is None else (array.rows, array.columns)
    full = np.zeros([len(states)] * len(where))
    assert (np.diff(np.ravel_multi_index(where, full.shape)) > 0).all()
    full[where] = array.values
    return full.tolist()


def fault(content, states=STATES, **options):
    with pytest.raises(InputError) as caught:
        read(content, states, **options)
    return str(caught.value)


def saved(save, array, **options):
    stream = io.BytesIO()
    save(stream, array, **options)
    return stream.getvalue()


def sheet_of(rows, form):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        return saved(lambda stream, book: book.save(stream), book)
    mark = "," if form == ";" else "."
    return "".join(form.join(c if isinstance(c, str) else f"{c:g}".replace(".", mark) for c in r) + "\n" for r in rows)


@pytest.mark.parametrize("form", [",", ";", "\t", "xlsx"])
@pytest.mark.parametrize("states", [STATES, ["0", "1", "2"], ["1", "2", "3"], ["007", "1.10", "NA"]])
@pytest.mark.parametrize("labels", ["none", "rows", "columns", "both", "corner", "shuffled"])
@pytest.mark.parametrize("dressed", [False, True])
def test_a_matrix_however_it_is_saved(form, states, labels, dressed):
    down, across = ([2, 0, 1], [1, 2, 0]) if labels == "shuffled" else (range(3), range(3))
    rows = [[MATRIX[row, column] for column in across] for row in down]
    if labels not in ("none", "columns"):
        rows = [[states[state], *row] for state, row in zip(down, rows, strict=True)]
    if labels not in ("none", "rows"):
        corner = {"columns": [], "corner": ["from/to"]}.get(labels, [""])
        rows.insert(0, corner + [states[state] for state in across])
    if dressed:
        rows = [["Wear, by month"], [], *(["", *row, ""] for row in rows), ["", ""]]
        rows.insert(4, [])
    assert dense(sheet_of(rows, form), states) == MATRIX.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "87.5%,12.5%,0%\n0%,75%,25%\n0%,0%,100%",
        "0.875,0.125,\n,0.75,0.25\n,,1",
        '"good","worn","failed"\n"good",0.875,0.125,0\n"worn",0,0.75,0.25\n"failed",0,0,1',
        "State,Good,WORN,Failed\nGood,0.875,0.125,0\nWorn,0,0.75,0.25\nFailed,0,0,1",
        '"0,875","0,125",0\n0,"0,75","0,25"\n0,0,1',
    ],
)
def test_other_spellings_of_a_matrix(content):
    assert dense(content) == MATRIX.tolist()


@pytest.mark.parametrize(
    "content",
    [",,\n1,,\n1,,\n", "0,0,0\n1,0,0\n1,0,0", ",good\nworn,1\nfailed,1", "good,,,\nworn,1,,\nfailed,1,0,0"],
)
def test_rows_may_be_empty_or_left_out(content):
    assert dense(content) == [[0, 0, 0], [1, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n0\n30\n",
        "1,5\n0\n30\n",
        "1,5\n0,0\n30,0\n",
        "1.5,0,30",
        "1,5;0;30",
        "cost\n1.5\n\n30",
        "cost,1.5,0,30",
        "good,1.5\nworn,0\nfailed,30",
        "state;cost\nfailed;30\ngood;1,5",
        ",0\ngood,1.5\nworn,0\nfailed,30",
        "failed,good,worn\n30,1.5,0",
        ",failed,good\ncost,30,1.5",
    ],
)
def test_a_number_per_state(content):
    assert dense(content, keep_zeros=True) == [1.5, 0, 30]


def test_numbered_states():
    assert dense("2,30\n0,1.5\n1,0", ["0", "1", "2"]) == [1.5, 0, 30]
    assert dense("0,1,2\n0,1,2\n0,1,2", ["0", "1", "2"]) == [[0, 1, 2]] * 3
    assert dense("0,1\n1,0", ["0", "1"]) == [[0, 1], [1, 0]]
    assert dense("state,cost\n0,5\n1,7", ["0", "1"], keep_zeros=True) == [5, 7]
    assert dense(",7,8\n7,0,1\n8,1,0", ["007", "008"]) == [[0, 1], [1, 0]]
    assert "could be" in fault("0,5\n1,7", ["0", "1"], keep_zeros=True)
    assert "3 rows by 2 columns" in fault("1,10\n2,20\n3,30", ["0", "1", "2"])


def test_zeros_blanks_and_lines():
    content = "title\n\nfailed,0\nworn,\ngood,2\n"
    assert read(content, keep_zeros=True).rows.tolist() == [0, 2]
    assert read(content).rows.tolist() == [0]
    assert read(content).lines.tolist() == [5, 4, 3]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no numbers"),
        ("1,0\n0,1", "2 rows by 2 columns, and there are 3 states"),
        ("1,0,0\n0,1\n0,0,1", "m.csv:2: this row has 2 cells"),
        ("1,0,0\n0,1,0,0\n0,0,1", "m.csv:2"),
        ("1,0,0\n0,x,0\n0,0,1", "m.csv:2: column 2 ('worn' to 'worn'): 'x' is not a number"),
        ("goood,worn,failed\n1,0,0\n0,1,0\n0,0,1", "Did you mean 'good'"),
        ("a,b,c\n1,0,0\n0,1,0\n0,0,1", "the column label 'a' is not a state"),
        ("worn,good,failed\n1,0,0\n0,1,0\n0,0,1", "label the rows too"),
        ("good,1,0,0\ngood,0,1,0\nfailed,0,0,1", "m.csv:2: the row label 'good' comes twice"),
        ("good,1,0,0\nwron,0,1,0\nfailed,0,0,1", "m.csv:2: the row label 'wron'"),
        (",good,worn,failed\ngood,1,0,0,1\nworn,0,1,0,1\nfailed,0,0,1,1", "outside the labelled"),
        (",0,1,2\n0,1,0,0\n1,0,1,0\n2,0,0,1", "the column label '0' is not a state"),
        ("1.200;5;6", "ambiguous"),
    ],
)
def test_faults_in_a_sheet(content, words):
    assert words in fault(content)


PIECES = [*STATES[:2], "0", "1", "2", "0.5", "x", ",", ",", ",", ";", "\n", "\n", '"']


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=24), st.sampled_from([["good"], STATES[:2], ["0", "1"], STATES]))
def test_any_text_gives_entries_or_a_located_fault(pieces, states):
    try:
        assert np.isfinite(dense("".join(pieces), states, keep_zeros=True)).all()
    except InputError as error:
        assert all(problem.place.file == "m.csv" for problem in error.problems)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_layouts(layout):
    matrix = sparse.random_array((6, 6), density=0.4, random_state=1)
    stored = matrix.tobsr(blocksize=(2, 3)) if layout == "bsr" else matrix.asformat(layout)
    data = saved(sparse.save_npz, stored)
    assert dense(data, list("abcdef"), file="m.npz") == matrix.toarray().tolist()
    assert read(data, list("abcdef"), file="m.npz").columns.dtype == np.int32


def test_sparse_duplicates_add_up():
    matrix = sparse.coo_array(([0.5, 1, 0.25, 0], ([2, 0, 2, 1], [1, 0, 1, 1])), shape=(3, 3))
    array = read(saved(sparse.save_npz, matrix), file="m.npz")
    assert (array.rows.tolist(), array.columns.tolist(), array.values.tolist()) == ([0, 2], [0, 1], [1, 0.75])


@pytest.mark.parametrize("array", [MATRIX, np.asfortranarray(MATRIX), MATRIX.astype(">f4"), np.arange(3)])
@pytest.mark.parametrize("save", [np.save, np.savez])
def test_dense_arrays(array, save):
    assert dense(saved(save, array), file="m.npy") == array.tolist()


def csr_file(indices, indptr):
    parts = {"format": b"csr", "shape": [3, 3], "data": [1.0] * 3, "indices": indices, "indptr": indptr}
    return saved(lambda stream, parts: np.savez(stream, **parts), parts)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (saved(np.save, np.array([{}, {}, {}])), "Python objects"),
        (saved(np.save, np.eye(4)), "4 x 4, and there are 3 states"),
        (saved(np.save, np.eye(3) * 1j), "real numbers"),
        (saved(np.save, np.array([1, np.nan, 2])), "'worn' is nan"),
        (saved(np.save, MATRIX)[:-8], "damaged"),
        (csr_file([0, 1, 3], [0, 1, 2, 3]), "damaged"),
        (csr_file([0, 1, -1], [0, 1, 2, 3]), "damaged"),
        (csr_file([0, 1, 2], [0, 2, 1, 3]), "damaged"),
        (csr_file([0, 1, 2], [0, 1, 2, 10**12]), "damaged"),
        (b"1,0,0", "numpy.save"),
    ],
)
def test_faults_in_a_binary_file(data, words):
    assert words in fault(data, file="m.npz")


def test_a_text_file_needs_neither_scipy_nor_openpyxl():
    script = (
        "import sys; from maintopt.inputs.matrix_files import read_state_array as read;"
        "read('m.csv', b'1', ['a'], keep_zeros=False); print({'scipy', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
