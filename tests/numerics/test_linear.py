import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from maintopt.numerics import sparse as threads
from maintopt.numerics.csr import add_product, substitute, take_rows, triangles
from maintopt.numerics.sparse import fgmres


@pytest.fixture(params=[(np.int32, 1), (np.int64, 1), (np.int32, 3)])
def matrix(request, monkeypatch):
    """40 by 50 with some empty rows, for each width of index, whole and shared among threads."""
    index, pieces = request.param
    monkeypatch.setattr(threads, "_MIN_WORK", 1)
    monkeypatch.setattr(threads, "_thread_count", lambda: pieces)
    dense = np.random.default_rng(0).random((40, 50))
    dense[dense > 0.3], dense[::7] = 0, 0
    made = sparse.csr_array(np.tril(dense, 9))
    made.indices, made.indptr = made.indices.astype(index), made.indptr.astype(index)
    return made


def test_the_private_product_agrees_with_the_public_one(matrix):
    vector, total = np.linspace(-1, 2, 50), np.arange(40.0)
    expected = total + matrix @ vector
    add_product(matrix, vector, total)
    assert total == pytest.approx(expected, rel=1e-13)


def test_the_private_product_in_place_is_a_triangular_solve(matrix):
    values = np.linspace(1, 2, 50)
    lower = sparse.csr_array(np.eye(40) - matrix[:, 10:].toarray())
    expected = np.append(values[:10], spsolve_triangular(lower, values[10:] + matrix[:, :10] @ values[:10]))
    assert substitute(matrix, values) == pytest.approx(expected, rel=1e-13)


def test_the_private_copy_of_rows_agrees_with_indexing(matrix):
    rows = np.random.default_rng(1).integers(40, size=60)
    assert np.array_equal(take_rows(matrix, rows).toarray(), matrix[rows].toarray())


def test_gmres_needs_a_step_for_each_rank_that_the_preconditioner_misses():
    random = np.random.default_rng(0)
    diagonal, rhs = random.uniform(1, 100, 50), random.normal(size=50)
    matrix = np.diag(diagonal) + random.normal(size=(50, 2)) @ random.normal(size=(2, 50))
    cycle = fgmres(matrix.__matmul__, rhs.copy(), 1e-10, 20, lambda residual: residual / diagonal)
    assert cycle.steps == 3
    assert cycle.solution == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-9)


@pytest.mark.parametrize("density", [0, 0.03, 0.5])
@pytest.mark.parametrize("lowest", [0, -30])
def test_a_matrix_is_the_sum_of_its_triangles(density, lowest):
    dense = np.triu(np.random.default_rng(1).random((30, 30)), lowest)
    dense[dense > density] = 0
    below, diagonal, above = triangles(sparse.csr_array(dense))
    assert np.array_equal(below.toarray(), np.tril(dense, -1))
    assert np.array_equal(diagonal, np.diag(dense))
    assert np.array_equal(above.toarray()[::-1, ::-1], np.triu(dense, 1))
